"""What was measured in one sample, for a report: some of its outlines, and its whole field."""

from matplotlib.figure import Figure

from hudls_cli.measure.measurement import Measurement
from hudls_cli.plots.outlines import draw_patch, legend_of
from hudls_cli.plots.overview import draw_overview

# In inches. The axes are placed by hand, as a layout engine would double the time for each of many samples.
_SIDE, _LEFT, _RIGHT, _BELOW, _ABOVE = 2.2, 0.5, 0.6, 0.45, 0.25


def draw_sample(m: Measurement) -> Figure:
    patch, overview = m.particle_info.preview, m.particle_info.overview
    count = (patch is not None) + (overview is not None)
    width, height = count * (_LEFT + _SIDE) + _RIGHT, _BELOW + _SIDE + _ABOVE
    figure = Figure(figsize=(width, height))
    lefts = (_LEFT + index * (_LEFT + _SIDE) for index in range(count))
    axes = [figure.add_axes((x / width, _BELOW / height, _SIDE / width, _SIDE / height)) for x in lefts]
    if patch is not None:
        draw_patch(axes[0], patch, 400, m.unit.size)
        axes[0].set_xlabel(f"$x$ ({m.unit.name})")
        axes[0].legend(handles=legend_of([patch]), loc="lower right", fontsize=6, handlelength=1)
    if overview is not None:
        draw_overview(axes[-1], overview, m.unit)
    return figure
