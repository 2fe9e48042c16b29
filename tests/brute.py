"""Window means the slow way, in float64 and without an FFT, to test against."""

import math
from functools import reduce

import numpy as np

from hudls_cli.data.stack import RawStack, Stack, split_bands


def stack_of(*frames, **fields):
    """Frames that are normalised already."""
    frames = [np.asarray(frame, np.float32) for frame in frames]
    fields.setdefault("pixel_size", (math.nan,) * frames[0].ndim)
    return Stack(frames[0].shape, len(frames), lambda: (b for f in frames for b in split_bands(f)), **fields)


def step_window(kind, L, aspect):
    sides = [max(1, math.floor(L / ratio + 0.5)) for ratio in aspect]
    squares = [((np.arange(n) - (n - 1) / 2) * ratio) ** 2 for n, ratio in zip(sides, aspect, strict=True)]
    return reduce(np.add.outer, squares) <= (math.inf if kind == "cube" else L**2 / 4)


def wrapped_profile(kind, L, side):
    """A smooth window's weights at offsets 0 ... side − 1, with its tails wrapped round."""
    x = np.arange(side) + side * np.arange(-20_000, 20_001)[:, None]
    weights = (np.exp(-2 * (x / L) ** 2) if kind == "gaussian" else 1 / (1 + (2 * x / L) ** 2)).sum(0)
    if kind == "lorentzian":
        weights += 2 * (L / 2 / side) ** 2 / 20_000.5
    return weights / weights.sum()


def window_means(image, kind, L, periodic, mask=None, aspect=None):
    image = np.asarray(image, np.float32).astype(float)
    mask = np.ones(image.shape, bool) if mask is None else mask
    image, axes = np.where(mask, image, image[mask].mean()), range(image.ndim)
    aspect = aspect or (1,) * image.ndim
    if kind in ("cube", "sphere"):
        footprint = step_window(kind, L, aspect)
        means = sum(np.roll(image, -offset, axes) for offset in np.argwhere(footprint)) / footprint.sum()
    else:
        footprint = np.ones([2 * math.ceil(2 * L / ratio) + 1 for ratio in aspect], bool)
        means = image
        for axis, ratio in enumerate(aspect):
            weights = wrapped_profile(kind, L / ratio, image.shape[axis])
            centre = footprint.shape[axis] // 2
            means = sum(weight * np.roll(means, -x - centre, axis) for x, weight in enumerate(weights))
    valid = np.ones(image.shape, bool)
    if not mask.all():
        valid = reduce(np.logical_and, (np.roll(mask, -offset, axes) for offset in np.argwhere(footprint)))
    inside = tuple(
        slice(n if periodic else n - s + 1) for n, s in zip(image.shape, footprint.shape, strict=True)
    )
    return means[inside][valid[inside]]


def frames_of(frames):
    shape = frames.shape[1:]
    return RawStack(
        shape, len(frames), frames.dtype, lambda i: split_bands(frames[i]), (math.nan,) * len(shape)
    )
