"""A whole batch: what to do, who does it, and keeping each result as it comes."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.report import note, progress, repeat, warn
from hudls_cli.base.threads import core_count
from hudls_cli.batch.cluster import perform_on_cluster
from hudls_cli.batch.local import perform_locally
from hudls_cli.batch.naming import assign_slots
from hudls_cli.batch.summary import Sample
from hudls_cli.batch.tasks import Outcome, Task, portable, recipe_of
from hudls_cli.formats.images import companions_of
from hudls_cli.formats.images.registry import format_named
from hudls_cli.formats.safe import write_files
from hudls_cli.results.archives import load
from hudls_cli.steps.inputs import samples_of
from hudls_cli.steps.options import Analysis


def samples_in(images: Sequence[str], options: Analysis) -> list[str]:
    """The files that these names stand for, each once. A name that gives none stays, to fail in its turn.

    A folder's mask or flat is no sample, and nor is an OIF's plane or the figure of an earlier run.
    """
    others = {Path(name).resolve() for name in options.files}
    found: dict[Path, str] = {}
    for image in images:
        try:
            paths = samples_of(image, None if options.for_images else options.table)
        except HudlsError:
            if len(images) == 1:
                raise
            paths = [image]
        for path in paths:
            found.setdefault(Path(path).resolve(), path)
    for place, path in found.items():
        # A file that cannot be read fails in its turn.
        with suppress(HudlsError, OSError):
            if place.is_file() and (format := format_named(place)) and format.companion:
                others |= {each.resolve() for each in companions_of(path)}
    others |= {path for path in found if path.name == "summary.png" and path.with_suffix(".csv").exists()}
    if not found.keys() - others:
        raise HudlsError(f"{images[0]} holds no image to analyse")
    return [path for place, path in found.items() if place not in others]


def run_batch(
    paths: Sequence[str], options: Analysis, folder: Path, *, jobs: int | None, scheduler: str | None
) -> list[Sample]:
    """Analyse each file into `folder`, unless its result there is up to date."""
    recipe, slots = recipe_of(options), assign_slots(paths, folder)
    cores, threads = core_count(), options.variance.threads
    if scheduler is None:
        if jobs is not None and jobs > cores:
            note(f"running {cores} jobs at once, as there are {cores} cores")
        jobs = min(jobs or max(1, cores // (threads or 1)), cores, len(paths))
        threads = min(threads or cores, cores // jobs)
    # A Dask worker runs one task for each of its cores.
    options = portable(replace(options, variance=replace(options.variance, threads=threads or 1)))
    tasks = [
        Task(str(Path(path).absolute()), path, slot.origin, options, recipe, slot.done)
        for path, slot in zip(paths, slots, strict=True)
    ]
    if scheduler is None:
        outcomes = perform_locally(tasks, jobs or 1)
    else:
        outcomes = perform_on_cluster(tasks, scheduler)
    samples, skipped = {}, 0
    with closing(outcomes):
        for index, outcome in progress(outcomes, len(tasks), "file"):
            samples[index] = _keep(paths[index], slots[index].result, outcome)
            skipped += outcome == Outcome()
    if skipped:
        note(f"skipped {skipped} of {len(tasks)} files, whose results are up to date")
    return [samples[index] for index in range(len(tasks))]


def _keep(name: str, result: Path, outcome: Outcome) -> Sample:
    if outcome.error is not None:
        warn("failed", f"failed: {outcome.error}")
        return Sample.failed(name, outcome.error)
    if (archive := outcome.archive) is not None:
        write_files([(result, lambda file: file.write(archive))])
    spectrum = load(result)
    if not isinstance(spectrum, Spectrum):
        raise HudlsError(f"{result} changed while the batch ran; run it again")
    for line in (*outcome.notes, *spectrum.history.warnings):
        repeat(line)
    return Sample.of(name, result.name, spectrum, spectrum.warnings)
