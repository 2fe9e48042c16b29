"""Point patterns whose S(k) at small k is known, at about one point to a unit of area or volume."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate
from scipy.spatial import cKDTree

from hudls_cli.simulation.stable import STEP, stable_steps

# A field's sides, in proportion.
SHAPES = {
    "square": (1, 1),
    "disk": (1, 1),
    "4:1": (1, 4),
    "9:1": (1, 9),
    "cube": (1, 1, 1),
    "slab": (1, 2, 2),
}
# Matérn's hard cores, by dimension, among twice as many candidates as the unit density.
_CORE = {2: 0.5, 3: 0.57}


def _sites(rng, box):
    return np.indices(box).reshape(len(box), -1).T + rng.random(len(box))


def _scattered(rng, box, density=1.0):
    return rng.random((rng.poisson(density * math.prod(box)), len(box))) * box


def lattice(rng, box, exponent, step=STEP):
    """A point anywhere in each cell, moved by an α-stable step (Gabrielli 2004)."""
    sites = _sites(rng, box)
    return sites + rng.random(sites.shape) + step * stable_steps(rng, exponent, sites.shape)


def shaken_lattice(rng, box, exponent):
    """With steps so long that S(k) is near 1 well before k = 2."""
    return lattice(rng, box, exponent, 0.5)


def crystal(rng, box, _):
    sites = _sites(rng, box)
    return sites + rng.normal(0, 0.1, sites.shape)


def tiling(rng, box, exponent):
    """Cells of equal volume, from cutting the box at random again and again.

    A point anywhere in each gives α = 2, and one at its centre α = 4 (Gabrielli, Joyce and Torquato 2008).
    """
    low, sides, done = np.zeros((1, len(box))), np.array([box], float), []
    count = np.array([math.prod(box)])
    while len(count):
        first = np.rint(count * rng.uniform(0.25, 0.75, len(count))).clip(1, count - 1).astype(int)
        cut = sides * np.eye(len(box))[sides.argmax(1)]
        part = cut * (first / count)[:, None]
        low, sides = np.vstack([low, low + part]), np.vstack([sides - cut + part, sides - part])
        count = np.append(first, count - first)
        whole = count == 1
        done.append(low[whole] + sides[whole] * (0.5 if exponent == 4 else rng.random(sides[whole].shape)))
        low, sides, count = low[~whole], sides[~whole], count[~whole]
    return np.vstack(done)


def collective(rng, box, exponent):
    """Random points, moved until their waves up to k = 2.5 are Gaussian ones of power (k/3)^α.

    These are collective coordinates (Uche, Torquato and Stillinger 2006), met by damped Newton steps.
    """
    import finufft

    at, sizes = rng.random((math.prod(box), len(box))) * box, [2 * round(0.4 * side) + 1 for side in box]
    k = np.array(
        np.meshgrid(
            *(2 * np.pi / b * (np.arange(n) - n // 2) for n, b in zip(sizes, box, strict=True)), indexing="ij"
        )
    )
    size = np.linalg.norm(k, axis=0)
    noise = rng.normal(size=(*sizes, 2)) @ [1, 1j]
    wanted = (noise + np.flip(noise).conj()) / 2 * np.sqrt(len(at) * (size / 3) ** exponent)
    gain = 1j * k * (size < 2.5) / (size**2 + 1e-30) / len(at)
    forward, back = (
        finufft.Plan(kind, sizes, n, 1e-4, sign, nthreads=1, upsampfac=1.25)
        for kind, n, sign in ((1, 1, -1), (2, 1, 1))
    )
    for step in (0.5, 0.5, 0.7, 0.7, 0.7, 0.7, 0.7):
        phases = np.ascontiguousarray((at % box * 2 * np.pi / box).T)
        forward.setpts(*phases), back.setpts(*phases)
        excess = forward.execute(np.ones(len(at), complex)) - wanted
        at = at - step * np.column_stack([back.execute(each * excess).real for each in gain])
    return at


def ginibre(rng, box, _):
    """The eigenvalues of a complex Gaussian matrix, which fill a disk, here a little wider than the field."""
    count = round(math.pi * (0.4 * box[0] + 1) ** 2)
    values = np.linalg.eigvals((rng.normal(size=(count, count, 2)) @ [1, 1j]).astype(np.complex64))
    return np.column_stack([values.real, values.imag]) / math.sqrt(2 * math.pi) + 0.4 * box[0]


def random(rng, box, _):
    return _scattered(rng, box)


def hard_core(rng, box, _):
    """Matérn's second kind: of two that are too close, the later one goes."""
    at = _scattered(rng, box, 2)
    close = cKDTree(at, boxsize=box, balanced_tree=False).query_pairs(_CORE[len(box)], output_type="ndarray")
    return np.delete(at, close.max(1), 0)


def _hard_core_limit(dim):
    """1 + ρ∫(g − 1), with the pair correlation of Matérn (1960)."""
    core, ball = _CORE[dim], math.pi * (1, 4 / 3)[dim - 2] * _CORE[dim] ** dim
    density = -math.expm1(-2 * ball) / ball

    def excess(r):
        x = r / core / 2
        shared = (
            2 / math.pi * (math.acos(x) - x * math.sqrt(1 - x * x)) if dim == 2 else 1 - 1.5 * x + x**3 / 2
        )
        union = ball * (2 - shared)
        pairs = (
            2
            * (ball * math.expm1(-2 * union) - union * math.expm1(-2 * ball))
            / (ball * union * (union - ball))
        )
        return (pairs / density**2 - 1) * dim * ball * r ** (dim - 1) / core**dim

    return 1 - density * ball + density * integrate.quad(excess, core, 2 * core)[0]


def clusters(rng, box, members):
    """Thomas's: Gaussian clusters with a Poisson number of members."""
    parents = _scattered(rng, box, 1 / members)
    at = np.repeat(parents, rng.poisson(members, len(parents)), 0)
    return at + rng.normal(0, 0.75, at.shape)


@dataclass(frozen=True)
class Family:
    """`value` is α, or the members of a cluster. A share `removed` is then taken out at random."""

    make: object
    value: float = 0
    removed: float = 0

    def __str__(self):
        detail = (
            f" of {self.value:g}" if self.make is clusters else f", α = {self.value:g}" * (self.value > 0)
        )
        return (
            self.make.__name__.replace("_", " ") + detail + f", less {self.removed:.1%}" * (self.removed > 0)
        )

    def limit(self, dim=2):
        """R(∞)."""
        if self.make is hard_core:
            return _hard_core_limit(dim)
        return {random: 1, clusters: 1 + self.value}.get(self.make, self.removed)

    @property
    def verdict(self):
        return "clustered" if self.limit() > 1 else "poissonian" if self.limit() else "hyperuniform"

    def sample(self, count, seed, shape="square"):
        """About `count` points, cut from a box a quarter wider; and the sides of their field."""
        rng, ratios = np.random.default_rng([seed, count]), np.array(SHAPES[shape], float)
        sides = ratios * (count / ratios.prod() / (math.pi / 4 if shape == "disk" else 1)) ** (
            1 / len(ratios)
        )
        box = tuple(round(1.25 * side) for side in sides)
        at = self.make(rng, box, self.value)
        if self.make is not ginibre:
            at = (at + rng.random(len(box)) * box) % box
        kept = ((at >= 0) & (at < sides)).all(1) & (rng.random(len(at)) >= self.removed)
        if shape == "disk":
            kept &= np.linalg.norm(at - sides / 2, axis=1) < sides[0] / 2
        return at[kept], sides
