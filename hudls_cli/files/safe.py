"""Writing files so that each appears whole or not at all."""

import contextlib
import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from hudls_cli.errors import HudlsError, UsageError

StrPath = str | os.PathLike[str]
Writer = Callable[[BinaryIO], object]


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


def write_files(outputs: Sequence[tuple[StrPath, Writer]]) -> None:
    """Call each writer on a hidden file beside its path, and rename them once all have succeeded."""
    staged: list[tuple[Path, Path]] = []
    try:
        for path, writer in outputs:
            with _naming(path):
                if _is_stream(Path(path)):
                    with Path(path).open("wb") as stream:
                        writer(stream)
                    continue
                target = Path(path).resolve()
                draft = target.with_name(f".{target.name[:48]}.{os.urandom(6).hex()}.part")
                staged.append((draft, target))
                with draft.open("x+b") as file:
                    writer(file)
                    file.flush()
                    # Network file systems report a full disk only here.
                    os.fsync(file.fileno())
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
        for draft, target in staged:
            with _naming(target):
                draft.replace(target)
    finally:
        for draft, _ in staged:
            with contextlib.suppress(OSError):
                draft.unlink()
