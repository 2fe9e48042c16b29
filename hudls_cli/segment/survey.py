"""What an image says of its own spots: their size, their polarity and their noise.

Filters of every size are tried on a few parts of it. Each is judged by its evidence: how much better copies
of one spot at its peaks explain the image than Gaussian noise of the same spectrum does, less what it costs
to say where they are. That is a description length (Rissanen 1978), and is below 0 for noise of any grain.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.particles import COUNTED
from hudls_cli.segment.bandpass import SPACING, Peaks, Picture, binned, without_specks
from hudls_cli.segment.blocks import Mask
from hudls_cli.segment.mixture import CLEAR, confidences
from hudls_cli.segment.spots import Spots

# By dimension: what a peak gains by chance is at most this, as measured on Gaussian noise.
COST = {2: 3.4, 3: 4.3}
# By dimension: the side of each part that is looked at, in binned pixels, and how many lie along an axis.
_PARTS = {2: (176, 2), 3: (64, 1)}
# In pixels. It suits spots 2.5 wide that touch.
_LEAST_SIGMA = 0.65
# The shares of the misfit that are tried as noise. Touching or unlike particles misfit without any.
_NOISY = (0.6, 0.3)
# Evidence must rise this many times for a change of model. Choosing among peaks of noise gains up to 8%.
_WORTH = 1.1
# One σ is this many times the last. A reading with less doubt than this is clean.
_STEP, _CLEAN = 2**0.25, 0.025
# A reading needs this evidence, and may have at most this share of doubt. Noise reached 20 and fell to 0.5.
_LEAST_EVIDENCE, _MOST_DOUBT = 60.0, 0.45


@dataclass(frozen=True)
class Reading:
    """`evidence` is that of the parts looked at, and `merit` is for comparing readings of the whole image.

    `doubt` is the expected number of wrong decisions, over that of particles. `density` is particles a pixel.
    """

    spots: Spots
    evidence: float = 0.0
    merit: float = 0.0
    doubt: float = 1.0
    density: float = 0.0


def parts_of(frame: NDArray[Any], mask: Mask, sides: Any, count: int) -> list[tuple[slice, ...]]:
    """Up to `count` boxes of these sides, from the busier half of the frame, or else the whole frame."""
    sides = np.minimum(sides, frame.shape).astype(int)
    if frame.size <= 1.3 * count * sides.prod():
        return [(slice(None),) * frame.ndim]
    starts = [
        np.linspace(0, n - side, steps).astype(int)
        if (steps := min(5, round(n / side))) > 1
        else [(n - side) // 2]
        for n, side in zip(frame.shape, sides, strict=True)
    ]
    boxes = [tuple(map(slice, corner, corner + sides)) for corner in itertools.product(*starts)]
    few = tuple(slice(None, None, max(1, side // 24)) for side in sides)
    if mask is not None:
        shares = np.array([mask[box][few].mean() for box in boxes])
        if not shares.any():
            return [tuple(slice(at.min(), at.max() + 1) for at in np.nonzero(mask))]
        boxes = list(itertools.compress(boxes, shares >= 0.7 * shares.max()))

    def contrast(box: tuple[slice, ...]) -> float:
        steps = np.abs(np.diff(frame[box][few].astype(float)))
        return float(
            np.mean(steps if mask is None else steps * (mask[box][few][..., 1:] & mask[box][few][..., :-1]))
        )

    boxes.sort(key=contrast, reverse=True)
    return boxes[len(boxes) // 12 :: max(1, len(boxes) // (2 * count))][:count]


class _Survey:
    def __init__(self, frame: NDArray[Any], mask: Mask) -> None:
        self._frame, self._mask = frame, mask
        self._parts, self._picture = functools.cache(self._new_parts), functools.cache(self._new_picture)

    def _new_parts(self, bins: tuple[int, ...]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """A few binned parts of the frame, side by side."""
        # Large blocks are sampled, and not summed.
        skips = [max(1, side // 4) if side % 4 == 0 else 1 for side in bins]
        few, sides = tuple(slice(None, None, skip) for skip in skips), np.floor_divide(bins, skips)
        frame, mask = self._frame[few], None if self._mask is None else self._mask[few]
        side, across = _PARTS[frame.ndim]
        boxes = parts_of(frame, mask, side * sides, across**frame.ndim)
        parts = [binned(frame[box], None if mask is None else mask[box], sides.tolist()) for box in boxes]
        gap = [(0, 0)] * (frame.ndim - 1) + [(0, 4)]
        values, valid = (np.concatenate([np.pad(part[i], gap) for part in parts], -1) for i in (0, 1))
        return values, valid

    def _new_picture(self, bins: tuple[int, ...], aspect: tuple[float, ...], specks: bool) -> Picture:
        values, valid = self._parts(bins)
        return Picture(
            without_specks(values, valid) if specks else values, valid, np.multiply(bins, aspect) / bins[-1]
        )

    def has_specks(self, bins: tuple[int, ...]) -> bool:
        values, valid = self._parts(bins)
        return bool(
            np.square(without_specks(values, valid), dtype=float).sum()
            < 0.9 * np.square(values, dtype=float).sum()
        )

    def _reading(
        self, spots: Spots, picture: Picture, bins: tuple[int, ...], peaks: Peaks, rows: Any
    ) -> Reading:
        chosen = peaks[rows]
        if len(chosen) < 3:
            return Reading(spots)
        gain, variance = picture.explained(chosen.centres, chosen.heights)
        evidence = gain - len(chosen) * (COST[len(bins)] + math.log(len(peaks) / len(chosen)))
        pixels = picture.valid.sum() * math.prod(bins)
        merit = math.sqrt(max(evidence, 0) / pixels * variance)
        return Reading(spots, evidence, merit, density=len(chosen) / pixels)

    def glance(self, spots: Spots, bins: tuple[int, ...]) -> Reading:
        """The better of two quick readings: that every peak is a particle, or only the clear ones."""
        picture = self._picture(bins, spots.aspect, spots.specks)
        peaks = picture.peaks(spots.sigma / bins[-1], spots.sign)
        clear = peaks.spot_heights > CLEAR * peaks.noise
        choices = (
            [slice(None), clear] if not spots.specks and clear.sum() < 0.7 * len(clear) else [slice(None)]
        )
        return max(
            (self._reading(spots, picture, bins, peaks, rows) for rows in choices), key=lambda r: r.evidence
        )

    def read(self, spots: Spots, bins: tuple[int, ...]) -> Reading:
        picture, sigma = self._picture(bins, spots.aspect, spots.specks), spots.sigma / bins[-1]
        peaks = picture.peaks(sigma, spots.sign, spots.streaks)
        chance = confidences(peaks, np.divide(SPACING * sigma, picture.steps), spots.noisy)
        doubt = np.minimum(chance, 1 - chance).sum() / (chance.sum() + 1e-9) if len(peaks) else 1
        return replace(self._reading(spots, picture, bins, peaks, chance >= COUNTED), doubt=float(doubt))

    def refined(self, spots: Spots) -> Reading:
        """Climb to the best σ and z step, and try taking out scan lines and trusting fainter peaks."""
        bins = spots.bins
        read = functools.cache(lambda spots: self.read(spots, bins))

        def climbed(best: Reading, change: Callable[[Spots, float], Spots], step: float) -> Reading:
            for factor in (step, 1 / step):
                for _ in range(3):
                    new = change(best.spots, factor)
                    if new.sigma < 0.99 * _LEAST_SIGMA or read(new).evidence <= best.evidence:
                        break
                    best = read(new)
            return best

        def trusting(spots: Spots) -> Reading:
            plain = read(replace(spots, noisy=1.0))
            if plain.doubt < _CLEAN / 2:
                return plain
            some, more = (read(replace(spots, noisy=noisy)) for noisy in _NOISY)
            new = more if _WORTH**0.5 * more.evidence > some.evidence else some
            worth = _WORTH if plain.doubt < _MOST_DOUBT else 1 / _WORTH
            return new if new.evidence > worth * max(plain.evidence, 2 * _LEAST_EVIDENCE) else plain

        def wider(spots: Spots, factor: float) -> Spots:
            return replace(spots, sigma=round(spots.sigma * factor, 6))

        best = trusting(spots)
        if len(bins) == 3:
            best = climbed(best, lambda s, f: replace(s, aspect=(s.aspect[0] * f, *s.aspect[1:])), 1.3)
        else:
            lined = max(
                (read(replace(best.spots, streaks=axis)) for axis in (0, 1)), key=lambda r: r.evidence
            )
            best = lined if lined.evidence > _WORTH**0.5 * max(best.evidence, 0) else best
        best = trusting(climbed(best, wider, _STEP).spots)
        # A wide filter places touching particles best, but loses the small ones among them.
        while best.spots.noisy < 1 and best.doubt > _CLEAN and best.spots.sigma > _STEP * _LEAST_SIGMA:
            narrower = read(wider(best.spots, 1 / _STEP))
            if narrower.doubt > best.doubt or narrower.evidence < best.evidence / 2:
                break
            best = replace(narrower, merit=best.merit)
        return best


def readings(
    frame: NDArray[Any], mask: Mask, aspect: tuple[float, ...], signs: tuple[int, ...], pool: OrderedPool
) -> list[Reading]:
    """The ways in which a frame can be read as spots, the best first."""
    survey = _Survey(frame, mask)
    # A stack's z step is often unknown or wrong, and its blur along z adds to that.
    aspects = [aspect] if frame.ndim == 2 else [(aspect[0] * f, *aspect[1:]) for f in (0.4, 1, 2.5)]
    widest = math.prod(np.multiply(frame.shape, aspect)) ** (1 / frame.ndim) / (5 * SPACING)
    sigmas = [_LEAST_SIGMA * 2 ** (step / 2) for step in range(15)]
    sigmas = sigmas[: max(3, np.searchsorted(sigmas, widest))]

    def glances(filters: list[Spots]) -> list[Reading]:
        bins = filters[0].bins
        return [
            survey.glance(replace(spots, sign=sign, specks=specks), bins)
            for specks in (False, True)[: 1 + survey.has_specks(bins)]
            for spots in filters
            for sign in signs
        ]

    ladder = [Spots(sigma, 1, each) for each in aspects for sigma in sigmas]
    levels = [list(alike) for _, alike in itertools.groupby(ladder, lambda s: (s.bins, s.aspect))]
    tried = {reading.spots: reading for some in pool.map(glances, levels) for reading in some}
    leads = []
    for spots, reading in tried.items():
        rung = sigmas.index(spots.sigma)
        beside = [replace(spots, sigma=sigma) for sigma in sigmas[max(0, rung - 1) : rung + 2]]
        others = [tried.get(each) or tried[replace(each, specks=False)] for each in beside]
        if reading.evidence < _LEAST_EVIDENCE / 2 or reading.merit < max(r.merit for r in others):
            continue
        # Single pixels, such as photons, are explained best by ever narrower filters.
        if rung or reading.evidence > survey.glance(replace(spots, sigma=0.45), spots.bins).evidence:
            leads.append(reading)
    leads.sort(key=lambda reading: -reading.merit)
    distinct: list[Reading] = []
    for lead in leads:
        same = any(
            r.spots.sign == lead.spots.sign
            and 0.45 < r.spots.sigma / lead.spots.sigma < 2.2
            and r.spots.specks == lead.spots.specks
            for r in distinct
        )
        if not same and lead.merit > 0.3 * leads[0].merit:
            distinct.append(lead)
    cleared = [lead for lead in leads if lead.spots.specks][:1]
    found = pool.map(survey.refined, dict.fromkeys(lead.spots for lead in distinct[:3] + cleared))
    found = [r for r in found if r.evidence > _LEAST_EVIDENCE and r.doubt < _MOST_DOUBT]
    # A few specks may outshine thousands of particles.
    dense = max(
        (r.density for r in found if r.spots.specks and r.doubt < 2 * _CLEAN and r.spots.noisy == 1),
        default=0,
    )
    found = [reading for reading in found if reading.density > dense / 10]
    return sorted(found, key=lambda reading: -reading.merit)
