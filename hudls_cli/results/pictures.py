"""A normalised stack as a picture: a TIFF for other programs, or a PNG to check by eye."""

import json
import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from hudls_cli.calibration.grids import BlockSums
from hudls_cli.data.stack import Stack

# A classic TIFF's offsets have 32 bits. Each page's header takes less than 512 bytes.
_CLASSIC_BYTES = 2**32 - 2**25
_LONGEST_SIDE = 2048
_MOST_PANELS = 4
_GAP = 4
_TRACE_HEIGHT = 256
# Blue marks what does not count. Red and cyan mark values that a good calibration would seldom give.
_MASKED, _TOO_HIGH, _TOO_LOW, _BETWEEN = (40, 70, 200), (255, 60, 40), (0, 190, 190), (110, 85, 20)


@contextmanager
def _seekable(file: BinaryIO) -> Iterator[Any]:
    """A TIFF's header points to what follows it, which a pipe cannot go back to fill in."""
    if file.seekable() and file.readable():
        yield file
        return
    with tempfile.NamedTemporaryFile() as draft:
        yield draft.file
        draft.seek(0)
        shutil.copyfileobj(draft, file)


def _hyperstack(stack: Stack) -> tuple[tuple[int, ...], dict[str, Any], tuple[float, float] | None]:
    """The shape, metadata and resolution of a stack in ImageJ's format."""
    z, y, x = (math.nan,) * (3 - stack.dim) + stack.pixel_size
    metadata: dict[str, Any] = {"axes": "TZYX", "Info": json.dumps(stack.history.steps)}
    resolution = None
    if math.isfinite(x):
        resolution = (1 / x, 1 / (y if math.isfinite(y) else x))
        metadata |= {"unit": "um"} | ({"spacing": z} if math.isfinite(z) else {})
    return (stack.count, *(1,) * (3 - stack.dim), *stack.shape), metadata, resolution


def write_pages(
    pages: Iterator[NDArray[Any]], dtype: str, stack: Stack, file: BinaryIO, *, compress: bool
) -> None:
    """Write planes of whole numbers as a TIFF with the shape, pixel size and history of `stack`."""
    import tifffile

    shape, metadata, resolution = _hyperstack(stack)
    big = np.dtype(dtype).itemsize * math.prod(shape) + 512 * shape[0] * shape[1] > _CLASSIC_BYTES
    # ImageJ's own format cannot be a BigTIFF or hold 32-bit integers, and OME's can.
    if ome := big or np.dtype(dtype).itemsize > 2:
        sizes = zip("XYZ", reversed(stack.pixel_size), strict=False)
        metadata = {"axes": "TZYX", "Description": metadata["Info"]}
        metadata |= {f"PhysicalSize{axis}": size for axis, size in sizes if size > 0}
    with (
        _seekable(file) as out,
        tifffile.TiffWriter(out, imagej=not ome, ome=ome, bigtiff=big, byteorder="<") as writer,
    ):
        writer.write(
            pages,
            shape=shape,
            dtype=dtype,
            photometric="minisblack",
            metadata=metadata,
            resolution=None if ome else resolution,
            compression="zlib" if compress else None,
            predictor=compress,
        )


def write_tiff(stack: Stack, file: BinaryIO) -> None:
    """Write float32 frames as an ImageJ hyperstack, a band at a time. Masked pixels are NaN."""
    with _seekable(file) as out:
        _write_floats(stack, out)


def _write_floats(stack: Stack, file: BinaryIO) -> None:
    import tifffile

    shape, metadata, resolution = _hyperstack(stack)
    # Past 4 GB ImageJ reads only the first page's header.
    large = 4 * math.prod(shape) + 256 * shape[0] * shape[1] > _CLASSIC_BYTES
    with tifffile.TiffWriter(file, imagej=True, byteorder="<") as writer:
        place = writer.write(
            shape=shape,
            dtype="<f4",
            metadata=metadata,
            resolution=resolution,
            truncate=large,
            returnoffset=True,
        )
    assert place is not None
    file.seek(place[0])
    start = 0
    for band in stack.bands():
        if stack.mask is not None:
            band = np.where(stack.mask[start : start + len(band)], band, np.nan)
            start = (start + len(band)) % stack.shape[0]
        file.write(np.ascontiguousarray(band, "<f4").data)
    file.seek(0, 2)


