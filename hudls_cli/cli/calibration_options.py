"""The options that turn camera counts into volume fractions, shared by `normalize` and `run`."""

import click

from hudls_cli.cli.options import NUMBER, Parsed, together

mask_options = together(
    click.option("--mask", metavar="FILE", help="Keep only the pixels where this image is not 0."),
    click.option("--mask-nan", is_flag=True, help="Mask the pixels that are NaN or infinite in any frame."),
)

calibration_options = together(
    click.option(
        "--alpha",
        type=NUMBER,
        help="A particle's counts less the background's; negative for dark particles.  [default: 1]",
    ),
    click.option("--offset", type=NUMBER, help="The background, in counts.  [default: 0]"),
    click.option("--noise", type=NUMBER, help="A pixel's rms noise, in counts.  [default: 0]"),
    click.option("--auto", is_flag=True, help="Estimate whichever of offset, α and noise is not given."),
    click.option(
        "--threshold",
        type=Parsed("threshold"),
        metavar="VALUE|otsu",
        help="Make pixels 1 above this count and 0 elsewhere. otsu picks the value.",
    ),
    click.option(
        "--dark-particles",
        is_flag=True,
        help="Particles are darker than the background: a hint, or the side of a threshold, or α < 0.",
    ),
    click.option(
        "--bright-particles", is_flag=True, help="They are brighter, should hudls be unable to tell."
    ),
    click.option("--dark-frames", metavar="FILE", help="Take offset and noise from particle-free frames."),
    click.option(
        "--flat",
        metavar="FILE|median|smooth",
        help="Even out the light, from a picture of it, the median of a film's frames, "
        "or a smooth fit to the background.",
    ),
    click.option("--black-level", type=NUMBER, help="For --flat, the camera's counts with no light at all."),
    click.option(
        "--field", is_flag=True, help="The picture is a scalar or two-phase field, with no particles."
    ),
    mask_options,
)
