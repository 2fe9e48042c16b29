"""Bounded, deterministic views of a stack, from which one calibration is found for all of it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.stack import RawStack

SAMPLE_PIXELS = 2**21
_MOST_FRAMES = 8
# Narrower pieces would hold few whole particles.
_NARROWEST_PIECE = {1: 2**14, 2: 128, 3: 32}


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


def draw_sample(raw: RawStack, mask: NDArray[np.bool_] | None, pixels: int = SAMPLE_PIXELS) -> NDArray[Any]:
    """About `pixels` pixels at most, as (frames, ...) floats with NaN where masked or not finite.

    A small frame is taken whole. A large one gives a mosaic of evenly spaced pieces at full resolution.
    """
    frames = spread(raw.count, _MOST_FRAMES if math.prod(raw.shape) < pixels else 3)
    picks = _mosaic(raw.shape, mask, pixels // len(frames))
    sample = np.empty((len(frames), *map(len, picks)), np.result_type(raw.dtype, np.float32))
    for target, index in zip(sample, frames, strict=True):
        for rows, band in placed_bands(raw, index):
            first, last = np.searchsorted(picks[0], [rows.start, rows.stop])
            if first < last:
                target[first:last] = band[np.ix_(picks[0][first:last] - rows.start, *picks[1:])]
    sample[~np.isfinite(sample)] = np.nan
    if mask is not None:
        sample[:, ~mask[np.ix_(*picks)]] = np.nan
    return sample


def _mosaic(shape: tuple[int, ...], mask: NDArray[np.bool_] | None, pixels: int) -> list[NDArray[np.intp]]:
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
            starts = (2 * np.arange(pieces) + 1) * side // (2 * pieces) - width // 2
            kept[axis] = kept[axis][np.minimum(starts[:, None] + np.arange(width), side - 1).ravel()]
        room /= len(kept[axis])
    return kept
