"""Label images and binary masks from other programs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.data.stack import RawStack
from hudls_cli.segment.found import Labelled
from hudls_cli.segment.pieces import (
    contacts,
    neighbours,
    pieces_of,
    regrouped,
    stitched_slices,
    stitched_tiles,
    wrapped,
)
from hudls_cli.segment.regions import Ints, Regions, label
from hudls_cli.segment.touching import SPOILED, merged_share

# The greatest numbers of 8 and 16 bits, at which labels stop or wrap round when they are saved in too few.
_LIMITS = (127, 255, 32767, 65535)
_MORE_BITS = "save the labels with more bits"


def as_labels(raw: RawStack) -> RawStack:
    """The frames with a number for each colour. A picture of two colours is a mask, and keeps its greys."""
    if raw.coded is None:
        return raw
    seen: set[int] = set()
    for band in raw.coded.read(raw.count // 2):
        seen |= {band.min(), band.max(), band.flat[np.argmax((band > band.min()) & (band < band.max()))]}
        if len(seen) > 2:
            return raw.coded
    return raw


def from_labels(
    frame: NDArray[Any],
    mask: NDArray[np.bool_] | None,
    name: str,
    aspect: tuple[float, ...],
    *,
    periodic: bool,
    dark: bool | None,
) -> Labelled:
    """A particle for each number but the ground's or, with two values, for each group of face neighbours."""
    values = frame if mask is None else frame[mask]
    low, high = values.min(), values.max()
    if low == high:
        return Labelled(np.zeros(frame.shape, np.int32))
    if ((values == low) | (values == high)).all():
        return _from_mask(frame, mask, name, aspect, periodic, _foreground(frame, low, high, name, dark))
    if values.dtype.kind == "f" and (values % 1).any():
        raise HudlsError(
            f"{name} holds fractional values, so it is no label image; save the labels as whole numbers, or "
            "drop --labels"
        )
    if dark is not None:
        raise HudlsError(f"{name} numbers its particles, so they are neither dark nor bright; drop that hint")
    labels, numbers, sizes = _without_ground(frame, mask, name)
    pieces, count = pieces_of(labels)
    recur = count > len(numbers)
    if count > 1.5 * len(numbers) and _is_speckled(pieces):
        raise _grey_picture(name)
    if (joined := stitched_slices(labels, pieces, recur, name, aspect, periodic)) is not None:
        return Labelled(joined)
    joined = stitched_tiles(labels, pieces, name, periodic)
    at_limit = _ends_at_limit(numbers)
    clipped = len(numbers) if at_limit and sizes[-1] > 1.5 * sizes[:-1].max() else 0
    if clipped and contacts(pieces):
        merged = f"its numbers stop at {numbers[-1]:g}, and those particles that touch count as one"
        report.warn("labels_clipped", f"{merged}; {_MORE_BITS}", name)
    if not recur and joined is None:
        return Labelled(labels)
    pieces = pieces if joined is None else joined
    particles, reused = regrouped(
        labels, wrapped(labels, pieces) if periodic else pieces, clipped, name, aspect, periodic
    )
    period = 2 ** len(numbers).bit_length()
    if reused and at_limit and not clipped and len(numbers) > 0.9 * period:
        lost = f"one particle in {period:,} may have become 0 and be lost"
        report.warn("labels_wrapped", f"its numbers wrap round, so {lost}; {_MORE_BITS}", name)
    return Labelled(joined if joined is not None and particles is labels else particles)


def _ends_at_limit(numbers: NDArray[Any]) -> bool:
    return len(numbers) > 100 and numbers[-1] in _LIMITS and numbers[-2] == numbers[-1] - 1


def _is_speckled(pieces: Ints) -> bool:
    sizes = np.bincount(pieces.ravel())[1:]
    return bool(np.median(sizes[sizes > 0]) <= 3)


def _grey_picture(name: str) -> HudlsError:
    return HudlsError(
        f"{name} looks like a grey picture, or like labels that were smoothed by resizing or by JPEG; drop "
        "--labels, or give the labels as they were made"
    )


