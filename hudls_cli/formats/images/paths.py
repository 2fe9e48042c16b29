"""From the names that a user gives to a list of files."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.formats.images.registry import format_named
from hudls_cli.formats.safe import StrPath


def expand(paths: StrPath | Iterable[StrPath], *, mixed: bool = False) -> list[str]:
    """The files that these names, folders and patterns stand for. `-` stays as it is.

    Folders and patterns come in natural order (`img_2` before `img_10`). Names keep the order given, unless
    that is the alphabetical order in which a shell expands a pattern. A Zarr folder counts as one file.
    Unless `mixed`, a folder with TIFF, PNG or the like stands for those alone: a video or a microscope's own
    file beside them is most often the same frames again.
    """
    names = [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not names:
        raise UsageError("no image was given; name a file, a folder or a pattern")
    if names.count("-") > 1:
        raise UsageError("standard input can be read only once; give - once")
    files = [file for name in names for file in _files(name, mixed)]
    if files == names and _from_shell(names) and (ordered := sorted(names, key=natural_key)) != names:
        early, late = next((a, b) for a, b in zip(ordered, names, strict=True) if a != b)
        report.note(f"took the files in the order of their numbers: {early} before {late}")
        return ordered
    return files


def natural_key(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _from_shell(names: list[str]) -> bool:
    """Whether the names are sorted as text: by character, or skipping punctuation as most locales do."""
    if "-" in names or len(set(names)) < len(names):
        return False
    keys = (str, str.casefold, lambda name: re.sub(r"[\W_]", "", name.casefold()))
    return any(sorted(names, key=key) == names for key in keys)


def _is_folder(name: str) -> bool:
    """Whether this is a folder of images, and not itself an image."""
    # os.path answers False where pathlib raises, as for a name that is too long.
    return os.path.isdir(name) and format_named(Path(name)) is None  # noqa: PTH112


def _images_in(folder: str, mixed: bool) -> list[str]:
    paths = (path for path in Path(folder).iterdir() if not path.name.startswith("."))
    found = {str(path): format for path in paths if (format := format_named(path))}
    others = sorted(name for name, format in found.items() if not format.general)
    if mixed or len(others) in (0, len(found)):
        return list(found)
    more = f" and {len(others) - 1} more" * (len(others) > 1)
    report.note(
        f"left out {others[0]}{more}, of another kind than the folder's frames; name a file to read it"
    )
    return [name for name, format in found.items() if format.general]


def _files(name: str, mixed: bool) -> list[str]:
    if name == "-" or (os.path.exists(name) and not _is_folder(name)):  # noqa: PTH110
        return [name]
    if _is_folder(name):
        found = _images_in(name, mixed)
        if not found:
            raise HudlsError(f"the folder {name} holds no images; name the folder that does, or the files")
    elif re.search(r"[*?[]", name):
        # Brackets are commoner in names than in patterns.
        patterns = (name.replace("[", "[[]"), name)
        matches = (glob.glob(pattern, recursive=True) for pattern in patterns)  # noqa: PTH207
        found = [match for match in next(filter(None, matches), []) if not _is_folder(match)]
        if not found:
            raise HudlsError(f"no file is called or matches {name}; check the name")
    else:
        # Reading reports it, so that a batch loses only this sample.
        return [name]
    return sorted(found, key=natural_key)
