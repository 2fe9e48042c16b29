"""The variance of cubes inside a frame or a mask, from a summed-area table (Crow 1984).

With T the running sum along every axis, a window's sum is the difference of T across it along each axis in
turn. The periodic variance already counts every window. Short windows mostly lie inside, so without a mask it
is quicker to take away the few that cross a seam than to add up the rest.

Arrays have frames along their first axis, so that small frames share each call to numpy.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.stack import size_text
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.placements import Placement
from hudls_cli.measure.scratch import Scratch, unbuffered

Wraps = tuple[bool, ...]

# Cells in a batch of frames, and in a block: measured as best between calls to numpy and misses of the cache.
_BATCH, _BLOCK = 2**21, 2**18
_RUN = 16
_TRIANGLE = np.triu(np.ones((_RUN, _RUN)))
# Single precision adds up this many numbers without harm. numpy lets other threads run only while it makes
# over 500 such sums at once.
_ONES = np.ones(256, np.float32)
# Rows up to this long are quicker through numpy's buffer. A large table is filled in so many parts at once.
_LONG_ROW, _PARTS = 400, 4
# A difference smaller than this part of the float32 periodic sum would magnify its rounding too much.
_LEAST_REMAINDER = 0.1
# A table is made again in double precision if its rounding could move a variance by this share.
_TOLERANCE = 1e-6


def batch_size(shape: tuple[int, ...]) -> int:
    """How many frames of this shape to take at once."""
    return min(16, max(1, _BATCH // math.prod(shape)))


def box_variances(
    frames: NDArray[np.float32],
    means: Floats,
    boxes: Sequence[tuple[int, ...]],
    placed: Sequence[Placement],
    wrapped: Floats,
    pool: OrderedPool,
    scratch: Scratch,
) -> Floats:
    """The variance of the window means, (frames, boxes), given that of all `wrapped` windows, or NaN."""
    variances = np.full(wrapped.shape, np.nan)
    for dtype in (np.float32, np.float64):
        # The long jobs go first, so that the threads finish together.
        wanted = np.flatnonzero(np.isnan(variances).any(0))[::-1]
        if len(wanted):
            jobs = [(boxes[index], placed[index], wrapped[:, index]) for index in wanted]
            found = np.transpose(pool.map(_Table(frames, means, dtype, pool, scratch).variance, jobs))
            variances[:, wanted] = np.where(np.isnan(known := variances[:, wanted]), found, known)
    return variances


def sampled_variances(
    frames: NDArray[np.float32],
    boxes: Sequence[tuple[tuple[int, ...], Placement]],
    step: int,
    pool: OrderedPool,
    scratch: Scratch,
) -> Floats:
    """The same for frames of mean 0, from every `step`-th window that crosses no edge, along each axis."""
    shape, table = frames.shape[1:], _Table(frames, np.zeros(len(frames)), np.float32, pool, scratch).values

    def variance(job: tuple[tuple[int, ...], Placement]) -> Floats:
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
    """`values[f, i, j]` is the sum of `frames[f, :i, :j] - means[f]`."""

    def __init__(
        self, frames: NDArray[np.float32], means: Floats, dtype: Any, pool: OrderedPool, scratch: Scratch
    ) -> None:
        self.shape = shape = frames.shape[1:]
        *slab, width = (side + 1 for side in shape)
        padded = (len(frames), *slab, -(-width // _RUN) * _RUN)
        table = scratch.array(padded, dtype, f"an open boundary on {size_text(shape)}")
        self.values, self._block = table[..., :width], _BLOCK // batch_size(shape)
        largest = [_fill(*each, pool) for each in zip(table, frames, means, strict=True)]
        # A window's sum has an entry from each corner, rounded by about a quarter of the last place.
        self._rounding = 2 ** len(shape) * np.square(np.multiply(largest, 2.0**-25)) * (dtype is np.float32)

    def variance(self, job: tuple[tuple[int, ...], Placement, Floats]) -> Floats:
        """Of each frame's window means. NaN where the table is too coarse."""
        sides, placement, wrapped = job
        inside, *crossing = product((False, True), repeat=len(sides))
        count, size, area = placement.count, math.prod(self.shape), float(math.prod(sides)) ** 2

        def checked(spread: Floats, squares: Floats, used: int) -> Floats:
            error = used * self._rounding + 2 * np.sqrt(self._rounding * squares)
            spread = np.maximum(spread, 0)
            return np.where(error <= _TOLERANCE * spread, spread, np.nan) / (count * area)

        found = np.full(len(wrapped), np.nan)
        if placement.erosion is None and 2 * count > size and np.isfinite(wrapped).all():
            (total, squares), everywhere = self._moments(sides, crossing, placement), wrapped * size * area
            spread = everywhere - squares - total**2 / count
            sound = spread >= _LEAST_REMAINDER * everywhere
            found[sound] = checked(spread, squares, size - count)[sound]
            if sound.all():
                return found
        total, squares = self._moments(
            sides, [inside, *crossing * (placement.extent == self.shape)], placement
        )
        return np.where(np.isnan(found), checked(squares - total**2 / count, squares, count), found)

    def _moments(
        self, sides: tuple[int, ...], kinds: list[Wraps], placement: Placement
    ) -> tuple[Floats, Floats]:
        """ΣS and ΣS² of the window sums S. Each kind tells along which axes its windows wrap."""
        frames = len(self.values)
        totals, squares = [np.zeros((frames, 1))], [np.zeros((frames, 1))]
        for sums in (sums for wraps in kinds for sums in self._window_sums(sides, wraps, placement)):
            flat = sums.reshape(frames, -1)
            whole = flat.shape[1] // len(_ONES) * len(_ONES)
            for part in (flat[:, :whole].reshape(frames, -1, len(_ONES)), flat[:, None, whole:]):
                if part.size:
                    totals.append(np.vecdot(part, _ONES[: part.shape[2]]))
                    squares.append(np.vecdot(part, part))
        return np.concatenate(totals, 1).sum(1), np.concatenate(squares, 1).sum(1)

    def _window_sums(self, sides: tuple[int, ...], wraps: Wraps, placement: Placement) -> Iterator[Floats]:
        """The sums in the windows of one kind, a block at a time. Those that a mask rules out are 0."""
        starts = [
            range(n - side + 1, n) if wrap else range(n - side + 1)
            for n, side, wrap in zip(self.shape, sides, wraps, strict=True)
        ]
        if not all(starts):
            return
        height, erosion = max(1, self._block // math.prod(map(len, starts[1:]))), placement.erosion
        for first in range(0, len(starts[0]), height):
            block = [starts[0][first : first + height], *starts[1:]]
            if erosion is not None and not (block := erosion.narrowed(block, placement.level))[-1]:
                continue
            with unbuffered() if len(block[-1]) > _LONG_ROW else nullcontext():
                sums = self._differences(block, sides, ())
            if erosion is not None:
                np.copyto(sums, 0, where=erosion.at(block) <= placement.level)
            yield sums

    def _differences(self, starts: list[range], sides: tuple[int, ...], rest: tuple[slice, ...]) -> Floats:
        """Across windows that start at these places on the first axes, at the table's indices `rest`."""
        axis = len(starts) - 1

        def at(start: int, stop: int) -> Floats:
            index = (slice(start, stop), *rest)
            return self._differences(starts[:-1], sides, index) if axis else self.values[:, *index]

        low, high, side, end = starts[axis].start, starts[axis].stop, sides[axis], self.shape[axis]
        if low + side > end:
            sums = at(low + side - end, high + side - end) - at(low, high)
            sums += at(end, end + 1)
            return sums
        if axis == 0:
            return at(low + side, high + side) - at(low, high)
        both, before = at(low, high + side), (slice(None),) * (axis + 1)
        return both[(*before, slice(side, None))] - both[(*before, slice(-side))]


def _fill(table: Floats, frame: NDArray[np.float32], mean: float, pool: OrderedPool) -> float:
    """Sum one frame in double precision, and return the size of the largest entries."""
    table[0] = 0
    if frame.ndim == 1:
        table[1 : len(frame) + 1] = sums = np.cumsum(np.subtract(frame, mean, dtype=float))
        return float(np.abs(sums).max())
    run = max(1, min(_RUN, _BLOCK // 2 // table[0].size))
    height = run * max(1, min(math.ceil(len(frame) / run), _BLOCK // 2 // table[0].size // run))
    body = tuple(slice(1, side + 1) for side in frame.shape[1:])
    step = height * math.ceil(len(frame) / height / (_PARTS if frame.size > _BATCH else 1))
    firsts = range(0, len(frame), step)

    def part_sum(first: int) -> Floats:
        return frame[first - step : first].sum(0, dtype=float) - step * mean

    carries = np.cumsum([np.zeros(frame.shape[1:]), *pool.map(part_sum, firsts[1:])], 0)

    def fill_part(job: tuple[int, Floats]) -> float:
        (first, carry), largest = job, 0.0
        band, down, across = np.zeros((3, height, *table.shape[1:]))
        triangle, runs = np.tri(run), band.reshape(height // run, run, -1)
        for start in range(first, min(first + step, len(frame)), height):
            rows = len(part := frame[start : start + height])
            np.subtract(part, np.float64(mean), out=band[:rows, *body])
            band[rows:] = 0
            band[0, *body] += carry
            if height > run:
                runs[1:, 0] += (triangle[-1] @ runs[:-1]).cumsum(0)
            np.matmul(triangle, runs, out=down.reshape(runs.shape))
            carry = down[rows - 1, *body].copy()
            _running_sum(down, across)
            if frame.ndim == 3:
                _accumulate(across.swapaxes(0, 1))
            table[start + 1 : start + 1 + rows] = across[:rows]
            largest = max(largest, float(np.abs(across[rows - 1]).max()))
        return largest

    return max(pool.map(fill_part, zip(firsts, carries, strict=True)))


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
