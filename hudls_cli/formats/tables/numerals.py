"""Numbers as each country's spreadsheets spell them."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.tables.sheet import Sheet

_SPACED_GROUP = re.compile(r"(?<=\d)[ '’\xa0\u202f\u2009](?=\d{3}(?!\d))")


def _grouped(mark: str, decimal: str) -> str:
    """The pattern of a number with `mark` between its thousands."""
    return rf"[^\S\n]*[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{decimal}]\d*)?[^\S\n]*$"


def _not_grouped(mark: str, decimal: str) -> re.Pattern[str]:
    """Finds a cell in which `mark` cannot be separating thousands."""
    return re.compile(rf"^(?!{_grouped(mark, decimal)})[^\n{mark}]*[{mark}].*", re.M)


_DECIMAL_COMMA, _DECIMAL_POINT = _not_grouped(",", "."), _not_grouped(".", ",")


def read_numbers(sheet: Sheet, columns: Sequence[int]) -> list[NDArray[np.float64]]:
    """These columns as finite numbers. One decimal mark holds for them all, so each helps to tell it."""
    texts = {at: sheet.columns[at].replace("−", "-") for at in columns if at not in sheet.numbers}
    decimal = _decimal_mark(sheet, texts)
    found = [sheet.numbers[at] if at in sheet.numbers else _convert(texts[at], decimal) for at in columns]
    for at, values in zip(columns, found, strict=True):
        if not np.isfinite(values).all():
            row = int(np.flatnonzero(~np.isfinite(values))[0])
            raise cell_error(sheet, at, row, "not a finite number; correct it or delete the row")
    return found


def cell_error(sheet: Sheet, column: int, row: int, fault: str) -> HudlsError:
    """An error that names a cell's line, heading and value."""
    value = sheet.cells(column)[row].strip()[:40]
    return HudlsError(f"{sheet.name} line {sheet.lines[row]}: {sheet.heading(column)} is {value!r}, {fault}")


def _find(pattern: re.Pattern[str], texts: dict[int, str]) -> tuple[int, int] | None:
    """The column and row of a cell that matches."""
    for at, text in texts.items():
        if match := pattern.search(text):
            return at, text.count("\n", 0, match.start())
    return None


def _decimal_mark(sheet: Sheet, texts: dict[int, str]) -> str:
    commas, points = (any(mark in text for text in texts.values()) for mark in ",.")
    if not commas and not (points and sheet.delimiter == ";"):
        return "."
    comma = _find(_DECIMAL_COMMA, texts) if commas else None
    point = _find(_DECIMAL_POINT, texts) if points else None
    if comma and point:
        other = f"but line {sheet.lines[point[1]]} has a decimal point; use one decimal mark throughout"
        raise cell_error(sheet, *comma, other)
    if comma or point:
        return "," if comma else "."
    # Every mark has three digits after it. Thousands would come with smaller numbers that have no mark.
    marked = all(text.count(".") == len(sheet.lines) for text in texts.values() if "." in text)
    if sheet.delimiter == ";" and commas != points and marked:
        return "," if commas else "."
    place = _find(re.compile("[,.]"), texts)
    assert place is not None
    fault = (
        "whose mark may be for decimals or for thousands; save it with decimal points, commas between cells"
    )
    raise cell_error(sheet, *place, f"{fault} and no thousands separator")


def _convert(text: str, decimal: str) -> NDArray[np.float64]:
    text = text.replace(".", "").replace(",", ".") if decimal == "," else text.replace(",", "")
    # Python would read 1_000.
    text = text.replace("_", "?")
    try:
        values = np.array(text.split("\n"), float)
    except ValueError:
        text = _SPACED_GROUP.sub("", text).replace("．", ".")
        # Fortran writes 1.5D+00.
        text = re.sub(r"(?<=[\d.])[dD](?=[-+]\d)", "e", text)
        values = np.array([number_in(cell) for cell in text.split("\n")])
    return values


def number_in(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
