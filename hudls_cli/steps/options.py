"""The options of `run`, from the shell or from Python, sorted among the steps. They choose the route."""

import difflib
import operator
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.units import Length, parse_length
from hudls_cli.calibration.options import CalibrationOptions
from hudls_cli.formats.images import ReadOptions
from hudls_cli.formats.memory import InMemory
from hudls_cli.formats.safe import StrPath
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.geometry.particle_options import ParticleOptions
from hudls_cli.segment.options import SegmentOptions
from hudls_cli.steps.parsing import TEXTS, parse_pair

T = TypeVar("T")
# A file, or its contents as an array or a DataFrame.
Source = StrPath | ArrayLike | None

# Any of these means that the image's grey levels are to be measured, and not its particles' centres.
_GREY_LEVELS = "alpha offset noise auto threshold dark_frames flat black_level shape field".split()  # noqa: SIM905


class Options(TypedDict, total=False):
    """The keywords of `run`. Pairs and ranges read x first, and slices and sizes in an array's own order."""

    labels: bool
    weight: str | None
    width: Length | Sequence[Any] | None
    dark_particles: bool
    bright_particles: bool
    region: Literal["auto", "filled", "all"] | None
    add: Source
    drop: Source
    field: bool
    mask: Source
    mask_nan: bool
    channel: int | None
    channels_as_frames: bool
    series: int | None
    volume: bool
    frames: int | slice | range | tuple[int, ...] | str | None
    crop: Sequence[slice] | Sequence[tuple[Length, Length]] | str | None
    pixel_size: float | Sequence[float] | str | None
    box: Sequence[tuple[Length, Length]] | Source
    unit: str | None
    scale: float | Literal["auto"] | None
    select: Mapping[str, Any] | Sequence[str] | str | None
    columns: Mapping[str, str | int | None] | str | None
    sheet: str | None
    window: Literal["cube", "sphere", "gaussian", "lorentzian"]
    boundary: Literal["open", "periodic"] | None
    lengths: Iterable[Length] | Length | None
    errors: Literal["spectral", "paper"]
    bin: int
    threads: int | None
    finite_size: bool
    fit: tuple[Length | None, Length | None] | str | None
    alpha: float | None
    offset: float | None
    noise: float | None
    threshold: float | Literal["otsu"] | None
    auto: bool
    dark_frames: Source
    flat: Source
    black_level: float | None
    shape: str | None
    weights: Sequence[float] | str | None
    width_table: Source
    intensity: float | None
    continuum: bool
    blur: Length | None
    template: Source
    particles: Source
    statistics: Literal["poisson", "multinomial"]
    central_pixel: bool


@dataclass(frozen=True)
class VarianceOptions:
    """The keywords of `variance`."""

    window: str = "cube"
    boundary: str | None = None
    lengths: tuple[Length, ...] | None = None
    errors: str = "spectral"
    bin: int = 1
    threads: int | None = None


@dataclass(frozen=True)
class Analysis:
    """The options of every step. With `segment`, the particles are found, and nothing is calibrated."""

    particles: ParticleOptions
    read: ReadOptions = field(default_factory=ReadOptions)
    calibration: CalibrationOptions = field(default_factory=CalibrationOptions)
    variance: VarianceOptions = field(default_factory=VarianceOptions)
    finite_size: bool = True
    fit: tuple[Length, Length] | None = None
    segment: SegmentOptions | None = None
    table: TableOptions = field(default_factory=TableOptions)

    @property
    def files(self) -> tuple[str, ...]:
        """The files that the options name."""
        groups = (self.calibration, self.particles, self.segment or SegmentOptions(), self.table)
        return tuple(name for group in groups for name in group.files)

    @property
    def for_images(self) -> list[str]:
        """The flags that were given and mean nothing for a table."""
        hints = replace(self.segment or SegmentOptions(), boundary=None, weight=None, region=None)
        groups = (self.particles, replace(self.read, frames=None), self.calibration, hints)
        return [flag for group in groups for flag in flags_given(group)]


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def flags_given(options: Any) -> list[str]:
    """The flags of those options that are not at their defaults."""
    return [_flag(f.name) for f in fields(options) if getattr(options, f.name) != f.default]


def _of(kind: type[T], options: dict[str, Any]) -> T:
    return kind(**{f.name: options[f.name] for f in fields(kind) if f.name in options})  # type: ignore[arg-type]


