"""Reading an archive from a file or, in one pass, from a pipe."""

import contextlib
import io
import shutil
import struct
import sys
import tempfile
import tokenize
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError, is_full
from hudls_cli.formats.npz.members import Header, Image, exactly
from hudls_cli.formats.npz.writing import DATE, PIPE_BYTES
from hudls_cli.formats.powershell import check_not_mangled
from hudls_cli.formats.safe import format_of

_DOS_DATE = (DATE[0] - 1980) << 9 | DATE[1] << 5 | DATE[2]
_LOCAL_HEADER = struct.Struct("<4s8xH12xHH")
_DESCRIPTOR = struct.Struct("<4sI16x")
_MEMBER, _DIRECTORY, _END = b"PK\x03\x04", b"PK\x01\x02", b"PK\x05\x06"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error, tokenize.TokenError),
    *(EOFError, ValueError, SyntaxError, RuntimeError, KeyError, TypeError, OverflowError),
)


@dataclass(frozen=True)
class Npz:
    """An archive's name for messages, its small arrays, and its image if it has one.

    From a pipe, the arrays that follow the image arrive once that has been read.
    """

    name: str
    arrays: dict[str, NDArray[Any]]
    image: Image | None


def is_npz(path: str) -> bool:
    """Whether a file is named as an archive, or standard input starts as one."""
    if path != "-":
        return format_of(path) == "npz"
    pipe = sys.stdin.buffer
    return isinstance(pipe, io.BufferedReader) and not pipe.isatty() and pipe.peek(2).startswith(b"PK")


def read_npz(path: str, *, reread: bool = False) -> Npz:
    """Open an archive; `-` is standard input. A pipe's image can be read only once, unless `reread`."""
    name = "standard input" if path == "-" else path
    if path != "-" and Path(path).is_file():
        with Path(path).open("rb") as file:
            _check_start(name, file.read(128))
        return _read_file(name, lambda: Path(path).open("rb"))
    if path == "-" and sys.stdin.isatty():
        raise HudlsError("standard input is a terminal; pipe an .npz into this command, or name a file")
    pipe = sys.stdin.buffer if path == "-" else Path(path).open("rb")  # noqa: SIM115
    with contextlib.ExitStack() as cleanup:
        if path != "-":
            cleanup.enter_context(pipe)
        start = pipe.read(_LOCAL_HEADER.size)
        _check_start(name, start + (pipe.peek(128) if isinstance(pipe, io.BufferedReader) else b""))
        if not reread and _is_laid_out_by_us(start):
            archive = _read_stream(name, pipe, start)
            weakref.finalize(archive.image or archive, cleanup.pop_all().close)
            return archive
        return _read_file(name, _Spool(start, pipe).open)


def _is_laid_out_by_us(start: bytes) -> bool:
    """A copy by another ZIP writer may keep our date. Ours is uncompressed too, with ZIP64 sizes."""
    if len(start) != _LOCAL_HEADER.size:
        return False
    _, date, _, extra_size = _LOCAL_HEADER.unpack(start)
    return (date, extra_size, start[6:10]) == (_DOS_DATE, 20, b"\x08\0\0\0")


def _check_start(name: str, start: bytes) -> None:
    check_not_mangled(name, start)
    if not start:
        raise HudlsError(f"{name} is empty; check that the step before this one succeeded")
    if not start.startswith(b"PK"):
        raise HudlsError(
            f"{name} is not an .npz; an image goes through `hudls normalize` or `hudls run` first"
        )


class _Spool:
    """A pipe's contents in a temporary file, for an archive that must be read from its end."""

    def __init__(self, start: bytes, pipe: BinaryIO) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._file.write(start)
        shutil.copyfileobj(pipe, self._file, PIPE_BYTES)

    def open(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        return contextlib.nullcontext(self._file)


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except HudlsError:
        raise
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and (error.filename or is_full(error)):
            raise
        raise HudlsError(f"{name} is damaged or cut short ({error}); make it again") from error


def _read_file(name: str, opened: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]) -> Npz:
    arrays, image = {}, None
    with _reading(name), opened() as file, zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            if not entry.filename.endswith(".npy"):
                continue
            with archive.open(entry) as member:
                header = Header.read(name, member, entry.file_size)
                if entry.filename == "image.npy":
                    image = header, entry.CRC
                else:
                    arrays[entry.filename.removesuffix(".npy")] = header.array(member)
    if image is None:
        return Npz(name, arrays, None)
    header, checksum = image

    def bands() -> Iterator[NDArray[np.float32]]:
        with _reading(name), opened() as file, zipfile.ZipFile(file) as archive:
            if checksum != archive.getinfo("image.npy").CRC:
                raise HudlsError(f"{name} changed while it was being read; run the command again")
            with archive.open("image.npy") as member:
                yield from Header.read(name, member).bands(member)

    return Npz(name, arrays, header.image(bands))


class _Checked(io.RawIOBase):
    """One member of a piped archive, whose checksum follows it."""

    def __init__(self, pipe: BinaryIO) -> None:
        self._pipe, self._checksum = pipe, 0

    def read(self, size: int = -1) -> bytes:
        data = self._pipe.read(size)
        self._checksum = zlib.crc32(data, self._checksum)
        return data

    def finish(self) -> bytes:
        """Check the member, and return the header of what follows."""
        if _DESCRIPTOR.unpack(exactly(self._pipe, _DESCRIPTOR.size))[1] != self._checksum:
            raise ValueError("wrong checksum")
        following = exactly(self._pipe, _LOCAL_HEADER.size)
        if not following.startswith(_MEMBER) and not (
            following.startswith(_DIRECTORY) and self._pipe.read(PIPE_BYTES)[-22:].startswith(_END)
        ):
            raise EOFError("its end is missing")
        return following


def _read_stream(name: str, pipe: BinaryIO, start: bytes) -> Npz:
    arrays: dict[str, NDArray[Any]] = {}

    def up_to_image(start: bytes) -> tuple[Header, _Checked] | None:
        while start.startswith(_MEMBER):
            *_, name_size, extra_size = _LOCAL_HEADER.unpack(start)
            key = exactly(pipe, name_size + extra_size)[:name_size].decode().removesuffix(".npy")
            member = _Checked(pipe)
            header = Header.read(name, member)
            if key == "image":
                return header, member
            arrays[key] = header.array(member)
            start = member.finish()
        return None

    with _reading(name):
        if (found := up_to_image(start)) is None:
            return Npz(name, arrays, None)
    header, member = found
    unread = [member]

    def bands() -> Iterator[NDArray[np.float32]]:
        if not unread:
            raise HudlsError(f"{name} can be read only once; save it to a file first")
        with _reading(name):
            yield from header.bands(unread.pop())
            if up_to_image(member.finish()):
                raise ValueError("it holds two images")

    return Npz(name, arrays, header.image(bands))
