"""Coarse grids of blocks, on which whatever varies slowly across an image is cheap to smooth."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Plane = NDArray[np.float32]
Mask = NDArray[np.bool_] | None
# Along a side up to this long, a filter is quicker as a matrix product.
_SHORT = 160


def block_sums(image: NDArray[Any], sides: Sequence[int]) -> Plane:
    """Blocks at the far edges may be partial."""
    for axis, side in enumerate(sides):
        lines = image.swapaxes(0, axis)
        total = lines[::side].astype(np.float32, order="K")
        for first in range(1, min(side, len(lines))):
            part = lines[first::side]
            total[: len(part)] += part
        image = total.swapaxes(0, axis)
    return image


@lru_cache(64)
def _between(count: int, side: int, blocks: int, start: int) -> tuple[Any, Any, Plane]:
    """For so many pixels from `start`: the blocks centred before and after each, and its place between."""
    at = ((np.arange(count) + start + 0.5) / side - 0.5).clip(0, blocks - 1)
    low = at.astype(np.intp)
    return low, np.minimum(low + 1, blocks - 1), (at - low).astype(np.float32)


def spread(coarse: Plane, sides: Sequence[int], shape: Sequence[int], top: int = 0) -> Plane:
    """Values at the centres of blocks, interpolated linearly to each pixel of a band from the row `top`."""
    first = max(0, top // sides[0] - 1)
    coarse = coarse[first : (top + shape[0]) // sides[0] + 2]
    for axis in reversed(range(coarse.ndim)):
        start = 0 if axis else top - first * sides[0]
        low, high, share = _between(shape[axis], sides[axis], coarse.shape[axis], start)
        near, coarse = coarse.take(low, axis), coarse.take(high, axis)
        coarse -= near
        coarse *= share.reshape(-1, *[1] * (coarse.ndim - 1 - axis))
        coarse += near
    return coarse


def _smoothed(grid: NDArray[Any], sigma: float, axis: int) -> NDArray[Any]:
    return ndimage.gaussian_filter1d(grid, sigma, axis, mode="constant", truncate=3)


@lru_cache(32)
def _smoothing(side: int, sigma: float) -> Plane:
    return _smoothed(np.eye(side, dtype=np.float32), sigma, 0)


def blurred(grid: NDArray[Any], sigma: float) -> NDArray[Any]:
    """Nothing lies beyond the edges, so the ratio of two of these is a local mean."""
    for axis, side in enumerate(grid.shape):
        if side > _SHORT:
            grid = _smoothed(grid, sigma, axis)
        else:
            grid = (grid.swapaxes(axis, -1) @ _smoothing(side, sigma)).swapaxes(axis, -1)
    return grid


def filled(sums: NDArray[Any], weights: NDArray[Any], least: float) -> NDArray[Any]:
    """sums / weights, which leans on ever wider surroundings where the weight is under `least`.

    This is the push-pull interpolation of Gortler and others (1996).
    """
    if sums.size == 1 or weights.min() >= least:
        return np.asarray(sums / (weights + 1e-30))
    halves = [2] * sums.ndim
    wider = filled(block_sums(sums, halves), block_sums(weights, halves), least)
    lacking = (least - weights).clip(0)
    return np.asarray((sums + lacking * spread(wider, halves, sums.shape)) / (weights + lacking))
