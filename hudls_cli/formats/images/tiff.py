"""TIFF files, through tifffile: which images they hold, and what the axes and values of each mean."""

import json
import math
import os
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.colour import (
    COMPONENTS,
    INVERTED,
    ONE_BIT,
    TURNED,
    is_display_ramp,
    palette_notes,
)
from hudls_cli.formats.images.series import positions
from hudls_cli.formats.images.source import File, Source, check_size, logged
from hudls_cli.formats.images.tiff_checks import check_count, check_log, check_pages
from hudls_cli.formats.images.tiff_metadata import read_metadata
from hudls_cli.formats.images.tiff_pixels import TiffPlanes

_PLAIN_KINDS = ("shaped", "generic", "uniform")
_EXTRAS = ("thumbnail", "label", "macro", "overview", "preview")
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_LAB = (8, 9, 10)


def open_tiff(file: File) -> list[Source]:
    """The full-size images in a file."""
    with logged() as complaints, tifffile.TiffFile(file.path) as tif:
        check_pages(file, tif, complaints)
        series = _full_size(tif.series)
        check_log(file.name, complaints)
        for entry in series:
            check_count(file.name, tif, entry)
        paths = {
            os.path.realpath(page.parent.filehandle.path)
            for entry in series
            if tif.is_ome or tif.is_mmstack
            for page in entry
            if page is not None
        }
        members = frozenset(paths if len(paths) > 1 else ())
        return [part for group in _group(series) for part in positions(_source(file, tif, group, members))]


def _full_size(series: list[Any]) -> list[Any]:
    """Leave out thumbnails, slide labels and transparency masks."""
    largest = max(entry.keyframe.imagewidth for entry in series)

    def is_extra(entry: Any) -> bool:
        page = entry.keyframe
        if entry.kind == "lsm":
            return entry is not series[0]
        marked = page.is_reduced or (entry.name or "").lower() in _EXTRAS
        small = entry.kind in _PLAIN_KINDS and entry.size == page.size and 4 * page.imagewidth <= largest
        return page.is_mask or marked or (small and page.imagewidth <= 256)

    return [entry for entry in series if not is_extra(entry)] or series


def _group(series: list[Any]) -> list[list[Any]]:
    """Frames appended one call at a time are each a series to tifffile, and one stack to their owner."""

    def kind(entry: Any) -> object:
        page = entry.keyframe
        axes, sizes = _leading_axes(entry)
        frames = _saved_as_colour(entry)
        free = axes in ("", "Q", "I", "T") or (axes == "S" and frames)
        photometric = _BLACK_IS_ZERO if frames else page.photometric
        return page.shaped[2:], page.dtype, entry.name, photometric, free or (axes, sizes)

    appended = series[0].kind in _PLAIN_KINDS and len({kind(entry) for entry in series}) == 1
    return [series] if appended else [[entry] for entry in series]


def _leading_axes(series: Any) -> tuple[str, tuple[int, ...]]:
    """The axes that run across planes."""
    planes = math.prod(series.shape) // max(1, math.prod(series.keyframe.shaped[2:]))
    axes = ""
    sizes: tuple[int, ...] = ()
    for axis, size in zip(series.axes, series.shape, strict=True):
        if math.prod(sizes) < planes and size != 1:
            axes, sizes = axes + axis, (*sizes, int(size))
    return (axes, sizes) if math.prod(sizes) == planes else ("I", (planes,))


def _saved_as_colour(series: Any) -> bool:
    """Left to itself, tifffile saves three or four grey frames as the planes of one RGB page."""
    page = series.keyframe
    record = page.shaped_description if series.kind == "shaped" else None
    if not record or page.photometric != _RGB or page.shaped[0] == 1:
        return False
    return not (record.startswith("{") and "axes" in json.loads(record))


def _runs(name: str, series: Any) -> list[tuple[Any, int]]:
    """The pages, as `TiffPlanes` takes them."""
    count = math.prod(series.shape) // max(1, math.prod(series.keyframe.shaped))
    if not series.is_multifile and series.dataoffset is not None:
        return [(series[0], count)]
    pages = [page for page in series if page is not None]
    if len(pages) != count:
        raise HudlsError(
            f"{name} lacks {count - len(pages)} of the {count} planes that it describes; "
            "copy all of it again, with any other files of its set"
        )
    return [(page, 1) for page in pages]


def _all_runs(name: str, group: list[Any]) -> list[tuple[Any, int]]:
    runs = [run for entry in group for run in _runs(name, entry)]
    if group[0].kind == "generic" and len(group) > 1:
        # tifffile has sorted the pages by how they are stored, and not by time.
        return sorted(((each, 1) for entry in group for each in entry), key=lambda run: run[0].treeindex)
    return runs


