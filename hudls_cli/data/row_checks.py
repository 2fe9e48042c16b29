"""Warnings where a table's row is not one particle of one sample, judged by how the points lie."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.data.pairs import Pairs, spacing_of
from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import Grouping, Pattern

# In standard deviations: chance goes so far once in 30,000 times.
_SIGNIFICANT = 4
# Fewer rows show nothing. Repeating this share of the rows raises R by twice as much.
_FEWEST, _FEW_REPEATS = 30, 1e-3
# In spacings. Closer than the first, twins may be repeats; closer than the second, a cluster of any size is.
_NEAR, _SAME = 1 / 8, 1 / 64
# A column parts the rows into groups if these hold so many on average: by its heading, and by its data alone.
_LEAST_GROUP, _LEAST_SAMPLE = 3, 10
# Points avoid each other if fewer than this share of random points' pairs lie within half a spacing.
_AVOIDING = 0.8


def check_rows(frame: Pattern, filled: float, name: str, said: set[object]) -> None:
    """One frame, which fills this share of its bounding box. What is in `said` is not said again."""
    for values in frame.marks.values():
        # Whoever asks for marks parts the rows by them.
        frame = frame.subset(values == values[len(values) // 2])
    spacing = spacing_of(frame.centres, filled) if len(frame) >= _FEWEST else 0
    parting = {key: n for key, values in frame.groups.items() if (n := _samples(frame, spacing, key, values))}
    if spacing and (found := _outlines(frame.centres, spacing)):
        code = "outlines"
    elif parting:
        code, (heading, role) = "pooled_groups", max(parting, key=lambda key: (parting[key], key.role))
        what = "the header, which repeats," if heading == "header" else f"the column {heading}"
        role, number = role or "frame", parting[Grouping(heading, role)]
        rows = "the rows" + f" of frame {frame.frame[0]}" * bool(frame.frame[0])
        found = (
            f"{what} parts {rows} into {number} groups, which are pooled; give --columns {role}={heading}"
            + f" or --select {heading}=VALUE" * (heading != "header")
            + f", or --columns {role}=none if they are one sample"
        )
    else:
        code, found = "repeated_rows", _repeats(frame.centres, spacing) if spacing else ""
    if found and code not in said:
        said.add(code)
        report.warn(code, found, name)


def _repeats(centres: Floats, spacing: float) -> str:
    """Rows at one place, beyond what rounding and the crowding a little farther out would explain."""
    count, cause = len(centres), "which looks like clustering; keep one row for each particle"
    gaps = [np.diff(np.sort(x[:4096])) / spacing for x in centres.T]
    steps = np.array([gap[gap > 1e-9].min(initial=1.0) for gap in gaps])
    pairs = Pairs.within(reach := max(2 * _NEAR, 2 * steps.max()), centres, spacing)
    # Irrational factors give each place a number of its own.
    places = np.sort(sum(x * math.pi**n for n, x in enumerate(centres.T)))
    if exact := int(np.count_nonzero(fresh := places[1:] == places[:-1])):
        apart = np.sort(pairs.distance[pairs.distance > 0])
        radius = max(2 * steps.max(), apart[50] if len(apart) > 50 else reach)
        crowding = (np.count_nonzero(apart <= radius) + 1) / pairs.expected(radius)
        chance = count / 2 * crowding * steps.prod()
        copies = np.bincount(np.diff(np.flatnonzero(np.r_[True, ~fresh, True])))
        alike = copies[2:].max() > 0.9 * copies.sum()
        if alike or exact > max(3 * chance + _SIGNIFICANT * math.sqrt(chance) + 1, _FEW_REPEATS * count):
            return f"{exact:,} of a frame's {count:,} rows repeat another's position exactly, {cause}"
    for radius in _NEAR / 2.0 ** np.arange(12)[::-1]:
        inner, ring = pairs.count(radius), pairs.count(2 * radius) - pairs.count(radius)
        # Even points on curves have as many neighbours in the ring as inside it.
        if radius < 1.5 * steps.min() or inner < max(1.5 * ring, 2 * _FEW_REPEATS * pairs.probes):
            continue
        twins = np.bincount(np.unique(pairs.probe[pairs.distance <= radius], return_counts=True)[1])
        if inner - ring > _SIGNIFICANT * math.sqrt((inner + ring) * pairs.repeat) and (
            radius <= _SAME or twins.max() > 0.75 * twins.sum()
        ):
            radius = min(2 * radius, _NEAR) if ring > pairs.expected(2 * radius) else radius
            near = pairs.distance <= radius
            share = len(np.unique(pairs.probe[near & (pairs.other < pairs.probe)])) / pairs.probes
            return (
                f"about {round(share * count):,} of a frame's {count:,} rows nearly repeat another's "
                f"position, as when tiles overlap or a particle is found twice, {cause}"
            )
    return ""


def _outlines(centres: Floats, spacing: float) -> str:
    """Rows that go round small loops: three like steps, with two turns the same way between them."""
    if centres.shape[1] != 2 or len(centres) < 4 * _FEWEST:
        return ""
    path = centres[:8192] @ np.array([1j, 1]) / spacing
    edge = np.median(np.abs(steps := np.diff(path)))
    # In a crystal with a basis, the step from one cell to the next repeats too.
    if any(np.mean(np.abs(steps[m:] - steps[:-m]) > edge / 3) < 1 / (4 * m) for m in range(2, 9)):
        return ""
    # Longer strides see past the stairs of a pixel contour.
    for stride in (1, 2, 4, 8, 16):
        # Outlines of m corners that tile the plane have edges of about π/√m spacings.
        if len(path) < 4 * _FEWEST * stride or edge > math.pi / math.sqrt(8 * stride - 4):
            break
        steps = np.diff(path[::stride])
        lengths, turns = np.abs(steps), np.degrees(np.angle(steps[1:] * steps[:-1].conj()))
        three = np.array([lengths[:-2], lengths[1:-1], lengths[2:]])
        short = (three.max(0) < 2.5 * stride**0.25) & (three.max(0) < 4 * three.min(0))
        bends = [(side * turns > 10) & (side * turns < 125) for side in (1, -1)]
        short &= np.abs(turns[1:] - turns[:-1]) < 60
        twice = np.array([short & bend[1:] & bend[:-1] for bend in bends])
        (left, right), thrice = twice.mean(1), (twice[:, 1:] & twice[:, :-1]).mean(1).sum()
        # A path at random turns either way alike, and the same way thrice running in under 7% of its steps.
        chance = _SIGNIFICANT * math.sqrt(2 * (left + right) / len(steps))
        if thrice > 1 / 3 or abs(left - right) > max(1 / 5, chance):
            return (
                "the rows go round small loops, as the corners of outlines do, and each is taken for a "
                "particle; give one row for each outline, with its centre and area"
            )
    return ""


def _samples(frame: Pattern, spacing: float, column: Grouping, values: NDArray[Any]) -> int:
    """How many groups the column makes, if they seem samples of their own. Otherwise 0."""
    number, count = len(np.unique(values[:: 1 + len(values) // 2**16])), len(values)
    if number > 1 and (column.role == "z" or (column.role and count >= _LEAST_GROUP * number)):
        return number
    if number < 2 or not spacing or count < _LEAST_SAMPLE * number:
        return 0
    some = frame.subset(np.arange(0, count, 1 + count // 2**16))
    group = np.unique(values[:: 1 + count // 2**16], return_inverse=True)[1]
    sizes = np.bincount(group)

    def spread(x: Floats) -> Floats:
        return np.sqrt(np.bincount(group, (x - (np.bincount(group, x) / sizes)[group]) ** 2) / sizes)

    if frame.sizes is not None and spread(some.volumes).max() < some.volumes.std() / 2:
        return 0  # It tells large particles from small ones.
    logs = np.log(sizes)
    if sizes.max() > 10 * sizes.min() and np.mean(np.diff(logs) ** 2) < logs.var():
        return 0  # Its values have a smooth histogram, as a measurement's do.
    in_blocks = np.count_nonzero(np.diff(group)) < min(
        3 * number, len(group) * (1 - sizes.max() / len(group)) / 3
    )
    spreads = np.array([spread(x) for x in some.centres.T])
    if (np.median(spreads[:, group], axis=1) < some.centres.std(0) / 2).any():
        return number if in_blocks and _lie_apart(some.centres, group, spreads) else 0
    pairs = Pairs.within(2, frame.centres, spacing)
    same, chance = _sharing(pairs, values)
    across, expected = pairs.count(0.5, ~same), (1 - chance) * pairs.expected(0.5)
    if across < _AVOIDING * expected and pairs.excess(across, expected) < 1 - _SIGNIFICANT:
        return 0  # They make room for each other, so they share a field.
    # Each keeps its own distance, and pays no heed to the others.
    return number if in_blocks or min(_kinship(pairs, same, chance)) < -_SIGNIFICANT else 0


def _lie_apart(centres: Floats, group: NDArray[np.intp], spreads: Floats) -> bool:
    """Whether groups fill a field each, evenly as no cluster does, with wide gaps between."""
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group)
    ends = (each.reduceat(centres[order], np.cumsum(sizes) - sizes) for each in (np.maximum, np.minimum))
    sides = next(ends) - next(ends)
    # An even box spans √12 = 3.5 standard deviations, a disk 4, and a Gaussian of 60 points 4.6.
    even = np.median(sizes) >= 2 * _FEWEST and np.median(sides - 4.1 * spreads.T) < 0
    return bool(even and sides.prod(1).sum() < _AVOIDING * np.ptp(centres, axis=0).prod())


def _sharing(pairs: Pairs, values: NDArray[Any]) -> tuple[NDArray[np.bool_], float]:
    """Which pairs share a value, and the chance of that if values were dealt out at random."""
    sizes, count = np.unique(values[pairs.sampled], return_counts=True)[1], len(pairs.sampled)
    return values[pairs.probe] == values[pairs.other], float(
        sizes @ (sizes - 1) / max(1, count * (count - 1))
    )


def _kinship(pairs: Pairs, same: NDArray[np.bool_], chance: float) -> list[float]:
    """At three distances, how many more neighbours share a value than by chance, in standard deviations."""
    seen = [(pairs.count(r, same), chance * pairs.count(r)) for r in (0.5, 1, 2)]
    return [pairs.excess(*each) * (not 0.75 * each[1] < each[0] < each[1] / 0.75) for each in seen]


def check_one_picture(frames: Pattern, filled: float, name: str) -> None:
    """Frames that are random shares of one pattern, as in localisation microscopy.

    Together they are then far from random, and a point's neighbours are no more and no less often of its own
    frame than of any other. True frames are independent, or hold the same particles again.
    """
    if len(frames) < _FEWEST or not (spacing := spacing_of(frames.centres, filled)):
        return
    pairs, number = Pairs.within(2, frames.centres, spacing), len(np.unique(frames.frame))
    seen, expected = pairs.count(0.5), pairs.expected(0.5)
    structured = abs(pairs.excess(seen, expected)) > _SIGNIFICANT and not _AVOIDING < seen / expected < 2
    same, chance = _sharing(pairs, frames.frame)
    shared = structured and max(map(abs, _kinship(pairs, same, chance))) < _SIGNIFICANT - 1
    if shared or (len(frames) < _LEAST_SAMPLE * number and number >= _FEWEST):
        report.warn(
            "thin_frames",
            f"its {number:,} frames look like random shares of one picture, as when each molecule lights up "
            "once, and are measured apart; give --columns frame=none to pool them",
            name,
        )
