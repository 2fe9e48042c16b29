"""The variance of cubes inside a frame or a mask, from a summed-area table (Crow 1984).

With T the running sum along every axis, a window's sum is the difference of T across it along each axis in
turn. The periodic variance already counts every window. Short windows mostly lie inside, so without a mask it
is quicker to take away the few that cross a seam than to add up the rest.

Arrays have frames along their first axis, so that small frames share each call to numpy.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.stack import Frames, size_text
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.placements import Placement
from hudls_cli.measure.scratch import Scratch, block_size, rounded_up, unbuffered
from hudls_cli.measure.window_sums import Box, moments

# Cells in a batch of frames, a block of windows and a band of the table. They were measured as best between
# calls to numpy, for which threads queue, and misses of the cache.
_BATCH, _BLOCK, _BAND = 2**21, 2**19, 300_000
_RUN, _SAMPLED_ROWS = 16, 32
_TRIANGLE = np.triu(np.ones((_RUN, _RUN)))
# A large table is filled in so many parts at once.
_PARTS = 4
# A difference smaller than this part of the float32 periodic sum would magnify its rounding too much.
_LEAST_REMAINDER = 0.1
# A table is made again in double precision if its rounding could move a variance by this share.
_TOLERANCE = 1e-6


def batch_size(shape: tuple[int, ...]) -> int:
    """How many frames of this shape a thread takes at once. If just one, all threads share it."""
    return min(16, max(1, _BATCH // math.prod(shape)))


def box_variances(
    frames: Frames,
    means: Floats,
    boxes: Sequence[tuple[int, ...]],
    placed: Sequence[Placement],
    wrapped: Floats,
    pool: OrderedPool,
    scratch: Scratch,
) -> Floats:
    """The variance of the window means, (frames, boxes), given that of all `wrapped` windows, or NaN."""
    variances, shape = np.full(wrapped.shape, np.nan), frames[0].shape
    by_seams = np.array([each.erosion is None and 2 * each.count > math.prod(shape) for each in placed])
    by_seams &= np.isfinite(wrapped).all(0)
    # With a margin, windows that cross a seam take half the calls. A large frame has no memory to spare.
    margins = np.max(np.array(boxes)[by_seams], 0, initial=1) - 1 if batch_size(shape) > 1 else 0
    for dtype in (np.float32, np.float64):
        # The long jobs go first, so that the threads finish together.
        wanted = np.flatnonzero(np.isnan(variances).any(0))[::-1]
        if len(wanted):
            table, known = _Table(frames, means, dtype, pool, scratch, margins), variances[:, wanted]
            jobs = [(boxes[index], placed[index]) for index in wanted]
            found = table.variances(jobs, by_seams[wanted], wrapped[:, wanted], pool)
            variances[:, wanted] = np.where(np.isnan(known), found, known)
            # Its memory goes to the next.
            del table
    return variances


def sampled_variances(
    frames: Frames,
    boxes: Sequence[Box],
    step: int,
    pool: OrderedPool,
    scratch: Scratch,
) -> Floats:
    """The same for frames of mean 0, from every `step`-th window that crosses no edge, along each axis."""
    shape, table = frames[0].shape, _Table(frames, np.zeros(len(frames)), np.float32, pool, scratch).values

    def variance(job: Box) -> Floats:
        (sides, placement), sums = job, table
        for axis, (n, side) in enumerate(zip(shape, sides, strict=True), 1):
            before = (slice(None),) * axis
            sums = sums[*before, side::step] - sums[*before, : n - side + 1 : step]
        if placement.erosion is not None:
            sums = sums[:, placement.valid(slice(0, None, step), step)[tuple(map(slice, sums.shape[1:]))]]
        flat = sums.reshape(len(frames), -1)
        return flat.var(1, dtype=float) / math.prod(sides) ** 2 if flat.size else np.zeros(len(frames))

    return np.transpose(pool.map(variance, boxes))


class _Table:
    """`values[f, i, j]` is the sum of `frames[f, :i, :j] - means[f]`. In its `margins` the frame repeats."""

    def __init__(
        self,
        frames: Frames,
        means: Floats,
        dtype: Any,
        pool: OrderedPool,
        scratch: Scratch,
        margins: Any = 0,
    ) -> None:
        self.shape = shape = frames[0].shape
        *slab, width = (np.add(shape, margins) + 1).tolist()
        padded = (len(frames), *slab, rounded_up(width, _RUN))
        self.values = scratch.array(padded, dtype, f"an open boundary on {size_text(shape)}")[..., :width]
        self._block, own = _BLOCK // batch_size(shape), [slice(side + 1) for side in shape]
        _fill(self.values[:, *own], frames, means, pool)
        for axis, side in reversed(list(enumerate(shape))):
            lines = np.moveaxis(self.values[:, *own[:axis]], axis + 1, 0)
            with unbuffered():
                np.add(lines[1 : len(lines) - side], lines[side], out=lines[side + 1 :])
        # An odd step seldom keeps time with a lattice.
        some = self.values[:, :: 1 if len(shape) == 1 else shape[0] // _SAMPLED_ROWS | 1]
        axes = tuple(range(1, some.ndim))
        largest = np.maximum(some.max(axes), -some.min(axes), dtype=float)
        # A window's sum has an entry from each corner, rounded by about a quarter of the last place.
        self._rounding = 2 ** len(shape) * np.square(largest * 2.0**-25) * (dtype is np.float32)

    def variances(
        self, boxes: Sequence[Box], by_seams: NDArray[np.bool_], wrapped: Floats, pool: OrderedPool
    ) -> Floats:
        """Of each frame's window means, (frames, boxes). NaN where the table is too coarse."""
        size, count = math.prod(self.shape), np.array([placement.count for _, placement in boxes])
        area = np.array([math.prod(sides) for sides, _ in boxes], float) ** 2
        total, squares = moments(self.values, self.shape, boxes, by_seams.tolist(), self._block, pool)
        everywhere = wrapped * size * area
        spread = np.where(by_seams, everywhere - squares, squares) - total**2 / count
        used = np.broadcast_to(np.where(by_seams, size - count, count), spread.shape)
        if (lost := by_seams & ~(spread >= _LEAST_REMAINDER * everywhere)).any():
            again, direct = np.flatnonzero(lost.any(0)).tolist(), np.zeros((2, *spread.shape))
            some = [boxes[index] for index in again]
            direct[..., again] = moments(
                self.values, self.shape, some, [False] * len(some), self._block, pool
            )
            spread = np.where(lost, direct[1] - direct[0] ** 2 / count, spread)
            squares, used = np.where(lost, direct[1], squares), np.where(lost, count, used)
        rounding, spread = self._rounding[:, None], np.maximum(spread, 0)
        error = used * rounding + 2 * np.sqrt(rounding * squares)
        return np.where(error <= _TOLERANCE * spread, spread, np.nan) / (count * area)


