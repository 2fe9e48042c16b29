"""How a table's rows part into frames. Frames drawn as one would pass for a denser, more random sample."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.data.pattern import Grouping
from hudls_cli.formats.tables.headings import is_known, is_species
from hudls_cli.formats.tables.numerals import cell_error, read_numbers
from hudls_cli.formats.tables.options import ABSENT, BY_HEADER, TableOptions
from hudls_cli.formats.tables.roles import Roles, named_column
from hudls_cli.formats.tables.sheet import Sheet

Ints = NDArray[np.int64]

# A column parts the rows into groups only if these hold so many on average. Otherwise it describes particles.
_LEAST_GROUP = 3
# ImageJ's labels read image:region:slice, and name a region after its place.
_REGION = re.compile(r":\d{4,5}-\d{4,5}(-\d{4,5})?")


def _groups(sheet: Sheet, column: int) -> Ints:
    """Each row's group from 0: in rising order for numbers, and for text in the order of the file."""
    try:
        return np.unique(read_numbers(sheet, [column])[0], return_inverse=True)[1]
    except HudlsError:
        cells = np.char.strip(_REGION.sub("", "\n".join(sheet.cells(column))).split("\n"))
        _, first, group = np.unique(cells, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[group]


def _numbers(sheet: Sheet, column: int) -> Ints:
    (values,) = read_numbers(sheet, [column])
    if (wrong := (values != np.round(values)) | (values < 0) | (values > 2**53)).any():
        raise cell_error(sheet, column, int(wrong.argmax()), "not a whole number from 0; number the frames")
    return values.astype(np.int64)


def _refined(frame: Ints, groups: Ints, outer: bool = False) -> Ints | None:
    """Frames parted further by these groups. None if that parts none. `outer` groups sort first."""
    ranks = np.unique(frame, return_inverse=True)[1]
    slow, fast = (groups, ranks) if outer else (ranks, groups)
    finer = np.unique(slow * (fast.max() + 1) + fast, return_inverse=True)[1]
    return finer if finer.max() > ranks.max() else None


def frames_of(roles: Roles, axes: Sequence[int], options: TableOptions) -> tuple[Ints | None, list[int]]:
    """Each row's frame, if there are any, and the columns that say so."""
    sheet = roles.sheet
    if ("frame", BY_HEADER) in (options.columns or ()):
        return np.searchsorted(sheet.repeats, sheet.lines), []
    if "frame" in roles.chosen:
        at = roles.chosen["frame"]
        return (None, []) if at is None else (_groups(sheet, at), [at])
    counted = [roles.column("frame"), roles.column("slice") if len(axes) < 3 else None]
    counted += roles.numbered[3:] if axes[0] in roles.numbered else []
    frame, used = None, []
    for at in (at for at in counted if at is not None):
        numbers = _numbers(sheet, at)
        if frame is None or not np.ptp(frame):
            frame, used = numbers, [at]
        elif (finer := _refined(frame, np.unique(numbers, return_inverse=True)[1])) is not None:
            frame, used = finer, [*used, at]
    if frame is not None and used[-1] in roles.all("slice") and np.ptp(frame):
        heading = sheet.heading(used[-1])
        report.note(f"each {heading} is a frame; if it is a depth, give --columns z={heading}", sheet.name)
    for at in (*roles.all("image"), *roles.all("time")):
        finer = _refined(
            np.zeros(len(sheet.lines), np.int64) if frame is None else frame,
            _groups(sheet, at),
            at in roles.all("image"),
        )
        if finer is not None and len(finer) >= _LEAST_GROUP * (finer.max() + 1):
            frame, used = finer, [*used, at]
        elif finer is not None:
            report.warn(
                "doubtful_frames",
                f"nearly every row has its own {sheet.heading(at)}, so that is not taken for "
                "the frame; name the frames' column with --columns frame=NAME, or say frame=none",
                sheet.name,
            )
    return frame, used


def groups_of(roles: Roles, used: Sequence[int], dim: int, options: TableOptions) -> dict[Grouping, Any]:
    """The columns, other than those `used`, that vary and might part a frame."""
    sheet, groups = roles.sheet, dict[Grouping, Any]()
    if sheet.cell is not None or not sheet.headings or ("frame", ABSENT) in (options.columns or ()):
        return groups
    hints = dict.fromkeys(roles.all("depth") if dim < 3 and "z" not in roles.chosen else (), "z")
    if "frame" not in roles.chosen:
        hints |= dict.fromkeys((*roles.all("label"), *roles.all("group")), "frame")
        groups[Grouping(BY_HEADER, "frame")] = np.searchsorted(sheet.repeats, sheet.lines)
    taken = {*used, *(named_column(sheet, heading) for heading in options.marks)}
    for at in sorted(sheet.columns.keys() - taken):
        if at in hints:
            groups[Grouping(sheet.heading(at), hints[at])] = _groups(sheet, at)
        elif not (is_known(heading := sheet.heading(at)) or is_species(heading) or at in roles.all("depth")):
            values = sheet.numbers.get(at)
            codes = np.fromiter(map(hash, sheet.cells(at)), np.int64) if values is None else values
            groups[Grouping(heading)] = codes
    return {key: values for key, values in groups.items() if (values != values[0]).any()}
