"""What a program painted over a picture or round it: data bars, inset boxes, padding and missing tiles.

Paint has no noise, and ends abruptly. A void has the camera's noise. The ground of a simulation, or a
saturated particle, has none either, but its shade recurs all through the sample. The shares and sizes below
define these kinds. Areas are looked for on a coarse copy, and only their edges in the picture itself.
"""

import math
from collections.abc import Iterator

import numpy as np

from hudls_cli.calibration.lettering import lettered, letters_in
from hudls_cli.calibration.paint import (
    BAR,
    INSET,
    PADDING,
    TILE,
    Box,
    Coarse,
    Flags,
    Paint,
    Picture,
    near,
    widened,
)

_SMALLEST = 32
# How far paint may stray from its shade, as a share of the picture's range: not at all, or as JPEG makes it.
_TOLERANCES = (0.0, 0.03, 0.1)
# A shade that lies flat on more of the sample than this share is one of the sample's own.
_OWN = 0.01
# Padding has this share of the perimeter at least, of which one side is a quarter.
_PERIMETER = 0.12
# More boxes of one shade and size than this are particles.
_MOST_BOXES = 24


def painted(frame: Picture, thorough: bool = True) -> list[Paint]:
    """Everything in one plane that is no picture of the sample.

    Unless it is `thorough`, it passes over lettering, and boxes in a shade of the sample's own.
    """
    if min(frame.shape) < _SMALLEST:
        return []
    if frame.dtype.kind == "f" and not (finite := np.isfinite(frame)).all():
        frame = np.where(finite, frame, frame[finite].min() if finite.any() else 0)
    coarse = Coarse(frame)
    if not 0 < coarse.range < math.inf or coarse.two_valued:
        return []
    found, inner = [], [slice(0, n) for n in frame.shape]
    for axis, far in ((0, True), (0, False), (1, True), (1, False)):
        view = frame[tuple(inner)].swapaxes(0, axis)[:: -1 if far else 1]
        if min(view.shape) >= _SMALLEST and (bar := _bar(view, coarse.range)) is not None:
            depth, kind, shade = bar
            start, stop = inner[axis].start, inner[axis].stop
            cut, box = stop - depth if far else start + depth, inner.copy()
            box[axis], inner[axis] = (slice(start, cut), slice(cut, stop))[:: -1 if far else 1]
            found.append(Paint(kind, (box[0], box[1]), shade))
    rest = (inner[0], inner[1])
    coarse = Coarse(frame[rest]) if found else coarse
    if min(coarse.frame.shape) < _SMALLEST or not coarse.range:
        return found if coarse.range else []
    inside = list(_areas(coarse, thorough))
    if thorough:
        inside += lettered(coarse, inside)
    return found + [paint.within(rest) for paint in inside]