def _arrangement(name: str, group: list[Any], planes: int) -> tuple[str, tuple[int, ...], str]:
    """The axes across the planes of these series, their sizes, and what a pixel's samples are."""
    series, samples = group[0], group[0].keyframe.shaped[4]
    axes, sizes = _leading_axes(series)
    if set(axes) & set("XY"):
        raise HudlsError(f"{name} has its axes in the order {series.axes}; save it with YX last")
    colour = _colour(name, series, samples if samples > 1 or "S" not in axes else sizes[axes.index("S")])
    if len(group) == 1:
        return axes, sizes, colour
    if len({_leading_axes(entry) for entry in group}) == 1 and axes not in ("I", "T"):
        return "I" + axes, (len(group), *sizes), colour
    return "I", (planes,), "grey" if colour == "frames" else colour


def _palette(tif: Any, series: Any) -> tuple[NDArray[np.uint8] | None, tuple[str, ...]]:
    """The colours to look up or, where they only tint intensities, what to say of them."""
    page = series.keyframe
    if page.photometric != _PALETTE or page.colormap is None or page.dtype.kind not in "bu":
        return None, ()
    table = np.asarray(page.colormap).reshape(3, -1).T
    palette = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
    instrument = series.kind not in _PLAIN_KINDS or tif.is_sem or tif.is_fei or tif.is_micromanager
    return (None, palette_notes(palette)) if instrument or is_display_ramp(palette) else (palette, ())


def _how_it_is_stored(page: Any) -> tuple[str, ...]:
    inverted = page.photometric == _WHITE_IS_ZERO and "PhotometricInterpretation" in page.tags
    turned = page.tags.valueof("Orientation", 1) != 1
    return (INVERTED,) * inverted + (ONE_BIT,) * (page.bitspersample == 1) + (TURNED,) * turned


def _calibration_function(tif: Any) -> tuple[str | None, tuple[str, ...]]:
    """ImageJ shows values through a function. A straight one is described, and any other gets a warning."""
    record = (tif.imagej_metadata or {}) if tif.is_imagej else {}
    offset, slope = record.get("c0", 0), record.get("c1", 1)
    if record.get("cf", 0) != 0:
        return None, ("ImageJ's calibration function is not linear, and is not applied; convert to 32-bit",)
    if "cf" not in record or (offset, slope) == (0, 1):
        return None, ()
    return f"ImageJ's calibration function, {offset} + {slope} × counts, is not applied", ()


def _source(file: File, tif: Any, group: list[Any], members: frozenset[str]) -> Source:
    series, page = group[0], group[0].keyframe
    _, _, height, width, samples = page.shaped
    if page.dtype is None:
        raise HudlsError(f"{file.name} has an unknown type of pixel; save it as 8-bit, 16-bit or float")
    check_size(file.name, (height, width))
    planes = TiffPlanes(file, _all_runs(file.name, group))
    axes, sizes, colour = _arrangement(file.name, group, int(planes.starts[-1]))
    facts = read_metadata(tif, series, page)
    palette, notes = _palette(tif, series)
    calibration, warnings = _calibration_function(tif)
    facts["notes"] += notes + _how_it_is_stored(page) + ((calibration,) if calibration else ())
    warnings += facts.pop("warnings")
    if tif.is_ome and series.kind in _PLAIN_KINDS and axes:
        warnings += ("its OME axes are not in the file, so its pages may mix channels, depths and times",)
    stored = page.bitspersample if isinstance(page.bitspersample, int) else None
    facts |= {
        "alpha": colour in COMPONENTS and tuple(page.extrasamples[:1]) in ((1,), (2,)),
        "bits": min(filter(None, (facts.get("bits"), stored)), default=None),
        "compression": getattr(page.compression, "name", str(page.compression)).lower(),
        "name": series.name or "",
    }
    facts |= {"palette": palette, "members": members, "warnings": warnings, "calibration": calibration}
    format = "TIFF" if series.kind in _PLAIN_KINDS else f"TIFF ({series.kind})"
    return Source(file, format, axes, sizes, height, width, samples, page.dtype, planes.read, colour, **facts)


def _colour(name: str, series: Any, samples: int) -> str:
    page = series.keyframe
    if samples == 1:
        return "grey"
    if _saved_as_colour(series):
        return "frames"
    # The JPEG decoder turns YCbCr into RGB.
    jpeg = page.compression in (6, 7, 33007, 34892) and page.shaped[4] == 3
    if page.photometric in _LAB or (page.photometric == _YCBCR and not jpeg):
        raise HudlsError(f"{name} holds Lab or YCbCr colours; save it as grey or RGB")
    colour = {_RGB: "rgb", _YCBCR: "rgb", _CMYK: "cmyk"}.get(page.photometric, "grey")
    spare = samples - COMPONENTS[colour]
    padded = spare == 1 and (colour != "grey" or tuple(page.extrasamples) in ((1,), (2,)))
    return colour if spare == 0 or padded else "channels"
