"""PBM, PGM and PPM, binary or as text. Pillow would stretch 12-bit counts, and invert bits."""

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.limits import require_memory
from hudls_cli.data.stack import split_bands
from hudls_cli.formats.images.colour import ONE_BIT
from hudls_cli.formats.images.raw import RawPlanes
from hudls_cli.formats.images.source import Blocks, Facts, File, Source, check_size, damaged

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,12}+)"
_HEADER = re.compile(rb"P([14]|([2356]))" + 2 * _NUMBER + rb"(?(2)" + _NUMBER + rb")\s")
_BITS = f"{ONE_BIT}; a viewer shows 1 as black"
_MORE = "read only the first of its images; save a stack as TIFF"


def open_netpbm(file: File) -> list[Source]:
    """The counts, or the bits, as they are stored."""
    with file.open() as stream:
        header = _HEADER.match(stream.read(65536))
        if header is None or not 0 < int(header[5] or 1) < 65536:
            raise damaged(file.name, "its header cannot be read")
        kind, width, height, largest = int(header[1]), int(header[3]), int(header[4]), int(header[5] or 1)
        check_size(file.name, (height, width))
        samples, dtype = 1 if kind % 3 else 3, np.dtype(">u2" if largest > 255 else "u1")
        row = -(-width // 8) if kind == 4 else width * samples * (dtype.itemsize if kind > 3 else 1)
        file.require(end := header.end() + height * row)
        stream.seek(end)
        more = kind > 3 and stream.read(16).lstrip().startswith(b"P")

    @functools.cache
    def pixels() -> NDArray[Any]:
        require_memory((12 if kind < 4 else 10) * file.size, f"decoding {file.name}", "save it as TIFF")
        data = Path(file.path).read_bytes()[header.end() :]
        if kind == 4:
            packed = np.frombuffer(data, "u1", height * row).reshape(height, row, 1)
            return np.unpackbits(packed, 1, width)
        return _from_text(file.name, data, kind == 1, (height, width, samples), largest).astype(dtype)

    def read(plane: int, rows: range, columns: range) -> Blocks:
        return split_bands(pixels()[rows.start : rows.stop, columns.start : columns.stop])

    format, shape = ("PPM", "PBM", "PGM")[kind % 3], (height, width, samples)
    facts: Facts = {"bits": largest.bit_length(), "saturation": float(largest) if largest > 1 else None}
    facts |= {"notes": (_BITS,) * (kind % 3 == 1), "warnings": (_MORE,) * more}
    reader = RawPlanes(file, header.end(), *shape, dtype).read if kind > 4 else read
    return [Source(file, format, "", (), *shape, dtype, reader, "grey" if samples == 1 else "rgb", **facts)]


def _from_text(name: str, data: bytes, bits: bool, shape: tuple[int, int, int], largest: int) -> NDArray[Any]:
    """Bits need no spaces between them."""
    data = re.sub(rb"#[^\r\n]*", b"", data)
    if re.search(rb"[^\d\s]" + (b"" if bits else rb"|\d{10}"), data):
        raise damaged(name, "its pixels are not all whole numbers")
    if bits:
        values = np.frombuffer(re.sub(rb"\s", b"", data), "u1") - ord("0")
    else:
        values = np.fromstring(data, np.int32, sep=" ") if data.strip() else np.zeros(0, "u1")
    if len(values) != np.prod(shape) or values.max() > largest:
        raise damaged(name, f"it needs {np.prod(shape):,} values up to {largest}, and holds {len(values):,}")
    return values.reshape(shape)
