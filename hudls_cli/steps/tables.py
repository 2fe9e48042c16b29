"""Tables of coordinates as the frames of one sample, on a grid over their field."""

import itertools
import math
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.history import History, keeps_warnings
from hudls_cli.data.grid import Grid, centres_on
from hudls_cli.data.particles import Floats, Points
from hudls_cli.data.region import FieldOfView, filled_region, hull
from hudls_cli.data.stack import Stack
from hudls_cli.formats.tables.cell import Box
from hudls_cli.formats.tables.options import TableOptions
from hudls_cli.formats.tables.reading import Coordinates, read_table
from hudls_cli.formats.units import microns
from hudls_cli.geometry.lengths import Unit
from hudls_cli.simulation.render import check_filled

# A box may breathe by this share of its sides, as at constant pressure. Frames are stretched to the first's.
_BREATHING = 0.1
# The field is worked out from frames spread over the film, with about this many points in all.
_SURVEYED = 200_000
_FEWEST = 8


def names_of(paths: Sequence[str]) -> tuple[str, ...]:
    return tuple("standard input" if path == "-" else path for path in paths)


def _chosen(
    paths: Sequence[str], options: TableOptions, frames: slice | None
) -> Iterator[tuple[str, Coordinates]]:
    names = zip(paths, names_of(paths), strict=True)
    parts = ((name, part) for path, name in names for part in read_table(path, options))
    if frames is None:
        return parts
    if min(frames.start or 0, frames.stop or 0) < 0 or (frames.step is not None and frames.step < 1):
        raise UsageError("--frames counts a table's frames from the first, so it takes no negative number")
    each = ((name, frame) for name, part in parts for frame in part.by_frame())
    return itertools.islice(each, frames.start, frames.stop, frames.step)


def read_tables(paths: Sequence[str], options: TableOptions, frames: slice | None) -> Iterator[Coordinates]:
    """Each table or trajectory frame in turn, checked to be like the first, and in its box."""
    first = None
    for name, part in _chosen(paths, options, frames):
        first = first or part
        if part.form != first.form:
            raise HudlsError(
                f"{name} has a frame with {part.form}, and the first has {first.form}; frames of one sample "
                "must agree, so analyse them apart"
            )
        if part.box is not None and first.box is not None and options.box is None:
            sides, own = first.box.high - first.box.low, part.box.high - part.box.low
            if np.abs(own / sides - 1).max() > _BREATHING or part.box.periodic != first.box.periodic:
                raise HudlsError(f"{name}: its frames have boxes of different sizes; choose with --frames")
            if not np.array_equal([own, part.box.low], [sides, first.box.low]):
                report.note("the box changes, so each frame is stretched to the first one's", name)
                part = replace(
                    part, positions=(part.positions - part.box.low) * (sides / own) + first.box.low
                )
        yield part
    if first is None:
        raise HudlsError(f"{names_of(paths)[0]} has no frame in that range; check --frames")


def field_of(
    points: Floats, count: float, own: Box | None, options: TableOptions, periodic: bool | None, name: str
) -> tuple[FieldOfView, bool]:
    """The field of view, from the options, the file or the points, and whether it is periodic."""
    box, dim = options.box, points.shape[1]
    if isinstance(box, tuple):
        if len(box) != dim:
            raise HudlsError(f"{name} has {dim} coordinates and --box has {len(box)} ranges; give it {dim}")
        field = FieldOfView(*np.array(box, float)[::-1].T)
    elif box is None and own is not None:
        field, periodic = FieldOfView(own.low, own.high), own.periodic if periodic is None else periodic
    elif periodic:
        raise UsageError(
            "a periodic boundary needs --box X0:X1,Y0:Y1, the period, which the points cannot tell"
        )
    elif count < _FEWEST:
        raise HudlsError(f"{name} has only {count:g} points a frame, too few to show their field; give --box")
    else:
        try:
            field = hull(points, count) if box == "hull" else filled_region(points, count, box)
        except HudlsError as error:
            raise HudlsError(f"{name}: {error}") from None
    if not isinstance(box, tuple):
        ranges = ",".join(f"{a:.8g}:{b:.8g}" for a, b in zip(field.low[::-1], field.high[::-1], strict=True))
        source = "the file's own" if box is None and own is not None else "the points'"
        kind = f"{'periodic ' * bool(periodic)}{field.name}{' within' * (field.keeps is not None)}"
        report.note(f"the field is {source} {kind} {ranges}; --box sets another", name)
    return field, bool(periodic)


