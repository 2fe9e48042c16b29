"""`hudls run`."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.cli.calibration_options import calibration_options
from hudls_cli.cli.console import quiet_option
from hudls_cli.cli.options import together
from hudls_cli.cli.output import PLOTS, Formats, Outputs
from hudls_cli.cli.particle_options import baseline_options
from hudls_cli.cli.read_options import read_options
from hudls_cli.cli.segment import add_option, drop_option, labels_option, region_option
from hudls_cli.cli.spectrum import FORMATS, deliver, spectrum_options
from hudls_cli.cli.table_options import table_options, weight_option
from hudls_cli.cli.variance import by_frame_option, variance_options

if TYPE_CHECKING:
    from hudls_cli.steps.options import Analysis

SUMMARY_FORMATS = Formats(("csv", "json", *PLOTS), pipe="csv")


_SECTIONS = {
    "Most often": "by group parts at output pixel_size width region crop mask channel volume each out_dir",
    "Finding particles": "labels dark_particles bright_particles add drop weight field",
    "Reading images": "series frames channels_as_frames mask_nan",
    "Tables of coordinates": "box unit select columns sheet scale",
    "Windows and fits": "boundary window lengths bin errors fit finite_size",
    "Grey levels: calibration": "threshold auto alpha offset noise dark_frames flat black_level",
    "Grey levels: the particles": "shape continuum blur width_table weights intensity template particles "
    "central_pixel statistics",
    "Output and resources": "format by_frame plot_width quiet threads jobs scheduler brief help",
}


# All that `-h` shows.
_USUAL = "by group at output pixel_size labels weight width dark_particles region crop channel volume box"
_USUAL += " unit field"


class Sectioned(click.Command):
    """Lists its options under headings or, for `-h`, only the usual ones."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {param.name: param.get_help_record(ctx) for param in self.params}
        records["help"] = ("--help", "Show every option.")
        sections = {"Usual options": f"{_USUAL} help"} if ctx.meta.get("brief") else _SECTIONS
        for heading, names in sections.items():
            with formatter.section(heading):
                formatter.write_dl(
                    [record for name in names.split() if (record := records.get(name))], col_max=26
                )


def _show_briefly(context: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked and not context.resilient_parsing:
        context.meta["brief"] = True
        click.echo(context.get_help())
        context.exit()


run_options = together(
    labels_option,
    region_option,
    add_option,
    drop_option,
    weight_option,
    table_options,
    calibration_options,
    read_options,
    variance_options,
    baseline_options,
    spectrum_options,
    click.option(
        "--jobs", type=click.IntRange(min=1), metavar="N", help="Files at once.  [default: one a core]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Send the files to this Dask scheduler's workers."),
    FORMATS.options,
    quiet_option,
    click.option(
        "-h",
        "brief",
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=_show_briefly,
        help="Show the usual options.",
    ),
)


@click.command("run", cls=Sectioned, context_settings={"help_option_names": ["--help"]})
@click.argument("images", nargs=-1, required=True, metavar="IMAGE|TABLE...")
@run_options
@by_frame_option
@click.option("--each", is_flag=True, help="Every file is its own sample. Needs --out-dir.")
@click.option("--out-dir", metavar="DIR", help="Gets <stem>.npz for each file, summary.csv and summary.png.")
def command(
    images: tuple[str, ...],
    each: bool,
    by_frame: bool,
    plot_width: float | None,
    output: tuple[str, ...],
    format: str | None,
    **options: Any,
) -> None:
    """Take a micrograph, labels, a table or a field to R(L), h(L), α and a verdict.

    With no options it finds the particles itself, as `hudls segment` does, and --width, --dark-particles and
    --bright-particles are hints. The plot shows some of their outlines: look at them.

    A table of coordinates (CSV, a workbook, LAMMPS, XYZ or GSD) needs no option either, and --field takes a
    picture that has no particles.

    To measure the grey levels instead, say how to normalise the image (--threshold, --auto, or --alpha and
    --offset) and what the particles are (--shape).

    Several files, or a folder, are the frames of one stack, unless --each or `hudls compare` makes them
    separate samples. A rerun of --each skips the results that are up to date. IMAGE may also be an .npz from
    segment, normalize, simulate or render.

    \b
    Examples:
      hudls run scan.tif -o result.png
      hudls run cellpose_masks.tif --labels -o result.png -o result.csv
      hudls run features.csv --unit um -o result.png
      hudls run concentration.tif --field
      hudls run film.tif --auto --shape disk --width 12 --blur 1 -o spectrum.csv
      hudls run scans/ --each --out-dir results --jobs 4
    """
    from hudls_cli.steps.inputs import inputs_of
    from hudls_cli.steps.options import analysis_of
    from hudls_cli.steps.run import run

    batch = {name: options.pop(name) for name in ("out_dir", "jobs", "scheduler")}
    analysis = analysis_of(**options)
    if each:
        if by_frame:
            raise UsageError("--by-frame does not apply to --each; every .npz holds its results by frame")
        if plot_width:
            raise UsageError("--plot-width does not apply to --each; plot one .npz with `hudls spectrum`")
        _run_each(images, analysis, output, format, **batch)
    elif given := [name.replace("_", "-") for name, value in batch.items() if value is not None]:
        raise UsageError(f"--{given[0]} needs --each")
    else:
        paths = inputs_of(images)
        outputs = FORMATS.plan(output, format, [*paths, *analysis.files])
        outputs.check(by_frame, plot_width)
        deliver(run(paths, **options), outputs, by_frame, plot_width)


def _run_each(
    images: tuple[str, ...],
    analysis: "Analysis",
    output: tuple[str, ...],
    format: str | None,
    out_dir: str | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    from hudls_cli.batch.running import folder_for, run_batch, samples_in, task_of
    from hudls_cli.batch.summary import Row, check_replaceable, write_summary

    if not out_dir:
        raise UsageError("--each needs --out-dir DIR, for the results")
    if "-" in (*images, *analysis.files):
        raise UsageError("--each reads files, not standard input")
    if format in ("npz", "html"):
        raise UsageError(
            "--each writes an .npz for each file, and a table or a plot; `hudls compare` gives more"
        )
    paths = samples_in(images, analysis)
    inputs = [*paths, *analysis.files]
    check_replaceable(folder := folder_for(out_dir, jobs, scheduler))
    always = SUMMARY_FORMATS.plan([str(folder / "summary.csv"), str(folder / "summary.png")], None, inputs)
    outputs = Outputs(always.targets + SUMMARY_FORMATS.plan(output, format, inputs).targets)
    done = run_batch([task_of(path, analysis) for path in paths], folder, jobs=jobs, scheduler=scheduler)
    rows = {index: Row.of(paths[index], result, found) for index, result, found in done}
    samples = [rows[index] for index in sorted(rows)]
    outputs.write(partial(write_summary, samples))
    if failed := sum(sample.curve is None for sample in samples):
        raise HudlsError(
            f"{failed} of {len(samples)} files failed; {folder / 'summary.csv'} gives each cause"
        )
