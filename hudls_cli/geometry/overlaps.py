"""A grid window's autocorrelation, A(n) = ΣH(x)H(x + n)/(ΣH)², at lags n = 0, 1, ... cells."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hudls_cli.base.limits import require_memory
from hudls_cli.geometry.windows import Floats, Window, fold_counts

_CHUNK = 2**17
_CURE = "use shorter --lengths or another window"


def _gaussian_sum(widths: Floats, shift: float = 0.0) -> Floats:
    """Σ exp(−2(x + shift)²/width²) over whole x. Above a width of 3 it equals the integral."""
    x = np.arange(-14, 15) + shift
    direct = np.exp(-2 * (x / widths[..., None]) ** 2).sum(-1)
    return np.where(widths < 3, direct, widths * math.sqrt(math.pi / 2))


def axis_sum(kind: str, widths: Floats) -> Floats:
    """ΣH along one axis of a separable window whose continuum profile has an area equal to its width."""
    if kind == "gaussian":
        return _gaussian_sum(widths) * math.sqrt(2 / math.pi)
    return widths / np.tanh(np.pi * widths / 2) if kind == "lorentzian" else widths


def axis_overlap(kind: str, widths: Floats, count: int) -> Floats:
    """A along one axis of a separable window, as (widths, lags). A box may have a width that is not whole."""
    n, w = np.arange(count), widths[:, None]
    if kind == "gaussian":
        even, odd = (_gaussian_sum(w / math.sqrt(2), shift) for shift in (0, 0.5))
        return np.exp(-((n / w) ** 2)) * np.where(n % 2, odd, even) / _gaussian_sum(w) ** 2
    if kind == "lorentzian":
        alias = np.exp(-np.pi * w)
        return np.tanh(np.pi * w / 2) * w / (np.pi * (w**2 + n**2)) + (n == 0) * 2 * alias / (1 + alias) ** 2
    return np.maximum(w - n, 0) / w**2


def sphere_overlap(window: Window, L: float, counts: Sequence[int]) -> Floats:
    """A of a sphere, at up to `counts` lags along each axis; fewer where the rest are zero."""
    sides = window.sides(L)
    counts = [min(count, side) for count, side in zip(counts, sides, strict=True)]
    halves = [(side + count) // 2 + 1 for side, count in zip(sides, counts, strict=True)]
    rows = math.prod(sides[:-1])
    require_memory(64 * (rows + math.prod(counts)), f"a sphere of length {L:g}", _CURE)
    # Each way's cost, in units of a pair of rows.
    if rows * math.prod(counts[:-1]) < math.prod(halves) * (1 + sum(halves) / 200):
        return _by_rows(window, L, counts)
    require_memory(24 * math.prod(halves), f"a sphere of length {L:g}", _CURE)
    periods = [2 * half - 1 for half in halves]
    result = window.transform(L, [np.fft.rfftfreq(period) for period in periods]) ** 2
    for period, count in zip(periods, counts, strict=True):
        waves = np.cos(2 * np.pi * np.outer(np.fft.rfftfreq(period), np.arange(count)))
        result = np.tensordot(result, waves * (fold_counts(period) / period)[:, None], (0, 0))
    return result


def _by_rows(window: Window, L: float, counts: Sequence[int]) -> Floats:
    """Centred rows of s and t cells share clip((s + t)/2 − n, 0, min(s, t)): one ramp in n less another."""
    chords = window.chords(L)
    *across, along = counts
    padded = np.zeros([side + count for side, count in zip(chords.shape, across, strict=True)], np.int64)
    padded[tuple(map(slice, chords.shape))] = chords
    shifted = sliding_window_view(padded, chords.shape)
    rows, result = chords.ravel(), np.empty(counts)
    step = max(1, _CHUNK // chords.size)
    for lead in np.ndindex(*across[:-1]):
        for start in range(0, across[-1], step):
            chunk = (*lead, slice(start, min(start + step, across[-1])))
            others = shifted[chunk].reshape(-1, chords.size)
            ends = (np.minimum(x >> 1, along) for x in (others + rows, np.abs(others - rows)))
            base = np.arange(len(others))[:, None] * (along + 1)
            size = len(others) * (along + 1)
            bends = reduce(np.subtract, (np.bincount((end + base).ravel(), minlength=size) for end in ends))
            falls = np.cumsum(bends.reshape(-1, along + 1)[:, :0:-1], axis=1)[:, ::-1]
            result[chunk] = np.minimum(others, rows).sum(1)[:, None] - np.cumsum(falls, axis=1) + falls
    return result / float(chords.sum()) ** 2
