"""The one family of curves that S(k) may follow at small k: S = S(0) + c (exp(bk^α) − 1)/b.

That is S(0) + ck^α with its next term. A bend b < 0 levels it off, as in a shaken lattice, in Ginibre's
points or, with c < 0, in Gaussian clusters. It is written S = floor × (1 − g) + top × g, where the shape g is
1 in the last ring. Giant fluctuations, which have no limit, are top/g.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hudls_cli.geometry.windows import Floats

# Measured: the slowest fall known, that of random organisation in a plane (Hexner and Levine 2015), is α =
# 0.45. A slower one cannot be told from a floor.
_EXPONENTS = 2 ** (np.arange(-14, 32) / 12)
# Definition: the next term is a correction. At the last ring bk^α lies between these, times α if that is
# under 1.
_BENDS = np.append(np.linspace(-1, 0.5, 19).round(9)[np.arange(19) != 12], 0)
# Definition: α = 2 is the law of any short-ranged correlation, and may level off wherever the longest wave
# has still come only this share of the way.
_SHOWN, _KNEES = 0.1, 48
_PRESCRIBED = _EXPONENTS[11:40:3]


@dataclass(frozen=True)
class Shapes:
    """Shapes by their `exponent` α and their `bend`, which is bk^α at the last ring, where k^α is `scale`."""

    exponent: Floats
    bend: Floats
    scale: Floats

    @classmethod
    def between(cls, k: Floats, breadth: Floats) -> "Shapes":
        """All that suit rings at these k."""
        exponent, bend = (x.ravel() for x in np.meshgrid(_EXPONENTS, _BENDS))
        knees = -np.geomspace(1, max(1.0, _SHOWN * (k[-1] / k[0]) ** 2), _KNEES)
        bend, exponent = (
            np.append(bend * np.minimum(exponent, 1), knees),
            np.append(exponent, np.full(_KNEES, 2)),
        )
        scale = mean_power(k[-1:], breadth[-1:], exponent)[:, 0]
        # A spectrum that was prescribed, as in collective coordinates, levels off abruptly.
        law, corner = (
            x.ravel() for x in np.meshgrid(_PRESCRIBED, np.geomspace(k[-1] / 4, k[-1], _KNEES // 2))
        )
        shown = (k[0] / corner) ** law < _SHOWN
        more = law[shown], np.full(shown.sum(), 1e-9), (corner**law)[shown]
        return cls(*map(np.append, (exponent, bend, scale), more))

    def __getitem__(self, chosen: Any) -> "Shapes":
        return Shapes(*(np.atleast_1d(x[chosen]) for x in (self.exponent, self.bend, self.scale)))

    @property
    def parameters(self) -> Floats:
        """How many each has chosen, beyond the plain k²."""
        return 1.0 * (self.exponent != 2) + (self.bend != 0)

    def at(self, k: Floats, breadth: Floats) -> Floats:
        """g, as (shapes, rings)."""
        plain, bend = mean_power(k, breadth, self.exponent) / self.scale[:, None], self.bend[:, None] + 1e-12
        return (np.expm1(bend * np.minimum(plain, 1)) / np.expm1(bend)).clip(1e-30)


def mean_power(k: Floats, breadth: Floats, exponent: Floats) -> Floats:
    """⟨k^α⟩, as (exponents, rings), where k is the rms and `breadth` is ⟨k⁴⟩/⟨k²⟩².

    It is exact for α = 0, 2 and 4, and takes k to be lognormal otherwise.
    """
    return np.exp(np.outer(exponent, np.log(k)) + np.outer(exponent * (exponent - 2) / 8, np.log(breadth)))
