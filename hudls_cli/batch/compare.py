"""From whatever a user has to a study. The command `compare` is a call to this."""

import glob
import math
import os
import tempfile
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any, Literal, Unpack

from hudls_cli.analysis.spectrum import Spectrum, spectrum
from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError, describe
from hudls_cli.base.history import History
from hudls_cli.base.units import Length, parse_length
from hudls_cli.batch.parts import KINDS, Part, in_order, split, time_of
from hudls_cli.batch.running import folder_for, run_batch, samples_in, task_of
from hudls_cli.batch.tasks import Task, attempt, contents_of, members_of_task
from hudls_cli.data.stack import Stack
from hudls_cli.formats.images.paths import natural_key
from hudls_cli.formats.memory import InMemory
from hudls_cli.formats.npz import is_npz
from hudls_cli.formats.safe import StrPath
from hudls_cli.formats.tables.formats import is_table
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.results.archives import kind_of, load
from hudls_cli.steps.options import Analysis, Options, analysis_of
from hudls_cli.steps.run import sample_of
from hudls_cli.studies.building import Design, study_of
from hudls_cli.studies.curves import Sample, in_shared_unit, shared_unit
from hudls_cli.studies.study import Study

# With fewer particles, a window a quarter as wide as a square field holds under one.
_FEWEST = 16
# A sample on its way: what is to be analysed, its spectrum, or why it has none.
Pending = Task | Spectrum | str


def compare(
    samples: Any,
    *,
    by: str | None = None,
    group: str | None = None,
    parts: Literal["replicates", "species", "times"] | None = None,
    at: Length | None = None,
    out_dir: StrPath | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[Options],
) -> Study:
    """Pool the samples of each group, and test whether the groups' R(L) differ.

    Parameters
    ----------
    samples
        A dict from each group's name to a list of what `run` takes or gives. A folder or a pattern stands for
        its files, each a sample. A list alone is one group. With `by`, it is one table or film.
    by, group, parts
        The column that parts a table into samples, or "frame" or "frame:10"; the column of their groups; and
        what they are to each other, if hudls is not to judge that.
    at
        A length, such as "20um", at which to give R.
    out_dir, jobs, scheduler
        As for a batch of files. What is in memory is analysed in this process.
    **options
        Those of `run`.

    Returns
    -------
    Study

    Examples
    --------
    >>> rng, sites = np.random.default_rng(0), np.indices((20, 20)).reshape(2, -1).T
    >>> groups = {"random": [rng.uniform(0, 20, sites.shape) for _ in range(4)]}
    >>> groups["even"] = [sites + rng.random(sites.shape) for _ in range(4)]
    >>> study = hudls.compare(groups, box=[(0, 20), (0, 20)], at="1units")
    >>> round(study.p_value, 3), study.group_ratio_at.round(1).tolist()
    (0.029, [1.0, 0.6])
    """
    analysis = analysis_of(**options)
    try:
        at = parse_length(at) if isinstance(at, str) else at
    except ValueError:
        raise UsageError(f"--at takes a length such as 12 or 20um, and not {at!r}") from None
    if by is None and (group or parts):
        raise UsageError(f"--{'group' if group else 'parts'} needs --by, the column that parts a table")
    if parts not in (None, *KINDS):
        raise UsageError(f"--parts is one of {', '.join(KINDS)}")
    with tempfile.TemporaryDirectory() as scratch, report.collecting() as raised:
        folder = folder_for(out_dir or scratch, jobs, scheduler)
        if by is None:
            kind, (labels, pending) = "replicates", _listed(samples, analysis, folder)
            sources = tuple(name for name, _ in labels)
        else:
            sources, kind, labels, pending = _parted(samples, analysis, str(by), group, parts)
        found, first = list[Any](pending), None
        with closing(_analysed(pending, folder, jobs, scheduler)) as results:
            for index, result in results:
                found[index] = result
                if isinstance(result, Spectrum) and index < len(labels):
                    # What would stop the study should do so before the long work.
                    first = first or Sample(*labels[index], result)
                    _check_lengths([first, Sample(*labels[index], result)], analysis, at)
        kept, left_out = [], []
        for (name, within), result in zip(labels, found, strict=False):
            if isinstance(result, Spectrum) and result.measured_count < _FEWEST:
                count = f"{result.measured_count:.0f} of the {_FEWEST} particles"
                result = f"{name}: it has only {count} that a sample needs; take a wider field"
            if isinstance(result, Spectrum):
                kept.append(Sample(name, within, result))
            else:
                report.warn("left_out", f"left out a sample: {result}", undermines=False)
                left_out.append(name)
    if not kept:
        cause = next((each for each in found if isinstance(each, str)), "each has too few particles")
        raise HudlsError(f"no sample could be analysed: {cause}")
    design, groups = Design(kind), [within for _, within in labels]
    if kind == "times":
        design = Design(kind, {name: time_of(name) for name, _ in labels})
    elif kind == "species":
        if isinstance(whole := found[-1], str):
            raise HudlsError(whole)
        mixed = zip(combinations(groups, 2), found[len(labels) :], strict=False)
        design = Design(kind, {}, whole, {pair: each for pair, each in mixed if isinstance(each, Spectrum)})
    history = History(sources).then("compare", by=by, group=group, parts=kind, at=at)
    # The other warnings travel with their samples.
    history = history.warned(line for line in raised if line.code in ("left_out", "frames_as_replicates"))
    order = list(dict.fromkeys(groups)) if by is None else in_order(groups)
    return study_of(kept, order, design, history, analysis.variance.lengths, at, left_out)


