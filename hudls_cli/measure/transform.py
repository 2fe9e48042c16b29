"""The power spectrum of a frame, by float32 FFTs on blocks that fit in a core's cache.

The first pass transforms a few slices at a time along every axis but the first. The second transforms a few
columns at a time along the first, and takes their power while they are in the cache. Between the passes, each
such block of columns lies in one piece. A 1D frame is one slice.
"""

import math
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.limits import require_memory
from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.stack import size_text
from hudls_cli.geometry.windows import Floats, fold_counts
from hudls_cli.measure.plans import Planner, fftw, planner
from hudls_cli.measure.scratch import Scratch, block_size, rounded_up

# Blocks of a megabyte or two stay in the cache. With smaller ones, threads wait on each other's Python.
_BLOCK_PIXELS = _BLOCK_MODES = 2**18
# Complex numbers in a cache line.
_LINE = 8


@dataclass(frozen=True)
class Power:
    """`folded[frame, |k_0|, |k_1|, ...]` is the part of the pixels' variance at those wave numbers.

    The axis of k_0 is the contiguous one, and the thread's next frames overwrite it. `amplitudes` is each
    frame's plain DFT at the wave vectors asked for.
    """

    mean: Floats
    folded: NDArray[np.float32]
    amplitudes: NDArray[np.complex128]


