"""A coarse grid over a frame, on which a pattern is summed and smoothed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Cells:
    """`shape` cells over a `frame` of pixels with this `aspect`. Lengths are in pixels along x."""

    frame: tuple[int, ...]
    aspect: tuple[float, ...]
    shape: tuple[int, ...]

    @classmethod
    def over(cls, frame: tuple[int, ...], aspect: tuple[float, ...], side: float) -> "Cells":
        """Of about this side, and no smaller than a pixel."""
        counts = np.rint(np.multiply(frame, aspect) / side).clip(1, frame)
        return cls(frame, aspect, tuple(map(int, counts)))

    @property
    def sides(self) -> Floats:
        return np.multiply(self.frame, self.aspect) / np.array(self.shape, float)

    def index(self, centres: Floats) -> NDArray[np.intp]:
        """The cell of each centre, in the flattened grid."""
        index = np.zeros(len(centres), np.intp)
        for x, pixels, cells in zip(centres.T, self.frame, self.shape, strict=True):
            index *= cells
            index += np.minimum((x * (cells / pixels)).astype(np.intp), cells - 1)
        return index

    def sums(self, centres: Floats, weights: Floats | None = None) -> Floats:
        return np.bincount(self.index(centres), weights, math.prod(self.shape)).reshape(self.shape) * 1.0

    def sampled(self, mask: NDArray[Any] | None) -> NDArray[Any]:
        """A frame's pixel in the middle of each cell. No mask is true throughout."""
        if mask is None:
            return np.ones(self.shape, bool)
        return mask[np.ix_(*map(_middles, self.frame, self.shape))]

    def enlarged(self, values: NDArray[Any]) -> NDArray[Any]:
        """The frame in which each pixel has its cell's value."""
        for axis in reversed(range(len(self.shape))):
            values = values.take(_middles(self.shape[axis], self.frame[axis]), axis)
        return values

    def smoothed(self, values: NDArray[Any], sigma: float, onto: "Cells | None" = None) -> Floats:
        """Sums under a Gaussian of height 1, about each of these cells or of others."""
        onto, result = onto or self, values.astype(np.float32)
        for old, new, old_side, new_side in zip(self.shape, onto.shape, self.sides, onto.sides, strict=True):
            apart = np.subtract.outer((np.arange(old) + 0.5) * old_side, (np.arange(new) + 0.5) * new_side)
            weights = np.exp(-0.5 * np.minimum((apart / sigma) ** 2, 50)).astype(np.float32)
            result = np.tensordot(result, weights, (0, 0))
        return result


def _middles(among: int, count: int) -> NDArray[np.intp]:
    return (2 * np.arange(count) + 1) * among // (2 * count)
