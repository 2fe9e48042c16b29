"""Tables of clicked points, as Fiji and napari save them."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.units import microns
from hudls_cli.data.particles import Floats
from hudls_cli.data.stack import Excerpt, size_text
from hudls_cli.formats.memory import InMemory
from hudls_cli.formats.tables.formats import snapshots
from hudls_cli.formats.tables.headings import is_known, split_heading
from hudls_cli.formats.tables.numerals import read_numbers
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.formats.tables.roles import Roles
from hudls_cli.formats.tables.sheet import Sheet

# What Fiji's table may be in, for an image with a scale. It names no unit, and rounds to three decimals.
_UNITS, _ROUNDING = ("µm", "nm", "mm"), 0.00051


@dataclass(frozen=True)
class Clicks:
    """In the pixels and frames that are read, and in numpy's order. `lines` are their places in the table."""

    name: str
    centres: Floats
    frame: NDArray[np.intp]
    lines: NDArray[Any]


def read_clicks(source: Any, flag: str, excerpt: Excerpt, pixel_size: tuple[float, ...]) -> Clicks:
    """From a file, a DataFrame or an array, which has x, y, any z and any frame, as in the whole file.

    Fiji and napari count from the middle of the first pixel, and hudls's own tables from its corner.
    """
    if not isinstance(source, str | os.PathLike):
        source = InMemory.of(source, f"the {flag[2:]} array")
    if getattr(source, "image", None) is not None:
        raise HudlsError(f"{source} is no list of points; give it the shape (n, 2) or (n, 3), with x first")
    sheet = next(iter(snapshots(os.fspath(source), is_known, None, lambda sheet: bool(sheet.headings))))
    roles, dim = Roles(sheet, TableOptions()), len(excerpt.shape)
    axes = list(sheet.columns)
    if sheet.headings:
        axes = (roles.numbered if roles.column("x") is None else []) or roles.axes()
    from_fiji = sheet.heading(axes[0]) == "X"
    values = read_numbers(sheet, axes)
    for quantity in ("slice", "frame"):
        if sheet.headings and (at := roles.column(quantity)) is not None:
            values.append(read_numbers(sheet, [at])[0] - (from_fiji or quantity == "slice"))
    # Further axes, such as a channel's, may hold one value.
    wanted = dim + (excerpt.count > 1)
    while len(values) > wanted and (idle := [at for at in range(2, len(values)) if not np.ptp(values[at])]):
        del values[min(idle, key=lambda at: abs(values[at][0]))]
    if len(values) != wanted:
        needed = ["x", "y", "z or Slice"][:dim] + ["Frame"] * (excerpt.count > 1)
        raise HudlsError(
            f"{sheet.name} has {len(values)} coordinates for each point, and {flag} needs {wanted} on this "
            f"image: {', '.join(needed)}; click on the file that is measured"
        )
    centres, frame = (
        np.column_stack(values[:dim])[:, ::-1],
        np.rint(values[dim] if wanted > dim else 0 * values[0]),
    )
    scaled = min(len(axes), dim)
    centres[:, -scaled:] /= _pixel(
        sheet, axes[0], centres[:, -scaled:], excerpt.shape[-scaled:], pixel_size[-scaled:]
    )
    areas = roles.column("area") if from_fiji else None
    points = from_fiji and (areas is None or not read_numbers(sheet, [areas])[0].any())
    centres[:, -scaled:] += 0.5 * (points or split_heading(sheet.heading(axes[0]))[0].startswith("axis"))
    centres[:, :-scaled] += 0.5
    lines = np.asarray(sheet.lines)
    if (
        outside := ((centres < 0) | (centres > excerpt.shape)).any(1) | (frame < 0) | (frame >= excerpt.count)
    ).any():
        frames = f" and {excerpt.count} frames" * (excerpt.count > 1)
        raise HudlsError(
            f"{sheet.name}, line {lines[outside.argmax()]}: the point lies outside the image, of "
            f"{size_text(excerpt.shape)} pixels{frames}; {flag} takes pixels, so remove any scale in Fiji, "
            "or give --pixel-size"
        )
    read = np.isin(frame, excerpt.frames)
    for x, span, n in zip(centres.T, excerpt.spans, excerpt.shape, strict=True):
        x[:] = (np.minimum(x, n - 1e-6) - span.start - 0.5) / span.step + 0.5
        read &= (x >= 0) & (x < len(span))
    if not read.all():
        report.note(f"{np.count_nonzero(~read)} of its points lie outside --crop or --frames", sheet.name)
    return Clicks(sheet.name, centres[read], np.searchsorted(excerpt.frames, frame[read]), lines[read])


def _pixel(sheet: Sheet, x: int, values: Floats, shape: tuple[int, ...], size: tuple[float, ...]) -> Any:
    """A pixel's sides in the table's unit.

    For Fiji's, that is the unit in which the points fall on whole pixels; or else the one that spreads them
    over most of the image.
    """
    heading, unit = sheet.heading(x), split_heading(sheet.heading(x))[1]
    if microns(unit) > 0:
        if not all(side > 0 for side in size):
            raise HudlsError(f"{sheet.name} is in {unit}, and the image has no scale; give --pixel-size")
        return np.divide(size, microns(unit))
    if heading != "X" or not all(side > 0 for side in size):
        return 1.0
    ways = {"pixels": np.ones(len(size))} | {name: np.divide(size, microns(name)) for name in _UNITS}

    def merit(name: str) -> tuple[Any, Any, float]:
        pixels, slack = values / ways[name], _ROUNDING / ways[name]
        # Zoomed in, Fiji may give halves. Coarse rounding would put any point on those.
        whole = (np.abs(2 * pixels - np.rint(2 * pixels)) <= 2 * slack).all() and slack.max() < 0.1
        reach = (pixels / shape).max()
        return reach <= 1, whole and reach > 0.02, reach if reach <= 1 else -math.inf

    best, rival = sorted(ways, key=merit, reverse=True)[:2]
    if best != "pixels":
        report.note(f"took its X and Y to be in {best}; if they are pixels, head them x and y", sheet.name)
    elif merit(rival)[2] > 0.02 and merit(rival)[1] == merit(best)[1]:
        cure = f"if they are in {rival}, head them X ({rival}) and Y ({rival})"
        report.note(f"took its X and Y to be pixels; {cure}", sheet.name)
    return ways[best]
