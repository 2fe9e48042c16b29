"""Labelled regions of a frame, held as runs of pixels along x."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.components import components
from hudls_cli.base.limits import require_memory

Ints = NDArray[np.integer[Any]]


def label(inside: NDArray[np.bool_], periodic: bool) -> NDArray[np.int32]:
    """Number the groups of face neighbours. In a periodic frame they join across the edges."""
    from scipy import ndimage

    labels, count = ndimage.label(inside)
    if not periodic:
        return labels
    seams = np.hstack([[labels.take(end, axis).ravel() for end in (0, -1)] for axis in range(labels.ndim)])
    seams = seams[:, seams.all(0)]
    if seams.size:
        root = components(count + 1, *seams)
        flat = labels.reshape(-1)
        for start in range(0, flat.size, 2**16):
            flat[start : start + 2**16] = root.take(flat[start : start + 2**16])
    return labels


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The ranges [start, start + length), one after another."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - ends + lengths, lengths) + np.arange(ends[-1] if len(ends) else 0)


@dataclass(frozen=True)
class Regions:
    """Runs, sorted by region.

    A run has a `start` in the flattened frame, a `length`, and an `offset` (dim, runs) from the corner of its
    region's box. Region i has the runs `first[i]` to `first[i + 1]`, and the box `boxes[:, i]`.
    """

    start: Ints
    length: Ints
    offset: Ints
    first: Ints
    boxes: Ints

    @classmethod
    def of(cls, labels: Ints, periodic: bool) -> "Regions | None":
        """The regions of a labelled frame, if it has any."""
        flat, changes = labels.reshape(-1), np.empty(labels.size + 1, bool)
        np.not_equal(flat[1:], flat[:-1], out=changes[1:-1])
        changes[:: labels.shape[-1]] = True
        require_memory(64 * int(np.count_nonzero(changes)), "listing the particles' pixels", "use --crop")
        edges = np.flatnonzero(changes)
        owner = flat[edges[:-1]]
        runs = np.flatnonzero(owner)
        if not runs.size:
            return None
        runs = runs[np.argsort(owner[runs], kind="stable")]
        start, length = edges[runs], edges[runs + 1] - edges[runs]
        first = np.append(np.flatnonzero(np.diff(owner[runs], prepend=0)), len(runs))
        offset = np.array(np.unravel_index(start, labels.shape))
        boxes = np.empty((labels.ndim, len(first) - 1), np.int64)
        for axis, side in enumerate(labels.shape):
            extent = length if axis == labels.ndim - 1 else np.ones_like(length)
            low = np.minimum.reduceat(offset[axis], first[:-1])
            boxes[axis] = np.maximum.reduceat(offset[axis] + extent, first[:-1]) - low
            offset[axis] -= np.repeat(low, np.diff(first))
            for region in np.flatnonzero(boxes[axis] == side) if periodic else ():
                own = slice(first[region], first[region + 1])
                boxes[axis, region] = _unwrap(offset[axis, own], extent[own], side)
        return cls(start, length, offset, first, boxes)

    def __len__(self) -> int:
        return self.boxes.shape[1]

    @property
    def sizes(self) -> Ints:
        """The number of pixels in each region."""
        return np.add.reduceat(self.length, self.first[:-1])

    def centres(self, shape: tuple[int, ...]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Each region's centroid, and how far it reaches from there along each axis: both (regions, dim)."""
        first, middles = self.first[:-1], self.offset + 0.5
        middles[-1] += (self.length - 1) / 2
        inside = np.add.reduceat(middles * self.length, first, 1) / self.sizes
        corner = np.array(np.unravel_index(self.start[first], shape)) - self.offset[:, first]
        return (corner + inside).T % shape, np.maximum(inside, self.boxes - inside).T

    def painted(self, numbers: Ints, shape: tuple[int, ...]) -> NDArray[np.int32]:
        """A frame in which each region holds its number."""
        steps, values = np.zeros(math.prod(shape) + 1, np.int32), np.repeat(numbers, np.diff(self.first))
        steps[self.start] = values
        steps[self.start + self.length] -= values
        return np.cumsum(steps, out=steps)[:-1].reshape(shape)

    def sprawl(self, shape: tuple[int, ...]) -> bool:
        """Whether one region crosses half of the frame's longest side, and is a good part of the whole."""
        longest = int(np.argmax(shape))
        crossing = self.boxes[longest] > 0.5 * shape[longest]
        return bool(crossing.any() and self.sizes[crossing].max() > 0.1 * self.length.sum())

    def pictures(
        self, members: Ints, box: Sequence[int], frame: NDArray[np.float32] | None
    ) -> NDArray[np.float32]:
        """These regions, each alone in a box: (members, *box). They hold the frame's values, or else 1."""
        counts = self.first[members + 1] - self.first[members]
        runs = spans(self.first[members], counts)
        slot = np.repeat(np.arange(len(members)) * math.prod(box), counts)
        target, length = slot + np.ravel_multi_index(tuple(self.offset[:, runs]), box), self.length[runs]
        pictures = np.zeros(len(members) * math.prod(box), np.float32)
        pictures[spans(target, length)] = 1 if frame is None else frame.take(spans(self.start[runs], length))
        return pictures.reshape(-1, *box)

    def batches(self, pixels: int) -> Iterator[tuple[list[int], list[Ints]]]:
        """Boxes from a short list of sizes, each with the regions it suits, in batches of about `pixels`."""
        ladder = np.unique([step << octave for step in (1, 5, 6, 7) for octave in range(40)] + [3])
        rungs = np.searchsorted(ladder, self.boxes)
        kinds = np.ravel_multi_index(tuple(rungs), (len(ladder),) * len(rungs))
        order = np.argsort(kinds, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
            box = ladder[rungs[:, members[0]]].tolist()
            step = max(1, pixels // math.prod(box))
            yield box, [members[start : start + step] for start in range(0, len(members), step)]


def _unwrap(offset: Ints, extent: Ints, side: int) -> int:
    """Put together, in place, a region that crosses a periodic edge. Returns its extent."""
    order = np.argsort(offset)
    reached = np.maximum.accumulate((offset + extent)[order])
    gaps = offset[order[1:]] - reached[:-1]
    if not gaps.size or gaps.max() <= 0:
        return side
    offset[:] = (offset - offset[order[gaps.argmax() + 1]]) % side
    return side - int(gaps.max())
