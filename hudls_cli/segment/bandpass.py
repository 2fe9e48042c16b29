"""The peaks of a band-pass filter (Crocker and Grier 1996), and what copies of one spot leave unexplained."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from hudls_cli.data.particles import Floats
from hudls_cli.segment.blocks import Mask, Plane, block_sums, blurred, spread

# The filter is a difference of Gaussians of σ and twice σ. It suits spots that are about this many σ apart.
SPACING = 5.0
# Of two peaks within this many σ, the lower is part of the higher.
_NEAREST = 2.1
# The ground is the mean over this many blocks of so many binned pixels: wider than any spot that is sought.
_GROUND, _BLOCK = 2.0, 4
# In binned pixels: empty room round a picture, so that its opposite edges do not meet in the transform.
_PADDING = 8
# A spot's transform is taken to be even within rings this wide, in cycles a pixel, cut into so many sectors.
_RING, _SECTORS = 1 / 96, 4
# The relative width of the broadest ring that a liquid's spectrum has.
_BROAD = 0.15
# Scan lines are taken out by their mean over this many σ. They show by so many times the power.
_STREAK, _STREAKED = 8.0, 5.0
# In mean deviations. A dense pattern with its noise stays within 4.5.
_SPECK = 6.0
# The roundness of a spot three times as long as wide.
_ROUND = 0.3
# Modes with under this share of the strongest ring's power say more about a picture's edges than its content.
_FAINT = 1e-3
# The σ of a Gaussian spot, over the filter's.
_BREADTHS = np.geomspace(0.2, 3, 56)


def binned(frame: NDArray[Any], mask: Mask, bins: Sequence[int]) -> tuple[Plane, NDArray[np.bool_]]:
    """The means of blocks, less their ground, and which blocks are mostly in the mask. The others are 0."""
    if frame.dtype.itemsize > 2 or frame.dtype.kind == "f":
        level = frame.flat[0 if mask is None else mask.argmax()] if mask is None or mask.any() else 0
        frame = np.subtract(frame, np.float64(level), out=np.empty(frame.shape, np.float32), casting="unsafe")
    if mask is None or mask.all():
        lines = [block_sums(np.ones(n), [side]) for n, side in zip(frame.shape, bins, strict=True)]
        sums, counts = block_sums(frame, bins), math.prod(np.ix_(*lines))
    else:
        sums, counts = block_sums(np.where(mask, frame, 0), bins), block_sums(mask, bins)
    valid = np.asarray(counts >= math.prod(bins) / 2)
    values, sides = sums / np.maximum(counts, 1) * valid, [_BLOCK] * frame.ndim
    totals, numbers = block_sums(values, sides), block_sums(valid, sides)
    weights = blurred(numbers, _GROUND) + np.float32(1e-9)
    ground = blurred(totals, _GROUND) / weights
    # Smoothing what is left (Tukey's twicing) follows a ramp up to an edge.
    ground += blurred(totals - ground * numbers, _GROUND) / weights
    values -= spread(ground, sides, values.shape)
    values *= valid
    return values, valid


@functools.lru_cache(6)
def _waves(shape: tuple[int, ...], steps: tuple[float, ...]) -> tuple[list[Floats], NDArray[np.intp]]:
    """The frequencies along each axis of a real transform, in cycles a pixel, and each mode's sector."""
    lines = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    waves = list(np.ix_(*(line.astype(np.float32) for line in lines)))
    first, *others = (wave / np.float32(step) for wave, step in zip(waves, steps, strict=True))
    across = np.sqrt(sum(wave**2 for wave in others))
    # A microscope blurs along z, and has no other favoured direction.
    turn = np.arctan2(first, across) / np.pi + 1 + 0.5 / _SECTORS
    turn = turn if len(shape) == 2 else np.arctan2(np.abs(first), across) / (np.pi / 2 + 1e-6)
    rings = (np.hypot(first, across) / _RING).astype(np.intp)
    return waves, (rings * _SECTORS + (turn * _SECTORS).astype(np.intp) % _SECTORS).ravel()


@functools.lru_cache(6)
def _gaussian(shape: tuple[int, ...], steps: tuple[float, ...], sigma: float) -> Plane:
    """A Gaussian's transform, which all tiles and frames share."""
    spreads = (np.float32(2 * (np.pi * sigma / step) ** 2) for step in steps)
    lines = zip(spreads, _waves(shape, steps)[0], strict=True)
    return np.asarray(math.prod(np.exp(-(s * k**2).clip(max=12)) for s, k in lines))


