"""Writing files so that each appears whole or not at all."""

import contextlib
import os
import shutil
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from hudls_cli.base.errors import HudlsError, UsageError

StrPath = str | os.PathLike[str]
Writer = Callable[[BinaryIO], object]


def format_of(path: StrPath) -> str:
    """The format that a file's suffix names."""
    return Path(path).suffix.lower().lstrip(".").replace("tiff", "tif")


def _is_stream(path: Path) -> bool:
    """Devices and named pipes are written in place: renaming onto one would destroy it."""
    return path.exists() and not path.is_file() and not path.is_dir()


def check_writable(path: StrPath, inputs: Iterable[StrPath] = ()) -> None:
    """Refuse, before any work, an output that could not be written or that is one of the `inputs`."""
    target = Path(path)
    if _is_stream(target):
        return
    if target.is_dir():
        raise HudlsError(f"{path} is a folder; give the name of a file to write")
    if target.exists() and any(Path(source).exists() and target.samefile(source) for source in inputs):
        raise UsageError(f"{path} is also an input; write the output under another name")
    folder = target.resolve().parent
    if not folder.is_dir():
        raise HudlsError(f"cannot write {path}: there is no folder {target.parent}; create it first")
    if not os.access(folder, os.W_OK | os.X_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise HudlsError(f"cannot write {path}: permission denied; choose a place that you can write to")


@contextlib.contextmanager
def _naming(path: StrPath) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = error.strerror or error
        raise HudlsError(f"cannot write {path}: {cause}; free some space or write elsewhere") from error


class _Draft:
    """A file in the making. On Linux it has no name until it is whole, so a kill leaves nothing."""

    def __init__(self, path: StrPath) -> None:
        self.target = Path(path).resolve()
        self.path = self.target.with_name(f".{self.target.name[:48]}.{os.urandom(6).hex()}.part")
        self._nameless = False
        self.file = open(self.path, "x+b", opener=self._create)  # noqa: SIM115

    def _create(self, path: str, flags: int) -> int:
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                descriptor = os.open(self.target.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
                self._nameless = True
                return descriptor
        return os.open(path, flags, 0o666)

    def seal(self) -> None:
        self.file.flush()
        # Network file systems report a full disk only here.
        os.fsync(self.file.fileno())

    def name(self) -> None:
        if self._nameless:
            try:
                # Giving a descriptor makes Python follow the link in /proc.
                os.link(f"/proc/self/fd/{self.file.fileno()}", self.path, src_dir_fd=self.file.fileno())
            except OSError:
                self.file.seek(0)
                with self.path.open("xb") as copy:
                    shutil.copyfileobj(self.file, copy)
        self.file.close()
        if self.target.exists():
            self.path.chmod(stat.S_IMODE(self.target.stat().st_mode))

    def discard(self) -> None:
        for step in (self.file.close, self.path.unlink):
            with contextlib.suppress(OSError):
                step()


def write_files(outputs: Sequence[tuple[StrPath, Writer]]) -> None:
    """Call each writer on a draft beside its path, and put the drafts in place once all have succeeded."""
    drafts: list[_Draft] = []
    try:
        for path, writer in outputs:
            with _naming(path):
                if _is_stream(Path(path)):
                    with Path(path).open("wb") as stream:
                        writer(stream)
                else:
                    drafts.append(_Draft(path))
                    writer(drafts[-1].file)
                    drafts[-1].seal()
        for draft in drafts:
            with _naming(draft.target):
                draft.name()
        for draft in drafts:
            with _naming(draft.target):
                draft.path.replace(draft.target)
    finally:
        for draft in drafts:
            draft.discard()
