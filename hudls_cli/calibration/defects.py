"""Pixels that would pass for particles or for background, and are neither: padding, and hot or dead ones."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.history import History
from hudls_cli.calibration.sample import Mask, placed_bands, spread
from hudls_cli.data.stack import RawStack

# One side of such a thumbnail is 0.4% of it, so that a border of one pixel still shows.
_THUMBNAIL = 256
# Padding has this share of the perimeter at least, of which one side is a quarter. Inside, its value is rare.
_PERIMETER, _RARE = 0.12, 0.05
# A defect lies this many times the image's range outside it. The peak of a spot with σ = 1 pixel lies 1.7.
_BEYOND = 2.0
_MOST_DEFECTS = 0.02
_SURVEYED_FRAMES = 3


class Survey:
    """A thumbnail of a frame, edges included, and its busiest band. Volumes count as one tall picture."""

    def __init__(self, shape: tuple[int, ...], mask: Mask) -> None:
        sides = math.prod(shape[:-1]), shape[-1]
        self._rows, self._columns = (np.unique(np.linspace(0, n - 1, _THUMBNAIL).astype(int)) for n in sides)
        self._mask, self._parts, self._seen, self._busiest = mask, list[NDArray[Any]](), 0, -1.0
        self.band: NDArray[Any] = np.zeros((1, 1))

    def add(self, band: NDArray[Any]) -> None:
        lines = band.reshape(-1, band.shape[-1])
        first, last = np.searchsorted(self._rows, [self._seen, self._seen + len(lines)])
        self._parts.append(part := lines[self._rows[first:last] - self._seen][:, self._columns])
        self._seen += len(lines)
        with np.errstate(invalid="ignore", over="ignore"):
            if part.size and (busy := float(np.abs(np.diff(part.astype(float))).sum())) > self._busiest:
                self._busiest, self.band = busy, lines[: 1 + 2**18 // lines.shape[1]]

    def padding(self) -> float | None:
        """The value, the image's lowest or highest, that fills a border or corners and little else."""
        small = np.concatenate(self._parts)
        if min(small.shape) < 16 or not np.isfinite(small).all():
            return None
        rim = np.concatenate([small[0], small[-1], small[:, 0], small[:, -1]])
        for value in np.unique(small[[0, 0, -1, -1], [0, -1, 0, -1]]):
            if np.mean(rim == value) < _PERIMETER:
                continue
            padded = _padded(small, value)
            inside = small[~padded]
            if inside.size < 0.05 * small.size or np.mean(inside == value) > _RARE:
                continue
            low, high = np.quantile(inside[inside != value], [0.01, 0.99])
            if self._mask is not None:
                padded &= self._mask.reshape(-1, self._mask.shape[-1])[np.ix_(self._rows, self._columns)]
            if low < high and not low <= value <= high and padded.mean() > 0.002:
                return float(value)
        return None


def _padded(band: NDArray[Any], value: float) -> NDArray[np.bool_]:
    """The runs of this value with which rows begin and end."""
    same = band == value
    return np.logical_and.accumulate(same, -1) | np.logical_and.accumulate(same[..., ::-1], -1)[..., ::-1]


def padding_warning(value: float, what: str) -> str:
    return f"a border or corners of padding, all {value:g}, {what}; --crop or --mask it"


def _median(lines: NDArray[Any]) -> NDArray[Any]:
    """Of three along each axis in turn, which takes out single pixels, pairs and lines."""
    for axis in np.flatnonzero(np.greater(lines.shape, 2)):
        wider = np.pad(lines, [(1, 1) if a == axis else (0, 0) for a in (0, 1)], "reflect").swapaxes(0, axis)
        a, b, c = wider[:-2], wider[1:-1], wider[2:]
        lines = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)).swapaxes(0, axis)
    return lines