def _fill(tables: Floats, frames: Frames, means: Floats, pool: OrderedPool) -> None:
    """The sums are made in double precision."""
    tables[:, 0], (length, *slab) = 0, frames[0].shape
    if not slab:
        for table, frame, mean in zip(tables, frames, means, strict=True):
            table[1:] = np.cumsum(np.subtract(frame, mean, dtype=float))
        return
    padded = (*tables.shape[2:-1], rounded_up(tables.shape[-1], _RUN))
    most = max(1, _BAND // math.prod(padded))
    run = min(_RUN, most)
    height = run * block_size(math.ceil(length / run), most // run)
    body, triangle = tuple(slice(1, side + 1) for side in slab), np.tri(run)
    step = height * math.ceil(length / height / (_PARTS if frames[0].size > _BATCH else 1))
    firsts = range(0, length, step)

    def part_sums(first: int) -> Floats:
        return np.array(
            [
                x[first - step : first].sum(0, dtype=float) - step * m
                for x, m in zip(frames, means, strict=True)
            ]
        )

    carries = np.cumsum([np.zeros((len(frames), *slab)), *pool.map(part_sums, firsts[1:])], 0)

    def fill_part(job: tuple[int, Floats]) -> None:
        first, above = job
        band, down, across = np.empty((3, height, *padded))
        band.fill(0)
        runs = band.reshape(height // run, run, -1)
        for table, frame, mean, carry in zip(tables, frames, means, above, strict=True):
            for start in range(first, min(first + step, length), height):
                rows = len(part := frame[start : start + height])
                np.subtract(part, np.float64(mean), out=band[:rows, *body])
                band[rows:] = 0
                if start:
                    band[0, *body] += carry
                if height > run:
                    runs[1:, 0] += (triangle[-1] @ runs[:-1]).cumsum(0)
                np.matmul(triangle, runs, out=down.reshape(runs.shape))
                if start + height < length:
                    carry = down[-1, *body].copy()
                _running_sum(down, across)
                if len(slab) == 2:
                    _accumulate(across.swapaxes(0, 1))
                table[start + 1 : start + 1 + rows] = across[:rows, ..., : table.shape[-1]]

    pool.map(fill_part, zip(firsts, carries, strict=True))


def _running_sum(rows: Floats, out: Floats) -> None:
    """Along the last axis. A matrix product within short runs is several times quicker than `cumsum`."""
    runs = rows.reshape(*rows.shape[:-1], -1, _RUN)
    totals = (runs.reshape(-1, _RUN) @ _TRIANGLE[:, -1]).reshape(runs.shape[:-1])
    firsts = runs[..., 1:, 0]
    firsts += totals[..., :-1].cumsum(-1)
    np.matmul(runs.reshape(-1, _RUN), _TRIANGLE, out=out.reshape(-1, _RUN))


def _accumulate(array: Floats) -> None:
    """A running sum along the first axis, in place. numpy's own is slow on all but the last."""
    if array[0].size < 256:
        np.cumsum(array, 0, out=array)
        return
    for previous, current in zip(array, array[1:], strict=False):  # noqa: RUF007
        current += previous