def analysis_of(**keywords: Any) -> Analysis:
    """With no --shape and no calibration, an image's particles are to be found."""
    given = {name: _value(name, value) for name, value in keywords.items() if value is not None}
    if given.get("region") == "auto":
        del given["region"]
    variance, table, segment = _of(VarianceOptions, given), _of(TableOptions, given), None
    flags = [_flag(name) for name in _GREY_LEVELS if given.get(name, False) is not False]
    if not flags:
        widths = given.get("width", [[None]])
        if len(widths) > 1 or len(widths[0]) > 1:
            raise UsageError("with no --shape, --width is one typical diameter, as a hint; give one number")
        weight = None if table.weight_column else table.weight
        segment = _of(SegmentOptions, given | {"width": widths[0][0], "weight": weight})
        given = {name: value for name, value in given.items() if not hasattr(segment, name)}
    elif ours := [name for name in _finding_only() if given.get(name)]:
        raise UsageError(
            f"{_flag(ours[0])} is for particles that are found, and {flags[0]} for grey levels; drop one"
        )
    elif "shape" not in given and not given.get("field"):
        raise UsageError(
            f"{flags[0]} needs --shape, such as `measured`; or drop it, and hudls finds the particles"
        )
    particles = _of(ParticleOptions, given)
    particles.require_size()
    read, calibration = _of(ReadOptions, given), _of(CalibrationOptions, given)
    finite_size, fit = given.get("finite_size", True), given.get("fit")
    return Analysis(particles, read, calibration, variance, finite_size, fit, segment, table)


def _finding_only() -> list[str]:
    shared = {f.name for kind in (CalibrationOptions, ParticleOptions, VarianceOptions) for f in fields(kind)}
    return [f.name for f in fields(SegmentOptions) if f.name not in shared]


def _value(name: str, value: Any) -> Any:
    """An option as the steps take it, from the command's text or from a Python value."""
    if name not in Options.__annotations__:
        near = difflib.get_close_matches(name, Options.__annotations__, 1)
        cure = f"did you mean {near[0]}?" if near else "see `hudls run --help`, and the result's save()"
        raise UsageError(f"there is no option {name}; {cure}")
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    try:
        if isinstance(value, str) and name in TEXTS and not isinstance(value, InMemory):
            return TEXTS[name][0](value)
        if Options.__annotations__[name] is bool:
            return {False: False, True: True}[value]
        if name in _VALUES:
            return _VALUES[name](value)
        if not isinstance(value, str) and Options.__annotations__[name] == Source:
            return InMemory.of(value, f"the {name} array", image=name not in _TABLES)
        if not isinstance(value, str):
            raise TypeError
        return value
    except HudlsError:
        raise
    except (ValueError, TypeError, KeyError):
        expected = TEXTS[name][1] if name in TEXTS else "a value that `hudls run --help` allows"
        shown = repr(value) if np.isscalar(value) else f"this {type(value).__name__}"
        raise UsageError(f"{_flag(name)} cannot be {shown}; give {expected}") from None


def _length(value: Any) -> Length:
    return parse_length(value) if isinstance(value, str) else float(value)


def _several(value: Any) -> list[Any]:
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def _box(box: Any) -> Any:
    """Up to three pairs are ranges, and more are a polygon's corners."""
    if isinstance(box, InMemory):
        return box
    if isinstance(box, Mapping) or hasattr(box, "columns") or len(box) > 3:
        return InMemory.of(box, "the polygon")
    return tuple((_length(low), _length(high)) for low, high in box)


def _crop(crop: Any) -> tuple[slice, ...]:
    if all(isinstance(part, slice) for part in _several(crop)):
        return tuple(_several(crop))
    return tuple(slice(low, high) for low, high in reversed(crop))


def _frames(frames: Any) -> slice:
    if isinstance(frames, slice | range):
        return slice(frames.start, frames.stop, frames.step)
    return (
        slice(*frames) if isinstance(frames, tuple) and len(frames) > 1 else TEXTS["frames"][0](str(frames))
    )


def _pairs(pairs: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(pairs, Mapping):
        pairs = [(name, "none" if each is None else each) for name in pairs for each in _several(pairs[name])]
    pairs = (parse_pair(pair) if isinstance(pair, str) else pair for pair in pairs)
    return tuple((str(left), str(right)) for left, right in pairs)


def _fit(fit: Any) -> tuple[Length, Length]:
    low, high = fit
    return _length(low or 0), _length(np.inf if high is None else high)


# The options whose arrays are tables, and not pictures.
_TABLES = ("width_table", "add", "drop")
_VALUES: dict[str, Callable[[Any], Any]] = {
    "box": _box,
    "crop": _crop,
    "frames": _frames,
    "select": _pairs,
    "columns": _pairs,
    "fit": _fit,
    "blur": _length,
    "lengths": lambda lengths: tuple(map(_length, _several(lengths))),
    "width": lambda widths: tuple(tuple(map(_length, _several(row))) for row in _several(widths)),
    **dict.fromkeys(["weights", "pixel_size"], lambda values: tuple(map(float, _several(values)))),
    **dict.fromkeys(["channel", "series", "bin", "threads"], operator.index),
    **dict.fromkeys(["alpha", "offset", "noise", "threshold", "black_level", "intensity", "scale"], float),
}
