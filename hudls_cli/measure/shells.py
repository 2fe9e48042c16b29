"""Averaging a folded spectrum over directions."""

from dataclasses import dataclass
from functools import reduce
from typing import Annotated

import numpy as np

from hudls_cli.base.stored import Key
from hudls_cli.base.threads import OrderedPool
from hudls_cli.geometry.lengths import PER_DECADE
from hudls_cli.geometry.windows import Floats, fold_counts
from hudls_cli.measure.uncertainty import bin_sums, ladder

# For speed, cells may first be pooled along each axis, in bins of this relative width.
_POOLED = {1: 0.01, 2: 0.03, 3: 0.05}


@dataclass(frozen=True)
class RadialPower:
    """χ/φ in shells, less the camera's noise and with no taper. `count` is the modes in each, ±k once."""

    frequency: Annotated[Floats, Key("s", rule="positive")]
    power: Annotated[Floats, Key("s", rule="finite")]
    count: Annotated[Floats, Key("s", rule="positive")]

    @property
    def _highest(self) -> int:
        """A shell with few modes must be higher by two errors."""
        return int(np.argmax(self.power / (1 + 2 / np.sqrt(self.count)) ** 2))

    @property
    def peak(self) -> tuple[float, float]:
        """The frequency and power of the highest shell."""
        return float(self.frequency[self._highest]), float(self.power[self._highest])

    @property
    def peak_error(self) -> float:
        """The relative error of that power, in one frame."""
        return float(self.count[self._highest] ** -0.5)


class Shells:
    """Sorts the cells of a folded spectrum by their frequency in real space, in cycles per cell along x.

    Shells are one fundamental wide at first and about 32 a decade beyond, out to the coarsest axis's Nyquist
    frequency. `modes` counts each one's modes, and `frequency` is their mean.
    """

    def __init__(self, shape: tuple[int, ...], aspect: tuple[float, ...], *, pooled: bool = False) -> None:
        axes = [np.fft.rfftfreq(side) / ratio for side, ratio in zip(shape, aspect, strict=True)]
        counts = list(map(fold_counts, shape))
        self._starts = [ladder(side // 2, _POOLED[len(shape)]) for side in shape] if pooled else []
        for axis, starts in enumerate(self._starts):
            axes[axis] = np.add.reduceat(axes[axis] * counts[axis], starts)
            counts[axis] = np.add.reduceat(counts[axis], starts)
            axes[axis] /= counts[axis]
        radius = np.sqrt(reduce(np.add.outer, [f**2 for f in axes]))
        self.mirrors = reduce(np.multiply.outer, counts)
        fundamental, nyquist = 1 / np.multiply(shape, aspect).max(), 0.5 / max(aspect) * (1 + 1e-9)
        edges = [fundamental / 2]
        while edges[-1] < nyquist:
            edges.append(min(nyquist, max(edges[-1] + fundamental, edges[-1] * 10 ** (0.5 / PER_DECADE))))
        self._shell, self._bins = np.searchsorted(edges, radius.ravel()), len(edges) + 1
        modes = np.bincount(self._shell, self.mirrors.ravel(), self._bins)
        self._filled = np.flatnonzero(modes[1:-1]) + 1
        self.modes = modes[self._filled]
        self.frequency = self._sum(radius * self.mirrors) / self.modes
        self.thickness = np.maximum(np.diff(edges)[self._filled - 1] / fundamental, 1)

    def sum(self, cells: Floats, pool: OrderedPool | None = None) -> Floats:
        """The total of a folded array in each shell."""
        return self._sum(
            bin_sums(cells[None], self._starts, pool or OrderedPool()) if self._starts else cells
        )

    def _sum(self, cells: Floats) -> Floats:
        return np.bincount(self._shell, cells.ravel(), self._bins)[self._filled].astype(float)
