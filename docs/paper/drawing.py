"""What the figures have in common."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

L_LABEL = "window length $L$ (pixels)"
V_LABEL = r"relative variance $\sigma_\phi^2/\phi$"
R_LABEL = r"variance ratio $\mathcal{R}$"
H_LABEL = "disorder length $h$ (pixels)"


def panels(title: str, *labels: str) -> tuple[Figure, list[Axes]]:
    """Logarithmic plots against L, side by side."""
    figure = Figure((1.6 + 4.2 * len(labels), 4.6), layout="constrained")
    figure.suptitle(title, fontsize=11)
    axes = list(figure.subplots(1, len(labels), squeeze=False)[0])
    for plot, label in zip(axes, labels, strict=True):
        plot.set(xscale="log", yscale="log", xlabel=L_LABEL, ylabel=label)
    return figure, axes


def points(plot: Axes, data: dict[str, NDArray[Any]], name: str, **style: Any) -> None:
    """Open symbols with error bars."""
    style = {"marker": "o", "markersize": 4, "markerfacecolor": "none", "markeredgewidth": 0.7, **style}
    plot.errorbar(data["L"], data[name], data[f"{name}_error"], linestyle="none", elinewidth=0.5, **style)


def show(plot: Axes, image: NDArray[Any], top: float | None = None) -> None:
    """A pattern, with dark particles."""
    plot.imshow(image, cmap="gray_r", vmin=0, vmax=top or np.max(image), interpolation="antialiased")
    plot.set(xticks=[], yticks=[])
