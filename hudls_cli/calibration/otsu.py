"""Otsu's threshold, and whether to believe it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Otsu's split explains 2/π = 0.64 of the variance of one Gaussian peak, and all that of two sharp ones.
_TWO_PEAKS = 0.72


@dataclass(frozen=True)
class Split:
    """A threshold that no pixel equals, and the share of the variance that lies between its two classes."""

    threshold: float
    separation: float

    @property
    def doubtful(self) -> bool:
        return self.separation < _TWO_PEAKS


def otsu(values: NDArray[Any]) -> Split:
    """The split of `values` that maximises the variance between the classes, w₀w₁(μ₀ − μ₁)².

    Every gap between two values is tried, so the result depends on no choice of bins. Equal values give a
    separation of 0.
    """
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < 2:
        return Split(float(levels[0]), 0.0)
    weights = counts / counts.sum()
    deviations = levels.astype(np.float64)
    deviations -= weights @ deviations
    below = np.cumsum(weights[:-1])
    between = np.cumsum((weights * deviations)[:-1]) ** 2 / (below * (1 - below))
    best = int(np.argmax(between))
    middle = (float(levels[best]) + float(levels[best + 1])) / 2
    return Split(middle, float(between[best] / (weights @ deviations**2)))
