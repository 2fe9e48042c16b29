"""Fading a crop to nothing at its edges, which would otherwise leak power into the lowest modes."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.stack import Frames, Stack, band_height
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.low_modes import LowModes

# The most cells for a distance transform, and for a taper that is held whole. Both bound time and memory.
_COARSE_CELLS, _KEPT_CELLS = 2**18, 2**23
# The points along each axis from which the gain is taken. It is 1 beyond a few cycles.
_GAIN_POINTS = 32


class Taper:
    """A half sine along each axis or, under a mask, a quarter sine of the distance from its edge.

    For exact positions and for fields it is `smooth`: a Tukey window, flat over the middle half. Its
    transform falls faster, so that Bragg peaks or a steep spectrum do not swamp the long waves.

    `energy` is Σt². `overlap` is N Σt⁴/(Σt²)², the number of neighbouring modes that count as one sample.
    `spread` is the mean square frequency of its own spectrum along each axis, by which it blurs another.
    """

    def __init__(self, shape: tuple[int, ...], mask: NDArray[np.bool_] | None, smooth: bool = False) -> None:
        self._shape, self._profile = shape, _tukey if smooth else _sine
        self._sines = [self._along(np.arange(n) + 0.5, n).astype(np.float32) for n in shape]
        self._mask, self._fade = mask, None if mask is None else _Fade(mask, self._profile)
        if self._fade is None:
            self._total = math.prod(_sum(x) for x in self._sines)
            self.energy, fourth = (math.prod(_sum(x**power) for x in self._sines) for power in (2, 4))
            self.spread = tuple((4 / 11 if smooth else 0.25) / n**2 for n in shape)
        else:
            whole, self._total, self.energy, fourth, *slopes = np.sum([*map(self._sums, self._rows())], 0)
            self.spread = tuple(np.divide(slopes, whole * (2 * np.pi) ** 2))
        self.cells = math.prod(shape) if mask is None else int(np.count_nonzero(mask))
        self.overlap = math.prod(shape) * fourth / self.energy**2

    @classmethod
    def of(cls, stack: Stack) -> "Taper":
        return cls(stack.shape, stack.mask, stack.points is not None or stack.particle_info.is_field)

    def _rows(self) -> list[slice]:
        height = band_height(self._shape)
        return [slice(row, min(row + height, self._shape[0])) for row in range(0, self._shape[0], height)]

    def _sums(self, rows: slice) -> list[float]:
        """Specks in the mask scatter a little power over all frequencies, which does not count as blur."""
        assert self._fade is not None and self._mask is not None
        t = self._fade.rows(np.arange(rows.start - 1, rows.stop) % self._shape[0])
        slopes, t = [_squares(t[1:] - t[:-1])], t[1:]
        slopes += [_squares(t - np.roll(t, 1, axis)) for axis in range(1, t.ndim)]
        whole = _squares(t)
        t *= self._mask[rows]
        return [whole, _sum(t.sum(-1)), _squares(t), _squares(t * t), *slopes]

    def _weights(self, rows: slice) -> NDArray[np.float32]:
        """Under a mask. Only a small frame's are worth keeping."""
        assert self._fade is not None and self._mask is not None
        if self._mask.size <= _KEPT_CELLS:
            return self._whole[rows]
        return self._fade.rows(np.arange(rows.start, rows.stop)) * self._mask[rows]

    @cached_property
    def _whole(self) -> NDArray[np.float32]:
        assert self._fade is not None and self._mask is not None
        whole = self._fade.rows(np.arange(self._shape[0]))
        whole *= self._mask
        return whole

    def gain(self, waves: NDArray[np.int64]) -> Floats:
        """The share of white noise's power that these waves keep, once the tapered mean is taken out."""
        n = _GAIN_POINTS
        cells = [((np.arange(n) + 0.5) * side / n).astype(int) for side in self._shape]
        if self._fade is None or self._mask is None:
            t = reduce(np.multiply.outer, [sine[at] for sine, at in zip(self._sines, cells, strict=True)])
        else:
            t = self._fade.rows(cells[0])[np.ix_(np.arange(n), *cells[1:])] * self._mask[np.ix_(*cells)]
        if not t.any():
            return np.ones(len(waves))
        mean, shared = (np.fft.fftn(x)[tuple(waves.T % n)] / x.sum() for x in (t, t * t))
        gain = 1 - 2 * (mean * shared.conj()).real + np.abs(mean) ** 2
        return np.where(np.abs(waves).max(1) < n // 2, gain.clip(0.05), 1.0)

    def _along(self, x: Floats, side: int) -> Floats:
        return self._profile(1 - np.abs(2 * x / side - 1))

    def at(self, centres: Floats) -> Floats:
        """Its value at these positions. Under a mask, that is linear between the cells' centres."""
        if self._mask is None:
            return reduce(np.multiply, map(self._along, centres.T, self._shape))
        from scipy import ndimage

        return ndimage.map_coordinates(self._whole, centres.T - 0.5, np.float64, order=1, mode="grid-wrap")

    def transform(self, cycles: list[NDArray[np.int64]]) -> NDArray[np.complex128]:
        """The Fourier integral of `at`, on the grid of these whole numbers of cycles along each axis."""
        if self._mask is None:
            # Finer than any wave, and than the cells, so that the sum is the integral.
            fine = [
                np.fft.fft(self._along(np.arange(n * 1.0), n))[k] / n
                for k in cycles
                for n in [8 * len(k) + 4096]
            ]
            return reduce(np.multiply.outer, fine) * math.prod(self._shape)
        total: NDArray[Any] = self._whole.astype(float)
        for axis in reversed(range(len(cycles))):
            f = cycles[axis] / self._shape[axis]
            gain = (np.sinc(f) ** 2 * np.exp(-1j * np.pi * f)).reshape(-1, *[1] * (len(cycles) - 1 - axis))
            total = np.fft.fft(total, axis=axis).take(cycles[axis], axis, mode="wrap") * gain
        return total

    def _weigh(self, rows: slice, block: NDArray[np.float32]) -> None:
        """Multiply some slices of a frame in place. A line comes whole."""
        if self._mask is not None:
            block *= self._weights(rows if len(self._shape) > 1 else slice(0, self._shape[0]))
        elif len(self._shape) == 1:
            block *= self._sines[0]
        else:
            block *= reduce(np.multiply.outer, self._sines[1:])
            block *= self._sines[0][rows].reshape(-1, *[1] * (block.ndim - 1))

    def apply(self, frame: NDArray[np.float32], pool: OrderedPool) -> Iterator[NDArray[np.float32]]:
        """The bands of the frame less its weighted mean, times the taper."""
        mean = np.float32(self._mean_of(frame, pool))
        for rows in self._rows() if frame.ndim > 1 else [slice(None)]:
            self._weigh(rows, faded := frame[rows] - mean)
            yield faded

    def low_modes(
        self, waves: NDArray[np.int64], pool: OrderedPool
    ) -> Callable[[Frames, Floats, OrderedPool], NDArray[np.complex128]]:
        """A function for the DFT of those bands at a few waves, given frames and levels near their means."""
        masked, shape = self._mask is not None, self._shape
        modes = LowModes(waves, [np.ones(len(sine)) if masked else sine for sine in self._sines])
        if masked:
            (even,) = modes(shape, [self._weights], pool)
        else:
            ends = np.vstack([0 * waves[0], waves]).T
            even = np.prod(
                [np.fft.fft(x.astype(float))[k] for x, k in zip(self._sines, ends, strict=True)], 0
            )

        def band(frame: NDArray[np.float32], level: float, rows: slice) -> NDArray[np.float32]:
            values = frame[rows] - np.float32(level)
            return np.multiply(values, self._weights(rows), out=values) if masked else values

        def amplitudes(frames: Frames, levels: Floats, pool: OrderedPool) -> NDArray[np.complex128]:
            found = modes(shape, [partial(band, *pair) for pair in zip(frames, levels, strict=True)], pool)
            return found[:, 1:] - even[1:] * (found[:, :1] / even[0])

        return amplitudes

    def _mean_of(self, frame: NDArray[np.float32], pool: OrderedPool) -> float:
        def weighted(rows: slice) -> float:
            if self._mask is not None:
                return _sum(np.vecdot(frame[rows], self._weights(rows)))
            total: Floats = frame[rows]
            for sine in self._sines[:0:-1]:
                total = total @ sine
            return float(total.astype(float) @ self._sines[0][rows])

        return sum(pool.map(weighted, self._rows())) / self._total


def _squares(array: NDArray[np.float32]) -> float:
    return _sum(np.vecdot(array, array)) if array.ndim > 1 else _sum(array**2)


def _sum(array: Floats) -> float:
    return float(array.sum(dtype=float))


def _sine(depth: Floats) -> Floats:
    """`depth` runs from 0 at an edge to 1 in the middle."""
    return np.sin(np.pi / 2 * depth)


def _tukey(depth: Floats) -> Floats:
    return np.sin(np.pi * np.minimum(depth, 0.5)) ** 2


class _Fade:
    """A profile of the distance from a mask's edge, worked out on a coarse grid and interpolated."""

    def __init__(self, mask: NDArray[np.bool_], profile: Callable[[Floats], Floats]) -> None:
        from scipy import ndimage

        self._step = step = max(
            1, min(round((mask.size / _COARSE_CELLS) ** (1 / mask.ndim)), min(mask.shape) // 16)
        )
        coarse = mask[(slice(None, None, step),) * mask.ndim]
        # Specks in the mask leak too little to be worth a crater each.
        coarse = ndimage.uniform_filter(coarse.astype(np.float32), 3) > 0.5
        depth = ndimage.distance_transform_edt(np.pad(coarse, 1))[(slice(1, -1),) * mask.ndim]
        depth = np.maximum(depth - 0.5, 0)
        fade = (profile(depth / depth.max()) if depth.any() else np.ones(coarse.shape)).astype(np.float32)
        for axis in range(1, mask.ndim):
            fade = self._between(fade, _slopes(fade, axis), np.arange(mask.shape[axis]), axis)
        self._values, self._slopes = fade, _slopes(fade, 0)

    def _between(self, values: Floats, slopes: Floats, cells: NDArray[Any], axis: int) -> NDArray[np.float32]:
        below, part = np.divmod(cells, self._step)
        fine = slopes.take(below, axis)
        fine *= (part / self._step).astype(np.float32).reshape(-1, *[1] * (values.ndim - 1 - axis))
        fine += values.take(below, axis)
        return fine

    def rows(self, cells: NDArray[Any]) -> NDArray[np.float32]:
        """Its values on these slices of the frame."""
        return self._between(self._values, self._slopes, cells, 0)


def _slopes(values: Floats, axis: int) -> Floats:
    return np.diff(values, axis=axis, append=np.float32(0))
