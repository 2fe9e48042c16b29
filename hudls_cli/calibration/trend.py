"""Is there a smooth trend across the image, beyond what its own fluctuations explain?

The power of the longest cosine modes is compared with that of the next ones. A random pattern has the same
power in each, and an ordered one less in the longest, so their ratio is at most F-distributed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hudls_cli.calibration.grids import BlockSums, gram_matrix, project

Floats = NDArray[np.float64]

# By dimension: blocks along an axis, many to a wavelength lest a lattice beat against them, and the highest
# mode, in half waves across the image.
_BLOCKS = {1: 512, 2: 96, 3: 32}
_HIGHEST = {1: 40, 2: 11, 3: 6}
# Two half waves or fewer make a ramp, a vignette or a saddle.
_TREND = 2
# The chance that one group of modes of a random pattern is called a trend.
_FALSE_ALARM = 1e-4
_BRIGHTNESS_PIXELS = 2**21


@dataclass(frozen=True)
class Trend:
    """`swing` is the trend's range over the image's mean; `excess` its power over the fluctuations'.

    `axis` is the one along which it runs, if there is just one.
    """

    swing: float
    excess: float
    axis: int | None


class TrendSurvey:
    """Gathers what `find` needs from the bands of one or more frames."""

    def __init__(self, shape: tuple[int, ...], mask: NDArray[np.bool_] | None, *, grey: bool) -> None:
        blocks = _BLOCKS[len(shape)]
        self.total = BlockSums(shape, blocks)
        self.pixels = self.total.pixels(mask)
        # Some columns of a large frame tell its brightness well enough.
        most = 1 if len(shape) == 1 else shape[-1] // (blocks * (8 if len(shape) == 2 else 2))
        self.step = min(most, math.prod(shape) // _BRIGHTNESS_PIXELS) | 1
        thinned = (*shape[:-1], len(range(0, shape[-1], self.step)))
        self.moments = [BlockSums(thinned, blocks) for _ in range(2 if grey else 0)]

    def add(self, rows: slice, band: NDArray[np.float32]) -> None:
        self.total.add(rows, band)
        if self.moments:
            some = band[..., :: self.step].astype(np.float64)
            self.moments[0].add(rows, some)
            # A pixel times its neighbour, unlike its square, holds no noise.
            self.moments[1].add(rows, some * band.take(np.arange(0, band.shape[-1], self.step) - 1, -1))

    def find(self) -> Trend | None:
        """The most significant trend in the local mean or, failing that, in the particles' brightness."""
        modes = _Modes(self.pixels)
        mean = self.total.sums.sum() / self.pixels.sum()
        # Below this lie the rounding errors of float32.
        floor = (1e-6 * mean) ** 2 * self.pixels.sum()
        amplitudes = modes.amplitudes(self.total.sums - mean * self.pixels)
        trend = modes.strongest(amplitudes, mean, floor)
        if trend is not None or not self.moments or min(moment.sums.sum() for moment in self.moments) <= 0:
            return trend
        # ΣI²/ΣI is the particles' brightness, which their number hardly changes, so it shows much weaker
        # light. Scaled to the change that it makes in the mean, it matters once it outdoes the mean's own
        # fluctuations.
        first, second = (moment.sums for moment in self.moments)
        change = self.step * (second * (first.sum() / second.sum()) - first)
        shorter = amplitudes[modes.order > _TREND]
        least = 4 * float(shorter @ shorter) / max(1, len(shorter))
        return modes.strongest(modes.amplitudes(change), mean, floor, least)


class _Modes:
    """Cosines across the blocks that count, longest first, made orthonormal in that order."""

    def __init__(self, pixels: Floats) -> None:
        self.inside, highest = pixels > 0, _HIGHEST[pixels.ndim]
        self.bases = []
        for side, places in zip(pixels.shape, np.nonzero(self.inside), strict=True):
            start, span = int(places.min()), int(np.ptp(places)) + 1
            phases = np.pi * (np.arange(side) - start + 0.5) / span
            self.bases.append(np.cos(np.outer(phases, np.arange(min(span, highest + 1)))))
        self.terms = tuple(basis.shape[1] for basis in self.bases)
        numbers = np.indices(self.terms).reshape(pixels.ndim, -1).T
        order = np.linalg.norm(numbers, axis=1)
        self.picked = np.argsort(order, kind="stable")[: np.count_nonzero(order <= highest)]
        gram = gram_matrix(pixels, self.bases)[np.ix_(self.picked, self.picked)]
        factor = np.linalg.cholesky(gram + 1e-10 * gram[0, 0] * np.eye(len(gram)))
        # Under a mask, a mode may be no more than a sum of longer ones.
        distinct = np.diag(factor) ** 2 > 1e-6 * gram[0, 0]
        self.whiten = np.linalg.inv(factor)[distinct]
        self.numbers, self.order = numbers[self.picked][distinct], order[self.picked][distinct]

    def amplitudes(self, sums: Floats) -> Floats:
        return self.whiten @ project(sums, self.bases).ravel()[self.picked]

    def _range(self, amplitudes: Floats) -> float:
        coefficients = np.zeros(self.terms)
        coefficients.flat[self.picked] = amplitudes @ self.whiten
        return float(np.ptp(project(coefficients, [basis.T for basis in self.bases])[self.inside]))

    def _tests(self) -> Iterator[tuple[NDArray[np.bool_], NDArray[np.bool_], float, int | None]]:
        """The modes to test, their yardstick, a margin, and their axis."""
        order = self.order
        slow = (order > 0) & (order <= _TREND)
        yield slow, order > _TREND, 1, None
        for axis, along in enumerate(self.numbers.T):
            yield slow & (along == order), order > _TREND, 1, axis
        # Broad patches are compared with modes so short that large particles weaken them, hence the margin.
        yield (order > 0) & (order <= 2 * _TREND), order > 3 * _TREND, 1.5, None

    def strongest(self, amplitudes: Floats, mean: float, floor: float, least: float = 0) -> Trend | None:
        """The most significant group of modes, among those with more power than `least`."""
        power, axial = amplitudes**2, self.numbers.max(axis=1) == self.order
        best, trend = 1.0, None
        for group, yardstick, margin, axis in self._tests():
            if power[group].sum() <= least or yardstick.sum() < 16:
                continue
            # Cutting through an ordered pattern puts power in the modes along the axes.
            level = max(floor, *(power[kind].mean() for kind in (yardstick, yardstick & axial) if kind.any()))
            score = power[group].sum() / level / (margin * _critical(int(group.sum()), int(yardstick.sum())))
            if score > best:
                swing = self._range(amplitudes * group) / mean
                best, trend = score, Trend(swing, float(power[group].mean() / level), axis)
        return trend


def _critical(tested: int, yardstick: int) -> float:
    """The value of `tested` × F(tested, yardstick) that chance exceeds with probability `_FALSE_ALARM`.

    F's tail is a finite sum for an even number of modes, which spares every run the import of scipy.
    """
    totals = np.geomspace(4, 1000, 400)
    x = yardstick / (yardstick + totals)
    term = tail = x ** (yardstick / 2)
    for step in range(1, math.ceil(tested / 2)):
        term = term * (1 - x) * (yardstick / 2 + step - 1) / step
        tail = tail + term
    return float(totals[np.argmax(tail < _FALSE_ALARM)])
