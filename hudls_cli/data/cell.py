"""A simulation's box."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import MAX_COORDINATE
from hudls_cli.data.particles import Floats
from hudls_cli.data.region import Region


@dataclass(frozen=True)
class Cell:
    """The rows of `edges` are a box's three edges from `origin`, with x first. Some may be periodic.

    Along the axes that are `scaled`, a position is a share of the edge.
    """

    origin: Floats
    edges: Floats
    periodic: tuple[bool, ...]
    scaled: tuple[bool, ...] = (False,) * 3

    def upright(self, positions: Floats, axes: Sequence[int], name: str) -> tuple[Floats, Region]:
        """Positions along these `axes`, wrapped into an upright box. Both come back in numpy's order.

        A tilted periodic cell tiles space as the upright one of the same volume does, but that one's opposite
        faces do not join. So it is a view of the pattern, with an open boundary.
        """
        axes = list(axes)
        origin, edges = self.origin[axes], self.edges[np.ix_(axes, axes)]
        void, scaled = ~edges.any(1), np.array(self.scaled)[axes]
        periodic = np.array(self.periodic)[axes] & ~void
        if not max(np.abs(edges).max(), np.abs(origin).max()) < MAX_COORDINATE:
            raise HudlsError(f"{name} has an absurd box; correct it")
        # An edge with no length, as a slab or a wire has, stands at right angles to the others.
        edges[void] = np.linalg.svd(edges)[2][len(axes) - void.sum() :] * (np.abs(edges).max() or 1)
        edges[void] *= np.where(np.diag(edges)[void] < 0, -1, 1)[:, None]
        if not (np.abs(edges).max() > 1 / MAX_COORDINATE and np.linalg.cond(edges) < 1e12):
            raise HudlsError(f"{name} has a box with no volume; correct it")
        positions = positions - origin * ~scaled
        if scaled.any():
            positions = positions @ np.linalg.lstsq(np.where(scaled, np.eye(len(axes)), edges), edges)[0]
        if np.triu(edges, 1).any() or (np.diag(edges) < 0).any():
            turn, upper = np.linalg.qr(edges.T)
            turn *= np.sign(np.diag(upper))
            positions, edges, origin = positions @ turn, edges @ turn, 0 * origin
        sides = np.diag(edges)
        tilted = bool((np.abs(np.tril(edges, -1)[periodic]) > 1e-9 * sides.min()).any())
        for axis in reversed(np.flatnonzero(periodic)):
            positions -= np.floor(positions[:, [axis]] / sides[axis]) * edges[axis]
        if tilted:
            report.note(f"{name} has a tilted box; took the upright one of the same volume, with open edges")
        elif periodic.any() and not periodic.all():
            report.note(f"{name} is periodic along some axes only, so its boundary is taken as open")
        wraps, walls = bool(periodic.all()) and not tilted, tuple((~periodic[::-1]).tolist())
        return (positions + origin)[:, ::-1], Region(origin[::-1], (origin + sides)[::-1], wraps, walls=walls)
