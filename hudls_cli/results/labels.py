"""The label images of `segment`, as a TIFF."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hudls_cli.data.stack import Stack
from hudls_cli.results.pictures import write_pages
from hudls_cli.segment.found import Labelled, Located
from hudls_cli.segment.own_labels import NOTE, OwnLabels, outline_keys, sized

# These warnings come from the particles, and so come again when the labels are read.
_FOUND_AGAIN = ("voids", "overlap", "doubtful_particles")


class LabelSpool:
    """Keeps labels on disk until all frames are done, since the highest number sets the TIFF's type."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._highest, self._note = file, list[int](), ""

    def add(self, labels: NDArray[np.int32]) -> None:
        self._highest.append(int(labels.max()))
        self._file.write(labels.data)

    def write(self, stack: Stack, file: BinaryIO) -> None:
        self._note = self._note or self._finished(stack).text()
        dtype = "<u2" if max(self._highest) < 2**16 else "<u4"
        self._file.seek(0)
        size = 4 * stack.shape[-2] * stack.shape[-1]
        pages = (
            np.frombuffer(data, np.int32).astype(dtype) for data in iter(lambda: self._file.read(size), b"")
        )
        history = stack.history.then("labels", **{NOTE: self._note})
        whole = replace(stack, count=len(self._highest), history=history)
        write_pages((page.reshape(stack.shape[-2:]) for page in pages), dtype, whole, file, compress=True)

    def _finished(self, stack: Stack) -> OwnLabels:
        """Give each label its particle's volume, and list what its pixels do not tell."""
        found = stack.particles
        assert found is not None
        size, pages, keys = 4 * math.prod(stack.shape), np.flatnonzero(self._highest), []
        for page, particles in zip(pages.tolist(), found.by_frame(stack.count), strict=True):
            self._file.seek(page * size)
            labels = np.frombuffer(bytearray(self._file.read(size)), np.int32).reshape(stack.shape)
            self._file.seek(page * size)
            self._file.write(sized(labels, particles, particles.inside(stack.mask)).data)
            seen = np.flatnonzero(particles.counted)[np.flatnonzero(np.bincount(labels.ravel())[1:])]
            keys.append(np.zeros(len(particles), np.uint64))
            keys[-1][seen] = outline_keys(Located.of(Labelled(labels), None, stack.periodic).particles)
        doubts = [
            each for each in stack.history.warnings if each.undermines and each.code not in _FOUND_AGAIN
        ]
        return OwnLabels(
            np.concatenate(keys),
            pages[found.frame],
            found.centres,
            np.column_stack([found.volumes, found.confidence, found.volume_errors]),
            stack.shape,
            np.packbits(np.zeros(0, bool) if stack.mask is None else stack.mask),
            found.weight,
            stack.periodic,
            found.overlap,
            np.array([(each.code, each.text) for each in doubts], str),
            found.jitter,
        )


@contextmanager
def label_spool() -> Iterator[LabelSpool]:
    with tempfile.TemporaryFile() as file:
        yield LabelSpool(file)
