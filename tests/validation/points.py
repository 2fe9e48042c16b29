"""Plain patterns and fields for tests, and the shortest roads from points to a result."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

import hudls_cli as hudls
from hudls_cli.base.history import History
from hudls_cli.base.report import Recorder, reporting
from hudls_cli.data.pattern import Particles
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.simulation.stable import STEP, stable_steps
from hudls_cli.steps import tables


@dataclass(frozen=True)
class Pattern:
    """About `count` points, cut from a periodic box a quarter wider. `value` is α, or the share vacant."""

    kind: str
    count: int
    value: float = 0
    dim: int = 2

    def __str__(self):
        return {"stable": f"α = {self.value:g}", "vacancies": f"{self.value:.1%} vacancies"}.get(
            self.kind, self.kind
        )

    def points(self, seed):
        rng, dim = np.random.default_rng([seed, self.count]), self.dim
        side = self.count ** (1 / dim)
        box = round(1.25 * side)
        sites = np.indices((box,) * dim).reshape(dim, -1).T + rng.random(dim)
        if self.kind == "stable":
            at = sites + rng.random(sites.shape) + STEP * stable_steps(rng, self.value, sites.shape)
        elif self.kind == "vacancies":
            at = (sites + rng.normal(0, 0.1, sites.shape))[rng.random(len(sites)) >= self.value]
        elif self.kind == "clusters":
            parents = rng.random((len(sites) // 3, dim)) * box
            at = np.repeat(parents, rng.poisson(3, len(parents)), 0)
            at += rng.normal(0, 0.75, at.shape)
        else:
            at = rng.random((len(sites) * (2 if self.kind == "hard core" else 1), dim)) * box
        if self.kind == "hard core":
            # Matérn's second kind: of two that are too close, the later one goes.
            close = cKDTree(at, boxsize=box).query_pairs(0.5 if dim == 2 else 0.57, output_type="ndarray")
            at = np.delete(at, close.max(1), 0)
        at %= box
        return at[(at < side).all(1)]


def field(exponent, side, blur, seed):
    """White noise filtered to k^α, blurred by a Gaussian, and cut from a field twice as wide."""
    k = np.hypot(*np.ix_(np.fft.fftfreq(2 * side), np.fft.rfftfreq(2 * side)))
    gain = np.where(k > 0, k, np.inf if exponent < 0 else 0) ** (exponent / 2) * np.exp(
        -2 * (np.pi * blur * k) ** 2
    )
    noise = np.random.default_rng(seed).standard_normal((2 * side,) * 2)
    return np.fft.irfft2(np.fft.rfft2(noise) * gain)[:side, :side]


def picture(family, count, seed):
    """The points as blurred spots, 8 pixels apart."""
    at, sides = family.sample(count, seed)
    return ndimage.gaussian_filter(np.histogram2d(*at.T, round(8 * sides[0]), [[0, sides[0]]] * 2)[0], 2)


# The modes depend on neither the lengths nor the pixels.
FEW_PIXELS = {"scale": 5, "lengths": [4], "errors": "paper"}


def run(at, sides=None, **options):
    """`hudls.run` in a box of these sides, or else in the region that it finds."""
    with reporting(Recorder()):
        return hudls.run(
            at, box=None if sides is None else [(0, side) for side in sides], threads=1, **options
        )


def long_waves(family, count, seed, shape="square"):
    """A large sample needs fewer pixels still, unless it has a disk's edge."""
    at, sides = family.sample(count, seed, shape)
    fewer = {"scale": 2.5} if count > 5000 and shape != "disk" else {}
    return run(at, None if shape == "disk" else sides, **FEW_PIXELS | fewer)


def spectrum_of(stack, **options):
    with reporting(Recorder()):
        measurement = hudls.variance(stack, threads=1, **options)
        return hudls.spectrum(measurement, hudls.predict(measurement=measurement))


def stack_of(points, weights=None, *, box=None, periodic=False, scale=None):
    """As `hudls run TABLE` makes it."""
    frame = Particles.at(points, weights, weight="equal" if weights is None else "weights")
    with reporting(Recorder()):
        options = TableOptions(box=box, scale=scale)
        return tables.stack_of([frame], options, "periodic" if periodic else "open", History())
