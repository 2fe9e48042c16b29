"""`hudls simulate`."""

from dataclasses import fields
from typing import Any, BinaryIO

import click

from hudls_cli.cli.console import quiet_option
from hudls_cli.cli.options import NUMBER, SIZE, Parsed, take
from hudls_cli.cli.output import Formats
from hudls_cli.cli.particle_options import particle_options

FORMATS = Formats(("npz", "tif", "png", "csv"), pipe="npz")
PATTERNS = click.Choice(
    ["poisson", "multinomial", "rsa", "jammed", "einstein", "shuffled", "stable", "vacancy"]
)
# Equal numbers of two sizes in about this ratio are the usual way to keep disks from crystallising.
JAMMED_WIDTHS = ((14.0,), (20.0,))
PHI = Parsed("phi")


@click.command("simulate")
@click.argument("pattern", type=PATTERNS, metavar="PATTERN")
@click.option(
    "--size", type=SIZE, default="1024x1024", show_default=True, metavar="W[xH[xD]]", help="In pixels."
)
@click.option(
    "--phi",
    type=PHI,
    help="The volume fraction. `max` saturates rsa.  [default: 0.2; jammed 0.85, or 0.65 in 3D]",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Another gives another pattern."
)
@click.option(
    "--frames", type=click.IntRange(min=1), default=1, show_default=True, help="Independent patterns."
)
@particle_options("disk")
@click.option("--lattice", type=click.Choice(["square", "triangular"]), help="[default: square]")
@click.option("--spacing", type=NUMBER, help="Between the lattice's sites, in pixels, in place of --phi.")
@click.option(
    "--rms",
    type=NUMBER,
    help="The displacement along each axis, in pixels.  [default: one spacing for einstein; anywhere in its "
    "own cell for shuffled]",
)
@click.option(
    "--vacancies",
    type=NUMBER,
    metavar="F",
    help="The share of sites left empty, or of jammed particles taken out.",
)
@click.option("--exponent", type=NUMBER, help="For stable: the α of S(k) ∝ k^α, from 0.2 to 2.")
@click.option(
    "--step", type=NUMBER, help="For stable: the steps' scale, in pixels.  [default: 0.15 spacings]"
)
@click.option("--alpha", type=NUMBER, help="Camera: the counts that a particle adds; negative for dark ones.")
@click.option("--offset", type=NUMBER, help="Camera: the background's counts.")
@click.option("--noise", type=NUMBER, help="Camera: the standard deviation of its noise, in counts.")
@click.option(
    "--look",
    type=click.Choice(["flat", "domed", "ringed"]),
    help="Camera: how a particle is shaded. ringed with a negative --alpha is bright field.  [default: flat]",
)
@click.option("--spread", type=NUMBER, help="Camera: the scatter of the particles' brightness, such as 0.15.")
@click.option("--vignette", type=NUMBER, help="Camera: the share of the light lost at the corners.")
@click.option("--shot-noise", type=NUMBER, metavar="GAIN", help="Camera: count photons, of GAIN counts each.")
@click.option("--compress", is_flag=True, help="Camera: deflate its .tif, without loss.")
@FORMATS.options
@quiet_option
@click.pass_context
def command(
    context: click.Context,
    size: tuple[int, ...],
    frames: int,
    compress: bool,
    output: tuple[str, ...],
    format: str | None,
    **options: Any,
) -> None:
    """Make a periodic pattern whose answer is known. PATTERN is one of:

    \b
      poisson      anywhere at random, overlaps and all: R = 1
      multinomial  the same, but no two are centred on one pixel
      rsa          added at random wherever they overlap no other: R levels off below 1
      jammed       disks or spheres of several sizes, pushed apart until stuck: R falls nearly to 0
      einstein     a lattice with Gaussian displacements: h levels off near rms/√π
      shuffled     a lattice with uniform displacements: hyperuniform too
      stable       a shuffled lattice with long-tailed steps: hyperuniform, with any --exponent
      vacancy      a lattice with a fraction F of its sites empty: R levels off at F

    With no --shape and no width, the particles are single pixels; jammed ones are 14 and 20 wide, and one
    --width gives them a 15% spread of sizes. A .csv output lists the centres. With any camera option, a .tif
    holds 16-bit counts; an .npz is always normalised.

    \b
    Examples:
      hudls simulate rsa --width 15 --continuum --phi max -o saturated.png
      hudls simulate jammed --look domed --spread 0.15 --blur 1 --offset 200 --alpha 3000 -o dense.tif
      hudls simulate einstein --width 8 --spacing 16 --rms 12 | hudls variance -
      hudls simulate poisson --width 8 --blur 1 --offset 200 --alpha 3000 --noise 30 -o camera.tif
    """
    from hudls_cli.results import export
    from hudls_cli.results.simulations import write_camera_tiff, write_centres
    from hudls_cli.simulation.arrangement import Arrangement
    from hudls_cli.simulation.camera import Camera
    from hudls_cli.simulation.jamming import polydisperse
    from hudls_cli.simulation.simulate import draw_frames
    from hudls_cli.steps.baselines import ParticleOptions, load_mixture

    shape_given = context.get_parameter_source("shape") != click.core.ParameterSource.DEFAULT
    jammed = options["pattern"] == "jammed"
    if jammed and not options["template"]:
        options["continuum"] = True
        if not options["width_table"]:
            options["width"] = options["width"] or JAMMED_WIDTHS
            if options["weights"] is None and len(options["width"]) > 1:
                options["weights"] = tuple(row[0] ** len(size) for row in options["width"])
    if not (shape_given or options["width"] or options["width_table"]):
        options["shape"] = "template" if options["template"] else "pixel"
    particles = take(ParticleOptions, options)
    settings = {f.name: x for f in fields(Camera) if (x := options.pop(f.name)) is not None}
    camera = Camera(**settings) if settings else None
    outputs = FORMATS.plan(output, format, particles.files)
    if compress and not (camera and "tif" in outputs.formats):
        raise click.UsageError("--compress is for a camera's TIFF; give --alpha and a .tif output")
    mixture = load_mixture(particles, len(size))
    if jammed and mixture.shape == "disk" and len(mixture) == 1:
        mixture = polydisperse(mixture)
    arrangement = Arrangement(shape=size, mixture=mixture, **options)
    stack = draw_frames(arrangement, frames=frames, central_pixel=particles.central_pixel, camera=camera)

    def write(format: str, file: BinaryIO) -> None:
        if format == "csv":
            write_centres(arrangement, frames, file)
        elif format == "tif" and camera:
            write_camera_tiff(stack, camera, file, compress=compress)
        else:
            export.write(stack, format, file)

    outputs.write(write)
