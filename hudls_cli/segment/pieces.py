"""Which pieces of a label image make one particle, where its numbers do not say."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.components import components
from hudls_cli.segment.regions import Ints, Regions
from hudls_cli.segment.touching import SPOILED, merged_share

# With more far-flung groups than this to a number, or more pieces than that, numbers are classes or colours.
_GROUPS, _PIECES = 1.5, 50
# A piece under this share of the typical size is a stray mark, and no particle.
_CRUMB = 0.1
# The share of the particles that may be wrong without a warning. As many missing ones add 0.01 to R.
_DOUBT = 0.01
# So many particles, cut along one plane, are no chance.
_SEAM = 5


def pieces_of(labels: Ints) -> tuple[Ints, int]:
    """A number for each group of neighbours, corners included, that are equal and not 0; and their count."""
    from skimage.measure import label

    return label(labels, return_num=True)


def neighbours(labels: NDArray[Any], step: int = 1) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    """For each axis, which then comes first, the pixels and those `step` further on."""
    for axis in range(labels.ndim):
        along = np.moveaxis(labels, axis, 0)
        yield along[:-step], along[step:]


def _pairs(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """The pairs of different labels that face each other, and over how many pixels."""
    facing = (first != second) & (first > 0) & (second > 0)
    keys, areas = np.unique(first[facing].astype(np.int64) << 32 | second[facing], return_counts=True)
    return keys >> 32, keys & 0xFFFFFFFF, areas


def contacts(labels: Ints) -> int:
    """How many pairs of labels touch."""
    pairs = np.hstack([_pairs(*sides)[:2] for sides in neighbours(labels)])
    return np.unique(np.sort(pairs, 0), axis=1).shape[1]


def _continued(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """The `_pairs` of two planes that are sections of one body: one lies mostly within the other."""
    a, b, areas = _pairs(first, second)
    order = np.argsort(-areas, kind="stable")
    best_a, best_b = (order[np.unique(side[order], return_index=True)[1]] for side in (a, b))
    best = np.intersect1d(best_a, best_b)
    a, b, areas = a[best], b[best], areas[best]
    sections = []
    for plane, own in ((first, a), (second, b)):
        numbers, sizes = np.unique(plane[plane > 0], return_counts=True)
        sections.append(sizes[np.searchsorted(numbers, own)])
    within = areas > np.minimum(*sections) / 2
    return a[within], b[within], areas[within]


def _changed(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """For each pair of planes, how many pixels have two labels meet, and have one go on: of a sample."""
    some = (slice(None), *[slice(None, None, 3 if first[0].size > 1000 else 1)] * (first.ndim - 1))
    first, second = first[some], second[some]
    inside, same, across = first > 0, first == second, tuple(range(1, first.ndim))
    return np.count_nonzero(inside & ~same & (second > 0), across), np.count_nonzero(inside & same, across)


def _sections(pieces: Ints, axis: int) -> tuple[NDArray[np.float64], Ints]:
    """Each piece's mean section across an axis, and its length along it."""
    regions = Regions.of(pieces, False)
    assert regions is not None
    return regions.sizes / regions.boxes[axis], regions.boxes[axis]


def stitched_slices(
    labels: Ints, pieces: Ints, recur: bool, name: str, aspect: tuple[float, ...], periodic: bool
) -> Ints | None:
    """The particles of a volume that was numbered slice by slice, joined by their overlap; else None.

    In such a volume a piece ends where its whole section goes on under another number. Particles that only
    touch do so over a small part of their sections.
    """
    if labels.ndim < 3:
        return None
    met, kept = map(np.sum, _changed(labels[:-1], labels[1:]))
    if met <= kept / (20 if recur else 1):
        return None
    sections, depths = _sections(pieces, 0)
    if (not recur and np.median(depths) > 1) or np.median(sections) < 4:
        return None
    links = np.hstack([_continued(*pair) for pair in pairwise(pieces)])
    if links[2].sum() < sections.sum() / 3:
        return None
    flat, count, beside = np.empty(labels.shape, np.int32), 0, 0
    for own, plane in zip(flat, labels, strict=True):
        numbered, more = pieces_of(plane)
        own[:], count = np.where(numbered, numbered + count, 0), count + more
        beside += contacts(numbered)
    planes = [*pairwise(flat)]
    planes += [(flat.take(-1, axis), flat.take(0, axis)) for axis in range(3) if periodic]
    joined = components(count + 1, *np.hstack([_continued(*pair)[:2] for pair in planes]))[flat]
    done = "each slice is numbered afresh, so sections that overlap were joined"
    if beside > _DOUBT * joined.max() or _merged(joined, aspect, periodic) > _DOUBT:
        cure = "label the volume in 3D"
        report.warn("labels_by_slice", f"{done}, and with them some particles that touch; {cure}", name)
    else:
        report.note(done, name)
    return joined


