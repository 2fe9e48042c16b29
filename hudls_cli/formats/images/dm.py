"""Gatan's DM3 and DM4. RosettaSciIO parses the tags, which say where the uncompressed pixels are."""

import math
from functools import partial
from typing import Any

import numpy as np

# Its public reader gives no offsets, and loads either a whole film or Dask's chunks of it.
from rsciio.digitalmicrograph._api import DigitalMicrographReader

from hudls_cli.base.units import microns
from hudls_cli.formats.images.arrays import Axis, array_sources, letter_of
from hudls_cli.formats.images.raw import c_strides, read_box
from hudls_cli.formats.images.source import File, Source, damaged

_TYPES = {1: "i2", 2: "f4", 6: "u1", 7: "i4", 9: "i1", 10: "u2", 11: "u4", 12: "f8", 14: "u1"}
_TYPES |= {39: "i8", 40: "u8"}
# Four bytes a pixel: blue, green, red and a spare.
_COLOUR_TYPES = {8: "u1", 23: "u1"}


def open_dm(file: File) -> list[Source]:
    """The images, less thumbnails, spectra and Fourier transforms."""
    with file.open() as stream:
        version = int.from_bytes(stream.read(4))
        if version not in (3, 4):
            raise damaged(file.name, "it is not a DM3 or DM4 file")
        file.require(int.from_bytes(stream.read(4 if version == 3 else 8)))
        reader = DigitalMicrographReader(stream)
        reader.parse_file()
    images = reader.get_image_dictionaries() or ()
    return [source for image in images for source in _sources(file, f"DM{version}", image)]


def _sources(file: File, format: str, image: dict[str, Any]) -> list[Source]:
    record, tags = image["ImageData"], image.get("ImageTags", {})
    sizes = list(record["Dimensions"].values())
    scales: list[Any] = [*record.get("Calibrations", {}).get("Dimension", {}).values(), *[{}] * len(sizes)]
    units = [scale.get("Units") or "" for scale in scales]
    meta = tags.get("Meta Data", {})
    spectral = meta.get("Format") in ("Spectrum", "Spectrum image") or "spim" in tags
    kinds, kind = [letter_of("", unit) for unit in units], (_TYPES | _COLOUR_TYPES).get(record["DataType"])
    if len(sizes) < 2 or (spectral and len(sizes) == 2) or "E" in kinds[:2] or kind is None:
        return []

    deep = len(sizes) == 3 and microns(units[2]) > 0
    letters = ["X", "Y", *("E" if spectral else "Z" if deep else letter for letter in kinds[2:])]
    # The steps are stored as float32.
    steps = [float(f"{scale.get('Scale', math.nan):.7g}") for scale in scales]
    axes = [Axis(*each) for each in zip(letters, sizes, steps, units, strict=False)][::-1]
    data = record["Data"]
    dtype = np.dtype(kind).newbyteorder("<" if data["endian"] == "little" else ">")
    colour = record["DataType"] in _COLOUR_TYPES
    shape = [*reversed(sizes), 4 if colour else 1]
    offset, strides = data["offset"], c_strides(shape, dtype)[:-1]
    if (needed := math.prod(shape) * dtype.itemsize) != data["size_bytes"]:
        raise damaged(file.name, f"an image needs {needed:,} bytes, and has {data['size_bytes']:,}")
    file.require(offset + needed)
    if colour:
        axes, offset, strides = [*axes, Axis("S", 3)], offset + 2, [*strides, -1]
    fetch = partial(read_box, file, offset, strides, dtype)
    return array_sources(file, format, axes, dtype, fetch, name=image.get("Name") or "")
