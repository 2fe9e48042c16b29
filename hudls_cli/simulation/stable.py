"""Hyperuniform patterns of any exponent up to 2: a shuffled lattice with α-stable steps (Gabrielli 2004)."""

import numpy as np
from numpy.typing import ArrayLike

from hudls_cli.simulation.neighbours import Floats

# The steps' scale, in lattice spacings, unless another is given.
STEP = 0.15


def stable_steps(rng: np.random.Generator, exponent: float, shape: tuple[int, ...]) -> Floats:
    """(n, dim) isotropic steps, whose characteristic function is exp(−|k|^α).

    Each is a Gaussian whose variance is a positive (α/2)-stable number, drawn by Kanter's (1975) formula.
    """
    half, count = exponent / 2, shape[0]
    angle, wait = np.pi * (1 - rng.random(count)), rng.exponential(size=count) + 1e-300
    logs = np.zeros(count)
    if half < 1:
        logs = np.log(np.sin(half * angle)) - np.log(np.sin(angle)) / half
        logs += (1 - half) / half * np.log(np.sin((1 - half) * angle) / wait)
    # A longer step lands anywhere in any box already, and would lose its digits.
    return rng.standard_normal(shape) * np.sqrt(2 * np.exp(np.minimum(logs, 44)))[:, None]


def structure_factor(k: ArrayLike, exponent: float, steps: ArrayLike, scale: float) -> Floats:
    """The exact S(k) = 1 − exp(−2 |scale k|^α) Π sinc²(k b/2), away from the lattice's own wave vectors.

    `k` is (m, dim), in radians a pixel, and `steps` has the lattice's spacing b along each axis.
    """
    k = np.asarray(k, float)
    cell = np.prod(np.sinc(k * steps / (2 * np.pi)) ** 2, axis=-1)
    return 1 - cell * np.exp(-2 * (scale * np.linalg.norm(k, axis=-1)) ** exponent)
