"""Where a particle's centre must lie for no edge to cut it.

A cut particle has the wrong centre and volume, and leaving it out would thin the pattern near the edge. So
the pattern is measured only beyond a margin: there every particle is whole, and every centre has been found.
"""

import numpy as np
from numpy.typing import NDArray

from hudls_cli.calibration.paint import runs
from hudls_cli.data.particles import Floats

# The margin holds this share of the particles whole. A few giants would otherwise take most of the image.
_WHOLE = 0.98


def field_of(
    reach: Floats, shape: tuple[int, ...], mask: NDArray[np.bool_] | None, periodic: bool
) -> NDArray[np.bool_] | None:
    """The pixels on which centres count. `reach` is (particles, dim), from centre to far end."""
    if periodic and mask is None:
        return None
    typical, most = np.quantile(reach, [0.5, _WHOLE], axis=0) + 1
    margins = np.ceil(np.minimum(most, np.maximum(typical, np.divide(shape, 8)))).astype(int)
    if mask is None:
        field = np.zeros(shape, bool)
        field[tuple(slice(margin, -margin) for margin in margins)] = True
        return field
    field = np.pad(mask, np.column_stack([margins, margins]), "wrap" if periodic else "constant")
    for axis, width in enumerate(2 * margins + 1):
        field = runs(field.swapaxes(-1, axis), int(width)).swapaxes(-1, axis)
    return np.ascontiguousarray(field)
