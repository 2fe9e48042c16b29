"""From a file's name to the images in it."""

import importlib
import os
import shutil
import stat
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.formats.images.extras import needing
from hudls_cli.formats.images.registry import HEAD_BYTES, ZARR_MARKS, format_named, format_of
from hudls_cli.formats.images.source import File, Source, damaged, decoding, logged
from hudls_cli.formats.memory import InMemory
from hudls_cli.formats.outlines import check_not_outlines
from hudls_cli.formats.powershell import check_not_mangled


@contextmanager
def seekable(name: str) -> Iterator[File]:
    """The file of that name, or a temporary copy if it is standard input, a pipe or an array."""
    array = name.image if isinstance(name, InMemory) else None
    if array is not None:
        name = str(name)
    elif name != "-":
        try:
            mode = Path(name).stat().st_mode
        except OSError as error:
            raise HudlsError(f"cannot read {name}: {error.strerror}; check the name") from error
        if stat.S_ISDIR(mode) and format_named(Path(name)) is None:
            raise HudlsError(f"{name} is a folder; name a file in it")
        if not stat.S_ISFIFO(mode):
            with closing(File(os.fspath(Path(name).absolute()), name)) as file:
                yield file
            return
    elif sys.stdin is None or sys.stdin.isatty():
        raise UsageError("- is standard input, and nothing is piped in; name a file")
    with tempfile.TemporaryDirectory(prefix="hudls-") as folder:
        file = File(str(Path(folder, "image")), "standard input" if name == "-" else name)
        try:
            with ExitStack() as stack, Path(file.path).open("wb") as copy:
                if array is not None:
                    np.save(copy, np.ascontiguousarray(array))
                else:
                    stream = sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))
                    shutil.copyfileobj(stream, copy, 2**20)
        except OSError as error:
            raise HudlsError(
                f"cannot keep a copy of {file.name}: {error.strerror}; set TMPDIR to a folder with room"
            ) from error
        with closing(file):
            yield file


def open_sources(file: File) -> list[Source]:
    """Every image in a file. Each format's library is imported only for a file that needs it."""
    path = Path(file.path)
    with warnings.catch_warnings(action="ignore"), logged(), decoding(file.name):
        if path.is_file() and not path.stat().st_size:
            raise HudlsError(f"{file.name} is empty; check the step that made it")
        if path.is_file():
            with file.open() as stream:
                check_not_mangled(file.name, head := stream.read(HEAD_BYTES))
            check_not_outlines(file.name, head)
        format = format_of(path)
        if format.module == "zarr" and path.is_file():
            # An .npz is a zip too, and the Zarr library would be no help with it.
            _require_zarr(file)
        with needing(format.extra, file.name):
            module = importlib.import_module(f"{__package__}.{format.module}")
        sources: list[Source] = getattr(module, f"open_{format.module}")(file)
    if not sources:
        raise HudlsError(f"{file.name} holds no image, but at most spectra, plots or tables; give an image")
    if all(source.fault for source in sources):
        raise damaged(file.name, sources[0].fault)
    return sources


def _require_zarr(file: File) -> None:
    import zipfile

    with suppress(zipfile.BadZipFile), zipfile.ZipFile(file.path) as archive:
        if any(key.rpartition("/")[2] in ZARR_MARKS for key in archive.namelist()):
            return
    if format_named(Path(file.path)) is not None and not zipfile.is_zipfile(file.path):
        raise damaged(file.name, "its list of files is missing")
    raise HudlsError(
        f"{file.name} is an .npz or another zip archive, not an image; give the image itself, "
        "which `simulate` and `render` also write as .tif, or see `hudls info`"
    )
