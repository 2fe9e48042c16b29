"""`hudls spectrum`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from hudls_cli.base.report import flush, note
from hudls_cli.cli.console import quiet_option
from hudls_cli.cli.options import Parsed, together
from hudls_cli.cli.output import PLOTS, Formats, Outputs, command_line, plot_width_option
from hudls_cli.cli.variance import by_frame_option

if TYPE_CHECKING:
    from hudls_cli.analysis.spectrum import Spectrum
    from hudls_cli.studies.study import Study

FORMATS = Formats(("npz", "csv", "json", *PLOTS, "html"), pipe="csv")


spectrum_options = together(
    click.option(
        "--finite-size/--no-finite-size",
        default=True,
        help="Restore the variance that subtracting the image's own mean removes.  [default: on]",
    ),
    click.option(
        "--fit",
        type=Parsed("fit"),
        metavar="MIN:MAX",
        help="Fit R(∞), ε and the plateau of h for MIN ≤ L < MAX.  "
        "[default: from three particle widths or more, to a quarter of the image]",
    ),
    plot_width_option,
)


def deliver(result: "Spectrum | Study", outputs: Outputs, by_frame: bool, plot_width: float | None) -> None:
    """Write a spectrum or a study, and tell its conclusions unless a table already has."""
    from hudls_cli.results.export import write
    from hudls_cli.results.views import conclusions

    flush()
    outputs.write(partial(write, result, by_frame=by_frame, width=plot_width, command=command_line()))
    if "table" not in outputs.formats:
        for line in conclusions(result):
            note(line)
            # Or lines that differ only in their numbers would be counted, and not shown.
            flush()


@click.command("spectrum")
@click.argument("files", metavar="FILE [FILE]", nargs=-1, required=True)
@spectrum_options
@by_frame_option
@FORMATS.options
@quiet_option
def command(
    files: tuple[str, ...],
    by_frame: bool,
    plot_width: float | None,
    output: tuple[str, ...],
    format: str | None,
    **options: Any,
) -> None:
    """Compare a measurement with its random prediction: R(L), h(L), fits and a verdict.

    The two may be in one file, as predict leaves them, or in two; - is standard input. A prediction serves
    any measurement with the same window and dimension. R is 1 for a random pattern, levels off below 1 for a
    liquid, and falls to 0 for a hyperuniform one. Where R > 1 there is no h.

    \b
    Examples:
      hudls spectrum variance.npz prediction.npz -o spectrum.csv -o spectrum.png
      hudls predict variance.npz --shape disk --width 12 | hudls spectrum - --fit 40:400
    """
    outputs = FORMATS.plan(output, format, files)
    outputs.check(by_frame, plot_width)
    from hudls_cli.analysis.spectrum import spectrum
    from hudls_cli.results.archives import read_pair
    from hudls_cli.steps.several import with_scatter

    deliver(with_scatter(spectrum(*read_pair(files), **options)), outputs, by_frame, plot_width)
