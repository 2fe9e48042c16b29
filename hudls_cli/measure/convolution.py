"""Window means at every position, by an inverse FFT for each length: for round windows and for masks."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hudls_cli.geometry.windows import Window
from hudls_cli.limits import require_memory
from hudls_cli.stack import band_height, size_text
from hudls_cli.threads import Team

T = TypeVar("T")


class Convolution:
    """One image's spectrum, ready to be averaged over any window, in the image's own precision."""

    def __init__(self, image: NDArray[Any], team: Team) -> None:
        import scipy.fft

        require_memory(3 * image.nbytes, f"this window or mask on {size_text(image.shape)}")
        self._shape, self._real, self._team = image.shape, image.dtype, team
        self._spectrum = scipy.fft.rfftn(image, workers=team.size)
        self._scratch = np.empty_like(self._spectrum)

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

        partial = self._filtered(window, L)
        for axis, count in enumerate(counts[:-1]):
            partial = scipy.fft.ifft(partial, axis=axis, overwrite_x=True, workers=self._team.size)
            partial = partial[(slice(None),) * axis + (slice(count),)]

        def finish(rows: slice) -> T:
            return use(rows, scipy.fft.irfft(partial[rows], self._shape[-1])[..., : counts[-1]])

        return self._team.map(finish, self._bands(counts[0]))

    def _bands(self, count: int) -> list[slice]:
        if len(self._shape) == 1:
            return [slice(None)]
        height = max(1, band_height(self._shape) // 4)
        return [slice(start, start + height) for start in range(0, count, height)]

    def _filtered(self, window: Window, L: float) -> NDArray[Any]:
        shape = self._shape
        numbers = [np.rint(np.fft.fftfreq(n) * n).astype(int) for n in shape[:-1]]
        numbers.append(np.arange(shape[-1] // 2 + 1))
        factors = [
            np.exp(1j * math.pi * (side - 1) * k / n)
            for k, side, n in zip(numbers, window.sides(L), shape, strict=True)
        ]
        frequencies = [np.fft.rfftfreq(n) for n in shape]
        gain = None
        if window.separable:
            gains = window.axis_transforms(L, frequencies)
            factors = [x * g[np.abs(k)] for x, g, k in zip(factors, gains, numbers, strict=True)]
        else:
            gain = window.transform(L, frequencies, self._real)
            gain = gain if len(shape) == 2 else gain[:, np.abs(numbers[1])]
        first = factors[0].astype(self._spectrum.dtype).reshape(-1, *[1] * (len(shape) - 1))
        others = reduce(np.multiply.outer, factors[1:], np.ones(())).astype(self._spectrum.dtype)

        def multiply(rows: slice) -> None:
            block = np.multiply(self._spectrum[rows], others, out=self._scratch[rows])
            block *= first[rows]
            if gain is not None:
                block *= gain[np.abs(numbers[0][rows])]

        self._team.map(multiply, self._bands(shape[0]))
        return self._scratch
