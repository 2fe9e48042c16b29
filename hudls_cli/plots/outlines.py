"""The particles that were found, outlined on the original image."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from hudls_cli.data.particles import COUNTED, SURE, Patch
from hudls_cli.data.stack import Stack
from hudls_cli.geometry.lengths import Unit
from hudls_cli.plots.overview import draw_overview
from hudls_cli.plots.style import add_titles, cautions

# These differ for the colour-blind too, and in brightness.
_KINDS = {"counted": "#00b4ff", "counted, but doubtful": "#ffe000", "left out, but possible": "#e00060"}
_MARGIN = "#a08820"
_SHEET_INCHES, _OVERVIEW_INCHES = 10.0, 3.9


def draw_patch(axes: Axes, patch: Patch, pixels: float, size: float = 1.0) -> None:
    """Draw a patch that will be about `pixels` wide. `size` is the length of one of the image's pixels."""
    zoom = max(1, min(12, round(pixels / patch.image.shape[1])))
    factors = max(1, round(zoom * patch.aspect)), zoom
    grey, labels, field = (
        x.repeat(factors[0], 0).repeat(factors[1], 1) for x in (patch.image, patch.labels, patch.field)
    )
    picture = np.repeat(grey[..., None] / np.float32(255), 3, 2)
    picture[~field] += 0.35 * (np.array(to_rgb(_MARGIN)) - picture[~field])
    thick = 1 + (zoom > 3)
    around, inner, before, after = (
        np.pad(labels, thick, "edge"),
        np.s_[thick:-thick],
        np.s_[: -2 * thick],
        np.s_[2 * thick :],
    )
    sides = ((after, inner), (before, inner), (inner, after), (inner, before))
    outline = (labels > 0) & np.logical_or.reduce([labels != around[side] for side in sides])
    colours = np.array([to_rgb(colour) for colour in _KINDS.values()])
    kinds = (patch.confidence < SURE) * 1 + (patch.confidence < COUNTED)
    picture[outline] = colours[kinds[labels[outline]]]
    left, right, bottom, top = (size * edge for edge in patch.box)
    axes.imshow(picture, extent=(left, right, bottom, top), aspect=patch.aspect)
    axes.tick_params(direction="out", top=False, right=False)


def legend_of(patches: list[Patch]) -> list[Line2D]:
    """What the colours mean, for those that these patches show."""
    confidence = np.concatenate([patch.confidence[1:] for patch in patches])
    shown = [True, ((confidence < SURE) & (confidence >= COUNTED)).any(), (confidence < COUNTED).any()]
    lines = [
        Line2D([], [], color=c, label=name) for (name, c), on in zip(_KINDS.items(), shown, strict=True) if on
    ]
    if not all(patch.field.all() for patch in patches):
        lines.append(Line2D([], [], color=_MARGIN, alpha=0.5, linewidth=6, label="not measured"))
    return lines


def draw_outlines(stack: Stack) -> Figure:
    """The whole frame or, where its particles would be too small to judge, parts of it; and its overview."""
    assert stack.particle_info.preview is not None
    patches = list(stack.patches or [stack.particle_info.preview])
    columns = len({patch.box[0] for patch in patches})
    shapes = [patch.aspect * patch.image.shape[0] / patch.image.shape[1] for patch in patches[::columns]]
    height = sum(shapes) / columns
    width = _SHEET_INCHES / max(1.0, math.sqrt(height))
    info, tall = stack.particle_info, min(width * height, 3 * _SHEET_INCHES)
    beside = 0 if info.overview is None else _OVERVIEW_INCHES
    figure = Figure(figsize=(max(width + beside, 8.5), max(tall, beside) + 1.1), layout="constrained")
    parts: Any = figure.subfigures(1, 2, width_ratios=[width, beside]) if beside else [figure]
    grid = parts[0].subplots(len(shapes), columns, squeeze=False, height_ratios=shapes)
    if info.overview is not None:
        whole = parts[1].add_subplot(anchor="N")
        draw_overview(whole, info.overview, Unit())
        for patch in patches if len(patches) > 1 and stack.dim == 2 else ():
            left, right, bottom, top = patch.box
            whole.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, linewidth=0.5))
    for axes, patch in zip(grid.flat, patches, strict=True):
        draw_patch(axes, patch, 180 * width / columns)
        axes.set_title(patch.title, fontsize=9)
    count = "" if stack.particle_info.count is None else f": {stack.particle_info.count:,} particles"
    add_titles(figure, stack.history.name, cautions(stack.history.warnings), count, left=True)
    figure.legend(handles=legend_of(patches), loc="upper right", ncols=4, borderaxespad=0.1, handlelength=1.2)
    return figure
