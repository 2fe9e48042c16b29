"""What an image is compared with: the same particles, placed at random."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.report import Message
from hudls_cli.data.particles import ParticleInfo
from hudls_cli.geometry.particle_options import STATISTICS
from hudls_cli.geometry.particles import Mixture
from hudls_cli.geometry.shapes import Floats
from hudls_cli.geometry.sizes import condensed
from hudls_cli.geometry.windows import Window
from hudls_cli.theory.autocorrelation import Product, Table, correlation_of, mean_particle, point

MAX_LENGTH = 1e9


@dataclass(frozen=True, eq=False)
class Measured:
    """An image's own particles: their summed autocorrelations over their total volume, folded.

    `width` is their typical width in pixels along x, and `count` their number. `merged` is the share of the
    baseline that seems due to particles that touch, where that is enough for one of the `warnings`.
    """

    lags: Floats
    width: float
    count: float = math.nan
    merged: float = 0.0
    warnings: tuple[Message, ...] = ()

    def __post_init__(self) -> None:
        sound = 1 <= self.lags.ndim <= 3 and self.lags.size and np.isfinite(self.lags).all()
        numbers = 0 < self.width < math.inf and not self.count < 0 and 0 <= self.merged < math.inf
        if not (sound and numbers and self.lags.sum() > 0 and self.lags.flat[0] > 0):
            raise HudlsError("the measured particles have no positive volume; check the normalisation")

    @property
    def dim(self) -> int:
        return self.lags.ndim


@dataclass(frozen=True, eq=False)
class Baseline:
    """Particles placed at random.

    With `poisson` statistics any number may be centred on a pixel, and with `multinomial` at most one.
    `central_pixel` puts each one's whole volume in that pixel.
    """

    particles: Mixture | Measured
    statistics: str = "poisson"
    central_pixel: bool = False
    _correlations: dict[tuple[float, ...], Table | Product] = field(
        default_factory=dict, init=False, repr=False
    )

    def __post_init__(self) -> None:
        if self.statistics not in STATISTICS:
            raise UsageError(f"unknown statistics {self.statistics!r}; choose from {', '.join(STATISTICS)}")
        if isinstance(self.particles, Mixture):
            object.__setattr__(self, "particles", condensed(self.particles))

    @classmethod
    def of(cls, particles: "Description") -> "Baseline":
        """These particles with Poisson statistics, unless they are a baseline already."""
        return particles if isinstance(particles, Baseline) else cls(particles)

    @classmethod
    def of_info(cls, particle_info: ParticleInfo, name: str) -> "Baseline":
        """The particles that an image's maker knew."""
        if not particle_info.description:
            raise UsageError(
                f"{name} does not know its particles; describe them with --shape, or let `hudls segment` "
                "find them in place of `hudls normalize`"
            )
        values = {"statistics": "poisson", **particle_info.description}
        return cls.from_arrays({f"particle_{key}": value for key, value in values.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return Baseline, (self.particles, self.statistics, self.central_pixel)

    @property
    def dim(self) -> int:
        return self.particles.dim

    @property
    def warnings(self) -> tuple[Message, ...]:
        """What came up as the particles were measured."""
        return self.particles.warnings if isinstance(self.particles, Measured) else ()

    @property
    def continuum(self) -> bool:
        """Whether the particles lie anywhere, and so can be seen through a continuum window."""
        return isinstance(self.particles, Mixture) and self.particles.continuum

    @property
    def width(self) -> float:
        """The typical width p, in pixels: the mean by volume, widened by any blur."""
        particles = self.particles
        if isinstance(particles, Measured):
            return particles.width
        if particles.template is not None:
            spread = particles.template.sum() ** 2 / (particles.template**2).sum()
            return float(spread) ** (1 / self.dim)
        widths = particles.widths.prod(axis=1) ** (1 / self.dim)
        return math.hypot(particles.weights @ widths, 2 * particles.blur)

    def volume(self, aspect: Sequence[float]) -> float:
        """⟨V_P⟩, the mean particle volume weighted by volume, in voxels of this aspect."""
        if isinstance(self.particles, Measured):
            return float(self.particles.lags.sum())
        return float(self.particles.weights @ self.particles.in_voxels(aspect).volumes)

    def correlation(self, aspect: Sequence[float]) -> Table | Product:
        """The particles' autocorrelation over their volume, as voxels of this aspect record it."""
        key = tuple(aspect)
        if len(key) != self.dim:
            raise HudlsError(f"the particles have {self.dim} dimensions and the window has {len(key)}")
        if key not in self._correlations:
            if self.central_pixel:
                self._correlations[key] = point(self.volume(key), self.dim)
            elif isinstance(self.particles, Measured):
                self._correlations[key] = Table(self.particles.lags)
            else:
                self._correlations[key] = correlation_of(self.particles, key)
        return self._correlations[key]

    def relative_variance(self, window: Window, lengths: ArrayLike, phi: float | None = None) -> Floats:
        """V(L) = Σ C(n) A_L(n) in exactly this grid window: the paper's V_R⟨V_Q²⟩/(V_P V_Ω²).

        Multinomial statistics need the volume fraction `phi`.
        """
        L = _checked(lengths)
        terms = self._terms(window.aspect, phi)
        return np.asarray(sum(weight * term.variance(window, L) for weight, term in terms))

    def ideal_variance(self, kind: str, lengths: ArrayLike, phi: float | None = None) -> Floats:
        """V(L) of continuum particles in the paper's continuum window of this `kind`. L need not be whole."""
        from hudls_cli.theory.continuum_windows import ideal_variance

        window, L, mixture = Window(kind, (1.0,) * self.dim), _checked(lengths), self.particles
        if not (isinstance(mixture, Mixture) and mixture.continuum):
            raise UsageError("only continuum particles have a prediction in a continuum window")
        if self.central_pixel:
            mixture = Mixture.of("pixel", dim=self.dim, intensity=self.volume(window.aspect), continuum=True)
        # Whole cubes are continuum windows already, and on the grid many species, or a blur, cost far less.
        dear = len(mixture) > 8 or mixture.blur
        fits = (mixture.widths.max() + 9 * mixture.blur) ** self.dim < 1e7
        if window.is_box and dear and fits and not (L % 1).any():
            return self.relative_variance(window, L, phi)
        return (1 - self._occupancy(window.aspect, phi)) * ideal_variance(mixture, kind, L)

    def power(
        self, frequencies: Sequence[ArrayLike], aspect: Sequence[float], phi: float | None = None
    ) -> Floats:
        """The expected |FFT|²/(pixels·φ), averaged over mirror images. At zero frequency it is ⟨V_P⟩.

        It is given on the product grid of `frequencies`: from 0 to 1/2 cycle a pixel, along each axis.
        """
        f = [np.array(axis, np.float64, ndmin=1) for axis in frequencies]
        power = sum(weight * term.power(f) for weight, term in self._terms(aspect, phi))
        return np.maximum(power, 0)

    def _occupancy(self, aspect: Sequence[float], phi: float | None) -> float:
        """q = φ/⟨V_P⟩, by which multinomial statistics lower the variance; 0 for Poisson statistics."""
        if self.statistics == "poisson":
            return 0.0
        if phi is None:
            raise UsageError("--statistics multinomial needs the volume fraction: a variance file, or --phi")
        q = phi / self.volume(aspect)
        crowding = q
        if isinstance(self.particles, Mixture):
            crowding = phi * float((self.particles.weights / self.particles.in_voxels(aspect).volumes).sum())
        if not (0 < q < 1 and crowding <= 1):
            raise HudlsError(
                f"φ = {phi:.4g} needs {crowding:.3g} particles on each pixel, and multinomial statistics "
                "allow between 0 and 1; check --intensity, or use --statistics poisson"
            )
        return q

    def _terms(self, aspect: Sequence[float], phi: float | None) -> list[tuple[float, Table | Product]]:
        """Weighted autocorrelations to add up. Species that share no pixel lose φ times their mean's."""
        correlation, q, mixture = self.correlation(aspect), self._occupancy(aspect, phi), self.particles
        on_grid = isinstance(mixture, Mixture) and not (mixture.continuum or self.central_pixel)
        if q and phi and on_grid and isinstance(mixture, Mixture) and len(mixture) > 1:
            return [(1.0, correlation), (-phi, mean_particle(mixture.in_voxels(aspect)))]
        return [(1 - q, correlation)]

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Everything that `from_arrays` needs, as plain arrays whose names start with `particle_`."""
        values: dict[str, Any] = {"statistics": self.statistics, "central_pixel": self.central_pixel}
        if isinstance(self.particles, Measured):
            values |= {name: getattr(self.particles, name) for name in ("lags", "width", "merged")}
            values |= {"shape": "measured", "regions": self.particles.count}
        else:
            values |= self.particles.description
        return {f"particle_{name}": np.asarray(value) for name, value in values.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Baseline":
        """The baseline that `to_arrays` described."""

        # Keys that older files lack.
        arrays = {"particle_regions": math.nan, "particle_merged": 0.0, **arrays}

        def numbers(name: str) -> Floats:
            return np.asarray(arrays[f"particle_{name}"]).astype(np.float64, casting="safe")

        def flag(name: str) -> bool:
            return bool(np.asarray(arrays[f"particle_{name}"]).astype(bool, casting="safe").item())

        try:
            particles: Mixture | Measured
            if (shape := str(arrays["particle_shape"])) == "measured":
                width, count, merged = (numbers(name).item() for name in ("width", "regions", "merged"))
                particles = Measured(numbers("lags"), width, count, merged)
            else:
                light = numbers("intensity").item(), flag("continuum"), numbers("blur").item()
                template = numbers("template") if shape == "template" else None
                particles = Mixture(shape, numbers("widths"), numbers("weights"), *light, template)
            return cls(particles, str(arrays["particle_statistics"]), flag("central_pixel"))
        except (KeyError, TypeError, ValueError) as error:
            raise HudlsError(
                f"the description of the particles is damaged ({error}); run predict again"
            ) from None


Description = Mixture | Measured | Baseline


def _checked(lengths: ArrayLike) -> Floats:
    L = np.array(lengths, np.float64, ndmin=1)
    if L.ndim > 1 or not L.size or not ((L >= 1 / MAX_LENGTH) & (L <= MAX_LENGTH)).all():
        raise UsageError(f"--lengths must lie between {1 / MAX_LENGTH:g} and {MAX_LENGTH:g} pixels")
    return L
