"""Which window lengths to use, and the unit to show them in."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hudls_cli.base.errors import UsageError
from hudls_cli.base.limits import MAX_LENGTHS

PER_DECADE = 16


def default_lengths(longest: int) -> NDArray[np.int64]:
    """Whole lengths from 1 to `longest`, evenly spaced in the logarithm."""
    steps = math.ceil(PER_DECADE * math.log10(longest))
    return np.unique(np.rint(np.geomspace(1, longest, steps + 1)).astype(np.int64))


def checked_lengths(lengths: ArrayLike, *, whole: bool) -> NDArray[np.float64]:
    """A user's lengths, in rising order and without repeats."""
    values = np.unique(np.asarray(lengths, np.float64))
    if not 1 <= len(values) <= MAX_LENGTHS:
        raise UsageError(f"--lengths takes 1 to {MAX_LENGTHS} lengths, not {len(values)}")
    if not (np.isfinite(values).all() and values[0] > 0):
        raise UsageError("--lengths must all be positive and finite")
    if whole and (broken := values[values % 1 != 0]).size:
        raise UsageError(f"--lengths are whole numbers of pixels here, and {broken[0]:g} is not")
    return values


@dataclass(frozen=True)
class Unit:
    """What lengths are shown in. `size` is one pixel in it. A table's pixels mean nothing to its owner."""

    size: float = 1.0
    name: str = "pixels"
    of_table: bool = False

    @classmethod
    def of(cls, pixel_size: float, scale: float | None = None) -> "Unit":
        """From a pixel's size in µm, NaN if unknown, and a table's pixels to a unit, None for an image."""
        if scale is None:
            return cls(pixel_size, "µm") if pixel_size > 0 else cls()
        names = {1e-6: "pm", 1e-4: "Å", 1e-3: "nm", 1: "µm", 1e3: "mm", 1e4: "cm", 25400: "in", 1e6: "m"}
        known = (name for size, name in names.items() if math.isclose(pixel_size * scale, size, rel_tol=1e-6))
        return cls(1 / scale, next(known, "units"), True)

    def _with(self, pixels: str, own: str) -> str:
        if self.of_table:
            return f"{own} {self.name}"
        return f"{pixels} pixels" + f" ({own} {self.name})" * (self.name != "pixels")

    def text(self, length: float, digits: int = 4) -> str:
        """A length in pixels, rounded to so many digits."""
        return self._with(*(f"{float(f'{x:.{digits}g}'):g}" for x in (length, length * self.size)))

    def span(self, low: float, high: float) -> str:
        return self._with(f"{low:.0f} to {high:.0f}", f"{low * self.size:.4g} to {high * self.size:.4g}")

    def uncertain(self, length: float, error: float, form: Callable[[float, float], str]) -> str:
        return self._with(form(length, error), form(length * self.size, error * self.size))
