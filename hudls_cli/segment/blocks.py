"""Coarse grids of blocks, on which whatever varies slowly across an image is cheap to smooth."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Plane = NDArray[np.float32]
Mask = NDArray[np.bool_] | None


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


def spread(coarse: Plane, sides: Sequence[int], shape: Sequence[int], top: int = 0) -> Plane:
    """Values at the centres of blocks, interpolated linearly to each pixel of a band from the row `top`."""
    first = max(0, top // sides[0] - 1)
    coarse = coarse[first : (top + shape[0]) // sides[0] + 2]
    for axis in reversed(range(coarse.ndim)):
        pixels = np.arange(shape[axis]) + (0 if axis else top - first * sides[0])
        at = ((pixels + 0.5) / sides[axis] - 0.5).clip(0, coarse.shape[axis] - 1)
        low = at.astype(np.intp)
        steps = np.diff(coarse, axis=axis, append=coarse.take([-1], axis)).take(low, axis)
        steps *= (at - low).astype(np.float32).reshape(-1, *[1] * (coarse.ndim - 1 - axis))
        steps += coarse.take(low, axis)
        coarse = steps
    return coarse


@cache
def _bell(sigma: float) -> NDArray[Any]:
    """On a small grid, making a Gaussian takes as long as using it."""
    reach = int(3 * sigma + 0.5)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray(bell / bell.sum())


def blurred(grid: NDArray[Any], sigma: float) -> NDArray[Any]:
    """Nothing lies beyond the edges, so the ratio of two of these is a local mean."""
    for axis in range(grid.ndim):
        grid = ndimage.correlate1d(grid, _bell(sigma), axis, mode="constant")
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
