"""A user's description of the particles, checked before any file is read."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

from hudls_cli.base.errors import UsageError
from hudls_cli.base.units import Length, in_pixels
from hudls_cli.geometry.particles import ALIASES, SHAPES, Mixture

STATISTICS = ("poisson", "multinomial")

# What each shape takes. Every other shape is sized by its width.
_APPLIES: dict[str | None, set[str]] = {
    "pixel": {"intensity", "continuum", "blur"},
    "template": {"intensity", "template"},
    "measured": {"particles"},
    None: set(),
}
_SIZED = {"width", "weights", "width_table", "intensity", "continuum", "blur"}
_ALWAYS = {"shape", "statistics", "central_pixel"}


@dataclass(frozen=True)
class ParticleOptions:
    """The particle flags, by name.

    `width` has an entry for each species: one number, or one for each axis in numpy's order. With no
    `shape`, the particles are those that the image knows.
    """

    shape: str | None = None
    width: tuple[tuple[Length, ...], ...] | None = None
    weights: tuple[float, ...] | None = None
    width_table: str | None = None
    intensity: float | None = None
    continuum: bool = False
    blur: Length | None = None
    template: str | None = None
    particles: str | None = None
    statistics: str = "poisson"
    central_pixel: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", ALIASES.get(self.shape or "", self.shape))
        if self.shape not in (*SHAPES, "measured", None):
            raise UsageError(f"unknown --shape {self.shape!r}; choose from {', '.join(SHAPES)}, measured")
        if self.statistics not in STATISTICS:
            raise UsageError(f"unknown --statistics {self.statistics!r}; choose from {', '.join(STATISTICS)}")
        for name in self.given():
            if name not in _APPLIES.get(self.shape, _SIZED) | _ALWAYS:
                flag = name.replace("_", "-")
                if self.shape is None:
                    raise UsageError(f"--{flag} and the other particle options need --shape")
                raise UsageError(f"--{flag} does not apply to --shape {self.shape}; change one or the other")
        if self.shape == "template" and self.template is None:
            raise UsageError("--shape template needs --template FILE, a normalised picture of one particle")
        if self.width is not None and self.width_table is not None:
            raise UsageError("give --width or --width-table, not both")
        if self.central_pixel and self.blur:
            raise UsageError("--blur does not apply to --central-pixel, which puts a particle in one pixel")
        self._check_numbers()

    def _check_numbers(self) -> None:
        species = len(self.width or ())
        if self.weights is None and species > 1:
            raise UsageError(f"{species} widths need --weights, their shares of the volume")
        if self.weights is not None:
            if len(self.weights) != species:
                raise UsageError(f"--weights needs a number for each --width, and there are {species}")
            if min(self.weights) < 0 or not 0 < sum(self.weights) < math.inf:
                raise UsageError("--weights must not be negative, or all zero")
        # A mixture checks the rest, in whichever dimension the widths allow.
        if not self._has_units:
            self.mixture(max(map(len, self.width or ((1,),))), shape="rect")

    @property
    def _has_units(self) -> bool:
        return any(isinstance(length, str) for row in (*(self.width or ()), [self.blur]) for length in row)

    def in_pixels(self, pixel_size: float = math.nan, scale: float | None = None) -> "ParticleOptions":
        """With any lengths that have units converted, for pixels of this size."""
        if not self._has_units:
            return self
        width = self.width and tuple(
            tuple(in_pixels(side, pixel_size, scale, "--width") for side in row) for row in self.width
        )
        return replace(
            self, width=width, blur=self.blur and in_pixels(self.blur, pixel_size, scale, "--blur")
        )

    @property
    def files(self) -> tuple[str, ...]:
        """The files that these options name."""
        return tuple(self.named_files.values())

    @property
    def named_files(self) -> dict[str, str]:
        """The same, by option."""
        paths = {name: getattr(self, name) for name in ("width_table", "template", "particles")}
        return {name: path for name, path in paths.items() if path is not None}

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {f.name: values[f.name] for f in fields(self) if values[f.name] != f.default}

    def require_size(self) -> None:
        """Refuse a shape that needs a width and has none. A table of coordinates may bring its own."""
        if self.shape not in _APPLIES and self.width is None and self.width_table is None:
            raise UsageError(f"--shape {self.shape} needs --width, in pixels, or --width-table")

    def mixture(self, dim: int, *, shape: str | None = None, diameters: Any = None) -> Mixture:
        """The particles that `width` describes, or else these `diameters`, one for each particle."""
        plain: Any = self.in_pixels()
        rows = plain.width or ((1.0,),)
        if wrong := [row for row in rows if len(row) not in (1, dim)]:
            text = "x".join(f"{side:g}" for side in reversed(wrong[0]))
            raise UsageError(f"--width {text} does not fit {dim} dimensions; give one number, or {dim}")
        return Mixture.of(
            shape or self.shape or "pixel",
            [tuple(row) * (dim // len(row)) for row in rows] if diameters is None else diameters,
            dim=dim,
            weights=self.weights,
            intensity=1.0 if self.intensity is None else self.intensity,
            continuum=self.continuum or diameters is not None,
            blur=plain.blur or 0.0,
        )
