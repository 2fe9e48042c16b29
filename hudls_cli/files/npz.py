"""The `.npz` container, read and written as a stream.

It is an ordinary ZIP of `.npy` members. Ours put `image`, the only large one, last, so that a reader at the
far end of a pipe knows all about the frames before the first arrives.
"""

import contextlib
import io
import math
import shutil
import struct
import sys
import tempfile
import tokenize
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hudls_cli.errors import HudlsError
from hudls_cli.files.safe import format_of
from hudls_cli.limits import MAX_FRAME_PIXELS, require_memory
from hudls_cli.stack import band_height

# A fixed date keeps the clock out of the file. This one also marks the archive as laid out for streaming.
_DATE = (2017, 1, 1, 0, 0, 0)
_DOS_DATE = (2017 - 1980) << 9 | 1 << 5 | 1
_LOCAL_HEADER = struct.Struct("<4s8xH12xHH")
_DESCRIPTOR = struct.Struct("<4sI16x")
_MEMBER, _DIRECTORY, _END = b"PK\x03\x04", b"PK\x01\x02", b"PK\x05\x06"
_PIPE_BYTES = 2**20
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error, tokenize.TokenError),
    *(EOFError, ValueError, SyntaxError, RuntimeError, KeyError, TypeError, OverflowError),
)


@dataclass(frozen=True)
class Image:
    """The member `image`, (frames, ...), as float32 bands."""

    shape: tuple[int, ...]
    bands: Callable[[], Iterator[NDArray[np.float32]]]


@dataclass(frozen=True)
class Npz:
    """An archive's name for messages, its small arrays, and its image if it has one."""

    name: str
    arrays: dict[str, NDArray[Any]]
    image: Image | None


class _Sink:
    """Hides `seek`, so that a file and a pipe get the same bytes. Cut off, it lets nothing more through."""

    def __init__(self, file: BinaryIO) -> None:
        self.file: BinaryIO | None = file

    def write(self, data: bytes) -> int:
        if self.file is not None:
            self.file.write(data)
        return memoryview(data).nbytes

    def flush(self) -> None:
        """The file's owner flushes it."""


def write_npz(file: BinaryIO, arrays: Mapping[str, Any], image: Image | None = None) -> None:
    _widen_pipe(file)
    sink = _Sink(file)
    with zipfile.ZipFile(sink, "w") as archive:  # type: ignore[call-overload]

        def add(
            name: str, shape: tuple[int, ...], dtype: np.dtype[Any], parts: Iterable[NDArray[Any]]
        ) -> None:
            with archive.open(zipfile.ZipInfo(f"{name}.npy", _DATE), "w", force_zip64=True) as member:
                try:
                    header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, shape))}
                    np.lib.format.write_array_header_1_0(member, header)
                    for part in parts:
                        member.write(np.ascontiguousarray(part, dtype).reshape(-1).view(np.uint8).data)
                except BaseException:
                    # Closing the ZIP would make half an archive look whole to the next step.
                    sink.file = None
                    raise

        for name, value in arrays.items():
            array = np.asarray(value)
            add(name, array.shape, array.dtype, [array])
        if image is not None:
            add("image", image.shape, np.dtype("<f4"), image.bands())


