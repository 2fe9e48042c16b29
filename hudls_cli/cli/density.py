"""`hudls density`."""

from functools import partial
from typing import Any

import click

from hudls_cli.base.report import note
from hudls_cli.cli.console import quiet_option
from hudls_cli.cli.options import take
from hudls_cli.cli.output import PLOTS, Formats, plot_width_option
from hudls_cli.cli.particle_options import baseline_options
from hudls_cli.cli.variance import boundary_option, threads_option

FORMATS = Formats(("npz", "csv", "json", *PLOTS), pipe="csv")


@click.command("density")
@click.argument("file")
@boundary_option
@threads_option
@baseline_options
@plot_width_option
@FORMATS.options
@quiet_option
def command(
    file: str,
    boundary: str | None,
    threads: int | None,
    plot_width: float | None,
    output: tuple[str, ...],
    format: str | None,
    **options: Any,
) -> None:
    """Measure the spectral density χ(q), averaged over directions, with its errors.

    FILE is an .npz from segment, normalize, simulate or render, or - for standard input. Where it knows its
    particles, or with the particle options of predict, the result also has χ for the same particles placed at
    random. A hyperuniform pattern's χ falls to 0 as q does. q is in radians per pixel.

    \b
    Examples:
      hudls segment scan.tif | hudls density - -o density.png
      hudls density image.npz --shape disk --width 12 --continuum -o density.png
      hudls normalize scan.tif --threshold otsu | hudls density - --shape measured > density.csv
    """
    from hudls_cli.analysis.density import density
    from hudls_cli.base.threads import at_most
    from hudls_cli.geometry.windows import aspect_of
    from hudls_cli.results.archives import read_stack
    from hudls_cli.results.export import write
    from hudls_cli.steps.baselines import ParticleOptions, load_baseline

    particles = take(ParticleOptions, options)
    outputs = FORMATS.plan(output, format, [file, *particles.files])
    outputs.check(False, plot_width)
    with at_most(threads):
        stack, baseline = read_stack(file, reread=particles.shape == "measured"), None
        if particles.given():
            baseline = load_baseline(
                particles, aspect=aspect_of(stack.pixel_size), of=stack, boundary=boundary
            )
        elif not stack.particle_info.description:
            note("give --shape to compare χ with that of the same particles placed at random")
        outputs.write(partial(write, density(stack, baseline, boundary=boundary), width=plot_width))
