"""The named columns of a text table, however a program or a spreadsheet saved it."""

import codecs
import csv
import io
import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import limits, report
from hudls_cli.base.errors import HudlsError
from hudls_cli.data.cell import Cell
from hudls_cli.formats.tables.header import COMMENT, NUMBER, find_header, split_rows
from hudls_cli.formats.tables.headings import is_species, is_telling, length_unit, split_heading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SUMMARIES = {"mean", "sd", "min", "max", "total", "sum", "average", "median", "std", "stdev"}
_HEAD_LINES, _MANY_ROWS = 200, 2000
# Small batches of rows stay in the processor's cache, and keep the garbage collector idle.
SAMPLED_ROWS = 500


@dataclass(frozen=True)
class Sheet:
    """Some columns, each as its cells joined by newlines, and the file's line number for each row.

    `headings` is empty for a table without a header. Some columns have `numbers` in place of their text,
    which is then in the `body` that they were read from, if any. `repeats` has the lines on which the header
    comes again. A frame of a trajectory may have a `cell` and a `unit`.
    """

    name: str
    delimiter: str
    headings: list[str]
    columns: dict[int, str]
    lines: NDArray[np.int64]
    numbers: dict[int, NDArray[np.float64]] = field(default_factory=dict)
    repeats: tuple[int, ...] = ()
    body: str = ""
    cell: Cell | None = None
    unit: str = ""

    def heading(self, column: int) -> str:
        return self.headings[column] if self.headings else f"column {column + 1}"

    def cells(self, column: int) -> list[str]:
        if column not in self.numbers:
            return self.columns[column].split("\n")
        if not self.body:
            return [repr(number).removesuffix(".0") for number in self.numbers[column].tolist()]
        rows, mark = self.body.split("\n"), self.delimiter.strip(" ") or None
        return [rows[line].split(mark)[column] for line in self.lines.tolist()]

    def rows(self, keep: NDArray[np.bool_]) -> "Sheet":
        """Only these rows."""
        texts = {
            at: "\n".join(itertools.compress(text.split("\n"), keep)) for at, text in self.columns.items()
        }
        numbers = {at: values[keep] for at, values in self.numbers.items()}
        return replace(self, columns=texts, lines=self.lines[keep], numbers=numbers)


def parse_sheet(name: str, text: str, is_wanted: Callable[[str], bool]) -> Sheet:
    """The columns whose headings are wanted, or every column if no line names one."""
    if (count := text.count("\n")) > limits.MAX_TABLE_ROWS + _HEAD_LINES:
        raise _too_long(name)
    *head, rest = text.split("\n", _HEAD_LINES)
    head = [f"{line}\n" for line in head] + [rest] * (count < _HEAD_LINES)
    try:
        start, delimiter, headings = find_header(name, head, is_wanted)
        body = text[sum(map(len, head[:start])) :]
        table = _Collector(name, delimiter, headings, is_wanted)
        return (count > _MANY_ROWS and table.of_numbers(body, start + 1)) or table.of_text(body, start + 1)
    except csv.Error as error:
        raise HudlsError(f"{name} cannot be read as a table ({error}); save it as CSV") from error


def is_kept(heading: str, first: Sequence[Any], is_wanted: Callable[[str], bool]) -> bool:
    """Whether a column is wanted, or might part the rows, by its heading or as its `first` cells repeat."""
    if is_wanted(heading) or is_telling(heading):
        return True
    return bool(heading) and not is_species(heading) and 3 * len(set(map(str, first))) <= len(first)


def sheet_of(name: str, table: Mapping[Any, Any], is_wanted: Callable[[str], bool]) -> Sheet:
    """Columns that are arrays already, or None if they were not read. Their rows count from 0."""
    headings = [] if all(isinstance(heading, int) for heading in table) else list(map(str, table))
    columns = {
        at: column
        for at, column in enumerate(table.values())
        if column is not None
        and (not headings or is_kept(headings[at], column[:SAMPLED_ROWS].tolist(), is_wanted))
    }
    count = next((len(column) for column in table.values() if column is not None), 1)
    numbers = {at: column.astype(float) for at, column in columns.items() if column.dtype.kind in "iuf"}
    texts = {
        at: "" if at in numbers else "\n".join(str(cell).replace("\n", " ") for cell in column.tolist())
        for at, column in columns.items()
    }
    return Sheet(name, ",", headings, texts, np.arange(count), numbers)