def _without_ground(frame: NDArray[Any], mask: NDArray[np.bool_] | None, name: str) -> tuple[Ints, Any, Any]:
    """The frame numbered from 1 on a ground of 0, and each number's own value and count of pixels."""
    flat = (frame if mask is None else np.where(mask, frame, frame.dtype.type(0))).ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    lengths = np.diff(starts, append=flat.size)
    values, owner, runs = np.unique(flat[starts], return_inverse=True, return_counts=True)
    sizes, zero = np.bincount(owner, lengths), values == 0
    ground = zero.copy()

    def numbered() -> Ints:
        return np.repeat((np.cumsum(~ground, dtype=np.int32) * ~ground)[owner], lengths).reshape(frame.shape)

    labels = numbered()
    # A ground parts many runs of pixels. There may be two: a background, and the lines between particles.
    while (rest := runs[~ground]).size > 1 and rest.max() > 0.02 * rest.sum() and ground.sum() < 3:
        has_one = runs[ground].sum() > rest.max() / 4
        found = _ground(labels, np.argsort(-rest)[:2] + 1, has_one, name)
        if not found or (has_one and found == len(rest) and _ends_at_limit(values[~ground])):
            break
        ground[np.flatnonzero(~ground)[found - 1]] = True
        labels = numbered()
    others = " or ".join(f"{value:g}" for value in values[ground & ~zero]) if abs(values[-1]) < 2**16 else ""
    zeros = sizes[zero].sum() - (0 if mask is None else mask.size - np.count_nonzero(mask))
    if (ground & ~zero).any():
        took = f"{others or 'another value than 0'} is taken for the background that surrounds the particles"
        if ground[-1] and _ends_at_limit(values):
            doubt = "though it may be all the particles whose numbers were too high"
            report.warn("labels_clipped", f"{took}, {doubt}; if so, {_MORE_BITS}", name)
        elif zeros > 2 * sizes[~ground].max():
            cure = "if 0 is outside the sample, leave it out with --mask"
            report.warn("label_ground", f"{took}, as 0 is too; {cure}", name)
        else:
            report.note(took, name)
            ground &= ~(zero & (zeros > 0))
    elif sizes[~ground].min() <= zeros <= sizes[~ground].max() and pieces_of(labels == 0)[1] == 1:
        doubt = "0 is one patch of a particle's size, and is left out as background"
        report.warn("label_ground", f"{doubt}; if it is a particle, add 1 to all", name, undermines=False)
    if np.count_nonzero(values < 0) == 1 and not ground[0]:
        ground[0] = True
        left = f"its pixels of {values[0]:g} are taken for background"
        report.warn("label_ground", f"{left}; if they hide particles, leave them out with --mask", name)
    if (ground != zero).any():
        labels = numbered() if mask is None else numbered() * mask
    return labels, values[~ground], sizes[~ground]


def _ground(labels: Ints, candidates: Ints, has_one: bool, name: str) -> int:
    """The candidate that surrounds the other particles, or 0.

    It must span the picture, and border on many of them. It is one sheet, or else the gaps of a dense
    packing, if no other value borders on nearly as many.
    """
    if not _spans(labels == candidates[0], labels):
        return 0
    pieces, count = pieces_of(labels)
    if count > 1.5 * labels.max() and _is_speckled(np.where(labels == candidates[0], 0, pieces)):
        raise _grey_picture(name)
    typical, shares = np.median(np.bincount(pieces.ravel())[1:]), []
    for candidate in candidates:
        own, near = labels == candidate, np.zeros(count + 1, bool)
        # A step of 3 looks over a line that is drawn round each particle.
        for step in (1, 3):
            for (a, b), (at_a, at_b) in zip(neighbours(pieces, step), neighbours(own, step), strict=True):
                near[a[at_b & ~at_a]] = near[b[at_a & ~at_b]] = True
        sizes = np.bincount(pieces[own])
        shares.append(np.count_nonzero(near[1:]) / (count - np.count_nonzero(sizes)))
        if shares[-1] > 0.25 and sizes.max() > max(sizes.sum() / 2, 10 * typical) and _spans(own, labels):
            return int(candidate)
    # Beside a ground, the commonest of a few classes is one of particles.
    if shares[0] < 0.5 or (has_one and labels.max() < 50):
        return 0
    if shares[0] > shares[1] + 0.25:
        return int(candidates[0])
    raise HudlsError(f"{name} holds classes, and none is plainly the background; save a mask of one class")


def _spans(own: NDArray[np.bool_], labels: Ints) -> bool:
    """Whether these pixels reach over most of the labelled ones, along every axis."""
    for axis in range(labels.ndim):
        across = tuple(other for other in range(labels.ndim) if other != axis)
        if np.ptp(np.flatnonzero(own.any(across))) < 0.75 * np.ptp(np.flatnonzero(labels.any(across))):
            return False
    return True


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
) -> Labelled:
    labels = label(frame == value if mask is None else (frame == value) & mask, periodic)
    regions = Regions.of(labels, periodic)
    assert regions is not None
    if regions.sprawl(frame.shape):
        raise HudlsError(
            f"{name}: one region of the mask crosses most of the image; give --dark-particles if the "
            "particles are the 0s, or drop --labels to have those that touch parted"
        )
    merged = merged_share(regions, aspect)
    return Labelled(labels, merged=merged if merged > SPOILED else 0.0)
