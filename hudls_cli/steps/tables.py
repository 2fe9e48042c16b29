"""From tables of coordinates to patterns, and from those to the frames of one sample."""

import itertools
import math
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.history import History, keeps_warnings
from hudls_cli.data.checks import check_frames
from hudls_cli.data.filling import bounding_box
from hudls_cli.data.particles import Floats, ParticleInfo
from hudls_cli.data.pattern import Pattern
from hudls_cli.data.pattern_stack import PatternStack
from hudls_cli.data.region import Region
from hudls_cli.data.voids import check_stack, filled
from hudls_cli.formats.tables.options import FIELD_SHAPES, TableOptions
from hudls_cli.formats.tables.reading import read_table
from hudls_cli.geometry.lengths import Unit
from hudls_cli.simulation.render import check_filled
from hudls_cli.steps.table_regions import check_left_out, microns_of, record_of, region_of, sharing_box

# A box may breathe by this share of its sides, as at constant pressure. Frames are stretched to the first's.
_BREATHING = 0.1
# The region is worked out from frames spread over the film, with about this many points in all.
_SURVEYED = 200_000
_APART = "make them samples with `hudls compare`"


def names_of(paths: Sequence[str]) -> tuple[str, ...]:
    return tuple("standard input" if path == "-" else str(path) for path in paths)


def read_tables(paths: Sequence[str], options: TableOptions, frames: slice | None) -> Iterator[Pattern]:
    """Each frame of these tables or trajectories in turn, checked to be like the first, and in its box."""
    return alike(frames_in(paths, options, frames), options)


def frames_in(paths: Sequence[str], options: TableOptions, frames: slice | None) -> Iterator[Pattern]:
    """The frames that have particles, each as it is stored."""
    frames, found = frames or slice(None), False
    if min(frames.start or 0, frames.stop or 0) < 0 or (frames.step is not None and frames.step < 1):
        raise UsageError("--frames counts a table's frames from the first, so it takes no negative number")
    parts = (frame for table in read_table(list(paths), options) for frame in table.by_frame())
    for part in itertools.islice(parts, frames.start, frames.stop, frames.step):
        if len(part):
            found = True
            yield part
        else:
            report.note("left out a frame that has no particles", part.source)
    if not found:
        raise HudlsError(f"{names_of(paths)[0]} has no frame with particles in that range; check --frames")


def alike(frames: Iterable[Pattern], options: TableOptions) -> Iterator[Pattern]:
    """These as frames of one sample."""
    first = None
    for part in frames:
        first = part if first is None else first
        if part.form != first.form:
            cure = "give --columns z=z or z=none, or " * (part.dim != first.dim) + _APART
            raise HudlsError(
                f"{part.source} has a frame with {part.form}, and the first has {first.form}; frames "
                f"of one sample must agree, so {cure}"
            )
        boxed = part.region is not None and first.region is not None and options.box is None
        yield _stretched(part, part.region, first.region) if boxed else part  # type: ignore[arg-type]


def _stretched(frame: Pattern, box: Region, first: Region) -> Pattern:
    """From its own box to the first frame's, along the axes that wrap. Walls may move as they like."""
    walls = np.array(box.walls)
    ratio, shift = np.where(walls, 1, first.sides / box.sides), np.where(walls, 0, first.low - box.low)
    if box.walls != first.walls or np.abs(1 / ratio - 1).max() > _BREATHING:
        cause = "its frames have boxes of different sizes"
        raise HudlsError(f"{frame.source}: {cause}; choose with --frames, or {_APART}")
    if shift.any() or (ratio != 1).any():
        report.note("the box changes, so each frame is stretched to the first one's", frame.source)
        frame = replace(frame, centres=(frame.centres - box.low) * ratio + box.low + shift)
    return replace(frame, region=replace(first, periodic=box.periodic))


def require_sizes(pattern: Pattern, options: TableOptions, name: str) -> None:
    if options.weight == "volume" and pattern.sizes is None:
        raise HudlsError(f"{name} has no sizes to weigh by; name their column with --columns diameter=NAME")


