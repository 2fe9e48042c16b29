"""One file's analysis, as a worker does it. Workers only read: the result goes back as bytes."""

import hashlib
import io
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.base.errors import HudlsError, describe
from hudls_cli.base.history import History
from hudls_cli.base.report import Message, Recorder, reporting, warn
from hudls_cli.base.threads import at_most
from hudls_cli.base.units import in_pixels
from hudls_cli.base.version import __version__
from hudls_cli.batch.parts import Part
from hudls_cli.data.stack import Stack
from hudls_cli.formats.images import companions_of, expand, members_of
from hudls_cli.formats.npz import is_npz
from hudls_cli.formats.tables.formats import is_table
from hudls_cli.geometry.windows import aspect_of
from hudls_cli.results.export import write
from hudls_cli.steps.options import Analysis
from hudls_cli.steps.pipeline import analyse, analyse_stack


@dataclass(frozen=True)
class Task:
    """`path` is absolute, `name` is as the user gave it, and `origin` is relative to the results' folder.

    `recipe` is a digest of the options, and `done` is the fingerprint of the result already there, if any.
    A study's sample may be a `part` of the file, whose `contents` are then digested once for all its parts.
    """

    path: str
    name: str
    options: Analysis
    part: Part | None = None
    origin: str = ""
    recipe: str = ""
    done: str | None = None
    contents: str | None = None
    version: str = __version__


@dataclass(frozen=True)
class Outcome:
    """A new `spectrum`, which a worker sends as an `archive`; an `error`; or none, if the old stands."""

    spectrum: Spectrum | None = None
    archive: bytes | None = None
    error: str | None = None
    notes: tuple[Message, ...] = ()


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digest(name: str) -> str:
    """Of a file with its companions, or of all that a Zarr folder holds. A chunk's name is its place."""
    path, companions = Path(name), companions_of(name)
    own = "" if path.is_dir() else _file_digest(path)
    if not companions:
        return own
    folder = path if path.is_dir() else companions[0].parent
    parts = [(os.path.relpath(each, folder), _file_digest(each)) for each in companions]
    return hashlib.sha256(ascii((own, parts)).encode()).hexdigest()


def _with_files(options: Analysis, rename: Callable[[str], Any]) -> Analysis:
    """The options, with `rename(path)` for each file that they name."""
    calibration, particles = options.calibration, options.particles
    named = {key: getattr(calibration, key) for key in ("dark_frames", "flat", "mask")}
    segment = options.segment
    own = {key: rename(path) for key in ("mask", "add", "drop") if (path := getattr(segment, key, None))}
    return replace(
        options,
        segment=segment and replace(segment, **own),
        calibration=replace(
            calibration, **{k: rename(v) for k, v in named.items() if v in calibration.files}
        ),
        table=replace(options.table, box=rename(polygon))
        if (polygon := options.table.polygon)
        else options.table,
        particles=replace(particles, **{key: rename(path) for key, path in particles.named_files.items()}),
    )


def portable(options: Analysis) -> Analysis:
    """The options for a worker that started in another folder."""
    return _with_files(options, lambda path: str(Path(path).absolute()))


def recipe_of(options: Analysis) -> str:
    """A digest of all that a result depends on but its image. Files count by their contents."""
    options = _with_files(options, lambda path: " ".join(map(_digest, expand([path]))))
    options = replace(options, variance=replace(options.variance, threads=None))
    return hashlib.sha256(f"{__version__} {options!r}".encode()).hexdigest()


def members_of_task(task: Task) -> list[str]:
    """The files that it reads."""
    if task.part is not None and not isinstance(paths := task.part.source, Stack) and len(paths) > 1:
        return list(paths)
    alone = is_npz(task.path) or is_table(task.path)
    return [task.path] if alone else members_of(task.path, task.options.read)


def contents_of(members: Sequence[str]) -> str:
    return ":".join(map(_digest, members))


def perform(task: Task) -> Outcome:
    """As a worker does it."""
    if (outcome := attempt(task, kept=True)).spectrum is None:
        return outcome
    write(outcome.spectrum, "npz", archive := io.BytesIO())
    return replace(outcome, spectrum=None, archive=archive.getvalue())


def attempt(task: Task, *, kept: bool) -> Outcome:
    """Whatever goes wrong with one file is that file's outcome, so that the others finish."""
    try:
        if task.version != __version__:
            raise HudlsError(f"a worker has hudls {__version__}, not {task.version}; install the same on all")
        members = members_of_task(task) if kept and task.contents is None else []
        fingerprint = f"{task.recipe}:{task.contents or contents_of(members)}"
        if fingerprint == task.done:
            return Outcome()
        with reporting(Recorder()) as said:
            if len(members) > 1:
                warn(
                    "file_set",
                    f"it is one of a set of {len(members)} files, and this is the result of the whole set",
                )
            spectrum = analyse([task.path], task.options) if task.part is None else _analyse_part(task)
    except (HudlsError, OSError, MemoryError, ImportError) as error:
        cause = describe(error).replace(task.path, task.name, -1 if task.path not in task.name else 0)
        return Outcome(error=cause if task.name in cause else f"{task.name}: {cause}")
    except Exception as error:
        return Outcome(error=f"{task.name}: unexpected {error!r}; run this file alone to see more")
    warnings = [_renamed(line, task) for line in dict.fromkeys([*said.warnings, *spectrum.history.warnings])]
    steps = tuple(
        step | {"warnings": [_renamed(line, task) for line in step["warnings"]]}
        if "warnings" in step
        else step
        for step in spectrum.history.steps
    )
    history = History((task.name,), steps).then("batch", origin=task.origin, fingerprint=fingerprint)
    notes = tuple(_renamed(line, task) for line in said.notes)
    return Outcome(replace(spectrum, history=history.warned(warnings)), notes=notes)


def _analyse_part(task: Task) -> Spectrum:
    """A study's samples differ in size, and each is measured at those of its lengths that it can hold."""
    assert task.part is not None
    options = task.options
    with at_most(options.variance.threads), task.part.opened(options, task.name) as stack:
        if lengths := options.variance.lengths:
            size, scale = stack.pixel_size[-1], stack.particle_info.scale
            side = min(np.multiply(stack.shape, aspect_of(stack.pixel_size)))
            held = tuple(L for L in lengths if in_pixels(L, size, scale, "--lengths") <= side)
            options = replace(options, variance=replace(options.variance, lengths=held or lengths))
        return analyse_stack(stack, options)


def _renamed(message: Message, task: Task) -> Message:
    """Every message names its file, as the user did, and the part of it."""
    own = task.part is not None or message.about in ("", task.path)
    return message.changed(about=task.name) if own else message
