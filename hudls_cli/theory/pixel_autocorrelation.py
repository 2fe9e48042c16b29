"""The autocorrelation of a continuum particle as a camera's pixels record it.

A pixel adds up light, and a lens blurs it, so the particle's power |Î(f)|²/V_P is multiplied by
sinc²(f) exp(−4π²σ²f²) along each axis. Sampling then folds every alias of f into |f| ≤ 1/2. On a period
longer than the autocorrelation, the inverse transform of that is the autocorrelation at whole lags. The
one approximation is to leave out far aliases.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import require_memory
from hudls_cli.geometry.shapes import SOLIDS, Floats, Profile, radius
from hudls_cli.geometry.special import ball_transform

# A blur spreads the autocorrelation by this many σ, to 1e-9.
BLUR_REACH = 9
# A block of aliases is left out when it holds less than this share of a pixel's variance.
_NEGLIGIBLE = 6e-9
_CHUNK = 2**16
_MAX_LAGS = 2**26
_STEPS_PER_RIPPLE = 96

Power = Callable[[Sequence[Floats]], Floats]


def _response(f: Floats, blur: float) -> Floats:
    return np.sinc(f) ** 2 * np.exp(-((2 * np.pi * blur * f) ** 2))


def _cutoff(profile: Profile, width: float, blur: float) -> float:
    """The frequency beyond which a profile's recorded power adds less than 1e-10, even with sharp edges."""
    sharp = 260 / (width * min(width, 1)) ** (1 / 3)
    return min(profile.bandwidth / width, 0.85 / blur if blur else math.inf, sharp)


def axis_power(profile: Profile, width: float, blur: float, f: Floats) -> Floats:
    """The recorded power along one axis."""
    reach = math.ceil(_cutoff(profile, width, blur))
    require_memory(64 * reach * len(f), f"the spectrum of a particle {width:g} wide", "check --width")
    aliases = f[:, None] + np.arange(-reach - 1, reach + 1)
    return width * (profile.transform(width * aliases) ** 2 * _response(aliases, blur)).sum(1)


def axis_lags(profile: Profile, width: float, blur: float, count: int) -> Floats:
    """The recorded autocorrelation along one axis at `count` lags, which must cover any finite reach."""
    tails = math.isinf(profile.reach)
    period = 2 ** math.ceil(math.log2(max(4 * count, 300 * (width + blur + 1)) if tails else 2 * count))
    steps = math.ceil(period * _cutoff(profile, width, blur)) + 1
    require_memory(48 * max(period, steps), f"a particle {width:g} wide", "check --width and --lengths")
    k = np.arange(steps)
    power = width * profile.transform(width * k / period) ** 2 * _response(k / period, blur)
    power[1:] *= 2
    lags = np.fft.rfft(np.bincount(k % period, power, period)).real[:count] / period
    if tails:
        # Take away the tails, width²/πx², of the copies that a period makes.
        angle = np.pi * np.arange(count) / period
        safe = np.maximum(angle, 1e-2)
        copies = np.where(angle < 1e-2, 1 / 3 + angle**2 / 15, 1 / np.sin(safe) ** 2 - 1 / safe**2)
        lags -= np.pi * (width / period) ** 2 * copies
    return lags


def solid_lags(shape: str, widths: Floats, weights: Floats, blur: Sequence[float]) -> list[Floats]:
    """The recorded autocorrelation of a mixture of disks or diamonds, as tables to be added up.

    Species of like size and equal proportions share a table, and its transform.
    """
    classes = np.column_stack([np.floor(np.log2(widths[:, 0])), np.log(widths / widths[:, :1]).round(10)])
    members = np.unique(classes, axis=0, return_inverse=True)[1].ravel()
    groups = [members == index for index in range(members.max() + 1)]
    return [_class_lags(shape, widths[group], weights[group], blur) for group in groups]


