"""How a table's rows part into frames. Frames drawn as one would pass for a denser, more random sample."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.tables.numerals import cell_error, read_numbers
from hudls_cli.formats.tables.options import BY_HEADER, TableOptions
from hudls_cli.formats.tables.roles import Roles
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
    _check_pooling(roles, axes, np.zeros(len(sheet.lines), np.int64) if frame is None else frame)
    return frame, used


def _check_pooling(roles: Roles, axes: Sequence[int], frame: Ints) -> None:
    """Warn of whatever else would part a frame, and might be meant to."""
    sheet = roles.sheet
    parts = {"the header, which repeats,": (np.searchsorted(sheet.repeats, sheet.lines), "frame=header")}
    for quantity in ("label", "group", *["depth"] * (len(axes) < 3 and "z" not in roles.chosen)):
        for at in roles.all(quantity):
            role, heading = "z" if quantity == "depth" else "frame", sheet.heading(at)
            parts[f"the column {heading}"] = _groups(sheet, at), f"{role}={heading}"
    if len(axes) == 3 and axes[2] in roles.numbered[2:] and len(roles.numbered) == 3:
        x, z = read_numbers(sheet, [axes[0], axes[2]])
        if (x % 1).any() and not (z % 1).any():
            heading = sheet.heading(axes[2])
            report.warn(
                "doubtful_z",
                f"{heading} holds whole numbers and is taken as z; if they count frames, give "
                f"--columns frame={heading}, and otherwise --columns z={heading}",
                sheet.name,
            )
    for what, (groups, cure) in parts.items():
        finer = _refined(frame, groups) if groups.any() else None
        if finer is not None and (cure[0] == "z" or len(finer) >= _LEAST_GROUP * (finer.max() + 1)):
            report.warn(
                "pooled_groups",
                f"{what} parts the rows into {groups.max() + 1} groups, which are pooled; give "
                f"--columns {cure} or --select, or --columns {cure.split('=')[0]}=none if they are one "
                "sample",
                sheet.name,
            )