def _too_long(name: str) -> HudlsError:
    return HudlsError(f"{name} has more than {limits.MAX_TABLE_ROWS:,} rows, the limit; split it")


def decode(name: str, data: bytes) -> str:
    """Text in any encoding, with plain line ends."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Numbers and the headings that matter are ASCII in every legacy code page.
        text = data.decode("cp1252", "replace")
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise HudlsError(f"{name} is not a text table; save it as CSV")
    return text.replace("\r\n", "\n").replace("\r", "\n")


class _Collector:
    """Gathers the wanted columns from the lines under the header."""

    def __init__(
        self, name: str, delimiter: str, headings: list[str], is_wanted: Callable[[str], bool]
    ) -> None:
        self.name, self.delimiter, self.headings, self.is_wanted = name, delimiter, headings, is_wanted
        self.wanted = [at for at, heading in enumerate(headings) if is_wanted(heading) or is_telling(heading)]
        self.width, self.repeats, self.units = len(headings), list[int](), dict[int, str]()
        # R and ImageJ may number the rows in a first column that has no heading.
        self.shift: int | None = None if headings else 0

    def of_numbers(self, body: str, line: int) -> Sheet | None:
        """A full grid of plain numbers has nothing to interpret, and numpy reads it four times faster."""
        if self.delimiter == ";" or not body.isascii():
            return None
        try:
            delimiter = self.delimiter.strip(" ") or None
            grid = np.loadtxt(io.BytesIO(body.encode()), delimiter=delimiter, comments=None, ndmin=2)
        except (ValueError, UserWarning):
            return None
        count = body.count("\n") + (not body.endswith("\n"))
        if grid.shape != (count, self.width or grid.shape[1]) or count > limits.MAX_TABLE_ROWS:
            return None
        self._keep(grid[:SAMPLED_ROWS].tolist())
        numbers = {at: grid[:, at] for at in self.wanted or range(grid.shape[1])}
        lines, texts = np.arange(line, line + count), dict.fromkeys(numbers, "")
        return Sheet(self.name, self.delimiter, self.headings, texts, lines, numbers, body="\n" * line + body)

    def _keep(self, rows: list[list[Any]]) -> None:
        columns = zip(self.headings, list(zip(*rows, strict=False))[self.shift or 0 :], strict=False)
        self.wanted = [at for at, each in enumerate(columns) if is_kept(*each, self.is_wanted)] or self.wanted

    def of_text(self, body: str, line: int) -> Sheet:
        rows, numbers = split_rows(iter(io.StringIO(body)), self.delimiter), list[NDArray[np.int64]]()
        parts: dict[int, list[str]] = defaultdict(list)
        main = next((at for at in self.wanted if self.is_wanted(self.headings[at])), 0)
        while batch := list(itertools.islice(rows, SAMPLED_ROWS)):
            places, shift = np.arange(line, line + len(batch)), self.shift or 0
            line += len(batch)
            if not (numbers and _is_regular(batch, self.width + shift, main + shift)):
                batch, places = self._checked(batch, places, first=not numbers)
                self._keep([] if numbers else batch)
            for at in self.wanted if batch else ():
                cell = at + (self.shift or 0)
                column = "\n".join([row[cell] for row in batch])
                if column.count("\n") >= len(batch):
                    column = "\n".join([row[cell].replace("\n", " ") for row in batch])
                parts[at].append(column)
            numbers += [places] * bool(batch)
        if not numbers:
            raise HudlsError(f"{self.name} has a header and no rows; check the step that made it")
        if sum(map(len, numbers)) > limits.MAX_TABLE_ROWS:
            raise _too_long(self.name)
        columns = {at: "\n".join(part) for at, part in parts.items()}
        headings = [heading + self.units.get(at, "") for at, heading in enumerate(self.headings)]
        lines = np.concatenate(numbers)
        return Sheet(self.name, self.delimiter, headings, columns, lines, repeats=tuple(self.repeats))

    def _checked(
        self, batch: list[list[str]], places: NDArray[np.int64], first: bool
    ) -> tuple[list[list[str]], NDArray[np.int64]]:
        """The rows that are particles, each filled to the table's width."""
        keep = [self._is_data(row, at) for at, row in enumerate(batch, int(places[0]))]
        batch, places = list(itertools.compress(batch, keep)), places[keep]
        while self.headings and first and batch and self._take_caption(batch[0]):
            report.note(f"took line {places[0]} for part of the header", self.name)
            batch, places = batch[1:], places[1:]
        if batch and not self.width:
            self.width = _filled(batch[0])
            self.wanted = list(range(self.width))
        if batch and self.shift is None:
            self.shift = int(bool(self.headings[0]) and _is_numbered(batch, self.width, self.delimiter))
        for row, place in zip(batch, places.tolist(), strict=True):
            _check_row(self.name, row, place, width := self.width + (self.shift or 0), self.delimiter)
            row += [""] * (width - len(row))
        return batch, places

    def _is_data(self, row: list[str], line: int) -> bool:
        """Blank rows, comments, the header again and the rows of a summary are not particles."""
        cells = [cell.strip() for cell in row]
        if not any(cells):
            return False
        if self.headings and " ".join(cells).lstrip("#% ").split() == " ".join(self.headings).split():
            self.repeats.append(line)
            return False
        if COMMENT.match(cells[0]):
            return False
        if summary := _SUMMARIES.intersection(cell.lower().rstrip(":") for cell in cells[:2]):
            report.note(f"left out line {line}, a summary ({summary.pop()})", self.name)
            return False
        return True

    def _take_caption(self, row: list[str]) -> bool:
        """Whether this is a row of units or of other names, as TrackMate and Origin write. Units are kept."""
        cells = {at: row[at].strip() for at in self.wanted if at < len(row) and row[at].strip()}
        units = {at: cell.strip("()[]").rstrip("^23²³") for at, cell in cells.items()}
        units = {
            at: unit
            for at, unit in units.items()
            if length_unit(f"x ({unit})") or unit.lower().startswith(("px", "pix"))
        }
        named = any(map(self.is_wanted, cells.values()))
        dashes = cells and not "".join(cells.values()).strip("-–—()[]")
        if any(map(NUMBER.match, cells.values())) or not (units or named or dashes):
            return False
        self.units |= {at: f" ({u})" for at, u in units.items() if not split_heading(self.headings[at])[1]}
        return True


