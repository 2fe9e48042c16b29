"""Staying inside a file. What it points to elsewhere may be private, or may change unseen."""

import os
from pathlib import Path

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.source import printable


def leads_out(name: str, what: object) -> HudlsError:
    """The error for a file that points to another."""
    return HudlsError(
        f"{name} links to data outside itself ({printable(what)}), and hudls follows no such link; "
        "save a copy that holds its own data"
    )


def files_in(folder: Path, name: str) -> list[str]:
    """The sorted paths, from `folder`, of all the files below it. They must all be its own."""
    root, found, prefixes = folder.resolve(), [], [""]
    while prefixes:
        prefix = prefixes.pop()
        with os.scandir(root / prefix) as entries:
            for entry in entries:
                if entry.is_dir(follow_symlinks=False):
                    prefixes.append(f"{prefix}{entry.name}/")
                elif entry.is_file() and (not entry.is_symlink() or root in Path(entry).resolve().parents):
                    found.append(prefix + entry.name)
                else:
                    raise leads_out(name, prefix + entry.name)
    return sorted(found)
