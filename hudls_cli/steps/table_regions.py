"""A table's region and unit: from the options, from the file, or from the points."""

from dataclasses import asdict, replace

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.units import in_pixels, microns
from hudls_cli.data.filling import filled_region, hull
from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.region import Region
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.formats.tables.reading import read_table

_FEWEST = 8


def microns_of(pattern: Pattern, options: TableOptions, name: str) -> float:
    """The µm in the unit that the table or the options name. NaN if neither does."""
    unit = pattern.unit
    if unit and options.unit is not None and microns(unit) != microns(options.unit):
        raise HudlsError(
            f"{name} says that it is in {unit}, and --unit says {options.unit}; drop or correct one"
        )
    return microns(options.unit or unit)


def _polygon(path: str, size: float) -> Region:
    """From a table of its corners. `size` is the µm in the points' unit, which a heading may differ from."""
    with report.reporting(report.Recorder()):
        corners = next(read_table(path))
    if (
        corners.dim != 2
        or len(corners) < 3
        or np.linalg.matrix_rank(corners.centres - corners.centres[0]) < 2
    ):
        raise HudlsError(
            f"{path} is no polygon; --box takes a table of three corners or more, x and y, in order"
        )
    factor = microns(corners.unit) / size
    return Region.polygon(corners.centres * (factor if factor > 0 else 1))


def region_of(
    points: Floats, count: float, first: Pattern, options: TableOptions, periodic: bool | None, name: str
) -> Region:
    """For frames like the `first`, of `count` points each, of which these are some."""
    box, dim, own, size = options.box, first.dim, first.region, microns_of(first, options, name)
    if isinstance(box, tuple):
        if len(box) != dim:
            raise HudlsError(f"{name} has {dim} coordinates and --box has {len(box)} ranges; give it {dim}")
        low, high = np.array([[in_pixels(end, size, 1.0, "--box") for end in pair] for pair in box])[::-1].T
        if not (low < high).all():
            raise UsageError("--box is empty; each range is LOW:HIGH, x first")
        return Region(low, high, bool(periodic))
    if box is None and own is not None:
        region = own if periodic is None else replace(own, periodic=periodic)
    elif periodic:
        raise UsageError(
            "a periodic boundary needs --box X0:X1,Y0:Y1, the period, which the points cannot tell"
        )
    elif options.polygon is not None:
        if dim != 2:
            raise HudlsError(f"{name} has {dim} coordinates, and a polygon needs 2; give --box as ranges")
        return _polygon(options.polygon, size)
    elif count < _FEWEST:
        raise HudlsError(f"{name} has only {count:g} points a frame, too few to show their field; give --box")
    else:
        try:
            region = hull(points, count) if box == "hull" else filled_region(points, count, box)
        except HudlsError as error:
            raise HudlsError(f"{name}: {error}") from None
    source = "the file's own" if box is None and own is not None else "the points'"
    kind = f"{'periodic ' * region.periodic}{region.name}{' within' * (region.keeps is not None)}"
    report.note(f"the field is {source} {kind} {region.ranges}; --box sets another", name)
    return region


def record_of(options: TableOptions, region: Region | None) -> dict[str, object]:
    """The options and the pixelated region, for a history."""
    record = {name: value for name, value in asdict(options).items() if value}
    if region is not None:
        record |= {"field": region.name, "low": region.low[::-1].tolist(), "high": region.high[::-1].tolist()}
        record["scale"] = region.scale
    return record | ({"box": str(options.polygon)} if options.polygon else {})