def _bar(view: Picture, whole: float) -> tuple[int, str, float] | None:
    """The depth, kind and shade of a band along the top of this view, if there is one."""
    rows, columns = view.shape
    # Steps of the golden ratio fall in step with no lattice.
    places, spread = (
        np.unique((np.arange(n) * 0.618034 % 1 * (m - 1)).astype(int))
        for n, m in ((128, columns), (256, rows))
    )
    some, beside, below = (view[np.ix_(spread + y, places + x)] for y, x in ((0, 0), (0, 1), (1, 1)))
    noise = np.median(np.abs(some - beside.astype(float))[len(some) // 3 : -len(some) // 3])
    depth = 16
    while True:
        depth = min(4 * depth, int(0.45 * rows))
        lines, nexts = (view[: depth + 3, places + x].astype(float) for x in (0, 1))
        quiet = np.mean(np.abs(lines - nexts) <= noise / 3, 1) >= 0.4
        if depth == int(0.45 * rows) or quiet.mean() < 0.2:
            break
    shades = np.median(lines, 1)
    strays, best = np.abs(lines - shades[:, None]), None
    for tolerance in whole * np.array(_TOLERANCES):
        share = np.mean(strays <= tolerance, 1)
        mostly = np.cumsum(share > 0.3) >= 0.75 * np.arange(1, len(lines) + 1)
        beyond = np.abs(lines[3:] - shades[:-3, None])
        ends = ((share >= 0.85) & mostly)[:-3] & (np.mean(beyond <= tolerance, 1) < 0.6)
        for last in np.flatnonzero(ends)[::-1][:8].tolist():
            shade, rest = float(shades[last]), spread > last + 2
            if best is not None and last <= best[0] + 1:
                break
            same = near(some[rest], shade, tolerance)
            # With no step, paint ends where noise begins.
            noisy = _noisy(view[last + 3 : last + 4]) and np.mean(beyond[last] <= tolerance) < 0.35
            if same.mean(1).max() >= 0.85 or not (noisy or np.mean(beyond[last] > 0.04 * whole) > 0.4):
                continue
            band, ground = lines[: last + 1], float(np.median(lines[: last + 1]))
            # Right up to its edge, a bar has more of its shade than the sample has.
            inner = band[3 * len(band) // 4 :]
            if not any(
                near(inner, value, by).mean() > near(some[rest], value, by).mean() + 0.25
                for value in {ground, shade}
                for by in {tolerance, tolerance / 4}
            ):
                continue
            own = same & near(beside[rest], shade, tolerance) & near(below[rest], shade, tolerance)
            if marked := bool(np.mean(np.abs(band - ground) > 0.2 * whole) > 0.002):
                found = letters_in(view[: last + 1], ground) >= (3 if own.mean() <= _OWN else 6)
                found &= quiet[: last + 1].mean() > 0.2
            else:
                cuts = np.abs(lines[last + 1 + bool(tolerance)] - shade).mean()
                found = own.mean() <= _OWN and cuts > 0.5 * np.abs(some[rest] - np.float64(shade)).mean()
                found &= quiet[: last + 1].mean() > 0.75 and (same.mean() < 2 * _OWN or share[last] > 0.99)
            if found:
                best = last + 1 + 2 * bool(marked or tolerance), BAR if marked else PADDING, shade
                break
    return best


def _noisy(lines: Picture) -> bool:
    """In white noise two pixels in three are peaks or dips along their row, and in a drawing few."""
    slopes = np.diff(lines.astype(float))
    return bool(np.mean(slopes[:, 1:] * slopes[:, :-1] < 0) > 0.36)


def _areas(coarse: Coarse, thorough: bool) -> Iterator[Paint]:
    """Boxes and padding, of each shade that may be paint."""
    taken = np.zeros(coarse.values.shape, bool)
    least = max(taken.size / 32**2, 16**2 / math.prod(coarse.steps))
    shades = coarse.shades()
    for index, shade in enumerate(shades):
        apart = all(abs(shade - other) > _TOLERANCES[1] * coarse.range for other in shades[2:index])
        for tolerance in coarse.range * np.array(_TOLERANCES[: 3 if index < 2 else 1 + apart]):
            flat = coarse.flat(shade, tolerance)
            wide = flat[1:-1] & flat[2:] & flat[:-2]
            wide = wide[:, 1:-1] & wide[:, 2:] & wide[:, :-2]
            if np.count_nonzero(wide & ~taken[1:-1, 1:-1]) < least / 8:
                continue
            if not thorough and np.mean((flat[:, 1:] != flat[:, :-1]).sum(1) > 12) > 0.6:
                continue
            for find in (_boxes, _blanks):
                for paint in find(coarse, flat, taken, shade, tolerance, least):
                    kept = np.ones(coarse.frame.shape, bool)
                    paint.erase(kept)
                    taken |= ~kept[: -1 : coarse.steps[0], : -1 : coarse.steps[1]]
                    yield paint


def _boxes(
    coarse: Coarse, flat: Flags, taken: Flags, shade: float, tolerance: float, least: float
) -> list[Paint]:
    from scipy import ndimage

    labels, _ = ndimage.label(flat & ~taken)
    areas, places, found = np.bincount(labels.ravel())[1:], ndimage.find_objects(labels), []
    rest = ~taken
    for index in np.argsort(-areas)[: min(_MOST_BOXES, np.count_nonzero(areas >= least / 2))]:
        piece = labels[places[index]] == index + 1
        if piece.size < 0.6 * flat.size and (
            squared := _squared(coarse, places[index], piece, shade, tolerance)
        ):
            rest[places[index]] = False
            found.append((squared, np.count_nonzero(areas >= areas[index] / 8), piece.size))
    if not found or rest.mean() < 0.2 or not np.ptp(coarse.values[rest]):
        return []
    own, noisy = flat[rest].mean() > _OWN, bool(np.mean(coarse.spread[rest & ~flat] > 0) > 0.5)
    paints = []
    for (box, blurred), alike, size in found:
        inside = coarse.frame[box][2:-2, 2:-2]
        marked = np.mean(~near(inside, shade, max(tolerance, 0.2 * coarse.range))) > 0.01
        if marked:
            sound = letters_in(coarse.frame[box], shade) >= (3 if own else 1)
        else:
            # A long one may be a scale bar, which is judged with its lettering.
            stout = max(inside.shape) < 4 * min(inside.shape) or min(inside.shape) > 40
            sound = stout and blurred < 0.35 and np.mean(inside == np.median(inside[::4, ::4])) > 0.4
            sound = sound and (not own or (noisy and size > flat.size / 100))
            # In a drawing, a box is a particle unless it is a rare one, and the darkest thing there.
            sound = sound and (noisy or bool(shade == coarse.low and alike <= 2))
        if sound and size >= least and alike <= _MOST_BOXES:
            box = widened(box, 2 * bool(marked or tolerance), coarse.frame.shape)
            paints.append(Paint(INSET if marked else TILE, box, shade))
    return paints


def _squared(
    coarse: Coarse, place: Box, piece: Flags, shade: float, tolerance: float
) -> tuple[Box, float] | None:
    """The upright rectangle that a piece is, and the most of its shade that lies just beyond any side."""
    frame, ends = coarse.frame, []
    for axis in (0, 1):
        counts = piece.sum(1 - axis)
        full = np.flatnonzero(counts >= 0.7 * counts.max()) + place[axis].start
        ends.append(slice(int(full[0]), int(full[-1]) + 1))
    rough, sides, beyond = coarse.fine((ends[0], ends[1])), [], [0.0]
    for axis in (0, 1):
        view, span = frame.swapaxes(0, axis), widened(rough, max(coarse.steps) + 8, frame.shape)[axis]
        across = slice(rough[1 - axis].start, rough[1 - axis].stop, coarse.steps[1 - axis])
        share = near(view[span, across], shade, tolerance).mean(1)
        if not len(full := np.flatnonzero(share >= 0.8)) or full[-1] - full[0] < 8:
            return None
        for line in (full[0] - 2, full[-1] + 2):
            if 0 <= line + span.start < len(view):
                beyond.append(share[line] if 0 <= line < len(share) else 1.0)
        sides.append(slice(span.start + int(full[0]), span.start + int(full[-1]) + 1))
    return ((sides[0], sides[1]), max(beyond)) if len(beyond) > 2 and max(beyond) < 0.55 else None


def _rim(flags: Picture) -> Picture:
    return np.concatenate([flags[0], flags[-1], flags[:, 0], flags[:, -1]])


def _blanks(
    coarse: Coarse, flat: Flags, taken: Flags, shade: float, tolerance: float, least: float
) -> list[Paint]:
    """Padding of any outline, and missing tiles that adjoin."""
    from scipy import ndimage

    labels, count = ndimage.label(ndimage.minimum_filter(flat, 3))
    outer, areas = np.zeros(count + 1, bool), np.bincount(labels.ravel())
    corners = labels[[0, 0, -1, -1], [0, -1, 0, -1]]
    outer[_rim(labels)] = np.mean(_rim(labels) > 0) >= _PERIMETER and corners.any()
    # Along an outline of upright lines, few blocks of 2 × 2 hold a corner.
    block = [labels[1:, 1:], labels[1:, :-1], labels[:-1, 1:], labels[:-1, :-1]]
    filled, owner = sum((part > 0).view(np.uint8) for part in block), np.maximum.reduce(block)
    bends, straight = (np.bincount(owner[at], minlength=count + 1) for at in (filled & 1 == 1, filled == 2))
    tiles = (
        (bends < 0.1 * straight)
        & (areas >= 4 * least)
        & (bends > 4 - 2 * np.isin(np.arange(count + 1), _rim(labels)))
    )
    chosen = outer | (tiles if np.count_nonzero(tiles) <= _MOST_BOXES else False)
    chosen[0] = False
    if not chosen.any():
        return []
    blank = ndimage.maximum_filter(core := chosen[labels], 3)
    if np.count_nonzero(core & ~taken) < least / 8:
        return []
    # What is left must be a picture in a few pieces, and not particles on their ground.
    pieces, _ = ndimage.label(~blank)
    sizes = np.bincount(pieces.ravel())
    large = (sizes >= 0.02 * flat.size) & (np.arange(len(sizes)) > 0)
    sample = large[pieces]
    if large.sum() > 3:
        return []
    if sizes[large].sum() < max(0.05 * flat.size, 0.9 * sizes[1:].sum()) or flat[sample].mean() > _OWN:
        return []
    values = coarse.values[sample]
    if np.mean(values == np.median(values)) > 0.8 or (
        tolerance and np.mean(near(values, shade, tolerance)) > 0.03
    ):
        return []
    frame, (dy, dx) = coarse.frame, coarse.steps
    # Round a tomogram, the padding meets air that is nearly as dark.
    surrounds = (
        corners.all() and shade == coarse.low and not tolerance and np.mean(values == shade) < 2 * _OWN
    )
    noisy = _noisy(frame[len(frame) // 2 :: dy][:8, frame.shape[1] // 3 : -frame.shape[1] // 3])
    exact = np.mean(coarse.spread[core] == 0) > 0.5
    sharp = _sharpness(coarse, core, shade, tolerance, noisy) > (0.5 if exact else 0.8) and (
        exact or sample.mean() > 0.5
    )
    if not (sharp or (surrounds and noisy)):
        return []

    def enlarged(flags: Flags) -> Flags:
        return np.pad(flags, (0, 1), "edge").repeat(dx, 1).repeat(dy, 0)[: len(frame), : frame.shape[1]]

    # Wedges thin out along the picture's edge.
    reach = ndimage.maximum_filter(~sample, 5)
    rare = np.mean(near(coarse.values, shade, tolerance)[4:-4, 4:-4] & ~reach[4:-4, 4:-4]) < 0.001
    for end in (np.s_[:3], np.s_[-3:], np.s_[:, :3], np.s_[:, -3:]):
        reach[end] |= bool((chosen & outer).any()) and rare
    where = enlarged(reach) & near(frame, shade, tolerance)
    where |= enlarged(ndimage.minimum_filter(~sample, 3))
    whole = (slice(0, len(frame)), slice(0, frame.shape[1]))
    return [Paint(PADDING if (chosen & outer).any() else TILE, whole, shade, where)]


def _sharpness(coarse: Coarse, blank: Flags, shade: float, tolerance: float, noisy: bool) -> float:
    """The share of its contrast with which the picture begins, on the ways out of a blank. A void fades."""
    ways = []
    for axis in (0, 1):
        view, inside = coarse.frame.swapaxes(1, axis), blank.swapaxes(1, axis).view(np.int8)
        along, across = coarse.steps[axis], coarse.steps[1 - axis]
        rows, columns = np.nonzero(change := np.diff(inside))
        way = -change[rows, columns].astype(int)
        walk = ((columns + (way < 0)) * along)[:, None] + way[:, None] * np.arange(2 * along + 24)
        away = np.abs(view[rows[:, None] * across, walk.clip(0, view.shape[1] - 1)] - np.float64(shade))
        first = np.argmax(away > tolerance, 1).clip(0, away.shape[1] - 2) + bool(tolerance)
        ways.append([away[np.arange(len(away)), first], away[:, -12:].mean(1)])
    edge, within = np.hstack(ways)
    # A gentle slope crosses any tolerance somewhere.
    if not edge.size or edge.mean() < max(2 * tolerance, 0 if noisy else _TOLERANCES[1] * coarse.range):
        return 0.0
    return float(edge.sum() / (within.sum() or 1))
