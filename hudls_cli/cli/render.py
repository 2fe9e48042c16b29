"""`hudls render`."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from hudls_cli.cli.console import quiet_option
from hudls_cli.cli.options import SIZE, take
from hudls_cli.cli.output import Formats
from hudls_cli.cli.particle_options import particle_options
from hudls_cli.cli.read_options import frames_option
from hudls_cli.cli.table_options import table_options, weight_option

FORMATS = Formats(("npz", "tif", "png"), pipe="npz")


@click.command("render")
@click.argument("tables", nargs=-1, required=True, metavar="TABLE...")
@click.option(
    "--size",
    type=SIZE,
    metavar="W[xH[xD]]",
    help="The field of view, in pixels.  [default: what holds the particles]",
)
@table_options
@frames_option
@weight_option
@particle_options("disk")
@click.option("--pixelated", is_flag=True, help="Put particles on the grid, as `simulate` does by default.")
@click.option(
    "--periodic", is_flag=True, default=None, help="Particles wrap round the edges, as in a simulation's box."
)
@FORMATS.options
@quiet_option
@click.pass_context
def command(
    context: click.Context,
    tables: tuple[str, ...],
    size: tuple[int, ...] | None,
    output: tuple[str, ...],
    format: str | None,
    **options: Any,
) -> None:
    """Draw particles at the coordinates in a table, from trackpy, ImageJ or a simulation.

    TABLE has the columns x and y, and maybe z, frame, and radius, diameter or area. Pixel i covers [i, i+1).
    Particles keep their sub-pixel positions and their volumes, so predict them with --continuum. What lies
    past the image's edges is cut off and reported, unless --periodic wraps it round. Particles with no size
    are points. Several tables are frames. To measure only the centres, `hudls run TABLE` needs no image.

    \b
    Examples:
      hudls render features.csv --size 640x424 --width 9 -o image.npz -o check.png
      hudls render box.csv --scale 20 --size 2000x2000 --periodic --central-pixel | hudls variance -
    """
    from hudls_cli.formats.tables.options import TableOptions
    from hudls_cli.results import export
    from hudls_cli.steps.baselines import ParticleOptions
    from hudls_cli.steps.coordinates import render_table
    from hudls_cli.steps.inputs import inputs_of

    any_shape = context.get_parameter_source("shape") == click.core.ParameterSource.DEFAULT
    if any_shape and options["template"]:
        options["shape"] = "template"
    paths = [path for name in tables for path in (inputs_of([name]) if not Path(name).is_file() else [name])]
    particles, table = take(ParticleOptions, options), take(TableOptions, options)
    outputs = FORMATS.plan(output, format, [*paths, *particles.files, *table.files])
    stack = render_table(paths, particles, table, shape=size, or_pixels=any_shape, **options)
    outputs.write(partial(export.write, stack))
