"""NumPy's `.npy` files."""

import math
import shutil
import tempfile
import threading
import weakref
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import require_memory
from hudls_cli.data.stack import BAND_PIXELS, ends_in_channels
from hudls_cli.formats.images.raw import RawPlanes, fill, require_bytes
from hudls_cli.formats.images.source import Blocks, File, Source, check_size

_SLAB_BYTES = 2**23


def open_npy(file: File) -> list[Source]:
    """The array's last two axes are y and x, unless it ends in what can only be the samples of a colour."""
    with Path(file.path).open("rb") as stream:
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
    require_bytes(file.name, offset + math.prod(shape) * dtype.itemsize, Path(file.path).stat().st_size)
    sizes = [size for size in sizes if size != 1]
    if fortran:
        read = _FortranPlanes(file, offset, (*sizes, height, width, samples), dtype).read
    else:
        read = RawPlanes(file, offset, height, width, samples, dtype).read
    colour = "grey" if samples == 1 else "rgb" if samples in (3, 4) else "channels"
    # ilastik's probabilities add up to 1, so that any mix of them means nothing.
    if (
        colour == "rgb"
        and dtype.kind == "f"
        and np.allclose(next(read(0, range(16), range(16))).sum(-1), 1, 0.01)
    ):
        colour = "channels"
    source = Source(
        file,
        "NPY",
        "Q" * len(sizes),
        tuple(sizes),
        height,
        width,
        samples,
        dtype,
        read,
        colour=colour,
        notes=(f"took the last axis, of length {samples}, for colour",) * (colour == "rgb"),
    )
    return [source]


class _FortranPlanes:
    """In Fortran order each plane is scattered over the whole file.

    One pass copies slabs of columns to a scratch file in C order. A band is then one read from each slab.
    """

    def __init__(self, file: File, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.file, self.offset, self.shape, self.dtype = file, offset, shape, dtype
        self._slabs: list[tuple[int, RawPlanes]] = []
        self._lock = threading.Lock()

    def _copy(self) -> list[tuple[int, RawPlanes]]:
        *sizes, height, width, samples = self.shape
        column = math.prod(sizes) * height * self.dtype.itemsize
        require_memory(2 * column * samples, f"reordering {self.file.name}", "save it in C order")
        step = max(1, _SLAB_BYTES // (column * samples))
        folder = tempfile.mkdtemp(prefix="hudls-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        scratch = File(str(Path(folder, "slabs")), self.file.name)
        slabs = []
        with FileIO(self.file.path) as stream, Path(scratch.path).open("wb") as copy:
            for left in range(0, width, step):
                count = min(step, width - left)
                slab = np.empty((samples, count, height, *reversed(sizes)), self.dtype)
                for sample, part in enumerate(slab):
                    fill(part, stream, self.offset + (sample * width + left) * column, self.file.name)
                slabs.append((left, RawPlanes(scratch, copy.tell(), height, count, samples, self.dtype)))
                copy.write(slab.T.tobytes())
        return slabs

    def read(self, plane: int, rows: range, columns: range) -> Blocks:
        with self._lock:
            self._slabs = self._slabs or self._copy()
        step = max(1, 8 * BAND_PIXELS // len(columns))
        for top in range(0, len(rows), step):
            parts = []
            for left, slab in self._slabs:
                inside = range(max(0, columns.start - left), min(slab.width, columns.stop - left))
                if inside:
                    parts.append(np.concatenate(list(slab.read(plane, rows[top : top + step], inside))))
            yield np.concatenate(parts, axis=1)
