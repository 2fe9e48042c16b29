"""Label images and binary masks from other programs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.segment.found import Found
from hudls_cli.segment.regions import Ints, Regions, label
from hudls_cli.segment.touching import SPOILED, merged_share

# A label may lie in a few pieces, where another particle hides its middle. More mean that numbers are reused.
_MOST_PIECES = 1.5


def from_labels(
    frame: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    name: str,
    aspect: tuple[float, ...],
    *,
    periodic: bool,
    dark: bool | None,
) -> Found:
    """A particle for each number but 0 or, in a picture of two values, for each group of face neighbours."""
    values = frame if mask is None else frame[mask]
    low, high = values.min(), values.max()
    if low == high:
        return Found(np.zeros(frame.shape, np.int32))
    if ((values == low) | (values == high)).all():
        return _from_mask(frame, mask, name, aspect, periodic, _foreground(frame, low, high, name, dark))
    if low < 0 or high >= 2**63 or (values.dtype.kind == "f" and (values % 1).any()):
        raise HudlsError(
            f"{name} holds negative or fractional values, so it is no label image; save the labels as whole "
            "numbers in a grey image, or drop --labels"
        )
    if dark is not None:
        raise HudlsError(f"{name} numbers its particles, so they are neither dark nor bright; drop that hint")
    from skimage.measure import label as same_valued

    labels: Ints = (frame if mask is None else np.where(mask, frame, 0)).astype(
        np.int32 if high < 2**31 else np.int64
    )
    pieces, count = same_valued(labels, return_num=True)
    numbers = np.count_nonzero(np.unique(labels[..., 1:][labels[..., 1:] != labels[..., :-1]]))
    if count <= _MOST_PIECES * numbers or (periodic and count <= 2**frame.ndim * numbers):
        return Found(labels)
    if np.median(np.bincount(pieces.ravel())[1:]) <= 3:
        raise HudlsError(f"{name} looks like a grey picture and not like labels; drop --labels")
    if low > 0:
        raise HudlsError(
            f"{name} holds classes, and none is 0 for the background; save a mask of the particles' class"
        )
    report.note("its numbers recur in separate places, so each piece is taken as a particle", name)
    return Found(pieces)


def _foreground(frame: NDArray[Any], low: float, high: float, name: str, dark: bool | None) -> float:
    """Which of two values the particles have. With no 0, as from ilastik, it is the one in more pieces."""
    if dark is not None or low == 0:
        return low if dark else high
    value = max((low, high), key=lambda value: label(frame == value, False).max())
    report.note(
        f"no pixel is 0, so class {value:g} is taken for the particles, as it is in more pieces", name
    )
    return value


def _from_mask(
    frame: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    name: str,
    aspect: tuple[float, ...],
    periodic: bool,
    value: float,
) -> Found:
    labels = label(frame == value if mask is None else (frame == value) & mask, periodic)
    regions = Regions.of(labels, periodic)
    assert regions is not None
    if regions.sprawl(frame.shape):
        raise HudlsError(
            f"{name}: one region of the mask crosses most of the image; give --dark-particles if the "
            "particles are the 0s, or drop --labels to have those that touch parted"
        )
    merged = merged_share(regions, aspect)
    return Found(labels, merged=merged if merged > SPOILED else 0.0)
