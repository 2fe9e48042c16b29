"""Which format a table has. It goes by the file's first bytes, as names vary from lab to lab."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hudls_cli.base import limits
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.formats.images.extras import needing
from hudls_cli.formats.memory import InMemory
from hudls_cli.formats.outlines import check_not_outlines
from hudls_cli.formats.tables import gsd_file, trajectories, workbooks
from hudls_cli.formats.tables.sheet import SAMPLED_ROWS, Sheet, decode, is_kept, parse_sheet, sheet_of

_START = 4096
_LAMMPS = rb"(?:\xef\xbb\xbf)?\s*ITEM:"
# Any empty frames, a count, a comment and a row. A bare list of points may be named .xyz, and is a table.
_XYZ = rb"(?:\xef\xbb\xbf)?(?: *0 *\r?\n.*\n)*[ \t]*\d+[ \t]*\r?\n.*\n(?:[ \t]*\S+[ \t]){2}[ \t]*\S"


@dataclass(frozen=True)
class Request:
    """An open file, which columns are wanted of it, and how to choose a workbook's sheet."""

    name: str
    file: Any
    is_wanted: Callable[[str], bool]
    sheet: str | None
    suits: Callable[[Sheet], bool]

    def lines(self) -> Iterator[str]:
        while line := self.file.readline(limits.MAX_LINE_BYTES):
            if len(line) == limits.MAX_LINE_BYTES:
                raise HudlsError(
                    f"{self.name} has a line of over {len(line):,} bytes, the limit; check the file"
                )
            yield line.decode("utf-8-sig", "replace") if line[:1] > b"~" else line.decode("latin-1")

    def whole(self) -> bytes:
        """A pipe or a compressed file does not say how long it is, so the limits are checked as it comes."""
        parts, size = list[bytes](), Path(self.name).stat().st_size if Path(self.name).is_file() else 0
        while True:
            if (size := max(size, sum(map(len, parts)))) > limits.MAX_TABLE_BYTES:
                raise HudlsError(
                    f"{self.name} has over {limits.MAX_TABLE_BYTES:,} bytes, the limit; split it"
                )
            limits.require_memory(7 * size, f"the table {self.name}", "split it")
            if not (part := self.file.read(2**24)):
                return b"".join(parts)
            parts.append(part)


@dataclass(frozen=True)
class TableFormat:
    name: str
    suffixes: tuple[str, ...]
    starts: bytes
    read: Callable[[Request], Iterable[Sheet]]


def _gsd(request: Request) -> Iterator[Sheet]:
    if not Path(request.name).is_file():
        raise UsageError("a GSD file cannot come through a pipe; give its name")
    return gsd_file.read_gsd(request.name, request.is_wanted)


def _parquet(r: Request) -> Iterator[Sheet]:
    with needing("parquet", r.name):
        import pyarrow as arrow
        from pyarrow import parquet
    try:
        is_plain = Path(r.name).is_file() and not r.name.lower().endswith(".gz")
        with parquet.ParquetFile(r.name if is_plain else io.BytesIO(r.whole())) as file:
            if not 0 < (count := file.metadata.num_rows) <= limits.MAX_TABLE_ROWS:
                raise HudlsError(f"{r.name} has {count:,} rows; give from 1 to {limits.MAX_TABLE_ROWS:,}")
            head = next(file.iter_batches(SAMPLED_ROWS)).to_pydict()
            kept = [heading for heading, cells in head.items() if is_kept(heading, cells, r.is_wanted)]
            limits.require_memory(24 * count * len(kept), f"the table {r.name}", "split it")
            table = file.read(kept)
    except (arrow.ArrowException, OSError) as error:
        raise HudlsError(f"{r.name} is damaged or cut short ({error}); copy it again") from error
    columns = {heading: table[heading].to_numpy() if heading in kept else None for heading in head}
    yield sheet_of(r.name, columns, r.is_wanted)


def _workbook(r: Request) -> list[Sheet]:
    return [workbooks.read_workbook(r.name, r.whole(), r.is_wanted, r.sheet, r.suits)]