def files_in(name: str, options: Analysis, out_dir: StrPath | None = None) -> list[str]:
    """The samples that a path stands for. A saved result stands in for other files of its stem."""
    if name == "-" or Path(name).is_file():
        return [name]
    inside = Path(name).is_dir()
    saved = [path for path in (map(str, Path(name).iterdir()) if inside else glob.glob(name)) if is_npz(path)]  # noqa: PTH207
    saved = [path for path in saved if not Path(path).name.startswith(".")]
    try:
        raw = [path for path in samples_in([name], options) if not is_npz(path)]
    except HudlsError:
        if not saved:
            raise
        raw = []
    if raw and inside and out_dir is not None and Path(out_dir).resolve() == Path(name).resolve():
        return raw
    stems = {Path(path).with_suffix("") for path in saved}
    if others := [path for path in raw if Path(path).with_suffix("") in stems]:
        report.note(
            f"took the .npz of the same name for {len(others)} of its files; a pattern can choose", name
        )
    return sorted({*saved, *raw} - {*others}, key=natural_key)


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike) and not isinstance(item, InMemory)


def _listed(samples: Any, options: Analysis, folder: Path) -> tuple[list[tuple[str, str]], list[Pending]]:
    """Each sample's name and group, and what is to be done for it."""
    if not isinstance(samples, Mapping):
        samples = {os.fspath(samples) if _is_path(samples) else "all": samples}
    if not samples:
        raise UsageError("there are no samples; give a dict from each group's name to its samples")
    labels, pending = [], list[Pending]()
    for group, items in samples.items():
        items = items if isinstance(items, list | tuple) else [items]
        if not items:
            raise UsageError(f"the group {group} has no samples; give it some, or drop it")
        for number, item in enumerate(items, 1):
            if _is_path(item):
                paths = files_in(os.fspath(item), options, folder)
                labels += [(path, str(group)) for path in paths]
                pending += [_of_file(path, options) for path in paths]
                continue
            labels.append((name := f"{group} {number}", str(group)))
            if isinstance(item, Spectrum):
                pending.append(item)
            else:
                source = sample_of(item, options)
                pending.append(Task(_name_of(source), name, options, Part(source)))
    tasks = [each for each in pending if isinstance(each, Task)]
    unheeded = (
        replace(options, variance=replace(options.variance, lengths=None, threads=None)) != analysis_of()
    )
    if unheeded and any(isinstance(each, Spectrum) for each in pending):
        if not tasks:
            raise UsageError(
                "saved spectra keep the options that they were made with; drop all but --at and --lengths, "
                "or give the images or tables"
            )
        report.note("saved spectra keep the options that they were made with")
    tables = {id(task): is_table(task.path) for task in tasks if not is_npz(task.path)}
    if len(set(tables.values())) > 1:
        # Each kind of sample heeds its own options.
        plain = analysis_of(region=options.segment.region if options.segment else None)
        for_tables = replace(
            plain,
            table=options.table,
            variance=options.variance,
            finite_size=options.finite_size,
            fit=options.fit,
        )
        for_images = replace(options, table=TableOptions())
        pending = [
            replace(each, options=for_tables if tables.get(id(each)) else for_images)
            if isinstance(each, Task)
            else each
            for each in pending
        ]
    return labels, pending


