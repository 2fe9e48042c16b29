"""The room left among pixelated particles, which may not share a pixel."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.limits import require_memory
from hudls_cli.simulation.canvas import Canvas, chunks
from hudls_cli.simulation.neighbours import CellList, Floats, Indices

Mask = NDArray[np.bool_]


def _exclusion(placed: Mask, newcomer: Mask) -> tuple[Mask, Indices]:
    """The central pixels from which a newcomer would overlap a placed particle.

    Returns them as a picture, with its first pixel's offset from the placed particle's central one.
    """
    sides, axes = (np.add(placed.shape, newcomer.shape) - 1).tolist(), range(placed.ndim)
    product = np.fft.rfftn(placed, sides, axes) * np.fft.rfftn(np.flip(newcomer), sides, axes)
    corner = -((np.array(placed.shape) - 1) // 2) - np.array(newcomer.shape) // 2
    return np.fft.irfftn(product, sides, axes) > 0.5, corner


class FreePixels:
    """Keeps a map of the pixels on which the next particle cannot be centred.

    `covers` has the pixels that each species covers. A group is of one species.
    """

    def __init__(self, shape: tuple[int, ...], covers: Sequence[Mask]) -> None:
        require_memory(4 * math.prod(shape), "packing this image", "lower --size")
        self.shape, self.covers = shape, covers
        self.placed: list[tuple[Floats, int]] = []
        # Once the region is narrowed, these are its pixels.
        self.candidates: Indices | None = None

    def begin(self, species: Indices) -> None:
        self.newcomer = self.covers[species[0]]
        self.exclusion, self.corner = _exclusion(self.newcomer, self.newcomer)
        self.blocked = Canvas(self.shape, periodic=True, dtype=bool)
        self.candidates = None
        for points, kind in self.placed:
            self._block(points, *_exclusion(self.covers[kind], self.newcomer))

    def _block(self, points: Floats, exclusion: Mask, corner: Indices) -> None:
        corners = points.T.astype(np.intp) + corner
        for some in chunks(len(corners), exclusion.size):
            self.blocked.add(corners[some], exclusion[None])

    def trials(self, count: int, rng: np.random.Generator) -> Floats:
        pixels = rng.choice(math.prod(self.shape) if self.candidates is None else self.candidates, count)
        return np.array(np.unravel_index(pixels, self.shape)) + 0.5

    def free(self, points: Floats, waiting: Indices) -> Mask:
        return ~self.blocked.image[tuple(points.astype(np.intp))]

    def fits(self, points: Floats, species: Indices) -> Mask:
        return np.ones(len(species), bool)

    def clashes(self, points: Floats, species: Indices) -> tuple[Indices, Indices]:
        earlier, later = [species[:0]], [species[:0]]
        cells = CellList(points, np.array(self.shape, float), np.array(self.newcomer.shape, float))
        for i, j, vector in cells.pairs(points):
            near = np.flatnonzero((i < j) & (np.abs(vector) <= -self.corner[:, None]).all(0))
            near = near[self.exclusion[tuple(vector[:, near].astype(np.intp) - self.corner[:, None])]]
            earlier.append(i[near])
            later.append(j[near])
        return np.concatenate(earlier), np.concatenate(later)

    def add(self, points: Floats, species: Indices) -> None:
        if len(species):
            self.placed.append((points, species[0]))
            self._block(points, self.exclusion, self.corner)

    def narrow(self, waiting: Indices) -> bool:
        blocked = self.blocked.image.ravel()
        if self.candidates is None:
            self.candidates = np.flatnonzero(~blocked)
        else:
            self.candidates = self.candidates[~blocked[self.candidates]]
        return len(self.candidates) > 0
