"""A global test against the same particles placed at random, which needs no model of the pattern.

R(L) is a mean of S(k) over the waves longer than about L. So the mean S of all waves up to each k is held to
a scaled global envelope (Myllymäki and others 2017). At random, each mode is exponentially distributed about
1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hudls_cli.measure.rings import Rings, sigmas_above
from hudls_cli.theory.waves import Waves

# So that a p-value can be under 0.001.
_SIMULATIONS = 3999


@dataclass(frozen=True)
class Randomness:
    """The p-value, and whether the largest departure is towards less power."""

    p: float = math.nan
    uniform: bool = False


def randomness(samples: Sequence[Waves]) -> Randomness:
    """Over all waves longer than the spacing. Shorter ones rest on a few close pairs."""
    parts = [replace(x, k=x.k * each.spacing) for each in samples for x in (each.modes, each.shells)]
    modes = Rings.joined(parts)
    rings = modes[modes.k < 2 * np.pi].binned()
    if not (len(rings) and all(each.of_particles for each in samples)):
        return Randomness()
    drawn = np.random.default_rng(0).gamma(rings.weight, size=(_SIMULATIONS, len(rings)))
    sums, count = (
        np.vstack([rings.power / (1 + rings.noise) * rings.weight, drawn]).cumsum(1),
        rings.weight.cumsum(),
    )
    scores = sigmas_above(sums / count, count)
    largest = np.abs(scores).max(1)
    return Randomness(float(np.mean(largest >= largest[0])), bool(-scores[0].min() > scores[0].max()))