def _widen_pipe(file: BinaryIO) -> None:
    """Linux's default pipe holds so little that both ends spend their time waking each other."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(file.fileno(), fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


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
            _check_start(name, file.read(4))
        return _read_file(name, lambda: Path(path).open("rb"))
    if path == "-" and sys.stdin.isatty():
        raise HudlsError("standard input is a terminal; pipe an .npz into this command, or name a file")
    pipe = sys.stdin.buffer if path == "-" else Path(path).open("rb")  # noqa: SIM115
    with contextlib.ExitStack() as cleanup:
        if path != "-":
            cleanup.enter_context(pipe)
        start = pipe.read(_LOCAL_HEADER.size)
        _check_start(name, start)
        if not reread and len(start) == _LOCAL_HEADER.size and _LOCAL_HEADER.unpack(start)[1] == _DOS_DATE:
            archive = _read_stream(name, pipe, start)
            weakref.finalize(archive.image or archive, cleanup.pop_all().close)
            return archive
        return _read_file(name, _Spool(start, pipe).open)


def _check_start(name: str, start: bytes) -> None:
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
        shutil.copyfileobj(pipe, self._file, _PIPE_BYTES)

    def open(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        return contextlib.nullcontext(self._file)


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except HudlsError:
        raise
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.filename:
            raise
        raise HudlsError(f"{name} is damaged or cut short ({error}); make it again") from error


def _read_file(name: str, opened: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]) -> Npz:
    arrays, image = {}, None
    with _reading(name), opened() as file, zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            if not entry.filename.endswith(".npy"):
                continue
            with archive.open(entry) as member:
                header = _Header.read(name, member, entry.file_size)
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
                yield from _Header.read(name, member).bands(member)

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
        if _DESCRIPTOR.unpack(_exactly(self._pipe, _DESCRIPTOR.size))[1] != self._checksum:
            raise ValueError("wrong checksum")
        following = _exactly(self._pipe, _LOCAL_HEADER.size)
        if not following.startswith(_MEMBER) and not (
            following.startswith(_DIRECTORY) and self._pipe.read(_PIPE_BYTES)[-22:].startswith(_END)
        ):
            raise EOFError("its end is missing")
        return following


def _read_stream(name: str, pipe: BinaryIO, start: bytes) -> Npz:
    arrays: dict[str, NDArray[Any]] = {}
    with _reading(name):
        while start.startswith(_MEMBER):
            *_, name_size, extra_size = _LOCAL_HEADER.unpack(start)
            key = _exactly(pipe, name_size + extra_size)[:name_size].decode().removesuffix(".npy")
            member = _Checked(pipe)
            header = _Header.read(name, member)
            if key == "image":
                break
            arrays[key] = header.array(member)
            start = member.finish()
        else:
            return Npz(name, arrays, None)
    unread = [member]

    def bands() -> Iterator[NDArray[np.float32]]:
        if not unread:
            raise HudlsError(f"{name} can be read only once; save it to a file first")
        with _reading(name):
            yield from header.bands(unread.pop())
            if member.finish().startswith(_MEMBER):
                raise ValueError("more arrays follow the image")

    return Npz(name, arrays, header.image(bands))


def _exactly(file: Any, size: int) -> bytes:
    data = file.read(size)
    if len(data) != size:
        raise EOFError("it ends too soon")
    return data


@dataclass(frozen=True)
class _Header:
    """What a `.npy` member says that it holds."""

    name: str
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]

    @classmethod
    def read(cls, name: str, member: Any, size: int | None = None) -> "_Header":
        npy = np.lib.format
        reader = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
        header = cls(name, *reader(member))
        if header.dtype.hasobject:
            raise HudlsError(f"{name} holds pickled objects, which hudls never loads; save plain arrays")
        if min(header.shape, default=0) < 0 or (size is not None and header.size + member.tell() != size):
            raise ValueError(f"an array's header claims {header.size} bytes that are not there")
        return header

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def array(self, member: Any) -> NDArray[Any]:
        require_memory(
            self.size, f"an array in {self.name}", "if the file is not damaged, use a larger machine"
        )
        flat = np.frombuffer(_exactly(member, self.size), self.dtype)
        return flat.reshape(self.shape, order="F" if self.fortran else "C")

    def image(self, bands: Callable[[], Iterator[NDArray[np.float32]]]) -> Image:
        if not (2 <= len(self.shape) <= 4 and self.size and self.dtype.kind in "biuf"):
            raise HudlsError(
                f"{self.name}: `image` must be real, (frames, one to three axes), not {self.shape}"
            )
        if math.prod(self.shape[1:]) > MAX_FRAME_PIXELS:
            raise HudlsError(f"{self.name} claims frames of over {MAX_FRAME_PIXELS:,} pixels; make it again")
        return Image(self.shape, bands)

    def bands(self, member: Any) -> Iterator[NDArray[np.float32]]:
        if self.fortran:
            yield from (frame.astype(np.float32, order="C") for frame in self.array(member))
            return
        frames, rows, *rest = self.shape
        height = band_height(self.shape[1:])
        for _ in range(frames):
            for start in range(0, rows, height):
                band = _Header(self.name, (min(height, rows - start), *rest), False, self.dtype)
                yield band.array(member).astype(np.float32, copy=False)
