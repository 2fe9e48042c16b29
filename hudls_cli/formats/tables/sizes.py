"""Particles' sizes, from a column of diameters, radii, areas or volumes."""

import os
from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import limits, report
from hudls_cli.base.errors import HudlsError
from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import BALL
from hudls_cli.formats.safe import StrPath
from hudls_cli.formats.tables.formats import snapshots
from hudls_cli.formats.tables.headings import is_known
from hudls_cli.formats.tables.numerals import cell_error, read_numbers
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.formats.tables.roles import Roles
from hudls_cli.formats.tables.sheet import Sheet


def diameters(sheet: Sheet, quantity: str, column: int, values: Floats) -> Floats:
    """As given, 2r, √(4A/π) or ∛(6V/π)."""
    if (wrong := (values <= 0) | (values > 1e300)).any():
        raise cell_error(sheet, column, int(wrong.argmax()), "not a particle's size; delete the row")
    dim = {"area": 2, "volume": 3}.get(quantity, 1)
    return 2 * values if quantity == "radius" else (values / BALL[dim]) ** (1 / dim)


def _no_sizes(roles: Roles, dim: int) -> HudlsError:
    sheet = roles.sheet
    if roles.column("size") is not None:
        cause = "has only `size`, which from trackpy is a radius of gyration and not a diameter"
    elif roles.all("area") or roles.all("volume"):
        cause = f"has an area or a volume, which does not give a diameter in {dim}D"
    elif sheet.headings:
        cause = "has no column of sizes"
    else:
        cause = f"has {len(sheet.columns)} columns from line {sheet.lines[0]}, and no header that names one"
    return HudlsError(f"{sheet.name} {cause}; give it a column headed diameter or radius, in pixels")


def _multiplicity(roles: Roles) -> NDArray[np.int64] | int:
    """How many particles each row stands for. Only a table without positions can be a histogram."""
    sheet = roles.sheet
    if roles.all("x") or roles.numbered:
        return 1
    for at in (*roles.all("count"), *roles.all("share")):
        heading = sheet.heading(at)
        try:
            (counts,) = read_numbers(sheet, [at])
        except HudlsError:
            counts = np.full(len(sheet.lines), np.nan)
        if at in roles.all("count") and (counts >= 0).all() and not (counts % 1).any():
            if not 0 < counts.sum() <= limits.MAX_TABLE_ROWS:
                raise HudlsError(
                    f"{sheet.name}: its {heading} must add up to between 1 and {limits.MAX_TABLE_ROWS:,}"
                )
            if not (np.diff(counts) == 1).all():
                report.note(f"{sheet.name} is a histogram: each row stands for {heading} particles")
                return counts.astype(np.int64)
        if np.ptp(counts) and (at in roles.all("count") or not (np.diff(counts) == 1).all()):
            report.warn(
                "unused_counts",
                f"each row is taken as one particle, and the column {heading} is not used; if "
                "it is a histogram, give whole numbers under the heading count, or use --width and --weights",
                sheet.name,
            )
    return 1


def read_widths(path: StrPath, dim: int) -> Floats:
    """A diameter for each particle. A table without a header is one column of diameters."""

    def suits(sheet: Sheet) -> bool:
        return Roles(sheet, TableOptions()).size(dim) is not None

    with closing(snapshots(os.fspath(path), is_known, None, suits)) as frames:
        if (sheet := next((each for each in frames if len(each.lines)), None)) is None:
            raise HudlsError(f"{path} has no particles; check the step that made it")
    roles = Roles(sheet, TableOptions())
    size = roles.size(dim) if sheet.headings or len(sheet.columns) > 1 else ("diameter", 0)
    if size is None:
        raise _no_sizes(roles, dim)
    if sheet.headings:
        report.note(f"read the {size[0]} from {sheet.heading(size[1])}", sheet.name)
    else:
        report.note(f"{sheet.name} names no column, so it is taken as diameters")
    values, repeats = read_numbers(sheet, [size[1]])[0], _multiplicity(roles)
    # Sizes with no unit of their own share that of the positions.
    units = (
        roles.unit(at) for at in (size[1], *[roles.column("x")] * bool(roles.all("x"))) if at is not None
    )
    if unit := next(filter(None, units), ""):
        report.warn(
            "unconverted_unit",
            f"it is in {unit}, and its sizes are taken as pixels; convert them to pixels",
            sheet.name,
        )
    # A histogram may have an empty bin at 0.
    return np.repeat(diameters(sheet, *size, np.where(repeats, values, 1.0)), repeats)
