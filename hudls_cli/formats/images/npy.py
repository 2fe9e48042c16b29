"""NumPy's `.npy` files."""

import math
import shutil
import tempfile
import weakref
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import require_memory
from hudls_cli.data.stack import BAND_PIXELS, ends_in_channels
from hudls_cli.formats.images.arrays import keeping_latest
from hudls_cli.formats.images.raw import RawPlanes, fill
from hudls_cli.formats.images.source import Blocks, File, PlaneReader, Source, check_size

_SLAB_BYTES = 2**23


def open_npy(file: File) -> list[Source]:
    """The array's last two axes are y and x, unless it ends in what can only be the samples of a colour."""
    with file.open() as stream:
        old = npy_format.read_magic(stream) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
        offset = stream.tell()
    if dtype.hasobject and (not shape or file.name.endswith("_seg.npy")):
        raise HudlsError(
            f"{file.name} holds pickled Python objects, as Cellpose's _seg.npy does, and loading them could "
            "run code; save the masks as PNG or TIFF (cellpose --save_tif), and give that with --labels"
        )
    if dtype.kind not in "buif" or not shape:
        held = "Python objects" if dtype.hasobject else f"{dtype} values" if shape else "a single number"
        raise HudlsError(f"{file.name} holds {held}; save an array of real numbers")
    coloured = ends_in_channels(shape)
    *sizes, height, width, samples = (1, *shape) if coloured else (1, *shape, 1)
    check_size(file.name, (height, width))
    file.require(offset + math.prod(shape) * dtype.itemsize)
    sizes = [size for size in sizes if size != 1]
    if fortran:
        read = _fortran_planes(file, offset, (*sizes, height, width, samples), dtype)
    else:
        read = RawPlanes(file, offset, height, width, samples, dtype).read
    colour = "grey" if samples == 1 else "rgb" if samples in (3, 4) else "channels"
    # ilastik's probabilities add up to 1, so that any mix of them means nothing.
    corner = next(read(0, range(16), range(16))) if colour == "rgb" and dtype.kind == "f" else None
    if corner is not None and np.allclose(corner.sum(-1), 1, 0.01):
        colour = "channels"
    notes = (f"took the last axis, of length {samples}, for colour",) * (colour == "rgb")
    across = "Q" * len(sizes), tuple(sizes)
    return [Source(file, "NPY", *across, height, width, samples, dtype, read, colour, notes=notes)]


def _fortran_planes(file: File, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> PlaneReader:
    """In Fortran order each plane is scattered over the whole file.

    One pass copies slabs of columns to a scratch file in C order. A band is then one read from each slab.
    """
    *sizes, height, width, samples = shape
    column = math.prod(sizes) * height * dtype.itemsize

    @keeping_latest
    def slabs(_: None) -> list[tuple[int, RawPlanes]]:
        require_memory(2 * column * samples, f"reordering {file.name}", "save it in C order")
        step, copied = max(1, _SLAB_BYTES // (column * samples)), []
        scratch = File(str(Path(folder := tempfile.mkdtemp(prefix="hudls-"), "slabs")), file.name)
        weakref.finalize(scratch, shutil.rmtree, folder, ignore_errors=True)
        with FileIO(file.path) as stream, Path(scratch.path).open("wb") as copy:
            for left in range(0, width, step):
                count = min(step, width - left)
                slab = np.empty((samples, count, height, *reversed(sizes)), dtype)
                for sample, part in enumerate(slab):
                    fill(part, stream, offset + (sample * width + left) * column, file.name)
                copied.append((left, RawPlanes(scratch, copy.tell(), height, count, samples, dtype)))
                copy.write(slab.T.tobytes())
        return copied

    def read(plane: int, rows: range, columns: range) -> Blocks:
        step = max(1, 8 * BAND_PIXELS // len(columns))
        for top in range(0, len(rows), step):
            parts = []
            for left, slab in slabs(None):
                if inside := range(max(0, columns.start - left), min(slab.width, columns.stop - left)):
                    parts.append(np.concatenate(list(slab.read(plane, rows[top : top + step], inside))))
            yield np.concatenate(parts, axis=1)

    return read
