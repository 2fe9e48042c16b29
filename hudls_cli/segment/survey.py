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
from scipy import special

from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.particles import COUNTED
from hudls_cli.segment.bandpass import SPACING, Explained, Peaks, Picture, binned, steps_of, without_specks
from hudls_cli.segment.blocks import Mask, Plane
from hudls_cli.segment.mixture import CANDIDATE, CLEAR, Neighbourhoods, confidences
from hudls_cli.segment.neighbours import Crowd
from hudls_cli.segment.overlap import DENSE
from hudls_cli.segment.spots import Spots

Bins = tuple[int, ...]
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
# Spots with more of their variance in the finest waves are single pixels, such as photons.
_SINGLE_PIXELS = 0.1
# By dimension: σ over the side of each particle's share of space, at which touching ones were best parted.
_WIDEST = {2: 0.215, 3: 0.18}
# The peaks of stripes are less round than this.
_STRIPES = 0.45
# One σ is this many times the last. A reading with less doubt than this is clean.
_STEP, _CLEAN = 2**0.25, 0.05
# So many leads are followed, if they have this share of the best merit.
_TRIES, _PROMISING = 4, 0.3
# With this share of its evidence in the other polarity, a reading that is not clean is noise.
_MIRRORED = 0.7
# A reading needs this evidence, and more with doubt, up to this share. Gaussian noise had 0.9 or more.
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

    @property
    def crowding(self) -> float:
        """Particles to a square or cube of the filter's spacing."""
        return self.density * math.prod(SPACING * self.spots.sigma / step for step in self.spots.aspect)