class Spool:
    """Frames on disk, so that a trajectory is parsed once and never held whole. The first stays in memory."""

    first: Pattern

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: list[int] = []
        self.counts: list[int] = []

    def add(self, frame: Pattern) -> None:
        # Each coordinate lies together, which makes numpy's work along it several times quicker.
        frame = replace(frame, centres=np.asfortranarray(frame.centres), among=None)
        self._places.append(self._file.seek(0, 2))
        if self.counts:
            # Only this process ever reads the file, which has no name.
            kept = (frame.centres, frame.volumes, frame.marks, frame.groups, frame.frame[:1])
            pickle.dump(kept, self._file, pickle.HIGHEST_PROTOCOL)
            self.first = sharing_box(self.first, frame)
        else:
            self.first = frame
        self.counts.append(len(frame))

    def frames(self, step: int = 1) -> Iterator[Pattern]:
        yield self.first
        for place in self._places[step::step]:
            self._file.seek(place)
            centres, volumes, marks, groups, number = pickle.load(self._file)
            number = np.broadcast_to(number, len(centres))
            yield Pattern.at(centres, volumes, number, marks=marks, groups=groups, weight=self.first.weight)

    def survey(self) -> tuple[Floats, float]:
        """Centres from all through the film, and the mean number in a frame."""
        frames = self.frames(math.ceil(sum(self.counts) / _SURVEYED))
        return np.hstack([frame.centres.T for frame in frames]).T, sum(self.counts) / len(self.counts)


@keeps_warnings
def stack_of(
    frames: Iterable[Pattern],
    options: TableOptions,
    boundary: str | None,
    history: History,
    kept: str | None = None,
) -> PatternStack:
    """These frames, in a table's unit, on the pixels of the region that they share. `kept` is --region."""
    name, spool, whole, total, among = history.name, Spool(), Spool(), 0.0, None
    for frame in frames:
        require_sizes(frame, options, name)
        spool.add(frame)
        total += frame.weights.sum()
        if frame.among is not None and frame.among is not among:
            for each in (among := frame.among).by_frame():
                whole.add(each)
    first, rows = spool.first, sum(spool.counts)
    (own, count), periodic = spool.survey(), None if boundary is None else boundary == "periodic"
    survey, count = whole.survey() if whole.counts else (own, count)
    if kept == "all" and options.box is None and first.region is None and not periodic:
        region = bounding_box(survey, count)
    else:
        region = region_of(survey, count, first, options, periodic, name)
    given = options.box not in (None, *FIELD_SHAPES) and not region.periodic
    share = ((survey >= region.low) & (survey <= region.high)).all(1).mean() if given else 1.0
    region = region.pixelated(max(1.0, share * count), options.pixels_per_unit, name)
    margin = False
    if region.keeps is None and share and (options.box or first.region) and kept != "filled":
        margin = check_filled(Pattern.at(survey).on(region).centres, region.shape, "--box")

    # Volumes go into pixels, so that φ is the volume fraction. R does not depend on the weights' unit.
    factor = float(region.scales.prod()) if first.weight == "volume" else rows / total

    def placed() -> Iterator[Pattern]:
        return (replace(frame, volumes=frame.volumes * factor).on(region) for frame in spool.frames())

    only = list(placed()) if len(spool.counts) == 1 else []
    points = only.__iter__ if only else placed
    size = microns_of(first, options, name) / region.scale
    history = history.then("coordinates", **record_of(options, region) | {"weight": first.weight})
    info = ParticleInfo(scale=region.scale)
    stack = PatternStack.over(region, len(spool.counts), (size,) * first.dim, history, particle_info=info)

    def occupied() -> Iterator[Pattern]:
        for index, frame in enumerate(points()):
            if not len(frame):
                where = f" in frame {index}" * (stack.count > 1)
                raise HudlsError(f"{name} has no point inside its field{where}; check --box and --select")
            yield frame

    check_frames(occupied(), stack.count, region, name)
    stack = stack.of_points(points)
    inside = stack.particle_info.count or 0
    report.note(
        f"{inside:,} of {rows:,} points are in the field, weighted "
        f"{'equally' if first.weight == 'equal' else f'by {first.weight}'}; "
        f"a pixel is {Unit.of(size, region.scale).text(1)}",
        name,
    )
    if options.box is None:
        check_left_out(own, 1 - inside / rows, count, region, name)
    info = stack.particle_info
    assert info.overview is not None
    overview = replace(info.overview, origin=tuple((region.low * region.scale).tolist()))
    stack = replace(stack, particle_info=replace(info, count=inside if given else rows, overview=overview))
    if kept == "filled":
        return filled(stack)
    if not margin:
        check_stack(stack, next(points()))
    return stack
