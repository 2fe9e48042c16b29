"""The options that say how to read images: the fields of `formats.images.ReadOptions`."""

import click

from hudls_cli.cli.options import Parsed, together

frames_option = click.option(
    "--frames",
    type=Parsed("frames"),
    metavar="A:B[:STEP]",
    help="Keep frames A to B-1, from 0; in a single volume, those slices.",
)
read_options = together(
    click.option(
        "--channel",
        type=click.IntRange(min=0),
        metavar="N",
        help="Read this channel, from 0; red, green and blue are 0, 1 and 2.",
    ),
    click.option(
        "--channels-as-frames", is_flag=True, help="What the file calls channels are frames or slices."
    ),
    click.option(
        "--series",
        type=click.IntRange(min=0),
        metavar="N",
        help="Read this image or stage position of a file that holds several, from 0.",
    ),
    click.option("--volume", is_flag=True, help="The stack is one 3D image, not frames."),
    frames_option,
    click.option(
        "--crop",
        type=Parsed("crop"),
        metavar="X0:X1,Y0:Y1[,Z0:Z1]",
        help="Keep this box, from the top left corner, in pixels or as 0:20um.",
    ),
    click.option(
        "--pixel-size",
        type=Parsed("pixel_size"),
        metavar="SIZE",
        help="Such as 0.35um, or 0.2x0.2x0.5um with a z step.  [default: the file's]",
    ),
)
