"""A frame's longest waves, by a product with their own rows of the DFT matrix along each axis.

For the few thousand that the verdict needs, that is quicker than an FFT, and a separable taper comes free.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.stack import band_height

# Gives some rows of a frame.
Rows = Callable[[slice], NDArray[np.float32]]

# A larger matrix, as for a line or a thin strip, gives way to an FFT.
_MOST_ENTRIES = 2**21


class _Axis:
    """Takes the last axis of an array to some whole numbers of cycles, with these weights on its cells."""

    def __init__(self, cycles: NDArray[np.int64], weights: NDArray[Any]) -> None:
        self._cycles, self._weights, self._matrix, side = cycles, weights, None, len(weights)
        if side * len(cycles) <= _MOST_ENTRIES:
            roots = np.exp(-2j * np.pi * np.arange(side) / side)
            self._matrix = (roots[np.outer(np.arange(side), cycles) % side] * weights[:, None]).astype("c8")

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        if self._matrix is None:
            return np.fft.fft(values * self._weights).take(self._cycles, -1, mode="wrap")
        if values.dtype == np.float32:
            return (values @ self._matrix.view(np.float32)).view(np.complex64)
        return values @ self._matrix


class LowModes:
    """The DFT at `waves`, (m, dim) with no negative k along x, under a weight that is a product over axes."""

    def __init__(self, waves: NDArray[np.int64], weights: Sequence[NDArray[Any]]) -> None:
        reach = np.abs(waves).max(0)
        first = np.append(-reach[:-1], 0)
        self._axes = [
            _Axis(np.arange(low, high + 1), weight)
            for low, high, weight in zip(first, reach, weights, strict=True)
        ]
        # The wave k = 0 comes first.
        self._places = tuple((np.vstack([0 * first, waves]) - first).T[::-1])

    def __call__(
        self, shape: tuple[int, ...], frames: Sequence[Rows], pool: OrderedPool
    ) -> NDArray[np.complex128]:
        """For each frame, at k = 0 and then at the waves."""
        height = band_height(shape) if len(shape) > 1 else shape[0]
        rows = [slice(row, min(row + height, shape[0])) for row in range(0, shape[0], height)]
        parts = pool.map(lambda job: self._axes[-1](job[0](job[1])), product(frames, rows))
        modes = np.concatenate(parts).reshape(len(frames), *shape[:-1], -1)
        for done, axis in enumerate(self._axes[-2::-1], 1):
            modes = axis(np.moveaxis(modes, -1 - done, -1))
        return modes[:, *self._places].astype(complex, order="C")
