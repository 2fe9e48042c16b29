"""Particles, and mixtures of them. Widths are in pixels, in numpy's order (z, y, x)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.limits import require_memory
from hudls_cli.geometry.shapes import PROFILES, SOLIDS, Floats, Profile
from hudls_cli.geometry.windows import whole

ALIASES = {"square": "rect", "cube": "rect", "circle": "disk", "sphere": "disk"}
SHAPES = ("pixel", *PROFILES, *SOLIDS, "template")
MIN_WIDTH, MAX_WIDTH = 1e-6, 1e6

# With no image to wrap round, the picture of a Lorentzian ends this many widths from its centre.
_LORENTZIAN_CUT = 32


def profile_of(shape: str, dim: int) -> Profile | None:
    """The profile along each axis, for a shape that is a product of them."""
    return PROFILES.get("rect" if dim == 1 and shape in SOLIDS else shape)


@dataclass(frozen=True)
class Particle:
    """One particle.

    A width is the side of a `rect`, the diameter of a `disk`, a `diamond`'s diagonal, 2σ of a `gaussian`, and
    the full width at half maximum of `sine2` and `lorentzian`. A `pixel` has widths of 1, and in the
    continuum it is a point. A `template` is its `picture`, whose shape its widths are.
    """

    shape: str
    widths: tuple[float, ...]
    intensity: float = 1.0
    picture: Floats | None = field(default=None, compare=False, repr=False)

    @property
    def dim(self) -> int:
        return len(self.widths)

    @property
    def axis_profile(self) -> Profile | None:
        """The unit profile along each axis, if the continuum particle is a product of them."""
        return profile_of(self.shape, self.dim)

    @property
    def volume(self) -> float:
        """V_P in the continuum. The pixelated particle's is `pixel_volume`."""
        if self.picture is not None:
            return self.intensity * float(self.picture.sum())
        fill = SOLIDS[self.shape].volumes[self.dim - 1] if self.shape in SOLIDS else 1
        return self.intensity * fill * math.prod(self.widths)

    @property
    def pixel_volume(self) -> float:
        """The sum of the pixelated particle, with all of a Lorentzian's tails."""
        if self.shape == "lorentzian":
            return self.intensity * math.prod(p / math.tanh(math.pi * p / 2) for p in self.widths)
        if self.axis_profile:
            return self.intensity * math.prod(float(factor.sum()) for factor in self.factors())
        return float(self.pixels().sum())

    def profile(self, offsets: Sequence[Floats]) -> Floats:
        """The continuum intensity at these offsets from the centre: an array for each axis, broadcast.

        A `pixel` and a `template` have none.
        """
        scaled = [x / width for x, width in zip(offsets, self.widths, strict=True)]
        if profile := self.axis_profile:
            return self.intensity * reduce(np.multiply, map(profile.value, scaled))
        return np.where(SOLIDS[self.shape].distance(scaled) <= 0.5, self.intensity, 0.0)

    def factors(self, period: Sequence[int] | None = None) -> list[Floats]:
        """The pixelated picture along each axis, at unit intensity, where `axis_profile` is not None."""
        periods = period or (None,) * self.dim
        return [_sampled(self.shape, p, n) for p, n in zip(self.widths, periods, strict=True)]

    def pixels(self, period: Sequence[int] | None = None) -> Floats:
        """The pixelated picture, centred in its box.

        A disk or diamond has the pixels whose centres lie inside it. A Lorentzian has no edge: it fills a
        `period`, round which its tails wrap, with its centre at `period // 2`; without one it is cut off.
        """
        if self.picture is not None:
            return self.intensity * self.picture
        if self.shape == "pixel":
            return np.full((1,) * self.dim, float(self.intensity))
        if self.axis_profile:
            factors = self.factors(period)
            require_memory(16 * math.prod(map(len, factors)), "a particle's picture", "check --width")
            return self.intensity * reduce(np.multiply.outer, factors)
        sides = [whole(width) for width in self.widths]
        require_memory(24 * math.prod(sides), "a particle's picture", "check --width")
        offsets = [(np.arange(n) - (n - 1) / 2) / p for n, p in zip(sides, self.widths, strict=True)]
        distance = SOLIDS[self.shape].distance(np.ix_(*offsets))
        # However coarse the grid, the particle keeps its central pixels.
        return np.where(distance <= max(0.5, distance.min()) * (1 + 1e-12), float(self.intensity), 0.0)


