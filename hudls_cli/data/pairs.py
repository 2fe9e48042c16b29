"""Pairs of points that lie close together, from a sample of bounded size. numpy alone finds them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import BALL

Indices = NDArray[np.intp]
# A large pattern is sampled in tiles of so many points, to about so many in all; and the distances taken.
_TILE, _SAMPLE, _DISTANCES = 1000, 16_000, 200_000


def spacing_of(centres: Floats, filled: float = 1.0) -> float:
    """Of points that fill this share of their bounding box."""
    sides = np.array([np.ptp(x) for x in centres.T])
    return (
        float(np.exp((np.log(sides).sum() + math.log(filled / len(centres))) / len(sides)))
        if sides.all()
        else 0
    )


@dataclass(frozen=True)
class Pairs:
    """Each neighbour, `other`, of some `probes` among the rows `sampled`. Lengths are in spacings."""

    sampled: Indices
    probes: int
    probe: Indices
    other: Indices
    distance: Floats
    dim: int

    @classmethod
    def within(cls, reach: float, centres: Floats, spacing: float) -> "Pairs":
        count, dim = centres.shape
        rows = np.arange(count)
        if count > _SAMPLE:
            side = spacing * _TILE ** (1 / dim)
            tiles = sum(
                ((x - x.min()) * (1 / side)).astype(np.int32) * 37**n for n, x in enumerate(centres.T)
            )
            rows = np.flatnonzero((tiles - tiles[count // 2]) % math.ceil(count / _SAMPLE) == 0)  # type: ignore[index]
        at = centres[rows].T / spacing
        cells = np.minimum((at - at.min(1, keepdims=True)) / reach, 2 ** (60 // dim)).astype(np.int64) + 1
        strides = np.cumprod([1, *(cells.max(1)[:-1] + 2)])
        order = np.argsort(keys := strides @ cells)
        rows, at, keys = rows[order], at[:, order], keys[order]
        # Three cells in a line are one run of the sorted keys.
        lines = np.array(
            [strides[1:] @ np.array(step, int) for step in itertools.product((-1, 0, 1), repeat=dim - 1)]
        )
        start, stop = (np.searchsorted(keys, keys + lines[:, None] + end) for end in (-1, 2))
        wanted = math.ceil(len(rows) * min(1, _DISTANCES / (stop - start).sum()))
        chosen = np.sort(np.random.default_rng(0).permutation(len(rows))[:wanted])
        start, sizes = start[:, chosen].ravel(), (stop - start)[:, chosen].ravel()
        probe = np.repeat(np.tile(chosen, len(lines)), sizes)
        other = np.arange(sizes.sum()) + np.repeat(start - np.cumsum(sizes) + sizes, sizes)
        distance = np.sqrt(sum((x[probe] - x[other]) ** 2 for x in at))
        near = (distance <= reach) & (probe != other)
        return cls(rows, wanted, rows[probe[near]], rows[other[near]], distance[near], dim)

    def count(self, radius: float, among: NDArray[np.bool_] | bool = True) -> int:
        return int(np.count_nonzero((self.distance <= radius) & among))

    def expected(self, radius: float) -> float:
        """That count, for points placed at random."""
        return self.probes * BALL[self.dim] * (2 * radius) ** self.dim

    @property
    def repeat(self) -> float:
        """How often a pair is listed: twice if both its ends are probes."""
        return 1 + self.probes / len(self.sampled)

    def excess(self, seen: float, expected: float) -> float:
        """In standard deviations of a Poisson count."""
        return 2 * (math.sqrt(seen) - math.sqrt(expected)) / math.sqrt(self.repeat)