def stitched_tiles(labels: Ints, pieces: Ints, name: str, periodic: bool) -> Ints | None:
    """The pieces, joined across the planes at which tiles were numbered apart; None if there are none.

    Such a plane cuts most particles that it meets, through their middles. The rows of a lattice touch along
    planes too, but those come at every particle's width.
    """
    links = []
    for axis, (first, second) in enumerate(neighbours(labels)):
        along = np.moveaxis(pieces, axis, 0)
        met, kept = np.hstack([_changed(first, second), _changed(second[-1:], first[:1] * periodic)])
        cuts = [_continued(along[at], along[(at + 1) % len(along)]) for at in np.flatnonzero(met > 2 * kept)]
        if cuts := [cut for cut in cuts if len(cut[0]) >= _SEAM]:
            section, length = map(np.median, _sections(pieces, axis))
            if 3 * length * len(cuts) < len(along):
                links += [cut[:2] for cut in cuts if np.median(cut[2]) > section / 2]
    if not links:
        return None
    joined = components(int(pieces.max()) + 1, *np.hstack(links))[pieces]
    done = "its tiles are numbered apart, so the particles that their edges cut were joined"
    if contacts(joined) > _DOUBT * joined.max():
        report.warn("labels_by_tile", f"{done}, which is unsure where they touch; label it whole", name)
    else:
        report.note(done, name)
    return joined


def _merged(labels: Ints, aspect: tuple[float, ...], periodic: bool) -> float:
    regions = Regions.of(labels, periodic)
    return 0.0 if regions is None else merged_share(regions, aspect)


def wrapped(labels: Ints, pieces: Ints) -> Ints:
    """The pieces, with those of one number joined across periodic edges."""
    links = []
    for axis in range(labels.ndim):
        own, numbers = np.moveaxis(pieces, axis, 0), np.moveaxis(labels, axis, 0)
        links.append(own[[0, -1]][:, numbers[0] == numbers[-1]])
    return components(int(pieces.max()) + 1, *np.hstack(links))[pieces]


