"""Finding which points are near which, in a periodic box. Points are columns: (dim, n)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]

# Few enough queries at a time that their pairs stay in cache.
_QUERIES = 4096


class CellList:
    """Points sorted into cells at least `reach` wide along each axis."""

    def __init__(self, points: Floats, box: Floats, reach: Floats) -> None:
        self.box = box
        # Cells much smaller than the points' spacing would be mostly empty.
        spacing = (box.prod() / max(1, points.shape[1])) ** (1 / len(box))
        self.cells = np.maximum(1, box // np.maximum(reach, spacing / 2)).astype(np.intp)
        home = np.ravel_multi_index(tuple(self._cell_of(points)), tuple(self.cells))
        self.order = np.argsort(home, kind="stable")
        self.points = points[:, self.order]
        self.counts = np.bincount(home, minlength=math.prod(self.cells))
        self.ends = np.cumsum(self.counts)

    def _cell_of(self, points: Floats) -> Indices:
        return np.minimum(
            (points * (self.cells / self.box)[:, None]).astype(np.intp), self.cells[:, None] - 1
        )

    def pairs(self, queries: Floats) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Every (query, point) within reach and some beyond, with the shortest vector from query to point."""
        for first in range(0, queries.shape[1], _QUERIES):
            some = queries[:, first : first + _QUERIES]
            near = np.zeros((some.shape[1], 1), np.intp)
            for cell, cells in zip(self._cell_of(some), self.cells, strict=True):
                along = (cell[:, None] + np.arange(-1, min(3, cells) - 1)) % cells
                near = (near[:, :, None] * cells + along[:, None, :]).reshape(len(near), -1)
            counts = self.counts[near]
            query = np.repeat(np.arange(len(near)), counts.sum(1))
            point = np.repeat(self.ends[near].ravel() - np.cumsum(counts), counts.ravel())
            point += np.arange(len(point))
            vector = self.points.take(point, axis=1) - some.take(query, axis=1)
            vector -= np.rint(vector / self.box[:, None]) * self.box[:, None]
            yield query + first, self.order[point], vector