def steps_of(bins: Sequence[int], aspect: Sequence[float]) -> list[float]:
    """A binned pixel's sides, over that along x."""
    return [side * step / bins[-1] for side, step in zip(bins, aspect, strict=True)]


def without_specks(values: Plane, valid: NDArray[np.bool_]) -> Plane:
    """Less whatever stands far above the usual contrast round it: dust in a dense sample, or a sparse one."""
    sides = [2 * _BLOCK] * values.ndim
    counts = block_sums(valid, sides)
    usual = _geometric_mean(block_sums(np.abs(values), sides) / counts.clip(1), counts, 2)
    return values * (np.abs(values) <= spread(_SPECK * usual, sides, values.shape))


def _geometric_mean(values: Plane, weights: Plane, reach: float) -> Plane:
    """A local mean that a few large values hardly move."""
    logs = np.log(values + 1e-6 * values.mean() + 1e-37)
    return np.exp(blurred(logs * weights, reach) / (blurred(weights, reach) + 1e-9))


@dataclass(frozen=True)
class Peaks:
    """`centres` are in pixels, of which pixel i covers [i, i + 1).

    `bends` is (n, 3): the curvature in the plane, yy, xy and xx, over the height. `noise` is the local rms of
    the misfit.
    """

    centres: Floats
    heights: Floats
    bends: Floats
    noise: Floats

    def __getitem__(self, rows: Any) -> "Peaks":
        return Peaks(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.heights)

    @classmethod
    def joined(cls, parts: Iterable["Peaks"]) -> "Peaks":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def roundness(self) -> Floats:
        """The least curvature over the greatest."""
        yy, xy, xx = self.bends.T
        gap = np.hypot(yy - xx, 2 * xy)
        return np.asarray((yy + xx - gap) / (yy + xx + gap + 1e-30))

    @property
    def spot_heights(self) -> Floats:
        """Lower for those on a ridge, such as an edge, a scratch or a letter."""
        return self.heights * (self.roundness / _ROUND).clip(0.01, 1) ** 2


class Explained(NamedTuple):
    """How much of a picture a model explains.

    `gain` is the logarithm of how much likelier the picture is as that model in Gaussian noise, than as
    Gaussian noise alone. Either noise may have any spectrum. It is −Σ ln(1 − γ²) over the independent modes,
    where γ is their coherence with the model. `variance` is in squared counts, and `finest` is the share of
    it in waves under 2.5 pixels long.

    A crystal gains little, as Gaussian noise with its Bragg peaks would look much the same. But no noise has
    those. `order` is the further gain over noise in which they are spread out, as far as the model has them.
    """

    gain: float
    variance: float
    finest: float
    order: float


