"""What each maker's TIFF says about the size of a pixel, the camera's bits and an information bar."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from hudls_cli.base.units import microns
from hudls_cli.formats.images.source import UNKNOWN_SIZE, Facts, SizeAdvice, squared
from hudls_cli.formats.units import known_size

NAN = math.nan
# What programs write for a screen or a printer, with no thought of the sample.
_PLACEHOLDER_DPI = (64, 72, 96, 100, 120, 144, 150, 180, 192, 200, 220, 240, 300, 350, 600)
_RESOLUTION_UNITS = {2: 25400.0, 3: 1e4, 4: 1e3, 5: 1.0}
_INCH, _TESCAN_TAG = 2, 50431
_RESIZED = SizeAdvice("it was resized or cropped after the microscope saved it; give --pixel-size")


def read_metadata(tif: Any, series: Any, page: Any) -> Facts:
    """Ask each maker's record in turn. The first to know x gives all three sizes, so that none are mixed."""
    records: list[Facts] = []
    for maker, mark in _MAKERS.items():
        # A record that cannot be understood leaves the pixels readable.
        with suppress(LookupError, TypeError, ValueError, AttributeError, SyntaxError, ArithmeticError):
            records += [maker(tif, series, page)] if not mark or getattr(tif, mark) else []
    sizes = [tuple(map(known_size, record.get("pixel_size", UNKNOWN_SIZE))) for record in records]
    warnings = tuple(warning for record in records for warning in record.get("warnings", ()))
    # A z step alone is of use once the user gives the rest.
    step = next((z for z, _, _ in sizes if z > 0), NAN)
    z, y, x = next((size for size in sizes if size[2] > 0), (step, NAN, NAN))
    # Where a maker's record has no size, the standard tags hold none either.
    spoken = tif.is_imagej or tif.is_fei or tif.is_sem or tif.is_stk or tif.is_metaseries
    notes: tuple[str, ...] = ()
    if not (x > 0 or spoken or warnings):
        y, x = map(known_size, _resolution(page, _resolution_unit(page, _INCH)))
        note = f"its resolution tag gives {x:.5g} µm a pixel, perhaps the sensor's; --pixel-size corrects it"
        z, notes = (NAN, (SizeAdvice(note),)) if x > 0 else (z, ())
    facts = {"proportions": (NAN, *_pitches(page))}
    facts |= {key: value for record in reversed(records) for key, value in record.items() if value}
    return facts | {"pixel_size": (z, squared(y, x) if y > 0 else x, x), "notes": notes, "warnings": warnings}


def _pitches(page: Any) -> list[float]:
    """The lengths of a pixel along y and x, in whatever unit the resolution counts."""
    values = (page.tags.valueof(f"{axis}Resolution") for axis in "YX")
    return [v[1] / v[0] if isinstance(v, tuple) and len(v) == 2 and v[0] else NAN for v in values]


def _resolution_unit(page: Any, default: int | None = None) -> float:
    unit = page.tags.valueof("ResolutionUnit", default)
    return _RESOLUTION_UNITS.get(unit, NAN) if isinstance(unit, int) else NAN


def _resolution(page: Any, unit: float) -> tuple[float, float]:
    """µm along y and x by the standard tags, unless they hold a placeholder."""
    y, x = _pitches(page)
    if not x * unit > 0:
        return NAN, NAN
    # Programs convert a placeholder to centimetres and round it, or just change its unit.
    converted = any(math.isclose(25400 / (x * unit), dpi, rel_tol=2e-3) for dpi in _PLACEHOLDER_DPI)
    if converted or x == 1 or (x > 1 and unit >= 1e4) or round(1 / x, 2) in (72, 96) or 1 / x >= 2**31:
        return NAN, NAN
    return y * unit, x * unit


def _ome(tif: Any, series: Any, page: Any) -> Facts:
    from xml.etree import ElementTree

    images = ElementTree.fromstring(tif.ome_metadata).findall("{*}Image")
    if len(images) == len(tif.series):
        images = [image for image, other in zip(images, tif.series, strict=True) if other is series]
    else:
        images = [image for image in images if image.get("Name") == series.name] or images
    records = set()
    for pixels in (image.findall("{*}Pixels")[0] for image in images):
        if int(pixels.get("SizeX", 0)) != page.imagewidth:
            return {"warnings": (_RESIZED,)}
        sizes = tuple(float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "ZYX")
        units = tuple(pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "ZYX")
        records.add((sizes, units, int(pixels.get("SignificantBits", 0))))
    if len(records) != 1:
        return {}
    sizes, units, bits = records.pop()
    return {
        "pixel_size": tuple(size * microns(unit) for size, unit in zip(sizes, units, strict=True)),
        "proportions": sizes if len(set(units)) == 1 and sizes[2] else None,
        "bits": bits if bits < page.bitspersample else None,
        "channel_names": tuple(each.get("Name", "") for each in images[0].iterfind("{*}Pixels/{*}Channel")),
    }


