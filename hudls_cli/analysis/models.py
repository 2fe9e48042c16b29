"""The one family of curves that S(k) may follow at small k: S = S(0) + c (exp(bk^α) − 1)/b.

That is S(0) + ck^α with its next term. A bend b < 0 levels it off, as in a shaken lattice, in Ginibre's
points or, with c < 0, in Gaussian clusters. It is written S = floor × (1 − g) + top × g, where the shape g is
1 in the last ring. Giant fluctuations, which have no limit, are top/g.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.geometry.windows import Floats

# Definition: a fall slower than k^0.4 cannot be told from a floor. The slowest known, random organisation's
# in a plane, is k^0.45.
_EXPONENTS = 2 ** (np.arange(-16, 32) / 12)
# Definition: the next term is a correction, so at the last ring bk^α is one of these; under α = 1, α times
# that.
_BENDS = np.arange(-12, 7) / 12
# Definition: a curve may also level off sooner, from this many times the longest wave's k. No limit can be
# had from a field that hardly shows the way to it. The steep k² shows it soonest.
_SHOWN, _SHOWN_AT_TWO = 4, 2.5


@dataclass(frozen=True)
class Shapes:
    """Shapes by their `exponent` α and their `bend`, which is bk^α where k^α is `scale`.

    Those that are `to_one` level off at a random pattern's S. Only `smooth` ones suit the peak of clusters.
    """

    exponent: Floats
    bend: Floats
    scale: Floats
    to_one: NDArray[np.bool_]
    smooth: NDArray[np.bool_]

    @classmethod
    def between(cls, k: Floats, breadth: Floats) -> "Shapes":
        """All that suit rings at these k."""
        knees = np.geomspace(min(_SHOWN * k[0] / k[-1], 1), 1, 32)
        early, earlier = (np.geomspace(min(x * k[0] / k[-1], 0.5), 0.5, 16) for x in (_SHOWN, _SHOWN_AT_TWO))
        kinds: list[tuple[Any, ...]] = [
            (_EXPONENTS, _BENDS, 1.0),
            # α = 2 is the law of all short-ranged correlations, and may end at any level.
            (2.0, -(knees**-2), 1.0),
            # A spectrum that was prescribed, as in collective coordinates, has a corner.
            (_EXPONENTS[13:42:3], 1e-9, np.geomspace(np.clip(2 * knees[0], 0.25, 1), 1, 24)),
            *((exponent, -(early**-exponent), 1.0) for exponent in _EXPONENTS[:39:2]),
            (2.0, -(earlier**-2), 1.0),
        ]
        grids = [np.reshape(np.meshgrid(*kind), (3, -1)) for kind in kinds]
        (exponent, bend, end), kind = (
            np.hstack(grids),
            np.repeat(range(len(grids)), [x.shape[1] for x in grids]),
        )
        bend = np.where(kind == 0, bend * np.minimum(exponent, 1), bend)
        scale = mean_power(k[-1:], breadth[-1:], exponent)[:, 0] * end**exponent
        return cls(exponent, bend, scale, kind > 2, (kind < 2) & (exponent >= 1.5))

    def __getitem__(self, chosen: Any) -> "Shapes":
        return Shapes(*(np.atleast_1d(x[chosen]) for x in vars(self).values()))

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
