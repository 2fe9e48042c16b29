"""The whole field: the region that was measured, its local density, and the patches in doubt."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch as Swatch

from hudls_cli.data.overview import Overview
from hudls_cli.geometry.lengths import Unit
from hudls_cli.plots.style import DATA, GUIDE

_LEFT_OUT, _DOUBT = "#8c8c8c", "#1a1a1a"
# In percent of the mean density. One doubtful particle among sure ones reaches 16.
_DOUBTFUL = 25


def draw_overview(axes: Axes, overview: Overview, unit: Unit) -> None:
    """With its axes' labels, its colour bar and its legend. An image has y downwards, and a table upwards."""
    region, density = overview.region, np.ma.array(overview.density / 100, mask=~overview.region)
    low, high = np.cumsum([overview.origin, overview.sides], 0) * unit.size
    axes.set_xlabel(f"$x$ ({unit.name})")
    label = "local density over the mean" + ", through $z$" * (len(low) == 3)
    if len(low) == 1:
        axes.plot(np.linspace(low[0], high[0], 2 * region.size + 1)[1::2], density[0], color=DATA)
        axes.axhline(1, **GUIDE)
        axes.set(ylabel=label, xlim=(low[0], high[0]), ylim=(0, None))
        return
    # A table's pixels are square, and an image's y is in the unit of its x.
    top, bottom = np.array([low[-2], high[-2]]) * (1 if unit.name == "pixels" else overview.aspect)
    shown = {
        "extent": (low[-1], high[-1], bottom, top),
        "aspect": overview.aspect if unit.name == "pixels" else 1,
        "interpolation": "nearest",
    }
    if not 0.1 < overview.aspect * overview.sides[-2] / overview.sides[-1] < 10:
        shown["aspect"] = "auto"
    ground = np.full(region.shape, 140) if overview.image is None else 60 + 0.55 * overview.image
    axes.imshow(ground, cmap="gray", vmin=0, vmax=255, **shown)  # type: ignore[arg-type]
    farthest = np.quantile(np.abs(density.compressed() - 1), 0.998) if region.any() else 0
    reach = next((reach for reach in (0.2, 0.5) if farthest <= reach), 1.0)
    picture = axes.imshow(density, cmap="RdBu_r", vmin=1 - reach, vmax=1 + reach, **shown)  # type: ignore[arg-type]
    bar = axes.figure.colorbar(
        picture, cax=axes.inset_axes((1.03, 0, 0.04, 1)), ticks=[1 - reach, 1, 1 + reach]
    )
    bar.set_label(label, fontsize=8, labelpad=1)
    bar.ax.tick_params(labelsize=7)
    handles = [] if region.all() else [Swatch(color=_LEFT_OUT, label="not measured")]
    if overview.doubt is not None and overview.doubt.max() > _DOUBTFUL and min(region.shape) > 1:
        x, y = (
            np.linspace(a, b, 2 * n + 1)[1::2]
            for a, b, n in ((low[-1], high[-1], region.shape[1]), (top, bottom, len(region)))
        )
        hatched = axes.contourf(x, y, overview.doubt, [_DOUBTFUL, 256], colors="none", hatches=["//////"])
        hatched.set(edgecolor=_DOUBT, linewidth=0.6, hatch_linewidth=0.4)
        handles.append(Swatch(facecolor="white", edgecolor=_DOUBT, hatch="//////", label="in doubt"))
    axes.set(xlim=(low[-1], high[-1]), ylim=(top, bottom) if unit.of_table else (bottom, top))
    axes.tick_params(direction="out", top=False, right=False)
    if handles:
        axes.legend(
            handles=handles,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=2,
            frameon=False,
            fontsize=7,
            handlelength=1,
            handletextpad=0.4,
            columnspacing=0.8,
            borderpad=0,
            borderaxespad=0.3,
        )
