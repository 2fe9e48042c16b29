"""A simulation's box, and one frame of a trajectory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import MAX_COORDINATE
from hudls_cli.data.region import Region
from hudls_cli.formats.tables.sheet import Sheet

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Cell:
    """The rows of `edges` are a box's three edges from `origin`, with x first. Some may be periodic."""

    origin: Floats
    edges: Floats
    periodic: tuple[bool, ...]

    def upright(self, positions: Floats, name: str) -> tuple[Floats, Region]:
        """Positions, x first, wrapped into an upright box. Both come back in numpy's order.

        A tilted periodic cell tiles space as the upright one of the same volume does, but that one's opposite
        faces do not join. So it is a view of the pattern, with an open boundary.
        """
        dim = positions.shape[1]
        origin, edges, periodic = self.origin[:dim], self.edges[:dim, :dim], self.periodic[:dim]
        sound = max(np.abs(edges).max(), np.abs(origin).max()) < MAX_COORDINATE
        if not (sound and np.abs(edges).max() > 1 / MAX_COORDINATE and np.linalg.cond(edges) < 1e12):
            raise HudlsError(f"{name} has a box with no volume, or an absurd one; correct it")
        positions = positions - origin
        if np.triu(edges, 1).any() or (np.diag(edges) < 0).any():
            turn, upper = np.linalg.qr(edges.T)
            turn *= np.sign(np.diag(upper))
            positions, edges, origin = positions @ turn, edges @ turn, 0 * origin
        sides = np.diag(edges)
        tilted = bool((np.abs(np.tril(edges, -1)) > 1e-9 * sides.min()).any())
        if tilted and not all(periodic):
            raise HudlsError(
                f"{name} has a tilted box that is not periodic; save the positions as CSV, with --box hull"
            )
        for axis in reversed(np.flatnonzero(periodic)):
            positions -= np.floor(positions[:, [axis]] / sides[axis]) * edges[axis]
        if tilted:
            report.note(f"{name} has a tilted box; took the upright one of the same volume, with open edges")
        elif any(periodic) and not all(periodic):
            report.note(f"{name} is periodic along some axes only, so its boundary is taken as open")
        return (positions + origin)[:, ::-1], Region(
            origin[::-1], (origin + sides)[::-1], all(periodic) and not tilted
        )


@dataclass(frozen=True)
class Snapshot:
    """A table, or one frame of a trajectory. `fractional` positions are shares of the cell's edges."""

    sheet: Sheet
    cell: Cell | None = None
    fractional: bool = False
