"""The options of `segment`. Nothing here imports numpy."""

import math
from dataclasses import dataclass

from hudls_cli.base.errors import UsageError
from hudls_cli.base.units import Length

LEAST_WIDTH = 2.0
REGIONS = ("auto", "filled", "all")


@dataclass(frozen=True)
class SegmentOptions:
    """As the command line gives them: the mask by name, and None where a value is not given."""

    width: Length | None = None
    dark_particles: bool = False
    bright_particles: bool = False
    labels: bool = False
    weight: str | None = None
    boundary: str | None = None
    mask: str | None = None
    mask_nan: bool = False
    region: str | None = None
    add: str | None = None
    drop: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.width, str | None) and not LEAST_WIDTH <= self.width < math.inf:
            raise UsageError(f"--width is a typical diameter in pixels, of at least {LEAST_WIDTH:g}")
        if self.width is not None and self.labels:
            raise UsageError("--labels gives the particles' sizes, which leaves --width nothing to do")
        if self.dark_particles and self.bright_particles:
            raise UsageError("give --dark-particles or --bright-particles, not both")
        if self.weight not in (None, "volume", "equal"):
            raise UsageError(f"--weight is volume or equal, not {self.weight!r}")
        if self.boundary not in (None, "open", "periodic"):
            raise UsageError(f"--boundary is open or periodic, not {self.boundary!r}")
        if self.region not in (None, *REGIONS):
            raise UsageError(f"--region is auto, filled or all, not {self.region!r}")

    @property
    def dark(self) -> bool | None:
        """None if the polarity is to be found."""
        return self.dark_particles if self.dark_particles or self.bright_particles else None

    @property
    def files(self) -> tuple[str, ...]:
        """The files that these options read."""
        return tuple(name for name in (self.mask, self.add, self.drop) if name is not None)
