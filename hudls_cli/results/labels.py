"""The label images of `segment`, as a TIFF."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hudls_cli.data.stack import Stack
from hudls_cli.results.pictures import write_pages


class LabelSpool:
    """Keeps labels on disk until all frames are done, since the highest number sets the TIFF's type."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._highest = file, 0

    def add(self, labels: NDArray[np.int32]) -> None:
        self._highest = max(self._highest, int(labels.max()))
        self._file.write(labels.data)

    def write(self, stack: Stack, file: BinaryIO) -> None:
        dtype = "<u2" if self._highest < 2**16 else "<u4"
        self._file.seek(0)
        size = 4 * stack.shape[-2] * stack.shape[-1]
        pages = (
            np.frombuffer(data, np.int32).astype(dtype) for data in iter(lambda: self._file.read(size), b"")
        )
        write_pages((page.reshape(stack.shape[-2:]) for page in pages), dtype, stack, file, compress=True)


@contextmanager
def label_spool() -> Iterator[LabelSpool]:
    with tempfile.TemporaryFile() as file:
        yield LabelSpool(file)