def _name_of(source: Sequence[str] | Stack) -> str:
    return InMemory(source.history.name) if isinstance(source, Stack) else source[0]


def _of_file(path: str, options: Analysis) -> Pending:
    if path == "-":
        raise UsageError("standard input can only be parted, with --by; save the samples as files")
    if not Path(path).exists():
        raise HudlsError(f"{path}: there is no such file or folder; check the name")
    if is_npz(path):
        try:
            saved = load(path)
        except (HudlsError, OSError) as error:
            return describe(error)
        if isinstance(saved, Spectrum):
            for line in saved.warnings:
                report.repeat(line)
            if math.isnan(saved.r_infinity_low) and math.isfinite(saved.judgement.r_infinity_modes):
                # An earlier release's estimate is made afresh, to be like its group's.
                return spectrum(saved.measurement, saved.random, **saved.history.options("spectrum"))
            return saved
        if not isinstance(saved, Stack):
            return f"{path}: it holds {kind_of(saved)}; give the output of `hudls spectrum` or `hudls run`"
    task = task_of(path, options)
    return replace(task, part=Part([task.path])) if options.variance.lengths else task


def _parted(
    data: Any, options: Analysis, by: str, group: str | None, kind: str | None
) -> tuple[tuple[str, ...], str, list[tuple[str, str]], list[Pending]]:
    """The same for the parts of one file. Species are followed by each pair, and then by the whole."""
    source = sample_of(data, options)
    history = source.history if isinstance(source, Stack) else History(tuple(map(str, source)))
    name = {"-": "standard input"}.get(history.name, history.name)
    if not isinstance(source, Stack) and "-" in source and (is_npz("-") or not is_table("-")):
        raise UsageError("a film is read many times, and standard input only once; save it as a file")
    kind, parts, options = split(source, name, options, by, group, kind)
    if len(parts) < 2:
        raise HudlsError(
            f"--by {by} leaves {name} in one part, with nothing to compare; `hudls run` takes it"
        )
    labels = [(part.label, part.group or part.label) for part in parts]
    if kind == "species":
        kinds = [part.label for part in parts]
        mixtures = dict.fromkeys([*combinations(kinds, 2), tuple(kinds)])
        parts += [replace(parts[0], label=" + ".join(each), kinds=each) for each in mixtures]
    whole = Task(_name_of(source), name, options, Part(source))
    if not _is_held(whole):
        assert not isinstance(source, Stack)
        source = [str(Path(path).absolute()) for path in source]
        whole = Task(source[0], name, options, Part(source))
        whole = replace(whole, contents=contents_of(members_of_task(whole)))
    word = "frame" if by.startswith("frame:") else by
    tasks = [replace(whole, name=f"{name}, {word} {x.label}", part=replace(x, source=source)) for x in parts]
    return history.sources, kind, labels, [*tasks]


def _is_held(task: Task) -> bool:
    """Whether it needs what only this process has."""
    source = [task.path] if task.part is None else task.part.source
    return isinstance(source, Stack) or any(
        isinstance(name, InMemory) or name == "-" for name in (*source, *task.options.files)
    )


def _analysed(
    pending: Sequence[Pending], folder: Path, jobs: int | None, scheduler: str | None
) -> Generator[tuple[int, Spectrum | str | None], None, None]:
    """Each task's index, and its spectrum or why it has none."""
    tasks = {index: each for index, each in enumerate(pending) if isinstance(each, Task)}
    held = [index for index, task in tasks.items() if _is_held(task)]
    for index in report.progress(held, len(held), "sample"):
        outcome = attempt(tasks.pop(index), kept=False)
        for line in (*outcome.notes, *(outcome.spectrum.warnings if outcome.spectrum else ())):
            report.repeat(line)
        yield index, outcome.error or outcome.spectrum
    if places := list(tasks):
        with closing(run_batch(list(tasks.values()), folder, jobs=jobs, scheduler=scheduler)) as done:
            yield from ((places[index], result) for index, _, result in done)


def _check_lengths(samples: Sequence[Sample], options: Analysis, at: Length | None) -> None:
    with report.reporting(report.Recorder()):
        _, sizes = shared_unit(samples)
    for flag, lengths in (
        ("--at", () if at is None else [at]),
        ("--lengths", options.variance.lengths or ()),
    ):
        for length in lengths:
            in_shared_unit(length, samples, sizes, flag)
