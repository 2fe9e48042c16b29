"""The variance of wrapped windows, by Parseval's theorem: Σ_k power(k) |Ĥ_L(k)|²."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.geometry.windows import Floats, Window

# Bytes of window transforms that are worth keeping from frame to frame.
_KEPT = 2**27
_ROWS = 512
_GAINS_AT_ONCE = 2**19
# Smaller gains change no sum, and their products would be denormal numbers, which are slow.
_NEGLIGIBLE = 1e-18


class PeriodicSums:
    """Turns the folded power of frames of one shape into a variance for each length."""

    def __init__(self, window: Window, lengths: Sequence[int], shape: tuple[int, ...]) -> None:
        # Axes are taken in the power's order in memory: the first last.
        self._window = window.turned()
        self._frequencies = [np.fft.rfftfreq(side) for side in (*shape[1:], shape[0])]
        sizes = [len(f) for f in self._frequencies]
        per_length = 8 * sum(sizes) if window.separable else 4 * math.prod(sizes)
        group = max(1, _KEPT // per_length) if window.separable else 1
        self._groups = [tuple(lengths[start : start + group]) for start in range(0, len(lengths), group)]
        self._gains: Callable[[tuple[int, ...]], Iterable[NDArray[Any]]]
        self._gains = gains = self._tables if window.separable else self._grid
        if per_length * len(lengths) <= _KEPT:
            self._gains = cache(lambda group: list(gains(group)))

    def __call__(self, folded: NDArray[np.float32], pool: OrderedPool) -> Floats:
        """(frames, lengths)."""
        power = np.moveaxis(folded, 1, -1)
        if self._window.separable:
            return np.hstack([_contract(power, list(self._gains(g)), pool) for g in self._groups])

        def total(one: tuple[int, ...]) -> Floats:
            done, result = 0, np.zeros(len(power))
            for gain in self._gains(one):
                # Summing each row apart keeps float32's rounding small.
                rows = np.vecdot(power[:, done : done + len(gain)], gain)
                result += rows.reshape(len(power), -1).sum(1, dtype=float)
                done += len(gain)
            return result

        # The long jobs go first, so that the threads finish together.
        return np.stack(pool.map(total, self._groups[::-1])[::-1], 1)

    def _tables(self, lengths: tuple[int, ...]) -> list[NDArray[Any]]:
        """|Ĥ|² along each axis, (frequencies, lengths)."""
        factors = zip(*(self._window.axis_transforms(L, self._frequencies) for L in lengths), strict=True)
        tables: list[NDArray[Any]] = [np.stack(axis, 1) ** 2 for axis in factors]
        for table in tables:
            table[table < _NEGLIGIBLE] = 0
        if len(tables) > 1:
            tables[-1] = tables[-1].astype(np.float32)
        return tables

    def _grid(self, lengths: tuple[int, ...]) -> Iterator[NDArray[Any]]:
        """|Ĥ|² at every frequency, a block at a time."""
        first, rest = self._window.factors(lengths[0], self._frequencies, np.float32)
        height = max(1, _GAINS_AT_ONCE // rest[0].size)
        for start in range(0, len(first), height):
            gain = np.tensordot(first[start : start + height], rest, 1)
            yield np.square(gain, out=gain)


def _contract(power: NDArray[np.float32], tables: list[NDArray[Any]], pool: OrderedPool) -> Floats:
    """Each frame has a matrix product of its own, so that its sums do not depend on the others."""
    rows = power.reshape(len(power), -1, power.shape[-1])
    parts = pool.map(lambda at: rows[:, at : at + _ROWS] @ tables[-1], range(0, rows.shape[1], _ROWS))
    sums = np.concatenate(parts, 1, dtype=float).reshape(*power.shape[:-1], -1)
    for table in reversed(tables[:-1]):
        sums = np.einsum("...kn,kn->...n", sums, table)
    return sums
