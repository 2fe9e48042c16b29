"""Particles from their options, and from the files that the options name."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.history import History
from hudls_cli.data.stack import Stack
from hudls_cli.geometry.particle_options import ParticleOptions
from hudls_cli.geometry.particles import Mixture
from hudls_cli.geometry.windows import aspect_of
from hudls_cli.measure.binning import coarse_grain
from hudls_cli.measure.checks import is_periodic
from hudls_cli.measure.measurement import Measurement
from hudls_cli.theory.baseline import Baseline, Measured
from hudls_cli.theory.prediction import own_baseline

__all__ = ["ParticleOptions", "load_baseline", "load_mixture"]


def load_mixture(options: ParticleOptions, dim: int) -> Mixture:
    """The particles that the options describe, in `dim` dimensions. `central_pixel` is left to the caller."""
    if options.shape == "measured":
        raise UsageError("--shape measured has no particle to draw; give a shape and a width, or a template")
    options.require_size()
    if options.template is not None:
        with _open(options.template, dim) as stack:
            if stack.count > 1:
                raise HudlsError(
                    f"{options.template} has {stack.count} frames, and a template is one picture"
                )
            picture = stack.image[0]
        with _blaming(options.template):
            return Mixture.of_template(picture, intensity=options.intensity or 1.0)
    if options.width_table is not None:
        from hudls_cli.formats.tables.sizes import read_widths

        diameters = read_widths(options.width_table, dim)
        with _blaming(options.width_table):
            return options.mixture(dim, diameters=diameters)
    return options.mixture(dim)


def load_baseline(
    options: ParticleOptions,
    *,
    aspect: Sequence[float],
    of: Stack | Measurement | None = None,
    boundary: str | None = None,
) -> Baseline:
    """Those particles placed at random, for an image whose voxels have this `aspect`.

    `of` is that image or its measurement. It supplies the particles where the options do not. Measured
    ones wrap round the edges if the `boundary`, by default the image's or the measurement's, is periodic.
    """
    if of is not None:
        options = options.in_pixels(of.pixel_size[-1], of.particle_info.scale)
    if of is not None and of.particle_info.is_field and options.given():
        raise UsageError(f"{of.history.name} is a field, which has no particles; drop the particle options")
    own = of is not None and options.particles is None and _knows_its_own(of, options.shape)
    if of is not None and (options.shape is None or own):
        known = (
            own_baseline(of)
            if isinstance(of, Measurement)
            else Baseline.of_info(of.particle_info, of.history.name)
        )
        return Baseline(known.particles, options.statistics, options.central_pixel or known.central_pixel)
    if options.shape is None:
        raise UsageError("give --shape, or a variance file that knows its particles")
    if options.shape != "measured":
        mixture = load_mixture(options, len(aspect))
        _note_rounding(mixture, aspect, options)
        return Baseline(mixture, options.statistics, options.central_pixel)
    from hudls_cli.steps.measured import measure_particles

    boundary = of.boundary if isinstance(of, Measurement) else boundary

    def measured(stack: Stack) -> Measured:
        same = (of is not None and of.shape == stack.shape) or options.particles is None
        return measure_particles(replace(stack, periodic=is_periodic(stack, boundary)) if same else stack)

    if options.particles is not None:
        with _open(options.particles, len(aspect)) as stack:
            theirs = aspect_of(stack.pixel_size)
            if np.isfinite(stack.pixel_size).all() and not np.allclose(theirs, aspect, rtol=0.01):
                raise HudlsError(
                    f"the voxels of {options.particles} have other proportions than the measurement's; "
                    "give the variance file of an image with the same --pixel-size"
                )
            particles = measured(stack)
    elif isinstance(of, Stack):
        particles = measured(of)
    elif of is not None:
        with _image_of(of) as stack:
            particles = measured(stack)
    else:
        raise UsageError("--shape measured needs --particles FILE, the image from `hudls normalize`")
    return Baseline(particles, options.statistics, options.central_pixel)


def _knows_its_own(source: Stack | Measurement, shape: str | None) -> bool:
    """Whether `--shape measured` needs no image: the particles were found, or were drawn."""
    if shape != "measured" or not source.particle_info.description:
        return False
    if source.particle_info.description["shape"] == "measured":
        return True
    if isinstance(source, Measurement):
        report.note(
            "--shape measured takes the particles as they were drawn; --particles FILE measures the image's"
        )
    return isinstance(source, Measurement)


@contextmanager
def _image_of(measurement: Measurement) -> Iterator[Stack]:
    """The image that was measured, made again from its sources, and checked to be the same."""
    from hudls_cli.steps.micrographs import reopened

    with reopened(measurement.history) as stack:
        cells = coarse_grain(stack, measurement.window.bin, False)
        kept = True if cells.mask is None else cells.mask
        with report.reporting(report.Recorder()):
            phi = [frame.mean(dtype=float, where=kept) for frame in cells.frames()]
        if len(phi) != len(measurement.phi) or not np.allclose(phi, measurement.phi, rtol=2e-6, atol=0):
            raise HudlsError(
                f"{measurement.history.name} has changed since it was measured; measure it again, or give "
                "--particles FILE"
            )
        yield stack


def _note_rounding(mixture: Mixture, aspect: Sequence[float], options: ParticleOptions) -> None:
    """A whole width and one a hair larger give different particles, unless the options say which."""
    voxels = mixture.in_voxels(aspect).widths
    boxed = not mixture.continuum and mixture.shape in ("rect", "disk", "diamond")
    if boxed and (np.abs(voxels - np.rint(voxels)) > 0.02 * voxels).any():
        report.note("the width is rounded to whole voxels along each axis; --continuum keeps it exact")
    elif options.width and not (options.continuum or options.blur or options.central_pixel):
        report.note(
            "the width is not whole, so these are continuum particles, and not pixelated ones"
            if mixture.continuum
            else "the width is whole, so these are pixelated particles; a camera's need --continuum"
        )


@contextmanager
def _blaming(path: str) -> Iterator[None]:
    """What a file holds is no fault of the options."""
    try:
        yield
    except HudlsError as error:
        raise HudlsError(f"{path}: {error}") from None


@contextmanager
def _open(path: str, dim: int) -> Iterator[Stack]:
    """A normalised image: an `.npz` from hudls, or an image file whose values are taken as they are."""

    def checked(stack: Stack) -> Stack:
        if stack.dim != dim:
            raise HudlsError(
                f"{path} has {stack.dim} dimensions and the particles need {dim}; check --dim and --volume"
            )
        return stack

    if path == "-" or Path(path).suffix.lower() == ".npz":
        from hudls_cli.results.archives import read_stack

        yield checked(read_stack(path))
        return
    from hudls_cli.formats.images import ReadOptions, open_images

    with open_images([path], ReadOptions(volume=dim == 3)) as raw:

        def bands() -> Iterator[NDArray[np.float32]]:
            for index in range(raw.count):
                for band in raw.read(index):
                    values = band.astype(np.float32)
                    if not np.isfinite(values).all():
                        raise HudlsError(
                            f"{path} has NaN or infinite pixels; run `hudls normalize` on it first"
                        )
                    if raw.dtype.kind in "iu" and values.max() > 1:
                        report.warn(
                            "not_normalised",
                            "it holds whole numbers above 1, like camera counts, and is taken as it is; "
                            "run `hudls normalize` on it first unless it is normalised",
                            path,
                        )
                    yield values

        yield checked(Stack(raw.shape, raw.count, bands, raw.pixel_size, history=History((path,))))
