"""All four steps on files, as `hudls run` and its batches take them."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from hudls_cli.analysis.spectrum import Spectrum, spectrum
from hudls_cli.base.errors import UsageError
from hudls_cli.base.threads import at_most
from hudls_cli.calibration.options import CalibrationOptions
from hudls_cli.data.stack import Stack
from hudls_cli.formats.images import ReadOptions
from hudls_cli.formats.npz import is_npz
from hudls_cli.formats.tables.formats import is_table
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.geometry.windows import aspect_of
from hudls_cli.measure.variance import variance
from hudls_cli.results.archives import read_stack
from hudls_cli.segment.options import SegmentOptions
from hudls_cli.steps.baselines import ParticleOptions, load_baseline
from hudls_cli.steps.micrographs import open_normalized, segment_files
from hudls_cli.theory.prediction import predict


@dataclass(frozen=True)
class VarianceOptions:
    """The keywords of `variance`."""

    window: str = "cube"
    boundary: str | None = None
    lengths: tuple[float, ...] | None = None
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
    fit: tuple[float, float] | None = None
    segment: SegmentOptions | None = None
    table: TableOptions = field(default_factory=TableOptions)

    @property
    def files(self) -> tuple[str, ...]:
        """The files that the options name."""
        return (*self.calibration.files, *self.particles.files, *(self.segment.files if self.segment else ()))

    @property
    def for_images(self) -> list[str]:
        """The flags that were given and mean nothing for a table."""
        hints = replace(self.segment or SegmentOptions(), boundary=None, weight=None)
        groups = (self.particles, replace(self.read, frames=None), self.calibration, hints)
        return [flag for group in groups for flag in _given(group)]


def analyse(paths: Sequence[str], options: Analysis) -> Spectrum:
    """The spectrum of these images or tables, as frames of one stack, or of one normalised `.npz`."""
    with at_most(options.variance.threads), _open(paths, options) as stack:
        # The particles come first: a mistake in them shows before the long work.
        known = stack.particle_info.is_field and not options.particles.given()
        aspect = aspect_of(stack.pixel_size)
        particles, boundary = options.particles, options.variance.boundary
        baseline = None if known else load_baseline(particles, aspect=aspect, of=stack, boundary=boundary)
        measurement = variance(stack, **asdict(options.variance))
    prediction = predict(baseline, measurement=measurement, files=options.particles.named_files)
    return spectrum(measurement, prediction, finite_size=options.finite_size, fit=options.fit)


def _given(options: Any) -> list[str]:
    """The flags of those options that are not at their defaults."""
    return [f"--{f.name.replace('_', '-')}" for f in fields(options) if getattr(options, f.name) != f.default]


def _check_for_tables(tables: Sequence[str], paths: Sequence[str], options: Analysis) -> None:
    if len(tables) < len(paths):
        raise UsageError(f"{tables[0]} is a table, and cannot be a frame among images; analyse them apart")
    if given := options.for_images:
        raise UsageError(
            f"{given[0]} is for images, and {tables[0]} is a table, whose centres are measured; drop it, or "
            "draw the particles with `hudls render`"
        )


def _open(paths: Sequence[str], options: Analysis) -> AbstractContextManager[Stack]:
    if tables := [path for path in paths if not is_npz(path) and is_table(path)]:
        from hudls_cli.steps.tables import measure_tables

        _check_for_tables(tables, paths, options)
        return nullcontext(
            measure_tables(paths, options.table, options.read.frames, options.variance.boundary)
        )
    if given := _given(replace(options.table, weight=options.table.weight_column)):
        column = " with a column's name" * (given[0] == "--weight")
        raise UsageError(f"{given[0]}{column} is for a table of coordinates, and {paths[0]} is none; drop it")
    if len(paths) != 1 or not is_npz(paths[0]):
        if options.segment is not None:
            return nullcontext(segment_files(paths, options.read, options.segment))
        return open_normalized(paths, options.read, options.calibration)
    hints = replace(options.segment or SegmentOptions(), boundary=None)
    if (options.read, options.calibration, hints) != (ReadOptions(), CalibrationOptions(), SegmentOptions()):
        raise UsageError(
            f"{paths[0]} is normalised already; drop the options of `hudls normalize` and `hudls segment`, "
            "or start from the image, which `simulate` and `render` also write as .tif"
        )
    return nullcontext(read_stack(paths[0], reread=options.particles.shape == "measured"))
