"""One file as several samples, by a column or by frames."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.history import History
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.pattern_stack import PatternStack
from hudls_cli.data.stack import Stack
from hudls_cli.formats.images import open_images
from hudls_cli.formats.npz import is_npz
from hudls_cli.formats.tables.formats import is_table
from hudls_cli.formats.tables.headings import HEADINGS, is_species, split_heading
from hudls_cli.formats.tables.numerals import number_in
from hudls_cli.results.archives import read_stack
from hudls_cli.steps.options import Analysis
from hudls_cli.steps.pipeline import check_for_tables, opened, stack_of_rows

KINDS = ("replicates", "species", "times")
# Headings of what has a field of its own.
_REPLICATES = {*HEADINGS["image"], *HEADINGS["group"], "imagenumber", "subject", "patient", "animal", "mouse"}
_REPLICATES = _REPLICATES - {"channel", "ch"} | {"specimen", "condition", "treatment", "group", "roi", "id"}
_TIMES = {*HEADINGS["time"], *HEADINGS["frame"], "day", "days", "hour", "hours", "age"} - _REPLICATES
# More kinds than this, under a heading that says nothing, are taken for replicates.
_MOST_SPECIES = 6


@dataclass(frozen=True)
class Part:
    """A sample that is all of a `source`, or its frames in `span`, or these `rows` of a table.

    A species is those of the `rows` whose mark is among the `kinds`. `warnings` came of reading the table.
    """

    source: Sequence[str] | Stack
    label: str = ""
    group: str = ""
    span: range | None = None
    rows: tuple[Pattern, ...] = ()
    kinds: tuple[str, ...] = ()
    warnings: tuple[report.Message, ...] = ()

    def digest(self) -> str:
        """Of what it takes from the source."""
        return hashlib.sha256(ascii((self.span, self.kinds, self.label, len(self.rows))).encode()).hexdigest()

    @contextmanager
    def opened(self, options: Analysis, name: str) -> Iterator[Stack]:
        source, span = self.source, self.span
        if self.rows:
            for line in self.warnings:
                report.repeat(line)
            table = stack_of_rows(self.rows, options, History((name,)))
            if self.kinds:
                table = table.where(lambda frame: np.isin(frame.marks[options.table.marks[0]], self.kinds))
            yield table
        elif span is not None and not (isinstance(source, Stack) or is_npz(source[0])):
            frames = slice(span.start, span.stop, span.step)
            with opened(source, replace(options, read=replace(options.read, frames=frames))) as stack:
                yield stack
        else:
            with opened(source, options) as stack:
                yield stack if span is None else _frames_of(stack, span)


def _frames_of(stack: Stack, span: range) -> Stack:
    if isinstance(stack, PatternStack) and (found := stack.particles) is not None:
        found = found.subset(np.isin(found.frame, span))
        found = replace(found, frame=(found.frame - span.start) // span.step)
        return replace(stack, count=len(span), particles=found).of_particles()
    if isinstance(stack, PatternStack) and (points := stack.points) is not None:
        return stack.of_points(lambda: islice(points(), span.start, span.stop, span.step))

    def bands() -> Iterator[NDArray[np.float32]]:
        for index, frame in enumerate(islice(stack.banded_frames(), span.stop)):
            yield from (band for band in frame if index in span)

    # How many particles these frames hold is not known.
    info = replace(stack.particle_info, count=None, measured=None, by_frame=None)
    return replace(stack, count=len(span), bands=bands, particle_info=info)


def split(
    source: Sequence[str] | Stack, name: str, options: Analysis, by: str, group: str | None, kind: str | None
) -> tuple[str, list[Part], Analysis]:
    """What the parts are to each other, the parts, and the options with which to open them."""
    word, colon, number = by.partition(":")
    by_frames = word == "frame" and (group is None or bool(colon))
    if by_frames and (group is not None or kind not in (None, "times")):
        raise UsageError("the frames of a film are times, and have no groups; drop --group and --parts")
    if by_frames and colon and not (number.isdecimal() and int(number)):
        raise UsageError(f"--by {by} needs a number of frames, as in frame:10")
    if isinstance(source, Stack) or is_npz(source[0]) or not is_table(source[0]):
        if not by_frames:
            raise UsageError(f"{name} is no table, and has no column {by}; a film takes --by frame")
        return "times", _spans(source, options, int(number or 1)), options
    from hudls_cli.steps.tables import frames_in

    check_for_tables([path for path in source if is_table(path)], source, options)
    if not by_frames:
        marks = (by, *filter(None, [group]))
        options = replace(options, table=replace(options.table, marks=marks))
    with report.reporting(report.Recorder()) as said:
        frames = list(frames_in(source, options.table, options.read.frames))
    for line in said.notes:
        report.repeat(line)
    part = partial(Part, source, warnings=tuple(said.warnings))
    if not by_frames:
        return *_by_column(part, frames, name, by, group, kind), options
    numbers, every = [int(each.frame[0]) for each in frames], int(number or 1)
    if (np.diff(numbers) <= 0).any():
        chosen = options.read.frames or slice(None)
        numbers = [(chosen.start or 0) + index * (chosen.step or 1) for index in range(len(frames))]
    # A selection keeps the field of its own frame.
    frames = [replace(x, among=x.among and x.among.subset(x.among.frame == x.frame[0])) for x in frames]
    starts = range(0, len(frames), every)
    return "times", [part(str(numbers[i]), rows=tuple(frames[i : i + every])) for i in starts], options


def _spans(source: Sequence[str] | Stack, options: Analysis, every: int) -> list[Part]:
    """Each is named after its first frame."""
    if isinstance(source, Stack) or is_npz(source[0]):
        frames = range((source if isinstance(source, Stack) else read_stack(source[0])).count)
    else:
        with (
            report.reporting(report.Recorder()),
            open_images(source, replace(options.read, frames=None)) as raw,
        ):
            if raw.count == 1:
                return [Part(source, "0")]
            frames = range(raw.count)[options.read.frames or slice(None)]
    return [Part(source, str(frames[i]), span=frames[i : i + every]) for i in range(0, len(frames), every)]


def time_of(label: str) -> float:
    return number_in(label.replace(",", "."))


def in_order(labels: Sequence[str]) -> list[str]:
    """Each once: numbers in rising order, and text as it came."""
    labels = list(dict.fromkeys(labels))
    return labels if any(math.isnan(time_of(each)) for each in labels) else sorted(labels, key=time_of)


def _by_marks(pattern: Pattern, by: str, group: str | None) -> Iterator[tuple[tuple[str, str], Pattern]]:
    """The rows of each pair of values, in the order in which those come."""
    keys = np.column_stack([pattern.marks[by], pattern.marks[group or by]])
    values, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    members = np.split(np.argsort(which.ravel(), kind="stable"), np.bincount(which.ravel()).cumsum()[:-1])
    for index in first.argsort():
        yield tuple(values[index].tolist()), replace(pattern.subset(members[index]), among=None, marks={})


def _by_column(
    part: Any, frames: list[Pattern], name: str, by: str, group: str | None, kind: str | None
) -> tuple[str, list[Part]]:
    if 2 * len({cell for frame in frames for cell in frame.marks[by].tolist()}) > sum(map(len, frames)):
        raise HudlsError(f"{name}: nearly every row has its own {by}; give --by a column that names samples")
    rows: dict[tuple[str, str], list[Pattern]] = {}
    among, fields = None, dict[tuple[str, str], Pattern]()
    for frame in frames:
        if frame.among is not among:
            among = frame.among
            fields = {} if among is None else dict(_by_marks(among, by, group))
        for key, subset in _by_marks(frame, by, group):
            rows.setdefault(key, []).append(replace(subset, among=fields.get(key)))
    if blank := [heading for at, heading in enumerate((by, group)) if any(not key[at] for key in rows)]:
        raise HudlsError(f"{name} has rows with no {blank[0]}; fill them in, or choose rows with --select")
    labels = in_order([label for label, _ in rows])
    if kind is None:
        kind, reason = _kind_of(by, group, labels, list(rows.values()))
        others = " or ".join(each for each in KINDS if each != kind)
        what = {
            "species": "that share one field",
            "replicates": "with a field each",
            "times": "of one sample",
        }
        cure = f"; --parts can make them {others}" * (group is None)
        report.note(f"the {len(rows)} values of {by} are taken for {kind} {what[kind]}, {reason}{cure}", name)
    if kind != "replicates" and group is not None:
        raise UsageError(f"{kind} have no groups; drop --group or --parts")
    if kind == "times" and any(math.isnan(time_of(label)) for label in labels):
        raise HudlsError(f"{name}: not every {by} is a number, as a time must be; give --parts replicates")
    if group is not None and split_heading(by)[0] in _TIMES:
        cause = f"each {by} counts as a replicate, which the frames of one film are not"
        report.warn("frames_as_replicates", f"{cause}; trust p only if they are separate fields", name)
    if kind == "species":
        return kind, [part(label, rows=tuple(frames), kinds=(label,)) for label in labels]
    ranks = [{text: rank for rank, text in enumerate(in_order(texts))} for texts in zip(*rows, strict=True)]
    # Each group may number its samples afresh.
    form = "{0}" if len(labels) == len(rows) else "{1} {0}"
    keys_in_order = sorted(rows, key=lambda key: (ranks[0][key[0]], ranks[1][key[1]]))
    return kind, [part(form.format(*key), key[1], rows=tuple(rows[key])) for key in keys_in_order]


def _kind_of(by: str, group: str | None, labels: list[str], parts: list[list[Pattern]]) -> tuple[str, str]:
    """Fields that start at one origin lie on each other just as species do, so the heading comes first."""
    heading = split_heading(by)[0]
    if group is not None:
        return "replicates", "as they have groups"
    if is_species(by):
        return "species", "by that heading"
    if heading in _TIMES and not any(math.isnan(time_of(label)) for label in labels):
        return "times", "by that heading"
    if heading.removesuffix("id") in _REPLICATES or heading in _REPLICATES or len(labels) > _MOST_SPECIES:
        return "replicates", "by that heading and their number"
    if len({tuple(int(frame.frame[0]) for frame in frames) for frames in parts}) > 1:
        return "replicates", "as they lie in different frames"
    points = [np.vstack([frame.centres for frame in frames]) for frames in parts]
    low, high = np.array([(each.min(0), each.max(0)) for each in points]).swapaxes(0, 1)
    sides = high.max(0) - low.min(0)
    # Two spacings, as a share of the side.
    allowed = 2 * np.array([len(each) ** (-1 / len(sides)) for each in points])[:, None]
    if (sides - (high - low) <= allowed * sides).all():
        return "species", "as they fill the same box"
    return "replicates", "as they fill different boxes"
