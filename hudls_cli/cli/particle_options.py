"""The options that describe particles. `take(ParticleOptions, options)` gathers them."""

from collections.abc import Callable

import click

from hudls_cli.cli.options import LENGTH, NUMBER, NUMBERS, Command, Parsed, together

_DRAWN = ["pixel", "rect", "square", "cube", "disk", "circle", "sphere", "diamond", "sine2"]
_DRAWN += ["gaussian", "lorentzian", "template"]


_SIZE_AND_LIGHT = together(
    click.option(
        "--width",
        type=Parsed("width"),
        metavar="W[xH[xD]],...",
        help="The particles' diameter or side, in pixels or as 2um; with no --shape, a hint. It is 2σ of a "
        "gaussian, and the full width at half maximum of sine2 and lorentzian. A list is a mixture.",
    ),
    click.option("--weights", type=NUMBERS, help="Each width's share of the volume, such as 0.75,0.25."),
    click.option("--width-table", metavar="FILE", help="A table of sizes, with a row for each particle."),
    click.option("--intensity", type=NUMBER, help="I_o: a pixel's value inside a particle.  [default: 1]"),
    click.option(
        "--continuum",
        is_flag=True,
        help="Particles lie anywhere, as a camera sees them, and not on the grid. Implied by --blur, a table "
        "or a width that is not whole.",
    ),
    click.option("--blur", type=LENGTH, metavar="SIGMA", help="σ of the point spread, in pixels."),
    click.option("--template", metavar="FILE", help="A normalised picture of one particle."),
    click.option("--central-pixel", is_flag=True, help="Each particle's whole volume is in one pixel."),
)


def particle_options(default: str | None = None) -> Callable[[Command], Command]:
    """The options for particles to draw. With no `default`, `--shape` is required."""
    settings = {"default": default, "show_default": True} if default else {"required": True}
    shape = click.option("--shape", type=click.Choice(_DRAWN), help="The particles' shape.", **settings)  # type: ignore[arg-type]
    return together(shape, _SIZE_AND_LIGHT)


baseline_options = together(
    click.option(
        "--shape",
        type=click.Choice([*_DRAWN, "measured"]),
        help="The particles' shape. `measured` takes the image's own particles, which must not touch.  "
        "[default: those that the file knows, after segment, render or simulate]",
    ),
    _SIZE_AND_LIGHT,
    click.option(
        "--particles", metavar="FILE", help="Another normalised image, whose particles `measured` uses."
    ),
    click.option(
        "--statistics",
        type=click.Choice(["poisson", "multinomial"]),
        default="poisson",
        show_default=True,
        help="With multinomial, no two particles are centred on one pixel.",
    ),
)
