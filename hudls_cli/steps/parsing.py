"""Options' values as users type them. Each reader raises ValueError on any other form. None imports numpy."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hudls_cli.base.units import Length, microns, number_of, parse_length
from hudls_cli.formats.tables.options import FIELD_SHAPES

# Between the sides of a size, and not in "px" or "pixel".
_TIMES = re.compile("(?<![pi])[xX×]")


def parse_number(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def parse_pair(text: str) -> tuple[str, str]:
    left, equals, right = (part.strip() for part in text.partition("="))
    if not (left and equals and right):
        raise ValueError(text)
    return left, right


def _each(parse: Callable[[str], Any]) -> Callable[[str], tuple[Any, ...]]:
    return lambda text: tuple(map(parse, text.split(",")))


def _size(text: str) -> tuple[int, ...]:
    """`640x424`, width first, as a shape in numpy's order."""
    sides = [int(part) for part in _TIMES.split(text)]
    if len(sides) > 3 or min(sides) < 1:
        raise ValueError(text)
    return tuple(reversed(sides))


def _sides(text: str) -> tuple[Length, ...]:
    """`5x125`, width first, in numpy's order."""
    sides = tuple(map(parse_length, reversed(_TIMES.split(text))))
    if len(sides) > 3 or min(map(number_of, sides)) <= 0:
        raise ValueError(text)
    return sides


def _range(text: str, end: Callable[[str], Any] = int) -> slice:
    """`A:B` or `A:B:STEP`, where any part may be left out."""
    parts = [end(part) if part.strip() else None for part in text.split(":")]
    if len(parts) not in (2, 3):
        raise ValueError(text)
    return slice(*parts)


def parse_frames(text: str) -> slice:
    """A range, or the number of one frame."""
    return _range(text) if ":" in text else slice(int(text), int(text) + 1 or None)


def parse_crop(text: str) -> tuple[slice, ...]:
    """`X0:X1,Y0:Y1`, as slices in numpy's order."""

    def end(part: str) -> int | str:
        return length if isinstance(length := parse_length(part), str) else int(part.strip(" pixels"))

    return tuple(_range(part, end) for part in reversed(text.split(",")))


def parse_pixel_size(text: str) -> tuple[float, ...]:
    """`0.35um` or `200x200x500nm`, as µm in numpy's order. A bare number takes the next unit, or else µm."""
    sizes, scale = [], 1.0
    for part in reversed(_TIMES.split(text)):
        match = re.fullmatch(r"(.*[\d.])\s*([^\d.]*)", part.strip())
        if match is None:
            raise ValueError(text)
        scale = microns(match[2]) if match[2] else scale
        sizes.append(float(f"{float(match[1]) * scale:.15g}"))
    if not all(0 < size < math.inf for size in sizes):
        raise ValueError(text)
    return tuple(sizes)


def _box(text: str) -> tuple[tuple[Length, ...], ...] | str:
    if text in FIELD_SHAPES or Path(text).is_file():
        return text
    ranges = tuple(tuple(map(parse_length, part.split(":"))) for part in text.split(","))
    if len(ranges) > 3 or any(len(pair) != 2 for pair in ranges):
        raise ValueError(text)
    return ranges


def _fit(text: str) -> tuple[Length, Length]:
    """`MIN:MAX`, where either may be left out."""
    first, last = text.split(":")
    low, high = parse_length(first) if first else 0.0, parse_length(last) if last else math.inf
    if number_of(low) < 0 or not (isinstance(low, str) or isinstance(high, str) or low < high):
        raise ValueError(text)
    return low, high


# For an option, or a kind of value: its reader, and what that expects.
TEXTS: dict[str, tuple[Callable[[str], Any], str]] = {
    "number": (parse_number, "a finite number"),
    "size": (_size, "one to three whole numbers such as 640x424"),
    "blur": (parse_length, "a length such as 1.5 or 0.2um"),
    "lengths": (_each(parse_length), "a list of lengths such as 1,2,4 or 2um,5um"),
    "weights": (_each(parse_number), "a list of numbers such as 1,2,4"),
    "width": (_each(_sides), "a positive width such as 12, 2um, 5x125 or 3,30"),
    "fit": (_fit, "a range of lengths such as 45:1000 or 2um:50um"),
    "frames": (parse_frames, "a range such as 0:100 or 0:100:5"),
    "crop": (parse_crop, "a range for each axis, x first, such as 50:730,0:400"),
    "pixel_size": (parse_pixel_size, "a positive size such as 0.35um, 80nm or 0.2x0.2x0.5um"),
    "box": (_box, "a range for each axis such as 0:50,-10:10, or disk, hull, or a file of corners"),
    "scale": (lambda text: text if text == "auto" else parse_number(text), "a number, or auto"),
    "phi": (lambda text: text if text == "max" else parse_number(text), "a number, or max"),
    "select": (lambda text: (parse_pair(text),), "a heading and a value, such as type=2"),
    "columns": (_each(parse_pair), "a list such as x=u,y=v"),
    "threshold": (
        lambda text: "otsu" if text.lower() == "otsu" else parse_number(text),
        "a finite number or otsu",
    ),
}
