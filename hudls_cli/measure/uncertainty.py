"""How much the variance would scatter between equivalent samples, estimated from the frames' own spectra.

The variance is a sum over modes whose powers are independent and exponentially distributed. A cell of the
folded spectrum holds m of them, so its variance is estimated by its square over m + 1, and two lengths have
the covariance Σ_k variance(k) |Ĥ_L(k)|² |Ĥ_L'(k)|².
"""

import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.limits import require_memory
from hudls_cli.base.threads import OrderedPool
from hudls_cli.geometry.windows import Floats, Window

# Modes are pooled in bins of this relative width along each axis, to which the windows respond as one.
_BIN_WIDTH = {1: 0.004, 2: 0.04, 3: 0.15}
_PAIRS_PER_GROUP = 48
# Where the first, smaller groups end: the share changes fastest among the longest waves.
_FIRST_GROUPS = (6, 24)
_SHORT_AXIS = 400
# Modes for one thread at a time.
_SLAB = 2**19


def ladder(top: int, growth: float) -> NDArray[np.int64]:
    """Whole numbers from 0 to `top`, each about 1 + `growth` times the last."""
    steps = [0]
    while (step := steps[-1] + max(1, int(steps[-1] * growth))) <= top:
        steps.append(step)
    return np.array(steps)


