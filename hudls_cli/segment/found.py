"""What every way of finding particles gives for one frame: centres, with outlines when they are asked for."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.data.particles import Floats
from hudls_cli.data.pattern import Pattern
from hudls_cli.segment.regions import Ints, Regions

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Labelled:
    """`labels` is 0 on the background.

    `confidence` and `error`, the relative error of a volume, are indexed by label; None means no doubt.
    `overlap` is the share of the particles' pixels that lie in two at once. `merged` is as in `Measured`.
    """

    labels: Ints
    confidence: Floats | None = None
    error: Floats | None = None
    overlap: float = 0.0
    merged: float = 0.0


@dataclass(frozen=True)
class Located:
    """A frame's particles and candidates. `reach` is how far each extends along each axis.

    `outlines` gives a box of the frame as a label image, in which row i is numbered i + 1.
    """

    particles: Pattern
    reach: Floats
    outlines: Callable[[Box], NDArray[np.int32]]
    merged: float = 0.0

    @classmethod
    def of(cls, labelled: Labelled, mask: NDArray[np.bool_] | None, periodic: bool) -> "Located":
        """From the pixels of each label. Those outside the mask are cleared in place."""
        labels = labelled.labels
        if mask is not None:
            labels *= mask
        if (regions := Regions.of(labels, periodic)) is None:
            nowhere = np.zeros((0, labels.ndim))
            return cls(Pattern.at(nowhere, np.zeros(0)), nowhere, lambda box: labels[box].astype(np.int32))
        numbers = labels.flat[regions.start[regions.first[:-1]]]
        (centres, reach), volumes = regions.centres(labels.shape), regions.sizes.astype(float)
        particles = replace(
            Pattern.at(centres, volumes, overlap=labelled.overlap),
            confidence=np.ones(len(numbers)) if labelled.confidence is None else labelled.confidence[numbers],
            volume_errors=volumes * (0 if labelled.error is None else labelled.error[numbers]),
        )

        def outlines(box: Box) -> NDArray[np.int32]:
            if numbers[-1] > labels.size:
                return np.searchsorted(numbers, labels[box], "right").astype(np.int32)
            rows = np.zeros(numbers[-1] + 1, np.int32)
            rows[numbers] = np.arange(len(numbers)) + 1
            return rows[labels[box]]

        return cls(particles, reach, outlines, labelled.merged)

    def whole(self, shape: tuple[int, ...], mask: NDArray[np.bool_] | None) -> NDArray[np.bool_]:
        """Which particles no edge cuts, of the frame or of the mask."""
        centres, reach = self.particles.centres, self.reach + 1
        whole = np.asarray(((centres > reach) & (centres + reach < shape)).all(1))
        if mask is not None:
            for corner in itertools.product((1, -1), repeat=len(shape)):
                whole[whole] = mask[tuple((centres[whole] + corner * reach[whole]).astype(int).T)]
        return whole

    def with_columns(self, **columns: Any) -> "Located":
        return replace(self, particles=replace(self.particles, **columns))

    def counted_outlines(self) -> NDArray[np.int32]:
        """The whole frame, with only the particles that count, numbered in order."""
        counted = self.particles.counted
        numbers = np.append(0, np.cumsum(counted) * counted).astype(np.int32)
        return numbers[self.outlines((slice(None),) * self.particles.dim)]


class Runs:
    """A label image as runs of one label along its rows, which are a tenth as many as its pixels.

    Results have an entry for each label under `count`.
    """

    def __init__(self, labels: Ints, count: int) -> None:
        changes = np.ones(labels.shape, bool)
        np.not_equal(labels[:, 1:], labels[:, :-1], out=changes[:, 1:])
        self._starts, self._count, self._width = np.flatnonzero(changes), count, labels.shape[1]
        self._labels = labels.take(self._starts).astype(np.intp)
        self._lengths = np.diff(self._starts, append=labels.size)
        self.areas = self._total(self._lengths)

    def _total(self, values: NDArray[Any]) -> Floats:
        return np.asarray(np.bincount(self._labels, values, self._count), float)

    def means(self, values: Floats) -> Floats:
        return self._total(np.add.reduceat(values.ravel(), self._starts)) / self.areas.clip(1)

    def centres(self) -> list[Floats]:
        """The mean row and the mean column."""
        y, x = np.divmod(self._starts, self._width)
        return [
            self._total(self._lengths * at) / self.areas.clip(1) for at in (y, x + (self._lengths - 1) / 2)
        ]

    def peaks(self, values: NDArray[Any]) -> NDArray[Any]:
        """The greatest value, or 0."""
        highest = np.zeros(self._count, values.dtype)
        np.maximum.at(highest, self._labels, np.maximum.reduceat(values.ravel(), self._starts))
        return highest
