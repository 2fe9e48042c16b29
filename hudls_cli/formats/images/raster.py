"""PNG, JPEG, GIF and the like, through imageio. These are decoded a whole frame at a time."""

import io
import re
import struct
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin, UnidentifiedImageError

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import require_memory
from hudls_cli.data.stack import size_text, split_bands
from hudls_cli.formats.images.arrays import keeping_latest
from hudls_cli.formats.images.colour import ONE_BIT, TURNED, is_display_ramp, palette_notes
from hudls_cli.formats.images.source import Blocks, File, Source, check_size, damaged, decoding, logged

# Pillow opens more, but it cuts the bits of some, and runs other programs for others.
_FORMATS = ("PNG", "JPEG", "GIF", "BMP", "PPM", "JPEG2000", "WEBP", "PCX", "TGA")
_SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")
# The most pixels that a byte can hold: deflate's limit on 1-bit pixels, and a bit for each block of 8x8.
_PIXELS_PER_BYTE = {"PNG": 8 * 1032, "JPEG": 512, "BMP": 128}
_MODES = {
    "1": ("grey", 1, "u1"),
    "L": ("grey", 1, "u1"),
    "P": ("grey", 1, "u1"),
    "LA": ("grey", 2, "u1"),
    "I;16": ("grey", 1, "u2"),
    "I": ("grey", 1, "i4"),
    "F": ("grey", 1, "f4"),
    "RGB": ("rgb", 3, "u1"),
    "RGBA": ("rgb", 4, "u1"),
    "CMYK": ("cmyk", 4, "u1"),
}
_ORIENTATION = 274
_FRAME_MARKS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_pillow_lock = threading.RLock()


@contextmanager
def _unguarded() -> Iterator[None]:
    """Lift Pillow's limit on pixels, and raise that on text. Micrographs and their metadata pass both."""
    with _pillow_lock, warnings.catch_warnings(action="ignore"):
        limits = Image.MAX_IMAGE_PIXELS, PngImagePlugin.MAX_TEXT_CHUNK
        Image.MAX_IMAGE_PIXELS, PngImagePlugin.MAX_TEXT_CHUNK = None, PngImagePlugin.MAX_TEXT_MEMORY
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS, PngImagePlugin.MAX_TEXT_CHUNK = limits


def _deep_jpeg(file: File, stream: io.BufferedReader) -> Source | None:
    """A JPEG that Pillow cannot read: one of more than 8 bits, or a lossless one."""
    stream.seek(2)
    while len(mark := stream.read(4)) == 4 and mark[0] == 0xFF and mark[1] not in _FRAME_MARKS:
        stream.seek(max(0, int.from_bytes(mark[2:]) - 2), 1)
    if len(mark) < 4 or mark[0] != 0xFF:
        return None
    bits, height, width, samples = struct.unpack(">BHHB", stream.read(6))
    if (bits == 8 and mark[1] != 0xC3) or samples not in (1, 3):
        return None
    file.require(height * width / _PIXELS_PER_BYTE["JPEG"])
    _require_end(file, stream, rb"\xff\xd9")
    dtype, colour = np.dtype("u2" if bits > 8 else "u1"), "grey" if samples == 1 else "rgb"
    shape = height, width, samples
    read = _reader(file, shape, dtype, "jpeg_decode")
    return Source(file, "JPEG", "", (), *shape, dtype, read, colour, bits=bits, compression="jpeg")


def _require_end(file: File, stream: io.BufferedReader, mark: bytes) -> None:
    stream.seek(max(0, file.size - 1024))
    if not re.search(mark, stream.read()):
        raise damaged(file.name, "its end mark is missing")


