"""What every format gives: planes of stored values, and what the file says about them."""

import logging
import math
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from io import BufferedReader
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import limits
from hudls_cli.base.errors import HudlsError, describe, is_full
from hudls_cli.data.stack import size_text

Blocks = Iterator[NDArray[Any]]
PlaneReader = Callable[[int, range, range], Blocks]
# Some fields of a `Source`, by name.
Facts = dict[str, Any]
UNKNOWN_SIZE = (math.nan, math.nan, math.nan)


class SizeAdvice(str):
    """A note or a warning that --pixel-size makes moot."""


@dataclass(frozen=True)
class File:
    """Where the bytes are, and what the user calls them: standard input is read from a copy."""

    path: str
    name: str
    handles: "weakref.WeakSet[Handle]" = field(default_factory=weakref.WeakSet, compare=False, repr=False)

    def open(self) -> BufferedReader:
        return Path(self.path).open("rb")

    @property
    def size(self) -> int:
        return Path(self.path).stat().st_size

    def require(self, needed: float, held: int | None = None) -> None:
        """Refuse a header that promises more bytes than the file holds, or than a part of it does."""
        if needed > (held := self.size if held is None else held):
            raise damaged(self.name, f"its header needs {needed:,.0f} bytes, and it holds {held:,}")

    def close(self) -> None:
        """Close what the libraries hold open."""
        for handle in list(self.handles):
            handle.close()


class Handle:
    """A library's open file, for formats that take long to open.

    It is opened when first used, and closed with its `File`, or sooner if its sources are dropped.
    """

    def __init__(self, file: File, opener: Callable[[], AbstractContextManager[Any]]) -> None:
        self._opener, self._stack, self._lock = opener, ExitStack(), threading.RLock()
        self._opened: Any = None
        weakref.finalize(self, self._stack.close)
        file.handles.add(self)

    @contextmanager
    def use(self) -> Iterator[Any]:
        """The open file, for one thread at a time."""
        with self._lock:
            if self._opened is None:
                self._opened = self._stack.enter_context(self._opener())
            yield self._opened

    def close(self) -> None:
        with self._lock:
            self._opened = None
            self._stack.close()


@dataclass(frozen=True)
class Source:
    """One image in a file. It keeps no file open but through a `Handle`, so any thread may read.

    Attributes
    ----------
    axes, sizes
        The axes across planes, slowest first: T is time, Z depth, C channels, S the samples of a colour,
        I a sequence of pages, and Q has no label. None has size 1.
    samples
        How many values each pixel of a plane holds.
    read
        `read(plane, rows, columns)` gives that part of a plane from the top, in (rows, columns, samples)
        blocks. Planes are numbered in C order over `sizes`.
    colour
        What the samples are: `grey`, `rgb` or `cmyk`, which `alpha` may follow; `channels`; or `frames` for
        what is probably a stack saved as colour.
    palette
        The (n, 3) colours of the stored values, where those values are not brightness.
    pixel_size
        Along z, y and x in µm, NaN where unknown.
    proportions
        The same with no unit, where the file gives only that.
    picture_height
        The rows above an information bar.
    members
        The real paths of all its files, for an image that spans several.
    name, channel_names
        What the file calls the image, and each of its channels.
    auxiliary
        It only accompanies the file's main image, and is read when `--series` asks for it.
    fault
        Why it cannot be read, where the file's other images may be sound.
    saturation
        The value of white, where `bits` and the type do not tell it.
    calibration, bottom_up
        As in `RawStack`.
    in_colour
        The same image as red, green and blue, where the file stores brightness and hue.
    """

    file: File
    format: str
    axes: str
    sizes: tuple[int, ...]
    height: int
    width: int
    samples: int
    dtype: np.dtype[Any]
    read: PlaneReader
    colour: str = "grey"
    alpha: bool = False
    palette: NDArray[np.uint8] | None = None
    bits: int | None = None
    pixel_size: tuple[float, ...] = UNKNOWN_SIZE
    proportions: tuple[float, ...] = UNKNOWN_SIZE
    picture_height: int | None = None
    compression: str = "none"
    members: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    name: str = ""
    channel_names: tuple[str, ...] = ()
    auxiliary: bool = False
    fault: str | None = None
    saturation: float | None = None
    calibration: str | None = None
    bottom_up: bool = False
    in_colour: "Source | None" = None

    def __post_init__(self) -> None:
        if self.dtype.kind not in "buif":
            raise HudlsError(f"{self.file.name} holds {self.dtype} values; save it as real numbers")
        if min(self.height, self.width, self.samples, *self.sizes) < 1:
            raise HudlsError(f"{self.file.name} holds no pixels; save the image again")
        check_size(self.file.name, (self.height, self.width))


def check_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a frame beyond the limit."""
    if math.prod(shape) > limits.MAX_FRAME_PIXELS:
        raise HudlsError(
            f"{name} claims a frame of {size_text(shape)}, and the limit is {limits.MAX_FRAME_PIXELS:,} "
            "pixels; if the file is sound, split it"
        )


def squared(y: float, x: float) -> float:
    """`y`, or `x` if they differ only as they were rounded: square pixels must come out exactly square."""
    return x if math.isclose(x, y, rel_tol=1e-4) else y


def printable(text: object) -> str:
    """Text from a file, fit for one line of a terminal."""
    return "".join(c if c.isprintable() else " " for c in str(text))[:160]


def damaged(name: str, cause: object) -> HudlsError:
    """The error for a file that is not what its header says."""
    detail = printable(cause) or type(cause).__name__
    return HudlsError(f"{name} is damaged or cut short ({detail}); copy or save it again")


@contextmanager
def decoding(name: str) -> Iterator[None]:
    """Turn a decoder's failure, which on a damaged file can be any exception, into one line."""
    try:
        yield
    except HudlsError:
        raise
    except MemoryError as error:
        raise HudlsError(f"{name} needs more memory than is free; if the file is sound, split it") from error
    except Exception as error:
        # A decoder that cannot load its codec may raise something else in turn. That is no fault of the file.
        cause: BaseException | None = error
        while cause is not None:
            if isinstance(cause, ImportError):
                raise HudlsError(f"reading {name}: {describe(cause)}") from error
            cause = cause.__cause__ or cause.__context__
        if is_full(error):
            raise
        if isinstance(error, OSError) and error.filename and error.strerror:
            raise HudlsError(f"cannot read {name}: {error.strerror}; check the file") from error
        raise damaged(name, error) from error


_complaints: ContextVar[list[logging.LogRecord] | None] = ContextVar("complaints", default=None)


def _divert(record: logging.LogRecord) -> bool:
    records = _complaints.get()
    if records is not None:
        records.append(record)
    return records is None


@contextmanager
def logged() -> Iterator[list[logging.LogRecord]]:
    """Collect what the libraries log, which is often their only sign of damage."""
    for library in ("tifffile", "imagecodecs", "liffile"):
        logging.getLogger(library).addFilter(_divert)
    records: list[logging.LogRecord] = []
    token = _complaints.set(records)
    try:
        yield records
    finally:
        _complaints.reset(token)
