"""Patches in which particles cannot be made out. Measured as empty, they would read as clustering."""

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.voids import Voids

# A void is unreadable if it holds candidates of this confidence, at this share of the particles' density.
_PLAUSIBLE, _CROWDED = 0.25, 0.3
# In spacings: how far round such a patch particles are being missed too.
_RIM = 2.0
_FEWEST = 6


def readable(
    frame: Pattern,
    shape: tuple[int, ...],
    aspect: tuple[float, ...],
    field: NDArray[np.bool_] | None,
    name: str,
) -> NDArray[np.bool_] | None:
    """The field, less the voids of this frame that are full of candidates. A true void has none."""
    inside = frame.inside(field)
    candidates = frame.centres[inside & ~frame.counted & (frame.confidence > _PLAUSIBLE)]
    if (
        len(candidates) < _FEWEST
        or (voids := Voids.of(frame.subset(inside & frame.counted), shape, aspect, field)) is None
    ):
        return field
    from scipy import ndimage

    cells, (pieces, _) = voids.cells, ndimage.label(voids.empty)
    room = np.bincount(pieces.ravel()) * cells.sides.prod() / voids.spacing ** len(shape)
    held = np.bincount(pieces.ravel(), cells.sums(candidates).ravel())
    unreadable = (pieces > 0) & (held > np.maximum(_CROWDED * room, _FEWEST))[pieces]
    if not unreadable.any():
        return field
    left = ndimage.distance_transform_edt(~unreadable, cells.sides) > _RIM * voids.spacing
    share = 1 - left[voids.region].mean()
    # If that is most of the image, the rest is no sample of it, and the band must carry the doubt.
    if share > 0.5:
        return field
    report.warn(
        "unreadable",
        f"particles cannot be made out in {100 * share:.2g}% of the field, which is left out; if it is truly "
        "empty, give --region all",
        name,
        undermines=False,
    )
    return np.asarray(cells.enlarged(left) & (True if field is None else field))
