"""The doubt in finding the particles, as it is stored, and the range of R that it allows."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Annotated

import numpy as np

from hudls_cli.base.stored import Key
from hudls_cli.geometry.windows import Floats


@dataclass(frozen=True)
class Doubt:
    """The same measurement on two other readings of the image: only the sure particles, and every candidate.

    Each is scaled to be compared with the prediction for the particles that were counted.

    Attributes
    ----------
    relative_variance : (2, n)
    lowest_power : (2)
    mode_power : (2, m)
    floor
        What independent errors are expected to add to R at every length.
    share
        Of the pattern's power Σw², the part that is in doubt.
    overlap, jitter
        As in `Pattern`.
    """

    relative_variance: Annotated[Floats, Key("kn", rule="finite")]
    lowest_power: Annotated[Floats, Key("k", rule="finite")]
    mode_power: Annotated[Floats, Key("km")]
    floor: Annotated[float, Key(rule="not negative")]
    share: Annotated[float, Key(rule="not negative")]
    overlap: Annotated[float, Key(rule="not negative")]
    jitter: Annotated[float, Key(rule="not negative", added=True)] = 0.0

    def without_jitter(self, ratio: Floats, L: Floats, dim: int) -> Floats:
        """The least R that the true centres may have.

        Independent kicks of rms u give a lattice R = 2du/(√π L) in large cubes or balls, and kicks add in
        quadrature. The nearer a pattern is to random, the less they change it.
        """
        own = 2 * dim * self.jitter / (math.sqrt(math.pi) * L) * (1 - ratio).clip(0, 1)
        return np.minimum(ratio, np.sqrt((ratio**2 - own**2).clip(0)))


@dataclass(frozen=True)
class Band:
    """How far the true R may lie from a measured one, beyond statistical errors.

    It may be `floor` lower, and then `down` times lower or `up` times higher. With `hidden` particles it may
    be as high as a random pattern's, whatever was measured.
    """

    floor: float = 0.0
    down: float = 1.0
    up: float = 1.0
    hidden: bool = False

    @classmethod
    def pooled(cls, bands: Sequence["Band"]) -> "Band":
        """For a pool, whose R is the mean of its samples'."""
        floor, down, up, hidden = np.mean([astuple(band) for band in bands], 0).tolist()
        return cls(floor, down, up, hidden > 0)

    def around(self, low: Floats | float, high: Floats | float) -> tuple[Floats, Floats]:
        """Widen a range of R."""
        least = np.minimum(low, np.maximum(np.subtract(low, self.floor), 0) / self.down)
        most = np.maximum(high, np.multiply(high, self.up))
        return least, np.maximum(most, 1.0) if self.hidden else most
