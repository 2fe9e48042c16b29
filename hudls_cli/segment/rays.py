"""Reading a frame between its pixels, as along rays from a particle's centre."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.data.particles import Floats


def _between(flat: NDArray[Any], corner: NDArray[np.intp], axes: list[tuple[Any, Floats]]) -> Floats:
    """Each axis has the step to the next pixel, and the share of it to go."""
    if not axes:
        return flat.take(corner).astype(float)
    (step, share), *others = axes
    near, far = _between(flat, corner, others), _between(flat, corner + step, others)
    far -= near
    far *= share
    far += near
    return far


def interpolated(frame: NDArray[Any], points: Floats, periodic: bool) -> Floats:
    """Linear interpolation at `points`, (dim, ...), where pixel i is centred on i. Open edges repeat.

    This is scipy's `map_coordinates` of order 1, in half the time. The frame is to be contiguous.
    """
    corner, axes = np.zeros(points.shape[1:], np.intp), []
    for axis, (at, side) in enumerate(zip(points, frame.shape, strict=True)):
        stride = math.prod(frame.shape[axis + 1 :])
        at = at % side if periodic else at.clip(0, side - 1)
        low = np.minimum(at.astype(np.intp), max(0, side - 2 + periodic))
        at -= low
        axes.append((stride * (np.where(low < side - 1, 1, 1 - side) if periodic else side > 1), at))
        low *= stride
        corner += low
    return _between(frame.reshape(-1), corner, axes)
