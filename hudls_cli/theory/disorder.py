"""The hyperuniformity disorder length h(L)."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hudls_cli.base.errors import UsageError
from hudls_cli.geometry.overlaps import axis_sum
from hudls_cli.geometry.shapes import SOLIDS
from hudls_cli.geometry.windows import Floats, Window
from hudls_cli.theory.baseline import Baseline

# R that exceeds 1 by less than a float32 transform's rounding is 1.
_ROUNDING = 1e-6


def disorder_length(baseline: Baseline, window: Window, L: ArrayLike, ratio: ArrayLike) -> Floats:
    """h(L), which solves F(L − 2h) = (1 − R) F(L), with F = V V_Ω² (Durian 2017, Eqs. 38 and 39).

    F^(1/d) is a monotone cubic between whole lengths, so h is exact for pixel particles in cubes. It is NaN
    where R > 1, and 0 where R ≤ 0. The inner window shrinks by pixels even if the image was binned, and by
    fractions of a voxel along an axis with an aspect.

    Parameters
    ----------
    L
        The n lengths.
    ratio
        R, as (..., n).
    """
    lengths, R = np.array(L, np.float64, ndmin=1), np.asarray(ratio, np.float64)
    if lengths.ndim > 1 or not lengths.size or R.shape[-1:] != lengths.shape:
        raise UsageError("h needs one ratio for each length, along the ratio's last axis")
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise UsageError("h needs positive, finite lengths")
    knots, F = _growth(baseline, replace(window, bin=1), lengths)
    # A grid window may grow unevenly, but the curve must rise to have an inverse.
    root = np.maximum.accumulate(np.maximum(F, 0)) ** (1 / window.dim)
    curve = _Monotone(np.append(0, knots), np.append(0, root))
    valid = R <= 1 + _ROUNDING
    kept = (1 - np.where(valid, R, 0).clip(0, 1)) ** (1 / window.dim)
    h = (lengths - curve.inverse(kept * curve(lengths))) / 2
    return np.where(valid, np.where(R <= 0, 0, h.clip(0, lengths / 2)), np.nan)


def _ladder(every: int, step: float, top: float) -> Floats:
    """Every whole length up to `every`, and then steps of this ratio, to just beyond `top`."""
    count = max(0, math.ceil(math.log(top / every, step)))
    lengths = np.append(np.arange(1.0, every), np.rint(every * step ** np.arange(count + 2)))
    return lengths[: np.searchsorted(lengths, top) + 2]


def _growth(baseline: Baseline, window: Window, lengths: Floats) -> tuple[Floats, Floats]:
    """Lengths, and F at each. Multinomial statistics only scale it, which leaves h alone."""
    correlation, top = baseline.correlation(window.aspect), float(lengths.max())
    if window.separable:
        # F^(1/d) is nearly straight beyond a few pixels, so steps of 2% do as well as every whole length.
        knots = _ladder(128, 1.02, top)
        volume = math.prod(axis_sum(window.kind, knots / ratio) for ratio in window.aspect)
        return knots, correlation.variance(window, knots, rounded=False) * volume**2
    # A sphere's volume is uneven from one length to the next, and cheap. V V_Ω is smooth, and dear.
    knots = _ladder(4096 if window.dim == 2 else 512, 1.02, top)
    few = _ladder(40, 1.1, knots[-1])
    few = np.append(few[few < knots[-1]], knots[-1])
    spread = correlation.variance(window, few) * np.array([window.volume(L) for L in few.tolist()])
    if all(ratio == 1 for ratio in window.aspect):
        volume = np.array([window.volume(L) for L in knots.tolist()])
    else:
        volume = SOLIDS["disk"].volumes[window.dim - 1] * knots**window.dim / math.prod(window.aspect)
    return knots, _Monotone(np.log(few), spread)(np.log(knots)) * volume


class _Monotone:
    """Fritsch and Butland's monotone cubic. scipy's takes longer to import than a whole spectrum takes."""

    def __init__(self, x: Floats, y: Floats) -> None:
        self.x, self.y = x, y
        step, rise = np.diff(x), np.diff(y)
        secant = rise / step
        slopes = np.full(len(x), secant[0])
        if len(x) > 2:
            before, after = secant[:-1], secant[1:]
            early, late = 2 * step[1:] + step[:-1], step[1:] + 2 * step[:-1]
            mean, product = early * after + late * before, before * after
            slopes[1:-1] = np.divide(
                (early + late) * product, mean, out=np.zeros_like(mean), where=product > 0
            )
            for end, inner in ((0, 1), (-1, -2)):
                slope = secant[end] + (secant[end] - secant[inner]) * step[end] / (step[end] + step[inner])
                slopes[end] = np.median([0, slope, 3 * secant[end]])
        first, last = slopes[:-1] * step, slopes[1:] * step
        self.terms = np.array([first, 3 * rise - 2 * first - last, first + last - 2 * rise])

    @staticmethod
    def _rise(terms: Floats, t: Floats) -> Floats:
        return t * (terms[0] + t * (terms[1] + t * terms[2]))

    def __call__(self, x: Floats) -> Floats:
        i = (np.searchsorted(self.x, x, "right") - 1).clip(0, len(self.x) - 2)
        return self.y[i] + self._rise(self.terms[:, i], (x - self.x[i]) / (self.x[i + 1] - self.x[i]))

    def inverse(self, y: Floats) -> Floats:
        """The least x that reaches y, on a rising curve: by bisection, and a last straight step."""
        i = (np.searchsorted(self.y, y) - 1).clip(0, len(self.x) - 2)
        terms, wanted, t = self.terms[:, i], y - self.y[i], np.zeros(y.shape)
        for step in 0.5 ** np.arange(1, 19):
            t += step * (self._rise(terms, t + step) < wanted)
        low, high = self._rise(terms, t), self._rise(terms, t + step)
        t += step * np.divide(wanted - low, high - low, out=np.zeros_like(t), where=high > low).clip(0, 1)
        return self.x[i] + t * (self.x[i + 1] - self.x[i])
