"""Mending the network's splits and its small false particles, where the true ones are of one size."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hudls_cli.data.particles import COUNTED, SURE
from hudls_cli.segment.found import Box, Located

# Particles are of one size if the areas at these quantiles, by area, differ by less than this factor.
_QUANTILES, _ALIKE = (0.3, 0.5, 0.9), 1.55
# In shares of the median area: a fragment, and the most that a whole particle has.
_FRAGMENT, _WHOLE = 0.55, 1.4
# Two whole particles are not within this many diameters.
_TOO_NEAR = 0.7
# In diameters: how far round particles reach. Rods side by side would pass for the halves of one.
_ROUND = 0.68
# True small particles are nearly all this sure. It takes so many small ones to tell.
_CERTAIN, _FEWEST = 0.95, 10


def mended(found: Located, whole: NDArray[np.bool_], aspect: tuple[float, ...]) -> Located:
    """Pieces that add up to one particle are joined, and other fragments become candidates.

    Only those that are `whole` are judged, as an edge makes true fragments.
    """
    particles = found.particles
    counted, areas, confidence = particles.counted, particles.volumes.copy(), particles.confidence.copy()
    if counted.sum() < 5 * _FEWEST:
        return found
    low, usual, high = np.quantile(areas[counted], _QUANTILES, weights=areas[counted], method="inverted_cdf")
    small = counted & whole & (areas < _FRAGMENT * usual)
    if high > _ALIKE * low or small.sum() < _FEWEST or np.median(confidence[small]) > _CERTAIN:
        return found
    if np.median((found.reach * aspect).max(1)[counted] / particles.diameters(aspect)[counted]) > _ROUND:
        return found
    from scipy.spatial import cKDTree

    pieces, centres, reach = (
        np.flatnonzero(whole & (areas < 0.85 * usual)),
        particles.centres.copy(),
        found.reach.copy(),
    )
    diameter = 2 * np.sqrt(usual * np.prod(aspect) / np.pi)
    pairs = pieces[cKDTree(centres[pieces] * aspect).query_pairs(_TOO_NEAR * diameter, output_type="ndarray")]
    distances = np.linalg.norm((centres[pairs[:, 0]] - centres[pairs[:, 1]]) * aspect, axis=1)
    owner = np.arange(len(areas))
    for i, j in pairs[np.argsort(distances, kind="stable")]:
        both = areas[i] + areas[j]
        is_piece = min(areas[i], areas[j]) > 0.2 * both and max(confidence[i], confidence[j]) >= COUNTED
        if owner[i] == i and owner[j] == j and both < _WHOLE * usual and is_piece:
            centres[i] = (areas[i] * centres[i] + areas[j] * centres[j]) / both
            owner[owner == j], areas[i], confidence[i] = i, both, max(confidence[i], confidence[j], SURE)
            reach[i] = np.divide(diameter / 2, aspect)
    # The confidence of a sure one passes one half at the size of a fragment.
    confidence *= np.where(whole, (areas / usual - _FRAGMENT) * 2.5 + 0.5, 1).clip(0, 1)
    kept = (owner == np.arange(len(areas))) & (confidence > 0.1)
    numbers = np.append(0, (np.cumsum(kept) * kept)[owner]).astype(np.int32)

    def outlines(box: Box) -> NDArray[np.int32]:
        return numbers[found.outlines(box)]

    particles = replace(particles, centres=centres, volumes=areas, confidence=confidence).subset(kept)
    return Located(particles, reach[kept], outlines)