class Picture:
    """A binned image and its transform. `steps` are its pixels' sides, over that along x."""

    def __init__(self, values: Plane, valid: NDArray[np.bool_], steps: Sequence[float]) -> None:
        self.values, self.valid, self.steps = values, valid, tuple(steps)
        self._shape = tuple(fft.next_fast_len(n + _PADDING, True) for n in values.shape)
        self._box = tuple(map(slice, values.shape))
        self._waves, self._sectors = _waves(self._shape, self.steps)
        self.unit = float(max(values.max(), -values.min())) or 1.0
        self._modes = fft.rfftn(values / np.float32(self.unit), self._shape)
        self._gaussian = functools.partial(_gaussian, self._shape, self.steps)
        self._band: tuple[object, Plane] = None, values

    def _filter(self, sigma: float, streaks: int | None) -> Plane:
        gains = self._gaussian(sigma) - self._gaussian(2 * sigma)
        if streaks is not None:
            along = self._waves[streaks] * np.float32(_STREAK * sigma / self.steps[streaks])
            gains *= -np.expm1(-2 * (np.pi * along) ** 2)
        return gains

    def _sums(self, one: NDArray[Any], other: NDArray[Any]) -> Floats:
        products = one.real * other.real + one.imag * other.imag
        return np.asarray(np.bincount(self._sectors, products.ravel()), float)

    def _pattern(self, centres: Floats, weights: Floats) -> NDArray[Any]:
        """The transform of points, each shared among the three nearest pixels along each axis."""
        nearest, pixels = centres.astype(np.intp), np.zeros((len(centres), 1), np.intp)
        shares = weights[:, None]
        for side, index, off in zip(self._shape, nearest.T, (centres - nearest - 0.5).T, strict=True):
            spline = np.column_stack([(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2])
            lines = (index[:, None] + [-1, 0, 1]) % side
            pixels = (pixels[:, :, None] * side + lines[:, None]).reshape(len(centres), -1)
            shares = (shares[:, :, None] * spline[:, None]).reshape(len(centres), -1)
        image = np.zeros(self._shape, np.float32)
        np.add.at(image.reshape(-1), pixels.ravel(), shares.astype(np.float32).ravel())
        return np.asarray(fft.rfftn(image))

    def band(self, sigma: float, streaks: int | None) -> Plane:
        """The filtered picture, in its `unit`."""
        last, band = self._band
        if last != (sigma, streaks):
            band = fft.irfftn(self._modes * self._filter(sigma, streaks), self._shape)[self._box]
            self._band = (sigma, streaks), band
        return band

    def peaks(self, sigma: float, sign: int, streaks: int | None = None) -> Peaks:
        """The bright or, for a `sign` of −1, the dark ones. `streaks` is the axis of any scan lines."""
        gains, band = self._filter(sigma, streaks), self.band(sigma, streaks)
        centres, heights, bends = maxima(sign * band, self.valid, self.steps, _NEAREST * sigma)
        if not len(heights):
            return Peaks(centres, heights, bends, heights)
        # The spot that fits best, by least squares, is the cross spectrum over the points' own.
        pattern = self._pattern(centres, heights)
        cross, power = self._sums(self._modes, pattern), self._sums(pattern, pattern) + 1e-30
        pattern *= (cross / power).astype(np.float32).take(self._sectors).reshape(pattern.shape)
        misfit = fft.irfftn((self._modes - pattern) * gains, self._shape)[self._box]
        sides = [max(1, round(SPACING * sigma / step)) for step in self.steps]
        counts = block_sums(self.valid, sides)
        squares = block_sums(misfit**2 * self.valid, sides) / counts.clip(1)
        noise = np.sqrt(_geometric_mean(squares, counts, 2 if misfit.ndim == 2 else 1.2), dtype=float)
        cells = tuple((centres // sides).astype(np.intp).T)
        return Peaks(centres, heights * self.unit, bends, noise[cells] * self.unit)

    @functools.cached_property
    def _above_ground(self) -> Plane:
        """The share of each wave that `binned` leaves. The blocks and their interpolation add to its blur."""
        spread = np.float32(2 * (np.pi * _BLOCK) ** 2 * (_GROUND**2 + 1 / 4))
        return np.asarray((1 - math.prod(np.exp(-(spread * k**2).clip(max=12)) for k in self._waves)) ** 2)

    def breadth(self, centres: Floats, light: Floats, sigma: float, sign: int, streaks: int | None) -> float:
        """The σ, over the filter's, of the Gaussian spot whose copies at these centres fit the band best."""
        gains = self._filter(sigma, streaks)
        seen = self._pattern(centres, light) * (gains * self._above_ground)
        cross, power = sign * self._sums(self._modes * gains, seen), self._sums(seen, seen)
        rings = (np.arange(len(cross)) // _SECTORS + 0.5) * _RING
        spots = np.exp(-2 * (np.pi * sigma * np.outer(_BREADTHS, rings)) ** 2)
        return float(_BREADTHS[np.argmax(spots @ cross / np.sqrt(spots**2 @ power + 1e-300))])

    def drawn(
        self, centres: Floats, light: Floats, sigma: float, breadth: float, streaks: int | None
    ) -> Plane:
        """Gaussian spots of that breadth, through the filter. The transform's padding is left on."""
        gains = self._filter(sigma, streaks) * self._gaussian(sigma * breadth) * self._above_ground
        return np.asarray(fft.irfftn(self._pattern(centres, light) * gains, self._shape))

    def streaks(self) -> int | None:
        """The axis of any scan lines. They add power to all the waves across them, and a crystal to a few."""
        power = np.abs(self._modes) ** 2
        for axis in (0, 1) if power.ndim == 2 else ():
            along, across = (np.abs(self._waves[a]).ravel() for a in (axis, 1 - axis))
            lines = power.swapaxes(0, axis)[:, (across > 0.03) & (across < 0.25)]
            on, off = lines[along < 0.003], lines[(along > 0.02) & (along < 0.06)]
            if off.size and np.median(on.mean(0) / (off.mean(0) + 1e-30)) > _STREAKED:
                return axis
        return None

    def explained(self, centres: Floats, heights: Floats) -> Explained:
        """By copies of the one spot that fits best."""
        return self._explained(self._pattern(centres, heights / heights.max()))

    def explained_by(self, model: Plane) -> Explained:
        """By this `model` of the picture, seen through the blur that fits best."""
        return self._explained(fft.rfftn(model / np.float32(self.unit), self._shape))

    @functools.cached_property
    def _power(self) -> tuple[Floats, Floats]:
        """In each sector: the picture's power, and the number of independent modes."""
        power, modes = self._sums(self._modes, self._modes), np.bincount(self._sectors)
        power += _FAINT * modes * np.max(power / modes.clip(20))
        return power, modes * self.valid.sum() / math.prod(self._shape)

    @functools.cached_property
    def _sharp(self) -> tuple[Floats, float]:
        """The power that stands above the rings beside it, and the likelihood lost if it is spread."""
        power, modes = (np.pad(x, (0, -len(x) % _SECTORS)).reshape(-1, _SECTORS) for x in self._power)
        level = power / (modes + 1e-30)
        excess = (level - ndimage.median_filter(level, (7, 1), mode="nearest")).clip(0) * (modes > 5)
        rings = np.arange(len(level)) + 0.5
        near = np.exp(-(np.log(rings[:, None] / rings) ** 2) / (2 * _BROAD**2))
        even = near @ ((excess * modes).sum(1) / (near @ modes.sum(1) + 1e-30))
        ratio = (level + 1e-30) / (level - excess + even[:, None] + 1e-30)
        lost = np.sum(modes * (ratio - 1 - np.log(ratio)) * (modes > 5))
        return (excess * modes).ravel()[: len(self._power[0])], float(lost)

    def _explained(self, model: NDArray[Any]) -> Explained:
        power, modes = self._power
        shared = self._sums(self._modes, model) ** 2 / (self._sums(model, model) + 1e-30)
        # Each sector's own gain is one more parameter.
        gain = -np.log1p(-shared / (power + 1e-30)) @ (modes - 0.5).clip(0) - 0.5 * np.sum(modes > 0.5)
        variance = 2 * shared.sum() * self.unit**2 / math.prod(self._shape) / self.valid.sum()
        excess, sharpness = self._sharp
        order = sharpness * (excess @ (shared / (power + 1e-30)) / (excess.sum() + 1e-30)) ** 2
        finest = shared[round(0.4 / _RING) * _SECTORS :].sum() / (shared.sum() + 1e-30)
        return Explained(float(gain), float(variance), float(finest), float(order))


def maxima(
    band: Plane, valid: NDArray[np.bool_], steps: tuple[float, ...], apart: float, least: float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """The places, heights and bends of the maxima above `least` that have no higher one within `apart`."""
    rims = np.maximum(1, np.divide(apart, steps).astype(int))
    pads = [(rim, rim) for rim in rims]
    padded, inside = np.pad(np.ascontiguousarray(band), pads, "edge"), np.pad(valid, pads).ravel()
    flat, strides = padded.ravel(), np.array(padded.strides) // padded.itemsize
    highest, inner = flat, slice(strides.sum(), -strides.sum())
    for step in strides:
        beside = np.maximum(highest[: -2 * step], highest[2 * step :])
        highest = np.maximum(beside, highest[step:-step], out=beside)
    at = np.flatnonzero((flat[inner] == highest) & (highest > least) & inside[inner]) + inner.start
    heights, tops = flat[at], np.zeros_like(flat)
    tops[at] = heights
    moves = np.array(list(itertools.product(*(range(-rim, rim + 1) for rim in rims))))
    moves = moves[(np.linalg.norm(moves * steps, axis=1) <= apart) | (np.abs(moves).max(1) <= 1)] @ strides
    moves = moves[moves > 0, None]
    at = at[(heights > tops.take(at - moves).max(0)) & (heights >= tops.take(at + moves).max(0))]

    def near(move: int) -> Floats:
        return flat.take(at + move).astype(float)

    heights, slopes = near(0), np.transpose([near(step) - near(-step) for step in strides]) / 2
    curvature = np.empty((len(at), band.ndim, band.ndim))
    for (i, a), (j, b) in itertools.combinations_with_replacement(enumerate(strides), 2):
        curvature[:, i, j] = curvature[:, j, i] = (
            2 * heights - near(a) - near(-a)
            if i == j
            else (near(a - b) + near(b - a) - near(a + b) - near(-a - b)) / 4
        )
    shifts = (slopes / np.maximum(np.einsum("pii->pi", curvature), 1e-30)).clip(-0.49, 0.49)
    centres = np.transpose(np.unravel_index(at, padded.shape)) - rims + 0.5 + shifts
    # A volume's blur along z is its own, so shapes are judged in the plane.
    bends = (curvature / np.outer(steps, steps))[:, [-2, -2, -1], [-2, -1, -1]] / heights[:, None]
    # An edge makes a peak of any ridge that meets it, so one near an edge is taken for a ridge.
    bends[~inside.take(at + np.append(rims * strides, -rims * strides)[:, None]).all(0), :2] = 0
    return centres, heights + (shifts * slopes).sum(1) / 2, bends