def _delimited(r: Request) -> list[Sheet]:
    return [parse_sheet(r.name, decode(r.name, r.whole()), r.is_wanted)]


def _lammps(r: Request) -> Iterator[Sheet]:
    return trajectories.read_lammps(r.name, r.lines(), r.is_wanted)


def _xyz(r: Request) -> Iterator[Sheet]:
    return trajectories.read_xyz(r.name, r.lines(), r.is_wanted)


FORMATS = (
    TableFormat("LAMMPS dump", ("dump", "lammpstrj"), _LAMMPS, _lammps),
    TableFormat("XYZ", ("xyz", "extxyz"), _XYZ, _xyz),
    TableFormat("GSD", ("gsd",), rb"(?:\xdf\x65){4}", _gsd),
    TableFormat("Parquet", ("parquet", "pq"), rb"PAR1", _parquet),
    TableFormat("Workbook", ("xls", "xlsx", "ods"), rb"PK\x03\x04|\xd0\xcf\x11\xe0", _workbook),
    TableFormat("Text", ("csv", "tsv", "txt", "dat"), rb"", _delimited),
)


def has_table_suffix(path: str) -> bool:
    suffix = Path(path.lower().removesuffix(".gz")).suffix[1:]
    return any(suffix in each.suffixes for each in FORMATS)


def is_table(path: str) -> bool:
    """Whether a file is named as a table, or it or standard input starts as text that no image does."""
    if isinstance(path, InMemory):
        return path.table is not None
    if path == "-":
        pipe = sys.stdin.buffer
        start = (
            pipe.peek(_START)[:_START] if isinstance(pipe, io.BufferedReader) and not pipe.isatty() else b""
        )
        is_netpbm = start[:1] == b"P" and start[1:2] in b"1234567fF" and start[2:3].isspace()
        return b"\n" in start and not is_netpbm and min(start.translate(None, b"\t\r\n"), default=0) >= 32
    if has_table_suffix(path) or not Path(path).is_file():
        return has_table_suffix(path)
    with Path(path).open("rb") as file:
        return bool(re.match(_LAMMPS, file.read(64)))


class _Rewound(io.RawIOBase):
    """A stream whose first bytes have been looked at."""

    def __init__(self, start: bytes, rest: Any) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._start.readinto(buffer) or self._rest.readinto(buffer)


@contextmanager
def _opened(path: str, name: str) -> Iterator[tuple[bytes, Any]]:
    if path == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError("- is standard input, and nothing is piped in; name a file")
    try:
        with ExitStack() as cleanup:
            file: Any = sys.stdin.buffer if path == "-" else cleanup.enter_context(Path(path).open("rb"))
            if (start := file.read(_START)).startswith(b"\x1f\x8b"):
                file = gzip.GzipFile(fileobj=io.BufferedReader(_Rewound(start, file)))
                start = file.read(_START)
            yield start, io.BufferedReader(_Rewound(start, file), 2**20)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise HudlsError(f"{name} is damaged or cut short ({error}); copy it again") from error
    except OSError as error:
        raise HudlsError(f"cannot read {name}: {error.strerror}; check the name") from error


def snapshots(
    path: str, is_wanted: Callable[[str], bool], sheet: str | None, suits: Callable[[Sheet], bool]
) -> Generator[Sheet, None, None]:
    """A table whole, or a trajectory's frames in turn. Of a workbook, the `sheet` or the one that `suits`."""
    name = "standard input" if path == "-" else path
    if isinstance(path, InMemory) and path.table is not None:
        if not len(next(iter(path.table.values()))):
            raise HudlsError(f"{name} has no rows; check the step that made it")
        yield sheet_of(str(path), path.table, is_wanted)
        return
    with _opened(path, name) as (start, file):
        check_not_outlines(name, start)
        format = next(each for each in FORMATS if re.match(each.starts, start))
        if sheet is not None and format.read is not _workbook:
            raise UsageError(f"{name} is no workbook, so it has no --sheet")
        yield from format.read(Request(name, file, is_wanted, sheet, suits))