def write_png(stack: Stack, file: BinaryIO) -> None:
    """Write a picture in which 0 is black, 1 is white and masked pixels are blue.

    A film shows up to four frames from first to last, a volume its three middle sections, and a line its
    trace. Large pictures are averaged down.
    """
    import imagecodecs

    shown = np.unique(np.linspace(0, stack.count - 1, 1 if stack.dim == 3 else _MOST_PANELS).round())
    side = _LONGEST_SIDE if stack.dim == 1 or (len(shown) == 1 and stack.dim == 2) else _LONGEST_SIDE // 2
    # Each view is a frame, and the axis that is cut in the middle, if any.
    views = [(int(index), cut) for index in shown for cut in ((0, 1, 2) if stack.dim == 3 else (None,))]
    panels = [_Panel(stack, cut, side) for _, cut in views]
    frame = start = 0
    # The whole stream is read, so that a picture is written only of a stack that passes its checks.
    for band in stack.bands():
        for (index, _), panel in zip(views, panels, strict=True):
            if index == frame:
                panel.add(slice(start, start + len(band)), band)
        start += len(band)
        if start == stack.shape[0]:
            frame, start = frame + 1, 0
    paint = _trace if stack.dim == 1 else _colours
    pictures = [paint(panel.means(), stack.noise) for panel in panels]
    file.write(imagecodecs.png_encode(_arrange(pictures, columns=stack.dim)))


class _Panel:
    """A frame or a section of one, averaged over blocks as its bands arrive."""

    def __init__(self, stack: Stack, cut: int | None, side: int) -> None:
        self.cut, self.middle = cut, 0 if cut is None else stack.shape[cut] // 2
        shape = [length for axis, length in enumerate(stack.shape) if axis != cut]
        factor = math.ceil(max(shape) / side)
        self.blocks = BlockSums(tuple(shape), tuple(math.ceil(length / factor) for length in shape))
        self._section = () if cut is None else (slice(None),) * cut + (self.middle,)
        self.mask = None if stack.mask is None else stack.mask[self._section]

    def add(self, rows: slice, band: NDArray[np.float32]) -> None:
        if self.cut != 0:
            self.blocks.add(rows, band[self._section])
        elif rows.start <= self.middle < rows.stop:
            self.blocks.add(slice(0, band.shape[1]), band[self.middle - rows.start])

    def means(self) -> NDArray[np.float64]:
        """NaN where a whole block is masked."""
        pixels = self.blocks.pixels(self.mask)
        return self.blocks.sums / np.where(pixels > 0, pixels, np.nan)


def _colours(image: NDArray[np.float64], noise: float) -> NDArray[np.uint8]:
    grey = np.rint(255 * np.clip(np.nan_to_num(image), 0, 1)).astype(np.uint8)
    picture = np.repeat(grey[..., None], 3, axis=-1)
    picture[image > 1.5 + 4 * noise] = _TOO_HIGH
    picture[image < -0.25 - 4 * noise] = _TOO_LOW
    picture[np.isnan(image)] = _MASKED
    return picture


def _trace(line: NDArray[np.float64], noise: float) -> NDArray[np.uint8]:
    """A line's values as the heights of white bars, over a strip of its greys."""
    heights = np.linspace(1, 0, _TRACE_HEIGHT, endpoint=False)[:, None]
    bars = np.where(np.isnan(line), np.nan, line >= heights)
    return _colours(np.vstack([bars, np.zeros((_GAP, len(line))), np.tile(line, (32, 1))]), noise)


def _arrange(pictures: list[NDArray[np.uint8]], columns: int) -> NDArray[np.uint8]:
    rows = [pictures[start : start + columns] for start in range(0, len(pictures), columns)]
    heights = [max(len(picture) for picture in row) + _GAP for row in rows]
    width = max(sum(picture.shape[1] + _GAP for picture in row) for row in rows)
    sheet = np.full((sum(heights) - _GAP, width - _GAP, 3), _BETWEEN, np.uint8)
    top = 0
    for row, height in zip(rows, heights, strict=True):
        left = 0
        for picture in row:
            sheet[top : top + len(picture), left : left + picture.shape[1]] = picture
            left += picture.shape[1] + _GAP
        top += height
    return sheet
