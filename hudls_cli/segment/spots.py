"""Spots and spheres that are all alike, in a frame of any size, a tile at a time."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.particles import COUNTED, SURE, Floats
from hudls_cli.data.pattern import Pattern
from hudls_cli.segment.balls import Profiles, painted
from hudls_cli.segment.bandpass import SPACING, Peaks, Picture, binned, steps_of, without_specks
from hudls_cli.segment.blocks import Mask
from hudls_cli.segment.found import Box, Located
from hudls_cli.segment.mixture import CANDIDATE, confidences
from hudls_cli.segment.neighbours import Crowd
from hudls_cli.segment.overlap import companions, heaped

# Pixels are binned for as long as σ stays this many of them, below which the filter would alias.
_SAMPLED = 1.2
# By dimension, in binned pixels. The margin holds the reach of the ground and of the filter.
TILE, _MARGIN = {2: 512, 3: 96}, {2: 32, 3: 16}
# From this confidence a particle is beyond doubt.
_CERTAIN = 0.999
# The rms slope of the filtered noise, in misfits to a σ. On drawn spots of 14 looks it was 0.9 to 1.3.
_SLOPE = 1.15


@dataclass(frozen=True)
class Spots:
    """A filter's `sigma` in pixels along x, the polarity (−1 for dark), and a pixel's apparent sides.

    `specks` are taken out first, and so are scan lines along the axis `streaks`. `noisy` is as in
    `confidences`. `breadth` is a spot's own σ over the filter's.
    """

    sigma: float
    sign: int
    aspect: tuple[float, ...]
    specks: bool = False
    streaks: int | None = None
    noisy: float = 1.0
    breadth: float = 1.0

    @property
    def bins(self) -> tuple[int, ...]:
        return tuple(2 ** max(0, math.floor(math.log2(self.sigma / step / _SAMPLED))) for step in self.aspect)

    def _tile(self, frame: NDArray[Any], mask: Mask, periodic: bool, own: tuple[range, ...]) -> Peaks:
        bins = self.bins
        rims = np.multiply(bins, _MARGIN[frame.ndim])
        lines = [range(line.start - rim, line.stop + rim) for line, rim in zip(own, rims, strict=True)]
        box: tuple[Any, ...]
        if periodic:
            box = np.ix_(*(np.mod(line, side) for line, side in zip(lines, frame.shape, strict=True)))
            corner = [line.start for line in lines]
        else:
            box = tuple(slice(max(0, line.start), line.stop) for line in lines)
            corner = [part.start for part in box]
        values, valid = binned(frame[box], None if mask is None else mask[box], bins)
        values = without_specks(values, valid) if self.specks else values
        picture = Picture(values, valid, steps_of(bins, self.aspect))
        peaks = Crowd(picture, self.sigma / bins[-1], self.sign, self.streaks).spots(self.breadth)
        peaks.centres[:] = peaks.centres * bins + corner
        # Across a periodic edge the bins may not line up, so both sides offer what is near it.
        slack = [
            (periodic * side * (line.start == 0), periodic * side * (line.stop == n))
            for line, n, side in zip(own, frame.shape, bins, strict=True)
        ]
        low, high = np.transpose(
            [(line.start - a, line.stop + b) for line, (a, b) in zip(own, slack, strict=True)]
        )
        return peaks[((peaks.centres >= low) & (peaks.centres < high)).all(1)]

    def locate(
        self, frame: NDArray[Any], mask: Mask, periodic: bool, pool: OrderedPool
    ) -> tuple[Peaks, Floats]:
        """The particles and candidates, and the confidence in each."""
        spans = []
        for side, unit in zip(frame.shape, self.bins, strict=True):
            # Tiles start on whole blocks of the ground, so that neighbours agree on where they overlap.
            step = 8 * unit * math.ceil(side / math.ceil(side / unit / TILE[frame.ndim]) / (8 * unit))
            spans.append([range(start, min(start + step, side)) for start in range(0, side, step)])
        boxes = list(itertools.product(*spans))
        tiles = pool.stream(lambda own: self._tile(frame, mask, periodic, own), boxes)
        peaks = Peaks.joined(report.progress(tiles, len(boxes), "tile") if boxes[1:] else tiles)
        if periodic:
            from scipy.spatial import cKDTree

            peaks.centres[:] = peaks.centres % frame.shape % frame.shape
            sides = np.multiply(frame.shape, self.aspect)
            tree = cKDTree(peaks.centres * self.aspect % sides, boxsize=sides)
            peaks = peaks[
                np.setdiff1d(np.arange(len(peaks)), tree.query_pairs(self.sigma, output_type="ndarray")[:, 1])
            ]
        if mask is not None:
            peaks = peaks[mask[tuple(peaks.centres.astype(np.intp).T)]]
        confidence = confidences(peaks, np.divide(SPACING * self.sigma, self.aspect), self.noisy)
        kept = confidence >= CANDIDATE
        return peaks[kept], np.where(confidence > _CERTAIN, 1.0, confidence)[kept]

    def _jitter(self, peaks: Peaks) -> float:
        """A peak moves by the noise's slope over its own curvature. At an edge, that is not known."""
        if not len(peaks := peaks[peaks.bends[:, 0] > 0]):
            return 0.0
        bends = (peaks.bends[:, 0] + peaks.bends[:, 2]) / (2 * self.bins[-1] ** 2)
        moves = _SLOPE * self.noisy * peaks.noise / self.sigma / (peaks.heights * bends + 1e-30)
        return float(np.sqrt(np.mean(np.minimum(moves, self.sigma) ** 2)))

    def _particles(self, frame: NDArray[Any], periodic: bool, peaks: Peaks, confidence: Floats) -> Pattern:
        """With their sizes, and with two for each peak that is a pair."""
        sure, unit = confidence >= min(SURE, confidence.max()), np.divide(self.sigma, self.aspect)
        profiles = Profiles(frame, self.aspect, self.sigma, self.sign, periodic)
        volumes, errors = profiles.volumes(peaks.centres, sure, alike=self.streaks is not None)
        # Among particles that touch, many are long and bright without being pairs.
        whole, last = sure & (self.noisy == 1) & (peaks.roundness > 0), np.subtract(frame.shape, 0.01)
        pairs, moves = companions(peaks, whole, SPACING * unit)
        twice, parted = pairs >= CANDIDATE, pairs >= COUNTED
        volumes[parted] = np.median(volumes)
        centres = np.vstack(
            [peaks.centres + parted[:, None] * moves * unit, (peaks.centres - moves * unit)[twice]]
        )
        centres = centres % frame.shape % frame.shape if periodic else centres.clip(0, last)
        particles = Pattern.at(centres, np.append(volumes, volumes[twice]), overlap=heaped(pairs, whole))
        return replace(
            particles,
            jitter=self._jitter(peaks[sure]),
            confidence=np.append(confidence, pairs[twice]),
            volume_errors=np.append(errors, errors[twice]),
        )

    def find(self, frame: NDArray[Any], mask: Mask, periodic: bool, pool: OrderedPool) -> Located:
        peaks, confidence = self.locate(frame, mask, periodic, pool)
        particles = replace(Pattern.at(peaks.centres, np.ones(len(peaks))), confidence=confidence)
        if particles.counted.any():
            particles = self._particles(frame, periodic, peaks, confidence)
        # A spot that an edge cuts is misplaced, for as far as the filter reaches.
        reach = np.maximum(particles.diameters(self.aspect) / 2, 2 * self.sigma)[:, None] / self.aspect

        def outlines(box: Box) -> NDArray[np.int32]:
            labels = painted(particles.centres, particles.volumes, self.aspect, frame.shape, periodic, box)
            return labels if mask is None else labels * mask[box]

        return Located(particles, reach, outlines)
