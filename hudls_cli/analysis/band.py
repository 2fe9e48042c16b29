"""The range of R that the doubt in finding the particles allows."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from hudls_cli.data.particles import FREELY_OVERLAPPING
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.measurement import Measurement
from hudls_cli.theory.baseline import Baseline, Measured

# Measured: clumps with no neck go unseen, so touching particles lower R by up to this many times the
# estimate.
_UNSEEN_CLUMPS = 3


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


def band_of(measurement: Measurement, baseline: Baseline) -> Band:
    if (doubt := measurement.doubt) is not None:
        # Splits and merges leave the fluctuations at large L as they are, but change the prediction's Σw².
        factor = 1 + math.sqrt(doubt.floor)
        return Band(doubt.floor, factor, factor, doubt.overlap > FREELY_OVERLAPPING)
    lost = _UNSEEN_CLUMPS * baseline.particles.merged if isinstance(baseline.particles, Measured) else 0.0
    return Band(up=1 / max(1 - lost, 1 / _UNSEEN_CLUMPS), hidden=lost > 1 - 1 / _UNSEEN_CLUMPS)


def other_ratios(measurement: Measurement, weight: Floats, expected: Floats) -> list[Floats]:
    """R of the image's other readings. `weight` turns `lowest_power` into the finite-size term."""
    if (doubt := measurement.doubt) is None:
        return []
    return list((doubt.relative_variance + np.outer(doubt.lowest_power, weight)) / expected)
