"""Measuring windows on the pixel grid.

Every window is its own mirror image along each axis, and is divided by its own sum, so its transform is real
and is 1 at zero frequency. Frequencies are in cycles per cell; a cell is a pixel, or a block of them after
coarse-graining.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import Annotated, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hudls_cli.base.errors import UsageError
from hudls_cli.base.stored import Key

Floats = NDArray[np.floating[Any]]

# Pixel sizes that agree this well are equal: files round them differently along each axis.
_SAME_SIZE = 1e-3


def whole(width: float) -> int:
    """The nearest whole number of cells, and at least one."""
    return max(1, math.floor(width + 0.5))


def _cube_transform(width: float, f: Floats) -> Floats:
    return np.sinc(whole(width) * f) / np.sinc(f)


def _run_transforms(spans: Floats, f: Floats, dtype: DTypeLike) -> NDArray[Any]:
    """(frequencies, spans): Σ cos(2πfx) over the cells that each centred span adds to the last."""
    turns = np.outer(f / 2, spans)
    # Within one turn, float32's quick sine is exact enough.
    turns -= np.rint(turns)
    sums = np.sin(np.multiply(turns, 2 * np.pi, dtype=dtype))
    sums /= np.where(f == 0, 1, np.sin(np.pi * f)).astype(dtype)[:, None]
    sums[f == 0] = spans
    sums[:, 1:] -= sums[:, :-1].copy()
    return sums


def _gaussian_transform(width: float, f: Floats) -> Floats:
    """Of exp(−2x²/width²) at whole x: the continuous transform, summed over its aliases."""
    reach = math.ceil(3 / width) + 1
    aliases = np.arange(-reach, reach + 1)
    rate = -0.5 * (np.pi * width) ** 2
    return np.exp(rate * (f[:, None] + aliases) ** 2).sum(1) / np.exp(rate * aliases**2).sum()


def _lorentzian_transform(width: float, f: Floats) -> Floats:
    """Of 1/(1 + (2x/width)²) at whole x, whose aliases form a geometric series."""
    rate = -np.pi * width
    return (np.exp(rate * np.abs(f)) + np.exp(rate * (1 - np.abs(f)))) / (1 + np.exp(rate))


# Windows that are a product of one profile along each axis. The sphere is the only other.
_SEPARABLE: dict[str, Callable[[float, Floats], Floats]] = {
    "cube": _cube_transform,
    "gaussian": _gaussian_transform,
    "lorentzian": _lorentzian_transform,
}


def aspect_of(pixel_size: Sequence[float]) -> tuple[float, ...]:
    """A pixel's size along each axis over its size along x; 1 where either is unknown."""
    ratios = (size / pixel_size[-1] for size in pixel_size)
    return tuple(float(ratio) if abs(ratio - 1) > _SAME_SIZE else 1.0 for ratio in ratios)


