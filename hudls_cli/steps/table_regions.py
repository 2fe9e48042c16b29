"""A table's region and unit: from the options, from the file, or from the points."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.units import in_pixels, microns
from hudls_cli.data.axes import check_thickness
from hudls_cli.data.filling import between_walls, bounding_box, fades_out, filled_region, hull, strays
from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.region import Region
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.formats.tables.reading import read_table

_FEWEST = 8
# Leaving out more than this share of the points, besides a soft rim, is worth a warning.
_FEW_STRAYS = 0.015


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


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except HudlsError as error:
        raise HudlsError(f"{name}: {error}") from None


def sharing_box(first: Pattern, later: Pattern) -> Pattern:
    """The first frame, whose box wraps only if the later one's does. A shear may start from rest."""
    if (
        first.region is not None
        and later.region is not None
        and first.region.periodic > later.region.periodic
    ):
        return replace(first, region=replace(first.region, periodic=False))
    return first


def check_left_out(points: Floats, share: float, count: float, region: Region, name: str) -> None:
    """For a pixelated region that nobody chose, which leaves out this share of the points."""
    cure = "give the field with --box, and add --boundary periodic if the positions are unwrapped"
    if share > 0.5 or (share > (few := max(_FEW_STRAYS, 5 / count)) and strays(points, count, region) > few):
        cause = f"{share:.0%} of the points lie outside the field that the rest fill, and are left out"
        report.warn("points_outside", f"{cause}; {cure}", name)
    elif not region.periodic and fades_out(points, count, region):
        cause = "the points thin out on every side, so they fill no field evenly, which looks like clustering"
        report.warn("no_field", f"{cause}; {cure}", name)


def region_of(
    points: Floats, count: float, first: Pattern, options: TableOptions, periodic: bool | None, name: str
) -> Region:
    """For frames like the `first`, of `count` points each, of which these are some."""
    box, dim, own, size = options.box, first.dim, first.region, microns_of(first, options, name)
    thin = check_thickness(points, count, name)
    if isinstance(box, tuple):
        if len(box) != dim:
            raise HudlsError(f"{name} has {dim} coordinates and --box has {len(box)} ranges; give it {dim}")
        low, high = np.array([[in_pixels(end, size, 1.0, "--box") for end in pair] for pair in box])[::-1].T
        if not (low < high).all():
            raise UsageError("--box is empty; each range is LOW:HIGH, x first")
        return Region(low, high, bool(periodic))
    if box is None and own is not None:
        region = own if periodic is None else replace(own, periodic=periodic)
        if any(own.walls) and not periodic and count >= _FEWEST and not thin:
            with _about(name):
                region = between_walls(points, count, region)
            own = own if region.ranges == own.ranges else None
    elif periodic:
        raise UsageError(
            "a periodic boundary needs --box X0:X1,Y0:Y1, the period, which the points cannot tell"
        )
    elif options.polygon is not None:
        if dim != 2:
            raise HudlsError(f"{name} has {dim} coordinates, and a polygon needs 2; give --box as ranges")
        return _polygon(options.polygon, size)
    elif count < _FEWEST:
        cure = "give --box" + ", or --columns frame=none if they are one picture" * (len(points) > count)
        raise HudlsError(f"{name} has only {count:.3g} points a frame, too few to show their field; {cure}")
    elif thin and box is None:
        region = bounding_box(points, count)
    else:
        with _about(name):
            region = hull(points, count) if box == "hull" else filled_region(points, count, box)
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
