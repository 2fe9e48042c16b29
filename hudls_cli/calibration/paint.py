"""An area of one shade that is no picture of the sample, and the coarse copy on which it is looked for."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Picture = NDArray[Any]
Flags = NDArray[np.bool_]
Box = tuple[slice, slice]

PADDING, TILE, BAR, INSET = "a border of padding", "a missing tile", "a data bar", "an inset"
SCALE_BAR, LETTERING = "a scale bar", "lettering"
_COARSE = 512


@dataclass(frozen=True)
class Paint:
    """It covers `box`, or the pixels of it that are true in `where`."""

    kind: str
    box: Box
    shade: float
    where: Flags | None = None

    def within(self, outer: Box) -> "Paint":
        """In the pixels of a picture, of which it was found in the part `outer`."""
        y, x = (slice(a.start + b.start, a.stop + b.start) for a, b in zip(self.box, outer, strict=True))
        return replace(self, box=(y, x))

    def erase(self, mask: Flags) -> int:
        """Take it out of a mask. Gives the number of pixels that this takes."""
        before = np.count_nonzero(part := mask[self.box])
        part &= False if self.where is None else ~self.where
        return int(before - np.count_nonzero(part))


def near(values: Picture, shade: float, tolerance: float) -> Flags:
    """Without a copy of the values in another type."""
    low, high = shade - tolerance, shade + tolerance
    if values.dtype.kind in "iu":
        low, high = math.ceil(low), math.floor(high)
    return values == low if low == high else (values >= low) & (values <= high)  # type: ignore[no-any-return]


def runs(flags: Flags, length: int) -> Flags:
    """Where a run of this length begins, along the last axis."""
    done = 1
    while done < length:
        more = min(done, length - done)
        flags, done = flags[..., more:] & flags[..., :-more], done + more
    return flags


def widened(box: Box, by: int, shape: tuple[int, ...]) -> Box:
    y, x = (slice(max(0, a.start - by), min(n, a.stop + by)) for a, n in zip(box, shape, strict=True))
    return y, x


class Coarse:
    """Every few pixels of a picture, and how much each differs from its three neighbours in the picture."""

    def __init__(self, frame: Picture) -> None:
        self.frame, self.steps = frame, [-(-n // _COARSE) for n in frame.shape]
        (dy, dx), (rows, columns) = self.steps, frame.shape
        four = np.array(
            [frame[y : rows - 1 + y : dy, x : columns - 1 + x : dx] for y in (0, 1) for x in (0, 1)], float
        )
        self.values, self.spread = four[0], np.ptp(four, axis=0)
        self.low, self.high = float(four.min()), float(four.max())
        # A few hot pixels must not set the range.
        self.range = (
            float(np.ptp(np.quantile(self.values[::2, ::2], [0.0005, 0.9995]))) or self.high - self.low
        )
        self.two_valued = bool(((four == self.low) | (four == self.high)).all())

    def flat(self, shade: float, tolerance: float) -> Flags:
        return near(self.values, shade, tolerance) & (self.spread <= 2 * tolerance)

    def shades(self) -> list[float]:
        """The commonest values that lie flat, and the two extremes."""
        values = self.values
        flat = (self.spread[1:, 1:] == 0) & (values[1:, 1:] == values[:-1, :-1])
        found, counts = np.unique(values[1:, 1:][flat], return_counts=True)
        shades = [self.low, self.high, *found[counts >= 16][np.argsort(-counts[counts >= 16])[:4]].tolist()]
        return list(dict.fromkeys(shades))

    def fine(self, box: Box) -> Box:
        y, x = (slice(a.start * step, a.stop * step) for a, step in zip(box, self.steps, strict=True))
        return y, x
