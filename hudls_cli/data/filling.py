"""The region that a table's points fill, where nobody says what it is.

Too large a region has an empty margin, which looks like clustering. One that follows every gap would cut true
fluctuations away. So only an emptiness that reaches the outside, round a filling that is even, is left out.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import MAX_COORDINATE
from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import BALL, Pattern
from hudls_cli.data.region import Region

# In spacings: σ of the smoothed density by dimension, at which chance seldom halves it; and how far inside
# its edge a field ends, since the edge itself is soft.
_SMOOTHING, _INSET = {1: 16.0, 2: 2.0, 3: 1.3}, 1.5
# A region is a box or a disk if it fills this much of one.
_ALIKE = 0.97
# Chance halves so many in one cell of a thousand million.
_POINTS_A_CELL = 130
# Counts of about so many are nearly normal.
_POINTS_A_PATCH = 12
# Fewer spacings across than this show no outline. A hull gives up no more than this share of its width.
_LEAST_ACROSS, _MOST_INSET = 12, 0.03
# Random points leave a margin of so many mean gaps between their coordinates once in e^8 = 3,000 times.
_CHANCE_GAPS = 8
# The chance that points which fill a box or a disk at random fail a test of that, at most.
_LEVEL = 0.01
# By dimension: the hull of n random points in a ball misses this times n^(−2/(d + 1)) of it (Efron 1965).
_HULL_MISSES = {2: 3.383, 3: 4.477}


def bounding_box(points: Floats, count: float) -> Region:
    """Wider than the points by the mean gap between their coordinates, so that the last one is inside."""
    low, high = points.min(0), points.max(0)
    return Region(low - (high - low) / count, high + (high - low) / count)


def hull(points: Floats, count: float) -> Region:
    """The convex hull, less the soft rim in which its corners lie."""
    from scipy.spatial import ConvexHull, QhullError

    if points.shape[1] == 1:
        return bounding_box(points, count)
    low, size = points.min(0), np.ptp(points, axis=0).max()
    try:
        found = ConvexHull((points - low) / size)
    except QhullError:
        raise HudlsError("the points lie on one line or plane; give only the columns that vary") from None
    inset = min(count ** (-1 / points.shape[1]), _MOST_INSET) * found.volume ** (1 / points.shape[1])
    # A thin one keeps half of its thickness.
    inset = min(inset, found.volume / found.area / 2)

    def keeps(axes: list[Floats]) -> NDArray[np.bool_]:
        # Each line along x enters the hull once, and leaves it once.
        *others, x = ((axis - start) / size for axis, start in zip(axes, low, strict=True))
        first, last = (np.full([len(axis) for axis in others], end) for end in (-np.inf, np.inf))
        for *normal, along, offset in found.equations:
            rest = sum(n * axis for n, axis in zip(normal, np.ix_(*others), strict=True)) + offset + inset
            if along < -1e-12:
                first = np.maximum(first, -rest / along)
            else:
                last = np.minimum(last, -rest / max(along, 1e-12))
        return (first[..., None] < x) & (x < last[..., None])

    return Region(low, points.max(0), False, "convex hull", keeps)


def _fills(points: Floats, count: float, box: Region) -> bool:
    """Whether every cell of a coarse grid holds half its share of the points, as in most tables."""
    dim = points.shape[1]
    cells = int((count / _POINTS_A_CELL) ** (1 / dim))
    if cells < _LEAST_ACROSS or not (box.high - box.low > 1 / MAX_COORDINATE).all():
        return False
    places = ((points - box.low) * (cells / (box.high - box.low))).astype(np.intp)
    counts = np.bincount(np.ravel_multi_index(tuple(places.T), (cells,) * dim, "clip"), minlength=cells**dim)
    return bool(counts.min() > counts.mean() / 2)


def _surprise(seen: Floats | float, expected: float) -> Floats:
    """Chernoff's bound on −ln of the chance that a Poisson count is this low."""
    seen = np.clip(seen, 1e-9, expected)
    return expected - seen + seen * np.log(seen / expected)