def regrouped(
    labels: Ints, pieces: Ints, clipped: int, name: str, aspect: tuple[float, ...], periodic: bool
) -> tuple[Ints, bool]:
    """The particles of an image in which some number has several pieces, and whether numbers are reused.

    Pieces stay one particle if they are within a particle's width of each other, or if other particles hide
    all that lies between them. Those of the number `clipped` never do.
    """
    regions = Regions.of(pieces, periodic)
    assert regions is not None
    number, sizes = labels.flat[regions.start[regions.first[:-1]]], regions.sizes
    count, numbers = len(number), len(np.unique(number))
    centres, reach = regions.centres(labels.shape)
    typical = float(np.median(sizes[sizes >= _CRUMB * sizes.mean()]))
    crumb = sizes < _CRUMB * typical
    edge: Any = ((centres - reach < 1) | (centres + reach > np.subtract(labels.shape, 1))).any(1) & (
        not periodic
    )
    a, b, step = _alike(number, centres, labels.shape, aspect, periodic)
    widths = 2 * (reach * aspect).max(1)
    gaps = ((np.abs(step) - reach[a] - reach[b]) * aspect).max(1)
    near = gaps <= np.maximum(np.median(widths[~crumb]), np.minimum(widths[a], widths[b]))
    hidden = gaps <= widths.max()
    path = centres[a[hidden]] + np.linspace(0, 1, 32)[:, None, None] * step[hidden]
    hidden[hidden] = (labels[tuple((path.astype(int) % labels.shape).T)] > 0).all(1)
    lone = (number == clipped) | (np.bincount(number, ~crumb)[number] > _PIECES)

    def linked(kept: NDArray[np.bool_]) -> Ints:
        return components(count, a[kept & ~lone[a]], b[kept & ~lone[a]])

    def apart(groups: Ints, counted: NDArray[np.bool_]) -> int:
        return len(np.unique(groups[counted])) - len(np.unique(number[counted]))

    groups, whole = linked(near | hidden), sizes[a] + sizes[b] < 1.5 * typical
    # With few numbers, each piece has another of its number nearby. Those have the ground between them.
    parted = np.count_nonzero(~hidden & ~whole & (gaps > 2) & (number[a] != clipped))
    classes = count > _GROUPS * numbers and (numbers < 8 or parted > (_GROUPS - 1) * numbers)
    # A particle that crosses the edge of a periodic picture shows no reuse, even if it is read as open.
    if not (apart(groups, ~crumb & ~edge) or clipped or classes):
        if not apart(groups, ~crumb):
            return labels, False
        return np.append(0, linked(near | hidden | crumb[a] & ~edge[a] | crumb[b] & ~edge[b]) + 1)[
            pieces
        ], False

    # Now that numbers are known to recur, two pieces may be near each other by chance.
    classes |= apart(linked(near), ~crumb & (number != clipped)) > (_GROUPS - 1) * numbers
    hiding = 2 * np.count_nonzero(hidden & whole) > np.count_nonzero(hidden)
    if classes:
        particles, unsure = pieces, hiding * np.count_nonzero(hidden & whole)
    else:
        kept = hidden & (whole | hiding) | near & (crumb[a] | crumb[b] | whole & (gaps <= 2))
        particles = np.append(0, linked(kept) + 1)[pieces]
        unsure = np.count_nonzero((kept != whole) & (near | hidden) & ~lone[a] & ~crumb[a] & ~crumb[b])
    # The chance that two particles share a number, and so that two which touch cannot be told apart.
    shared = np.bincount(number[~crumb & (number != clipped)])
    chance = shared @ (shared - 1) / max(1, shared.sum() ** 2 - shared @ shared)
    done, cure = "so each piece is taken as a particle", "give each particle a number of its own"
    if classes and _nested(pieces) > 10 * _DOUBT * count:
        parts = "its values are classes that lie within one another, as a core does in its rim"
        report.warn(
            "label_classes", f"{parts}, and each counts as a particle; save a mask of one class", name
        )
    elif unsure > _DOUBT * count:
        doubt = "its numbers are reused, so the pieces of a hidden particle cannot be told from neighbours"
        report.warn("labels_reused", f"{doubt}; {cure}", name)
    elif contacts(pieces) * chance > _DOUBT * count or (
        classes and _merged(pieces, aspect, periodic) > SPOILED
    ):
        merged = "its values are classes or recur, so particles of one value that touch count as one"
        report.warn("label_classes", f"{merged}; {cure}", name)
    else:
        report.note(f"its numbers recur in separate places, {done}", name)
    return particles, True


def _alike(
    number: Ints, centres: NDArray[Any], shape: tuple[int, ...], aspect: tuple[float, ...], periodic: bool
) -> tuple[Ints, Ints, NDArray[np.float64]]:
    """Each piece paired with the nearest few of its number, and the step from the one to the other."""
    from scipy.spatial import KDTree

    sides = np.multiply(shape, aspect)
    far = 2 * sides.sum()
    points = np.column_stack([centres * aspect % sides, 2 * far * number])
    tree = KDTree(points, boxsize=[*sides, 0] if periodic else None)
    nearest = tree.query(points, range(1, 6), distance_upper_bound=far)[1]
    pairs = np.sort([np.indices(nearest.shape)[0].ravel(), nearest.ravel()], 0)
    a, b = np.unique(pairs[:, (pairs[0] < pairs[1]) & (pairs[1] < len(number))], axis=1)
    step = centres[b] - centres[a]
    return a, b, step - periodic * np.round(step / shape) * shape


def _nested(pieces: Ints) -> int:
    """How many pieces have one other piece on both sides, in most of their rows."""
    flat = pieces.ravel()
    runs = flat[np.flatnonzero(np.diff(flat, prepend=-1))]
    within = np.bincount(runs[1:-1], (runs[:-2] == runs[2:]) & (runs[2:] > 0))
    return int(np.count_nonzero((within > 0.75 * np.bincount(runs[1:-1]))[1:]))
