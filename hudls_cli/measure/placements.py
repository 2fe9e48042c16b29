"""Where windows of one length may lie, and how unevenly they then cover the frame."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from hudls_cli.geometry.windows import Floats, Window, fold_counts
from hudls_cli.measure.convolution import Convolution
from hudls_cli.threads import Team

# The positions' own spectrum falls as 1/k², so modes past these hold under 0.5% of it.
_HIGHEST_MODE = {1: 64, 2: 64, 3: 24}
_SAMPLED_POSITIONS = 2**18
# Larger counts of cells need float64 to tell 0 from 1.
_FLOAT32_COUNTS = 2**18


@dataclass(frozen=True)
class Placement:
    """Windows start at the first `extent` cells along each axis, and under a mask only where `bits` is set.

    `sample` is the area, in cells, of a periodic image whose variance would scatter as much: the positions
    and a rim round them, as windows at the edge have fewer neighbours to repeat them.

    `zero_weight` is Σw²/(Σw)², where w is the windows' total weight on each cell. It is the variance of the
    mean of all windows over unit white noise: what subtracting that mean takes from the measurement.
    """

    extent: tuple[int, ...]
    count: int
    sample: float
    zero_weight: float
    bits: NDArray[np.uint8] | None = None

    def select(self, rows: slice, means: Floats) -> Floats:
        """A band's window means, with 0 for those that do not count."""
        if self.bits is None:
            return means
        return means * np.unpackbits(self.bits[rows], -1, self.extent[-1])


def placements(
    window: Window,
    lengths: Sequence[int],
    shape: tuple[int, ...],
    periodic: bool,
    mask: NDArray[np.bool_] | None,
    team: Team,
) -> Iterator[Placement]:
    """A placement for each length. Its count is 0 where no window fits."""
    eraser = None if mask is None else _Eraser(mask, team)
    for L in lengths:
        sides = window.sides(L)
        extent = shape if periodic else tuple(n - side + 1 for n, side in zip(shape, sides, strict=True))
        if periodic and eraser is None:
            yield Placement(extent, math.prod(shape), math.prod(shape), 1 / math.prod(shape))
        elif any(side > n for side, n in zip(sides, shape, strict=True)):
            yield Placement(extent, 0, 0, math.nan)
        elif eraser is None:
            weight = _box_zero_weight(window, L, shape, extent)
            yield Placement(extent, math.prod(extent), _with_rim(extent, window.widths(L)), weight)
        else:
            valid = eraser.fits(window, L, extent)
            count = int(np.count_nonzero(valid))
            weight = _mask_zero_weight(window, L, shape, valid, count) if count else math.nan
            sample = _with_rim([count ** (1 / len(shape))] * len(shape), window.widths(L))
            yield Placement(extent, count, sample, weight, np.packbits(valid, -1))


def _with_rim(extent: Sequence[float], widths: Sequence[float]) -> float:
    """A quarter of the window is the mean distance between two that overlap, weighted by overlap squared."""
    return math.prod(count + (width - 1) / 4 for count, width in zip(extent, widths, strict=True))


class _Eraser:
    """Finds the windows that hold no masked cell: those whose centre is kept and that miss the mask's rim."""

    def __init__(self, mask: NDArray[np.bool_], team: Team) -> None:
        rim = reduce(np.logical_or, (np.roll(mask, step, a) for a in range(mask.ndim) for step in (1, -1)))
        rim &= ~mask
        self._mask = mask
        self._rim = Convolution(rim.astype("f4" if np.count_nonzero(rim) <= _FLOAT32_COUNTS else "f8"), team)

    def fits(self, window: Window, L: float, extent: tuple[int, ...]) -> NDArray[np.bool_]:
        sides = window.sides(L)
        if not window.is_step:
            # A cube of unit length, on cells as much smaller as makes it this box.
            window, L = replace(window, kind="cube", bin=1, aspect=tuple(1 / side for side in sides)), 1
        middles = np.arange(extent[0]) + sides[0] // 2
        valid = np.empty(extent, bool)
        half_a_cell = 0.5 / window.volume(L)

        def erase(rows: slice, means: Floats) -> None:
            centres = self._mask.take(middles[rows], 0, mode="wrap")
            centres = np.roll(centres, [0, *(-(side // 2) for side in sides[1:])], range(len(sides)))
            np.logical_and(means < half_a_cell, centres[tuple(map(slice, means.shape))], out=valid[rows])

        self._rim.map_means(window, L, extent, erase)
        return valid


def _low_modes(shape: tuple[int, ...]) -> list[Floats]:
    return [np.fft.rfftfreq(n)[: _HIGHEST_MODE[len(shape)] + 1] for n in shape]


def _box_zero_weight(window: Window, L: float, shape: tuple[int, ...], extent: tuple[int, ...]) -> float:
    frequencies = _low_modes(shape)
    powers = [
        fold_counts(n)[: len(f)] * (np.sinc(count * f) / np.sinc(f)) ** 2 / n
        for f, n, count in zip(frequencies, shape, extent, strict=True)
    ]
    return float(np.vdot(reduce(np.multiply.outer, powers), window.transform(L, frequencies) ** 2))


def _mask_zero_weight(
    window: Window, L: float, shape: tuple[int, ...], valid: NDArray[np.bool_], count: int
) -> float:
    step = max(1, int((count / _SAMPLED_POSITIONS) ** (1 / valid.ndim)))
    sample = valid[(slice(None, None, step),) * valid.ndim]
    if not sample.any():
        step, sample = 1, valid
    used = [np.flatnonzero(sample.any(tuple(set(range(valid.ndim)) - {a}))) for a in range(valid.ndim)]
    spectrum = sample[np.ix_(*used)] * np.complex64(1 / np.count_nonzero(sample))
    frequencies = []
    for x, f, n in zip(used, _low_modes(shape), shape, strict=True):
        frequencies.append(np.concatenate([f, -f[1 : (n + 1) // 2]]))
        waves = np.exp(-2j * np.pi * step * np.outer(x, frequencies[-1]))
        spectrum = np.tensordot(spectrum, waves.astype(np.complex64), (0, 0))
    gain = window.transform(L, [np.abs(f) for f in frequencies])
    return float(np.sum(np.abs(spectrum * gain) ** 2)) / math.prod(shape)


def placed_variance(image: Convolution, window: Window, L: float, placement: Placement) -> float:
    """The population variance of the means of the windows that count."""

    def moments(rows: slice, means: Floats) -> tuple[float, float]:
        chosen = placement.select(rows, means).astype(float).ravel()
        return float(chosen.sum()), float(chosen @ chosen)

    total, squares = np.sum(image.map_means(window, L, placement.extent, moments), 0) / placement.count
    return max(0.0, float(squares - total**2))
