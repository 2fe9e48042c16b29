"""Bounded, deterministic views of a stack, from which one calibration is found for all of it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History
from hudls_cli.base.limits import require_memory
from hudls_cli.data.stack import RawStack, band_height, size_text

Mask = NDArray[np.bool_] | None

# Narrower pieces would hold few whole particles.
_NARROWEST_PIECE = {1: 2**14, 2: 90, 3: 24}


def placed_bands(raw: RawStack, index: int) -> Iterator[tuple[slice, NDArray[Any]]]:
    """The bands of a frame, each with its place along the first axis."""
    start = 0
    for band in raw.read(index):
        yield slice(start, start + len(band)), band
        start += len(band)


def spread(count: int, most: int) -> list[int]:
    """At most `most` of `count` frames, evenly spaced."""
    taken = min(count, most)
    return [(2 * step + 1) * count // (2 * taken) for step in range(taken)]


def draw_sample(
    raw: RawStack, mask: Mask, *, pixels: int = 2**21, frames: int = 8, may_be_constant: bool = False
) -> tuple[NDArray[Any], list[NDArray[np.intp]]]:
    """About `pixels` pixels at most, and the indices along each axis from which they come.

    The sample is (frames, ...) floats, NaN where masked. Small frames are taken whole. Large ones give a
    mosaic of evenly spaced pieces at full resolution.
    """
    taken = spread(raw.count, frames if math.prod(raw.shape) < pixels else min(frames, 3))
    places = _mosaic(raw.shape, mask, pixels // len(taken))
    sample = np.empty((len(taken), *map(len, places)), np.result_type(raw.dtype, np.float32))
    for target, index in zip(sample, taken, strict=True):
        for rows, band in placed_bands(raw, index):
            first, last = np.searchsorted(places[0], [rows.start, rows.stop])
            if first < last:
                target[first:last] = band[np.ix_(places[0][first:last] - rows.start, *places[1:])]
    inside = np.ones(sample.shape[1:], bool) if mask is None else mask[np.ix_(*places)]
    name = History(raw.sources).name
    if not inside.any():
        raise HudlsError(
            f"{name}: --mask keeps too little to calibrate from; --crop to the part that it keeps"
        )
    if not (np.isfinite(sample) | ~inside).all():
        raise not_finite_error(raw, mask)
    sample[:, ~inside] = np.nan
    if not may_be_constant and (low := np.nanmin(sample)) == np.nanmax(sample):
        if sample.size == raw.count * math.prod(raw.shape):
            raise constant_error(name, low)
        raise HudlsError(
            f"{name}: every pixel sampled is {low:g}, so the image is constant or nearly so; check "
            "--channel, or --crop to the particles"
        )
    return sample, places


def _mosaic(shape: tuple[int, ...], mask: Mask, pixels: int) -> list[NDArray[np.intp]]:
    """The indices to keep along each axis. Those that the mask wholly removes are passed over."""
    axes = range(len(shape))
    kept = [
        np.arange(shape[axis])
        if mask is None
        else np.flatnonzero(mask.any(axis=tuple(other for other in axes if other != axis)))
        for axis in axes
    ]
    room = float(pixels)
    for done, axis in enumerate(sorted(axes, key=lambda axis: len(kept[axis]))):
        side, allowed = len(kept[axis]), max(1, round(room ** (1 / (len(shape) - done))))
        if side > allowed:
            pieces = min(8, max(1, allowed // _NARROWEST_PIECE[len(shape)]))
            width = allowed // pieces
            starts = np.linspace(0, side - width, pieces) if pieces > 1 else np.array([(side - width) / 2])
            kept[axis] = kept[axis][(starts.astype(int)[:, None] + np.arange(width)).ravel()]
        room /= len(kept[axis])
    return kept


def mean_frame(raw: RawStack) -> NDArray[np.float32]:
    """The mean of all frames."""
    require_memory(
        12 * math.prod(raw.shape), f"a flat of {size_text(raw.shape)}", "use --flat smooth or --crop"
    )
    mean = np.zeros(raw.shape, np.float32)
    for index in report.progress(range(raw.count), raw.count, "frame"):
        for rows, band in placed_bands(raw, index):
            with np.errstate(invalid="ignore", over="ignore"):
                mean[rows] += (band - mean[rows]) / (index + 1)
    return mean


def median_frame(raw: RawStack, frames: list[int]) -> NDArray[np.float32]:
    """Each pixel's median over these frames, which are read side by side."""
    require_memory(
        12 * math.prod(raw.shape), f"a flat of {size_text(raw.shape)}", "use --flat smooth or --crop"
    )
    median = np.empty(raw.shape, np.float32)
    streams = [raw.read(index) for index in frames]
    waiting = [next(stream) for stream in streams]
    # Thin slices, so that the copy which the median sorts stays small.
    start, height = 0, max(1, band_height(raw.shape) // 16)
    while start < raw.shape[0]:
        waiting = [band if len(band) else next(stream) for band, stream in zip(waiting, streams, strict=True)]
        rows = min(height, *map(len, waiting))
        with np.errstate(invalid="ignore"):
            median[start : start + rows] = np.median(
                np.array([band[:rows] for band in waiting], np.float32), axis=0
            )
        waiting, start = [band[rows:] for band in waiting], start + rows
    return median


def constant_error(name: str, value: float) -> HudlsError:
    return HudlsError(
        f"{name}: every pixel is {value:g}, so the image is constant; check --channel, --crop and --frames"
    )


def not_finite_error(raw: RawStack, mask: Mask) -> HudlsError:
    """Counts the NaN and infinite pixels of the whole stack."""
    count = sum(
        np.count_nonzero(~np.isfinite(band if mask is None else band[mask[rows]]))
        for index in range(raw.count)
        for rows, band in placed_bands(raw, index)
    )
    return HudlsError(
        f"{History(raw.sources).name}: {count} {'pixel is' if count == 1 else 'pixels are'} NaN or infinite; "
        "leave them out with --mask-nan, or --crop"
    )
