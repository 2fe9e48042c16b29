"""Many curves on one pair of axes, each told from the others without colour too; and a batch's figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.geometry.lengths import Unit
from hudls_cli.geometry.windows import Floats
from hudls_cli.plots.style import GUIDE, fit_log_y, panels, printable
from hudls_cli.studies.curves import common_unit

# Okabe and Ito's colours, which the colour-blind can tell apart, without their yellow.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#000000", "#e69f00", "#56b4e9")
_MARKS = "os^vDPX<>p*h"
MOST_NAMED = 2 * len(_COLOURS)


def looks(count: int, ordered: bool = False) -> list[dict[str, Any]]:
    """Colours, and then the same colours with open marks and dashes. Many curves run through a colour map."""
    mapped = ordered or count > MOST_NAMED
    found = []
    for index in range(count):
        again = not mapped and index >= len(_COLOURS)
        shade = matplotlib.colormaps["viridis"](0.9 * index / max(1, count - 1))
        colour = shade if mapped else _COLOURS[index % len(_COLOURS)]
        look = {"color": colour, "marker": _MARKS[index % len(_MARKS)], "markersize": 4}
        found.append(
            look | {"linestyle": "--" if again else "-", "markerfacecolor": "w" if again else colour}
        )
    return found


def shortened(name: str, most: int = 40) -> str:
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 3]}…{name[most // 3 - most + 1 :]}"


def name_curves(place: Any, lines: Sequence[Artist], names: Sequence[str], **options: Any) -> None:
    """A legend on a figure or axes, whose names stay text. Of many curves, it names a spread."""
    named = np.unique(np.linspace(0, len(lines) - 1, MOST_NAMED).round().astype(int))
    title = f"{len(named)} of the {len(lines)}" if len(named) < len(lines) else None
    # Names go in afterwards: a legend drops a label that starts with an underscore.
    legend = place.legend([lines[index] for index in named], ["name"] * len(named), title=title, **options)
    for text, index in zip(legend.get_texts(), named, strict=True):
        text.set(text=shortened(names[index]), parse_math=False)


def without_folder(names: Sequence[str]) -> list[str]:
    """If they all have the same one."""
    alike = len({PurePath(name).parent for name in names}) == 1 and len(names) > 1
    return [PurePath(name).name if alike else name for name in names]


@dataclass(frozen=True)
class Curve:
    """As much of a spectrum as a batch's figure needs."""

    name: str
    L: Floats
    ratio: Floats
    ratio_error: Floats
    h: Floats
    pixel_size: float
    unit: Unit
    warned: bool

    @classmethod
    def of(cls, name: str, found: Spectrum) -> "Curve":
        m = found.measurement
        curves = found.L * 1.0, found.ratio, found.ratio_error, found.h
        return cls(name, *curves, m.pixel_size[-1], m.unit, bool(found.warnings))


def draw_overlay(curves: Sequence[Curve]) -> Figure:
    """Every sample's R and h, in one unit if they can be."""
    caption = "A dotted curve has warnings: see summary.csv." * any(curve.warned for curve in curves)
    figure, (left, right) = panels(2, f"{len(curves)} sample{'s' * (len(curves) != 1)}", caption)
    figure.set_figwidth(9.5)
    units = [curve.unit for curve in curves]
    apart = ("each sample's own units", [unit.size for unit in units])
    apart = apart if any(unit.of_table for unit in units) else ("pixels", [1.0] * len(units))
    unit, sizes = (curves and common_unit(units, [curve.pixel_size for curve in curves])) or apart
    lines, lengths, depths = [], [], []
    for curve, size, look in zip(curves, sizes, looks(len(curves)), strict=True):
        L, look = (
            curve.L * size,
            look | {"linewidth": 1, "markevery": 3} | ({"linestyle": ":"} if curve.warned else {}),
        )
        lines += left.plot(L, curve.ratio, **look)
        if len(curves) <= MOST_NAMED:
            low, high = curve.ratio - curve.ratio_error, curve.ratio + curve.ratio_error
            left.fill_between(L, low, high, color=look["color"], alpha=0.15, linewidth=0)
        right.plot(L, curve.h * size, **look)
        lengths += [L[0], L[-1]]
        depths.append(curve.h * size)
    span = np.array([min(lengths, default=1), max(lengths, default=10)])
    left.axhline(1, **GUIDE)
    right.plot(span, span / 2, label="$L/2$, random", **GUIDE)
    right.legend()
    fit_log_y(left, [0.5, 1.2], *(curve.ratio for curve in curves))
    fit_log_y(right, span / 2, *depths)
    for axes, name in ((left, "variance ratio  $R$"), (right, f"disorder length  $h$ ({unit})")):
        axes.set(xscale="log", xlabel=f"window length  $L$ ({unit})", ylabel=name)
    if curves:
        name_curves(
            figure, lines, without_folder([curve.name for curve in curves]), loc="outside right center"
        )
    return figure
