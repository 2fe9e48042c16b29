"""Which of a sheet's columns holds which quantity."""

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.units import microns
from hudls_cli.data.axes import numbers_rows
from hudls_cli.formats.tables.headings import HEADINGS, length_unit, plain, split_heading
from hudls_cli.formats.tables.numerals import read_numbers
from hudls_cli.formats.tables.options import ABSENT, BY_HEADER, TableOptions
from hudls_cli.formats.tables.sheet import Sheet

_SIZES = ("diameter", "radius", "area", "volume")


def named_column(sheet: Sheet, heading: str) -> int:
    """The column that an option names: by its heading or, where there are none, by its number from 1."""
    if not sheet.headings and heading.isdecimal() and int(heading) - 1 in sheet.columns:
        return int(heading) - 1
    found = [at for at in sheet.columns if sheet.headings and plain(sheet.headings[at]) == plain(heading)]
    # A row of units may have added to the heading.
    found = found or [
        at for at in sheet.columns if plain(sheet.heading(at)).startswith(plain(heading) + " (")
    ]
    found = [at for at in found if sheet.headings[at] == heading] or found
    if len(found) != 1:
        listed = ", ".join(filter(None, sheet.headings))[:150] or f"numbers from 1 to {len(sheet.columns)}"
        raise HudlsError(f"{sheet.name} has {len(found) or 'no'} columns headed {heading}; it has {listed}")
    return found[0]


class Roles:
    """Columns as --columns names them, and otherwise by their headings.

    `chosen` has the first kind, with None for a quantity that the table is said not to have.
    """

    def __init__(self, sheet: Sheet, options: TableOptions) -> None:
        self.sheet = sheet
        self.chosen: dict[str, int | None] = {
            quantity: None if heading in (ABSENT, BY_HEADER) else named_column(sheet, heading)
            for quantity, heading in options.columns or ()
        }
        self.weight = None if options.weight_column is None else named_column(sheet, options.weight_column)
        self._names = {at: split_heading(sheet.headings[at])[0] for at in sheet.columns if sheet.headings}
        self._numbered: dict[int, int] = {}
        for at, name in self._names.items():
            if name in HEADINGS["numbered"]:
                self._numbered.setdefault(int(name[-1]), at)

    def all(self, quantity: str) -> list[int]:
        """The columns that are headed as this quantity, best first, less those given another role."""
        free = {at: name for at, name in self._names.items() if at not in self.chosen.values()}
        return [at for heading in HEADINGS[quantity] for at, name in free.items() if name == heading]

    def column(self, quantity: str) -> int | None:
        """pandas may write one column twice, but two that differ are ambiguous."""
        if quantity in self.chosen:
            return self.chosen[quantity]
        sheet, found = self.sheet, self.all(quantity)
        found = [at for at in found if self._names[at] == self._names[found[0]]]
        # Of one quantity in several units, pixels need no scale.
        found = [at for at in found if not length_unit(sheet.heading(at))] or found
        if any(sheet.cells(at) != sheet.cells(found[0]) for at in found[1:]):
            raise HudlsError(
                f"{sheet.name} has {len(found)} columns headed {self._names[found[0]]}; rename all but one, "
                "or choose with --columns"
            )
        return found[0] if found else None

    @property
    def numbered(self) -> list[int]:
        """Numbered axes, x first. scikit-image and napari count from 0 in numpy's order, MATLAB from 1."""
        found = [self._numbered[number] for number in sorted(self._numbered)]
        from_one = found and 0 not in self._numbered and self._names[found[0]].startswith("centroid")
        return [at for at in (found if from_one else found[::-1]) if at not in self.chosen.values()]

    def axes(self) -> list[int]:
        """The columns of x, y and z, as far as there are any."""
        sheet = self.sheet
        if not sheet.headings and "x" not in self.chosen:
            return self._bare_axes()
        x, y, z = (self.column(axis) for axis in "xyz")
        if {"x", "y"} <= self.chosen.keys() and "z" not in self.chosen and z is not None:
            report.note(f"--columns names no z, so {sheet.heading(z)} is not read", sheet.name)
            z = None
        if x is None and (numbered := self.numbered):
            if len(numbered) > 4:
                raise HudlsError(
                    f"{sheet.name} has {len(numbered)} numbered axes, up to {sheet.heading(numbered[0])}; "
                    "say which are x, y, z and frame with --columns"
                )
            return numbered[:3] if "z" not in self.chosen else numbered[:2] + ([] if z is None else [z])
        if x is None or (y is None and z is not None):
            listed = ", ".join(filter(None, sheet.headings))[:100]
            raise HudlsError(
                f"{sheet.name} has no column {'x' if x is None else 'y'}, only {listed}; head the positions "
                "x and y, or give --columns"
            )
        if y is None:
            report.note(f"{sheet.name} has no column y, so the particles lie on a line")
        return [at for at in (x, y, z) if at is not None]

    def _bare_axes(self) -> list[int]:
        sheet = self.sheet
        free = [at for at in sheet.columns if at not in (*self.chosen.values(), self.weight)]
        if 1 < len(free) <= 4 and numbers_rows(*read_numbers(sheet, free)):
            report.note(f"{sheet.heading(free.pop(0))} numbers the rows, and is no position", sheet.name)
        if not 0 < len(free) <= 3:
            raise HudlsError(
                f"{sheet.name} has {len(sheet.columns)} columns from line {sheet.lines[0]}, and no header "
                "that names them; add one such as x,y,frame,diameter, or give them as --columns x=2,y=3"
            )
        report.note(f"{sheet.name} names no columns, so they are taken as {', '.join('xyz'[: len(free)])}")
        return free

    def size(self, dim: int) -> tuple[str, int] | None:
        """The quantity that gives a diameter best, and its column."""
        sheet = self.sheet
        for quantity in _SIZES:
            if quantity in self.chosen:
                return None if (at := self.chosen[quantity]) is None else (quantity, at)
        area = self.column("area")
        # In three dimensions, scikit-image and CellProfiler still call a region's voxels its area.
        voxels = area is not None and (
            {0, 1, 2} <= self._numbered.keys() or (dim == 3 and self._names[area] == "areashapearea")
        )
        measures = {"area": None if voxels or dim != 2 else area}
        if dim == 3:
            volume = self.column("volume")
            measures["volume"] = area if volume is None and voxels else volume
        for quantity in (*_SIZES, "d", "r"):
            at = measures.get(quantity) if quantity in ("area", "volume") else self.column(quantity)
            if at is not None:
                meaning = {"d": "diameter", "r": "radius"}.get(quantity, quantity)
                if meaning != quantity:
                    report.note(f"took the column {sheet.heading(at)} for the {meaning}", sheet.name)
                return meaning, at
        return None

    def unit(self, column: int) -> str:
        """A column's unit of length, from its heading or, as Imaris gives it, from a column of units."""
        if own := length_unit(self.sheet.heading(column)):
            return own
        at = self.column("unit")
        units = [] if at is None else np.unique(np.char.strip(self.sheet.cells(at))).tolist()
        lengths = [unit for unit in units if microns(unit) > 0]
        if len(units) > 1 and lengths:
            raise HudlsError(
                f"{self.sheet.name} mixes the units {', '.join(units[:4])}; choose one with --select"
            )
        return lengths[0] if lengths else self.sheet.unit
