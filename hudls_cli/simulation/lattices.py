"""Lattices that fit a periodic box."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import UsageError

_ROW_HEIGHT = math.sqrt(3) / 2


def spacing_for(kind: str, dim: int, volume_per_site: float) -> float:
    """The distance between nearest sites, when each has this much space."""
    return float((volume_per_site / (_ROW_HEIGHT if kind == "triangular" else 1)) ** (1 / dim))


@dataclass(frozen=True)
class Lattice:
    """`counts` sites along each axis, `steps` apart. A `staggered` lattice shifts every other row by half."""

    counts: tuple[int, ...]
    steps: tuple[float, ...]
    staggered: bool

    @classmethod
    def fit(cls, kind: str, shape: tuple[int, ...], spacing: float) -> "Lattice":
        """The lattice nearest to this spacing that repeats exactly across the box."""
        if kind not in ("square", "triangular"):
            raise UsageError(f"unknown lattice {kind!r}; choose square or triangular")
        if kind == "triangular" and len(shape) != 2:
            raise UsageError("a triangular lattice is 2D; give --size two numbers, or use --lattice square")
        if spacing > min(shape):
            raise UsageError(
                f"a lattice spacing of {spacing:g} is more than the image's side of {min(shape)}; "
                "raise --size or --phi, or lower --spacing"
            )
        counts = [round(side / spacing) for side in shape]
        if kind == "triangular":
            # An odd number of rows would leave a seam.
            counts[0] = 2 * round(shape[0] / (2 * _ROW_HEIGHT * spacing))
        steps = tuple(side / count for side, count in zip(shape, counts, strict=True))
        return cls(tuple(counts), steps, kind == "triangular")

    @property
    def spacings(self) -> tuple[float, ...]:
        """The spacing of a perfect lattice with this step, for each axis."""
        return (self.steps[0] / _ROW_HEIGHT, self.steps[1]) if self.staggered else self.steps

    def sites(self) -> NDArray[np.float64]:
        """Their positions, (n, dim)."""
        index = np.indices(self.counts).reshape(len(self.counts), -1).T + 0.5
        if self.staggered:
            index[:, 1] += np.where(index[:, 0] % 2 < 1, -0.25, 0.25)
        return index * self.steps
