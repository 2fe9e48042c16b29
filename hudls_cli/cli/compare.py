"""`hudls compare`."""

from pathlib import Path
from typing import Any

import click

from hudls_cli.base.errors import UsageError
from hudls_cli.base.report import Recorder, note, reporting
from hudls_cli.cli.options import LENGTH
from hudls_cli.cli.run import Sectioned, run_options
from hudls_cli.cli.spectrum import FORMATS, deliver


def _groups(arguments: tuple[str, ...]) -> dict[str, list[str]]:
    """A path that exists is never parted at an = of its own."""
    groups: dict[str, list[str]] = {}
    for argument in arguments:
        name, equals, path = argument.partition("=")
        if not equals or Path(argument).exists():
            name, path = str(Path(argument)), argument
        elif not (name and path):
            raise UsageError(f"{argument} is not NAME=PATH; give both, or the path alone")
        groups.setdefault(name, []).append(path)
    return groups


@click.command("compare", cls=Sectioned, context_settings={"help_option_names": ["--help"]})
@click.argument("paths", nargs=-1, required=True, metavar="[NAME=]PATH...")
@click.option(
    "--by", metavar="COLUMN|frame[:N]", help="Part one file into samples: by a column, or N frames at once."
)
@click.option("--group", metavar="COLUMN", help="With --by: the column that names each sample's group.")
@click.option(
    "--parts",
    type=click.Choice(["replicates", "species", "times"]),
    help="What --by gives. Only species share one field.  [default: judged by the heading, and said]",
)
@click.option("--at", type=LENGTH, metavar="LENGTH", help="Add R at this length, such as 20um, to the table.")
@click.option("--out-dir", metavar="DIR", help="Keep each sample's .npz here, so that a rerun skips it.")
@run_options
def command(
    paths: tuple[str, ...],
    plot_width: float | None,
    output: tuple[str, ...],
    format: str | None,
    **options: Any,
) -> None:
    """Pool replicates, and test whether conditions differ; or follow species, or time.

    A PATH is a file, a folder or a quoted pattern, of images, tables or saved spectra. Each file is a sample,
    with its own region, and NAME is its group; a NAME may repeat. One group alone is pooled. A test needs
    four samples in each group. A bad or tiny sample is reported and left out.

    \b
    Examples:
      hudls compare control=control/ treated=treated/ -o study.html -o samples.csv --at 20um
      hudls compare cells.csv --by subject --group diagnosis -o figure.pdf
      hudls compare cones.csv --by type
      hudls compare film.tif --by frame:10 --out-dir results -o film.png
    """
    from hudls_cli.batch.compare import compare, files_in
    from hudls_cli.steps.options import Options, analysis_of

    groups, analysis = (
        _groups(paths),
        analysis_of(**{k: v for k, v in options.items() if k in Options.__annotations__}),
    )
    named = [path for each in groups.values() for path in each]
    with reporting(Recorder()):
        inputs = [file for path in named for file in files_in(path, analysis, options["out_dir"])]
    outputs = FORMATS.plan(output, format, [*inputs, *analysis.files])
    outputs.check(False, plot_width)
    if options["by"] is not None and len(named) > 1:
        raise UsageError("--by parts one file, or one folder of frames; give one, or drop --by")
    if len(groups) == len(inputs) > 2 and options["by"] is None:
        note("each file is a group of its own; to pool some, name their folder, or quote their pattern")
    deliver(compare(groups if options["by"] is None else named[0], **options), outputs, False, plot_width)
