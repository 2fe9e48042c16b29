"""Pixels that would pass for particles or for background, and are neither: paint, and hot or dead ones."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History
from hudls_cli.calibration.paint import PADDING, Paint
from hudls_cli.calibration.painted import painted
from hudls_cli.calibration.sample import Mask, placed_bands, spread
from hudls_cli.data.stack import RawStack

_THUMBNAIL = 1024
# A defect lies this many times the image's range outside it. The peak of a spot with σ = 1 pixel lies 1.7.
_BEYOND = 2.0
_MOST_DEFECTS = 0.02
_SURVEYED_FRAMES = 3


class Survey:
    """A thumbnail of a frame as it streams past, and its busiest band. A volume is cut through, twice."""

    def __init__(self, shape: tuple[int, ...], mask: Mask) -> None:
        self._places = [np.unique(np.linspace(0, n - 1, _THUMBNAIL).astype(int)) for n in shape]
        self._shape, self._mask, self._seen, self._busiest = shape, mask, 0, -1.0
        self._parts, self._across = list[NDArray[Any]](), list[NDArray[Any]]()
        self.band: NDArray[Any] = np.zeros((1, 1))

    def add(self, band: NDArray[Any]) -> None:
        if band.ndim > 1:
            first, last = np.searchsorted(self._places[0], [self._seen, self._seen + len(band)])
            cut = band if band.ndim == 2 else band[:, band.shape[1] // 2]
            self._parts.append(cut[self._places[0][first:last] - self._seen].take(self._places[-1], 1))
            if band.ndim == 3 and 0 <= (middle := self._shape[0] // 2 - self._seen) < len(band):
                self._across.append(band[middle][np.ix_(*self._places[1:])])
        self._seen += len(band)
        lines = band.reshape(-1, band.shape[-1])
        with np.errstate(invalid="ignore", over="ignore"):
            part = lines[:: 1 + len(lines) // 16, :: 1 + lines.shape[1] // 256].astype(float)
            if (
                busy := float(np.abs(np.diff(part)).mean(1).sum() * len(lines) / len(part))
                if part.shape[1] > 1
                else 0
            ) > self._busiest:
                self._busiest, self.band = busy, lines[: 1 + 2**18 // lines.shape[1]]

    def paint(self) -> list[Paint]:
        """What is plainly no sample, and is not masked. Its places are those of the thumbnails."""
        found, middle = [], [n // 2 for n in self._shape]
        cuts: list[Any] = [np.s_[:]] if len(middle) == 2 else [np.s_[:, middle[1]], np.s_[middle[0]]]
        for plane, cut, rows in zip(
            [np.concatenate(self._parts), *self._across], cuts, self._places, strict=False
        ):
            kept = (
                np.ones(plane.shape, bool)
                if self._mask is None
                else self._mask[cut][np.ix_(rows, self._places[-1])]
            )
            found += [
                paint for paint in painted(plane, thorough=False) if paint.erase(kept) > 0.002 * kept.size
            ]
        return found


def paint_text(paints: list[Paint]) -> str:
    *most, last = dict.fromkeys(paint.kind for paint in paints)
    return f"{', '.join(most)} and {last}" if most else last


def _padded(band: NDArray[Any], value: float) -> NDArray[np.bool_]:
    """The runs of this value with which rows begin and end."""
    same = band == value
    return np.logical_and.accumulate(same, -1) | np.logical_and.accumulate(same[..., ::-1], -1)[..., ::-1]


def _without_paint(
    raw: RawStack, mask: Mask, surveys: dict[int, Survey], thorough: bool
) -> tuple[Mask, list[Paint]]:
    """A mask that leaves out every frame's paint. A film is read whole only if its paint moves."""
    seen = (
        [] if thorough and len(raw.shape) == 2 else [p for survey in surveys.values() for p in survey.paint()]
    )
    if not (seen or (thorough and len(raw.shape) == 2)):
        return mask, []
    kept = np.ones(raw.shape, bool) if mask is None else mask.copy()
    if len(raw.shape) == 3:
        found = [paint for paint in seen if paint.kind == PADDING]
        for index in report.progress(range(raw.count), raw.count, "frame") if found else ():
            for rows, band in placed_bands(raw, index):
                for shade in {paint.shade for paint in found}:
                    # A blank frame is for a later check to name.
                    if (padded := _padded(band, shade)).shape != raw.shape or not padded.all():
                        kept[rows] &= ~padded
        return kept if found else mask, found

    def erased(index: int) -> list[Paint]:
        return [replace(paint, where=None) for paint in painted(raw.frame(index)) if paint.erase(kept)]

    first, *others = (erased(index) for index in surveys)
    rest = [index for index in range(raw.count) if index not in surveys]
    # Painting a tile over, or shifting a frame, need not happen twice. A short film is soon read.
    if any(others) or any(paint.kind == PADDING for paint in first) or len(rest) * kept.size <= 2**22:
        others += [erased(index) for index in report.progress(rest, len(rest), "frame")] if rest else []
    found = [paint for paints in (first, *others) for paint in paints]
    return kept if found else mask, found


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


def without_defects(raw: RawStack, mask: Mask, region: str | None = None) -> tuple[RawStack, Mask]:
    """The stack with its hot and dead pixels repaired, and a mask that leaves out what is no picture of it.

    With no `region`, a frame is held whole only once a thumbnail shows paint. With "all", paint stays.
    """
    if len(raw.shape) == 1:
        return raw, mask
    name, surveys = History(raw.sources).name, dict[int, Survey]()
    for index in dict.fromkeys([*spread(raw.count, _SURVEYED_FRAMES), raw.count - 1, 0]):
        surveys[index] = Survey(raw.shape, mask)
        for band in raw.read(index):
            surveys[index].add(band)
    lines, before = next(iter(surveys.values())).band, math.prod(raw.shape) if mask is None else mask.sum()
    mask, paints = (mask, []) if region == "all" else _without_paint(raw, mask, surveys, region is not None)
    if paints and mask is not None:
        if not mask.any():
            raise HudlsError(
                f"{name}: no pixel shows the sample in every frame; choose with --frames, or check --mask"
            )
        share = (before - np.count_nonzero(mask)) / mask.size
        cure = "; --region all keeps every pixel" * (region is not None)
        report.note(f"left out {paint_text(paints)}, {100 * share:.2g}% of the image{cure}", name)
        for shade in {paint.shade for paint in paints if paint.kind == PADDING}:
            if not (padded := _padded(lines, shade)).all():
                lines = np.where(padded, np.median(lines[~padded]), lines)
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