def _imagej(tif: Any, series: Any, page: Any) -> Facts:
    record, tagged, (y, x) = tif.imagej_metadata, _resolution_unit(page), _pitches(page)
    unit = record.get("unit")
    # ImageJ leaves out a spacing of 1, which is also what an uncalibrated stack has.
    spacing = abs(float(record.get("spacing", NAN)))
    z = spacing * microns(record.get("zunit", unit))
    if tagged > 0 and (tagged == microns(unit) or unit is None or tagged == 1e4 or tif.is_micromanager):
        return {"pixel_size": (z, *_resolution(page, tagged))}
    # Another program has saved it again, keeping the description and resetting the resolution.
    if tagged > 0 and math.isnan(_resolution(page, tagged)[1]):
        return {}
    if tagged > 0:
        warning = SizeAdvice(f"its unit is {unit} in one place and not in another; give --pixel-size")
        return {"warnings": (warning,)}
    sizes = (z, y * microns(record.get("yunit", unit)), x * microns(unit))
    return {"pixel_size": sizes, "proportions": (NAN if "zunit" in record else spacing, y, x)}


def _micromanager(tif: Any, series: Any, page: Any) -> Facts:
    record = page.tags.valueof("MicroManagerMetadata", {})
    size = float(record.get("PixelSizeUm", NAN))
    return {"pixel_size": (NAN, size, size), "bits": int(record.get("BitDepth", 0))}


def _fei(tif: Any, series: Any, page: Any) -> Facts:
    scan, image = (tif.fei_metadata.get(section, {}) for section in ("Scan", "Image"))
    if image.get("ResolutionX", page.imagewidth) != page.imagewidth:
        return {"warnings": (_RESIZED,)}
    y, x = (1e6 * float(scan.get(side, NAN)) for side in ("PixelHeight", "PixelWidth"))
    rows = int(image.get("ResolutionY", 0))
    return {"pixel_size": (NAN, y, x), "picture_height": rows * (0 < rows < page.imagelength)}


def _zeiss(tif: Any, series: Any, page: Any) -> Facts:
    record = tif.sem_metadata
    stored = re.match(r"\d+", str(record.get("dp_image_store", ("", ""))[1]))
    if stored and int(stored[0]) != page.imagewidth:
        return {"warnings": (_RESIZED,)}
    size = NAN
    if "ap_image_pixel_size" in record or "ap_pixel_size" in record:
        own = "ap_image_pixel_size" in record
        _, value, unit = record["ap_image_pixel_size" if own else "ap_pixel_size"]
        size = value * microns(unit) * (1 if own else 1024 / page.imagewidth)
    # The text has four digits. The unnamed numbers repeat the size at a width of 1024 with seven.
    for number in record.get("", ())[3:4]:
        if math.isclose(exact := 1e6 * number * 1024 / page.imagewidth, size, rel_tol=1e-3):
            size = exact
    return {"pixel_size": (NAN, size, size)}


def _tescan(tif: Any, series: Any, page: Any) -> Facts:
    text = page.tags.valueof(_TESCAN_TAG, b"")
    record = dict(re.findall(rb"(PixelSize[XY]|ImageStripSize)=([-+.\deE]+)", text))
    y, x = (1e6 * float(record[key]) for key in (b"PixelSizeY", b"PixelSizeX"))
    rows = page.imagelength - int(record.get(b"ImageStripSize", 0))
    return {"pixel_size": (NAN, y, x), "picture_height": rows * (0 < rows < page.imagelength)}


def _lsm(tif: Any, series: Any, page: Any) -> Facts:
    record = tif.lsm_metadata
    sizes = tuple(1e6 * float(record[f"VoxelSize{axis}"]) for axis in "ZYX")
    return {"pixel_size": sizes, "bits": 12 * (record["DataType"] == 2 and page.bitspersample == 16)}


def _stk(tif: Any, series: Any, page: Any) -> Facts:
    record = tif.stk_metadata
    properties = {entry["name"]: entry["value"] for entry in record.get("PlaneProperty", ())}
    bits = int(properties.get("Camera Bit Depth", 0))
    unit = microns(record.get("CalibrationUnits")) if record.get("SpatialCalibration", 1) else NAN
    # ZDistance is in the focus motor's units, which the file does not name.
    y, x = (unit * float(record.get(f"{axis}Calibration", NAN)) for axis in "YX")
    return {"pixel_size": (NAN, y, x), "bits": bits}


def _metaseries(tif: Any, series: Any, page: Any) -> Facts:
    record = tif.metaseries_metadata["PlaneInfo"]
    unit = microns(record["spatial-calibration-units"]) if record["spatial-calibration-state"] else NAN
    return {"pixel_size": (NAN, *(unit * float(record[f"spatial-calibration-{axis}"]) for axis in "yx"))}


def _sample_range(tif: Any, series: Any, page: Any) -> Facts:
    # Some programs put the brightest pixel here, and not the camera's limit.
    largest = page.tags.valueof("MaxSampleValue")
    return {"bits": largest.bit_length()} if largest in (1023, 4095, 16383) else {}


# Each with the property by which tifffile knows that maker's files, if it has one.
_MAKERS: dict[Callable[[Any, Any, Any], Facts], str] = {
    _ome: "is_ome",
    _imagej: "is_imagej",
    _micromanager: "",
    _fei: "is_fei",
    _zeiss: "is_sem",
    _tescan: "",
    _lsm: "is_lsm",
    _stk: "is_stk",
    _metaseries: "is_metaseries",
    _sample_range: "",
}
