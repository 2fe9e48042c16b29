"""Text trajectories, a frame at a time: LAMMPS dumps, and plain or extended XYZ."""

import re
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from hudls_cli.base import limits
from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.tables.cell import Cell, Floats, Snapshot
from hudls_cli.formats.tables.sheet import Sheet

Wanted = Callable[[str], bool]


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
            values = np.array(text.replace(",", " ").split(), float)
        except ValueError:
            values = np.zeros(0)
        if len(values) != count or not (np.abs(values) < limits.MAX_COORDINATE).all():
            raise self.fault(f"{text.strip()[:60]!r} is not {count} numbers")
        return values

    def count(self, text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,12}", text.strip()) or not 0 < int(text) <= limits.MAX_TABLE_ROWS:
            raise self.fault(
                f"{text.strip()[:40]!r} is no number of particles from 1 to {limits.MAX_TABLE_ROWS:,}"
            )
        return int(text)

    def sheet(self, count: int, headings: Callable[[int], list[str]], is_wanted: Wanted) -> Sheet:
        """The next rows. `headings` gets the number of cells in the first."""
        first, rows = self.number + 1, [line.split() for line in self.take(count)]
        names = headings(len(rows[0]))
        if set(map(len, rows)) != {len(names)}:
            self.number = first + (odd := next(at for at, row in enumerate(rows) if len(row) != len(names)))
            raise self.fault(f"it has {len(rows[odd])} cells and not {len(names)}, as if rows were missing")
        columns = {
            at: "\n".join([row[at] for row in rows]) for at, name in enumerate(names) if is_wanted(name)
        }
        return Sheet(self.name, " ", names, columns, np.arange(first, first + count))


def is_lammps(start: str) -> bool:
    return start.lstrip().startswith("ITEM:")


def read_lammps(name: str, text: Iterator[str], is_wanted: Wanted) -> Iterator[Snapshot]:
    """The styles `atom` and `custom`, with plain, unwrapped or scaled positions."""
    lines, count, cell, pending = _Lines(name, text), None, None, False
    while (line := lines.filled()) is not None:
        pending = True
        if line.startswith("ITEM: NUMBER OF ATOMS"):
            count = lines.count(lines.take(1)[0])
        elif line.startswith("ITEM: BOX BOUNDS"):
            cell = _lammps_cell(lines, line.split()[3:])
        elif line.split() in (["ITEM:", word] for word in ("TIMESTEP", "TIME", "UNITS")):
            lines.take(1)
        elif line.startswith("ITEM: ATOMS") and count and cell:
            names = line.split()[2:]
            style = next((end for end in ("", "u", "s", "su") if f"x{end}" in names), "")
            names = [n[0] if n in (f"x{style}", f"y{style}", f"z{style}") else n for n in names]
            yield Snapshot(lines.sheet(count, lambda _, names=names: names, is_wanted), cell, "s" in style)  # type: ignore[misc]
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


def is_xyz(start: str) -> bool:
    """A count, any comment, and a row. A bare list of points may be named .xyz too, and is a plain table."""
    count, _, row = (*start.splitlines(), "", "", "")[:3]
    return bool(re.fullmatch(r"\s*[0-9]+\s*", count)) and len(row.split()) >= 3


def read_xyz(name: str, text: Iterator[str], is_wanted: Wanted) -> Iterator[Snapshot]:
    """An extended file's comment gives its `Lattice`, `Origin`, `pbc` and `Properties`."""
    lines = _Lines(name, text)
    while (line := lines.filled()) is not None:
        count, comment = lines.count(line), lines.take(1)[0]
        pairs = re.findall(
            r"""(?<!\w)(\w+)\s*=\s*("[^"]*"|'[^']*'|\{[^}]*\}|\[[-+\w.,\s\[\]]*\]|\S+)""", comment
        )
        keys = {key.lower(): re.sub(r"""["'{}\[\]]""", " ", value).strip() for key, value in pairs}
        cell = None
        if "lattice" in keys:
            flags = [flag[0] in "Tt1" for flag in keys.get("pbc", "T T T").replace(",", " ").split()]
            if len(flags) != 3:
                raise lines.fault("pbc needs three flags")
            edges = lines.numbers(keys["lattice"], 9).reshape(3, 3)
            cell = (
                Cell(lines.numbers(keys.get("origin", "0 0 0"), 3), edges, tuple(flags))
                if any(flags)
                else None
            )
        names = _properties(lines, keys["properties"]) if "properties" in keys else None
        yield Snapshot(lines.sheet(count, lambda width, names=names: names or _plain(width), is_wanted), cell)  # type: ignore[misc]


def _plain(width: int) -> list[str]:
    return ["x", "y", "z"] if width <= 3 else ["species", "x", "y", "z", *map(str, range(5, width + 1))]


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
