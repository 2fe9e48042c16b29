"""HOOMD-blue's GSD trajectories."""

import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.tables.cell import Cell, Snapshot
from hudls_cli.formats.tables.sheet import Sheet

MAGIC = (0x65DF65DF65DF65DF).to_bytes(8, "little")


def read_gsd(path: str, is_wanted: Callable[[str], bool]) -> Iterator[Snapshot]:
    """Positions, `type` and `typeid`, and any `diameter`, `mass` or `charge` that the file itself holds."""
    import gsd.hoomd

    try:
        with gsd.hoomd.open(os.fspath(path)) as frames:
            for index in range(len(frames)):
                # The library gives 1 for what is not stored. A frame that lacks a chunk has the first one's.
                stored = [
                    name
                    for name in ("position", "diameter", "mass", "charge")
                    if any(frames.file.chunk_exists(at, f"particles/{name}") for at in (0, index))
                ]
                if "position" not in stored:
                    raise HudlsError(f"{path} stores no positions in frame {index}; write it again with them")
                yield _snapshot(path, frames[index], stored[1:], is_wanted)
    except HudlsError:
        raise
    except (RuntimeError, OSError, ValueError, IndexError, KeyError) as error:
        raise HudlsError(
            f"{path} is damaged, cut short or no HOOMD trajectory ({error}); copy it again"
        ) from error


def _snapshot(path: str, frame: Any, stored: list[str], is_wanted: Callable[[str], bool]) -> Snapshot:
    particles, dim = frame.particles, int(frame.configuration.dimensions)
    x, y, z, xy, xz, yz = np.asarray(frame.configuration.box, float)
    edges = np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])
    values = dict(zip("xyz"[:dim], particles.position.T, strict=False))
    values |= {name: getattr(particles, name) for name in (*stored, "typeid")}
    numbers = {at: np.asarray(column, float) for at, column in enumerate(values.values())}
    types = "\n".join(np.array(particles.types)[particles.typeid]) if is_wanted("type") else ""
    columns = dict.fromkeys(numbers, "") | {len(numbers): types}
    sheet = Sheet(path, " ", [*values, "type"], columns, np.arange(int(particles.N)) + 1, numbers)
    # The box is centred on 0.
    return Snapshot(sheet, Cell(-edges[:dim].sum(0) / 2, edges, (True,) * 3))
