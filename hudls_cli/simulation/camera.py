"""An imitation camera: counts = α I + offset + Gaussian noise, and the faults of a real microscope."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import UsageError
from hudls_cli.data.stack import Stack
from hudls_cli.simulation.looks import LOOKS

_TOP = 2**16 - 1
# Rounding adds a variance of 1/12 count², which is then under 1e-4 of a particle's.
_FEWEST_COUNTS = 30


@dataclass(frozen=True)
class Camera:
    """`alpha`, `offset` and `noise` are in counts. A negative `alpha` gives dark particles.

    Attributes
    ----------
    look : {"flat", "domed", "ringed"}
    spread
        The relative scatter of the particles' brightness.
    vignette
        The share of the light that the corners lose.
    shot_noise
        The counts that one photon gives; 0 for no shot noise.
    """

    alpha: float = 1.0
    offset: float = 0.0
    noise: float = 0.0
    look: str = "flat"
    spread: float = 0.0
    vignette: float = 0.0
    shot_noise: float = 0.0

    def __post_init__(self) -> None:
        if not all(math.isfinite(value) for value in (self.alpha, self.offset, self.noise)):
            raise UsageError("--alpha, --offset and --noise must be finite")
        if self.alpha == 0:
            raise UsageError("--alpha cannot be 0; give the counts that a particle adds to a pixel")
        if not 0 <= self.noise <= 1e6 * abs(self.alpha):
            raise UsageError("--noise is a standard deviation; give one from 0 to a million times --alpha")
        if self.look not in LOOKS:
            raise UsageError(f"unknown --look {self.look!r}; choose from {', '.join(LOOKS)}")
        if not (0 <= self.spread <= 1 and 0 <= self.vignette <= 1):
            raise UsageError("--spread and --vignette are fractions, from 0 to 1")
        if self.shot_noise and not 1e-9 * (abs(self.alpha) + abs(self.offset)) < self.shot_noise < math.inf:
            raise UsageError("--shot-noise is the counts that one photon gives, such as 4")

    @property
    def shades(self) -> bool:
        """Whether particles look other than flat and equally bright."""
        return self.look != "flat" or self.spread > 0

    @property
    def linear(self) -> bool:
        """Whether counts are α I + offset + even noise, so that the image still measures volume."""
        return not (self.shades or self.vignette or self.shot_noise)

    def _lit(
        self, band: NDArray[np.float32], start: int, stack: Stack, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        """A band from row `start` on, with the vignette and the shot noise."""
        squares = [((np.arange(side) + 0.5) * 2 / side - 1) ** 2 for side in stack.shape]
        squares[0] = squares[0][start : start + len(band)]
        across = squares[-2:]
        light = 1 - self.vignette * reduce(np.add.outer, across) / len(across)
        counts = (band.astype(float) * self.alpha + self.offset) * light
        if self.shot_noise:
            counts = rng.poisson(counts.clip(0) / self.shot_noise) * self.shot_noise
        return ((counts - self.offset) / self.alpha).astype(np.float32)

    def film(self, stack: Stack, *, seed: int = 0) -> Stack:
        """The stack with this camera's light and noise, still normalised."""
        sigma = self.noise / abs(self.alpha)

        def bands() -> Iterator[NDArray[np.float32]]:
            rng, start = np.random.default_rng(seed), 0
            for band in stack.bands():
                if self.vignette or self.shot_noise:
                    band, start = self._lit(band, start, stack, rng), (start + len(band)) % stack.shape[0]
                yield (
                    band + np.float32(sigma) * rng.standard_normal(band.shape, np.float32) if sigma else band
                )

        settings = {name: getattr(self, name) for name in ("alpha", "offset", "noise")}
        history = stack.history.then("camera", **(settings if self.linear else dataclasses.asdict(self)))
        return dataclasses.replace(stack, bands=bands, noise=math.hypot(stack.noise, sigma), history=history)

    def counts(self, stack: Stack) -> Iterator[NDArray[np.uint16]]:
        """The bands of a stack from `film`, as 16-bit counts."""
        if abs(self.alpha) < _FEWEST_COUNTS:
            report.warn(
                "coarse_counts", f"whole counts are coarse beside --alpha {self.alpha:g}; try --alpha 3000"
            )
        below = above = 0
        for band in stack.bands():
            counts = np.rint(band.astype(np.float64) * self.alpha + self.offset)
            below += int(np.count_nonzero(counts < 0))
            above += int(np.count_nonzero(counts > _TOP))
            yield counts.clip(0, _TOP).astype(np.uint16)
        if below:
            report.warn(
                "clipped_counts", f"{below:,} pixels fell below 0 counts and were clipped; raise --offset"
            )
        if above:
            report.warn(
                "clipped_counts",
                f"{above:,} pixels passed {_TOP} counts and were clipped; lower --alpha or --offset",
            )