def _sampled(shape: str, width: float, period: int | None) -> Floats:
    if shape == "sine2":
        count = max(2, whole(2 * width))
        return np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2 * (2 * width / count)
    if shape == "lorentzian" and period:
        angle, decay = np.pi * (np.arange(period) - period // 2) / period, np.pi * width / period
        tail = -math.expm1(-decay)
        return width / period * tail * (2 - tail) / (tail**2 + 4 * (1 - tail) * np.sin(angle) ** 2)
    if shape in ("gaussian", "lorentzian"):
        reach = math.ceil(width * min(PROFILES[shape].reach, _LORENTZIAN_CUT))
        return PROFILES[shape].value(np.arange(-reach, reach + 1) / width)
    return np.ones(whole(width))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Particles of one shape and several sizes.

    `widths` is (species, dim), and `weights` are the species' shares of the volume, which sum to 1.
    `continuum` particles lie anywhere, and pixels add up their light; the others are pictures on the grid.
    `blur` is σ of a Gaussian point spread, in pixels along x. `Mixture.of` builds one from plain numbers.
    """

    shape: str
    widths: Floats
    weights: Floats
    intensity: float = 1.0
    continuum: bool = False
    blur: float = 0.0
    template: Floats | None = None

    def __post_init__(self) -> None:
        if self.shape not in SHAPES:
            raise UsageError(f"unknown shape {self.shape!r}; choose from {', '.join(SHAPES)}")
        if self.widths.ndim != 2 or not len(self.widths) or not 1 <= self.dim <= 3:
            raise UsageError("particles need a width along each of one to three axes")
        if not ((self.widths >= MIN_WIDTH) & (self.widths <= MAX_WIDTH)).all():
            raise UsageError(f"a particle's width must lie between {MIN_WIDTH:g} and {MAX_WIDTH:g} pixels")
        if self.weights.shape != (len(self.widths),):
            raise UsageError(f"--weights needs {len(self.widths)} numbers, one for each width")
        if not ((self.weights >= 0).all() and abs(self.weights.sum() - 1) < 1e-6):
            raise UsageError("--weights must not be negative, and must sum to 1")
        if not 1e-30 < self.intensity < 1e30:
            raise UsageError("--intensity must be positive, between 1e-30 and 1e30")
        if not 0 <= self.blur <= MAX_WIDTH or (self.blur and not self.continuum):
            raise UsageError(f"--blur must lie between 0 and {MAX_WIDTH:g} pixels, for continuum particles")
        if (self.shape == "template") != (self.template is not None):
            raise UsageError("a template goes with the shape `template`, and only with it")
        if self.template is not None and (
            self.continuum or self.widths.tolist() != [list(self.template.shape)]
        ):
            raise UsageError("a template is one picture on the grid, whose shape is its widths")
        if self.shape == "pixel" and (self.widths != 1).any():
            raise UsageError("a pixel particle is one pixel wide; its volume is its intensity")
        if self.template is not None and not 0 < self.template.sum() < math.inf:
            raise HudlsError("the template's pixels must be finite, with a positive sum; normalise it first")

    @classmethod
    def of(
        cls,
        shape: str,
        widths: ArrayLike = 1.0,
        *,
        dim: int = 2,
        weights: ArrayLike | None = None,
        intensity: float = 1.0,
        continuum: bool = False,
        blur: float = 0.0,
    ) -> "Mixture":
        """A mixture from one width, a width for each species, or an array (species, dim).

        Without `weights`, the species are equally numerous. Blur, or a width that is not whole, implies
        `continuum`.

        Parameters
        ----------
        shape, widths
            A name that `--shape` takes, and sides or diameters in pixels.
        weights
            Each species' share of the volume.
        intensity, continuum, blur
            As the class describes them.

        Examples
        --------
        >>> hudls.Mixture.of("square", [3, 30], weights=[3, 1]).weights
        array([0.75, 0.25])
        """
        table = np.asarray(widths, np.float64)
        if table.ndim < 2:
            table = np.repeat(table.reshape(-1, 1), dim, axis=1)
        with np.errstate(all="ignore"):
            shares = table.prod(axis=1) if weights is None else np.array(weights, np.float64, ndmin=1)
            shares = shares / abs(shares.sum())
            continuum = bool(continuum or blur or (table % 1).any())
        return cls(ALIASES.get(shape, shape), table, shares, float(intensity), continuum, float(blur))

    @classmethod
    def of_template(cls, picture: ArrayLike, *, intensity: float = 1.0) -> "Mixture":
        """Copies of one normalised picture."""
        template = np.asarray(picture, np.float64)
        widths = np.array([template.shape], np.float64)
        return cls("template", widths, np.ones(1), float(intensity), template=template)

    @property
    def dim(self) -> int:
        return self.widths.shape[1]

    def __len__(self) -> int:
        return len(self.widths)

    @property
    def description(self) -> dict[str, Any]:
        """The fields that an `.npz` holds."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def particle(self, species: int) -> Particle:
        return Particle(self.shape, tuple(self.widths[species].tolist()), self.intensity, self.template)

    @property
    def volumes(self) -> Floats:
        """V_P of each species: in the continuum, or the sum of its picture if it is pixelated."""
        if self.continuum:
            return self.particle(0).volume * (self.widths / self.widths[0]).prod(axis=1)
        return np.array([self.particle(species).pixel_volume for species in range(len(self))])

    @property
    def number_fractions(self) -> Floats:
        """The species' shares of the number of particles."""
        numbers = self.weights / self.volumes
        return numbers / numbers.sum()

    def in_voxels(self, aspect: Sequence[float]) -> "Mixture":
        """The widths counted in voxels of this `aspect`. A pixel and a template already are."""
        if self.shape in ("pixel", "template"):
            return self
        return replace(self, widths=self.widths / np.asarray(aspect))
