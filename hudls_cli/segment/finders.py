"""The ways of finding particles. Each is set up once, so that all frames of a stack are read alike."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.threads import OrderedPool
from hudls_cli.segment.found import Located

Mask = NDArray[np.bool_] | None
# A share of doubly covered pixels that is too small to look into.
_TRACE = 0.002


class Finder(Protocol):
    @property
    def sign(self) -> int:
        """1 for bright particles, −1 for dark ones, and 0 for neither."""

    def find(self, frame: NDArray[Any], mask: Mask, periodic: bool, pool: OrderedPool) -> Located: ...


def no_particles(name: str, why: str = "found no particles") -> HudlsError:
    return HudlsError(
        f"{name}: {why}; check --channel and --crop, hint with --width and --dark-particles or "
        "--bright-particles, or bring --labels from another program"
    )


@dataclass(frozen=True)
class Labels:
    """The particles that another program found."""

    name: str
    aspect: tuple[float, ...]
    dark: bool | None
    sign = 0

    def find(self, frame: NDArray[Any], mask: Mask, periodic: bool, pool: OrderedPool) -> Located:
        from hudls_cli.segment.labels import from_labels

        labelled = from_labels(frame, mask, self.name, self.aspect, periodic=periodic, dark=self.dark)
        return Located.of(labelled, mask, periodic)


@dataclass(frozen=True)
class Network:
    """The network's outlines, on a frame that is enlarged `zoom` times."""

    zoom: float
    sign: int
    aspect: tuple[float, ...]

    def outlined(self, frame: NDArray[Any], mask: Mask, periodic: bool, pool: OrderedPool) -> Located:
        from hudls_cli.segment.network import View
        from hudls_cli.segment.tiles import find_in_tiles

        labelled = find_in_tiles(
            View(frame, mask, self.zoom, self.aspect, periodic, pool), self.sign, frame.shape, pool
        )
        return Located.of(labelled, mask, periodic)

    def find(self, frame: NDArray[Any], mask: Mask, periodic: bool, pool: OrderedPool) -> Located:
        from hudls_cli.segment.drift import without_drift
        from hudls_cli.segment.fragments import mended
        from hudls_cli.segment.overlap import entangled

        found = self.outlined(frame, mask, periodic, pool)
        found = mended(found, found.whole(frame.shape, mask), self.aspect)
        if not found.particles.counted.any():
            return found
        if found.particles.overlap > _TRACE and not entangled(found.particles, self.aspect):
            found = found.with_columns(overlap=0.0)
        areas, errors = without_drift(found, found.whole(frame.shape, mask), frame, self.aspect, pool)
        return found.with_columns(volumes=areas, volume_errors=errors)
