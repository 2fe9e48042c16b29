"""Sums over the blocks of a frame, and least squares on a grid."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray


class BlockSums:
    """Sums of the pixels in a grid of nearly equal blocks, gathered from a frame's bands in order."""

    def __init__(self, shape: tuple[int, ...], blocks: int | tuple[int, ...]) -> None:
        counts = np.minimum(shape, blocks)
        self.edges = [np.arange(count + 1) * side // count for side, count in zip(shape, counts, strict=True)]
        self.sums = np.zeros(counts)
        # The sum over the rows so far of a block that the last band ended in.
        self._open: Any = 0

    def add(self, rows: slice, band: NDArray[Any]) -> None:
        edges = self.edges[0]
        first = int(np.searchsorted(edges, rows.start, "right")) - 1
        for block in range(first, int(np.searchsorted(edges, rows.stop))):
            part = band[max(0, edges[block] - rows.start) : edges[block + 1] - rows.start]
            # A band's few rows may be added in their own precision, which is much quicker.
            self._open = self._open + part.sum(0, dtype=np.float64 if part.ndim == 1 else None)
            if rows.stop >= edges[block + 1]:
                total, self._open = np.asarray(self._open, np.float64), 0
                for axis, others in enumerate(self.edges[1:]):
                    total = np.add.reduceat(total, others[:-1], axis)
                self.sums[block] += total

    def pixels(self, mask: NDArray[np.bool_] | None) -> NDArray[np.float64]:
        """How many pixels of each block count."""
        if mask is None:
            return reduce(np.multiply.outer, [np.diff(edges).astype(float) for edges in self.edges])
        counter = BlockSums(mask.shape, self.sums.shape)
        counter.add(slice(0, len(mask)), mask)
        return counter.sums


def project(values: NDArray[Any], bases: Sequence[NDArray[Any]]) -> NDArray[np.float64]:
    """Σ values × each product of one column from every axis's (places, terms) basis."""
    for basis in bases:
        values = np.tensordot(values, basis, (0, 0))
    return values


def gram_matrix(weights: NDArray[Any], bases: Sequence[NDArray[Any]]) -> NDArray[np.float64]:
    """Σ weights × each pair of those products, in the order of `project(...).ravel()`."""
    gram = project(weights, [basis[:, :, None] * basis[:, None, :] for basis in bases])
    gram = gram.transpose(*range(0, gram.ndim, 2), *range(1, gram.ndim, 2))
    return gram.reshape(round(gram.size**0.5), -1)
