"""The variance of cubes that lie wholly inside a frame, from a summed-area table.

The periodic variance already counts every window. Short windows mostly lie inside, so it is quicker to take
away the few that cross a seam than to add up the rest.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.scratch import Scratch, unbuffered
from hudls_cli.stack import size_text
from hudls_cli.threads import Team

_BLOCK = 2**16
_RUN = 16
_TRIANGLE = np.triu(np.ones((_RUN, _RUN)))
# A difference smaller than this part of the float32 periodic sum would magnify its rounding too much.
_LEAST_REMAINDER = 0.1


def open_box_variances(
    frame: NDArray[np.float32],
    mean: float,
    boxes: Sequence[tuple[int, ...]],
    periodic: Floats,
    team: Team,
    scratch: Scratch,
) -> Floats:
    """For each box's sides, the variance of the window means, given that of all wrapped windows."""
    table = _summed_area_table(frame, mean, team, scratch)
    inside = (False,) * frame.ndim
    crossing = [wraps for wraps in product((False, True), repeat=frame.ndim) if wraps != inside]

    def variance(index: int) -> float:
        sides = boxes[index]
        count = math.prod(n - side + 1 for n, side in zip(frame.shape, sides, strict=True))
        scale = count * float(math.prod(sides)) ** 2
        if 2 * count > frame.size:
            everywhere = periodic[index] * frame.size * float(math.prod(sides)) ** 2
            total, squares = _moments(table, sides, crossing)
            spread = everywhere - squares - total**2 / count
            if spread >= _LEAST_REMAINDER * everywhere:
                return spread / scale
        total, squares = _moments(table, sides, [inside])
        return max(0.0, squares - total**2 / count) / scale

    # The long jobs go first, so that the threads finish together.
    with unbuffered():
        return np.array(team.map(variance, reversed(range(len(boxes))))[::-1])


def _summed_area_table(frame: NDArray[np.float32], mean: float, team: Team, scratch: Scratch) -> Floats:
    """`table[i, j]` is the sum of `frame[:i, :j] - mean`."""
    *slab, width = (side + 1 for side in frame.shape)
    shape = (*slab, -(-width // _RUN) * _RUN)
    table = scratch.array(shape, np.float64, f"an open boundary on {size_text(frame.shape)}")
    table[0] = 0
    if frame.ndim == 1:
        np.cumsum(np.subtract(frame, mean, dtype=float), out=table[1:width])
        return table[:width]
    height = max(1, _BLOCK // table[0].size)

    def sum_across(starts: range) -> None:
        band = np.zeros((height, *shape[1:]))
        for start in starts:
            band[..., ::_RUN] = 0
            part = frame[start : start + height]
            body = (slice(len(part)), *(slice(1, side + 1) for side in frame.shape[1:]))
            np.subtract(part, np.float64(mean), out=band[body])
            sums = table[start + 1 : start + 1 + len(part)]
            _running_sum(band[: len(part)], sums)
            if frame.ndim == 3:
                _accumulate(sums.swapaxes(0, 1))

    starts = range(0, len(frame), height)
    team.map(sum_across, (starts[first :: team.size] for first in range(team.size)))
    _accumulate(table)
    return table[..., :width]


def _running_sum(rows: Floats, out: Floats) -> None:
    """Along the last axis. A matrix product within short runs is several times quicker than `cumsum`."""
    runs = rows.reshape(*rows.shape[:-1], -1, _RUN)
    totals = (runs.reshape(-1, _RUN) @ _TRIANGLE[:, -1]).reshape(runs.shape[:-1])
    firsts = runs[..., 1:, 0]
    firsts += totals[..., :-1].cumsum(-1)
    np.matmul(runs.reshape(-1, _RUN), _TRIANGLE, out=out.reshape(-1, _RUN))


def _accumulate(array: Floats) -> None:
    """A running sum along the first axis, in place. numpy's own is slow on all but the last."""
    if array[0].size < 64:
        np.cumsum(array, 0, out=array)
        return
    for previous, current in zip(array, array[1:], strict=False):  # noqa: RUF007
        current += previous


def _moments(table: Floats, sides: tuple[int, ...], kinds: list[tuple[bool, ...]]) -> tuple[float, float]:
    """ΣS and ΣS² of the window sums S. Each kind tells along which axes its windows wrap."""
    total = squares = 0.0
    ones = np.ones(0)
    for wraps in kinds:
        for sums in _window_sums(table, sides, wraps):
            flat = sums.ravel()
            if len(ones) < len(flat):
                ones = np.ones(len(flat))
            total += float(flat @ ones[: len(flat)])
            squares += float(flat @ flat)
    return total, squares


def _window_sums(table: Floats, sides: tuple[int, ...], wraps: tuple[bool, ...]) -> Iterator[Floats]:
    """The sums in the windows of one kind, a block at a time."""
    counts = [side - 1 if wrap else n - side for n, side, wrap in zip(table.shape, sides, wraps, strict=True)]
    if 0 in counts:
        return
    height = max(1, _BLOCK // math.prod(counts[1:]))

    def differences(axis: int, first: int, last: int, rest: tuple[slice, ...]) -> Floats:
        """Windows first...last along axis 0 and all along the axes up to `axis`, at table indices `rest`."""

        def at(start: int, stop: int) -> Floats:
            index = (slice(start, stop), *rest)
            return differences(axis - 1, first, last, index) if axis else table[index]

        end, side = table.shape[axis] - 1, sides[axis]
        low, high = (0, counts[axis]) if axis else (first, last)
        if wraps[axis]:
            sums = at(low + 1, high + 1) - at(end - side + low + 1, end - side + high + 1)
            sums += at(end, end + 1)
            return sums
        if axis == 0:
            return at(low + side, high + side) - at(low, high)
        whole, before = at(0, end + 1), (slice(None),) * axis
        return whole[(*before, slice(side, None))] - whole[(*before, slice(-side))]

    for first in range(0, counts[0], height):
        yield differences(table.ndim - 1, first, min(first + height, counts[0]), ())