def open_raster(file: File) -> list[Source]:
    """Read the header. A file of no known format ends here too."""
    with _unguarded(), file.open() as stream:
        head = stream.read(32)
        if head.startswith(b"\xff\xd8\xff") and (deep := _deep_jpeg(file, stream)):
            return [deep]
        try:
            image = Image.open(stream, formats=_FORMATS)
        except UnidentifiedImageError:
            if head.startswith(_SIGNATURES):
                raise damaged(file.name, "its header cannot be read") from None
            raise HudlsError(
                f"{file.name} is not an image that hudls reads; save it as TIFF, PNG, JPEG or .npy"
            ) from None
        # The further pictures in a camera's JPEG are previews.
        format = "JPEG" if image.format == "MPO" else str(image.format)
        width, height = image.size
        check_size(file.name, (height, width))
        count = 1 if format == "JPEG" else getattr(image, "n_frames", 1)
        # An animated PNG may start with a still for viewers that cannot play it.
        first = int(count > 1 and bool(image.info.get("default_image")))
        count -= first
        file.require(max(count, height * width / _PIXELS_PER_BYTE.get(format, np.inf)))
        if format == "GIF":
            _require_end(file, stream, rb"\0;[\0\r\n]*\Z")

        # Each frame of an animation may have a palette of its own.
        mode = "RGB" if count > 1 and image.mode in ("P", "L") and format == "GIF" else image.mode
        mode = mode if mode in _MODES else "RGBA"
        colour, samples, kind = _MODES[mode]
        notes: tuple[str, ...] = (ONE_BIT,) if mode == "1" else ()
        palette = _palette(image) if mode == "P" else None
        if palette is not None and is_display_ramp(palette):
            notes, palette = palette_notes(palette), None
        if "exif" in image.info and image.getexif().get(_ORIENTATION, 1) != 1:
            notes += (TURNED,)
        whole = None
        if format == "PNG" and head[24] == 16 and head[25] != 0:
            if count > 1:
                raise HudlsError(f"{file.name} is an animated PNG in 16-bit colour; save it as TIFF")
            colour, samples = {2: ("rgb", 3), 4: ("grey", 2), 6: ("rgb", 4)}[head[25]]
            whole, kind = "png_decode", "u2"
        elif format == "JPEG2000":
            whole, kind = "jpeg2k_decode", _jpeg2000_type(stream)
        if format == "PNG":
            # Decoding alone checks no checksums.
            Image.open(stream, formats=["PNG"]).verify()

    shape, dtype = (height, width, samples), np.dtype(kind)
    axes, sizes = "I" * (count > 1), (count,) * (count > 1)
    read = _reader(file, shape, dtype, whole, mode, range(first, first + count))
    # A resolution is no pixel size here, but one that differs between x and y makes pixels oblong.
    x, y = next((image.info[key] for key in ("dpi", "aspect", "jfif_density") if key in image.info), (1, 1))
    facts: dict[str, Any] = {"proportions": (np.nan, float(x), float(y)), "compression": format.lower()}
    facts["notes"] = notes
    facts |= {"alpha": (colour, samples) in (("grey", 2), ("rgb", 4)), "bits": 1 if mode == "1" else None}
    return [Source(file, format, axes, sizes, *shape, dtype, read, colour, palette=palette, **facts)]


def _palette(image: Image.Image) -> NDArray[np.uint8]:
    """The colours, without decoding the pixels as `getpalette` would."""
    assert image.palette is not None
    swatch = Image.new("P", (1, 1))
    order, colours = image.palette.getdata()
    swatch.putpalette(colours, order)
    return np.array(swatch.getpalette("RGB"), np.uint8).reshape(-1, 3)


def _jpeg2000_type(stream: io.BufferedReader) -> str:
    """The type of the first component, from the code stream's SIZ segment."""
    stream.seek(0)
    head = stream.read(2**20)
    depth = head[head.index(b"\xff\x4f\xff\x51") + 42]
    return ("i" if depth & 128 else "u") + ("1" if depth & 127 < 8 else "2" if depth & 127 < 16 else "4")


def _reader(
    file: File,
    shape: tuple[int, int, int],
    dtype: np.dtype[Any],
    whole: str | None,
    mode: str = "",
    frames: range = range(1),
) -> Callable[..., Blocks]:
    """Keeps the latest frame, since calibration reads it several times, and its place in an animation.

    `whole` names the function of imagecodecs for a file whose bits Pillow would cut or shift.
    """
    (height, width, samples), animation = shape, None

    @keeping_latest
    def decode(index: int) -> NDArray[Any]:
        nonlocal animation
        # Pillow holds the frame, then its bytes in pieces, then those joined.
        size = 3 * height * width * (4 if samples > 1 else 1) * dtype.itemsize
        what = f"decoding {file.name}, {size_text((height, width))},"
        require_memory(size, what, "save it as a tiled TIFF, which is read in parts")
        if whole:
            import imagecodecs

            pixels = getattr(imagecodecs, whole)(Path(file.path).read_bytes())
            return pixels.reshape(height, width, -1)[..., :samples].astype(dtype, casting="safe", copy=False)
        import imageio.v3 as iio

        reader = animation or iio.imopen(io.BytesIO(Path(file.path).read_bytes()), "r", plugin="pillow")
        animation = reader if len(frames) > 1 else None
        pixels = reader.read(index=frames[index], mode=mode, writeable_output=False)
        return pixels.reshape(shape).astype(dtype, copy=False)

    def read(plane: int, rows: range, columns: range) -> Blocks:
        with _unguarded(), logged(), decoding(file.name):
            return split_bands(decode(plane)[rows.start : rows.stop, columns.start : columns.stop])

    return read