def pixel_size_of(unit: str, options: TableOptions, scale: float, name: str) -> float:
    """In µm, from the unit that the table or the options name. NaN if neither does."""
    if unit and options.unit is not None and microns(unit) != microns(options.unit):
        raise HudlsError(
            f"{name} says that it is in {unit}, and --unit says {options.unit}; drop or correct one"
        )
    return microns(options.unit or unit) / scale


def weights_of(part: Coordinates, options: TableOptions, name: str) -> Floats | None:
    """Volumes in the table's unit, or the column asked for. None for equal weights."""
    if options.weight == "volume" and part.diameter is None:
        raise HudlsError(f"{name} has no sizes to weigh by; name their column with --columns diameter=NAME")
    if part.weights is not None or part.diameter is None or options.weight == "equal":
        return part.weights
    dim = part.positions.shape[1]
    return (1, math.pi / 4, math.pi / 6)[dim - 1] * part.diameter**dim


def record_of(options: TableOptions, field: FieldOfView | None) -> dict[str, object]:
    """The options and the field taken, for a history."""
    taken = (
        {}
        if field is None
        else {"field": field.name, "low": field.low[::-1].tolist(), "high": field.high[::-1].tolist()}
    )
    return {name: value for name, value in asdict(options).items() if value} | taken


class _Spool:
    """Frames on disk, so that a trajectory is parsed once and never held whole."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.places: list[tuple[int, int]] = []
        self._width = 0

    def add(self, positions: Floats, weights: Floats) -> None:
        # Each coordinate lies together, which makes numpy's work along it several times quicker.
        rows = np.vstack([*positions.T, weights])
        self._width = len(rows)
        self.places.append((self._file.seek(0, 2), rows.nbytes))
        self._file.write(rows.tobytes())

    def frames(self, step: int = 1, factor: float = 1.0) -> Iterator[Points]:
        for start, size in self.places[::step]:
            self._file.seek(start)
            rows = np.frombuffer(self._file.read(size)).reshape(self._width, -1).T
            yield Points(rows[:, :-1], rows[:, -1] * factor)


@keeps_warnings
def measure_tables(
    paths: Sequence[str], options: TableOptions, frames: slice | None, boundary: str | None
) -> Stack:
    """The pattern of the tables' centres, as `segment` gives that of a micrograph."""
    history, spool, rows, total, first = History(names_of(paths)), _Spool(), 0, 0.0, None
    name = history.name
    for part in (frame for table in read_tables(paths, options, frames) for frame in table.by_frame()):
        first, weights = first or part, weights_of(part, options, name)
        spool.add(part.positions, np.ones(len(part.positions)) if weights is None else weights)
        rows, total = (
            rows + len(part.positions),
            total + (len(part.positions) if weights is None else weights.sum()),
        )
    assert first is not None
    count, dim = len(spool.places), first.positions.shape[1]
    survey = np.hstack([frame.centres.T for frame in spool.frames(math.ceil(rows / _SURVEYED))]).T
    periodic = None if boundary is None else boundary == "periodic"
    field, periodic = field_of(survey, rows / count, first.box, options, periodic, name)
    given = isinstance(options.box, tuple) and not periodic
    share = ((survey >= field.low) & (survey < field.high)).all(1).mean() if given else 1.0
    scale = None if isinstance(options.scale, str) else options.scale
    grid = Grid.over(field, max(1.0, share * rows / count), scale, periodic, name)
    if field.keeps is None and share and (options.box or first.box):
        centres = grid.pixels(survey)
        check_filled(centres[grid.holds(centres)], grid.shape, "--box")

    by_volume = first.diameter is not None and options.weight in (None, "volume")
    # Volumes go into pixels, so that φ is the volume fraction. R does not depend on the weights' unit.
    factor = float(grid.scales.prod()) if by_volume else rows / total
    weight = "volume" if by_volume else options.weight or "equal"
    history = history.then(
        "coordinates", **record_of(options, field) | {"scale": grid.scale, "weight": weight}
    )
    stack = centres_on(grid, lambda: spool.frames(1, factor), count, history)
    size = pixel_size_of(first.unit, options, grid.scale, name)
    inside, how = stack.particle_info.count or 0, "equally" if weight == "equal" else f"by {weight}"
    report.note(
        f"{inside:,} of {rows:,} points are in the field, weighted {how}; "
        f"a pixel is {Unit.of(size, grid.scale).text(1)}",
        name,
    )
    if inside < rows / 2 and options.box is None:
        report.warn(
            "points_outside",
            "the points fill no plain field, and most are left out; give theirs with --box",
            name,
        )
    particle_info = stack.particle_info if given else replace(stack.particle_info, count=rows)
    return replace(stack, pixel_size=(size,) * dim, particle_info=particle_info)
