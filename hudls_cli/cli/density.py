"""`hudls density`."""

from functools import partial
from typing import Any

import click

from hudls_cli.cli.calibration_options import calibration_options
from hudls_cli.cli.console import quiet_option
from hudls_cli.cli.output import PLOTS, Formats, plot_width_option
from hudls_cli.cli.particle_options import baseline_options
from hudls_cli.cli.read_options import read_options
from hudls_cli.cli.segment import labels_option
from hudls_cli.cli.table_options import table_options, weight_option
from hudls_cli.cli.variance import boundary_option, threads_option

FORMATS = Formats(("npz", "csv", "json", *PLOTS), pipe="csv")


@click.command("density")
@click.argument("files", nargs=-1, required=True, metavar="IMAGE|TABLE|NPZ...")
@boundary_option
@threads_option
@labels_option
@weight_option
@table_options
@calibration_options
@read_options
@baseline_options
@plot_width_option
@FORMATS.options
@quiet_option
def command(
    files: tuple[str, ...],
    plot_width: float | None,
    output: tuple[str, ...],
    format: str | None,
    **options: Any,
) -> None:
    """Measure the spectral density χ(q), averaged over directions, with its errors.

    It takes whatever `hudls run` takes, with the same options, and - for standard input. Where the particles
    are known, the result also has χ for the same particles placed at random, and the ratio of the two: S(k).
    A hyperuniform pattern's χ falls to 0 as q does. q is in radians per pixel.

    \b
    Examples:
      hudls density scan.tif -o density.png
      hudls density features.csv --unit um -o density.csv
      hudls density image.npz --shape disk --width 12 --continuum -o density.png
      hudls normalize scan.tif --threshold otsu | hudls density - --shape measured > density.csv
    """
    from hudls_cli.results.export import write
    from hudls_cli.steps.inputs import inputs_of
    from hudls_cli.steps.options import analysis_of
    from hudls_cli.steps.run import density

    paths = inputs_of(files)
    outputs = FORMATS.plan(output, format, [*paths, *analysis_of(**options).files])
    outputs.check(False, plot_width)
    outputs.write(partial(write, density(paths, **options), width=plot_width))
