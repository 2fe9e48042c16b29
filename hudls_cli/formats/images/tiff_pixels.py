"""Reading part of a TIFF page, from just the strips or tiles that it touches."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from io import FileIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import require_memory
from hudls_cli.base.threads import core_count
from hudls_cli.data.stack import BAND_PIXELS, split_bands
from hudls_cli.formats.images.raw import RawPlanes, fill
from hudls_cli.formats.images.source import Blocks, File, damaged, decoding, logged

# The most that none, LZW, deflate (two codes), PackBits and Zstandard can shrink data.
_BEST_RATIO = {1: 1, 5: 4096, 8: 1032, 32946: 1032, 32773: 128, 50000: 2**16}
_BATCH_PIXELS = 8 * BAND_PIXELS


class TiffPlanes:
    """The planes of tifffile's `pages`, which are all of one shape, after their file has been closed.

    Each entry of `runs` is a page, and how many pages' pixels lie end to end from there: more than one in
    a stack that has a single header.
    """

    def __init__(self, file: File, runs: Sequence[tuple[Any, int]]) -> None:
        self.file = file
        self.pages = [page for page, _ in runs]
        self.starts = np.cumsum([0] + [count * math.prod(page.keyframe.shaped[:2]) for page, count in runs])
        for page, count in runs:
            self._check(page, count)

    def _check(self, page: Any, count: int) -> None:
        key, offsets, counts = page.keyframe, page.dataoffsets, page.databytecounts
        held = page.parent.filehandle.size
        if not offsets or min(offsets) < 8 or min(counts) < 1:
            raise damaged(self.file.name, "some of its pixels were never written")
        ratio = _BEST_RATIO.get(key.compression, math.inf) * (4 if key.is_subsampled else 1)
        bits = key.bitspersample if isinstance(key.bitspersample, int) else 1
        if not (key.parent.is_lsm or key.parent.is_stk):
            self.file.require(math.prod(key.shaped) * bits // 8 / ratio, sum(counts))
        if key.is_final:
            self.file.require(offsets[0] + count * key.nbytes, held)
            return
        if not len(offsets) == len(counts) >= math.prod(key.chunked):
            raise damaged(self.file.name, "its list of strips or tiles is incomplete")
        self.file.require(max(map(sum, zip(offsets, counts, strict=True))), held)
        if key is page:
            try:
                # This builds the decoder while the file is open, and finds a missing codec.
                key.decode(None, 0)
            except (ValueError, NotImplementedError) as error:
                raise HudlsError(
                    f"{self.file.name} cannot be decoded ({error}); save it without compression"
                ) from error

    def read(self, plane: int, rows: range, columns: range) -> Blocks:
        """Part of a plane, as `Source.read` gives it."""
        index = int(self.starts.searchsorted(plane, "right")) - 1
        page, plane = self.pages[index], plane - int(self.starts[index])
        key = page.keyframe
        file = File(page.parent.filehandle.path, self.file.name)
        if not key.is_final:
            return _decode_plane(file, page, plane, rows, columns)
        _, _, height, width, samples = key.shaped
        dtype = key.dtype.newbyteorder(page.parent.byteorder)
        return RawPlanes(file, page.dataoffsets[0], height, width, samples, dtype).read(plane, rows, columns)


def _decode_plane(file: File, page: Any, plane: int, rows: range, columns: range) -> Blocks:
    key = page.keyframe
    _, depth, height, width, samples = key.shaped
    deep, tall, wide = (
        (key.tiledepth, key.tilelength, key.tilewidth) if key.is_tiled else (1, key.rowsperstrip, width)
    )
    sample, z = divmod(plane, depth)
    across, down = -(-width // wide), -(-height // tall)
    first = (sample * -(-depth // deep) + z // deep) * down * across
    xs = range(columns.start // wide, -(-columns.stop // wide))
    ys = range(rows.start // tall, -(-rows.stop // tall))
    batch = max(1, _BATCH_PIXELS // (tall * wide * len(xs)))
    threads = min(core_count(), 8, len(xs) * len(ys)) if len(rows) * len(columns) >= BAND_PIXELS else 1
    require_memory(
        tall * (2 * len(columns) + threads * deep * wide) * samples * key.dtype.itemsize,
        f"decoding {file.name} {tall} rows at a time",
        "save it in tiles or without compression",
    )

    def paste(block: NDArray[Any], top: int, places: list[tuple[int, int]]) -> None:
        with FileIO(file.path) as stream:
            for y, x in places:
                index = first + y * across + x
                data = np.empty(page.databytecounts[index], np.uint8)
                fill(data, stream, page.dataoffsets[index], file.name)
                part = key.decode(
                    data.tobytes(), index, jpegtables=page.jpegtables, jpegheader=key.jpegheader
                )[0][z % deep]
                y0, y1 = max(top, y * tall), min(top + len(block), (y + 1) * tall)
                x0, x1 = max(columns.start, x * wide), min(columns.stop, (x + 1) * wide)
                part = part[y0 - y * tall : y1 - y * tall, x0 - x * wide : x1 - x * wide]
                if part.shape != (y1 - y0, x1 - x0, samples):
                    raise damaged(file.name, f"strip or tile {index} is too small")
                block[y0 - top : y1 - top, x0 - columns.start : x1 - columns.start] = part

    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(threads - 1)) if threads > 1 else None
        for start in range(0, len(ys), batch):
            lines = ys[start : start + batch]
            top, bottom = max(rows.start, lines.start * tall), min(rows.stop, lines.stop * tall)
            places = [(y, x) for y in lines for x in xs]
            with logged(), decoding(file.name):
                block = np.empty((bottom - top, len(columns), samples), key.dtype)
                shares = [
                    pool.submit(copy_context().run, paste, block, top, places[share::threads])
                    for share in range(1, threads)
                    if pool
                ]
                paste(block, top, places[::threads])
                for share in shares:
                    share.result()
            yield from split_bands(block)
