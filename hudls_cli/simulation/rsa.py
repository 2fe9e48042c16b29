"""Random sequential addition: each particle tries random places until it overlaps no earlier one.

Two things make it fast, and neither changes its statistics. Trials are drawn only from a region known to
contain all the remaining room, so the ones left out would all have failed. And they are made in batches,
whose clashes are settled in the order of the trials, as if they had come one at a time.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hudls_cli.simulation.neighbours import Floats, Indices

_SMALLEST_BATCH = 256
_LARGEST_BATCH = 2**18
# When fewer trials than this find room, it pays to narrow the region that they come from.
_POOR_YIELD = 0.2


class AvailableSpace(Protocol):
    """The space left for more particles. Points are centres, as columns; `species` has an entry for each."""

    def begin(self, species: Indices) -> None:
        """Get ready to place these particles."""

    def trials(self, count: int, rng: np.random.Generator) -> Floats:
        """Points spread evenly over a region that holds all the room."""

    def free(self, points: Floats, waiting: Indices) -> NDArray[np.bool_]:
        """Where the smallest of the `waiting` particles would fit."""

    def fits(self, points: Floats, species: Indices) -> NDArray[np.bool_]:
        """Which of these `free` points have room for these particles."""

    def clashes(self, points: Floats, species: Indices) -> tuple[Indices, Indices]:
        """The pairs among these that overlap, as (earlier, later)."""

    def add(self, points: Floats, species: Indices) -> None:
        """Place these."""

    def narrow(self, waiting: Indices) -> bool:
        """Shrink the region of the trials. False when none of the `waiting` has any room."""


def first_come(count: int, earlier: Indices, later: Indices) -> NDArray[np.bool_]:
    """Which trials succeed, when each loses to any earlier successful one that it clashes with."""
    succeeds = np.ones(count, bool)
    while len(earlier):
        in_doubt = np.zeros(count, bool)
        in_doubt[later] = True
        succeeds[later[~in_doubt[earlier]]] = False
        open_pairs = succeeds[earlier] & succeeds[later]
        earlier, later = earlier[open_pairs], later[open_pairs]
    return succeeds


def add_sequentially(
    room: AvailableSpace, groups: Sequence[Indices], rng: np.random.Generator
) -> tuple[Floats, Indices]:
    """Place each group of particles in turn, as far as there is room. A group lists a species for each.

    Returns the centres, (n, dim), and their species, in the order of arrival.
    """
    points, species = [room.trials(0, rng)], [np.empty(0, np.intp)]
    for waiting in groups:
        room.begin(waiting)
        batch, rate = max(_SMALLEST_BATCH, len(waiting) // 4), 1.0
        while len(waiting) and (rate > _POOR_YIELD or room.narrow(waiting)):
            batch = max(_SMALLEST_BATCH, min(batch, len(waiting), _LARGEST_BATCH))
            trials = room.trials(round(batch / max(rate, _POOR_YIELD)), rng)
            free = room.free(trials, waiting)
            rate = float(free.mean())
            trials = trials[:, free][:, : min(batch, len(waiting))]
            owners = rng.choice(len(waiting), (len(trials.T),), replace=False)
            fits = room.fits(trials, waiting[owners])
            trials, owners = trials[:, fits], owners[fits]
            wins = first_come(len(owners), *room.clashes(trials, waiting[owners]))
            points.append(trials[:, wins])
            species.append(waiting[owners[wins]])
            room.add(points[-1], species[-1])
            waiting = np.delete(waiting, owners[wins])
            # The batch grows while most of it wins, and shrinks as trials crowd into the last holes.
            batch = 2 * (len(species[-1]) + int((~fits).sum()) // 2)
    return np.concatenate(points, axis=1).T, np.concatenate(species)
