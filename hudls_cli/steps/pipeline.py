"""The road that every sample takes: open it, measure it, predict, and compare."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, replace

from hudls_cli.analysis.spectrum import Spectrum, spectrum
from hudls_cli.base.errors import UsageError
from hudls_cli.base.history import History
from hudls_cli.base.threads import at_most
from hudls_cli.calibration.options import CalibrationOptions
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.pattern_stack import PatternStack
from hudls_cli.data.stack import Stack
from hudls_cli.data.voids import filled
from hudls_cli.formats.images import ReadOptions
from hudls_cli.formats.npz import is_npz
from hudls_cli.formats.tables.formats import is_table
from hudls_cli.formats.tables.options import FIELD_SHAPES
from hudls_cli.geometry.windows import aspect_of
from hudls_cli.measure.variance import variance
from hudls_cli.results.archives import read_stack
from hudls_cli.segment.options import SegmentOptions
from hudls_cli.steps.baselines import load_baseline
from hudls_cli.steps.micrographs import open_normalized, segment_files
from hudls_cli.steps.options import Analysis, flags_given
from hudls_cli.steps.several import in_one_field, with_scatter
from hudls_cli.theory.prediction import predict


def analyse(sample: Sequence[str] | Stack, options: Analysis) -> Spectrum:
    """The spectrum of these images or tables, as frames of one stack, or of one normalised `.npz`."""
    with at_most(options.variance.threads), opened(sample, options) as stack:
        return with_scatter(analyse_stack(stack, options))


def analyse_stack(stack: Stack, options: Analysis) -> Spectrum:
    """The same for a stack that is open, or a part of one."""
    with at_most(options.variance.threads):
        # The particles come first: a mistake in them shows before the long work.
        known = stack.particle_info.is_field and not options.particles.given()
        aspect = aspect_of(stack.pixel_size)
        particles, boundary = options.particles, options.variance.boundary
        baseline = None if known else load_baseline(particles, aspect=aspect, of=stack, boundary=boundary)
        measurement = variance(stack, **asdict(options.variance))
    prediction = predict(baseline, measurement=measurement, files=options.particles.named_files)
    return spectrum(measurement, prediction, finite_size=options.finite_size, fit=options.fit)


def check_for_tables(tables: Sequence[str], paths: Sequence[str], options: Analysis) -> None:
    if len(tables) < len(paths):
        raise UsageError(f"{tables[0]} is a table, and cannot be a frame among images; analyse them apart")
    if given := options.for_images:
        raise UsageError(
            f"{given[0]} is for images, and {tables[0]} is a table, whose centres are measured; drop it, or "
            "draw the particles with `hudls render`"
        )


def stack_of_rows(frames: Iterable[Pattern], options: Analysis, history: History) -> PatternStack:
    """The sample that these frames of a table make."""
    from hudls_cli.steps.tables import alike, stack_of

    region = options.segment.region if options.segment else None
    return stack_of(alike(frames, options.table), options.table, options.variance.boundary, history, region)


def opened(sample: Sequence[str] | Stack, options: Analysis) -> AbstractContextManager[Stack]:
    """The frames to measure, by the route that the sample and the options choose."""
    paths = [] if isinstance(sample, Stack) else sample
    name = (
        sample.history.name if isinstance(sample, Stack) else {"-": "standard input"}.get(paths[0], paths[0])
    )
    region = options.segment.region if options.segment else None
    if tables := [path for path in paths if not is_npz(path) and is_table(path)]:
        from hudls_cli.steps.tables import frames_in, names_of

        check_for_tables(tables, paths, options)
        frames, history = frames_in(paths, options.table, options.read.frames), History(names_of(paths))
        if len(paths) > 1 and options.table.box in (None, *FIELD_SHAPES):
            frames = in_one_field(frames, history.name)
        return nullcontext(stack_of_rows(frames, options, history))
    if given := flags_given(replace(options.table, weight=options.table.weight_column)):
        column = " with a column's name" * (given[0] == "--weight")
        raise UsageError(f"{given[0]}{column} is for a table of coordinates, and {name} is none; drop it")
    if paths and (len(paths) != 1 or not is_npz(paths[0])):
        if options.segment is not None:
            return nullcontext(segment_files(paths, options.read, options.segment))
        return open_normalized(paths, options.read, options.calibration)
    hints = replace(
        options.segment or SegmentOptions(), boundary=None, region=None if region == "filled" else region
    )
    if (options.read, options.calibration, hints) != (ReadOptions(), CalibrationOptions(), SegmentOptions()):
        raise UsageError(
            f"{name} is normalised already; drop the options of `hudls normalize` and `hudls "
            "segment`, or start from the image, which `simulate` and `render` also write as .tif"
            + "; --width needs --shape here"
            * (hints.width is not None)
        )
    reread = options.particles.shape == "measured"
    stack = sample if isinstance(sample, Stack) else read_stack(paths[0], reread=reread)
    if region is None:
        return nullcontext(stack)
    if not isinstance(stack, PatternStack) or stack.points is None:
        raise UsageError(f"--region filled needs particles' centres, and {name} holds grey levels; drop it")
    return nullcontext(filled(replace(stack, history=stack.history.then("region", region=region))))
