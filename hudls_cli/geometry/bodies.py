"""The sizes of the rigid shapes that simulations give to their types of particle."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def equivalent_diameter(shape: Mapping[str, Any], dim: int) -> float:
    """Of the disk or sphere as large as a shape in the terms of GSD's `type_shapes`. NaN for any other."""
    kind, rounding = shape.get("type"), shape.get("rounding_radius", 0)
    if kind == "Sphere":
        return float(shape["diameter"])
    if kind == "Ellipsoid":
        return 2 * float(math.prod(shape[axis] for axis in "abc"[:dim])) ** (1 / dim)
    corners = np.array(shape.get("vertices", ()), float)
    if kind == "Polygon" and dim == 2:
        (x, y), (dx, dy) = corners.T[:2], (np.roll(corners, -1, 0) - corners).T[:2]
        # Steiner's formula: rounding adds a strip along each edge, and one disk over all the corners.
        area = abs(x @ dy - y @ dx) / 2 + rounding * np.hypot(dx, dy).sum() + math.pi * rounding**2
        return math.sqrt(4 * area / math.pi)
    if kind == "Mesh" and dim == 3:
        fans = [(face[0], *face[at : at + 2]) for face in shape["indices"] for at in range(1, len(face) - 1)]
        return float(np.cbrt(abs(np.linalg.det(corners[np.array(fans)]).sum()) / math.pi))
    if kind != "ConvexPolyhedron" or dim != 3:
        return math.nan
    from scipy.spatial import ConvexHull

    # Joggling gives a hull to a rod or a plate too. In Steiner's formula each edge adds a wedge.
    hull = ConvexHull(np.tile(corners, (4, 1)), qhull_options="QJ") if np.ptp(corners, axis=0).any() else None
    volume = 4 / 3 * math.pi * rounding**3
    if hull is not None:
        normals, ends = hull.equations[:, :3], hull.points[hull.simplices]
        angles = np.arccos(np.einsum("fi,fni->fn", normals, normals[hull.neighbors]).clip(-1, 1))
        lengths = np.linalg.norm(np.roll(ends, 1, 1) - np.roll(ends, 2, 1), axis=2)
        volume += hull.volume + hull.area * rounding + (angles * lengths).sum() / 4 * rounding**2
    return float(np.cbrt(6 / math.pi * volume))
