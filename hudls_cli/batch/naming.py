"""Which `.npz` in the results' folder belongs to which input."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.npz import read_npz
from hudls_cli.results.records import history_in


@dataclass(frozen=True)
class Slot:
    """An input's result file, its own path from there, and the fingerprint of what that file now holds."""

    result: Path
    origin: str
    done: str | None


def assign_slots(paths: Sequence[str], folder: Path) -> list[Slot]:
    """`<stem>.npz`, or a longer name where that is, or could be, another input's.

    A result remembers its input, so it keeps its name as the batch grows and survives other batches.
    """
    # Some file systems ignore case.
    stems = Counter(Path(path).stem.casefold() for path in paths)
    taken: set[str] = set()
    slots = []
    for path in map(Path, paths):
        origin = _origin(path.parent.resolve() / path.name, folder.resolve())
        for stem in _names(path, origin):
            result = folder / f"{stem}.npz"
            record = _record(result)
            ours = record is not None and record.get("origin") == origin
            contested = stems[stem.casefold()] > (stem == path.stem)
            if stem.casefold() not in taken and (ours or (record is None and not contested)):
                taken.add(stem.casefold())
                slots.append(Slot(result, origin, record.get("fingerprint") if record else None))
                break
    return slots


def _origin(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        # On Windows, no relative path leads to another drive.
        return path.as_posix()


def _names(path: Path, origin: str) -> Iterator[str]:
    yield path.stem
    yield f"{path.absolute().parent.name[:60]}_{path.stem[:120]}_{path.suffix.lstrip('.')}"
    for salt in count():
        yield f"{path.stem[:120]}_{hashlib.sha256(os.fsencode(f'{origin}{salt}')).hexdigest()[:8]}"


def _record(result: Path) -> dict[str, Any] | None:
    """A result's batch record. It is empty for any other file, readable or not, and None for a free name."""
    if not os.path.lexists(result):
        return None
    try:
        return history_in(read_npz(str(result))).options("batch") if result.is_file() else {}
    except (HudlsError, OSError):
        return {}