def _is_regular(batch: list[list[str]], width: int, column: int) -> bool:
    """Whether a batch plainly holds only full rows of data, so that its rows need no check each."""
    if set(map(len, batch)) != {width} or not all(row[column][-1:].isdigit() for row in batch):
        return False
    labels = "\n".join([row[0] for row in batch] + [row[min(1, width - 1)] for row in batch]).lower()
    return "#" not in labels and "%" not in labels and _SUMMARIES.isdisjoint(labels.split())


def _filled(row: list[str]) -> int:
    """How many cells a row has, up to the last that is not blank."""
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)


def _is_numbered(batch: list[list[str]], width: int, delimiter: str) -> bool:
    if any(_filled(row) != width + 1 or not row[0].strip().isdecimal() for row in batch):
        return False
    steps = set(np.diff([0.0] + [float(row[0]) for row in batch]))
    # With commas, one more cell may as well be half of a number.
    return len(batch) > 2 and steps == {1} if delimiter == "," else bool(min(steps) >= 0)


def _check_row(name: str, row: list[str], line: int, width: int, delimiter: str) -> None:
    # Where spaces separate the cells, a missing one shifts the rest.
    if _filled(row) > width or (delimiter == " " and len(row) < width):
        cure = "use decimal points, or semicolons between cells" if delimiter == "," else "correct that line"
        raise HudlsError(
            f"{name} line {line}: {delimiter.join(row)[:60]!r} has {_filled(row)} cells, not {width}; {cure}"
        )