def fold_counts(side: int) -> Floats:
    """How many of an axis's frequencies have each absolute value k = 0 ... side // 2."""
    k = np.arange(side // 2 + 1)
    return np.where((k == 0) | (2 * k == side), 1.0, 2.0)


@dataclass(frozen=True)
class Window:
    """A family of windows, one for each length L.

    L is in original pixels along x. `aspect` (see `aspect_of`) has an entry for each axis, and keeps the
    window a cube or sphere in real space, to the nearest whole cell. A cell is `bin` pixels along each axis.
    """

    kind: Annotated[str, Key(kinds="U", name="window")] = "cube"
    aspect: Annotated[tuple[float, ...], Key("d", rule="positive")] = (1.0, 1.0)
    bin: Annotated[int, Key("", "iu", "positive")] = 1

    def __post_init__(self) -> None:
        if self.kind not in (*_SEPARABLE, "sphere"):
            raise UsageError(f"unknown window {self.kind!r}; choose from sphere, {', '.join(_SEPARABLE)}")
        if not (1 <= self.dim <= 3 and all(0 < ratio < math.inf for ratio in self.aspect) and self.bin >= 1):
            raise UsageError("a window has one to three axes of positive aspect, and a bin of at least 1")

    @property
    def dim(self) -> int:
        return len(self.aspect)

    @property
    def is_box(self) -> bool:
        """Whether every cell of its box has the same weight."""
        return self.kind == "cube" or (self.kind == "sphere" and self.dim == 1)

    @property
    def separable(self) -> bool:
        return self.is_box or self.kind in _SEPARABLE

    @property
    def is_step(self) -> bool:
        """Whether it is 1 inside and 0 outside."""
        return self.kind in ("cube", "sphere")

    def turned(self) -> "Window":
        """The same windows for an array whose first axis has been moved to the end."""
        return replace(self, aspect=(*self.aspect[1:], self.aspect[0]))

    def widths(self, L: float) -> tuple[float, ...]:
        """L in cells along each axis."""
        return tuple(L / (self.bin * ratio) for ratio in self.aspect)

    def sides(self, L: float) -> tuple[int, ...]:
        """The box, in cells, that must lie in the image for the window to count as inside."""
        if self.is_step:
            return tuple(whole(width) for width in self.widths(L))
        return tuple(2 * math.ceil(2 * width - 1e-9) + 1 for width in self.widths(L))

    def cells(self, L: float) -> NDArray[np.bool_]:
        """A step window in its box. A sphere has the cells whose centres lie within L/2 of the box's."""
        mirror = [np.abs(2 * np.arange(side) + 1 - side) // 2 for side in self.sides(L)]
        return self._corner(L)[np.ix_(*mirror)]

    def _offsets(self, L: float) -> list[Floats]:
        """Distances from the box's centre to the cells on one side of it, along each axis."""
        return [np.arange(side // 2, side) + (1 - side) / 2 for side in self.sides(L)]

    def _half_chords(self, L: float) -> NDArray[np.int64]:
        """How many of the last axis's `_offsets` a sphere holds, at the `_offsets` of the other axes."""
        squares = [(x * ratio) ** 2 for x, ratio in zip(self._offsets(L), self.aspect, strict=True)]
        # However coarse the grid, the window keeps its central cells.
        limit = max((L / self.bin / 2) ** 2, sum(x[0] for x in squares)) * (1 + 1e-12)
        return np.searchsorted(squares[-1], limit - reduce(np.add.outer, squares[:-1]), "right")

    def _corner(self, L: float) -> NDArray[np.bool_]:
        """A step window's cells at `_offsets`."""
        shape = [(side + 1) // 2 for side in self.sides(L)]
        if self.is_box:
            return np.ones(shape, bool)
        return np.greater.outer(self._half_chords(L), np.arange(shape[-1]))

    def chords(self, L: float) -> NDArray[np.int64]:
        """The number of cells in each row of a sphere, along the last axis. Every row is centred."""
        *others, last = self.sides(L)
        chords = np.maximum(2 * self._half_chords(L) - last % 2, 0)
        for axis, side in enumerate(others):
            chords = chords.take(np.abs(np.arange(1 - side, side, 2)) // 2, axis)
        return chords

    def axis_transforms(self, L: float, frequencies: Sequence[Floats]) -> list[Floats]:
        """The factors of a separable window's transform, one for each axis. |f| is at most 1/2."""
        transform = _SEPARABLE["cube" if self.is_box else self.kind]
        return [transform(width, f) for width, f in zip(self.widths(L), frequencies, strict=True)]

    def transform(self, L: float, frequencies: Sequence[Floats]) -> Floats:
        """The transform about the window's centre, on the grid of these frequencies along each axis."""
        return np.tensordot(*self.factors(L, frequencies, np.float64), 1)

    def factors(
        self, L: float, frequencies: Sequence[Floats], dtype: DTypeLike
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """The transform as a product of (first frequencies, terms) and (terms, other frequencies...)."""
        if self.separable:
            first, *others = (x.astype(dtype) for x in self.axis_transforms(L, frequencies))
            return first[:, None], reduce(np.multiply.outer, others, np.ones(1, dtype))
        corner, offsets = self._corner(L), self._offsets(L)
        rest: NDArray[Any] = corner
        waves = []
        for axis, (x, f) in enumerate(zip(offsets, frequencies, strict=True)):
            # Runs of equal slices are summed in closed form, which leaves fewer terms for the products.
            changes = np.diff(corner, axis=axis).any(axis=tuple(a for a in range(self.dim) if a != axis))
            ends = np.append(np.flatnonzero(changes), len(x) - 1)
            rest = rest.take(ends, axis)
            waves.append(_run_transforms(2 * x[ends] + 1, f, dtype))
        rest = rest * np.asarray(1 / self.volume(L), dtype)
        for wave in waves[1:]:
            rest = np.tensordot(rest, wave, (1, 1))
        return waves[0], rest

    def volume(self, L: float) -> float:
        """The number of cells in a step window."""
        return float(math.prod(self.sides(L)) if self.is_box else self.chords(L).sum())

    def sum_of_squares(self, L: float, period: Sequence[int] | None = None) -> float:
        """ΣH²/(ΣH)², the variance of a window's mean over cells of unit white noise.

        With a `period`, the window's tails wrap round an image of that shape.
        """
        if self.is_step:
            return 1 / self.volume(L)
        if period is None:
            # Each transform has decayed to nothing by 6/width, or else the integral ends at 1/2.
            nodes, weights = _legendre()
            tops = [min(0.5, 6 / width) for width in self.widths(L)]
            factors = self.axis_transforms(L, [top * (nodes + 1) / 2 for top in tops])
            return math.prod(top * float(weights @ x**2) for top, x in zip(tops, factors, strict=True))
        factors = self.axis_transforms(L, [np.fft.rfftfreq(side) for side in period])
        return math.prod(float(fold_counts(n) @ x**2) / n for n, x in zip(period, factors, strict=True))


@cache
def _legendre() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(64)
