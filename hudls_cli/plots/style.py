"""What all figures share: their look, and saving them the same way every time."""

import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any, BinaryIO

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

# The width of a journal's page, in inches.
TWO_COLUMNS = 7.0
# Each kind of curve has its own marks or dashes too, so that none needs colour.
DATA, RANDOM, FIT, OTHER_FIT = "#08407a", "#444444", "#e8770f", "#009e73"
POINTS: dict[str, Any] = {"fmt": "o", "markersize": 3, "linewidth": 0.8, "color": DATA}
GUIDE: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "color": RANDOM}

_LOOK = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.9,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "savefig.dpi": 200,
    # Text stays editable, and no identifier is random.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "hudls",
}
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


@contextmanager
def in_style() -> Iterator[None]:
    """Draw in hudls's own style, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def save_figure(draw: Callable[[], Figure], format: str, file: BinaryIO, title: str | None = None) -> None:
    with in_style():
        draw().savefig(file, format=format, metadata=_UNDATED[format] | ({"Title": title} if title else {}))


def printable(text: str) -> str:
    """A file name may hold control characters and stray bytes, which no font or SVG can."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def add_titles(figure: Figure, name: str, caption: str = "", suffix: str = "", left: bool = False) -> None:
    """A sample's name above and a caption below, neither ever read as mathematics. The caption gets room."""
    place: dict[str, Any] = {"x": 0.01, "ha": "left"} if left else {}
    figure.suptitle(printable(PurePath(name).name) + suffix, parse_math=False, fontsize=10, **place)
    if lines := textwrap.wrap(printable(caption), int(14.8 * figure.get_figwidth())):
        figure.supxlabel("\n".join(lines), fontsize=8.5, parse_math=False)
        figure.set_figheight(figure.get_figheight() + 0.15 * (len(lines) - 1))


def panels(count: int, name: str, caption: str = "", width: float = TWO_COLUMNS) -> tuple[Figure, list[Axes]]:
    """Lettered axes under a sample's name: two to a row or, in a narrow figure, one.

    Of five, the third has a row to itself.
    """
    columns = min(count, 1 if width < 5 else 2)
    rows = math.ceil(count / columns)
    height = rows * width / columns * (0.6 if columns == 1 else 0.9 if rows < 3 else 0.78) + 0.6
    figure = Figure(figsize=(width, height), layout="constrained")
    add_titles(figure, name, caption)
    places: list[Any] = [1, 2, (3, 4), 5, 6] if (count, columns) == (5, 2) else [*range(1, count + 1)]
    axes = [figure.add_subplot(rows, columns, place) for place in places]
    for panel, letter in zip(axes, "abcde", strict=False):
        panel.set_title(f"({letter})", loc="left", fontsize=9)
    return figure, axes


def cautions(warnings: Sequence[str]) -> str:
    """Warnings as a caption."""
    return " ".join(f"Warning: {line}." for line in warnings)


def fit_log_y(axes: Axes, *values: Any) -> None:
    """A logarithmic axis round the positive ones among these."""
    shown = [value for array in values for value in array if 0 < value < float("inf")] or [1.0]
    # A lattice's variance can be zero but for rounding, which would stretch the axis without end.
    low, high = max(min(shown), max(shown) * 1e-12) / 1.4, max(shown) * 1.4
    axes.set_ylim(low, high)
    axes.set_yscale("log")
    _plain_ticks(axes.yaxis, high / low, 300)


def log_x(axes: Axes) -> None:
    """A logarithmic axis round what has been drawn."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    _plain_ticks(axes.xaxis, high / low, 100 if low > 0.005 and high < 5000 else 20)


def _plain_ticks(axis: Axis, span: float, widest: float) -> None:
    """Plain numbers where it spans less than `widest`. Labels on minor ticks would overprint."""
    axis.set_minor_formatter(NullFormatter())
    if span < widest:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span > 5 else (1, 1.5, 2, 3, 5, 7)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
