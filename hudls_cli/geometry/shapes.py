"""The continuum shapes, at unit width and unit intensity. A new shape is one entry here.

Each knows its profile I(x), its transform over its volume, Î(f)/V_P (f in cycles per width), and its
autocorrelation over its volume, c(x) = ∫I(y)I(y + x)dy/V_P, for x ≥ 0. A Gaussian or Lorentzian window is the
profile of the same name.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.geometry.special import ball_transform, erf

Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Profile:
    """A shape that is the product of one profile, of unit area, along each axis.

    `cumulative` is its integral up to x. Beyond `reach` from the centre it is nothing, or below 1e-9, and
    so is its power beyond `bandwidth`.
    """

    value: Callable[[Floats], Floats]
    cumulative: Callable[[Floats], Floats]
    transform: Callable[[Floats], Floats]
    autocorrelation: Callable[[Floats], Floats]
    reach: float
    bandwidth: float


@dataclass(frozen=True)
class Solid:
    """A shape that is 1 where the `norm` of the position is at most 1/2. In one dimension it is `rect`.

    Its functions take one array for each axis, and broadcast them.
    """

    norm: int
    volumes: tuple[float, float, float]
    transform: Callable[[Sequence[Floats]], Floats]
    autocorrelation: Callable[[Sequence[Floats]], Floats]

    def distance(self, x: Sequence[Floats]) -> Floats:
        return np.asarray(sum(np.abs(part) ** self.norm for part in x)) ** (1 / self.norm)


def radius(x: Sequence[Floats]) -> Floats:
    """The length of a vector that is given as one array for each axis."""
    return np.sqrt(sum(part**2 for part in x))


def _sine2_cumulative(x: Floats) -> Floats:
    x = np.clip(x, -1, 1)
    return (x + 1) / 2 + np.sin(np.pi * x) / (2 * np.pi)


def _sine2_autocorrelation(x: Floats) -> Floats:
    x = np.minimum(x, 2)
    return (2 - x) * (2 + np.cos(np.pi * x)) / 8 - 3 * np.sin(np.pi * (2 - x)) / (8 * np.pi)


def ball_overlap(r: Floats, dim: int) -> Floats:
    """The fraction that two balls of unit diameter share when their centres are r apart."""
    r = np.minimum(r, 1)
    if dim == 2:
        return (np.arccos(r) - r * np.sqrt(1 - r**2)) * (2 / np.pi)
    return 1 - r if dim == 1 else (1 - r) ** 2 * (1 + r / 2)


def _diamond_transform(f: Sequence[Floats]) -> Floats:
    if len(f) == 2:
        return np.sinc((f[0] + f[1]) / 2) * np.sinc((f[0] - f[1]) / 2)

    # The octahedron's is a second divided difference of √u sin √u, at u = (πf)² along the three axes.
    def slope(a: Floats, b: Floats) -> Floats:
        mean, half = (a + b) / 2, (a - b) / 2
        return (np.cos(np.pi * mean) * np.sinc(half) + np.sinc(mean) * np.cos(np.pi * half)) / 2

    low, middle, high = np.sort(np.abs(np.broadcast_arrays(*f)), axis=0)
    high = np.maximum(high, np.sqrt(low**2 + 1e-7 * (0.3 + low)))
    return 6 * (slope(middle, low) - slope(high, middle)) / (np.pi**2 * (high**2 - low**2))


def _diamond_autocorrelation(x: Sequence[Floats]) -> Floats:
    if len(x) == 2:
        return np.maximum(1 - x[0] - x[1], 0) * np.maximum(1 - np.abs(x[0] - x[1]), 0)
    # An octahedron is four slabs. A shift thins each, and what they still share is a cubic box spline.
    total = x[0] + x[1] + x[2]
    first, a, b, c = (np.maximum(1 - np.abs(slab), 0) for slab in (total, *(total - 2 * y for y in x)))
    shared = np.zeros_like(total)
    for signs in itertools.product((1, -1), repeat=3):
        corner = signs[0] * a + signs[1] * b + signs[2] * c
        outer, inner = np.maximum(corner + first, 0), np.maximum(corner - first, 0)
        shared += math.prod(signs) * (outer * outer * outer - inner * inner * inner)
    return shared / 32


PROFILES = {
    "rect": Profile(
        value=lambda x: np.where(np.abs(x) <= 0.5, 1.0, 0.0),
        cumulative=lambda x: np.clip(x + 0.5, 0, 1),
        transform=np.sinc,
        autocorrelation=lambda x: np.maximum(1 - x, 0),
        reach=0.5,
        bandwidth=math.inf,
    ),
    "sine2": Profile(
        value=lambda x: np.where(np.abs(x) < 1, np.cos(np.pi * x / 2) ** 2, 0.0),
        cumulative=_sine2_cumulative,
        transform=lambda f: np.sinc(2 * f) + (np.sinc(2 * f - 1) + np.sinc(2 * f + 1)) / 2,
        autocorrelation=_sine2_autocorrelation,
        reach=1.0,
        bandwidth=20.0,
    ),
    "gaussian": Profile(
        value=lambda x: math.sqrt(2 / math.pi) * np.exp(-2 * x**2),
        cumulative=lambda x: (1 + erf(math.sqrt(2) * x)) / 2,
        transform=lambda f: np.exp(-0.5 * (np.pi * f) ** 2),
        autocorrelation=lambda x: np.exp(-(x**2)) / math.sqrt(math.pi),
        reach=3.25,
        bandwidth=1.7,
    ),
    "lorentzian": Profile(
        value=lambda x: 2 / np.pi / (1 + 4 * x**2),
        cumulative=lambda x: 0.5 + np.arctan(2 * x) / np.pi,
        transform=lambda f: np.exp(-np.pi * np.abs(f)),
        autocorrelation=lambda x: 1 / np.pi / (1 + x**2),
        reach=math.inf,
        bandwidth=4.5,
    ),
}

SOLIDS = {
    "disk": Solid(
        norm=2,
        volumes=(1, math.pi / 4, math.pi / 6),
        transform=lambda f: ball_transform(np.pi * radius(f), len(f)),
        autocorrelation=lambda x: ball_overlap(radius(x), len(x)),
    ),
    "diamond": Solid(
        norm=1,
        volumes=(1, 1 / 2, 1 / 6),
        transform=_diamond_transform,
        autocorrelation=_diamond_autocorrelation,
    ),
}
