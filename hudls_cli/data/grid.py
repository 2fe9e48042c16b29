"""Laying a grid of pixels over a field of view, and a table's centres on that grid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.history import History
from hudls_cli.base.limits import MAX_FRAME_PIXELS, require_memory
from hudls_cli.data.particles import Floats, ParticleInfo, Points, central_pixel_description
from hudls_cli.data.region import FieldOfView
from hudls_cli.data.stack import Stack, size_text

# By dimension: the pixels to a spacing that are wanted. Fewer, down to two, keep a frame to `_PIXELS`.
_FINENESS, _PIXELS = {1: 16, 2: 8, 3: 4}, 2**24


@dataclass(frozen=True)
class Grid:
    """`scales` has the pixels in one of the table's units along each axis. They differ by under a pixel in
    the whole side, so that whole pixels fill a periodic box."""

    low: Floats
    scales: Floats
    shape: tuple[int, ...]
    periodic: bool
    mask: NDArray[np.bool_] | None

    @property
    def scale(self) -> float:
        return float(self.scales[-1])

    @classmethod
    def over(cls, field: FieldOfView, count: float, scale: float | None, periodic: bool, name: str) -> "Grid":
        """With no `scale`, one that suits `count` points a frame."""
        sides, dim = field.high - field.low, len(field.low)
        if not (np.isfinite(sides).all() and sides.all()):
            raise HudlsError(
                f"{name}: its points span no {'length' if dim == 1 else 'area'}; check its columns"
            )
        fitted = periodic or scale is None
        if scale is None:
            fineness = max(2, min(_FINENESS[dim], (_PIXELS / count) ** (1 / dim)))
            pixels = sides[-1] * fineness * math.exp((math.log(count) - np.log(sides).sum()) / dim)
            # Sides with few prime factors transform fastest, and share their saved plans.
            step = 2 ** max(0, int(math.log2(max(pixels, 1))) - 3)
            scale = max(2, round(pixels / step) * step) / float(sides[-1])
            if sides.min() * scale < 1:
                raise HudlsError(
                    f"{name}: its field is {sides.max() / sides.min():.2g} times as long as it is wide; look "
                    "for stray points or mixed units, and give --box"
                )
        if not 2**dim <= np.prod(sides * scale) <= MAX_FRAME_PIXELS:
            raise HudlsError(
                f"{name}: its field would be {np.prod(sides * scale):.3g} pixels; check --scale and --box"
            )
        cells = (np.rint(sides * scale) if fitted else np.floor(sides * scale + 1e-6)).clip(1)
        scales, shape = cells / sides if fitted else np.full(dim, scale), tuple(map(int, cells))
        require_memory(
            5 * math.prod(shape) + 24 * sum(shape),
            f"a field of {size_text(shape)} for {name}",
            "lower --scale",
        )
        axes = [low + (np.arange(n) + 0.5) / s for low, n, s in zip(field.low, shape, scales, strict=True)]
        return cls(field.low, scales, shape, periodic, None if field.keeps is None else field.keeps(axes))

    def pixels(self, positions: Floats) -> Floats:
        centres = (positions - self.low) * self.scales
        return centres % self.shape % self.shape if self.periodic else centres

    def holds(self, centres: Floats) -> NDArray[np.bool_]:
        """Which of these places, in pixels, are in the field."""
        # numpy is slow across a short last axis.
        inside = np.logical_and.reduce(
            [(x >= 0) & (x < n) for x, n in zip(centres.T, self.shape, strict=True)]
        )
        if self.mask is not None:
            inside[inside] = self.mask[tuple(centres[inside].astype(np.intp).T)]
        return inside


def centres_on(grid: Grid, frames: Callable[[], Iterator[Points]], count: int, history: History) -> Stack:
    """The central-pixel pattern of `count` frames, whose centres are in the table's unit."""

    def placed() -> Iterator[Points]:
        for frame in frames():
            centres = grid.pixels(frame.centres)
            inside = grid.holds(centres)
            yield (
                Points(centres, frame.weights)
                if inside.all()
                else Points(centres[inside], frame.weights[inside])
            )

    only = list(placed()) if count == 1 else None

    def points() -> Iterator[Points]:
        return placed() if only is None else iter(only)

    sums = np.array([(len(w := frame.weights), w.sum(), w @ w) for frame in points()])
    if not sums[:, 0].all():
        where = f" in frame {sums[:, 0].argmin()}" * (count > 1)
        raise HudlsError(f"{history.name} has no point inside its field{where}; check --box and --select")
    number, total, squares = sums.sum(0)
    dim, cells = len(grid.shape), math.prod(grid.shape) if grid.mask is None else int(grid.mask.sum())
    description = central_pixel_description(squares / total, (cells * count / number) ** (1 / dim), dim)
    particle_info = ParticleInfo(int(number), description, scale=grid.scale)
    empty = Stack(
        grid.shape,
        count,
        lambda: iter(()),
        (math.nan,) * dim,
        0.0,
        grid.mask,
        grid.periodic,
        history,
        particle_info,
    )
    return empty.of_points(points)