def parts_of(
    frame: NDArray[Any], mask: Mask, sides: Any, count: int, faintest: bool = False
) -> list[tuple[slice, ...]]:
    """Up to `count` boxes of these sides, from the busier half of the frame, or else the whole frame.

    The `faintest` of all may come too.
    """
    sides = np.minimum(sides, frame.shape).astype(int)
    if frame.size <= 1.3 * count * sides.prod() and not faintest:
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
    busy = boxes[len(boxes) // 12 :: max(1, len(boxes) // (2 * count))][:count]
    return busy + boxes[-1:] * (faintest and boxes[-1] not in busy)


def evidence_of(explained: Explained, particles: Peaks, share: float) -> float:
    """The gain less its cost, for particles that are this `share` of the peaks."""
    order = explained.order * share * (np.median(particles.roundness) > _STRIPES)
    return float(explained.gain + order - len(particles) * COST[particles.centres.shape[1]])


def _as_gaussian(values: Plane, valid: NDArray[np.bool_]) -> Plane:
    """With the same ranks, and a Gaussian histogram. Ties are broken at random."""
    inside = np.random.default_rng(0).permutation(np.flatnonzero(valid))
    levels = np.zeros(values.shape, np.float32)
    order = inside[np.argsort(values.take(inside), kind="stable")]
    levels.put(order, special.ndtri((np.arange(len(order)) + 0.5) / len(order)))
    return levels


class _Survey:
    def __init__(self, frame: NDArray[Any], mask: Mask) -> None:
        self._frame, self._mask, self._streaks = frame, mask, list[int | None]([None])
        self._parts, self.picture = functools.cache(self._new_parts), functools.cache(self._new_picture)

    def _new_parts(self, bins: Bins) -> tuple[Plane, NDArray[np.bool_]]:
        """A few binned parts of the frame, side by side."""
        # Large blocks are sampled, and not summed.
        skips = [max(1, side // 8) for side in bins]
        few, sides = tuple(slice(None, None, skip) for skip in skips), np.floor_divide(bins, skips)
        frame, mask = self._frame[few], None if self._mask is None else self._mask[few]
        side, across = _PARTS[frame.ndim]
        boxes = parts_of(frame, mask, side * sides, across**frame.ndim)
        parts = [binned(frame[box], None if mask is None else mask[box], sides.tolist()) for box in boxes]
        gap = [(0, 0)] * (frame.ndim - 1) + [(0, 4)]
        values, valid = (np.concatenate([np.pad(part[i], gap) for part in parts], -1) for i in (0, 1))
        return values, valid

    def _new_picture(self, bins: Bins, aspect: tuple[float, ...], specks: bool) -> Picture:
        values, valid = self._parts(bins)
        values = without_specks(values, valid) if specks else values
        return Picture(values, valid, steps_of(bins, aspect))

    def has_specks(self, bins: Bins) -> bool:
        """Whether a tenth of the variance is in them."""
        values, valid = self._parts(bins)
        left, whole = (np.square(each, dtype=float).sum() for each in (without_specks(values, valid), values))
        return bool(left < 0.9 * whole)

    def _reading(self, spots: Spots, picture: Picture, bins: Bins, peaks: Peaks, rows: Any) -> Reading:
        if (count := np.count_nonzero(rows)) < 3:
            return Reading(spots)
        explained = picture.explained(peaks.centres[rows], peaks.heights[rows])
        if explained.finest > _SINGLE_PIXELS and bins[-1] == 1:
            return Reading(spots)
        evidence, pixels = (
            evidence_of(explained, peaks[rows], count / len(peaks)),
            picture.valid.sum() * math.prod(bins),
        )
        if not rows.all():
            # What it takes to say which peaks are the particles, given their share round about.
            near = Neighbourhoods(
                peaks.centres, np.divide(3 * SPACING * spots.sigma / bins[-1], picture.steps)
            )
            share = (near.sums(1.0 * rows) / near.sums(np.ones(len(rows)))).clip(0, 1)
            evidence -= np.sum(special.entr(share) + special.entr(1 - share))
        return Reading(
            spots, evidence, math.sqrt(max(evidence, 0) / pixels * explained.variance), density=count / pixels
        )

    def glance(self, spots: Spots, bins: Bins, picture: Picture | None = None) -> Reading:
        """The better of two quick readings: that every peak is a particle, or only the clear ones."""
        picture = picture or self.picture(bins, spots.aspect, spots.specks)
        peaks = picture.peaks(spots.sigma / bins[-1], spots.sign, spots.streaks)
        choices, clear = [np.ones(len(peaks), bool)], peaks.spot_heights > CLEAR * peaks.noise
        if not spots.specks and clear.sum() < 0.7 * len(clear):
            choices.append(clear)
        return max((self._reading(spots, picture, bins, peaks, rows) for rows in choices), key=_evidence)

    def read(self, spots: Spots, bins: Bins) -> Reading:
        picture, sigma = self.picture(bins, spots.aspect, spots.specks), spots.sigma / bins[-1]
        peaks = picture.peaks(sigma, spots.sign, spots.streaks)
        chance = confidences(peaks, np.divide(SPACING * sigma, picture.steps), spots.noisy)
        reading = self._reading(spots, picture, bins, peaks, chance >= COUNTED)
        wrong = np.minimum(chance, 1 - chance) @ (chance >= CANDIDATE)
        return replace(reading, doubt=float(wrong / (np.sum(chance >= COUNTED) + 1e-9)))

    def _is_noise(self, reading: Reading, bins: Bins) -> bool:
        """Noise that is not Gaussian has evidence too, but never reads cleanly.

        Compressed noise reads as well in the other polarity. Speckle and photons owe it to their histogram.
        """
        spots = reading.spots
        if reading.evidence * (1 - reading.doubt / _MOST_DOUBT) < _LEAST_EVIDENCE:
            return True
        if self._streaks[0] not in (None, spots.streaks) and reading.doubt > _CLEAN:
            return True
        if spots.noisy == 1 and reading.doubt < _CLEAN:
            return False
        if self.read(replace(spots, sign=-spots.sign), bins).evidence > _MIRRORED * reading.evidence:
            return True
        picture = self.picture(bins, spots.aspect, spots.specks)
        levelled = Picture(_as_gaussian(picture.values, picture.valid), picture.valid, picture.steps)
        return self.glance(spots, bins, levelled).evidence < _LEAST_EVIDENCE

    def refined(self, spots: Spots) -> Reading | None:
        """Climb to the best σ and z step, and try trusting fainter peaks. None if it is noise."""
        bins = spots.bins
        read = functools.cache(lambda spots: self.read(spots, bins))

        def climbed(best: Reading, change: Callable[[Spots, float], Spots], step: float) -> Reading:
            for factor in (step, 1 / step):
                for _ in range(3):
                    if (spots := change(best.spots, factor)).sigma < 0.99 * _LEAST_SIGMA:
                        break
                    # A step that finds more or fewer of them may split or join particles, and must pay well.
                    same = abs((new := read(spots)).density - best.density) < 0.005 * best.density
                    if new.evidence <= best.evidence * (1 if same else _WORTH**0.5):
                        break
                    best = new
            return best

        def trusting(spots: Spots) -> Reading:
            plain = read(replace(spots, noisy=1.0))
            if plain.doubt < _CLEAN and plain.evidence > 0:
                return plain
            some, more = (read(replace(spots, noisy=noisy)) for noisy in _NOISY)
            # Peaks of noise add evidence too. So the lower line must pay where there is room for them, and
            # must not cut into them, which leaves more in doubt.
            dense = some.crowding > DENSE
            needed = some.evidence * _WORTH ** (-0.5 if dense else 0.5)
            new = more if more.evidence > needed and more.doubt < some.doubt else some
            worth = 1 / _WORTH if plain.doubt >= _MOST_DOUBT else 1 if dense else _WORTH
            return new if new.evidence > worth * max(plain.evidence, 2 * _LEAST_EVIDENCE) else plain

        def wider(spots: Spots, factor: float) -> Spots:
            return replace(spots, sigma=round(spots.sigma * factor, 6))

        best = trusting(spots)
        if len(bins) == 2:
            lined = max((read(replace(best.spots, streaks=axis)) for axis in (0, 1)), key=_evidence)
            if lined.evidence > _WORTH**0.5 * max(best.evidence, 0):
                best = lined
        else:
            best = climbed(best, lambda s, f: replace(s, aspect=(s.aspect[0] * f, *s.aspect[1:])), 1.3)
        best = trusting(climbed(best, wider, _STEP).spots)
        # A wide filter places touching particles best, but loses the small ones among them.
        for _ in range(2 if best.spots.noisy < 1 and best.density else 0):
            widest = _WIDEST[len(bins)] * (math.prod(best.spots.aspect) / best.density) ** (1 / len(bins))
            narrower = read(wider(best.spots, min(1, max(widest, _LEAST_SIGMA) / best.spots.sigma)))
            best = replace(narrower, merit=best.merit) if narrower.evidence > best.evidence / 3 else best
        if self._is_noise(best, bins):
            return None
        spots, picture = best.spots, self.picture(bins, best.spots.aspect, best.spots.specks)
        breadth = Crowd(picture, spots.sigma / bins[-1], spots.sign, spots.streaks).breadth()
        return replace(best, spots=replace(spots, breadth=breadth))

    def leads(self, aspect: tuple[float, ...], signs: tuple[int, ...], pool: OrderedPool) -> list[Reading]:
        """Glances at half octaves of σ: those that are better than the two beside them, the best first."""
        shape = self._frame.shape
        widest = math.prod(np.multiply(shape, aspect)) ** (1 / len(shape)) / (5 * SPACING)
        sigmas = [_LEAST_SIGMA * 2 ** (step / 2) for step in range(15)]
        sigmas = sigmas[: max(3, int(np.searchsorted(sigmas, widest)))]
        if len(shape) == 2:
            aspects = [aspect]
            self._streaks = list(dict.fromkeys([self.picture((1, 1), aspect, False).streaks(), None]))
        else:
            # A stack's z step is often unknown or wrong, and its blur along z adds to that.
            aspects = [(aspect[0] * f, *aspect[1:]) for f in (0.4, 1, 2.5)]

        def glances(filters: list[Spots]) -> list[Reading]:
            bins = filters[0].bins
            kinds = itertools.product((False, True)[: 1 + self.has_specks(bins)], filters, signs)
            return [
                max(
                    (
                        self.glance(replace(spots, sign=sign, specks=specks, streaks=axis), bins)
                        for axis in self._streaks
                    ),
                    key=_evidence,
                )
                for specks, spots, sign in kinds
            ]

        ladder = [Spots(sigma, 1, each) for each in aspects for sigma in sigmas]
        levels = [list(alike) for _, alike in itertools.groupby(ladder, lambda s: (s.bins, s.aspect))]
        tried = {replace(r.spots, streaks=None): r for some in pool.map(glances, levels) for r in some}
        leads = []
        for spots, reading in tried.items():
            rung = sigmas.index(spots.sigma)
            beside = [replace(spots, sigma=sigma) for sigma in sigmas[max(0, rung - 1) : rung + 2]]
            best = max((tried.get(each) or tried[replace(each, specks=False)]).merit for each in beside)
            if reading.evidence > _LEAST_EVIDENCE / 2 and reading.merit >= best:
                leads.append(reading)
        return sorted(leads, key=lambda reading: -reading.merit)


def _evidence(reading: Reading) -> float:
    return reading.evidence


def _alike(one: Spots, other: Spots) -> bool:
    return (one.sign, one.specks) == (other.sign, other.specks) and 0.45 < one.sigma / other.sigma < 2.2


def readings(
    frame: NDArray[Any], mask: Mask, aspect: tuple[float, ...], signs: tuple[int, ...], pool: OrderedPool
) -> list[Reading]:
    """The ways in which a frame can be read as spots, the best first."""
    survey, found, tries = _Survey(frame, mask), list[Reading](), 0
    for lead in survey.leads(aspect, signs, pool):
        # A few specks may outshine thousands of particles, so one reading without them is always made.
        wanted = lead.spots.specks and not any(reading.spots.specks for reading in found)
        promising = tries < _TRIES and lead.merit > _PROMISING * max((r.merit for r in found), default=0)
        if (promising or (wanted and tries <= _TRIES)) and not any(
            _alike(lead.spots, r.spots) for r in found
        ):
            tries += 1
            found += filter(None, [survey.refined(lead.spots)])
    # Where a clean, dense pattern lies under specks, any reading that keeps them is the worse for it.
    if any(r.spots.specks and r.spots.noisy == 1 and r.doubt < _CLEAN and r.crowding > DENSE for r in found):
        found = [reading for reading in found if reading.spots.specks]
    return sorted(found, key=lambda reading: -reading.merit)
