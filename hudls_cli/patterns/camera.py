"""An imitation camera: counts = α I + offset + Gaussian noise."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hudls_cli import report
from hudls_cli.errors import UsageError
from hudls_cli.stack import Stack

_TOP = 2**16 - 1
# Rounding adds a variance of 1/12 count², which is then under 1e-4 of a particle's.
_FEWEST_COUNTS = 30


@dataclass(frozen=True)
class Camera:
    """All three are in counts. A negative `alpha` gives dark particles."""

    alpha: float = 1.0
    offset: float = 0.0
    noise: float = 0.0

    def __post_init__(self) -> None:
        if not all(math.isfinite(value) for value in (self.alpha, self.offset, self.noise)):
            raise UsageError("--alpha, --offset and --noise must be finite")
        if self.alpha == 0:
            raise UsageError("--alpha cannot be 0; give the counts that a particle adds to a pixel")
        if not 0 <= self.noise <= 1e6 * abs(self.alpha):
            raise UsageError("--noise is a standard deviation; give one from 0 to a million times --alpha")

    def film(self, stack: Stack, *, seed: int = 0) -> Stack:
        """The stack with this camera's noise, still normalised."""
        sigma = self.noise / abs(self.alpha)

        def bands() -> Iterator[NDArray[np.float32]]:
            rng = np.random.default_rng(seed)
            for band in stack.bands():
                yield (
                    band + np.float32(sigma) * rng.standard_normal(band.shape, np.float32) if sigma else band
                )

        history = stack.history.then("camera", **dataclasses.asdict(self))
        return dataclasses.replace(stack, bands=bands, noise=math.hypot(stack.noise, sigma), history=history)

    def counts(self, stack: Stack) -> Iterator[NDArray[np.uint16]]:
        """The bands of a stack from `film`, as 16-bit counts."""
        if abs(self.alpha) < _FEWEST_COUNTS:
            report.warn(f"whole counts are coarse beside --alpha {self.alpha:g}; try --alpha 3000")
        below = above = 0
        for band in stack.bands():
            counts = np.rint(band.astype(np.float64) * self.alpha + self.offset)
            below += int(np.count_nonzero(counts < 0))
            above += int(np.count_nonzero(counts > _TOP))
            yield counts.clip(0, _TOP).astype(np.uint16)
        if below:
            report.warn(f"{below:,} pixels fell below 0 counts and were clipped; raise --offset")
        if above:
            report.warn(f"{above:,} pixels passed {_TOP} counts and were clipped; lower --alpha or --offset")
