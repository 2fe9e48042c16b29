"""A whole batch: what to do, who does it, and keeping each result as it comes."""

import os
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.report import note, progress, repeat
from hudls_cli.base.threads import core_count
from hudls_cli.batch.cluster import perform_on_cluster
from hudls_cli.batch.local import perform_locally
from hudls_cli.batch.naming import assign_slots
from hudls_cli.batch.tasks import Outcome, Task, portable, recipe_of
from hudls_cli.formats.images import companions_of
from hudls_cli.formats.images.registry import format_named
from hudls_cli.formats.safe import StrPath, write_files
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


def task_of(path: str, options: Analysis) -> Task:
    return Task(str(Path(path).absolute()), path, options)


def _place(task: Task) -> str:
    """The file that a result is named after. A part's is a made-up one beside its source."""
    if task.part is None or not task.part.label:
        return task.path
    path = Path(task.path)
    return str(
        path.with_name(
            f"{path.stem[:100]}_{quote(os.fsencode(task.part.label), '')[:100]}{path.suffix or '.'}"
        )
    )


def run_batch(
    tasks: Sequence[Task], folder: Path, *, jobs: int | None, scheduler: str | None
) -> Generator[tuple[int, Path, Spectrum | str], None, None]:
    """Analyse each into `folder`, unless its result there is up to date.

    As each finishes, gives its index, its result's file, and its spectrum or else why it has none.
    """
    slots = assign_slots(list(map(_place, tasks)), folder)
    cores, threads = core_count(), tasks[0].options.variance.threads
    if scheduler is None:
        if jobs is not None and jobs > cores:
            note(f"running {cores} jobs at once, as there are {cores} cores")
        jobs = min(jobs or max(1, cores // (threads or 1)), cores, len(tasks))
        threads = min(threads or cores, cores // jobs)
    recipes, ready = {}, []
    for task, slot in zip(tasks, slots, strict=True):
        options = task.options
        if id(options) not in recipes:
            # A Dask worker runs one task for each of its cores.
            threaded = replace(options, variance=replace(options.variance, threads=threads or 1))
            recipes[id(options)] = recipe_of(options), portable(threaded)
        recipe, options = recipes[id(options)]
        recipe += "" if task.part is None else task.part.digest()
        ready.append(replace(task, options=options, origin=slot.origin, recipe=recipe, done=slot.done))
    outcomes = (
        perform_locally(ready, jobs or 1) if scheduler is None else perform_on_cluster(ready, scheduler)
    )
    skipped = 0
    with closing(outcomes):
        for index, outcome in progress(outcomes, len(tasks), "file"):
            skipped += outcome == Outcome()
            yield index, slots[index].result, outcome.error or _keep(slots[index].result, outcome)
    if skipped:
        note(f"skipped {skipped} of {len(tasks)} files, whose results are up to date")


def _keep(result: Path, outcome: Outcome) -> Spectrum:
    if (archive := outcome.archive) is not None:
        write_files([(result, lambda file: file.write(archive))])
    spectrum = load(result)
    if not isinstance(spectrum, Spectrum):
        raise HudlsError(f"{result} changed while the batch ran; run it again")
    for line in (*outcome.notes, *spectrum.history.warnings):
        repeat(line)
    return spectrum


def folder_for(out_dir: StrPath, jobs: int | None, scheduler: str | None) -> Path:
    """Check how a batch is to be run, and make its folder."""
    if jobs is not None and scheduler is not None:
        raise UsageError("--jobs is for this machine; with --scheduler, the workers set the pace")
    if (folder := Path(out_dir)).exists() and not folder.is_dir():
        raise HudlsError(f"--out-dir {folder} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    return folder
