"""An image from a table of coordinates and the particle options."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.history import History, keeps_warnings
from hudls_cli.data.checks import check_frames
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.region import Region
from hudls_cli.data.stack import Stack, size_text, split_bands
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.geometry.particles import MAX_WIDTH, MIN_WIDTH, Mixture
from hudls_cli.geometry.shapes import SOLIDS
from hudls_cli.simulation.neighbours import Floats, Indices
from hudls_cli.simulation.render import render
from hudls_cli.steps.baselines import ParticleOptions, load_mixture
from hudls_cli.steps.table_regions import check_left_out, microns_of, record_of, region_of, sharing_box
from hudls_cli.steps.tables import names_of, read_tables, require_sizes


@keeps_warnings
def render_table(
    paths: Sequence[str],
    particles: ParticleOptions,
    options: TableOptions,
    *,
    shape: tuple[int, ...] | None = None,
    frames: slice | None = None,
    periodic: bool | None = None,
    pixelated: bool = False,
    or_pixels: bool = False,
) -> Stack:
    """Draw the particles of these tables, as the frames of one stack.

    With `or_pixels`, particles that have no size are single pixels and not an error.
    """
    particles = _checked(particles, options, shape is not None, pixelated, or_pixels)
    # Sizes that the options replace are not read, and so cannot be refused.
    unsized = options.weight is None and (particles.width or particles.width_table or particles.template)
    reading = dataclasses.replace(options, weight="equal") if unsized else options
    history, parts = History(names_of(paths)), list(read_tables(paths, reading, frames))
    table = Pattern.joined([functools.reduce(sharing_box, parts), *parts[1:]])
    numbers = np.concatenate([part.frame for part in parts])
    if len(paths) == 1 and frames is None and len(np.unique(numbers)) == len(parts):
        table = dataclasses.replace(table, frame=numbers)
    (count, dim), name = table.centres.shape, history.name
    if shape is not None and len(shape) != dim:
        raise HudlsError(
            f"{name} has {dim} coordinates and --size is {size_text(shape)}; give it {dim} numbers"
        )
    grid = _region(table, options, shape is not None, periodic, name)
    scale = float(options.scale or 1) if grid is None else grid.scale
    size = microns_of(table, options, name) / scale
    particles = particles.in_pixels(size, scale)
    with np.errstate(over="ignore"):
        positions = table.centres * scale if grid is None else grid.pixels(table.centres)
        diameters = _diameters(table, scale, particles, options, name)
    mixture, species = _sized(particles, diameters, count, dim, name, or_pixels)
    if pixelated and (mixture.widths % 1).any():
        raise HudlsError(
            f"--pixelated needs whole widths, and those for {name} are not; drop it, or give --width"
        )
    mixture = dataclasses.replace(mixture, continuum=not pixelated and mixture.template is None)
    inside = slice(None) if grid is None else grid.holds(positions)
    check_frames((part if grid is None else part.on(grid) for part in parts), len(parts), grid, name)
    if grid is not None and options.box is None:
        check_left_out(table.centres, 1 - len(positions[inside]) / count, count / len(parts), grid, name)
    species = np.arange(count) if species is None and len(mixture) > 1 else species
    stack = render(
        positions[inside],
        mixture,
        shape=shape if grid is None else grid.shape,
        frame=table.frame[inside],
        species=None if species is None else species[inside],
        periodic=bool(periodic) if grid is None else grid.periodic,
        central_pixel=particles.central_pixel,
        history=history.then("coordinates", **record_of(options, grid) | {"scale": scale}),
    )
    particle_info = dataclasses.replace(stack.particle_info, scale=scale if scale != 1 or size > 0 else None)
    stack = dataclasses.replace(stack, pixel_size=(size,) * dim, particle_info=particle_info)
    return stack if grid is None or grid.mask is None else _masked(stack, grid.mask)


def _checked(
    particles: ParticleOptions, options: TableOptions, sized: bool, pixelated: bool, or_pixels: bool
) -> ParticleOptions:
    """The particle options, once they are seen to agree with the others. `sized` is for --size."""
    if len(particles.width or ()) > 1:
        raise UsageError("a list of widths does not say which particle has which; add a diameter column")
    if pixelated and (particles.continuum or particles.blur):
        raise UsageError("--pixelated particles sit on the grid; drop it, or --continuum and --blur")
    if sized and (options.box is not None or options.scale == "auto"):
        raise UsageError("--size is the field in pixels, which leaves --box and --scale auto nothing to do")
    if options.weight in (None, "volume"):
        return particles
    if set(particles.given()) - {"shape", "central_pixel"} or not or_pixels:
        raise UsageError("--weight puts a number at each centre, which leaves no shape to draw; drop one")
    return dataclasses.replace(particles, central_pixel=True)


def _region(
    table: Pattern, options: TableOptions, sized: bool, periodic: bool | None, name: str
) -> Region | None:
    """Where a box or the points set the image. Otherwise it starts at 0."""
    scale = None if isinstance(options.scale, str) else options.scale or 1.0
    if table.unit and options.scale is None:
        cause = f"it is in {table.unit}, and each is drawn as one pixel; --scale gives the pixels in one"
        report.warn("unconverted_unit", cause, name)
    if scale is not None and (sized or not (options.box or table.region)):
        return None
    each = len(table) / len(np.unique(table.frame))
    return region_of(table.centres, each, table, options, periodic, name).pixelated(each, scale, name)


def _diameters(
    table: Pattern, scale: float, particles: ParticleOptions, options: TableOptions, name: str
) -> Floats | None:
    """In pixels. A weight becomes the diameter of a ball of that volume, with a mean of 1."""
    dim = table.dim
    if options.weight not in (None, "volume"):
        weights = table.weights / table.weights.mean()
        return (weights / SOLIDS["disk"].volumes[dim - 1]) ** (1 / dim)
    if options.weight and not (particles.width or particles.width_table):
        require_sizes(table, options, name)
    return None if table.sizes is None else table.sizes * scale


def _masked(stack: Stack, mask: NDArray[np.bool_]) -> Stack:
    def bands() -> Iterator[NDArray[np.float32]]:
        return (band for image in stack.frames() for band in split_bands(image * mask))

    return dataclasses.replace(stack, mask=mask, bands=bands)


def _sized(
    particles: ParticleOptions, diameters: Floats | None, count: int, dim: int, name: str, or_pixels: bool
) -> tuple[Mixture, Indices | None]:
    """The particles, and each row's species. The options' sizes come before the table's."""
    if particles.width or particles.width_table or particles.shape in ("pixel", "template"):
        mixture = load_mixture(particles, dim)
        if particles.width_table and len(mixture) != count:
            raise HudlsError(
                f"{particles.width_table} has {len(mixture):,} sizes and {name} has {count:,} particles; "
                "they need a row each, in the same order"
            )
        if diameters is not None or particles.shape != "pixel":
            report.note(f"the options set the particles' size, so any sizes in {name} are not used")
        return mixture, None
    if diameters is None:
        if not or_pixels:
            raise HudlsError(f"{name} has no diameter, radius or area column; add one, or give --width")
        report.note(f"{name} has no sizes, so each particle is a point; --width draws disks")
        return load_mixture(dataclasses.replace(particles, shape="pixel"), dim), None
    if not MIN_WIDTH <= diameters.min() <= diameters.max() <= MAX_WIDTH:
        raise HudlsError(
            f"the particles of {name} would be {diameters.min():.3g} to {diameters.max():.3g} pixels wide; "
            "check --scale"
        )
    if particles.shape != "disk":
        report.note(f"each {particles.shape} is as wide as the disk that {name} describes")
    sizes, species = np.unique(diameters, return_inverse=True)
    return particles.mixture(dim, diameters=sizes), species
