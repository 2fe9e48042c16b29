"""The room left among hard particles at arbitrary positions."""

import math

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.limits import require_memory
from hudls_cli.simulation.neighbours import CellList, Floats, Indices

# A gap thinner than this many particle widths is rounding error.
_NO_GAP = 1e-9
_FIRST_CELL = 0.6
# Slanted faces leave slivers that need ever more cells: this many for each particle is the most we follow.
_MOST_CELLS = 64


class FreeSpace:
    """Hard particles Σ|2x/width|^norm < 1: diamonds, ellipsoids or boxes, for a `norm` of 1, 2 or infinity.

    The room is covered by boxes, `low` to `high`. They are halved, and trimmed wherever a particle keeps
    centres out of their whole cross-section, until none is left: that proves saturation.
    """

    def __init__(self, shape: tuple[int, ...], widths: Floats, norm: float) -> None:
        self.box = np.array(shape, float)
        self.widths = np.ascontiguousarray(widths.T)
        self.norm = norm
        # Each group of similar sizes has its own cell list, so small particles get small cells.
        self.placed: list[tuple[Floats, Indices]] = []
        self.lists: list[CellList] = []
        self.tried = 0
        self.low, self.high = np.zeros((len(shape), 1)), self.box[:, None]

    def begin(self, species: Indices) -> None:
        self.widest = self._widths(species).max(1)
        self.tried = 0
        self.one_size = bool((species == species[0]).all())
        self.low, self.high = np.zeros((len(self.box), 1)), self.box[:, None]
        self.placed.append((self.low[:, :0], species[:0]))
        self.lists = [self._list(*group) for group in self.placed]

    def _widths(self, species: Indices) -> Floats:
        return self.widths.take(species, axis=1)

    def _smallest(self, species: Indices) -> Floats:
        return self._widths(species[:1] if self.one_size else species).min(1, keepdims=True)

    def _list(self, points: Floats, species: Indices) -> CellList:
        return CellList(points, self.box, (self._widths(species).max(1, initial=0) + self.widest) / 2)

    def _overlap(self, vector: Floats, width_sum: Floats) -> NDArray[np.bool_]:
        scaled = np.abs(vector / width_sum)
        if self.norm == math.inf:
            return scaled.max(0) < 0.5
        return (scaled**self.norm).sum(0) < 0.5**self.norm

    def _clear(self, points: Floats, widths: Floats) -> NDArray[np.bool_]:
        """`widths` has a column for each point, or one for all."""
        clear = np.ones(points.shape[1], bool)
        for cells, (_, species) in zip(self.lists, self.placed, strict=True):
            for query, other, vector in cells.pairs(points):
                own = widths if widths.shape[1] == 1 else widths.take(query, axis=1)
                clear[query[self._overlap(vector, own + self._widths(species[other]))]] = False
        return clear

    def trials(self, count: int, rng: np.random.Generator) -> Floats:
        self.tried += count
        sides = self.high - self.low
        total = np.cumsum(sides.prod(0))
        cell = np.searchsorted(total[:-1], rng.random(count) * total[-1])
        return self.low[:, cell] + sides[:, cell] * rng.random((len(sides), count))

    def free(self, points: Floats, waiting: Indices) -> NDArray[np.bool_]:
        return self._clear(points, self._smallest(waiting))

    def fits(self, points: Floats, species: Indices) -> NDArray[np.bool_]:
        return np.ones(len(species), bool) if self.one_size else self._clear(points, self._widths(species))

    def clashes(self, points: Floats, species: Indices) -> tuple[Indices, Indices]:
        earlier, later = [species[:0]], [species[:0]]
        for i, j, vector in self._list(points, species).pairs(points):
            clash = (i < j) & self._overlap(vector, self._widths(species[i]) + self._widths(species[j]))
            earlier.append(i[clash])
            later.append(j[clash])
        return np.concatenate(earlier), np.concatenate(later)

    def add(self, points: Floats, species: Indices) -> None:
        if len(species):
            old_points, old_species = self.placed[-1]
            self.placed[-1] = np.hstack([old_points, points]), np.hstack([old_species, species])
            self.lists[-1] = self._list(*self.placed[-1])

    def narrow(self, waiting: Indices) -> bool:
        width = self._smallest(waiting)
        goal = self._volume() / 2
        if np.array_equal((self.high - self.low)[:, 0], self.box):
            counts = np.ceil(self.box / (_FIRST_CELL * width[:, 0]))
            # A few small particles find room sooner by trying on than by mapping it.
            if self.tried < counts.prod() / 4:
                return True
            self._tile(counts.astype(np.intp))
        self._trim(width)
        for _ in self.box:
            if self._volume() > goal:
                self._halve(width)
                self._trim(width)
        if self.low.shape[1] > _MOST_CELLS * max(4096, self.box.prod() / width.prod()):
            report.note(f"stopped looking for room, with under {self._volume():.1g} pixels of it unsearched")
            return False
        return self.low.size > 0

    def _volume(self) -> float:
        return float((self.high - self.low).prod(0).sum())

    def _tile(self, counts: Indices) -> None:
        require_memory(80.0 * len(counts) * counts.prod(dtype=float), "packing so densely", "lower --size")
        step = (self.box / counts)[:, None]
        index = np.indices(tuple(counts)).reshape(len(counts), -1)
        self.low, self.high = index * step, (index + 1) * step

    def _halve(self, width: Floats) -> None:
        longest = np.arange(len(width))[:, None] == ((self.high - self.low) / width).argmax(0)
        middle = (self.low + self.high) / 2
        self.low = np.hstack([self.low, np.where(longest, middle, self.low)])
        self.high = np.hstack([np.where(longest, middle, self.high), self.high])

    def _trim(self, width: Floats) -> None:
        middle, half = (self.low + self.high) / 2, (self.high - self.low) / 2
        # From each cell's middle.
        low, high = -half, half.copy()
        for cells, (_, species) in zip(self.lists, self.placed, strict=True):
            for cell, other, vector in cells.pairs(middle):
                width_sum = width + self._widths(species[other])
                near = np.flatnonzero(self._overlap(vector, width_sum * 1.25))
                cell, vector, radius = cell[near], vector.take(near, 1), width_sum.take(near, 1) / 2
                own = half.take(cell, axis=1)
                far = (np.abs(vector) + own) / radius
                for axis, (x, edge) in enumerate(zip(vector, own, strict=True)):
                    reach = radius[axis] * self._half_chord(np.delete(far, axis, 0))
                    np.maximum.at(low[axis], cell, np.where(x - reach < -edge, x + reach, -np.inf))
                    np.minimum.at(high[axis], cell, np.where(x + reach > edge, x - reach, np.inf))
        alive = (high - low > _NO_GAP * width).all(0)
        self.low, self.high = (middle + low)[:, alive], (middle + high)[:, alive]

    def _half_chord(self, across: Floats) -> Floats:
        """How far the unit ball reaches along one axis, at these distances along the others."""
        if self.norm == math.inf:
            return (across <= 1).all(0).astype(float)
        return np.maximum(0, 1 - (across**self.norm).sum(0)) ** (1 / self.norm)
