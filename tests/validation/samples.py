"""Seeded patterns with known answers, analysed as a user's images would be."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from hudls_cli.analysis.spectrum import spectrum
from hudls_cli.base.report import Recorder, reporting
from hudls_cli.data.stack import Stack, split_bands
from hudls_cli.geometry.particles import Mixture
from hudls_cli.measure.variance import variance
from hudls_cli.simulation.arrangement import Arrangement
from hudls_cli.simulation.draw import draw
from hudls_cli.theory.baseline import Baseline
from hudls_cli.theory.prediction import predict
from validation.points import stack_of

PHI = 0.2
VACANCIES = 0.2
# A cluster has a Poisson number of members, so R(∞) is one more than their mean.
MEMBERS = 3
CLUSTER_RMS = 15


@dataclass(frozen=True)
class Case:
    """Squares or cubes of side `width`. With an open boundary the image is cut from a `wider` one."""

    pattern: str
    boundary: str
    side: int = 512
    dim: int = 2
    window: str = "cube"
    width: int = 9
    spacing: float = 20
    rms: float = 10
    dish: bool = False
    missing: float = 0
    as_points: bool = False
    wider: float = 1.25

    def __str__(self):
        extras = [f"{self.window} windows"] * (self.window != "cube") + ["round mask"] * self.dish
        extras += [f"{self.missing:.0%} missing"] * (self.missing > 0) + ["centres"] * self.as_points
        pattern = f"einstein, rms {self.rms:g}" if self.pattern == "einstein" else self.pattern
        return ", ".join([pattern, f"{self.side}{' ²³'[self.dim - 1]}".strip(), self.boundary, *extras])

    @property
    def particles(self):
        if self.pattern == "jammed":
            return Mixture.of("disk", [self.width / 1.2, self.width * 1.2], dim=self.dim, continuum=True)
        return Mixture.of("rect", self.width, dim=self.dim)

    @property
    def box(self):
        return (round(self.side * self.wider) if self.boundary == "open" else self.side,) * self.dim

    def centres(self, seed):
        if self.pattern == "clustered":
            rng = np.random.default_rng(seed)
            parents = round(PHI * math.prod(self.box) / self.width**self.dim / MEMBERS)
            homes = np.repeat(rng.random((parents, self.dim)) * self.box, rng.poisson(MEMBERS, parents), 0)
            return (homes + rng.normal(0, CLUSTER_RMS, homes.shape)) % self.box, None
        options = {
            "einstein": {"spacing": self.spacing, "rms": self.rms},
            "vacancy": {"spacing": self.spacing, "vacancies": VACANCIES},
            "jammed": {},
        }.get(self.pattern, {"phi": PHI})
        every = Arrangement(self.pattern, self.box, self.particles, seed=seed, **options).centres(0)
        kept = np.random.default_rng([seed, 1]).random(len(every.positions)) >= self.missing
        return every.positions[kept], every.species[kept] if len(self.particles) > 1 else None

    def measure(self, seed, **options):
        # A different corner each time, so that no lattice is always cut in the same place.
        corner = np.random.default_rng(seed).integers(0, self.box[0] - self.side + 1, self.dim)
        with reporting(Recorder()):
            centres, species = self.centres(seed)
            if self.as_points:
                weights = None if species is None else self.particles.volumes[species]
                box, periodic = tuple((a, a + self.side) for a in corner[::-1]), self.boundary == "periodic"
                return variance(stack_of(centres, weights, box=box, periodic=periodic, scale=1), threads=1)
            image = draw(centres, self.box, self.particles, species=species)
        image = image[tuple(slice(start, start + self.side) for start in corner)]
        stack = Stack(image.shape, 1, lambda: split_bands(image), (1.0,) * self.dim)
        if self.dish:
            mask = np.linalg.norm(np.indices(image.shape) - (self.side - 1) / 2, axis=0) < self.side / 2
            image = image * mask
            stack = replace(stack, mask=mask)
        return variance(stack, window=self.window, boundary=self.boundary, threads=1, **options)

    def compare(self, measurement, **options):
        with reporting(Recorder()):
            baseline = None if self.as_points else Baseline(self.particles)
            return spectrum(measurement, predict(baseline, measurement=measurement), **options)


@cache
def _pool():
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def over_seeds(work, case, seeds, quick):
    """`work(case, seed)` for each seed: on all cores, unless the study is too short to gain by it."""
    if quick:
        return [work(case, seed) for seed in range(seeds)]
    return list(_pool().map(partial(work, case), range(seeds), chunksize=1 + seeds // 20))
