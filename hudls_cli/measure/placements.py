"""Where windows of one length may lie, and how unevenly they then cover the frame."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.geometry.windows import Floats, Window, fold_counts
from hudls_cli.measure.convolution import Convolution
from hudls_cli.measure.erosion import ErosionMap

# The positions' own spectrum falls as 1/k², so modes past these hold under 0.5% of it.
_HIGHEST_MODE = {1: 64, 2: 64, 3: 24}
_SAMPLED_POSITIONS = 2**18
# Larger counts of cells need float64 to tell 0 from 1.
_FLOAT32_COUNTS = 2**18


@dataclass(frozen=True)
class Placement:
    """Windows start at the first `extent` cells along each axis, and under a mask only where `bits` is set
    or, for those that need their whole box, where `erosion` is above `level`.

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
    erosion: ErosionMap | None = None
    level: int = 0

    def valid(self, rows: slice, step: int = 1) -> NDArray[Any]:
        """Under a mask, which places count. Every `step`-th is taken along the axes after the first."""
        index = (slice(*rows.indices(self.extent[0])), *(slice(0, n, step) for n in self.extent[1:]))
        if self.erosion is not None:
            return self.erosion.levels[index] > self.level
        assert self.bits is not None
        if len(self.extent) == 1:
            return np.unpackbits(self.bits, -1, self.extent[0])[index]
        return np.unpackbits(self.bits[index[:-1]], -1, self.extent[-1])[..., index[-1]]

    def select(self, rows: slice, means: Floats) -> Floats:
        """A band's window means, with 0 for those that do not count."""
        return means if self.bits is None and self.erosion is None else means * self.valid(rows)


def placements(
    window: Window,
    lengths: Sequence[int],
    shape: tuple[int, ...],
    periodic: bool,
    mask: NDArray[np.bool_] | None,
    pool: OrderedPool,
) -> Iterator[Placement]:
    """A placement for each length. Its count is 0 where no window fits."""
    boxes, size = [window.sides(L) for L in lengths], math.prod(shape)
    boxed = window.is_box or not window.is_step
    erosion = ErosionMap(mask, boxes, periodic) if mask is not None and boxed else None
    eraser = _Eraser(mask, pool) if mask is not None and not boxed else None

    def place(level: int) -> Placement:
        L, sides = lengths[level], boxes[level]
        extent = shape if periodic else tuple(n - side + 1 for n, side in zip(shape, sides, strict=True))
        if periodic and mask is None:
            return Placement(extent, size, size, 1 / size)
        if any(side > n for side, n in zip(sides, shape, strict=True)):
            return Placement(extent, 0, 0, math.nan)
        if mask is None:
            weight = _box_zero_weight(window, L, shape, extent)
            return Placement(extent, math.prod(extent), _with_rim(extent, window.widths(L)), weight)
        if erosion is not None:
            found = Placement(extent, erosion.counts[level], 0, math.nan, erosion=erosion, level=level)
        else:
            assert eraser is not None
            valid = eraser.fits(window, L, extent)
            found = Placement(extent, int(np.count_nonzero(valid)), 0, math.nan, np.packbits(valid, -1))
        if not found.count:
            return found
        sample = _with_rim([found.count ** (1 / len(shape))] * len(shape), window.widths(L))
        return replace(found, sample=sample, zero_weight=_mask_zero_weight(window, L, shape, found))

    levels = range(len(lengths))
    return map(place, levels) if erosion is None else pool.stream(place, levels)


def _with_rim(extent: Sequence[float], widths: Sequence[float]) -> float:
    """A quarter of the window is the mean distance between two that overlap, weighted by overlap squared."""
    return math.prod(count + (width - 1) / 4 for count, width in zip(extent, widths, strict=True))


class _Eraser:
    """Finds the round windows that hold no masked cell: their centre is kept, and they miss its rim."""

    def __init__(self, mask: NDArray[np.bool_], pool: OrderedPool) -> None:
        rim = reduce(np.logical_or, (np.roll(mask, step, a) for a in range(mask.ndim) for step in (1, -1)))
        rim &= ~mask
        self._mask = mask
        self._rim = Convolution(rim.astype("f4" if np.count_nonzero(rim) <= _FLOAT32_COUNTS else "f8"), pool)

    def fits(self, window: Window, L: float, extent: tuple[int, ...]) -> NDArray[np.bool_]:
        sides = window.sides(L)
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


def _mask_zero_weight(window: Window, L: float, shape: tuple[int, ...], placement: Placement) -> float:
    """Σ |the places' transform × the window's|² over the cells, from a sample of the places."""
    axes, step = range(len(shape)), max(1, int((placement.count / _SAMPLED_POSITIONS) ** (1 / len(shape))))
    if not (sample := placement.valid(slice(None, None, step), step)).any():
        step, sample = 1, placement.valid(slice(None))
    used = [np.flatnonzero(sample.any(tuple(set(axes) - {axis}))) for axis in axes]
    spectrum = sample[np.ix_(*used)] * np.complex64(1 / np.count_nonzero(sample))
    frequencies = []
    for x, f, n in zip(used, _low_modes(shape), shape, strict=True):
        frequencies.append(np.concatenate([f, -f[1 : (n + 1) // 2]]))
        cycles = np.rint(frequencies[-1] * n).astype(int)
        roots = np.exp(-2j * np.pi * np.arange(n) / n).astype(np.complex64)
        spectrum = np.tensordot(spectrum, roots[np.outer(step * x, cycles) % n], (0, 0))
    gain = window.transform(L, [np.abs(f) for f in frequencies])
    return float(np.sum(np.abs(spectrum * gain) ** 2)) / math.prod(shape)


def placed_variance(image: Convolution, window: Window, L: float, placement: Placement) -> float:
    """The population variance of the means of the windows that count."""

    def moments(rows: slice, means: Floats) -> tuple[float, float]:
        chosen = placement.select(rows, means).astype(float).ravel()
        return float(chosen.sum()), float(chosen @ chosen)

    total, squares = np.sum(image.map_means(window, L, placement.extent, moments), 0) / placement.count
    return max(0.0, float(squares - total**2))
