"""`hudls segment`."""

from typing import Any, BinaryIO

import click

from hudls_cli.cli.calibration_options import mask_options
from hudls_cli.cli.console import quiet_option
from hudls_cli.cli.options import BOUNDARIES, LENGTH, take
from hudls_cli.cli.output import PLOTS, Formats
from hudls_cli.cli.read_options import read_options
from hudls_cli.cli.variance import threads_option

FORMATS = Formats(("npz", "tif", "csv", *PLOTS), pipe="npz")

labels_option = click.option(
    "--labels",
    is_flag=True,
    help="IMAGE is a label image or a binary mask already, with 0 for the background.",
)
region_option = click.option(
    "--region",
    type=click.Choice(["auto", "filled", "all"]),
    help="auto leaves out data bars, scale bars, lettering, padding and missing tiles; filled also holes, "
    "and what lies beyond a raft; all keeps every pixel.  [default: auto]",
)
add_option = click.option(
    "--add", metavar="FILE", help="Clicked points, as Fiji or napari saves them. Each adds a particle."
)
drop_option = click.option("--drop", metavar="FILE", help="The same. Each drops the particle that it hits.")


@click.command("segment")
@click.argument("images", nargs=-1, required=True, metavar="IMAGE...")
@click.option("--width", type=LENGTH, metavar="W", help="Hint: a typical diameter, in pixels or as 2um.")
@click.option(
    "--dark-particles", is_flag=True, help="Hint: particles are darker than what lies between them."
)
@click.option("--bright-particles", is_flag=True, help="Hint: they are brighter.")
@labels_option
@region_option
@add_option
@drop_option
@click.option(
    "--weight",
    type=click.Choice(["volume", "equal"]),
    help="What each particle puts at its centre.  [default: volume]",
)
@click.option(
    "--boundary", type=BOUNDARIES, help="periodic: particles wrap round the edges.  [default: open]"
)
@mask_options
@read_options
@threads_option
@FORMATS.options
@quiet_option
def command(
    images: tuple[str, ...], threads: int | None, output: tuple[str, ...], format: str | None, **options: Any
) -> None:
    """Find the particles in a micrograph, even where they touch, and put each one's volume at its centre.

    Their size and polarity come from the image. Several files, or a folder, are the frames of one stack.
    With --volume it finds spheres in 3D. The outputs are:

    \b
      .npz  that pattern, with the particles themselves, for `hudls variance` or `hudls run`
      .png  the outlines on the image, with the doubtful ones marked: always look at it
      .tif  a label image, which `hudls run --labels` takes back, edited or not
      .csv  a row for each particle

    \b
    Examples:
      hudls segment scan.tif -o particles.npz -o labels.tif -o particles.csv -o check.png
      hudls segment scan.tif | hudls variance - | hudls predict - | hudls spectrum - > h.csv
      hudls segment scan.tif --add missed.csv --drop dust.csv -o check.png
      hudls segment cellpose_masks.tif --labels --weight equal -o particles.npz
    """
    from hudls_cli.base.threads import at_most
    from hudls_cli.formats.images import ReadOptions, expand
    from hudls_cli.results import export
    from hudls_cli.results.labels import label_spool
    from hudls_cli.segment.options import SegmentOptions
    from hudls_cli.steps.micrographs import segment_files

    read, settings = take(ReadOptions, options), take(SegmentOptions, options)
    paths = expand(images)
    outputs = FORMATS.plan(output, format, [*paths, *settings.files])
    with at_most(threads), label_spool() as labels:
        stack = segment_files(paths, read, settings, labels.add if "tif" in outputs.formats else None)

        def write(format: str, file: BinaryIO) -> None:
            if format == "tif":
                labels.write(stack, file)
            else:
                export.write(stack, format, file)

        outputs.write(write)
