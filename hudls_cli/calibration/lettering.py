"""Scale bars and lettering that lie straight on the picture.

Both are in one ink: white, black, or a value that runs unchanged along a row. Letters are thin strokes that
turn back on themselves, and stand on one line. Where the sample has such shapes itself, they are left alone.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.components import components
from hudls_cli.calibration.paint import (
    BAR,
    LETTERING,
    SCALE_BAR,
    Box,
    Coarse,
    Flags,
    Paint,
    Picture,
    near,
    runs,
    widened,
)

# How far ink may stray, as a share of the picture's range, once the picture is resized or compressed.
_TOLERANCES = (0.0, 0.08, 0.22)
# In pixels: the shortest bar, and the lowest letter.
_SHORTEST, _LOWEST = 20, 5
# So many of the longest marks are tried as bars. An ink that covers more than this share is the sample's own.
_MOST_BARS, _MOST_INK = 16, 0.03
# Lettering with no bar is looked for in this share of the height, at the top and at the bottom.
_MARGIN = 0.2
# More pixels of ink than this are not searched for letters, which would take long.
_MOST_MARKED = 2**17


def lettered(coarse: Coarse, known: list[Paint]) -> list[Paint]:
    """Those that are not in paint that is `known`."""
    frame, found = coarse.frame, list[Paint]()
    step = max(1, frame.shape[1] // 512)
    thin, kept = np.ascontiguousarray(frame[:, ::step]), None
    if known:
        kept = np.ones(frame.shape, bool)
        for paint in known:
            paint.erase(kept)
    free = np.ones(thin.shape, bool) if kept is None else kept[:, ::step].copy()
    length = max(6, _SHORTEST // step, thin.shape[1] // 50)
    even = runs((thin[:, 1:] == thin[:, :-1]) & free[:, 1:], length - 1)
    values, counts = np.unique(thin[:, : even.shape[1]][even], return_counts=True)
    low, high = float(thin.min()), float(thin.max())
    inks = [(ink, share * (high - low)) for share in _TOLERANCES for ink in (high, low)]
    inks += [(float(value), 0.0) for value in values[np.argsort(-counts)[:3]] if low < value < high]
    for ink, tolerance in inks:
        inked = near(thin, ink, tolerance) & free
        if not 8 <= (amount := np.count_nonzero(inked)) < inked.size * (2 * _MOST_INK if tolerance else 0.5):
            continue
        paints = _scale_bars(frame, inked, step, length, ink, tolerance, high - low)
        if amount < _MOST_INK * inked.size:
            paints += _captions(frame, inked, kept, ink, tolerance, high - low)
        for paint in paints:
            rows, columns = paint.box
            place = rows, slice(-(-columns.start // step), -(-columns.stop // step))
            if free[place].mean() > 0.3:
                free[place] = False
                found.append(paint)
    return found


def _scale_bars(
    frame: Picture, inked: Flags, step: int, length: int, ink: float, tolerance: float, whole: float
) -> list[Paint]:
    """`inked` has every `step`th column, and a bar is `length` of those at least."""
    from scipy import ndimage

    starts = runs(inked, length)
    if not len(rows := np.flatnonzero(starts.any(1))):
        return []
    # Rows with no run are passed over, but for one that keeps the others apart.
    rows = np.union1d(rows, np.minimum(rows + 1, len(starts) - 1))
    labels, _ = ndimage.label(starts[rows])
    paints, total = [], np.count_nonzero(inked)
    areas, places = np.bincount(labels.ravel())[1:], ndimage.find_objects(labels)
    for index in np.argsort(-areas)[:_MOST_BARS]:
        widths = np.count_nonzero(labels[places[index]] == index + 1, 1) + length - 1
        full = np.flatnonzero(widths >= 0.8 * widths.max()) + places[index][0].start
        top, bottom = int(rows[full[0]]), int(rows[full[-1]]) + 1
        columns = np.flatnonzero(np.mean(labels[full] == index + 1, 0) >= 0.5)
        if not len(columns) or top < 3 or bottom > len(frame) - 3:
            continue
        left, right = int(columns[0]), int(columns[-1]) + length
        body = frame[top:bottom, left * step : (right - 1) * step + 1]
        if body.shape[1] < 4 * len(body) or body.shape[1] > 0.9 * frame.shape[1]:
            continue
        sides = frame[[top - 3, bottom + 2], left * step : right * step]
        contrast = np.quantile(np.abs(sides - np.float64(ink)), 0.5 if tolerance else 0.7)
        edged = near(sides, ink, max(tolerance, 0.3 * contrast)).mean() < (0.5 if tolerance else 0.8)
        if not edged or contrast < 0.1 * whole + tolerance / 2:
            continue
        box = slice(top, bottom), slice(max(0, (left - 1) * step + 1), right * step)
        depths = near(frame[top - 3 : bottom + 3, box[1]], ink, tolerance).sum(0)
        rivals = (
            np.count_nonzero(runs(starts[rows], max(1, (right - left) // 2 - length)).any(1)) / len(body) - 1
        )
        central = abs(top / len(frame) - 0.5) < 0.5 - _MARGIN
        if np.mean(depths <= np.quantile(depths, 0.1)) < 0.25 or rivals > 3 or (central and tolerance):
            continue
        alone = len(body) * (right - left) > total / 4 or (
            not tolerance and rivals < 0.5 and body.shape[1] > max(8 * len(body), 2 * _SHORTEST)
        )
        # A bare line of one pixel is a fault of the detector, which is mended elsewhere.
        if (words := _label_of(frame, box, ink, contrast)) or (alone and len(body) > 1):
            words = words or _inked_side(frame, box, ink, contrast)
            paints.append(Paint(SCALE_BAR, widened(_hull([box, *words]), 3, frame.shape), ink))
    return paints


def _label_of(frame: Picture, bar: Box, ink: float, contrast: float) -> list[Box]:
    """The words next to a bar."""
    columns = bar[1]
    reach = max(60, min(columns.stop - columns.start, len(frame) // 6))
    place = widened(bar, reach, frame.shape)
    for tolerance in np.multiply(contrast, [0, 0.12, 0.3, 0.6]):
        inked = near(frame[place], ink, tolerance)
        y, x = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(bar, place, strict=True))
        inked[widened((y, x), 1, inked.shape)] = False
        close = []
        strokes = _strokes(inked, reach)
        for box, curls in _words(strokes):
            height = box[0].stop - box[0].start
            gaps = [max(a.start - b.stop, b.start - a.stop) for a, b in zip(box, (y, x), strict=True)]
            clean = inked[box].sum() > 0.5 * inked[widened(box, height, inked.shape)].sum()
            fits = height < 0.7 * (x.stop - x.start) and box[1].stop - box[1].start < 4 * (x.stop - x.start)
            if (
                curls >= max(2, strokes[:, 4].sum() / 4)
                and clean
                and fits
                and gaps[0] < 1.5 * height
                and gaps[1] < 2 * height
            ):
                close.append(Paint(LETTERING, box, ink).within(place).box)
        if close:
            return close
    return []


def _inked_side(frame: Picture, bar: Box, ink: float, contrast: float) -> list[Box]:
    """Where a label must be whose letters run into the particles: on the side with far more of its ink."""
    (y, x), height = bar, max(4 * _LOWEST, (bar[1].stop - bar[1].start) // 4)
    sides = [
        (slice(max(0, y.start - 2 - height), y.start - 2), x),
        (slice(y.stop + 2, y.stop + 2 + height), x),
    ]
    shares = [near(frame[side], ink, 0.05 * contrast).mean() for side in sides]
    return [sides[int(np.argmax(shares))]] if max(shares) > 0.01 + 3 * min(shares) else []


def _captions(
    frame: Picture, inked: Flags, kept: Flags | None, ink: float, tolerance: float, whole: float
) -> list[Paint]:
    """Lines of three letters or more, near the top or the bottom."""
    counts, margin = np.count_nonzero(inked, 1), int(_MARGIN * len(frame))
    usual, paints = np.quantile(counts[margin:-margin], 0.9), []
    for start, stop in ((0, margin), (len(frame) - margin, len(frame))):
        # A line of letters adds ink to its rows.
        more = np.convolve(counts[start:stop], np.ones(_LOWEST) / _LOWEST, "same") > usual + 1.5 * np.sqrt(
            usual
        )
        if len(rows := start + np.flatnonzero(more)) < _LOWEST:
            continue
        place = widened((slice(int(rows[0]), int(rows[-1])), slice(0, frame.shape[1])), 30, frame.shape)
        marks = near(frame[place], ink, tolerance) & (True if kept is None else kept[place])
        if np.count_nonzero(marks) > _MOST_MARKED:
            continue
        strokes = _strokes(marks, margin)
        words = [
            (box, curls)
            for box, curls in _words(strokes)
            if curls >= 3 and not near(frame[place][box], ink, tolerance + 0.1 * whole).mean() > 0.6
        ]
        if not words:
            continue
        middle = slice(len(frame) // 2 - margin // 2, len(frame) // 2 + margin // 2)
        own = _strokes(near(frame[middle], ink, tolerance), margin)[:, 4].sum()
        if sum(curls for _, curls in words) <= 2 * own:
            continue
        boxes = [Paint(LETTERING, box, ink).within(place).box for box, _ in words]
        height, (y, x) = min(box[0].stop - box[0].start for box in boxes), _hull(boxes)
        # Words all along an edge are a data bar, though it be transparent, or as dark as the ground.
        if x.stop - x.start > frame.shape[1] / 2 and min(y.start, len(frame) - y.stop) < 3 * height:
            y = slice(max(0, y.start - height), stop) if start else slice(0, y.stop + height)
            paints.append(Paint(BAR, (y, place[1]), ink))
        else:
            paints += [Paint(LETTERING, widened(box, 2 + height // 4, frame.shape), ink) for box in boxes]
    return paints


def letters_in(part: Picture, ground: float) -> int:
    """How many curled strokes stand out from the ground of this part, clear of its sides."""
    part = part[:: (step := 1 + min(part.shape) // 256), ::step]
    low, high = float(part.min()), float(part.max())
    strokes = _strokes(~near(part, ground, 0.4 * max(high - ground, ground - low)), len(part))
    top, bottom, left, right, curled = strokes.T
    return int(curled[(top > 0) & (left > 0) & (bottom < len(part)) & (right < part.shape[1])].sum())


def _strokes(inked: Flags, tallest: int) -> NDArray[Any]:
    """For each mark that could be a letter: top, bottom, left, right, and whether it turns back on itself."""
    from scipy import ndimage

    columns = np.flatnonzero(inked.any(0))
    columns = np.union1d(columns, np.minimum(columns + 1, inked.shape[1] - 1))
    if not len(columns):
        return np.zeros((0, 5), int)
    rows = np.flatnonzero(inked.any(1))
    rows = np.union1d(rows, np.minimum(rows + 1, len(inked) - 1))
    inked = inked[rows].take(columns, 1)
    labels, count = ndimage.label(inked, np.ones((3, 3)))
    y, x = np.divmod(np.flatnonzero(inked), len(columns))
    owner, wider = labels[y, x] - 1, np.pad(inked, 1)
    areas, across, down = (
        np.bincount(owner, weights, count) for weights in (None, ~wider[y + 1, x], ~wider[y, x + 1])
    )
    ends = np.array([[rows[-1]], [0], [columns[-1]], [0]]).repeat(count, 1)
    for end, values, extreme in zip(
        ends, (rows[y], rows[y] + 1, columns[x], columns[x] + 1), [np.minimum, np.maximum] * 2, strict=True
    ):
        extreme.at(end, owner, values)
    heights, widths = ends[1] - ends[0], ends[3] - ends[2]
    thin = areas / (across + down) <= 0.25 * heights
    curled = (across >= 1.25 * heights) | (down >= 1.25 * widths)
    like = (
        thin
        & (heights >= _LOWEST)
        & (heights <= tallest)
        & (widths <= 3 * heights)
        & (areas >= 1.4 * heights - 3 * ~curled)
    )
    return np.vstack([ends, curled]).T[like]


def _words(strokes: NDArray[Any]) -> list[tuple[Box, int]]:
    """Each row of marks that stand on one line, and how many of those are curled."""
    if len(strokes) > 1000 or np.count_nonzero(strokes[:, 4]) < 2:
        return []
    top, bottom, left, right, curled = strokes.T
    taller, lower = np.maximum.outer(heights := bottom - top, heights), np.minimum.outer(heights, heights)
    gaps = np.maximum.outer(left, left) - np.minimum.outer(right, right)
    shared = np.minimum.outer(bottom, bottom) - np.maximum.outer(top, top)
    beside = (gaps <= 1.5 * taller) & (shared >= 0.6 * lower) & (taller <= 2 * lower)
    owner = components(len(strokes), *np.nonzero(beside))
    words = []
    for word in np.flatnonzero(np.bincount(owner) > 1):
        own = owner == word
        level = np.abs(bottom[own] - bottom[own, None]) <= 0.5 + 0.06 * np.median(heights[own])
        if level.sum(1).max() >= max(2, 0.6 * own.sum()):
            box = (
                slice(int(top[own].min()), int(bottom[own].max())),
                slice(int(left[own].min()), int(right[own].max())),
            )
            words.append((box, int((level & (curled[own] > 0)).sum(1).max())))
    return words


def _hull(boxes: list[Box]) -> Box:
    y, x = (
        slice(min(a.start for a in along), max(a.stop for a in along)) for along in zip(*boxes, strict=True)
    )
    return y, x
