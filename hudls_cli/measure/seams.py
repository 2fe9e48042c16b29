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
from hudls_cli.limits import require_memory
from hudls_cli.stack import band_height, size_text
from hudls_cli.threads import Team

_BLOCK = 2**16
# A difference smaller than this part of the float32 periodic sum would magnify its rounding too much.
_LEAST_REMAINDER = 0.1


def open_box_variances(
    frame: NDArray[np.float32], mean: float, boxes: Sequence[tuple[int, ...]], periodic: Floats, team: Team
) -> Floats:
    """For each box's sides, the variance of the window means, given that of all wrapped windows."""
    table = _summed_area_table(frame, mean, team)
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
    return np.array(team.map(variance, reversed(range(len(boxes))))[::-1])


def _summed_area_table(frame: NDArray[np.float32], mean: float, team: Team) -> Floats:
    """`table[i, j]` is the sum of `frame[:i, :j] - mean`."""
    require_memory(8 * frame.size, f"an open boundary on {size_text(frame.shape)}")
    table = np.zeros([side + 1 for side in frame.shape])
    body, height = table[(slice(1, None),) * frame.ndim], band_height(frame.shape)

    def sum_across(start: int) -> None:
        band = np.subtract(frame[start : start + height], mean, dtype=float)
        for axis in range(1, frame.ndim - 1):
            _accumulate(band.swapaxes(0, axis))
        if frame.ndim == 1:
            body[start : start + height] = band
        else:
            np.cumsum(band, -1, out=body[start : start + height])

    team.map(sum_across, range(0, len(frame), height))
    _accumulate(table)
    return table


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
