"""Modes from the particles' exact positions.

Snapping a centre to a pixel leaves the counts in cube windows exact, but adds k²/12 to S(k), which would hide
a quieter pattern. The sum Σ w exp(−ik·x) is taken by a non-uniform FFT (Barnett and others 2019).
"""

import math
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.data.pattern import Pattern
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.taper import Taper

# Of an amplitude, so that S(k) is good down to 1e-13 with room to spare.
_TOLERANCE = 1e-9


class ExactModes:
    """The amplitudes of all waves of up to `reach` cycles along each axis, about the pattern's own mean."""

    def __init__(self, shape: tuple[int, ...], reach: NDArray[np.integer[Any]], taper: Taper | None) -> None:
        self._shape, self._reach, self._taper = shape, reach, taper
        self._cycles = [np.arange(-r, r + 1) for r in reach]
        self._uniform = None if taper is None else taper.transform(self._cycles)
        self.energy = math.prod(shape) if taper is None else taper.energy

    def amplitudes(self, points: Pattern) -> NDArray[np.complex128]:
        """Indexed by cycles + reach."""
        import finufft

        weights = points.weights if self._taper is None else points.weights * self._taper.at(points.centres)
        phases = [np.ascontiguousarray(x) for x in (points.centres * (2 * np.pi) / self._shape - np.pi).T]
        nufft: Any = (finufft.nufft1d1, finufft.nufft2d1, finufft.nufft3d1)[len(self._shape) - 1]
        sizes = tuple(2 * self._reach + 1)
        sums = nufft(*phases, weights.astype(complex), sizes, eps=_TOLERANCE, isign=-1, nthreads=1)
        # The phases above are about the middle of the frame.
        sums *= reduce(np.multiply.outer, [(-1.0) ** n for n in self._cycles])
        zero = tuple(self._reach)
        if self._uniform is not None:
            sums -= self._uniform * (sums[zero] / self._uniform[zero])
        sums[zero] = 0
        return sums

    def power(self, points: Pattern, waves: NDArray[np.int64]) -> Floats:
        """|amplitude|² a cell.

        At random, that is the Σw² that the taper lets through, which is restored to the whole Σw². A few
        heavy particles may well lie where they are faded, and would pass for order.
        """
        power, weights = np.abs(self.pick(self.amplitudes(points), waves)) ** 2, points.weights
        if self._taper is None or not (passed := np.sum(np.square(weights * self._taper.at(points.centres)))):
            return power / self.energy
        return power * (weights @ weights) / (passed * self._taper.cells)

    def pick(self, amplitudes: NDArray[np.complex128], waves: NDArray[np.int64]) -> NDArray[np.complex128]:
        return amplitudes[tuple((waves + self._reach).T)]
