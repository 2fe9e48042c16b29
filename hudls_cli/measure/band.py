"""The range of R that the doubt in finding the particles allows."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from hudls_cli.geometry.windows import Floats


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
