"""Is there a smooth trend across the image, beyond what its own fluctuations explain?"""

import itertools
import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

# By dimension: blocks along an axis, and the highest cosine mode that serves as a yardstick.
_BLOCKS = {1: 128, 2: 32, 3: 12}
_HIGHEST = {1: 40, 2: 11, 3: 6}
# Half waves across the image. Two or fewer make a ramp, a vignette or a saddle.
_TREND = 2
# The chance that one group of modes of a random pattern is called a trend.
_FALSE_ALARM = 1e-4


class BlockSums:
    """Sums of the pixels in a grid of nearly equal blocks, gathered band by band."""

    def __init__(self, shape: tuple[int, ...], blocks: int | tuple[int, ...]) -> None:
        counts = np.minimum(shape, blocks)
        self.edges = [np.arange(count + 1) * side // count for side, count in zip(shape, counts, strict=True)]
        self.sums = np.zeros(counts)

    def add(self, rows: slice, band: NDArray[Any]) -> None:
        edges = self.edges[0]
        first = int(np.searchsorted(edges, rows.start, "right")) - 1
        for block in range(first, int(np.searchsorted(edges, rows.stop))):
            part = band[max(0, edges[block] - rows.start) : edges[block + 1] - rows.start]
            total = part.sum(axis=0, dtype=np.float64)
            for axis, others in enumerate(self.edges[1:]):
                total = np.add.reduceat(total, others[:-1], axis)
            self.sums[block] += total

    def pixels(self, mask: NDArray[np.bool_] | None) -> NDArray[np.float64]:
        """How many pixels of each block count."""
        if mask is None:
            return reduce(np.multiply.outer, [np.diff(edges).astype(float) for edges in self.edges])
        counter = BlockSums(mask.shape, self.sums.shape)
        counter.add(slice(0, len(mask)), mask)
        return counter.sums


def trend_blocks(shape: tuple[int, ...]) -> BlockSums:
    """The grid that `find_trend` needs."""
    return BlockSums(shape, _BLOCKS[len(shape)])


@dataclass(frozen=True)
class Trend:
    """`swing` is the trend's range over the image's mean; `excess` its power over the fluctuations'.

    `axis` is the one along which it runs, if there is just one.
    """

    swing: float
    excess: float
    axis: int | None


def find_trend(sums: NDArray[np.float64], pixels: NDArray[np.float64]) -> Trend | None:
    """Compare the power of the longest cosine modes with that of the next ones.

    A random pattern has the same power in each, and an ordered one less in the longest, so their ratio is at
    most F-distributed. The longest modes are tested together, along each axis alone, and with the next few.
    """
    inside = pixels > 0
    modes, basis = _cosines(pixels)
    weight = np.sqrt(pixels[inside])
    mean = sums.sum() / pixels.sum()
    amplitudes = basis.T @ (sums[inside] / weight - mean * weight)
    power = amplitudes**2
    order = np.linalg.norm(modes, axis=1)
    axial = np.count_nonzero(modes, axis=1) == 1
    slow, wider = ((order > 0) & (order <= most) for most in (_TREND, 2 * _TREND))
    # The modes to test, their yardstick, a margin, and the axis. Broad patches are compared with modes so
    # short that large particles weaken them, hence the margin.
    tests = [
        (slow, order > _TREND, 1, None),
        *((slow & axial & (modes[:, axis] > 0), order > _TREND, 1, axis) for axis in range(pixels.ndim)),
        (wider, order > 3 * _TREND, 1.5, None),
    ]
    best, trend = 1.0, None
    for group, yardstick, margin, axis in tests:
        if mean <= 0 or not group.any() or yardstick.sum() < 16:
            continue
        # Cutting through an ordered pattern puts power in the modes along the axes. The floor is float32's.
        kinds = [yardstick, yardstick & axial]
        if axis is not None:
            kinds.append(yardstick & axial & (modes[:, axis] > 0))
        level = max((1e-6 * mean) ** 2 * pixels.sum(), *(power[kind].mean() for kind in kinds if kind.any()))
        score = power[group].sum() / level / (margin * _critical(int(group.sum()), int(yardstick.sum())))
        if score > best:
            swing = np.ptp(basis[:, group] @ amplitudes[group] / weight) / mean
            best, trend = score, Trend(float(swing), float(power[group].mean() / level), axis)
    return trend


def _cosines(pixels: NDArray[np.float64]) -> tuple[NDArray[np.int_], NDArray[np.float64]]:
    """Mode numbers, longest first, and the modes made orthonormal over the pixels that count."""
    highest = _HIGHEST[pixels.ndim]
    numbers = itertools.product(*(range(min(side, highest + 1)) for side in pixels.shape))
    modes = sorted((mode for mode in numbers if math.hypot(*mode) <= highest), key=lambda m: math.hypot(*m))
    inside = pixels > 0
    modes = modes[: inside.sum()]
    columns = np.sqrt(pixels[inside])[:, None]
    for index, side, number in zip(np.nonzero(inside), pixels.shape, np.transpose(modes), strict=True):
        columns = columns * np.cos(np.pi * np.outer(np.arange(side) + 0.5, number) / side)[index]
    return np.array(modes), np.linalg.qr(columns)[0]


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