class Transform:
    """Plans and scratch space for frames of one shape, for up to `workspaces` threads at once.

    `wanted` is (m, dim): the wave vectors whose amplitudes are kept, with no negative k along x.
    """

    def __init__(
        self, shape: tuple[int, ...], workspaces: int, wanted: NDArray[np.int64], planned: bool = True
    ) -> None:
        self.shape, self.scratch, self._folded = shape, Scratch(), Scratch()
        self._height, *slab = shape if len(shape) > 1 else (1, *shape)
        self._slab, self._half = tuple(slab), (*slab[:-1], slab[-1] // 2 + 1)
        self._modes = math.prod(self._half)
        pixels = math.prod(shape)
        # In a small frame, each call to numpy costs more than leaving the cache does.
        across, down = (pixels, 2 * pixels) if pixels <= _BLOCK_PIXELS else (_BLOCK_PIXELS, _BLOCK_MODES)
        self._rows = block_size(self._height, across // math.prod(slab))
        self._columns = _LINE * block_size(-(-self._modes // _LINE), down // _LINE // self._height)
        self._pitch = rounded_up(self._modes, self._columns)
        require_memory(7 * pixels + 8 * workspaces * math.prod(slab), f"the FFT of {size_text(shape)}")
        weights = np.broadcast_to(fold_counts(slab[-1]) / pixels**2, self._half).ravel()
        self._weights = np.resize(weights, (self._pitch, 1)).astype(np.float32)
        row, column = self._places(wanted)
        # Amplitudes are gathered in the order of their blocks, and put back in the order asked for.
        order = np.argsort(column, kind="stable")
        ends = np.searchsorted(column[order], range(0, self._pitch + 1, self._columns)).tolist()
        self._gathered = list(map(slice, ends, ends[1:]))
        self._wanted, self._asked = (column % self._columns * self._height + row)[order], np.argsort(order)
        with planner(planned) as plan:
            self._free = {-1 - number: _Workspace(self, plan) for number in range(workspaces)}

    def power(self, frames: Sequence[Iterable[NDArray[Any]]], pool: OrderedPool) -> Power:
        """Transform the frames whose bands these are."""
        count, blocks = len(frames), self._pitch // self._columns
        purpose = f"the FFT of {size_text(self.shape)}"
        store = self.scratch.array((blocks, self._height, self._columns), np.complex64, purpose)
        folded = self._folded.array((count, self._pitch, self._height // 2 + 1), np.float32, purpose)
        amplitudes = np.empty((count, len(self._wanted)), np.complex64)
        means = [self._frame(*each, store, pool) for each in zip(frames, folded, amplitudes, strict=True)]
        folded[:, 0, 0] = 0
        folded = folded[:, : self._modes].reshape(count, *self._half, -1)
        if len(self.shape) == 3:
            folded = _fold(folded, 1)
        folded = np.moveaxis(folded, -1, 1) if len(self.shape) > 1 else folded[..., 0]
        return Power(np.array(means), folded, amplitudes.take(self._asked, 1).astype(complex))

    def _frame(
        self,
        bands: Iterable[NDArray[Any]],
        folded: NDArray[np.float32],
        amplitudes: NDArray[np.complex64],
        store: NDArray[np.complex64],
        pool: OrderedPool,
    ) -> float:
        """Fill in one frame's `folded` and `amplitudes`, and return its mean."""
        blocks = self._blocks(bands)
        first = next(blocks)
        level = _round_level(first[1])

        def transform_rows(block: tuple[int, list[NDArray[Any]]]) -> None:
            start, pieces = block
            with self._workspace() as workspace:
                workspace.transform_rows(pieces, level, store[:, start : start + self._rows])

        pool.map(transform_rows, chain([first], blocks))
        # Taking the mean out before the second pass keeps its rounding errors out of the lowest modes.
        totals = store[0, :, 0]
        excess = float(totals.real.mean(dtype=np.float64))
        totals -= np.float32(excess)

        def transform_columns(start: int) -> None:
            with self._workspace() as workspace:
                part = slice(start, start + self._columns)
                modes = workspace.transform_columns(store[start // self._columns])
                here = self._gathered[start // self._columns]
                modes.take(self._wanted[here], out=amplitudes[here], mode="clip")
                np.square(np.abs(modes, out=workspace.power), out=workspace.power)
                np.multiply(_fold(workspace.power, 1), self._weights[part], out=folded[part])

        pool.map(transform_columns, range(0, self._pitch, self._columns))
        return float(level) + excess / math.prod(self._slab)

    def _places(self, wanted: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The row and the column of each wave vector."""
        row = wanted[:, 0] % self._height if len(self.shape) > 1 else np.zeros(len(wanted), np.int64)
        return row, np.ravel_multi_index(tuple(wanted.T[-len(self._half) :]), self._half, mode="wrap")

    @contextmanager
    def _workspace(self) -> Iterator["_Workspace"]:
        """The one that this thread used last if it is free, since that is in its core's cache."""
        workspace = self._free.pop(thread := threading.get_ident(), None) or self._free.popitem()[1]
        try:
            yield workspace
        finally:
            self._free[thread] = workspace

    def _blocks(self, bands: Iterable[NDArray[Any]]) -> Iterator[tuple[int, list[NDArray[Any]]]]:
        """Each block's first row and its pieces, so that no number depends on how the frame was banded."""
        if len(self.shape) == 1:
            bands = [np.concatenate(list(bands))[None]]
        done, pieces = 0, []
        for band in bands:
            while len(band):
                room = self._rows - done % self._rows
                pieces.append(band[:room])
                band, done = band[room:], done + len(pieces[-1])
                if done % self._rows == 0 or done == self._height:
                    yield (done - 1) // self._rows * self._rows, pieces
                    pieces = []


class _Workspace:
    """What one thread needs."""

    def __init__(self, owner: Transform, plan: Planner) -> None:
        def empty(dtype: type, *shape: int) -> NDArray[Any]:
            return fftw().empty_aligned(shape, dtype, n=64)

        height, columns, half = owner._height, owner._columns, owner._half
        source = empty(np.float32, owner._rows, *owner._slab)
        modes = empty(np.complex64, owner._rows, owner._pitch)
        steps = (modes.itemsize * math.prod(half[axis + 1 :]) for axis in range(len(half)))
        target = np.ndarray((owner._rows, *half), modes.dtype, modes, strides=(modes.strides[0], *steps))
        self._rows = plan(source, target, tuple(range(1, source.ndim)))
        modes[:, owner._modes :] = 0
        self._blocks = modes.reshape(owner._rows, -1, columns).swapaxes(0, 1)
        self._spare = empty(np.complex64, height, columns)
        self._columns = plan(self._spare, empty(np.complex64, columns, height).T, (0,))
        self.power = empty(np.float32, columns, height)

    def transform_rows(self, pieces: list[NDArray[Any]], level: float, target: NDArray[Any]) -> None:
        """The first pass on one block, less `level`."""
        source, filled = self._rows.input_array, 0
        for piece in pieces:
            np.subtract(piece, level, out=source[filled : filled + len(piece)])
            filled += len(piece)
        source[filled:] = 0
        self._rows.execute()
        target[...] = self._blocks[:, :filled]

    def transform_columns(self, block: NDArray[Any]) -> NDArray[Any]:
        """The second pass, which uses up the `block`. Its columns come back as rows."""
        modes = self._columns.output_array
        self._columns.update_arrays(block, modes)
        self._columns.execute()
        # The plan must not keep a store alive that has been replaced.
        self._columns.update_arrays(self._spare, modes)
        return modes.T


def _round_level(pieces: list[NDArray[Any]]) -> float:
    """A number near the block's mean, with so few bits that subtracting it from 0s and 1s is exact."""
    sample = (pieces[0] if len(pieces) == 1 else np.concatenate(pieces)).ravel()[::61]
    mean, spread = float(sample.mean(dtype=np.float64)), float(sample.max()) - float(sample.min())
    if not 0 < spread < math.inf:
        return float(np.float32(mean))
    step = 2.0 ** math.floor(math.log2(spread / 64))
    return float(np.float32(round(mean / step) * step))


def _fold(power: NDArray[np.float32], axis: int) -> NDArray[np.float32]:
    """Add the power at −k to that at k along an axis, in place, and return the half that holds the sums."""
    side, lines = power.shape[axis], power.swapaxes(0, axis)
    lines[1 : (side + 1) // 2] += lines[: side // 2 : -1]
    return lines[: side // 2 + 1].swapaxes(0, axis)
