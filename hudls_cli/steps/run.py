"""From whatever a user has to its spectrum. The commands `run` and `density` are calls to these."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.base.errors import UsageError
from hudls_cli.base.report import note
from hudls_cli.base.threads import at_most
from hudls_cli.data.stack import Stack
from hudls_cli.formats.images.registry import format_named
from hudls_cli.formats.memory import InMemory
from hudls_cli.formats.tables.formats import is_table
from hudls_cli.geometry.windows import aspect_of
from hudls_cli.results.archives import read_stack
from hudls_cli.steps.baselines import load_baseline
from hudls_cli.steps.inputs import inputs_of
from hudls_cli.steps.options import Analysis, Options, analysis_of
from hudls_cli.steps.pipeline import analyse, opened
from hudls_cli.theory.baseline import Description

if TYPE_CHECKING:
    from hudls_cli.analysis.density import Density


def run(data: Any, **options: Unpack[Options]) -> Spectrum:
    """Take a micrograph, labels, a table, points or a field to R(L), h(L), α and a verdict.

    Parameters
    ----------
    data
        A file, a folder or a pattern; an image as an array; a DataFrame or a dict of columns; points, as an
        array of shape (n, 2) or (n, 3) with x first; or a `Stack`. A list of these is the frames of one
        sample.
    **options
        Those of `hudls run --help`, with _ for -. Each takes the command's own text, as in `fit="2um:9um"`,
        or a value: `labels=True`, `lengths=[4, 8]`, `box=[(0, 100), (0, 50)]`, `select={"type": "on"}`. Where
        the command takes a file, an array or a DataFrame will do, as in `mask=array`.

    Returns
    -------
    Spectrum

    Examples
    --------
    >>> sites = np.indices((80, 80)).reshape(2, -1).T + 0.5
    >>> points = sites + np.random.default_rng(0).normal(0, 0.2, sites.shape)
    >>> result = hudls.run(points, unit="um", box=[(0, 80), (0, 80)], boundary="periodic")
    >>> result.verdict, result.measured_count, round(result.number_density, 6)
    ('hyperuniform', 6400, 1.0)
    """
    analysis = analysis_of(**options)
    return analyse(sample_of(data, analysis), analysis)


def density(stack: Any, particles: Description | str | None = None, **options: Any) -> "Density":
    """Measure χ(q), and predict it for these `particles`, or else the sample's own, placed at random.

    A frame with edges is tapered first. Where there are exact positions, the modes come from those.

    Parameters
    ----------
    stack, **options
        As for `run`, but an array of an image is taken as normalised already, unless an option is about its
        counts or its particles; `weight="volume"` will do.
    particles
        As for `predict`.

    Returns
    -------
    Density
        χ(q) = |FFT(I − φ)|²/pixels, less the camera's noise, in shells of q.

    Examples
    --------
    >>> chi = hudls.density(hudls.simulate("poisson", (256, 256), hudls.Mixture.of("pixel")))
    >>> round(float(np.average(chi.ratio, weights=chi.mode_count)), 1)
    1.0
    """
    from hudls_cli.analysis.density import density_of

    if unused := sorted(options.keys() & {"window", "lengths", "errors", "bin", "fit", "finite_size"}):
        raise UsageError(f"--{unused[0].replace('_', '-')} is about windows, and χ(q) has none; drop it")
    if isinstance(particles, str | os.PathLike):
        options, particles = options | {"particles": particles}, None
    analysis = analysis_of(**options)
    if options.keys() <= {"boundary", "threads"} and _is_picture(stack):
        return density_of(stack, particles, **options)
    sample, boundary = sample_of(stack, analysis), analysis.variance.boundary
    if not isinstance(sample, Stack) and len(sample) == 1 and _is_unnamed(sample[0]):
        sample = read_stack(sample[0], reread=analysis.particles.shape == "measured")
    with at_most(analysis.variance.threads), opened(sample, analysis) as frames:
        if particles is None and analysis.particles.given():
            aspect = aspect_of(frames.pixel_size)
            particles = load_baseline(analysis.particles, aspect=aspect, of=frames, boundary=boundary)
        elif particles is None and not frames.particle_info.description:
            note("give --shape to compare χ with that of the same particles placed at random")
        return density_of(frames, particles, boundary=boundary)


def _is_picture(data: Any) -> bool:
    """Whether this is plain numbers, and not in the shape of points."""
    if isinstance(data, list | tuple) and data and _is_frame(data[0]):
        return _is_picture(data[0])
    plain = isinstance(data, list | tuple | np.ndarray) or (
        hasattr(data, "__array__") and not hasattr(data, "columns")
    )
    return plain and (array := np.asarray(data)).dtype.kind in "biuf" and array.shape[1:] not in ((2,), (3,))


def _is_unnamed(path: str) -> bool:
    """Whether a file's name suggests no image or table, as that of `<(hudls segment scan.tif)` does."""
    return not (isinstance(path, InMemory) or path == "-" or format_named(Path(path)) or is_table(path))


def sample_of(data: Any, analysis: Analysis) -> Sequence[str] | Stack:
    """The names of a sample's files, of which any may be `InMemory`; or a stack, as it is."""
    if isinstance(data, Stack):
        return data
    if isinstance(data, Spectrum):
        raise UsageError("this is a result already; give the image or the table that it came from")
    data = list(data) if isinstance(data, Iterator) else data
    is_list = isinstance(data, list | tuple) and all(map(_is_frame, data))
    parts = list(data) if is_list else [data]
    if all(isinstance(part, str | os.PathLike) for part in parts):
        return inputs_of([os.fspath(part) for part in parts])
    pictured = analysis.segment is None or analysis.segment.labels
    return [
        os.fspath(part)
        if isinstance(part, str | os.PathLike)
        else InMemory.of(part, f"item {index}" * is_list, image=pictured and isinstance(part, np.ndarray))
        for index, part in enumerate(parts)
    ]


def _is_frame(item: Any) -> bool:
    """Whether an item of a list is a whole table or picture, and not one point or one row of pixels."""
    if isinstance(item, list | tuple):
        return bool(item) and isinstance(item[0], list | tuple | np.ndarray)
    return not isinstance(item, np.ndarray | np.generic | int | float) or np.ndim(item) > 1
