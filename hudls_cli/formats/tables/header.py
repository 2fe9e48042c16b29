"""Finding a text table's header and delimiter."""

import csv
import re
from collections.abc import Callable, Iterator

from hudls_cli.base.errors import HudlsError

_DELIMITERS = ("\t", ";", ",", "|", " ")
NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’ \xa0\u202f]*([eE][-+−]?\d+)?|[-+]?(?i:nan|inf)")
# Not a label such as #12, nor a spreadsheet's #DIV/0!.
COMMENT = re.compile(r"%|```|#(?![0-9]+(?:$|[,;\t])|[A-Z][A-Z/0]+[!?]?$)")


def split_rows(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each line. A quoted cell may span lines, and the later ones are then empty."""
    if delimiter == " ":
        for line in lines:
            if '"' in line:
                yield [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
            else:
                yield line.split()
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    for row in reader:
        yield row
        done += 1
        while done < reader.line_num:
            yield []
            done += 1


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(split_rows(iter([line.rstrip("\n")]), delimiter), [])]


def _is_numbers(cells: list[str]) -> bool:
    return any(cells) and all(NUMBER.fullmatch(cell) for cell in cells if cell)


def find_header(name: str, head: list[str], is_wanted: Callable[[str], bool]) -> tuple[int, str, list[str]]:
    """The index of the first line after the header, the delimiter, and the headings."""
    found: tuple[int, str, list[str]] | None = None
    numeric: list[int] = []
    best = 0
    for index, line in enumerate(head):
        if found and not COMMENT.match(line) and _starts_data(_cells(line, found[1]), found[2], is_wanted):
            break
        if line[:1] not in "#%" and any(_is_numbers(_cells(line, mark)) for mark in _DELIMITERS):
            numeric.append(index)
            # One such line may be a date or a count above the header.
            if found or len(numeric) > 1:
                break
        for delimiter, cells in _as_headings(line, is_wanted):
            score = sum(map(is_wanted, cells))
            # A title may hold a heading's words, but no more of them than the header below it.
            if score > best or (found and score == best and found[0] <= index):
                alone = len(cells) == 1 and any(";" in line for line in head[index:])
                best, found = score, (index + 1, ";" if alone else delimiter, cells)
    return found or _no_header(name, head, numeric)


def _as_headings(line: str, is_wanted: Callable[[str], bool]) -> Iterator[tuple[str, list[str]]]:
    """Each way to part a line into headings. numpy.savetxt writes its header as a comment."""
    bare = line.lstrip("#%")
    yield from ((mark, _cells(bare, mark)) for mark in _DELIMITERS if mark != " ")
    if not (re.search("[\t;|]", bare.strip()) or is_wanted(bare.strip())):
        yield " ", re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", bare.replace('"', ""))


def _no_header(name: str, head: list[str], numeric: list[int]) -> tuple[int, str, list[str]]:
    """A table of bare numbers, which start on the first of the `numeric` lines, or else an error."""
    shown = next((line.strip() for line in head if line.strip()), None)
    if numeric:
        delimiter = _bare_delimiter(head[numeric[0] :])
        shown = next((line.strip() for line in reversed(head[: numeric[0]]) if line.strip()), "")
        width = len(_cells(head[numeric[0]], delimiter))
        # What fits the columns is a header, however strange, and its meaning must not be guessed.
        fits = len(_cells(shown.lstrip("#% "), delimiter)) == width or (width == 1 and shown[:1] not in "#%")
        if not (shown and fits):
            return numeric[0], delimiter, []
    if shown is None:
        raise HudlsError(f"{name} is empty; check the step that made it")
    raise HudlsError(
        f"{name} has no column that hudls knows in {shown[:80]!r}; "
        "head the columns x, y, z, frame, and diameter, radius or area, or name them with --columns"
    )


def _starts_data(cells: list[str], headings: list[str], is_wanted: Callable[[str], bool]) -> bool:
    pairs = zip(cells, headings, strict=False)
    return any(is_wanted(heading) and NUMBER.fullmatch(cell) for cell, heading in pairs)


def _bare_delimiter(lines: list[str]) -> str:
    text = "".join(line for line in lines if not line.startswith(("#", "%")))
    for delimiter in "\t;|":
        if delimiter in text:
            return delimiter
    return "," if "," in text and not re.search(r"\d +[-+\d]", text) else " "
