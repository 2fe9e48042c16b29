"""The longest waves in a frame. They stand in for the missing k = 0 mode, and decide the verdict."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.stored import Key
from hudls_cli.geometry.windows import Floats

# Beside k = 0: the four independent nearest neighbours in a square image.
LOWEST = 4
# In a square image, those up to 50 cycles across it. Exact positions give more for next to nothing.
LOW, _MOST = 4000, 16000
# N particles in a plane have N/4 waves up to k = 2.5 over their spacing, where the verdict's waves end.
_PARTICLES_A_WAVE = 4
# In cycles per cell. Shorter waves are marked by the grid.
_HIGHEST_FREQUENCY = 0.2


@dataclass(frozen=True)
class Modes:
    """The power of some long waves, |FFT|²/(pixels · φ), camera noise included.

    `frequency` is (m, dim), in cycles per original pixel, and `power` is (m), the mean over frames. Each
    power is worth `weight` independent ones, and the longest `samples`: more for a film, less under a taper.
    A taper also blurs the spectrum, by the mean square frequency `spread` along each axis, and leaves only
    the share `gain` of white noise's power. `exact` modes come from positions, and not from pixels.
    """

    frequency: Annotated[Floats, Key("md")]
    power: Annotated[Floats, Key("m")]
    samples: Annotated[float, Key(rule="positive")]
    spread: Annotated[Floats, Key("d")]
    exact: Annotated[bool, Key(kinds="b", added=True)] = False
    weight: Annotated[Floats | None, Key("m", rule="positive")] = None
    gain: Annotated[Floats | None, Key("m", rule="positive")] = None


def longest_waves(shape: tuple[int, ...], aspect: tuple[float, ...], points: int = 0) -> NDArray[np.int64]:
    """Wave vectors in cycles an image, longest in real space first, one of each pair ±k."""
    spans, count = np.multiply(shape, aspect), min(max(LOW, points // _PARTICLES_A_WAVE), _MOST)
    limits = np.maximum((np.array(shape) * _HIGHEST_FREQUENCY).astype(int), 1)
    radius = 1 / spans.max()
    while True:
        reach = np.minimum((radius * spans + 1e-9).astype(int), limits)
        grid = np.stack(np.meshgrid(*(np.arange(-r, r + 1) for r in reach[::-1]), indexing="ij")[::-1], -1)
        # The second half of the grid is what follows k = 0, with no negative k along x.
        waves = grid.reshape(-1, len(shape))[math.prod(grid.shape[:-1]) // 2 + 1 :]
        sizes = np.linalg.norm(waves / spans, axis=1)
        if np.count_nonzero(sizes <= radius) >= count or (reach == limits).all():
            return waves[np.argsort(sizes, kind="stable")[:count]]
        radius *= 1.5
