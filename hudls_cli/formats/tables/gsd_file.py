"""HOOMD-blue's GSD trajectories."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.data.cell import Cell
from hudls_cli.formats.tables.sheet import Sheet, sheet_of
from hudls_cli.geometry.bodies import equivalent_diameter


def read_gsd(path: str, is_wanted: Callable[[str], bool]) -> Iterator[Sheet]:
    """A chunk that a frame lacks is the first frame's, if that has as many particles, or else its default."""
    import gsd.hoomd

    try:
        with gsd.hoomd.open(path) as frames:
            # The default diameter is 1, which is a size only if some frame has another.
            sized = bool(frames.file.find_matching_chunk_names("particles/diameter"))
            for index, frame in enumerate(frames):
                if frame.particles.N > 1 and not frame.particles.position.any():
                    raise HudlsError(f"{path} stores no positions in frame {index}; write it again with them")
                yield _sheet(path, frame, sized, is_wanted)
    except HudlsError:
        raise
    except (RuntimeError, OSError, ValueError, IndexError, KeyError, TypeError) as error:
        if "schema version" in str(error):
            raise HudlsError(f"{path} is from a newer gsd than this one; pip install -U gsd") from error
        raise HudlsError(
            f"{path} is damaged, cut short or no HOOMD trajectory ({error}); copy it again"
        ) from error


def _sheet(path: str, frame: Any, sized: bool, is_wanted: Callable[[str], bool]) -> Sheet:
    particles, (x, y, z, xy, xz, yz) = frame.particles, np.asarray(frame.configuration.box, float)
    dim = int(frame.configuration.dimensions) if z else 2
    edges = np.array([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])
    values = dict(zip("xyz"[:dim], particles.position.T, strict=False))
    values |= {name: getattr(particles, name) for name in ("typeid", "mass", "charge", "body")}
    values["type"] = np.array(particles.types)[particles.typeid] if is_wanted("type") else None
    if sized:
        values["diameter"] = particles.diameter
    elif any(shapes := particles.type_shapes):
        sizes = np.array([equivalent_diameter(shape, dim) for shape in shapes])[particles.typeid]
        if (sizes > 0).all():
            values["diameter"] = sizes
        elif np.ptp(particles.typeid):
            cause = "type_shapes gives no size for some types, so all weigh the same"
            report.warn("unused_sizes", f"{cause}; store diameters, or --select one type", path)
    # The box is centred on 0.
    return replace(sheet_of(path, values, is_wanted), cell=Cell(-edges[:dim].sum(0) / 2, edges, (True,) * 3))
