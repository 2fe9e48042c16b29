"""The sums S in boxes' windows, by differences of a summed-area table, reduced to ΣS and ΣS².

Threads queue for each call to numpy. So the blocks of windows are laid out once for all frames of a shape,
and small blocks share one reduction.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hudls_cli.base.threads import OrderedPool
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.placements import Placement
from hudls_cli.measure.scratch import rounded_up, unbuffered

Shape = tuple[int, ...]
Box = tuple[Shape, Placement]

# Single precision adds up this many numbers without harm.
_RUN = 256
_ONES = np.ones(_RUN, np.float32)
# Rows up to this long are quicker through numpy's buffer.
_LONG_ROW = 200


class _Block(NamedTuple):
    """The windows of box number `box` that start here, and the order in which to difference the axes."""

    box: int
    starts: list[range]
    order: list[int]


def moments(
    table: Floats, shape: Shape, boxes: Sequence[Box], by_seams: Sequence[bool], most: int, pool: OrderedPool
) -> Floats:
    """(2, frames, boxes): ΣS and ΣS² over a box's own windows, or else over those that cross a seam.

    About `most` windows of each frame are taken at once.
    """
    frames = len(table)

    def of_group(group: list[_Block]) -> Floats:
        room = np.empty((frames, sum(_room(block.starts) for block in group)), table.dtype)
        firsts, used = [], 0
        for box, starts, order in group:
            sides, placement = boxes[box]
            if (erosion := placement.erosion) is not None:
                starts = erosion.narrowed(starts, placement.level)
            lengths = [len(line) for line in starts]
            count, end = math.prod(lengths), used + _room(starts)
            if count:
                sums = room[:, used : used + count].reshape(frames, *lengths)
                with unbuffered() if lengths[-1] > _LONG_ROW else nullcontext():
                    _differences(table, [(a + 1, shape[a], starts[a], sides[a]) for a in order], sums)
                if erosion is not None:
                    np.copyto(sums, 0, where=erosion.at(starts) <= placement.level)
            firsts.append(used // _RUN)
            room[:, used + count : end] = 0
            used = end
        runs, both = room[:, :used].reshape(frames, -1, _RUN), np.empty((2, frames, used // _RUN), room.dtype)
        np.vecdot(runs, _ONES, out=both[0])
        np.vecdot(runs, runs, out=both[1])
        return np.add.reduceat(both, firsts, 2, dtype=float).T

    groups = _groups(shape, tuple(each.extent for _, each in boxes), tuple(by_seams), most)
    found = np.zeros((len(boxes), frames, 2))
    if groups:
        owners = [block.box for group in groups for block in group]
        np.add.at(found, owners, np.concatenate(pool.map(of_group, groups)))
    return found.T


def _room(starts: list[range]) -> int:
    """The windows, in whole runs. An empty block has a run too."""
    return rounded_up(max(1, math.prod(map(len, starts))), _RUN)


@lru_cache(4)
def _groups(
    shape: Shape, extents: tuple[Shape, ...], by_seams: tuple[bool, ...], most: int
) -> list[list[_Block]]:
    groups: list[list[_Block]] = []
    free = 0
    for box, (extent, seams) in enumerate(zip(extents, by_seams, strict=True)):
        for (rows, *others), order in _parts(shape, extent, seams):
            if not all(others):
                continue
            height = max(1, most // math.prod(map(len, others)))
            for first in range(0, len(rows), height):
                block = _Block(box, [rows[first : first + height], *others], order)
                if _room(block.starts) > free:
                    groups.append([])
                    free = most
                groups[-1].append(block)
                free -= _room(block.starts)
    return groups


def _parts(shape: Shape, extent: Shape, by_seams: bool) -> Iterator[tuple[list[range], list[int]]]:
    """Where the windows start, and the order of the axes."""
    axes, own = list(range(len(shape))), [range(n) for n in extent]
    if not by_seams:
        yield own, axes
        return
    # Each window belongs to the first seam that it crosses. That axis, taken first, leaves a strip.
    for a in axes:
        yield (
            [*own[:a], range(extent[a], shape[a]), *map(range, shape[a + 1 :])],
            [a, *axes[:a], *axes[a + 1 :]],
        )


def _differences(
    table: Floats, steps: list[tuple[int, int, range, int]], out: Floats | None = None
) -> Floats:
    """Across windows, along one axis after another.

    A step is an axis, the frame's length along it, and the windows' starts and side.
    """
    *earlier, (axis, end, starts, side) = steps
    low, high, before = starts.start, starts.stop, (slice(None),) * axis
    # The windows from `turn` on pass the table's end, and wrap round.
    turn, origin = min(max(low, table.shape[axis] - side), high), 0
    if earlier and high - low > side:
        # The windows' near and far edges are mostly the same places, so the earlier steps are taken once.
        origin = low if turn == high else 0
        table, earlier = _differences(table[*before, origin : high + side], earlier), []

    def at(start: int, stop: int) -> Floats:
        part = table[*before, start - origin : stop - origin]
        return _differences(part, earlier) if earlier else part

    near = at(low, high)
    sums = np.empty(near.shape, near.dtype) if out is None else out
    if turn == high:
        return np.subtract(at(low + side, high + side), near, out=sums)
    inside, wrapping = slice(turn - low), slice(turn - low, None)
    if turn > low:
        np.subtract(at(low + side, turn + side), near[*before, inside], out=sums[*before, inside])
    last = np.subtract(
        at(turn + side - end, high + side - end), near[*before, wrapping], out=sums[*before, wrapping]
    )
    last += at(end, end + 1)
    return sums
