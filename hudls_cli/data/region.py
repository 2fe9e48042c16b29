"""Where particles were observed, and the pixels that are laid over it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import MAX_FRAME_PIXELS, require_memory
from hudls_cli.data.particles import Floats
from hudls_cli.data.stack import size_text

# By dimension: the pixels to a spacing that are wanted. Fewer, down to two, keep a frame to `_PIXELS`.
_FINENESS, _PIXELS = {1: 16, 2: 8, 3: 4}, 2**24


@dataclass(frozen=True)
class Region:
    """The box from `low` to `high`, in numpy's order, or a part of it: a disk, a hull, a polygon or a mask.

    Attributes
    ----------
    periodic
        Whether it wraps round along every axis.
    keeps
        For a part of the box: takes the coordinates of a grid along each axis, and says which lie inside.
    scales, shape, mask
        Its pixels, once it is `pixelated`. `scales` has their number in one unit along each axis. These
        differ by under a pixel in the whole side, so that whole pixels fill the box.
    walls
        Of a simulation's box: which axes do not wrap, so that the sample may end before the box does.
    """

    low: Floats
    high: Floats
    periodic: bool = False
    name: str = "box"
    keeps: Callable[[list[Floats]], NDArray[np.bool_]] | None = None
    scales: Floats = field(default_factory=lambda: np.ones(1))
    shape: tuple[int, ...] = ()
    mask: NDArray[np.bool_] | None = None
    walls: tuple[bool, ...] = ()

    @classmethod
    def of_mask(cls, shape: tuple[int, ...], mask: NDArray[np.bool_] | None, periodic: bool) -> "Region":
        """An image's, whose unit is its pixel."""
        zero = np.zeros(len(shape))
        return cls(zero, zero + shape, periodic, "mask", None, zero + 1, shape, mask)

    @classmethod
    def ball(cls, centre: Floats, radius: float) -> "Region":
        def keeps(axes: list[Floats]) -> NDArray[np.bool_]:
            squares = np.ix_(*((x - c) ** 2 for x, c in zip(axes, centre, strict=True)))
            return np.asarray(sum(squares) < radius**2)

        return cls(centre - radius, centre + radius, False, "disk" if len(centre) == 2 else "ball", keeps)

    @classmethod
    def polygon(cls, corners: Floats) -> "Region":
        """With these corners, (y, x), in order. Inside, an odd number of edges lie to the left."""

        def keeps(axes: list[Floats]) -> NDArray[np.bool_]:
            y, x = axes
            crossed = np.zeros((len(y), len(x) + 1), bool)
            for (y0, x0), (y1, x1) in zip(corners, np.roll(corners, 1, 0), strict=True):
                rows = np.flatnonzero((y0 <= y) != (y1 <= y))
                crossed[rows, np.searchsorted(x, x0 + (y[rows] - y0) / (y1 - y0) * (x1 - x0))] ^= True
            return np.logical_xor.accumulate(crossed, 1)[:, :-1]

        return cls(corners.min(0), corners.max(0), False, "polygon", keeps)

    @property
    def sides(self) -> Floats:
        return self.high - self.low

    @property
    def ranges(self) -> str:
        """Its box, as --box spells it."""
        return ",".join(f"{a:.8g}:{b:.8g}" for a, b in zip(self.low[::-1], self.high[::-1], strict=True))

    @property
    def scale(self) -> float:
        return float(self.scales[-1])

    @property
    def stretch(self) -> float:
        """A pixel's volume, over that of a cube with its side along x."""
        return float(np.prod(self.scale / self.scales))

    def pixelated(self, count: float, scale: float | None, name: str) -> "Region":
        """With `scale` pixels to a unit, or else a number that suits `count` points a frame."""
        sides, dim, periodic = self.sides, len(self.low), self.periodic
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
        axes = [low + (np.arange(n) + 0.5) / s for low, n, s in zip(self.low, shape, scales, strict=True)]
        mask = None if self.keeps is None else self.keeps(axes)
        whole = self.name == "polygon" and mask is not None and mask.all()
        return replace(self, scales=scales, shape=shape, mask=None if whole else mask)

    def pixels(self, positions: Floats) -> Floats:
        """These places in pixels. Those on the upper edge of an open box fall in its last pixel."""
        centres = (positions - self.low) * self.scales
        if self.periodic:
            return centres % self.shape % self.shape
        for x, given, high, n in zip(centres.T, positions.T, self.high, self.shape, strict=True):
            beyond = np.flatnonzero(x >= n) if high < math.inf else np.zeros(0, np.intp)
            x[beyond[(given[beyond] <= high) & (x[beyond] < n + 1e-6)]] = np.nextafter(n, 0)
        return centres

    def holds(self, centres: Floats) -> NDArray[np.bool_]:
        """Which of these places, in pixels, are in the field."""
        # numpy is slow across a short last axis.
        inside = np.logical_and.reduce(
            [(x >= 0) & (x < n) for x, n in zip(centres.T, self.shape, strict=True)]
        )
        if self.mask is not None:
            inside[inside] = self.mask[tuple(centres[inside].astype(np.intp).T)]
        return inside