@dataclass(frozen=True)
class Range:
    """The values that a sound pixel can have."""

    low: float
    high: float

    @classmethod
    def of(cls, lines: NDArray[Any]) -> "Range | None":
        """None unless the picture shows wider things. Otherwise single pixels may be its particles."""
        if lines.shape[1] < 16 or len(lines) < 3 or not np.isfinite(lines).all():
            return None
        smooth = _median(lines)
        low, high = float(smooth.min()), float(smooth.max())
        some = (smooth[:: 1 + len(lines) // 64] - np.float64(low)) / ((high - low) or 1)
        some -= some.mean()
        if not np.mean(some[:, 3:] * some[:, :-3]) > 0.2 * some.var():
            return None
        found = cls(low - _BEYOND * (high - low), high + _BEYOND * (high - low))
        return found if found._outside(lines).mean() <= _MOST_DEFECTS else None

    def _outside(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        return (values < np.float64(self.low)) | (values > np.float64(self.high))

    def repair(self, band: NDArray[Any], kept: Mask) -> NDArray[Any] | None:
        """The band with its neighbours' value in each defect, or None if it has none."""
        if self.low <= band.min() and band.max() <= self.high:
            return None
        smooth = _median(band.reshape(-1, band.shape[-1])).reshape(band.shape)
        # The corner of something truly bright has a neighbour that the median keeps.
        wide = self._outside(smooth)
        for axis in (-1, -2):
            wide = wide | np.roll(wide, 1, axis) | np.roll(wide, -1, axis)
        defects = self._outside(band) & np.isfinite(band) & ~wide & (True if kept is None else kept)
        return np.where(defects, smooth, band) if defects.any() else None


def defects_warning(what: str) -> str:
    return f"hot or dead pixels, far outside the image's range, {what}"


def without_defects(raw: RawStack, mask: Mask) -> tuple[RawStack, Mask]:
    """The stack with its hot and dead pixels repaired, and a mask that leaves out any frame's padding."""
    if len(raw.shape) == 1:
        return raw, mask
    name, surveys = History(raw.sources).name, []
    for index in dict.fromkeys([*spread(raw.count, _SURVEYED_FRAMES), raw.count - 1]):
        surveys.append(Survey(raw.shape, mask))
        for band in raw.read(index):
            surveys[-1].add(band)
    values = {value for survey in surveys if (value := survey.padding()) is not None}
    lines = surveys[0].band
    for value in sorted(values):
        mask = np.ones(raw.shape, bool) if mask is None else mask.copy()
        for index in report.progress(range(raw.count), raw.count, "frame"):
            for rows, band in placed_bands(raw, index):
                # A blank frame is for a later check to name.
                if (padded := _padded(band, value)).shape != raw.shape or not padded.all():
                    mask[rows] &= ~padded
        report.warn("padding", padding_warning(value, "is left out"), name)
        lines = np.where(padded := _padded(lines, value), np.median(lines[~padded]), lines)
    if (sound := Range.of(lines)) is None:
        return raw, mask

    def read(index: int) -> Iterator[NDArray[Any]]:
        for rows, band in placed_bands(raw, index):
            if (repaired := sound.repair(band, None if mask is None else mask[rows])) is not None:
                cure = "if they are particles, give --threshold VALUE, or --alpha and --offset"
                report.warn("bad_pixels", defects_warning(f"got their neighbours' values; {cure}"), name)
            yield band if repaired is None else repaired

    return replace(raw, read=read), mask


def looks_like_labels(lines: NDArray[Any]) -> bool:
    """Whether each of many whole values fills one flat patch, as in the output of a segmentation."""
    if lines.ndim != 2 or min(lines.shape) < 3:
        return False
    body, left = lines[1:, 1:-1], lines[1:, :-2]
    filled = np.isfinite(body) & (body != 0)
    if np.count_nonzero((body == left) & filled) <= 0.5 * np.count_nonzero(filled):
        return False
    # The first pixel of a patch has none of its value above it, or to its left.
    firsts = body[filled & (body != left) & (body != lines[:-1, 1:-1]) & (body != lines[:-1, 2:])]
    values = np.unique(firsts)
    # The soft edges of saturated particles have many values too, but none of those fills a patch.
    patches = len(np.unique(body[filled & (body == left) & (body == lines[:-1, 1:-1])]))
    many = patches >= max(8, len(values) / 2)
    return bool(many and len(firsts) <= 4 * len(values) and values[0] > 0 and not (values % 1).any())


def labels_warning(what: str) -> str:
    return (
        f"it looks like a label image, in which each particle holds its number, {what}; give "
        "--labels to `hudls run` or `hudls segment`, or use --threshold 0"
    )
