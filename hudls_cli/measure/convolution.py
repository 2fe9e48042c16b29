"""Window means at every position, by an inverse FFT for each length: for round windows and for masks.

Like the forward transform, it goes through blocks of columns and then of rows, which stay in the cache.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.limits import require_memory
from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.stack import size_text
from hudls_cli.geometry.windows import Window

T = TypeVar("T")

# Blocks of about a megabyte stay in a core's cache.
_BLOCK_MODES = 2**17
_BLOCK_PIXELS = 2**18


class Convolution:
    """One image's spectrum, ready to be averaged over any window, in the image's own precision."""

    def __init__(self, image: NDArray[Any], pool: OrderedPool) -> None:
        import scipy.fft

        require_memory(2 * image.nbytes, f"this window or mask on {size_text(image.shape)}")
        self._shape, self._real, self._pool = image.shape, image.dtype, pool
        # The first axis is stored last, so that columns are contiguous. A line is one row.
        turned = np.moveaxis(image, 0, -1) if image.ndim > 1 else image[:, None]
        self._sides = turned.shape
        self._spectrum = scipy.fft.rfftn(turned, axes=(-1, *range(turned.ndim - 1)), workers=pool.size)
        self._partial = np.empty_like(self._spectrum)

    def map_means(
        self,
        window: Window,
        L: float,
        counts: tuple[int, ...],
        use: Callable[[slice, NDArray[Any]], T],
    ) -> list[T]:
        """Call `use(rows, means)` on bands of the means of the first `counts` windows along each axis.

        A window's position is the first cell of its box, `window.sides(L)`.
        """
        import scipy.fft

        partial, line = self._partial, len(counts) == 1
        height, *extent = (1, *counts) if line else counts
        response = self._response(window, L)

        def invert_columns(part: slice) -> None:
            block = response(part, partial[part])
            block *= self._spectrum[part]
            inverse = scipy.fft.ifft(block, overwrite_x=True)
            if not np.may_share_memory(inverse, block):
                block[...] = inverse

        def invert_rows(rows: slice) -> T:
            modes = np.moveaxis(partial[..., rows], -1, 0)
            if modes.ndim == 3:
                modes = scipy.fft.ifft(modes, axis=1)[:, : extent[0]]
            means = scipy.fft.irfft(modes, self._shape[-1])[..., : extent[-1]]
            return use(slice(None), means[0]) if line else use(rows, means)

        self._pool.map(invert_columns, _parts(len(partial), _BLOCK_MODES // partial[0].size))
        return self._pool.map(invert_rows, _parts(height, _BLOCK_PIXELS // math.prod(self._sides[:-1])))

    def _response(self, window: Window, L: float) -> Callable[[slice, NDArray[Any]], NDArray[Any]]:
        """Writes a block of the transform of the window, about its box's first cell, in the stored order."""
        turned = window.turned()
        # Wave numbers along each stored axis, negative in the second half of a full one.
        numbers = [np.arange(count) for count in self._spectrum.shape]
        numbers = [np.where(2 * k > n, k - n, k) for k, n in zip(numbers, self._sides, strict=True)]
        first, *others = (
            np.exp(1j * math.pi * (side - 1) * k / n).astype(self._spectrum.dtype)
            for k, side, n in zip(numbers, (*turned.sides(L), 1), self._sides, strict=False)
        )
        phase = reduce(np.multiply.outer, others)
        left, rest = turned.factors(L, [np.fft.rfftfreq(n) for n in self._sides[: window.dim]], self._real)
        rest = rest.reshape(len(rest), *phase.shape[:-1], -1)
        mirrored = self._sides[-1] - rest.shape[-1]

        def write(part: slice, out: NDArray[Any]) -> NDArray[Any]:
            gain = np.tensordot(left[np.abs(numbers[0][part])], rest, 1)
            out[..., : gain.shape[-1]] = gain
            out[..., gain.shape[-1] :] = gain[..., mirrored:0:-1]
            out *= phase
            out *= first[part].reshape(-1, *[1] * phase.ndim)
            return out

        return write


def _parts(count: int, size: int) -> list[slice]:
    size = max(1, size)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
