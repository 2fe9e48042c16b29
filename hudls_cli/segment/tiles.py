"""A frame of any size through the network, a tile at a time."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hudls_cli.base import report
from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.particles import Floats
from hudls_cli.data.stack import split_bands
from hudls_cli.segment.found import Labelled, Runs
from hudls_cli.segment.instances import instances
from hudls_cli.segment.network import STRIDE, View, predict_maps, release, resized

# In the network's pixels. The margin holds the network's view, and half of the widest particle.
TILE, _MARGIN = 896, 64
# Two tiles may differ by a hair on where a particle is centred, so both offer those this near their border.
_SHARED = 2
# On simulated heaps, the map above this covers 0.65 to 1.2 times the pixels that truly lie in two particles.
_OVERLAP = 0.5


@dataclass(frozen=True)
class _Tile:
    """Labels on the frame's own pixels `lines`, and for each label its deepest pixel there."""

    lines: list[NDArray[np.intp]]
    labels: NDArray[np.integer[Any]]
    deepest: NDArray[np.intp]
    confidence: Floats
    error: Floats
    covered: int
    doubly_covered: int


def _spans(side: int, periodic: bool) -> Iterator[tuple[int, int, int, int]]:
    """Along one axis: where each tile starts, where its own part starts and ends, and where it ends."""
    step = STRIDE * math.ceil(side / math.ceil(side / TILE) / STRIDE)
    for start in range(0, side, step):
        first, stop = start - _MARGIN, min(start + step, side)
        yield (
            (first, start, stop, stop + _MARGIN)
            if periodic
            else (max(first, 0), start, stop, min(stop + _MARGIN, side))
        )


def _tile(view: View, sign: int, shape: tuple[int, ...], spans: tuple[tuple[int, ...], ...]) -> _Tile:
    first, start, stop, last = np.transpose(spans)
    maps = predict_maps(window := sign * view.window(tuple(first), tuple(last - first)))
    found = instances(maps, window)
    assert found.confidence is not None and found.error is not None
    own = tuple(map(slice, start - first, stop - first))
    covered, doubly = int(np.sum(maps.body[own] > 0.5)), int(np.sum(maps.overlap[own] > _OVERLAP))

    steps = np.divide(view.shape, shape)
    lines = [
        np.arange(math.ceil(a / s), math.floor(b / s)) for a, b, s in zip(first, last, steps, strict=True)
    ]
    labels, depth = found.labels, maps.depth
    if view.shape != shape:
        y, x = (((n + 0.5) * s - a).astype(np.intp) for n, s, a in zip(lines, steps, first, strict=True))
        labels, depth = labels.take(y, 0).take(x, 1), depth.take(y, 0).take(x, 1)
        if steps.min() < 1:
            # Outlines follow the interpolated body, and not the network's coarser pixels.
            edges = [
                (np.array([n[0], n[-1] + 1]) * s - a).clip(0, b - a)
                for n, s, a, b in zip(lines, steps, first, last, strict=True)
            ]
            body = resized(
                np.maximum(maps.body, 0.51 * (found.labels > 0)),
                labels.shape,
                tuple(np.transpose(edges)[:, ::-1].ravel()),
            )
            wider = ndimage.maximum_filter(found.labels, 3).take(y, 0).take(x, 1)
            labels = np.where(labels > 0, labels, wider) * (body > 0.5)

    runs = Runs(labels, len(found.confidence))
    mine = (runs.areas > 0) & (found.confidence > 0)
    for index, line, step, low, high in zip(runs.centres(), lines, steps, start, stop, strict=True):
        centre = (index + line[0] + 0.5) * step
        mine &= (centre >= low - _SHARED) & (centre < high + _SHARED)
    deepest, tops = np.full(len(mine), -1), np.flatnonzero(depth >= runs.peaks(depth)[labels])
    np.maximum.at(deepest, labels.take(tops), tops)
    return _Tile(lines, labels, np.where(mine, deepest, -1), found.confidence, found.error, covered, doubly)


def find_in_tiles(view: View, sign: int, shape: tuple[int, ...], pool: OrderedPool) -> Labelled:
    """The particles of a frame of this `shape`. Each comes whole from the one tile that holds its centre.

    `sign` is −1 for dark particles.
    """
    spans = list(itertools.product(*(_spans(side, view.periodic) for side in view.shape)))
    tiles = pool.stream(partial(_tile, view, sign, shape), spans)
    labels, confidence, error = np.empty(shape, np.int32), [np.zeros(1)], [np.zeros(1)]
    # Fresh pages are slow to come, and would otherwise come one by one as the tiles are painted.
    pool.map(lambda band: band.fill(0), split_bands(labels))
    total, covered, doubly = 1, 0, 0
    for tile in report.progress(tiles, len(spans), "tile") if len(spans) > 1 else tiles:
        y, x = (line % side for line, side in zip(tile.lines, shape, strict=True))
        offered = np.flatnonzero(tile.deepest >= 0)
        rows, columns = np.divmod(tile.deepest[offered], len(x))
        # A periodic frame's only tile can meet one particle twice.
        once = np.sort(np.unique(y[rows] * shape[1] + x[columns], return_index=True)[1])
        new = offered[once][labels[y[rows[once]], x[columns[once]]] == 0]
        numbers = np.zeros(len(tile.deepest), np.int32)
        numbers[new] = total + np.arange(len(new))
        _paint(labels, numbers[tile.labels], tile.lines)
        confidence.append(tile.confidence[new])
        error.append(tile.error[new])
        total, covered, doubly = total + len(new), covered + tile.covered, doubly + tile.doubly_covered
    if len(spans) > 4:
        release()
    return Labelled(labels, np.concatenate(confidence), np.concatenate(error), doubly / max(covered, 1))


def _paint(labels: NDArray[np.int32], tile: NDArray[np.int32], lines: list[NDArray[np.intp]]) -> None:
    """Copy a tile's particles onto pixels that are still free, wrapping round the edges."""
    pieces = []
    for line, side in zip(lines, labels.shape, strict=True):
        cuts = [0, *np.flatnonzero(line[1:] % side == 0) + 1, len(line)]
        pieces.append(
            [
                (slice(a, b), slice(line[a] % side, line[a] % side + b - a))
                for a, b in itertools.pairwise(cuts)
            ]
        )
    for (rows, to_rows), (columns, to_columns) in itertools.product(*pieces):
        target = labels[to_rows, to_columns]
        np.copyto(target, tile[rows, columns], where=target == 0)
