"""Text trajectories, a frame at a time: LAMMPS dumps, and plain or extended XYZ."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from hudls_cli.base import limits
from hudls_cli.base.errors import HudlsError
from hudls_cli.data.cell import Cell
from hudls_cli.data.particles import Floats
from hudls_cli.formats.tables.sheet import Sheet

Wanted = Callable[[str], bool]
# The unit of length in each of LAMMPS's styles of units that has a common one.
_UNITS = {"real": "Å", "metal": "Å", "si": "m", "cgs": "cm", "micro": "um", "nano": "nm"}


class _Lines:
    """Numbered lines, for errors that say where."""

    def __init__(self, name: str, lines: Iterator[str]) -> None:
        self.name, self.number, self._lines = name, 0, lines

    def fault(self, cause: str) -> HudlsError:
        return HudlsError(f"{self.name} line {self.number}: {cause}; correct the file, or write it again")

    def filled(self) -> str | None:
        """The next line that is not blank, if any."""
        for line in self._lines:
            self.number += 1
            if line.strip():
                return line.strip()
        return None

    def take(self, count: int) -> list[str]:
        lines = list(islice(self._lines, count))
        self.number += len(lines)
        if len(lines) < count:
            raise self.fault(
                f"it is cut short, with {len(lines):,} of the {count:,} lines that should come here"
            )
        return lines

    def numbers(self, text: str, count: int) -> Floats:
        try:
            values = np.array(text.lower().replace("d", "e").replace(",", " ").split(), float)
        except ValueError:
            values = np.zeros(0)
        if len(values) != count or not (np.abs(values) < limits.MAX_COORDINATE).all():
            raise self.fault(f"{text.strip()[:60]!r} is not {count} numbers")
        return values

    def count(self, text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,12}", text.strip()) or int(text) > limits.MAX_TABLE_ROWS:
            raise self.fault(
                f"{text.strip()[:40]!r} is no count of particles up to {limits.MAX_TABLE_ROWS:,}"
            )
        return int(text)

    def sheet(self, count: int, names: list[str] | None, is_wanted: Wanted, **rest: Any) -> Sheet:
        """The next rows. Without `names` they are those of plain XYZ."""
        first, rows = self.number + 1, [line.split() for line in self.take(count)]
        if names is None:
            width = len(rows[0]) if rows else 3
            names = [*["species"] * (width > 3), "x", "y", "z", *map(str, range(5, width + 1))]
        if set(map(len, rows)) - {len(names)}:
            self.number = first + (odd := next(at for at, row in enumerate(rows) if len(row) != len(names)))
            raise self.fault(f"it has {len(rows[odd])} cells and not {len(names)}, as if rows were missing")
        columns = {
            at: "\n".join([row[at] for row in rows]) for at, name in enumerate(names) if is_wanted(name)
        }
        return Sheet(self.name, " ", names, columns, np.arange(first, first + count), **rest)


def read_lammps(name: str, text: Iterator[str], is_wanted: Wanted) -> Iterator[Sheet]:
    """The styles `atom` and `custom`. Each axis has plain, unwrapped or scaled positions."""
    lines, count, cell, pending, unit = _Lines(name, text), None, None, False, ""
    while (line := lines.filled()) is not None:
        pending = True
        if line.startswith("ITEM: NUMBER OF ATOMS"):
            count = lines.count(lines.take(1)[0])
        elif line.startswith("ITEM: BOX BOUNDS"):
            cell = _lammps_cell(lines, line.split()[3:])
        elif line.split() in (["ITEM:", word] for word in ("TIMESTEP", "TIME", "UNITS")):
            unit = _UNITS.get(lines.take(1)[0].strip(), unit)
        elif line.startswith("ITEM: ATOMS") and count is not None and cell:
            names = line.split()[2:]
            used = [next((x + end for end in ("", "u", "s", "su") if x + end in names), x) for x in "xyz"]
            cell = replace(cell, scaled=tuple("s" in each for each in used))
            yield lines.sheet(
                count, [n[0] if n in used else n for n in names], is_wanted, cell=cell, unit=unit
            )
            count, cell, pending = None, None, False
        else:
            raise lines.fault(f"{line[:40]!r} is not what a LAMMPS dump of atoms has here")
    if pending:
        raise lines.fault("it is cut short inside a frame's header")


def _lammps_cell(lines: _Lines, flags: list[str]) -> Cell:
    periodic = tuple(flag == "pp" for flag in flags[-3:] if re.fullmatch("[pfsm]{2}", flag))
    width = 4 if "abc" in flags else 3 if "xy" in flags else 2
    rows = np.array([lines.numbers(line, width) for line in lines.take(3)])
    periodic = periodic if len(periodic) == 3 else (False,) * 3
    if width == 4:
        return Cell(rows[:, 3], rows[:, :3], periodic)
    # The bounds of a tilted box are those of the upright one that holds it.
    xy, xz, yz = rows[:, 2] if width == 3 else (0.0, 0.0, 0.0)
    low = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    x, y, z = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0] - low
    return Cell(low, np.array([[x, 0, 0], [xy, y, 0], [xz, yz, z]]), periodic)


def read_xyz(name: str, text: Iterator[str], is_wanted: Wanted) -> Iterator[Sheet]:
    """An extended file's comment gives its `Lattice`, `Origin`, `pbc` and `Properties`."""
    lines = _Lines(name, text)
    while (line := lines.filled()) is not None:
        count, comment = lines.count(line), lines.take(1)[0]
        pairs = re.findall(
            r"""(?<!\w)(\w+)"?\s*=\s*("(?:\\.|[^"\\])*"|'[^']*'|\{[^}]*\}|\[[-+\w.,\s\[\]]*\]|\S+)""", comment
        )
        keys = {key.lower(): re.sub(r"""["'{}\[\]]""", " ", value).strip() for key, value in pairs}
        cell = None
        if "lattice" in keys:
            flags = [flag[0] in "Tt1" for flag in keys.get("pbc", "T").replace(",", " ").split()]
            if len(flags) not in (1, 3):
                raise lines.fault("pbc needs three flags")
            edges, origin = lines.numbers(keys["lattice"], 9), lines.numbers(keys.get("origin", "0 0 0"), 3)
            cell = (
                Cell(origin, edges.reshape(3, 3), (*flags * 3,)[:3]) if any(flags) and edges.any() else None
            )
        names = _properties(lines, keys["properties"]) if "properties" in keys else None
        yield lines.sheet(count, names, is_wanted, cell=cell)


def _properties(lines: _Lines, text: str) -> list[str]:
    if not re.fullmatch(r"([^:]+:[SRIL]:[0-9]{1,3}(:|$))+", text):
        raise lines.fault(f"Properties={text[:60]} is not a list of name:type:count")
    names: list[str] = []
    for name, count in re.findall(r"([^:]+):[SRIL]:([0-9]+)", text):
        if name.lower() in ("pos", "position", "positions"):
            names += "xyz"[: int(count)]
        else:
            # Z is the atomic number.
            name = "atomic_number" if name == "Z" else name
            names += [name] if count == "1" else [f"{name}[{n}]" for n in range(1, int(count) + 1)]
    return names
