"""Units of length, as files and users spell them."""

import math
import re
import unicodedata

from hudls_cli.base.errors import UsageError

_SPELLINGS = {
    1e-6: "pm picometer",
    1e-4: "å a angstrom ångström",
    1e-3: "nm nanometer",
    1.0: "μm um μ micron micrometer",
    1e3: "mm millimeter",
    1e4: "cm centimeter",
    25400.0: "in inch inche",
    1e6: "m meter",
}
_MICRONS = {name: size for size, names in _SPELLINGS.items() for name in names.split()}
_PIXELS, _TABLE_UNITS = ("", "px", "pixel", "pixels"), ("unit", "units")

# A number of pixels, or a text with a unit, which waits until the pixels' size is known.
Length = float | str


def microns(unit: object) -> float:
    """How many µm make one `unit`; NaN if it is not a unit of length."""
    # ImageJ writes other characters than ASCII as the text of their escapes.
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(unit))
    name = unicodedata.normalize("NFKC", text).strip().lower().replace("metre", "meter")
    return _MICRONS.get(name.removesuffix("s") if len(name) > 3 else name, math.nan)


def _parts(length: str) -> tuple[float, str]:
    match = re.fullmatch(r"(.*[\d.])\s*([^\d.]*)", length.strip())
    if match is None or not math.isfinite(number := float(match[1])):
        raise ValueError(length)
    if match[2] not in (*_PIXELS, *_TABLE_UNITS) and math.isnan(microns(match[2])):
        raise ValueError(length)
    return number, match[2]


def parse_length(text: str) -> Length:
    """Raises ValueError unless this is a number, with or without a unit."""
    number, unit = _parts(text)
    return number if unit in _PIXELS else text.strip()


def number_of(length: Length) -> float:
    """Without its unit."""
    return _parts(length)[0] if isinstance(length, str) else length


def in_pixels(length: Length, pixel_size: float, scale: float | None, flag: str) -> float:
    """For pixels of this size in µm, NaN if unknown, of which `scale` make one of a table's units."""
    if not isinstance(length, str):
        return length
    try:
        number, unit = _parts(length)
    except ValueError:
        raise UsageError(f"{flag} takes lengths such as 12 or 2.5um, and not {length!r}") from None
    if unit in _TABLE_UNITS and scale is None:
        raise UsageError(
            f"in {flag}, {length} is in a table's units, and this is no table; give pixels or um"
        )
    if unit in (*_PIXELS, *_TABLE_UNITS):
        return float(f"{number * (scale or 1 if unit in _TABLE_UNITS else 1):.12g}")
    if not pixel_size > 0:
        cure = "--pixel-size" if scale is None else "--unit"
        raise UsageError(
            f"in {flag}, {length} needs to know the sample's scale; give {cure}, or a bare number"
        )
    return float(f"{number * microns(unit) / pixel_size:.12g}")
