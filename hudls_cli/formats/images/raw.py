"""Reading uncompressed pixels straight into arrays. A memory map would keep what it has read resident."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from io import FileIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.data.stack import BAND_PIXELS
from hudls_cli.formats.images.source import Blocks, File, damaged

# Reading through a shorter gap between rows is faster than a call for each row.
_GAP_BYTES = 16384
# The most that is read in one piece for a box that fills little of it.
_SPAN_BYTES = 2**20


@dataclass(frozen=True)
class RawPlanes:
    """Planes stored row after row from `offset`, with `dtype` in the file's byte order."""

    file: File
    offset: int
    height: int
    width: int
    samples: int
    dtype: np.dtype[Any]

    def read(self, plane: int, rows: range, columns: range) -> Blocks:
        """Part of a plane, as `Source.read` gives it."""
        pixel = self.samples * self.dtype.itemsize
        stride = self.width * pixel
        origin = self.offset + plane * self.height * stride
        by_row = (self.width - len(columns)) * pixel > _GAP_BYTES
        width = len(columns) if by_row else self.width
        step = max(1, BAND_PIXELS // width)
        with FileIO(self.file.path) as stream:
            for top in range(rows.start, rows.stop, step):
                block = np.empty((min(step, rows.stop - top), width, self.samples), self.dtype)
                if by_row:
                    for y, row in enumerate(block, top):
                        fill(row, stream, origin + y * stride + columns.start * pixel, self.file.name)
                else:
                    fill(block, stream, origin + top * stride, self.file.name)
                    block = block[:, columns.start : columns.stop]
                yield block


def fill(array: NDArray[Any], stream: FileIO, offset: int, name: str) -> None:
    """Read a contiguous array's bytes from `offset`."""
    stream.seek(offset)
    rest = array.reshape(-1).view(np.uint8).data
    while rest:
        count = stream.readinto(rest)
        if not count:
            raise damaged(name, "it ends before its pixels do")
        rest = rest[count:]


def read_box(
    file: File, offset: int, strides: Sequence[int], dtype: np.dtype[Any], box: Sequence[slice]
) -> NDArray[Any]:
    """Part of an array whose first value is at `offset`, with these strides in bytes, of either sign."""
    shape = [side.stop - side.start for side in box]
    reaches = [(size - 1) * stride for size, stride in zip(shape, strides, strict=True)]
    span = sum(map(abs, reaches)) + dtype.itemsize
    if span > max(_SPAN_BYTES, 4 * math.prod(shape) * dtype.itemsize):
        at = max(range(len(box)), key=lambda at: abs(reaches[at]))
        middle = box[at].start + shape[at] // 2
        halves = (slice(box[at].start, middle), slice(middle, box[at].stop))
        boxes = ((*box[:at], half, *box[at + 1 :]) for half in halves)
        return np.concatenate([read_box(file, offset, strides, dtype, part) for part in boxes], at)
    first = offset + sum(side.start * stride for side, stride in zip(box, strides, strict=True))
    before = -sum(reach for reach in reaches if reach < 0)
    stored = np.empty(span, np.uint8)
    with FileIO(file.path) as stream:
        fill(stored, stream, first - before, file.name)
    return np.ndarray(shape, dtype, stored.data, before, tuple(strides))


def c_strides(shape: Sequence[int], dtype: np.dtype[Any]) -> list[int]:
    """The strides of an array in C order."""
    return [math.prod(shape[at + 1 :]) * dtype.itemsize for at in range(len(shape))]
