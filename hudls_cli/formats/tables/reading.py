"""Tables of particles: where they are, and how large."""

import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import MAX_COORDINATE
from hudls_cli.base.units import microns
from hudls_cli.data.axes import check_whole_axis, flat_axis
from hudls_cli.data.filling import shares_field
from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import BALL, Pattern
from hudls_cli.formats.safe import StrPath
from hudls_cli.formats.tables.formats import snapshots
from hudls_cli.formats.tables.frames import frames_of, groups_of
from hudls_cli.formats.tables.headings import is_known, is_species, length_unit, plain, split_heading
from hudls_cli.formats.tables.numerals import cell_error, number_in, read_numbers
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.formats.tables.roles import Roles, named_column
from hudls_cli.formats.tables.sheet import Sheet
from hudls_cli.formats.tables.sizes import diameters

_DEFAULTS = TableOptions()
# A film is taken as flat if so many of its first frames are.
_FLAT_FRAMES = 3


def read_table(path: StrPath | list[str], options: TableOptions = _DEFAULTS) -> Iterator[Pattern]:
    """Particles' centres, with whatever else is known of them: a table whole, or a trajectory frame by frame.

    A table without a header has the columns x, y and z, as many as it has. Several files are one film.
    """
    named = {plain(heading) for heading in options.headings}

    def is_wanted(heading: str) -> bool:
        return is_known(heading) or (len(heading) < 200 and plain(heading) in named)

    def suits(sheet: Sheet) -> bool:
        return bool(sheet.headings) and len(Roles(sheet, options).axes()) > 1

    paths = path if isinstance(path, list) else [os.fspath(path)]
    sheets = (sheet for each in paths for sheet in snapshots(each, is_wanted, options.sheet, suits))
    ahead, flat = list[Sheet](), list[int | None]()
    while len(flat) < _FLAT_FRAMES and None not in flat and (sheet := next(sheets, None)) is not None:
        ahead.append(sheet)
        flat += [_flat(sheet, options, options.select)] if len(sheet.lines) > 1 else []
    lost = flat[0] if len(set(flat)) == 1 else None
    for sheet in itertools.chain((ahead.pop(0) for _ in range(len(ahead))), sheets):
        if not len(sheet.lines):
            yield Pattern.at(np.empty((0, 3)), source=sheet.name)
            continue
        pattern = _pattern(_selected(sheet, options.select), options, lost)
        yield replace(pattern, among=_among(pattern, sheet, options, lost)) if options.select else pattern


def _flat(sheet: Sheet, options: TableOptions, select: Sequence[tuple[str, str]] = ()) -> int | None:
    """Which of three axes has no length in these rows, if any."""
    with report.reporting(report.Recorder()):
        axes = Roles(sheet, options).axes()
    if len(axes) < 3 or "z" in dict(options.columns or ()):
        return None
    return flat_axis(read_numbers(_selected(sheet, select), axes), sheet.cell)


def _marks(sheet: Sheet, heading: str) -> NDArray[np.str_]:
    return np.char.strip(sheet.cells(named_column(sheet, heading)))


def _selected(sheet: Sheet, select: Sequence[tuple[str, str]]) -> Sheet:
    """The rows that hold one of the values asked for in each of the columns. 2 and 2.0 are one value."""
    for heading in dict.fromkeys(heading for heading, _ in select):
        values = [value for name, value in select if name == heading]
        kinds, which = np.unique(_marks(sheet, heading), return_inverse=True)
        numbers = [number for number in map(number_in, values) if not np.isnan(number)]
        matches = [k in values or number_in(k.replace(",", ".")) in numbers for k in kinds.tolist()]
        if not any(matches):
            raise HudlsError(
                f"{sheet.name} has no row whose {heading} is {' or '.join(values)}, only "
                f"{', '.join(kinds[:8].tolist())}{', ...' * (len(kinds) > 8)}; check --select"
            )
        sheet = sheet.rows(np.array(matches)[which])
    return sheet


def _among(chosen: Pattern, sheet: Sheet, options: TableOptions, lost: int | None) -> Pattern | None:
    """The rows that were seen in the chosen ones' field: of every species, or else maybe the whole table."""
    sample = [pair for pair in options.select if not is_species(pair[0])]
    species = len(sample) < len(options.select)
    try:
        with report.reporting(report.Recorder()):
            whole = _pattern(_selected(sheet, sample * species), replace(options, weight="equal"), lost)
    except HudlsError:
        return None
    return whole if whole.dim == chosen.dim and (species or shares_field(chosen, whole)) else None


def _pattern(sheet: Sheet, options: TableOptions, lost: int | None) -> Pattern:
    """Without the axis that is `lost`, if it is flat here too."""
    roles = Roles(sheet, options)
    axes = roles.axes()
    if lost is not None and len(axes) == 3 and (len(sheet.lines) == 1 or _flat(sheet, options) == lost):
        report.note(f"{sheet.heading(axes.pop(lost))} hardly changes, so the points are a plane", sheet.name)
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
    positions: Floats = np.column_stack([values[at] * _conversion(sheet, at, axes[0], common) for at in axes])
    numbered = len(axes) == 3 and roles.numbered == axes and "z" not in roles.chosen
    if "x" not in roles.chosen and (numbered or not sheet.headings):
        check_whole_axis(positions, [sheet.heading(at).removeprefix("column ") for at in axes], sheet.name)
    sizes = weights = box = None
    if size:
        sizes = diameters(sheet, *size, values[size[1]]) * _conversion(sheet, size[1], axes[0], common)
    if roles.weight is not None:
        weights = values[roles.weight]
        if (wrong := weights <= 0).any():
            fault = "and a weight must be positive; check --weight"
            raise cell_error(sheet, roles.weight, int(wrong.argmax()), fault)
    if sheet.cell is None:
        positions = positions[:, ::-1]
    else:
        along = [{"x": 0, "y": 1, "z": 2}.get(sheet.heading(at), axis) for axis, at in enumerate(axes)]
        positions, box = sheet.cell.upright(positions, along, sheet.name)
    weight = options.weight_column or ("equal" if sizes is None else "volume")
    weights = weights if sizes is None else BALL[len(axes)] * sizes ** len(axes)
    pattern = Pattern.at(positions, weights, frame, weight=weight, sizes=sizes, region=box, unit=unit)
    marks = {name: _marks(sheet, name) for name in options.marks}
    groups = groups_of(roles, [*used, *framing], len(axes), options)
    return replace(pattern, marks=marks, groups=groups, source=sheet.name)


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
