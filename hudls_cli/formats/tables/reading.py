"""Tables of particles: where they are, and how large."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import MAX_COORDINATE
from hudls_cli.data.pattern import BALL, Pattern
from hudls_cli.formats.safe import StrPath
from hudls_cli.formats.tables.cell import Snapshot
from hudls_cli.formats.tables.formats import snapshots
from hudls_cli.formats.tables.frames import frames_of
from hudls_cli.formats.tables.headings import is_known, is_species, length_unit, plain, split_heading
from hudls_cli.formats.tables.numerals import cell_error, number_in, read_numbers
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.formats.tables.roles import Roles, named_column
from hudls_cli.formats.tables.sheet import Sheet
from hudls_cli.formats.tables.sizes import diameters
from hudls_cli.formats.units import microns

_DEFAULTS = TableOptions()
# Random points leave a margin of so many mean gaps between their coordinates once in e^8 = 3,000 times.
_CHANCE_GAPS = 8


def form_of(pattern: Pattern) -> str:
    """What the frames of one sample must share."""
    parts = [f"{pattern.dim} coordinates" + f" in {pattern.unit}" * bool(pattern.unit)]
    return " and ".join(
        parts + ["sizes"] * (pattern.sizes is not None) + ["a box"] * (pattern.region is not None)
    )


def read_table(path: StrPath, options: TableOptions = _DEFAULTS) -> Iterator[Pattern]:
    """Particles' centres, with whatever else is known of them: a table whole, or a trajectory frame by frame.

    A table without a header has the columns x, y and z, as many as it has.
    """
    named = {plain(heading) for heading in options.headings}

    def is_wanted(heading: str) -> bool:
        return is_known(heading) or (len(heading) < 200 and plain(heading) in named)

    def suits(sheet: Sheet) -> bool:
        return bool(sheet.headings) and len(Roles(sheet, options).axes()) > 1

    for snapshot in snapshots(os.fspath(path), is_wanted, options.sheet, suits):
        pattern = _pattern(replace(snapshot, sheet=_selected(snapshot.sheet, options.select)), options)
        yield replace(pattern, among=_among(pattern, snapshot, options)) if options.select else pattern


def _selected(sheet: Sheet, select: Sequence[tuple[str, str]]) -> Sheet:
    """The rows that hold one of the values asked for in each of the columns. 2 and 2.0 are one value."""
    for heading in dict.fromkeys(heading for heading, _ in select):
        values = [value for name, value in select if name == heading]
        kinds, which = np.unique(
            np.char.strip(sheet.cells(named_column(sheet, heading))), return_inverse=True
        )
        matches = [
            any(k == v or number_in(k.replace(",", ".")) == number_in(v) for v in values)
            for k in kinds.tolist()
        ]
        if not any(matches):
            raise HudlsError(
                f"{sheet.name} has no row whose {heading} is {' or '.join(values)}, only "
                f"{', '.join(kinds[:8].tolist())}{', ...' * (len(kinds) > 8)}; check --select"
            )
        sheet = sheet.rows(np.array(matches)[which])
    return sheet


def _among(chosen: Pattern, snapshot: Snapshot, options: TableOptions) -> Pattern | None:
    """The whole table, if the chosen rows were seen in its field, and are no sample with a field of its own.

    A heading such as `type` says so. Otherwise they must reach as near to each side as chance would let them.
    """
    try:
        with report.reporting(report.Recorder()):
            whole = _pattern(snapshot, replace(options, weight="equal", marks=()))
    except HudlsError:
        return None
    if whole.dim != chosen.dim:
        return None
    if all(is_species(heading) for heading, _ in options.select):
        return whole
    each = len(chosen) / len(np.unique(chosen.frame))
    margins = [chosen.centres.min(0) - whole.centres.min(0), whole.centres.max(0) - chosen.centres.max(0)]
    allowed = max(_CHANCE_GAPS / len(chosen), each ** (-1 / chosen.dim))
    return whole if (np.array(margins) <= allowed * np.ptp(whole.centres, axis=0)).all() else None


def _pattern(snapshot: Snapshot, options: TableOptions) -> Pattern:
    sheet = snapshot.sheet
    roles = Roles(sheet, options)
    axes = roles.axes()
    if len(axes) == 3 and len(sheet.lines) > 1 and not np.ptp(read_numbers(sheet, axes)[2]):
        report.note("z is the same in every row, so the particles lie in a plane", sheet.name)
        axes = axes[:2]
    size = _size(roles, len(axes)) if options.weight in (None, "volume") else None
    used = [*axes, *(at for at in (roles.weight, size and size[1]) if at is not None)]
    values, unit = dict(zip(used, read_numbers(sheet, used), strict=True)), roles.unit(axes[0])
    for at in used:
        if (wrong := np.abs(values[at]) >= MAX_COORDINATE).any():
            raise cell_error(sheet, at, int(wrong.argmax()), "too large to be meant; delete the row")
    if size and not values[size[1]].any():
        report.note(f"every {sheet.heading(size[1])} is 0, so the particles have no sizes", sheet.name)
        size = None
    frame, framing = frames_of(roles, axes, options)
    _say_what_is_read(roles, axes, framing, size)
    common = unit or options.unit or ""
    positions = np.column_stack([values[at] * _conversion(sheet, at, axes[0], common) for at in axes])
    sizes = weights = box = None
    if size:
        sizes = diameters(sheet, *size, values[size[1]]) * _conversion(sheet, size[1], axes[0], common)
    if roles.weight is not None:
        weights = values[roles.weight]
        if (wrong := weights <= 0).any():
            fault = "and a weight must be positive; check --weight"
            raise cell_error(sheet, roles.weight, int(wrong.argmax()), fault)
    if (cell := snapshot.cell) is None:
        positions = positions[:, ::-1]
    else:
        if snapshot.fractional:
            positions = positions @ cell.edges[: len(axes), : len(axes)] + cell.origin[: len(axes)]
        positions, box = cell.upright(positions, sheet.name)
    weight = options.weight_column or ("equal" if sizes is None else "volume")
    weights = weights if sizes is None else BALL[len(axes)] * sizes ** len(axes)
    marks = {name: np.char.strip(sheet.cells(named_column(sheet, name))) for name in options.marks}
    return Pattern.at(
        positions, weights, frame, weight=weight, sizes=sizes, marks=marks, region=box, unit=unit
    )


def _size(roles: Roles, dim: int) -> tuple[str, int] | None:
    size, sheet = roles.size(dim), roles.sheet
    if size is None and not roles.chosen.keys() & {"diameter", "radius", "area", "volume"}:
        for at in (*roles.all("area"), *roles.all("volume")):
            report.warn(
                "unused_sizes",
                f"{sheet.heading(at)} gives no size in {dim}D, and is not used; say what it is "
                f"with --columns {('diameter', 'area', 'volume')[dim - 1]}={sheet.heading(at)}, or give "
                "--weight equal",
                sheet.name,
            )
    return size


def _say_what_is_read(
    roles: Roles, axes: Sequence[int], framing: Sequence[int], size: tuple[str, int] | None
) -> None:
    sheet = roles.sheet
    read = [*zip("xyz", axes, strict=False), *(("frame", at) for at in framing), *[size] * (size is not None)]
    read += [("weight", roles.weight)] * (roles.weight is not None)  # type: ignore[list-item]
    pairs = [(role, sheet.heading(at)) for role, at in read]  # type: ignore[misc]
    if sheet.headings:
        listed = (role if role == heading else f"{role} from {heading}" for role, heading in pairs)
        report.note(f"read the columns {', '.join(listed)}", sheet.name)
    for at in roles.all("count") if roles.weight is None else ():
        if len(set(sheet.cells(at))) > 1:
            report.warn(
                "unused_counts",
                f"each row is one particle, whatever its {sheet.heading(at)}; to weigh it by "
                f"that, give --weight {sheet.heading(at)}",
                sheet.name,
            )


def _conversion(sheet: Sheet, column: int, x: int, common: str) -> float:
    """The factor that brings a column to the positions' unit. A column that names none shares theirs."""
    heading, first = sheet.heading(column), sheet.heading(x)
    own = length_unit(heading)
    if own and microns(common) > 0:
        return microns(own) / microns(common)
    if (own or length_unit(first)) and all(split_heading(each)[1] for each in (heading, first)):
        raise HudlsError(f"{sheet.name} mixes units, in {first} and {heading}; convert one")
    if own:
        report.warn(
            "assumed_unit",
            f"{heading} is in {own}, and {first}, which names no unit, is taken to be so too; "
            f"if it is in pixels, convert the sizes, and otherwise give --unit {own}",
            sheet.name,
        )
    return 1.0
