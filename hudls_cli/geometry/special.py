"""The two special functions that common predictions need. Importing scipy's takes longer than they do."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]

# Here both the midpoint rule below and Hankel's expansion are good to 1e-12.
_FAR = 30.0


def erf(x: ArrayLike) -> Floats:
    """The error function."""
    x = np.asarray(x, np.float64)
    result = np.array(np.sign(x))
    near = np.abs(x) < 6
    result[near] = np.fromiter(map(math.erf, x[near].tolist()), np.float64)
    return result


def ball_transform(x: Floats, dim: int) -> Floats:
    """A disk's or sphere's transform over its volume at x = kr: 2J₁(x)/x, or 3(sin x − x cos x)/x³."""
    result = np.empty_like(x)
    near = x < (_FAR if dim == 2 else 0.05)
    small, large = x[near], x[~near]
    if dim == 3:
        result[near] = 1 - small**2 / 10 + small**4 / 280
        result[~near] = 3 * (np.sin(large) / large - np.cos(large)) / large**2
        return result
    # The transform of the disk's chords: a periodic integrand, so the midpoint rule converges exponentially.
    angles = (np.arange(16) + 0.5) * (np.pi / 32)
    result[near] = np.cos(np.outer(small, np.cos(angles))) @ np.sin(angles) ** 2 / 8
    terms = np.cumprod([1.0] + [(4 - (2 * k - 1) ** 2) / (8 * k) for k in range(1, 8)])
    step, phase = -1 / large**2, large - 0.75 * np.pi
    even, odd = np.polyval(terms[-2::-2], step), np.polyval(terms[::-2], step) / large
    result[~near] = np.sqrt(8 / np.pi / large) / large * (even * np.cos(phase) - odd * np.sin(phase))
    return result
