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
# In a square image, those up to 50 cycles across it.
LOW = 4000
# In cycles per cell. Shorter waves are marked by the grid.
_HIGHEST_FREQUENCY = 0.2


@dataclass(frozen=True)
class Modes:
    """The power of some long waves, |FFT|²/(pixels · φ), camera noise included.

    `frequency` is (m, dim), in cycles per original pixel, and `power` is (m), the mean over frames. Each
    power is worth `samples` independent ones: more for a film, less under a taper. A taper also blurs the
    spectrum, by the mean square frequency `spread` along each axis. `exact` modes come from the particles'
    positions, and not from pixels.
    """

    frequency: Annotated[Floats, Key("md")]
    power: Annotated[Floats, Key("m")]
    samples: Annotated[float, Key(rule="positive")]
    spread: Annotated[Floats, Key("d")]
    exact: Annotated[bool, Key(kinds="b", added=True)] = False


def longest_waves(shape: tuple[int, ...], aspect: tuple[float, ...]) -> NDArray[np.int64]:
    """Wave vectors in cycles an image, longest in real space first, one of each pair ±k."""
    spans = np.multiply(shape, aspect)
    limits = np.maximum((np.array(shape) * _HIGHEST_FREQUENCY).astype(int), 1)
    radius = 1 / spans.max()
    while True:
        reach = np.minimum((radius * spans + 1e-9).astype(int), limits)
        grid = np.stack(np.meshgrid(*(np.arange(-r, r + 1) for r in reach[::-1]), indexing="ij")[::-1], -1)
        # The second half of the grid is what follows k = 0, with no negative k along x.
        waves = grid.reshape(-1, len(shape))[math.prod(grid.shape[:-1]) // 2 + 1 :]
        sizes = np.linalg.norm(waves / spans, axis=1)
        if np.count_nonzero(sizes <= radius) >= LOW or (reach == limits).all():
            return waves[np.argsort(sizes, kind="stable")[:LOW]]
        radius *= 1.5
