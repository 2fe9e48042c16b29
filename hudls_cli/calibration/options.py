"""The options of `normalize`, and which of them go together. Nothing here imports numpy."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from hudls_cli.base.errors import UsageError

# Values of `flat` that name a method, not a file.
FLAT_METHODS = ("median", "smooth")


@dataclass(frozen=True)
class CalibrationOptions:
    """The options as the command line gives them: files by name, and None where a value is not given."""

    alpha: float | None = None
    offset: float | None = None
    noise: float | None = None
    threshold: float | str | None = None
    auto: bool = False
    dark_particles: bool = False
    bright_particles: bool = False
    dark_frames: str | None = None
    flat: str | None = None
    black_level: float | None = None
    mask: str | None = None
    mask_nan: bool = False
    field: bool = False
    region: str | None = None

    def __post_init__(self) -> None:
        self._check_values()
        self._check_combinations()

    @property
    def files(self) -> tuple[str, ...]:
        """The files that these options read."""
        flat = None if self.flat in FLAT_METHODS else self.flat
        return tuple(name for name in (self.dark_frames, flat, self.mask) if name is not None)

    @property
    def dark(self) -> bool | None:
        """Whether the particles are darker than the background; None if that is for `auto` to find."""
        if self.alpha is not None:
            return self.alpha < 0
        return (
            None if self.auto and not (self.dark_particles or self.bright_particles) else self.dark_particles
        )

    @property
    def estimates(self) -> bool:
        """Whether the conversion comes from the image itself."""
        return self.field or self.auto or self.threshold == "otsu"

    def _check_values(self) -> None:
        for name in ("alpha", "offset", "noise", "black_level"):
            if (value := getattr(self, name)) is not None and not _is_number(value):
                raise UsageError(f"{_flag(name)} must be a finite number, not {value!r}")
        if not (self.threshold is None or _is_number(self.threshold) or self.threshold == "otsu"):
            raise UsageError(f"--threshold must be a finite number or otsu, not {self.threshold!r}")
        if self.region not in (None, "auto", "all"):
            raise UsageError(
                f"--region is auto or all for grey levels, which have no centres, not {self.region!r}"
            )
        if self.alpha == 0:
            raise UsageError(
                "--alpha cannot be 0: give a particle's counts less the background's, or use --auto"
            )
        if self.noise is not None and self.noise < 0:
            raise UsageError("--noise is a standard deviation, and cannot be negative")

    def _check_combinations(self) -> None:
        for name, value in vars(self).items():
            if (
                self.field
                and name not in ("field", "mask", "mask_nan", "region")
                and value is not None
                and value is not False
            ):
                raise UsageError(f"--field takes the values as they are, so {_flag(name)} does not apply")
        if self.threshold is not None:
            for name in ("alpha", "offset", "noise", "auto", "dark_frames"):
                if (value := getattr(self, name)) is not None and value is not False:
                    raise UsageError(
                        f"--threshold makes every pixel 0 or 1, which leaves {_flag(name)} nothing to do; "
                        "give one or the other"
                    )
        if self.dark_particles and self.bright_particles:
            raise UsageError("give --dark-particles or --bright-particles, not both")
        if self.dark_particles and self.alpha is not None and self.alpha > 0:
            raise UsageError(f"--dark-particles have a negative α; give --alpha {-self.alpha:g}")
        if self.bright_particles and self.alpha is not None and self.alpha < 0:
            raise UsageError(f"--bright-particles have a positive α; give --alpha {-self.alpha:g}")
        if self.dark_particles and self.threshold is None and not self.auto and self.alpha is None:
            raise UsageError(
                "--dark-particles needs --threshold, --auto, or a negative --alpha with its --offset"
            )
        if self.dark_frames is not None and self.offset is not None and self.noise is not None:
            raise UsageError("--offset and --noise leave --dark-frames nothing to measure; drop one of them")
        if self.black_level is not None and self.flat is None:
            raise UsageError("--black-level serves only --flat; the background's level is --offset")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
