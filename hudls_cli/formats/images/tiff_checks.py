"""Finding damage in a TIFF that tifffile would only log, or would fill with zeros."""

import logging
import math
import re
import struct
from pathlib import Path
from typing import Any

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.source import File, check_size, damaged

# Tags without which the pixels or their axes would be misread.
_VITAL_TAGS = {*range(256, 260), 262, 266, 270, 273, 277, 278, 279, 284, 317, 320, *range(322, 326), 339, 347}
# Those that say how a page's bytes become pixels.
_FORM_TAGS = (254, 256, 257, 258, 259, 262, 266, 277, 278, 284, 317, 322, 323, 339)
_DESCRIPTION = 270
# A program that edits an image often keeps tifffile's shape record, which then no longer fits.
_STALE_RECORD = re.compile("invalid shaped series metadata|shaped series (shape|axes) do(es)? not match")


def check_pages(file: File, tif: Any, complaints: list[logging.LogRecord]) -> None:
    """Check a file before tifffile arranges its pages as series."""
    if not tif.pages:
        raise damaged(file.name, "it has no pages")
    check_size(file.name, tif.pages.first.shaped[2:4])
    check_log(file.name, complaints)
    alike, described = _follow_chain(file.name, tif)
    first = tif.pages.first
    if not alike:
        # tifffile looks at a few pages, and would read the others as if they were like them.
        tif.is_uniform = False
    elif described and _recorded_shape(first) == first.shape and first.shaped[0] == 1:
        # As a series each, frames appended one by one would take time that grows as their number squared.
        tif.is_shaped = tif.is_shaped and '"name"' in first.shaped_description
    if tif.is_ome:
        _check_ome(file, tif)


def check_log(name: str, complaints: list[logging.LogRecord]) -> None:
    """Raise the first error that tifffile has logged, unless the pixels are sound in spite of it.

    It raises nothing for these, so the text of its log is all there is to go by.
    """
    for record in complaints:
        message = re.sub(r"^<tifffile[^>]*> ", "", record.getMessage())
        tag = re.search(r"TiffTag (\d+)", message)
        harmless = int(tag[1]) not in _VITAL_TAGS if tag else _STALE_RECORD.search(message)
        # Versions of tifffile differ in how gravely they log a tag that they drop.
        if (record.levelno >= logging.ERROR or "TiffTag.fromfile" in message) and not harmless:
            raise damaged(name, message)


def check_count(name: str, tif: Any, series: Any) -> None:
    """tifffile falls back on the pages that it finds when the description promises more."""
    page = series.keyframe
    plane = math.prod(page.shaped[2:4])
    claimed = 0
    if series.kind == "shaped" and (shape := _recorded_shape(page))[-len(page.shape) :] == page.shape:
        claimed = math.prod(shape) // plane
    elif tif.is_imagej and series.kind in ("imagej", "generic", "uniform") and page.index == 0:
        record = tif.imagej_metadata
        claimed = math.prod(record.get(axis, 1) for axis in ("frames", "slices", "channels"))
        claimed = claimed if claimed > 1 else record.get("images", 1)
        # The colours of an RGB page count as images only where they are declared as channels.
        if record.get("channels", 1) == 1:
            plane = math.prod(page.shaped)
    if claimed > (held := math.prod(series.shape) // plane):
        raise damaged(name, f"it describes {claimed:,} planes, and holds {held:,}")


def _recorded_shape(page: Any) -> tuple[int, ...]:
    """The shape of the array that tifffile was given, in either form of its record."""
    match = re.search(r'shape"?[:=] ?[(\[]([^)\]]*)', page.shaped_description or "")
    return tuple(map(int, re.findall(r"\d+", match[1]))) if match else ()


def _follow_chain(name: str, tif: Any) -> tuple[bool, bool]:
    """Follow the page headers to their proper end.

    Tells whether all pages are stored alike, and whether there are several, each with a description as long.
    """
    form, stream = tif.tiff, tif.filehandle
    if tif.is_ndpi or (tif.is_scanimage and not tif.is_bigtiff):
        # Their offsets wrap around, which tifffile mends.
        return True, False
    entry = struct.Struct(f"{form.byteorder}H{form.tagsize - 2}s")
    one = struct.pack(form.offsetformat, 1)
    offset = tif.pages.first.offset
    seen: set[int] = set()
    forms, lengths = set(), set()
    while offset:
        if offset in seen or offset + form.tagnosize > stream.size:
            raise damaged(name, f"its list of pages breaks off after page {len(seen)}")
        seen.add(offset)
        stream.seek(offset)
        size = struct.unpack(form.tagnoformat, stream.read(form.tagnosize))[0] * form.tagsize
        header = stream.read(min(size, 4096 * form.tagsize) + form.offsetsize)
        if len(header) < size + form.offsetsize:
            raise damaged(name, f"the header of page {len(seen)} is incomplete")
        # A tag with several values may hold their address, which differs from page to page.
        tags = dict(entry.iter_unpack(header[:size]))
        forms.add(
            tuple([(code, tags[code]) for code in _FORM_TAGS if tags.get(code, b"").startswith(one, 2)])
        )
        lengths.add(tags.get(_DESCRIPTION, b"")[: -form.offsetsize])
        offset = struct.unpack_from(form.offsetformat, header, size)[0]
    return len(forms) == 1, len(lengths) == 1 < len(seen)


def _check_ome(file: File, tif: Any) -> None:
    from xml.etree import ElementTree

    root = ElementTree.fromstring(tif.ome_metadata)
    links = root.iterfind(".//{*}TiffData/{*}UUID[@FileName]")
    names = dict.fromkeys(link.attrib["FileName"] for link in links if link.text != root.get("UUID"))
    paths = {name: Path(file.path).parent / name for name in names}
    if missing := [name for name, path in paths.items() if not path.is_file()]:
        more = f" and {len(missing) - 3} more" if len(missing) > 3 else ""
        raise HudlsError(
            f"{file.name} is part of an OME set that lacks {', '.join(missing[:3])}{more}; "
            "put all its files in one folder, under their first names"
        )
    held = tif.filehandle.size + sum(path.stat().st_size for path in paths.values())
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        planes = math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT")
        runs = (int(data.get("PlaneCount", 0)) for data in pixels.iterfind("{*}TiffData"))
        # tifffile makes a list of that length.
        if (claimed := max([planes, *runs])) > held:
            raise damaged(file.name, f"it claims {claimed:,} planes in {held:,} bytes")
