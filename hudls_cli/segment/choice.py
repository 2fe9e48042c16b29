"""Choosing between the readings of an image: the finder, the scale and the polarity.

Each reading is made on the same few parts of the image, and is judged by how much of them it explains: its
evidence as in `survey`, times the variance that it accounts for, discounted for its own doubt.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.particles import COUNTED, FREELY_OVERLAPPING, Floats
from hudls_cli.data.pattern import Pattern
from hudls_cli.segment.bandpass import Explained, Picture, binned, steps_of, without_specks
from hudls_cli.segment.blocks import Mask, Plane, block_sums
from hudls_cli.segment.checks import overlap_index
from hudls_cli.segment.finders import Finder, Network
from hudls_cli.segment.fragments import mended
from hudls_cli.segment.options import LEAST_WIDTH
from hudls_cli.segment.overlap import entangled
from hudls_cli.segment.scale import Trial, best_at, choose_scale, zoom_for
from hudls_cli.segment.spots import Spots
from hudls_cli.segment.survey import COST, evidence_of, parts_of, readings

# An outline takes about three numbers more than a spot: its size, elongation and direction.
_OUTLINE_COST = COST[2] + 3
# A reading's evidence is discounted by e for each such share of doubt.
_DOUBT = 0.1
# A spot is about this many of its filter's σ wide.
_WIDTH = 3.0
# The runner-up is close from this share of the best merit.
_CLOSE = 0.8
# A reading this many times off a hinted width loses `_HINT` of its merit, and no reading loses more.
_OFF, _HINT = 2.5, 0.75
# With less doubt than this, the network is wrong only if there are so many times more spots, as in a mosaic.
_SURE, _FAR_MORE = 0.025, 8
# Counts within this factor are of the same particles. A part with this share of the best coverage is full.
_AS_MANY, _EVEN = 1.12, 0.75
# Flat outlines gain this share of what points do, or more. On soft spots they gained 0.55 to 0.67.
_EDGED = 0.78
# Outlines may fall to this share of the spots' merit, as a model of their shading is crude.
_NEARLY = 0.6
# A reading keeps this share of its merit if it looks like the gaps of another.
_GAPS = 0.25
# On pure noise, the network's mean confidence stayed under 0.7.
_LIKELY = 0.85


@dataclass(frozen=True)
class Judged:
    """A reading's particles on the parts: their `count`, and their typical `width` in pixels along x.

    It is `outlined` if its outlines follow real edges, and `even` if they cover the faintest part too.
    It is `heaped` if they overlap, as at random, in every part.
    """

    finder: Finder
    width: float
    count: int
    evidence: float
    variance: float
    doubt: float
    outlined: bool = False
    even: bool = False
    heaped: bool = False

    @property
    def clean(self) -> bool:
        return self.doubt < _SURE

    @property
    def merit(self) -> float:
        return math.sqrt(max(self.evidence, 0) * self.variance)


@dataclass(frozen=True)
class Choice:
    """`rival` describes another reading that is nearly as good, if there is one."""

    finder: Finder
    rival: str = ""


class _Parts:
    """A few parts of a frame, which hold some hundreds of the widest particles and resolve the narrowest."""

    def __init__(
        self,
        frame: NDArray[Any],
        mask: Mask,
        aspect: tuple[float, ...],
        widths: list[float],
        count: int,
        specks: bool = False,
    ) -> None:
        self._bins = [max(1, int(min(widths) / step / 8)) for step in aspect]
        side = min(max(14 * max(widths), 128), 400 * self._bins[-1])
        boxes = parts_of(frame, mask, np.divide(side, aspect), count, faintest=True)
        self._crops = [(frame[box], None if mask is None else mask[box]) for box in boxes]
        steps = steps_of(self._bins, aspect)
        parts = [binned(*crop, self._bins) for crop in self._crops]
        self._pictures = [
            Picture(without_specks(*part) if specks else part[0], part[1], steps) for part in parts
        ]

    def _points(self, part: int, centres: Any, heights: Any) -> Explained:
        return self._pictures[part].explained(centres / self._bins, heights)

    def spots(self, spots: Spots, pool: OrderedPool) -> Judged:
        def part(index: int) -> tuple[float, ...]:
            peaks, chance = spots.locate(*self._crops[index], False, OrderedPool())
            if (counted := chance >= COUNTED).sum() < 2:
                return 0, 0, 0, 0
            explained = self._points(index, peaks.centres[counted], peaks.heights[counted])
            evidence = evidence_of(explained, peaks[counted], 1.0)
            return evidence, explained.variance, counted.sum(), np.minimum(chance, 1 - chance).sum()

        evidence, variance, count, wrong = np.sum(pool.map(part, range(len(self._crops))), 0)
        # Trusting faint peaks hides some doubt.
        doubt = wrong / max(count, 1) + _DOUBT / 2 * (spots.noisy < 1)
        evidence *= math.exp(-doubt / _DOUBT)
        return Judged(spots, _WIDTH * spots.sigma, int(count), evidence, variance, doubt)

    def _network_on(self, network: Network, part: int) -> tuple[float, ...]:
        (frame, mask), picture = self._crops[part], self._pictures[part]
        raw = network.outlined(frame, mask, False, OrderedPool())
        found = mended(raw, raw.whole(frame.shape, mask), network.aspect)
        particles = found.particles.subset(found.particles.counted)
        if (count := len(particles)) < 2:
            return (0,) * 9
        values, labels = picture.values * network.sign, found.counted_outlines()
        heights, models = _models(labels, particles, values, self._bins, network.aspect)
        *flat, shaded = (picture.explained_by(block_sums(model, self._bins)) for model in models)
        outlines, weights = max(*flat, shaded), (np.ones(count), heights * particles.volumes + 1e-30)
        points = max(self._points(part, particles.centres, each) for each in weights)
        covered = particles.volumes.sum() / (frame.size if mask is None else mask.sum())
        return (
            outlines.gain,
            max(flat).gain,
            points.gain,
            max(outlines.variance, points.variance),
            count,
            (1 - particles.confidence) @ particles.volumes / particles.volumes.mean(),
            raw.particles.counted.sum() - count,
            overlap_index(particles.overlap, covered) > FREELY_OVERLAPPING
            and entangled(particles, network.aspect),
            particles.volumes.sum() / picture.valid.sum(),
        )

    def network(self, network: Network, width: float, pool: OrderedPool) -> Judged:
        parts = np.array(pool.map(lambda part: self._network_on(network, part), range(len(self._crops))))
        outlines, flat, points, variance, count, wrong, fragments, heaps, _ = parts.sum(0)
        outlined, dotted = outlines - _OUTLINE_COST * count, points - COST[2] * count
        evidence = max(outlined, dotted) * math.exp(-(wrong + fragments) / max(count, 1) / _DOUBT)
        edged, even = (
            outlined > dotted or flat > _EDGED * points,
            parts[:, -1].min() > _EVEN * parts[:, -1].max(),
        )
        return Judged(
            network,
            width,
            int(count),
            evidence,
            variance,
            wrong / max(count, 1),
            edged,
            even,
            heaps == len(parts),
        )


def _models(
    labels: NDArray[np.int32], particles: Pattern, values: Plane, bins: list[int], aspect: tuple[float, ...]
) -> tuple[Floats, list[NDArray[Any]]]:
    """Each particle's height above the ground in the binned `values`, and some pictures of the outlines.

    In those, the particles are flat and alike; flat and each of its own height; or of one radial profile.
    """
    few = tuple(slice(side // 2, None, side) for side in bins)

    def means(classes: NDArray[Any], count: int) -> Floats:
        seen = classes[few]
        sums = np.bincount(seen.ravel(), values[tuple(map(slice, seen.shape))].ravel(), count)
        return sums / np.bincount(seen.ravel(), minlength=count).clip(1)

    y, x = np.ogrid[: labels.shape[0], : labels.shape[1]]
    own = np.pad(particles.centres - 0.5, [(1, 0), (0, 0)]).T.astype(np.float32)
    radii = np.append(1, particles.diameters(aspect) / 2).astype(np.float32)
    depths = np.hypot((y - own[0][labels]) * aspect[0], x - own[1][labels]) / radii[labels]
    rings = (1 + 8 * depths.clip(max=1.2)).astype(np.intp) * (labels > 0)
    # A line parts those that touch.
    around = np.pad(labels, 1, "edge")
    for beside in (around[2:, 1:-1], around[:-2, 1:-1], around[1:-1, 2:], around[1:-1, :-2]):
        labels = labels * ((beside == labels) | (beside == 0))
    heights = means(labels, len(particles) + 1)
    heights, profile = (heights - heights[0]).clip(0), means(rings, 11)
    return heights[1:], [labels > 0, heights[labels], (profile - profile[0])[rings]]


def _outdone(spots: Judged, network: Judged) -> Judged | None:
    """The one of these that only finds a part of what the other does, or its texture, or its gaps."""
    many, same = spots.count / max(network.count, 1), spots.finder.sign == network.finder.sign
    if same and spots.clean and not network.even and _AS_MANY < many < 2:
        return network
    # Of the same particles, outlines that follow real edges give the better sizes.
    sized = network.outlined and network.merit > _NEARLY * spots.merit
    # A spot may be a whole heap, which only outlines can part.
    if same and sized and network.heaped and many < 1 / _AS_MANY:
        return spots
    if network.clean and many < _FAR_MORE and not (same and many > (_AS_MANY if sized else 0.8)):
        return spots
    if network.doubt < 2 * _SURE and same and many < 0.6:
        return spots
    credible = network.outlined and network.evidence > 0 and (same or network.doubt < 2 * _DOUBT)
    return spots if credible and many > 2 and spots.variance < 1.1 * network.variance else None


def _hinted(width: float, hint: float | None) -> float:
    return 1.0 if hint is None else 1 - _HINT * min(1, (math.log(width / hint) / math.log(_OFF)) ** 4)


def _alike(one: Any, other: Any, factor: float) -> bool:
    return bool(1 / factor < one / other < factor)


def _ranked(readings: list[Judged], hint: float | None) -> list[tuple[float, Judged]]:
    """Those that explain anything, the best first, each with its merit among the others."""
    outlined = [each for each in readings if isinstance(each.finder, Network)]
    outdone = [_outdone(one, other) for one in readings if one not in outlined for other in outlined]
    ranked, best = [], {each.finder.sign: each.merit for each in sorted(readings, key=lambda r: r.merit)}
    for one in readings:
        if one not in outdone:
            # By Euler's formula, a dense pattern has up to two gaps for each particle.
            gaps = any(
                other.finder.sign != one.finder.sign
                and _AS_MANY * other.count < one.count < 2.6 * other.count
                and (other.merit > _GAPS / 2 * one.merit or (other.outlined and other.doubt < 1 - _LIKELY))
                and (not one.clean or (other.outlined and other.merit >= best[other.finder.sign]))
                for other in readings
            )
            share = 1 if not gaps else _GAPS if one.clean or one in outlined else 0
            ranked.append((share * one.merit * _hinted(one.width, hint), one))
    return sorted((each for each in ranked if each[0]), key=lambda each: -each[0])


def choose(
    frame: NDArray[Any],
    mask: Mask,
    aspect: tuple[float, ...],
    pool: OrderedPool,
    *,
    width: float | None,
    dark: bool | None,
) -> Choice | None:
    """The best reading of a frame, if it has any. A hinted `width` adds a reading, and tips the scales."""
    signs = (1, -1) if dark is None else (-1 if dark else 1,)
    if frame.ndim == 3:
        found = readings(frame, mask, aspect, signs, pool)
        found.sort(key=lambda each: -each.merit * _hinted(_WIDTH * each.spots.sigma, width))
        return Choice(found[0].spots) if found else None

    def judged(parts: _Parts, trial: Trial) -> Judged:
        return parts.network(Network(trial.zoom, trial.sign, aspect), trial.width, pool)

    best = choose_scale(frame, mask, aspect, signs, pool)
    plain = best.plain and _hinted(best.width, width) > 0.5
    if (
        plain
        and (first := judged(_Parts(frame, mask, aspect, [best.width], 1), best)).outlined
        and first.even
    ):
        return Choice(first.finder)
    spots = [reading.spots for reading in readings(frame, mask, aspect, signs, pool)]
    # Where spots misfit, the network may have been taken in by something larger, such as a mosaic's tiles.
    guesses = [
        (_WIDTH * s.sigma, (s.sign,)) for s in spots[:1] if s.noisy < 1 and s.sigma > 1.3 and not plain
    ]
    trials = [best]
    for guess, its_signs in guesses + ([] if width is None else [(width, signs)]):
        if not any(trial.count and _alike(trial.width, guess, _OFF) for trial in trials):
            trials.append(best_at(frame, mask, aspect, zoom_for(guess), its_signs, pool))
    trials = [trial for trial in trials if trial.count and trial.width > LEAST_WIDTH]
    if not trials and not spots:
        return None
    widths = [trial.width for trial in trials] + [_WIDTH * each.sigma for each in spots]
    parts = _Parts(frame, mask, aspect, widths, 3, bool(spots) and spots[0].specks)
    every = [judged(parts, trial) for trial in trials] + [parts.spots(each, pool) for each in spots]
    if not (ranked := _ranked(every, width)):
        # The parts may hold too few particles to tell.
        if best in trials and best.confidence > _LIKELY:
            return Choice(every[0].finder)
        return Choice(spots[0]) if spots else None
    (merit, first), *others = ranked
    for its_merit, other in others:
        same = other.finder.sign == first.finder.sign and _alike(other.count, first.count, 1.5)
        if not same and its_merit > _CLOSE * merit:
            polarity = "bright" if other.finder.sign > 0 else "dark"
            return Choice(first.finder, f"{polarity} particles about {other.width:.2g} pixels wide")
    return Choice(first.finder)
