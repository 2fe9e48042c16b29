"""The series files of FEI's TIA. RosettaSciIO can only load one whole, so the short header is read here."""

import math
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.formats.images.arrays import Axis, Box, array_sources
from hudls_cli.formats.images.raw import read_box
from hudls_cli.formats.images.source import File, Source, damaged

# Two marks, the version, the kinds of data and of tag, and the numbers of elements planned and taken.
_HEADER = struct.Struct("<4sHIIII")
# Offset, step and reference pixel along x and y; then the type, width and height.
_ELEMENT = struct.Struct("<ddIddIHII")
_IMAGES, _FIRST_WIDE_VERSION = 0x4122, 0x220
_TYPES = ("", "<u1", "<u2", "<u4", "<i1", "<i2", "<i4", "<f4", "<f8", "<c8", "<c16")


def open_ser(file: File) -> list[Source]:
    """The images as frames, the right way up: their rows are stored from the bottom."""
    with file.open() as stream:
        mark, version, kind, _, planned, count = _HEADER.unpack(stream.read(_HEADER.size))
        if mark != b"II\x97\x01":
            raise damaged(file.name, "it is not a series from TIA")
        if kind != _IMAGES:
            return []
        if count < planned or not count:
            raise damaged(file.name, f"it describes {planned:,} images, and holds {count:,}")
        width = 8 if version >= _FIRST_WIDE_VERSION else 4
        table = int.from_bytes(stream.read(width), "little")
        file.require(table + count * width)
        stream.seek(table)
        offsets = np.frombuffer(stream.read(count * width), f"<u{width}").tolist()
        file.require(max(offsets) + _ELEMENT.size)
        forms, steps = set(), set()
        for offset in offsets:
            stream.seek(offset)
            _, x, _, _, y, _, *form = _ELEMENT.unpack(stream.read(_ELEMENT.size))
            forms.add(tuple(form))
            steps.add((y, x))
    if len(forms) > 1:
        raise damaged(file.name, "its images differ in size or type")
    code, columns, rows = forms.pop()
    dtype = np.dtype(_TYPES[code])
    line = columns * dtype.itemsize
    file.require(max(max(offsets) + _ELEMENT.size + rows * line, count * rows * line))

    def fetch(box: Box) -> NDArray[Any]:
        top = offsets[box[0].start] + _ELEMENT.size + (rows - 1) * line
        return read_box(file, top, (0, -line, dtype.itemsize), dtype, box)

    # The file names no unit. A step is well below a millimetre in an image, and far above 1/m in a pattern.
    unit = "1/m" if abs(x) > 1 else "m" if abs(x) < 1e-3 else ""
    warnings: tuple[str, ...] = ()
    if not np.allclose(list(steps), (y, x), rtol=1e-4, atol=0):
        warnings = (
            "its pixel size changes from frame to frame, so it is unknown; pick alike ones by --frames",
        )
        y = x = math.nan
    axes = [Axis("T", count), Axis("Y", rows, y, unit), Axis("X", columns, x, unit)]
    return array_sources(file, "SER", axes, dtype, fetch, warnings=warnings)
