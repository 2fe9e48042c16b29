"""From the network's maps to separate particles: a core for each, grown to its outline."""

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.components import components
from hudls_cli.data.particles import COUNTED, Floats
from hudls_cli.segment.found import Labelled, Runs
from hudls_cli.segment.network import Maps, Plane
from hudls_cli.segment.regions import Ints, spans

# Probabilities of a core: a faint one makes a candidate, and two clear ones in one likely one are split.
_FAINT, _LIKELY, _CLEAR = 0.25, 0.5, 0.8
# In the network's pixels. Anything smaller is a speck.
_LEAST_CORE, _LEAST_AREA = 4, 7
# Texture and compression blocks get a middling confidence, and have under this share of true edges' slope.
_CERTAIN, _WEAK_EDGE = 0.95, 0.6


def _hills(above: NDArray[np.bool_]) -> tuple[Ints, Ints, Ints]:
    """The starts and lengths of its runs, in rows with a spare column, and the hill that each is in."""
    flat, width = np.pad(above, [(0, 0), (0, 1)]).ravel(), above.shape[1] + 1
    starts, ends = np.flatnonzero(np.diff(flat, prepend=False)).reshape(-1, 2).T.copy()
    # Each run meets those of the row above from `low` on.
    low = np.searchsorted(ends, starts - width, "right")
    met = np.searchsorted(starts, ends - width) - low
    return (
        starts,
        ends - starts,
        components(len(starts), spans(low, met), np.repeat(np.arange(len(starts)), met)),
    )


def _seeds(core: Plane) -> tuple[NDArray[np.int32], int, NDArray[np.bool_]]:
    """The highest of the three levels that each hill of `core` reaches, and which seeds share a hill."""
    seeds, firsts = np.zeros(core.shape, np.int32), np.zeros(0, np.intp)
    for level in (_CLEAR, _LIKELY, _FAINT):
        starts, lengths, hills = _hills(core > level)
        new = np.bincount(hills, lengths) >= _LEAST_CORE
        taken = hills[np.searchsorted(starts, firsts, "right") - 1]
        new[taken] = False
        if level == _LIKELY:
            shared = np.bincount(taken)[taken] > 1
        starts, lengths, hills = (column[new[hills]] for column in (starts, lengths, hills))
        numbers = len(firsts) + np.cumsum(new)[hills]
        seeds.put(spans(starts - starts // (core.shape[1] + 1), lengths), np.repeat(numbers, lengths))
        # Hills are numbered as they appear, so the highest number so far rises at the first run of each.
        firsts = np.append(firsts, starts[np.diff(np.maximum.accumulate(hills), prepend=-1) > 0])
    return seeds, len(firsts), np.pad(shared, (1, len(firsts) - len(shared)))


def _grown(seeds: NDArray[np.int32], depth: Plane, body: NDArray[np.bool_]) -> NDArray[np.int32]:
    """A watershed of the depth (Vincent and Soille 1991), by steepest ascent where that reaches a seed.

    The few pixels that climb to a top with no seed then join their deepest neighbour that has one.
    """
    height, width = seeds.shape
    moves = [(1, 1), (0, 1), (2, 1), (1, 0), (1, 2), (0, 0), (0, 2), (2, 0), (2, 2)]
    # A height in the upper bits and a move in the lower ones, so that one maximum finds both.
    rank = np.pad((depth * 4000 + 1).astype(np.uint16) * body, 1) << 4
    best = rank[1:-1, 1:-1] + np.uint16(15)
    for number, (y, x) in enumerate(moves[1:], 1):
        np.maximum(best, rank[y : y + height, x : x + width] + np.uint16(15 - number), out=best)
    best |= ((seeds > 0) | ~body) * np.uint16(15)
    offsets = np.zeros(16, np.int32)
    offsets[15 - np.arange(len(moves))] = [(y - 1) * width + x - 1 for y, x in moves]
    top = np.arange(seeds.size, dtype=np.int32) + offsets.take(best.ravel() & 15)
    for _ in range(4):
        top = top.take(top)
    labels = seeds.take(top).reshape(seeds.shape)
    flat, left = np.pad(labels, 1).ravel(), np.flatnonzero(np.pad(body & (labels == 0), 1))
    beside = np.array([-width - 2, -1, 1, width + 2])[:, None]
    while left.size:
        theirs = flat.take(left + beside)
        joined = np.choose(((rank.take(left + beside) | 1) * (theirs > 0)).argmax(0), theirs)
        if not joined.any():
            break
        flat[left], left = joined, left[joined == 0]
    return np.ascontiguousarray(flat.reshape(rank.shape)[1:-1, 1:-1])


def _faintness(window: Plane, runs: Runs, confidence: Floats) -> Floats:
    """A factor on an unsure particle's confidence, if its edges are far weaker than the sure ones'."""
    sure, unsure = confidence >= _CERTAIN, (confidence < _CERTAIN) & (confidence > COUNTED)
    if sure.sum() < 5 or not unsure.any():
        return np.ones(len(confidence))
    steps = np.abs(window[2:, 1:-1] - window[:-2, 1:-1]) + np.abs(window[1:-1, 2:] - window[1:-1, :-2])
    edges = runs.peaks(np.pad(steps, 1))
    typical = np.quantile(edges[sure], 0.5, weights=runs.areas[sure], method="inverted_cdf")
    return np.where(unsure, (edges / (_WEAK_EDGE * typical + 1e-9)).clip(0.5, 1), 1)


def instances(maps: Maps, window: Plane) -> Labelled:
    """Particles and candidates in a `window`, with the network's confidence in each."""
    seeds, count, split = _seeds(maps.core)
    labels = _grown(seeds, maps.depth, (maps.body > 0.5) | (seeds > 0))
    runs = Runs(labels, count + 1)
    body = runs.means(maps.body)
    confidence = runs.peaks(maps.core) * np.minimum(body / 0.85, 1)
    confidence[runs.areas < _LEAST_AREA] = confidence[0] = 0
    confidence *= _faintness(window, runs, confidence)
    confidence[split] = np.minimum(confidence[split], 0.75)
    return Labelled(labels, confidence, (1 - body) / 2)
