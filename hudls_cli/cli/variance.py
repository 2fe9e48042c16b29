"""`hudls variance`."""

from functools import partial
from typing import Any

import click

from hudls_cli.cli.console import quiet_option
from hudls_cli.cli.options import BOUNDARIES, WINDOWS, Parsed, together
from hudls_cli.cli.output import Formats

FORMATS = Formats(("npz", "csv", "json"), pipe="npz")

boundary_option = click.option(
    "--boundary",
    type=BOUNDARIES,
    help="open: only what lies wholly inside counts. periodic: the edges join.  "
    "[default: open, but periodic for an .npz from simulate]",
)
threads_option = click.option(
    "--threads", type=click.IntRange(min=1), metavar="N", help="Use at most N cores.  [default: all]"
)
by_frame_option = click.option("--by-frame", is_flag=True, help="Give a CSV or table rows for each frame.")
variance_options = together(
    click.option("--window", type=WINDOWS, default="cube", show_default=True, help="The windows' shape."),
    boundary_option,
    click.option(
        "--lengths",
        type=Parsed("lengths"),
        metavar="1,2,4",
        help="Window lengths, in pixels or as 2um,5um.  [default: about 16 a decade, to half the side]",
    ),
    click.option(
        "--errors",
        type=click.Choice(["spectral", "paper"]),
        default="spectral",
        show_default=True,
        help="Error bars from the image's spectrum, or by the paper's count of windows.",
    ),
    click.option(
        "--bin",
        type=click.IntRange(min=1),
        default=1,
        metavar="N",
        help="Average blocks of N pixels a side first. L stays in original pixels.",
    ),
    threads_option,
)


@click.command("variance")
@click.argument("file")
@variance_options
@by_frame_option
@FORMATS.options
@quiet_option
def command(file: str, by_frame: bool, output: tuple[str, ...], format: str | None, **options: Any) -> None:
    """Measure how the volume fraction varies between windows of each length L.

    FILE is an .npz from segment, normalize, simulate or render, or - for standard input. Every position of a
    window counts. The frames of a stack are measured one by one and then pooled.

    \b
    Examples:
      hudls variance image.npz -o variance.npz
      hudls simulate poisson --size 512x512 --shape disk --width 9 --phi 0.2 |
        hudls variance - --window sphere --lengths 1,10,100 --format csv
    """
    outputs = FORMATS.plan(output, format, [file])
    from hudls_cli.measure.variance import variance
    from hudls_cli.results.archives import read_stack
    from hudls_cli.results.export import write

    outputs.write(partial(write, variance(read_stack(file), **options), by_frame=by_frame))
