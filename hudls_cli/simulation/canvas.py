"""Adding small pictures to a large one."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hudls_cli.base.limits import require_memory
from hudls_cli.data.stack import size_text
from hudls_cli.simulation.stamps import spread

# Enough pixels at a time to hide Python's overhead, and few enough to stay in cache.
_CHUNK = 2**16
# From this many pixels on, a stamp is added faster as a slice than by its indices.
_LARGE = 1024


def chunks(count: int, pixels_each: int) -> Iterator[slice]:
    """Slices of `count` particles, to handle together."""
    step = max(1, _CHUNK // pixels_each)
    return (slice(start, start + step) for start in range(0, count, step))


class Canvas:
    """An image, at whose edges stamps wrap round or else are cut off."""

    def __init__(self, shape: tuple[int, ...], *, periodic: bool, dtype: DTypeLike = np.float32) -> None:
        size = math.prod(shape)
        require_memory(size * np.dtype(dtype).itemsize, f"an image of {size_text(shape)}", "lower --size")
        self.periodic = periodic
        # One more pixel takes all that falls outside.
        self._flat = np.zeros(size + 1, dtype)
        self.image = self._flat[:-1].reshape(shape)

    def add(self, corners: NDArray[np.intp], stamps: NDArray[Any]) -> None:
        """Add `stamps`, (n or 1, *sides), with their first pixels at `corners`, (n, dim)."""
        sides = stamps.shape[1:]
        stamps = np.broadcast_to(stamps.astype(self._flat.dtype, copy=False), (len(corners), *sides))
        if math.prod(sides) >= _LARGE:
            inside = ((corners >= 0) & (corners + sides <= self.image.shape)).all(1)
            for n, corner in zip(np.flatnonzero(inside), corners[inside].tolist(), strict=True):
                self.image[tuple(slice(a, a + b) for a, b in zip(corner, sides, strict=True))] += stamps[n]
            if inside.all():
                return
            corners, stamps = corners[~inside], stamps[~inside]
        # Booleans are "added" much faster by assignment.
        if self._flat.dtype == bool:
            self._flat[self._indices(corners, sides)[stamps]] = True
        else:
            np.add.at(self._flat, self._indices(corners, sides).ravel(), stamps.ravel())

    def _indices(self, corners: NDArray[np.intp], sides: tuple[int, ...]) -> NDArray[np.intp]:
        shape, outside = self.image.shape, self.image.size
        parts = []
        for axis, (side, length) in enumerate(zip(sides, shape, strict=True)):
            along, stride = corners[:, axis, None] + np.arange(side), math.prod(shape[axis + 1 :])
            if self.periodic:
                parts.append(along % length * stride)
            else:
                parts.append(np.where((along >= 0) & (along < length), along * stride, outside))
        indices = reduce(np.add, spread(parts))
        return indices if self.periodic else np.minimum(indices, outside)
