"""Parts of an image with their labels, kept to show what was counted."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.data.particles import Floats, Patch
from hudls_cli.segment.found import Located

# In particle widths: the side of a plot's patch, and the most that a picture of outlines shows in one piece.
_PREVIEW, _WHOLE = 12, 84
# A patch keeps about this many pixels to a particle's width, at most.
_DETAIL = 40


def _patch(
    image: NDArray[Any],
    labels: NDArray[Any],
    confidence: Floats,
    box: tuple[slice, ...],
    width: float,
    aspect: float,
) -> Patch:
    """`field` starts as true throughout: the margin is known only after the last frame."""
    step = max(1, int(width / _DETAIL))
    image, labels = (np.array(plane[::step, ::step]) for plane in (image, labels))
    image = np.where(
        np.isfinite(image), image, np.nanmedian(image[np.isfinite(image)]) if np.isfinite(image).any() else 0
    )
    low, high = np.percentile(image.astype(float), [0.2, 99.8])
    grey = ((image - low) / ((high - low) or 1)).clip(0, 1) * 255
    numbers, local = np.unique(np.append(0, labels), return_inverse=True)
    (top, left), (rows, columns) = (part.start for part in box), image.shape
    corners = (left, left + step * columns, top + step * rows, top)
    local = local[1:].reshape(labels.shape).astype(np.min_scalar_type(len(numbers)))
    field = np.ones(image.shape, bool)
    return Patch(
        grey.round().astype(np.uint8), local, field, confidence[numbers], tuple(map(float, corners)), aspect
    )


def _round(centre: Floats, shape: tuple[int, ...], sides: Floats) -> tuple[slice, ...]:
    sides = np.minimum(np.ceil(sides), shape).astype(int)
    starts = np.clip(np.rint(centre - sides / 2).astype(int), 0, shape - sides)
    return tuple(map(slice, starts.tolist(), (starts + sides).tolist()))


def patches_of(
    frame: NDArray[Any], found: Located, aspect: tuple[float, ...], flat: bool
) -> list[tuple[Patch, tuple[Any, ...]]]:
    """A small patch for a plot, then those for a picture of outlines, each with its index in the frame.

    The small one is round the particle nearest the middle, and is never chosen for how well it came out. A
    volume is cut through that particle. If the frame is `flat`, as labels are, only its particles are shown.
    """
    counted, confidence = found.particles.counted, np.append(0, found.particles.confidence)
    centres = found.particles.centres[counted]
    width = max(4.0, float(np.median(found.particles.diameters(aspect)[counted])))
    middle = centres[np.argmin(np.square((centres - np.divide(frame.shape, 2)) * aspect).sum(1))]
    cuts: list[tuple[Any, ...]] = [(slice(None),) * 2]
    if frame.ndim == 3:
        cuts = [(int(middle[0]), slice(None), slice(None)), (slice(None), int(middle[1]), slice(None))]
    patches: list[tuple[Patch, tuple[Any, ...]]] = []
    for cut in cuts:
        axes = [axis for axis, part in enumerate(cut) if isinstance(part, slice)]
        shape, unit = frame[cut].shape, width / np.take(aspect, axes)
        boxes = [] if patches else [_round(middle[axes], shape, _PREVIEW * unit)]
        if frame.ndim == 3 or (shape <= _WHOLE * unit).all():
            boxes.append(_round(middle[axes], shape, _WHOLE * unit / len(cuts)))
        else:
            sides = _WHOLE / 3 * unit
            lines = [
                np.linspace(s / 2, n - s / 2, min(3, max(1, int(n / s))))
                for n, s in zip(shape, sides, strict=True)
            ]
            boxes += [_round(np.array(centre), shape, sides) for centre in itertools.product(*lines)]
        title = "".join(f"{'zy'[axis]} = {part}" for axis, part in enumerate(cut) if isinstance(part, int))
        for box in boxes:
            parts = iter(box)
            index = tuple(next(parts) if isinstance(part, slice) else part for part in cut)
            slab = tuple(part if isinstance(part, slice) else slice(part, part + 1) for part in index)
            labels = found.outlines(slab).reshape(frame[index].shape)
            image = (labels > 0).astype(np.uint8) if flat else frame[index]
            patch = _patch(image, labels, confidence, box, width, aspect[axes[0]])
            patches.append((replace(patch, title=title), index))
    return patches


def with_field(patch: Patch, index: tuple[Any, ...], field: NDArray[np.bool_] | None) -> Patch:
    """The patch, with the part of it in which centres count."""
    if field is None:
        return patch
    step = round((patch.box[1] - patch.box[0]) / patch.image.shape[1])
    return replace(patch, field=field[index][::step, ::step].copy())
