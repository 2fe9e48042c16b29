"""Modes as (k, S, weight), singly or pooled in rings of k."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hudls_cli.geometry.windows import Floats

# Definition: a ring's relative width.
_RING = 0.15
# Measured: no simple curve, and no calibration, is right to better than this share, however many modes agree.
MODEL_ERROR = 0.03


@dataclass(frozen=True)
class Rings:
    """Modes, or rings of them.

    Attributes
    ----------
    k, breadth
        The rms of the wave numbers that each takes in, a taper's blur included, and their ⟨k⁴⟩/⟨k²⟩².
    power, noise
        Over a random pattern's; and the part of that which is the camera's.
    weight
        The independent modes that each is worth.
    """

    k: Floats
    breadth: Floats
    power: Floats
    noise: Floats
    weight: Floats

    def __len__(self) -> int:
        return len(self.k)

    def __getitem__(self, chosen: Any) -> "Rings":
        return Rings(*(getattr(self, key.name)[chosen] for key in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["Rings"]) -> "Rings":
        """Pooling is concatenation, since log-likelihoods add."""
        return cls(*(np.concatenate([getattr(part, key.name) for part in parts]) for key in fields(cls)))

    def binned(self) -> "Rings":
        """Modes as rings, in order of k."""
        if not len(self):
            return self
        ring = np.unique(np.ceil(np.log(self.k / self.k.max()) / _RING - 1e-6), return_inverse=True)[1]
        weight = np.bincount(ring, self.weight)
        parts = self.k**2, self.k**4 * self.breadth, self.power, self.noise
        k2, k4, power, noise = (np.bincount(ring, self.weight * x) / weight for x in parts)
        return Rings(np.sqrt(k2), k4 / k2**2, power + 1e-30, noise, 1 / (1 / weight + MODEL_ERROR**2))

    def excess(self, curve: Floats | float) -> float:
        """By how many standard deviations the mean power lies above a curve."""
        if not len(self):
            return 0.0
        ratio = np.average(self.power / (curve + self.noise), weights=self.weight)
        return float(sigmas_above(ratio, self.weight.sum()))


def sigmas_above(ratio: Any, count: Any) -> Any:
    """A mean of `count` exponential variables of mean 1, as a normal one (Wilson and Hilferty 1931)."""
    return (np.cbrt(ratio) - 1 + 1 / (9 * count)) * 3 * np.sqrt(count)