def _has_gap(shares: Floats, count: float) -> bool:
    """Whether any block of the unit box, of any size and proportions, is emptier than chance allows."""
    dim = shares.shape[1]
    cells = 2 ** min(math.ceil(math.log2(count) / dim) + 1, 14 // dim)
    places = np.ravel_multi_index(tuple((shares.T * cells).astype(np.intp)), (cells,) * dim, "clip")
    counts = np.bincount(places, minlength=cells**dim).reshape((cells,) * dim) * (count / len(shares))
    # Each axis in turn is summed over blocks of 2 or 3 steps, with steps of 1, 2, 4... cells.
    blocks = [(counts, float(count))]
    for _ in range(dim):
        ends = [(np.insert(x.cumsum(0), 0, 0, axis=0), mean) for x, mean in blocks]
        blocks = [
            (np.moveaxis(x[n * step :: step] - x[: -n * step : step], 0, -1), mean * n * step / cells)
            for x, mean in ends
            for step in 2 ** np.arange(cells.bit_length())
            for n in (2, 3)
            if -math.log(_LEVEL) * cells / mean < n * step <= cells
        ]
    return any(_surprise(x.min(), mean) > math.log(len(blocks) * x.size / _LEVEL) for x, mean in blocks)


def _dispersion(shares: Floats, count: float) -> float:
    """The variance of counts over their mean, from neighbouring cells in the middle; 1 at least."""
    dim, inner = shares.shape[1], (shares - 0.15) / 0.7
    cells = int(0.7 * (count / _POINTS_A_PATCH) ** (1 / dim))
    if cells < 3:
        return 1.0
    counts = np.histogramdd(inner, cells, [(0, 1)] * dim)[0] * (count / len(shares))
    a, b = np.hstack([[(x := counts.swapaxes(0, axis))[1:].ravel(), x[:-1].ravel()] for axis in range(dim)])
    # The median of χ² with one degree of freedom is 0.455, and it overlooks the edge of a hole.
    ratio = float(np.median((a - b) ** 2 / (a + b).clip(1))) / 0.455
    # Where there plainly are clusters, those that straddle two cells hide about half of the variance.
    return 2 * ratio if ratio > 1.5 else max(1.0, ratio)


def _could_fill(points: Floats, count: float, box: Region) -> bool:
    """Whether points as clustered as these might leave this box's corners, and its other parts, so empty."""
    if not (box.sides > 1 / MAX_COORDINATE).all():
        return False
    dim, shares = points.shape[1], (points - box.low) / box.sides
    count /= _dispersion(shares, count)
    # The number expected in each corner's empty tip is exponential, so their sum is a Poisson wait.
    corners = itertools.product((0, 1), repeat=dim)
    tips = sum(
        np.min(sum(np.abs(x - end) for x, end in zip(shares.T, at, strict=True))) ** dim for at in corners
    )
    # Frames that differ tell more than one does.
    telling = min(len(points), 4 * count)
    beyond = np.mean(sum((x - 0.5) ** 2 for x in shares.T) > 0.25) * telling
    cut = _surprise(2**dim - 1, count * tips / math.factorial(dim) + 1e-9) > -math.log(_LEVEL / 2**dim)
    rounded = dim > 1 and _surprise(beyond, (1 - BALL[dim]) * telling) > -math.log(_LEVEL)
    return not (cut or rounded or _has_gap(shares, count))


def _filled_ball(points: Floats, count: float) -> Region | None:
    """The least disk or ball round the points, less a soft rim, if they might fill it at random."""
    from scipy.spatial import ConvexHull

    dim, size = points.shape[1], np.ptp(points, axis=0).max()
    found = ConvexHull((points - points.min(0)) / size)
    corners, centre = points[found.vertices], (points.min(0) + points.max(0)) / 2
    for step in range(20, 400):  # Bădoiu and Clarkson's walk
        centre += (corners[((corners - centre) ** 2).sum(1).argmax()] - centre) / step
    radius = float(np.linalg.norm(corners - centre, axis=1).max())
    missed = 1 - found.volume / BALL[dim] / (2 * radius / size) ** dim
    # Its scatter is about a third of the last term.
    if missed > _HULL_MISSES[dim] * count ** (-2 / (dim + 1)) * (1 + count ** ((1 - dim) / (2 * dim + 2))):
        return None
    at = (points - centre).T / radius
    far = np.linalg.norm(at, axis=0)
    even = [far**dim, np.arctan2(at[0], at[1]) / (2 * math.pi) + 0.5, *(at[2:] / (far + 1e-12) / 2 + 0.5)]
    return None if _has_gap(np.array(even).T, count) else Region.ball(centre, radius * (1 - _MOST_INSET / 2))


def _density(points: Floats, count: float) -> tuple[Floats, Floats, float]:
    """The smoothed density over its typical value, on cells half a spacing wide; their corner and side."""
    from scipy import ndimage

    dim, some = points.shape[1], points[:: 1 + len(points) // 2**16]
    ends = math.ceil(0.02 * len(some))
    inner = np.sort(some, 0)[[ends, -1 - ends]]
    extent = inner[1] - inner[0]
    if not (extent > 1e-9 * extent.max()).all() or extent.max() < 1 / MAX_COORDINATE:
        raise HudlsError(
            "nearly all the points share one coordinate; give --box, or only the columns that vary"
        )
    # A few stray points far away must not set the scale.
    low, high = (
        np.maximum(points.min(0), inner[0] - extent / 2),
        np.minimum(points.max(0), inner[1] + extent / 2),
    )
    spacing = float(extent.prod() / count) ** (1 / dim)
    for _ in range(2):
        cell = max(spacing / 2, float((high - low).prod() / 2**20) ** (1 / dim))
        shape = np.maximum((high - low) // cell, 1).astype(int)
        places = np.floor((points - low) / cell).clip(-1, 2**31).astype(np.int64)
        places = places[((places >= 0) & (places < shape)).all(1)]
        counts = np.bincount(np.ravel_multi_index(tuple(places.T), shape), minlength=shape.prod()).reshape(
            shape
        )
        density = ndimage.gaussian_filter(
            counts * (count / len(points)), max(1, _SMOOTHING[dim] * spacing / cell)
        )
        typical = float(np.median(density[tuple(places.T)])) if len(places) else 1.0
        spacing = cell / typical ** (1 / dim)
    return density / typical, low, cell


def filled_region(points: Floats, count: float, shape: str | None = None) -> Region:
    """The box, disk or outline that these points fill. `count` is the number in one frame.

    With the `shape` "disk", the largest disk inside that region.
    """
    whole = bounding_box(points, count)
    if shape is None and (_fills(points, count, whole) or _could_fill(points, count, whole)):
        return whole
    traced = _traced(points, count, whole, shape)
    if shape is None and points.shape[1] > 1 and traced.name not in ("disk", "ball"):
        return _filled_ball(points, count) or traced
    return traced


def _traced(points: Floats, count: float, whole: Region, shape: str | None) -> Region:
    """The region, from where the smoothed density falls to half."""
    from scipy import ndimage

    dim = points.shape[1]
    density, corner, cell = _density(points, count)
    dense = density > 0.5
    region = ndimage.binary_fill_holes(dense)
    parts = np.bincount(ndimage.label(region)[0].ravel())[1:]
    even = (
        dense.sum() > 0.985 * region.sum()
        and parts.max() > 0.95 * region.sum()
        and density[dense].std() < 0.3
    )
    strays = (whole.high - whole.low > 1.1 * cell * (np.array(region.shape) + 1)).any()
    near = ((points >= corner) & (points <= corner + cell * (np.array(region.shape) + 1))).all(1)
    if strays and 0 < np.count_nonzero(~near) <= max(2, 0.01 * len(near)) < len(near) / 4:
        return filled_region(points[near], count * near.mean(), shape)
    if shape is None and not strays and (region.mean() > 0.999 or density.min() > 0.35):
        return whole
    if not even or count < _LEAST_ACROSS**dim:
        # Clusters have gaps of their own, which must stay in the field.
        convex = hull(points, count)
        axes = [np.linspace(a, b, 64) for a, b in zip(convex.low, convex.high, strict=True)]
        if shape is not None:
            return Region.ball((convex.low + convex.high) / 2, float(np.min(convex.high - convex.low)) / 2)
        inset = min(count ** (-1 / dim), _MOST_INSET) * float(np.prod(whole.high - whole.low)) ** (1 / dim)
        box_like = np.prod(1 - 2 * inset / (whole.high - whole.low)) * 0.85
        return whole if convex.keeps is None or convex.keeps(axes).mean() > box_like else convex
    spacing = cell * (region.sum() / count) ** (1 / dim)
    depth = (ndimage.distance_transform_edt(np.pad(region, 1))[(slice(1, -1),) * dim] - 0.5) * cell
    inner = depth > _INSET * spacing
    if inner.sum() < 0.1 * region.sum():
        return hull(points, count) if shape is None else Region.ball(points.mean(0), float(depth.max()))
    cells = corner + (np.argwhere(inner) + 0.5) * cell
    centre, low, high = cells.mean(0), cells.min(0) - cell / 2, cells.max(0) + cell / 2
    radius = (len(cells) / (BALL[dim] * 2**dim)) ** (1 / dim) * cell
    if dim > 1 and np.mean(np.linalg.norm(cells - centre, axis=1) < radius) > _ALIKE:
        outside = corner + (np.argwhere(np.pad(~region, 1, constant_values=True)) - 0.5) * cell
        return Region.ball(centre, min(radius, float(np.linalg.norm(outside - centre, axis=1).min())))
    if shape is not None:
        deepest = np.unravel_index(depth.argmax(), depth.shape)
        return Region.ball(corner + (np.array(deepest) + 0.5) * cell, float(depth.max()) - _INSET * spacing)
    box = tuple(
        slice(round(a), round(b)) for a, b in zip((low - corner) / cell, (high - corner) / cell, strict=True)
    )
    if inner[box].mean() > _ALIKE**2 and region[box].all():
        return Region(low, high)

    def keeps(axes: list[Floats]) -> NDArray[np.bool_]:
        lines = [
            ((x - c) // cell).astype(int).clip(0, n - 1)
            for x, c, n in zip(axes, corner, inner.shape, strict=True)
        ]
        return inner[np.ix_(*lines)]

    return Region(low, high, False, "outline", keeps)


def between_walls(points: Floats, count: float, box: Region) -> Region:
    """A simulation's box, less what the points leave empty along its axes that do not wrap."""
    found, tight, walls = filled_region(points, count), bounding_box(points, count), np.array(box.walls)
    if found.keeps is not None:
        return found
    # A wall stands where it is said to, if the margin is like the gaps between the points' coordinates.
    gap = np.array([np.diff(np.sort(x)).max() for x in points.T])
    ends = [(box.low, found.low, tight.low), (box.high, found.high, tight.high)]
    low, high = (
        np.where(walls & ((own != edge) | (np.abs(own - wall) > gap)), own, wall) for wall, own, edge in ends
    )
    return replace(box, low=low, high=high)


def strays(points: Floats, count: float, region: Region) -> float:
    """The share of the points that lie beyond the soft rim of a pixelated region."""
    from scipy.spatial import KDTree

    inside = region.holds(region.pixels(points))
    volume = region.sides.prod() * (1 if region.mask is None else region.mask.mean())
    spacing = (volume / (count * inside.mean())) ** (1 / points.shape[1])
    rim = _INSET + _SMOOTHING[points.shape[1]]
    distances = KDTree(points[inside], balanced_tree=False).query(
        points[~inside], distance_upper_bound=rim * spacing
    )[0]
    return np.count_nonzero(np.isinf(distances)) / len(points)


def fades_out(points: Floats, count: float, region: Region) -> bool:
    """Whether a pixelated region's points crowd its middle along every axis, as unwrapped positions do.

    The middle half spans 0.51 of a box, 0.43 of a disk, 0.39 of a ball and 0.29 of a Gaussian cloud.
    """
    some = region.pixels(points[:: 1 + len(points) // 2**13])
    ends, quartiles = np.diff(np.quantile(some[region.holds(some)], [[0.01, 0.99], [0.25, 0.75]], 0), axis=1)
    return count > _POINTS_A_CELL and bool((quartiles < ends / 3).all())


def shares_field(chosen: Pattern, whole: Pattern) -> bool:
    """Whether some of a table's rows reach as near to each of its sides as chance would let them."""
    each = len(chosen) / len(np.unique(chosen.frame))
    margins = [chosen.centres.min(0) - whole.centres.min(0), whole.centres.max(0) - chosen.centres.max(0)]
    allowed = max(_CHANCE_GAPS / len(chosen), each ** (-1 / chosen.dim))
    return bool((np.array(margins) <= allowed * np.ptp(whole.centres, axis=0)).all())
