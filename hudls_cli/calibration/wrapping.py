"""Counts that wrap round: from a type of the wrong sign, or of too few bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.history import History
from hudls_cli.data.stack import RawStack

# Fewer jumps than this can be hot pixels, and give no shares to judge by.
_FEWEST = 40
# Pixels. These bound the time that the check takes.
_READ, _JUDGED = 2**20, 2**17


def wraps_round(lines: NDArray[Any]) -> bool:
    """Whether neighbours jump from one end of 8, 12 or 16 bits to the other, and are close on a circle.

    True edges can span the range too. But they are clipped, so that values pile up at its ends, or they keep
    clear of its ends. Counts that wrap pass the seam as they pass any other value.
    """
    if lines.shape[-1] < 8 or not np.isfinite(span := float(lines.max()) - float(lines.min())):
        return False
    period = next((2**bits for bits in (8, 12, 16) if 0.9 * 2**bits < span < 2**bits), 0)
    if not period or (lines.dtype.kind == "f" and (lines % 1).any()):
        return False
    counts = (lines - np.float64(lines.min())).astype(np.int32)
    steps = np.diff(counts)
    rows, columns = np.nonzero(np.abs(steps[:, 1:-1]) > period // 2)
    if len(rows) < _FEWEST:
        return False
    around = (steps + period // 2) % period - period // 2
    before, across, after = (around[rows, columns + shift] for shift in range(3))
    low, high = np.sort([counts[rows, columns + 1], counts[rows, columns + 2]], 0)
    if max(np.mean(low == 0), np.mean(high == span)) > 0.3 and np.median(np.abs(across)) > 2:
        return False
    # A step over the seam goes on with the slope on both sides. A true edge, taken round, runs against it.
    slope = (before + after) * np.sign(across)
    if np.mean(slope > np.abs(across) / 2) > 0.6:
        return True
    # In noise it is small, and the seam lies anywhere along it: a quarter of the time in an outer eighth.
    place = (low + (period - span) / 2) / np.abs(across)
    values = np.unique(counts, return_counts=True)[1]
    piled = len(values) < 8 or any(end[0] > 3 * end[1:4].mean() + 10 for end in (values, values[::-1]))
    small = np.median(np.abs(across)) < min(period / 8, 8 * np.mean(np.abs(around)))
    return bool(small and not piled and np.mean(np.abs(place - 0.5) > 3 / 8) > 1 / 8)


def check_wrapping(raw: RawStack) -> None:
    """Warn if the counts wrap round in the widest-ranging of the middle frame's first bands."""
    widest, span, seen = np.zeros((1, 1)), 0.0, 0
    for band in raw.read(raw.count // 2):
        lines = band.reshape(-1, band.shape[-1])[: 1 + _JUDGED // band.shape[-1], :_JUDGED]
        if (own := float(lines.max()) - float(lines.min())) > span:
            widest, span = lines, own
        if (seen := seen + band.size) >= _READ:
            break
    if wraps_round(widest):
        report.warn(
            "wrapped_counts",
            "its counts wrap round, so that the brightest parts turn dark or the darkest bright; it was "
            "saved with the wrong sign or too few bits, so save the original again, as 32-bit if need be",
            History(raw.sources).name,
        )