def _class_lags(shape: str, widths: Floats, weights: Floats, blur: Sequence[float]) -> Floats:
    dim, largest = widths.shape[1], widths.max(0)
    counts = [math.ceil(p + BLUR_REACH * sigma) + 1 for p, sigma in zip(largest, blur, strict=True)]
    if math.prod(counts) > _MAX_LAGS:
        raise HudlsError(
            f"a continuum {shape} {largest.max():g} pixels wide is too large to predict in {dim} dimensions; "
            "check --width and --blur, or use a whole width without --continuum"
        )
    require_memory(48 * math.prod(counts), f"a {shape} {largest.max():g} pixels wide", "check --width")
    volumes = SOLIDS[shape].volumes[dim - 1] * widths.prod(1)
    blocks = _blocks(largest, float(volumes.max()), blur, _NEGLIGIBLE / math.sqrt(weights.sum()))
    power: Power = partial(_summed_power, shape, widths, weights * volumes)
    if shape == "disk":
        top = max(math.hypot(*(largest * [high for _, high in block])) for block in blocks)
        power = _round_power(widths, weights * volumes, top)
    table = np.zeros([count + 1 for count in counts])
    for block in blocks:
        axes = [_Band(low, high, n, sigma) for (low, high), n, sigma in zip(block, counts, blur, strict=True)]
        step = max(1, _CHUNK // math.prod(len(axis.f) for axis in axes[1:]))
        for start in range(0, len(axes[0].f), step):
            rows = slice(start, start + step)
            part = power(np.ix_(axes[0].f[rows], *(axis.f for axis in axes[1:])))
            for index in range(1, dim):
                part = axes[index].fold(part, index)
            weight = axes[0].weight[rows].reshape(-1, *[1] * (dim - 1))
            np.add.at(table, axes[0].home[rows], part * weight)
    for index, count in enumerate(counts):
        table = np.fft.rfft(table, 2 * count, index).real.take(np.arange(count), index) / (2 * count)
    return table


class _Band:
    """The frequencies in [low, high) on a period of 2·count, and where each folds to."""

    def __init__(self, low: float, high: float, count: int, blur: float) -> None:
        self.count, self.first = count, round(2 * count * low)
        k = np.arange(self.first, round(2 * count * high))
        self.f = k / (2 * count)
        self.weight = _response(self.f, blur) * np.where(k, 2, 1)
        self.home = count - np.abs(count - k % (2 * count))

    def fold(self, values: Floats, axis: int) -> Floats:
        """Weigh the values along an axis, and add each to its alias in 0 ... count."""
        n = self.count
        halves = (np.moveaxis(values, axis, -1) * self.weight).reshape(*np.delete(values.shape, axis), -1, n)
        rising = self.first // n % 2
        folded = np.zeros((*halves.shape[:-2], n + 1))
        folded[..., :n] = halves[..., rising::2, :].sum(-2)
        folded[..., :0:-1] += halves[..., 1 - rising :: 2, :].sum(-2)
        return np.moveaxis(folded, -1, axis)


def _blocks(
    widths: Floats, volume: float, blur: Sequence[float], negligible: float
) -> list[tuple[tuple[float, float], ...]]:
    """The blocks of frequencies that matter, judged by Porod's law: the power falls as 1/(width·f^(d+1))."""
    edges = [0, 1, *(edge * 2.0**octave for octave in range(20) for edge in (1.5, 2))]
    low, high = np.array(edges[:-1]), np.array(edges[1:])
    shares = np.append(1, 0.1 * (1 / low[1:] - 1 / high[1:]))
    dim = len(widths)
    share = math.prod(np.ix_(*(shares * np.exp(-((2 * np.pi * sigma * low) ** 2)) for sigma in blur)))
    ripples = np.maximum(radius(np.ix_(*(low * width for width in widths))), 1e-3)
    power = volume * np.minimum(1, 0.08 / ripples ** (dim + 1))
    variance = volume / math.prod(1 + p + 4 * sigma for p, sigma in zip(widths, blur, strict=True))
    kept = np.argwhere(share * power > negligible * variance)
    bands = list(itertools.pairwise(edges))
    return [tuple(bands[index] for index in block) for block in kept] or [(bands[0],) * dim]


def _summed_power(shape: str, widths: Floats, amounts: Floats, f: Sequence[Floats]) -> Floats:
    scaled = ([x * width for x, width in zip(f, row, strict=True)] for row in widths)
    return np.asarray(sum(a * SOLIDS[shape].transform(x) ** 2 for a, x in zip(amounts, scaled, strict=True)))


def _round_power(widths: Floats, amounts: Floats, top: float) -> Power:
    """Disks of equal proportions have one radial power, tabulated here as piecewise cubics."""
    largest = widths.max(0)
    x = np.abs(np.arange(-1, top * _STEPS_PER_RIPPLE + 4)) * (np.pi / _STEPS_PER_RIPPLE)
    sizes = widths[:, 0] / largest[0]
    y = np.asarray(
        sum(a * ball_transform(x * s, len(largest)) ** 2 for a, s in zip(amounts, sizes, strict=True))
    )
    bend, twist = np.diff(y, 2)[:-1] / 2, np.diff(y, 3) / 6
    level, slope = y[1:-2], np.diff(y)[1:-1] - bend - twist

    def power(f: Sequence[Floats]) -> Floats:
        t = radius([part * (width * _STEPS_PER_RIPPLE) for part, width in zip(f, largest, strict=True)])
        i = t.astype(np.intp)
        t -= i
        return level.take(i) + t * (slope.take(i) + t * (bend.take(i) + t * twist.take(i)))

    return power
