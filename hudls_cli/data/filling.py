"""The region that a table's points fill, where nobody says what it is.

Too large a region has an empty margin, which looks like clustering. One that follows every gap would cut true
fluctuations away. So only an emptiness that reaches the outside, round a filling that is even, is left out.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import MAX_COORDINATE
from hudls_cli.data.particles import Floats
from hudls_cli.data.region import Region

# In spacings: σ of the smoothed density by dimension, at which chance seldom halves it; and how far inside
# its edge a field ends, since the edge itself is soft.
_SMOOTHING, _INSET = {1: 16.0, 2: 2.0, 3: 1.3}, 1.5
# A region is a box or a disk if it fills this much of one.
_ALIKE = 0.97
# Chance halves so many in one cell of a thousand million.
_POINTS_A_CELL = 130
# Fewer spacings across than this show no outline. A hull gives up no more than this share of its width.
_LEAST_ACROSS, _MOST_INSET = 12, 0.03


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
    dim, whole = points.shape[1], bounding_box(points, count)
    if shape is None and _fills(points, count, whole):
        return whole
    from scipy import ndimage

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
    radius = (len(cells) / (2, math.pi, 4 * math.pi / 3)[dim - 1]) ** (1 / dim) * cell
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
