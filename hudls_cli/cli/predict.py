"""`hudls predict`."""

from functools import partial
from typing import Any

import click

from hudls_cli.base.errors import UsageError
from hudls_cli.cli.console import quiet_option
from hudls_cli.cli.options import NUMBER, NUMBERS, WINDOWS, take
from hudls_cli.cli.output import Formats
from hudls_cli.cli.particle_options import baseline_options

FORMATS = Formats(("npz", "csv", "json"), pipe="npz")


@click.command("predict")
@click.argument("file", required=False)
@baseline_options
@click.option("--dim", type=click.IntRange(1, 3), help="Without FILE: the dimension.  [default: 2]")
@click.option("--window", type=WINDOWS, help="Without FILE: the window.  [default: cube]")
@click.option(
    "--lengths", type=NUMBERS, help="Without FILE: such as 1,2,4.  [default: 1 to 1000, or to 100 in 3D]"
)
@click.option("--phi", type=NUMBER, help="Without FILE: the volume fraction, for multinomial statistics.")
@FORMATS.options
@quiet_option
def command(file: str | None, output: tuple[str, ...], format: str | None, **options: Any) -> None:
    """Predict the relative variance V(L) of the same particles placed at random.

    FILE comes from `hudls variance`, and `-` is standard input. It sets the dimension, window and lengths,
    and its contents travel on in the output, so that `hudls spectrum` needs nothing else.

    After segment, render or simulate, FILE knows its particles, and needs no option. After normalize, give
    --continuum with a shape and a width, or use --shape measured. Without --continuum, particles are pictures
    on the pixel grid, as simulations draw them. With it and no FILE, the windows are the paper's continuum
    ones, and lengths need not be whole.

    \b
    Examples:
      hudls segment scan.tif | hudls variance - | hudls predict - -o prediction.npz
      hudls predict variance.npz --shape disk --width 12 --continuum -o prediction.npz
      hudls predict variance.npz --shape measured -o prediction.npz
      hudls predict variance.npz --shape disk --width-table sizes.csv --blur 1.2 -o prediction.npz
      hudls predict --shape rect --width 3,30 --weights 0.75,0.25 --lengths 1,10,100
    """
    from hudls_cli.results import export
    from hudls_cli.results.archives import read_measurement
    from hudls_cli.steps.baselines import ParticleOptions, load_baseline
    from hudls_cli.theory.prediction import predict

    particles = take(ParticleOptions, options)
    particles.require_size()
    if particles.shape == "measured" and particles.particles is None and file is None:
        raise UsageError("--shape measured needs --particles FILE from `hudls normalize`, or a variance file")
    given = [name for name, value in options.items() if value is not None]
    if file is not None and given:
        raise UsageError(f"--{given[0]} is set by the variance file; give one or the other")
    if [file, *particles.files].count("-") > 1:
        raise UsageError("only one file can come from standard input")
    outputs = FORMATS.plan(output, format, [file, *particles.files])

    measurement = None if file is None else read_measurement(file)
    dim = options.pop("dim") or 2
    aspect = (1.0,) * dim if measurement is None else measurement.window.aspect
    baseline = load_baseline(particles, aspect=aspect, of=measurement)
    prediction = predict(baseline, measurement=measurement, files=particles.named_files, **options)
    outputs.write(partial(export.write, prediction if measurement is None else (measurement, prediction)))
