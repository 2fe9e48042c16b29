"""Where a simulated pattern puts its particles, in a periodic box."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.limits import require_memory
from hudls_cli.geometry.particles import Mixture
from hudls_cli.simulation import stable
from hudls_cli.simulation.draw import check_shape
from hudls_cli.simulation.jamming import JAMMED_PHI, jam
from hudls_cli.simulation.lattices import Lattice, spacing_for
from hudls_cli.simulation.neighbours import Floats, Indices
from hudls_cli.simulation.packing import hard_cores, pack

DEFAULT_PHI = 0.2

# What each pattern takes besides phi.
OPTIONS = {
    "poisson": (),
    "multinomial": (),
    "rsa": (),
    "jammed": ("vacancies",),
    "einstein": ("lattice", "spacing", "rms"),
    "shuffled": ("lattice", "spacing", "rms"),
    "stable": ("spacing", "exponent", "step"),
    "vacancy": ("lattice", "spacing", "vacancies"),
}


@dataclass(frozen=True)
class Centres:
    """`positions` is (n, dim), in numpy's order. `species` has each particle's row of the mixture."""

    positions: Floats
    species: Indices


@dataclass(frozen=True)
class Arrangement:
    """A pattern's recipe, checked. `simulate` describes the fields."""

    pattern: str
    shape: tuple[int, ...]
    mixture: Mixture
    phi: float | Literal["max"] | None = None
    lattice: str | None = None
    spacing: float | None = None
    rms: float | None = None
    vacancies: float | None = None
    seed: int = 0
    exponent: float | None = None
    step: float | None = None
    _latest: dict[int, Centres] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.pattern not in OPTIONS:
            raise UsageError(f"unknown pattern {self.pattern!r}; choose from {', '.join(OPTIONS)}")
        for name in ("lattice", "spacing", "rms", "vacancies", "exponent", "step"):
            if getattr(self, name) is not None and name not in OPTIONS[self.pattern]:
                users = " or ".join(pattern for pattern, names in OPTIONS.items() if name in names)
                raise UsageError(f"--{name} does not apply to {self.pattern}; it goes with {users}")
        self._check_numbers()
        if self.pattern == "jammed":
            self._check_jammed()
        check_shape(self.shape, self.mixture)

    def _check_numbers(self) -> None:
        if self.phi == "max":
            if self.pattern != "rsa" or len(self.mixture) > 1:
                raise UsageError(
                    "--phi max is the saturation of rsa with one size of particle; give a number"
                )
        elif self.phi is not None and not 0 < self.phi < math.inf:
            raise UsageError("--phi must be positive")
        if self.spacing is not None and self.phi is not None:
            raise UsageError("--spacing and --phi both set the lattice's density; give only one")
        if self.spacing is not None and not 0 < self.spacing < math.inf:
            raise UsageError("--spacing must be positive")
        if self.rms is not None and not 0 <= self.rms <= 1e9:
            raise UsageError("--rms must lie between 0 and 1e9 pixels")
        if not 0 <= (self.vacancies or 0) < 1 or (self.pattern == "vacancy" and self.vacancies is None):
            raise UsageError(
                f"{self.pattern} needs --vacancies, the share left empty, at least 0 and below 1"
            )
        if self.pattern == "multinomial" and self.mixture.continuum:
            raise UsageError("multinomial particles sit on the grid; use poisson for continuum particles")
        if self.pattern == "stable" and not 0.2 <= (self.exponent or 0) <= 2:
            raise UsageError("stable needs --exponent, the α of S(k) ∝ k^α, from 0.2 to 2")
        if self.step is not None and not 0 < self.step <= 1e6:
            raise UsageError("--step must be positive, and at most 1e6 pixels")
        if self.seed < 0:
            raise UsageError("--seed must not be negative")

    def _check_jammed(self) -> None:
        widths = self.mixture.widths
        if self.mixture.shape != "disk" or len(self.shape) < 2 or (widths != widths[:, :1]).any():
            raise UsageError("jammed packs round particles in 2D or 3D; give --shape disk and --width")
        if 3 * widths.max() > min(self.shape):
            raise UsageError("jammed needs an image three times as wide as its particles; raise --size")
        if self._phi > self.mixture.intensity:
            raise UsageError("jammed particles cannot cover more than the whole image; lower --phi")

    def centres(self, frame: int = 0) -> Centres:
        """One frame's particles. Frames are independent, and each is the same whenever it is asked for."""
        if frame not in self._latest:
            self._latest.clear()
            # Sizes have their own stream, so that the places do not depend on them.
            places, sizes = (np.random.default_rng([self.seed, frame, stream]) for stream in (1, 2))
            self._latest[frame] = centres = self._arrange(places, sizes)
            if frame == 0:
                self._report(centres.species)
        return self._latest[frame]

    def _report(self, species: Indices) -> None:
        """Notify where whole numbers of particles cannot give what was asked for."""
        volumes = self.mixture.volumes
        totals = volumes * (
            np.bincount(species, minlength=len(volumes)) if len(volumes) > 1 else len(species)
        )
        phi = totals.sum() / math.prod(self.shape)
        if self.phi == "max":
            report.note(f"saturated at φ = {phi:.4f}, with {len(species):,} particles")
        elif (
            "spacing" not in OPTIONS[self.pattern]
            and abs(phi / self._phi / (1 - (self.vacancies or 0)) - 1) > 0.01
        ):
            report.note(f"φ is {phi:.4g}, the nearest that whole particles allow")
        # The prediction at large L is proportional to the volume-weighted mean volume.
        if phi and abs(totals @ volumes / totals.sum() / (self.mixture.weights @ volumes) - 1) > 0.05:
            report.warn(
                "mixture_weights",
                "too few of the large particles fit for the mixture to keep its weights; raise --size",
            )

    def _arrange(self, places: np.random.Generator, sizes: np.random.Generator) -> Centres:
        if self.pattern == "rsa":
            return self._packed(places, sizes)
        positions: Floats
        if self.pattern in ("poisson", "jammed"):
            positions = places.random((self._count(), len(self.shape)))
            positions *= self.shape
        elif self.pattern == "multinomial":
            positions = self._distinct_pixels(places)
        else:
            positions = self._from_lattice(places)
        species = self._species(len(positions), sizes)
        if self.pattern == "jammed":
            require_memory(2000 * len(species), "jamming the particles", "lower --size")
            positions = jam(positions, self.mixture.widths[species, 0], self.shape)
            kept = places.permutation(len(species)) >= int((self.vacancies or 0) * len(species))
            positions, species = positions[kept], species[kept]
        if not self.mixture.continuum:
            np.floor(positions, out=positions)
            positions += 0.5
        return Centres(positions, species)

    @cached_property
    def _mean_volume(self) -> float:
        return float(self.mixture.number_fractions @ self.mixture.volumes)

    @property
    def _phi(self) -> float:
        if self.phi is None and self.pattern == "jammed":
            return JAMMED_PHI[len(self.shape)] * self.mixture.intensity
        return DEFAULT_PHI if self.phi is None else math.inf if self.phi == "max" else self.phi

    def _require_room(self, count: float) -> None:
        cure = "lower --phi or --size, or use larger particles"
        require_memory(count * (16 * len(self.shape) + 8), f"placing {count:.3g} particles", cure)

    def _count(self, most: float = math.inf) -> int:
        count = min(most, self._phi * math.prod(self.shape) / self._mean_volume)
        if round(min(count, 1)) < 1:
            raise UsageError(f"--phi {self._phi:g} is less than one particle here; raise --phi or --size")
        self._require_room(count)
        return round(count)

    def _species(self, count: int, rng: np.random.Generator) -> Indices:
        """In random order, and as near to the mixture's proportions as whole numbers allow."""
        if len(self.mixture) == 1:
            return np.broadcast_to(np.intp(0), count)
        by_size = np.argsort(self.mixture.volumes, kind="stable")
        bounds = np.cumsum(self.mixture.number_fractions[by_size])[:-1]
        return rng.permutation(by_size[np.searchsorted(bounds, (np.arange(count) + rng.random()) / count)])

    def _distinct_pixels(self, rng: np.random.Generator) -> Floats:
        pixels = math.prod(self.shape)
        if self._phi > self._mean_volume:
            raise UsageError(f"with a particle on every pixel, φ is only {self._mean_volume:g}; lower --phi")
        require_memory(8 * pixels, "choosing among the pixels", "lower --size")
        chosen = rng.choice(pixels, self._count(), replace=False)
        return np.column_stack(np.unravel_index(chosen, self.shape)).astype(np.float64)

    @cached_property
    def _cores(self) -> Mixture:
        return hard_cores(self.mixture, self.shape)

    def _packed(self, places: np.random.Generator, sizes: np.random.Generator) -> Centres:
        pixels = math.prod(self.shape)
        # More than could fit, even with no gaps.
        too_many = pixels / float(self.mixture.number_fractions @ self._cores.volumes) + 1
        wanted = self._species(self._count(too_many), sizes)
        positions, species = pack(self._cores, self.shape, wanted, places)
        if self.phi != "max" and len(species) < len(wanted):
            reached = self.mixture.volumes[species].sum() / pixels
            cure = "lower --phi" if len(self.mixture) > 1 else "lower it, or use --phi max"
            raise HudlsError(
                f"--phi {self._phi:g} is beyond saturation: room ran out at φ = {reached:.4f}; {cure}"
            )
        return Centres(positions, species)

    @cached_property
    def _lattice(self) -> Lattice:
        kind, dim = self.lattice or "square", len(self.shape)
        occupied = self._mean_volume * (1 - (self.vacancies or 0))
        spacing = self.spacing or spacing_for(kind, dim, occupied / self._phi)
        self._require_room(math.prod(side / max(spacing, 1e-30) for side in self.shape))
        lattice = Lattice.fit(kind, self.shape, spacing)
        if not np.allclose(lattice.spacings, spacing, rtol=1e-6):
            fitted = " and ".join(
                f"{b:.5g} along {x}" for b, x in zip(lattice.spacings[::-1], "xyz", strict=False)
            )
            phi = occupied / math.prod(lattice.steps)
            report.note(f"to fit the box, the spacing {spacing:.5g} became {fitted}, and φ is {phi:.4g}")
        return lattice

    def _from_lattice(self, rng: np.random.Generator) -> Floats:
        lattice = self._lattice
        sites = lattice.sites()
        if self.pattern == "vacancy":
            return sites[rng.random(len(sites)) >= (self.vacancies or 0)]
        if self.pattern == "einstein":
            sites += rng.normal(0, lattice.steps[-1] if self.rms is None else self.rms, sites.shape)
        else:
            well = np.array(lattice.steps) if self.rms is None else math.sqrt(12) * self.rms
            sites += well * (rng.random(sites.shape) - 0.5)
        if self.exponent is not None:
            sites += self._step * stable.stable_steps(rng, self.exponent, sites.shape)
        return sites % self.shape % self.shape

    @property
    def _step(self) -> float:
        return self.step or stable.STEP * self._lattice.steps[-1]

    def structure_factor(self, k: Floats) -> Floats:
        """The exact S(k) of a `stable` pattern, for wave vectors (m, dim) in radians a pixel."""
        assert self.exponent is not None
        return stable.structure_factor(k, self.exponent, self._lattice.steps, self._step)