class Redundancy:
    """How much of one frame's scatter is left in the mean of a film: 1 for copies, 1/n for n strangers.

    Two mirror-image modes have the same expected power, so their difference is pure scatter. Comparing its
    mean over frames with its size in one frame gives that share for each wavelength. Powers ignore a drift
    of the whole picture, which adds no information.
    """

    def __init__(self, shape: tuple[int, ...], frames: int) -> None:
        dim = len(shape)
        first: NDArray[Any]
        second: NDArray[Any]
        if frames == 1:
            first = second = np.zeros((0, dim), np.int64)
        elif dim == 1:
            second = 2 * ladder((shape[0] - 1) // 4, 0.02)[1:, None]
            first = second - 1
        else:
            ladders = [ladder((n - 1) // 2, 0.2 if dim == 2 else 0.5)[1:] for n in shape]
            first = np.stack(np.meshgrid(*ladders, indexing="ij"), -1).reshape(-1, dim)
            second = first * [-1, *[1] * (dim - 1)]
        self.waves: NDArray[Any] = np.concatenate([first, second])
        self._frames = frames
        self._radius = np.linalg.norm(first / shape, axis=1)
        self._sums = np.zeros((3, len(first)))

    def add(self, amplitudes: NDArray[np.complex128], phi: float) -> None:
        """Take in a frame's amplitudes at `waves`."""
        first, second = (np.abs(amplitudes) ** 2 / phi).reshape(2, -1)
        self._sums += [first + second, first - second, (first - second) ** 2]

    def share(self, radius: Floats | float) -> Floats:
        """The share at these frequencies, in cycles per cell. Where nothing tells, it is 1."""
        level, difference, square = self._sums / self._frames
        usable = np.flatnonzero(square > 1e-8 * level**2)
        if not len(usable):
            return np.ones_like(radius)
        order = usable[np.argsort(self._radius[usable], kind="stable")]
        rest = order[_FIRST_GROUPS[-1] :]
        groups = [
            *np.split(order, _FIRST_GROUPS)[:-1],
            *np.array_split(rest, 1 + len(rest) // _PAIRS_PER_GROUP),
        ]
        groups = [group for group in groups if len(group)]
        shares = [np.sum((difference[g] / level[g]) ** 2) / np.sum(square[g] / level[g] ** 2) for g in groups]
        # Small groups are noisy. One stands only if it is two errors above the next, shorter waves.
        for index in reversed(range(min(len(_FIRST_GROUPS), len(groups) - 1))):
            if shares[index] < shares[index + 1] * (1 + 2 * math.sqrt(2 / len(groups[index]))):
                shares[index] = shares[index + 1]
        centres = [self._radius[group].mean() for group in groups]
        return np.asarray(np.interp(radius, centres, np.clip(shares, 1 / self._frames, 1)))


class Persistence:
    """The same share for the longest waves, which change most slowly and of which few are such pairs.

    It is what the likeness of their powers in successive frames implies, for a first-order autoregression.
    """

    def __init__(self, waves: int) -> None:
        self._sums, self._frames = np.zeros((2, waves)), 0
        self._last: Floats = np.zeros(waves)

    def add(self, power: Floats) -> None:
        if self._frames:
            self._sums += [(power - self._last) ** 2, power**2 + self._last**2]
        self._last, self._frames = power, self._frames + 1

    def share(self) -> Floats:
        # Each group of waves is twice as large as the last, so that their expected powers are alike.
        group = np.log2(1 + np.arange(len(self._last)) / _FIRST_GROUPS[0]).astype(int)
        change, level = (np.bincount(group, x) for x in self._sums)
        likeness, lags = (1 - 2 * change / (level + 1e-300)).clip(0), np.arange(1, self._frames)
        return ((1 + 2 * likeness[:, None] ** lags @ (1 - lags / self._frames)) / self._frames)[group]


class Scatter:
    """Variances with a periodic boundary, from squared spectra that are pooled in bins.

    The quantities are variance/φ at each length and, last, the mean power/φ of the `lowest` modes.
    """

    def __init__(
        self, shape: tuple[int, ...], window: Window, lengths: Sequence[int], lowest: NDArray[np.int64]
    ) -> None:
        self._edges = edges = [ladder(n // 2, _BIN_WIDTH[len(shape)]) for n in shape]
        nodes = [(x + np.append(x[1:] - 1, n // 2)) // 2 / n for x, n in zip(edges, shape, strict=True)]
        self._radius = np.sqrt(reduce(np.add.outer, [f**2 for f in nodes])).ravel()
        mirrors = reduce(np.multiply.outer, [np.where(x == 0, 1.0, 2.0) for x in edges])
        self._share = 1 / (mirrors / 2 + 1)
        require_memory(24 * mirrors.size * len(lengths), "the error bars", "use fewer --lengths")
        chosen = np.zeros(mirrors.shape)
        np.add.at(chosen, tuple(np.abs(lowest).T), math.prod(shape) / len(lowest))
        gains = [window.transform(L, nodes) ** 2 for L in lengths]
        self._responses = np.array([*gains, chosen / mirrors]).reshape(len(lengths) + 1, -1)
        self._responses[self._responses < 1e-30] = 0
        self._squares = self._responses[:-1] ** 2

    def of_bins(self, folded: NDArray[np.float32], phi: Floats, pool: OrderedPool) -> Floats:
        """The variance of each bin's power/φ in each frame, using up the `folded` power."""
        # The first wave number is the contiguous one.
        axes, parts = tuple(range(1, folded.ndim)), 1 + folded[0].size // _SLAB
        slabs = np.array_split(folded, parts, 2) if folded.ndim > 2 else [folded]
        # In these units, the squares stay within float32's range.
        tops = pool.map(lambda slab: slab.max(axes, keepdims=True, initial=1e-30), slabs)
        unit = np.max(tops, 0).astype(float)

        def squared(slab: Floats) -> None:
            np.square(np.multiply(slab, (1 / unit).astype(np.float32), out=slab), out=slab)

        pool.map(squared, slabs)
        binned = bin_sums(folded, self._edges, pool) * self._share
        return binned.reshape(len(phi), -1) * (unit.ravel() / phi)[:, None] ** 2

    def of_lengths(self, bins: Floats) -> Floats:
        """The variance of each frame's variance/φ."""
        # Unlike @, einsum lets other threads run though its result is short.
        return np.asarray(np.einsum("fb,lb->fl", bins, self._squares))

    def covariance(self, bins: Floats, redundancy: Redundancy) -> Floats:
        """Of the frames' mean, given the mean of their `of_bins`."""
        return (self._responses * (bins * redundancy.share(self._radius))) @ self._responses.T


def bin_sums(frames: Floats, edges: Sequence[NDArray[np.int64]], pool: OrderedPool) -> Floats:
    """Folded spectra, pooled in bins that start at these `edges` along each axis after the frames'."""
    if len(edges) == 1:
        return np.add.reduceat(frames, edges[0], 1)
    # Taken in their order in memory, whole rows are added at once.
    for axis in (*range(2, frames.ndim), 1):
        starts, lines = edges[axis - 1], frames.swapaxes(axis, -2)
        # reduceat is slow across rows, and keeps other threads waiting.
        if frames.shape[axis] <= _SHORT_AXIS:
            sums = _members(tuple(starts.tolist()), frames.shape[axis]) @ lines
        else:
            threads = pool if frames.size > _SLAB else OrderedPool()
            sums = np.stack(threads.map(lambda part: part.sum(-2), np.split(lines, starts[1:], -2)), -2)
        frames = sums.swapaxes(axis, -2)
    return frames


@cache
def _members(starts: tuple[int, ...], count: int) -> NDArray[np.float32]:
    """(bins, count): 1 where a place lies in the bin."""
    return np.repeat(np.eye(len(starts), dtype=np.float32), np.diff(starts, append=count), 1)


def paper_error(value: Floats, window: Window, lengths: Sequence[int], cells: int, frames: float) -> Floats:
    """value × √(2/(s − 1)), where s is the image's volume over the window's (Durian 2017, Eq. 2)."""
    volumes = [window.volume(L) if window.is_step else math.prod(window.widths(L)) for L in lengths]
    spare = cells / np.array(volumes) - 1
    return np.abs(value) * np.sqrt(2 / np.where(spare > 0, spare, np.nan) / frames)
