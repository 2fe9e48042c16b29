"""What a user adds to the particles that were found, and drops from them."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.data.particles import COUNTED, SURE, Floats
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.stack import Excerpt, RawStack
from hudls_cli.geometry.windows import aspect_of
from hudls_cli.segment.found import Box, Located

if TYPE_CHECKING:
    from hudls_cli.segment.clicks import Clicks

# An added particle has the median volume of so many neighbours.
_NEIGHBOURS = 9
# A click beside an outline still drops it within so many pixels.
_SLACK = 1.5
_NAMED = 5
_FAULTS = {
    "missed": ("drop", "hit no particle, and drop nothing", "click inside an outline"),
    "taken": (
        "add",
        "lie on a particle that is counted already, and add nothing",
        "to part a merged pair, --drop it and --add both",
    ),
    "outside": ("add", "lie where the image is left out, and add nothing", "check --region and --mask"),
}


@dataclass(frozen=True)
class Corrections:
    """Drops come first. `outcomes` has, for each frame, what became of each line of the tables."""

    add: "Clicks | None"
    drop: "Clicks | None"
    aspect: tuple[float, ...]
    outcomes: dict[int, list[tuple[str, int]]] = field(default_factory=dict)

    @classmethod
    def of(cls, add: Any, drop: Any, raw: RawStack) -> "Corrections | None":
        """From what --add and --drop name, if either is given."""
        if add is None and drop is None:
            return None
        from hudls_cli.segment.clicks import read_clicks

        excerpt = raw.excerpt or Excerpt(raw.shape, raw.count, range(raw.count), tuple(map(range, raw.shape)))
        add, drop = (
            None if source is None else read_clicks(source, flag, excerpt, raw.pixel_size)
            for source, flag in ((add, "--add"), (drop, "--drop"))
        )
        return cls(add, drop, aspect_of(raw.pixel_size))

    def applied(
        self, index: int, found: Located, shape: tuple[int, ...], mask: NDArray[np.bool_] | None
    ) -> Located:
        drops, adds = (
            []
            if c is None
            else [(c.centres[at], int(c.lines[at])) for at in np.flatnonzero(c.frame == index)]
            for c in (self.drop, self.add)
        )
        old, said = found.particles, list[tuple[str, int]]()
        if not (drops or adds) or not old.counted.any():
            return found
        kept, confidence, radii = (
            np.ones(len(old), bool),
            old.confidence.copy(),
            old.diameters(self.aspect) / 2,
        )
        added = list[Floats]()

        def hit(point: Floats, slack: float) -> int | None:
            """The row whose outline holds the point, or is nearest within `slack`."""
            low, high = (
                np.maximum(point - slack, 0).astype(int),
                np.minimum(point + slack + 1, shape).astype(int),
            )
            rows = found.outlines(tuple(map(slice, low, high))) - 1
            places = np.argwhere(rows >= 0)
            apart = np.linalg.norm(places + low + 0.5 - point, axis=1)
            return int(rows[tuple(places[apart.argmin()])]) if len(places) else None

        def distances(point: Floats) -> Floats:
            return np.linalg.norm((old.centres - point) * self.aspect, axis=1)  # type: ignore[no-any-return]

        def neighbours(point: Floats) -> Floats:
            like = np.flatnonzero(old.counted & (kept | ~(old.counted & kept).any()))
            return old.volumes[like[np.argsort(distances(point)[like])[:_NEIGHBOURS]]]

        for point, line in drops:
            if (row := hit(point, _SLACK)) is None:
                # A ring's middle, or a spot's skirt, is outside its outline.
                row = int((gaps := distances(point) - radii).argmin())
                row = row if gaps[row] < _SLACK else None
            if row is None or kept[row]:
                said.append(("missed" if row is None else "dropped", line))
            if row is not None:
                kept[row] = False
        for point, line in adds:
            row = hit(point, 0)
            # A candidate may be only a scrap of the particle.
            if (
                row is not None
                and not old.counted[row]
                and old.volumes[row] < np.median(neighbours(point)) / 2
            ):
                kept[row] = False
            if mask is not None and not mask[tuple(point.astype(int))]:
                said.append(("outside", line))
            elif row is not None and kept[row]:
                said.append(("confirmed" if confidence[row] < SURE else "taken", line))
                confidence[row] = 1 if confidence[row] < SURE else confidence[row]
            elif any(np.linalg.norm((point - other) * self.aspect) < np.median(radii) / 2 for other in added):
                said.append(("taken", line))
            else:
                said.append(("added", line))
                added.append(point)
                kept &= (confidence >= COUNTED) | (distances(point) > np.median(radii))
        self.outcomes[index] = said
        near = np.array([neighbours(point) for point in added])
        new = Pattern.at(np.reshape(added, (-1, old.dim)), np.median(near, 1) if added else np.zeros(0))
        # Their volumes are as uncertain as their neighbours' differ.
        new = replace(new, volume_errors=near.std(1) if added else np.zeros(0))
        return _joined(found.with_columns(confidence=confidence), kept, new, shape, self.aspect)

    def tell(self, name: str) -> None:
        """Say what was done, and which clicks did nothing."""
        said = [outcome for index in sorted(self.outcomes) for outcome in self.outcomes[index]]
        counts = Counter(kind for kind, _ in said)
        if done := [f"{kind} {counts[kind]:,}" for kind in ("added", "confirmed", "dropped") if counts[kind]]:
            report.note(f"particles corrected by clicks: {', '.join(done)}", name)
        for kind, (flag, cause, cure) in _FAULTS.items():
            if lines := [str(line) for fault, line in said if fault == kind]:
                clicks = getattr(self, flag)
                more = ", ..." * (len(lines) > _NAMED)
                where = f"line{'s' * (len(lines) > 1)} {', '.join(lines[:_NAMED])}{more}"
                text = f"{len(lines)} of its {len(clicks.lines)} points {cause} ({where}); {cure}"
                report.warn("unused_clicks", text, clicks.name, undermines=False)


def _joined(
    found: Located, kept: NDArray[np.bool_], new: Pattern, shape: tuple[int, ...], aspect: tuple[float, ...]
) -> Located:
    """The `kept` rows, and then the `new` ones. Those are outlined as balls, where there is room."""
    reach = np.outer(new.diameters(aspect) / 2, np.reciprocal(aspect))
    numbers = np.append(0, np.cumsum(kept) * kept).astype(np.int32)

    def outlines(box: Box) -> NDArray[np.int32]:
        labels = numbers[found.outlines(box)]
        start, stop = np.array([part.indices(n)[:2] for part, n in zip(box, shape, strict=True)]).T
        for number, (centre, radii) in enumerate(zip(new.centres, reach, strict=True), int(kept.sum()) + 1):
            low, high = (
                np.maximum(centre - radii, start).astype(int),
                np.minimum(centre + radii + 1, stop).astype(int),
            )
            if (low < high).all():
                squares = np.ix_(
                    *(
                        ((np.arange(a, b) + 0.5 - x) / r) ** 2
                        for a, b, x, r in zip(low, high, centre, radii, strict=True)
                    )
                )
                part = labels[tuple(map(slice, low - start, high - start))]
                part[(sum(squares) <= 1) & (part == 0)] = number
        return labels

    particles = Pattern.joined([found.particles.subset(kept), new])
    return Located(particles, np.vstack([found.reach[kept], reach]), outlines, found.merged)
