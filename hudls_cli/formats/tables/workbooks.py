"""XLS, XLSX and ODS workbooks. A sheet becomes text, and is then read as any other table."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from hudls_cli.base import limits, report
from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.tables.sheet import Sheet, parse_sheet

# A sheet's rows from the first on, and how many are hidden.
Rows = Callable[[], tuple[list[list[Any]], int]]


def _check_size(name: str, archive: zipfile.ZipFile) -> None:
    """The library fills the whole rectangle up to a sheet's farthest cell, and aborts if it cannot."""
    what, cure = f"the workbook {name}", "save the sheet as CSV"
    limits.require_memory(8 * sum(entry.file_size for entry in archive.infolist()), what, cure)
    for text in (archive.read(key) for key in archive.namelist() if "worksheets/" in key):
        letters = max(
            set(re.findall(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)', text)), key=lambda x: (len(x), x), default=b""
        )
        rows = max(map(int, re.findall(rb'\br="[A-Z]*(\d{1,12})"', text)), default=0)
        cells = rows * sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
        if cells > limits.MAX_SHEET_CELLS:
            raise HudlsError(f"{what} has a sheet that spans over {limits.MAX_SHEET_CELLS:,} cells; {cure}")
        limits.require_memory(64 * cells, what, cure)


def _sheets(name: str, data: bytes) -> dict[str, Rows]:
    """Each sheet's name, and how to get its rows. Sheets that are hidden come last."""
    if not data.startswith(b"PK"):
        return _xls_sheets(name, data)
    import python_calamine as calamine

    try:
        _check_size(name, archive := zipfile.ZipFile(io.BytesIO(data)))
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise _damaged(name, error) from error

    def rows(title: str) -> tuple[list[list[Any]], int]:
        try:
            cells = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            return cells, _filled(cells, _hidden_rows(archive, book.sheet_names.index(title)))
        except (calamine.CalamineError, LookupError, ValueError) as error:
            raise _damaged(name, error) from error

    shown = sorted(book.sheets_metadata, key=lambda each: each.visible != calamine.SheetVisibleEnum.Visible)
    return {each.name: partial(rows, each.name) for each in shown}


def _hidden_rows(archive: zipfile.ZipFile, index: int) -> Iterator[int]:
    """Of the sheet at this place, from 0. calamine does not tell."""

    def tags(tag: str, text: bytes) -> list[dict[bytes, bytes]]:
        found = re.findall(rb"<(?:\w+:)?%s(\s[^>]*)?>" % tag.encode(), text)
        return [dict(re.findall(rb"""([\w-]+)=["']([^"']*)""", each)) for each in found]

    row, parts = 0, archive.namelist()
    if "content.xml" in parts:
        text = re.split(rb"<table:table[\s>]", archive.read("content.xml"))[index + 1]
        for each in tags("table-row", text):
            start, row = row, min(2**20, row + int(each.get(b"number-rows-repeated", 1)))
            yield from range(start, row) if each.get(b"visibility") in (b"filter", b"collapse") else ()
    elif (links := "xl/_rels/workbook.xml.rels") in parts:
        targets = {each[b"Id"]: each[b"Target"] for each in tags("Relationship", archive.read(links))}
        end = targets[tags("sheet", archive.read("xl/workbook.xml"))[index][b"id"]].decode().lstrip("/")
        text = b"".join(archive.read(part) for part in parts if part.endswith(end))
        for each in tags("row", text) if b'hidden="1' in text or b'hidden="t' in text else ():
            row = int(each.get(b"r", row + 1))
            yield from [row - 1] * (each.get(b"hidden") in (b"1", b"true"))


def _filled(rows: list[list[Any]], places: Iterable[int]) -> int:
    return sum(at < len(rows) and any(isinstance(x, float | int) for x in rows[at]) for at in places)


def _xls_sheets(name: str, data: bytes) -> dict[str, Rows]:
    """calamine refuses the XLS that Icy writes, or garbles its text."""
    import xlrd

    try:
        book = partial(xlrd.open_workbook, file_contents=data, logfile=io.StringIO())
        try:
            old = book(formatting_info=True)
        except Exception:  # Imaris writes unsound styles, and hides no rows.
            old = book()
    except Exception as error:
        raise _damaged(name, error) from error

    def rows(sheet: Any) -> tuple[list[list[Any]], int]:
        plain = (xlrd.XL_CELL_TEXT, xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK)
        cells = [[cell.value if cell.ctype in plain else "?" for cell in row] for row in sheet.get_rows()]
        return cells, _filled(cells, (at for at, row in sheet.rowinfo_map.items() if row.hidden))

    return {each.name: partial(rows, each) for each in sorted(old.sheets(), key=lambda x: x.visibility > 0)}


def _damaged(name: str, error: Exception) -> HudlsError:
    return HudlsError(f"{name} is no workbook, or is damaged or cut short ({error}); save it as CSV")


def _icy_tracks(rows: list[list[Any]]) -> list[list[Any]]:
    """Icy writes a block for each track: a line `track #`, the headings t, x, y, z, and its points."""
    points = [row[2:6] for row in rows if len(row) >= 6 and isinstance(row[3], float)]
    return [["frame", "x", "y", "z"], *points]


def _as_sheet(name: str, rows: list[list[Any]], hidden: int, is_wanted: Callable[[str], bool]) -> Sheet:
    if hidden:
        cause = f"{hidden:,} rows are hidden or filtered out, and are read with the rest"
        report.warn("hidden_rows", f"{cause}; delete them or show them, or filter with --select", name)
    if any(row[:1] == ["track #"] for row in rows[:5]):
        rows = _icy_tracks(rows)
    text = io.StringIO()
    cells = (
        [int(x) if isinstance(x, float) and x.is_integer() and abs(x) < 1e15 else x for x in row]
        for row in rows
    )
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
    return parse_sheet(name, text.getvalue(), is_wanted)


def read_workbook(
    name: str,
    data: bytes,
    is_wanted: Callable[[str], bool],
    title: str | None,
    suits: Callable[[Sheet], bool],
) -> Sheet:
    """The sheet of this `title`, or else the first that `suits`."""
    sheets = _sheets(name, data)
    listed = ", ".join(sheets)
    if title is not None:
        if title not in sheets:
            raise HudlsError(f"{name} has no sheet {title}, only {listed}; choose one with --sheet")
        return _as_sheet(f"{name}, sheet {title}", *sheets[title](), is_wanted)
    every = {title: read() for title, read in sheets.items()}
    filled = {title: rows for title, rows in every.items() if any(x != "" for row in rows[0] for x in row)}
    if len(filled) == 1:
        return _as_sheet(name, *filled.popitem()[1], is_wanted)
    found = []
    for title, rows in filled.items():
        try:
            with report.reporting(report.Recorder()):
                found += [title] * suits(_as_sheet(name, *rows, is_wanted))
        except HudlsError:
            continue
    if not found:
        raise HudlsError(f"{name} has no sheet with such columns among {listed}; choose one with --sheet")
    if len(found) > 1:
        report.warn(
            "other_sheets",
            f"read only the sheet {found[0]}, and not {', '.join(found[1:])}; --sheet chooses",
            name,
        )
    return _as_sheet(f"{name}, sheet {found[0]}", *filled[found[0]], is_wanted)
