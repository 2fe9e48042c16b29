"""Particles as positions with marks, in the region where they were seen: spatstat's `ppp`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.stored import Key
from hudls_cli.data.particles import COUNTED, Floats
from hudls_cli.data.region import Region
from hudls_cli.data.stack import band_height
from hudls_cli.geometry.shapes import SOLIDS

# A ball's volume over its diameter to the power of the dimension.
BALL = dict(enumerate(SOLIDS["disk"].volumes, 1))
_COLUMNS = ("centres", "volumes", "frame", "confidence", "volume_errors", "sizes")


class Grouping(NamedTuple):
    """A column that no option names. `role` is "frame" or "z" if its heading suggests one."""

    heading: str
    role: str = ""


@dataclass(frozen=True)
class Pattern:
    """The particles of one frame or of several, from a finder, labels, a table or a drawing.

    Attributes
    ----------
    centres : (p, dim)
        In numpy's order. They are in pixels, of which pixel i covers [i, i + 1), or in a table's `unit`.
    volumes, volume_errors : (p)
        In the same unit; or a table's column of weights.
    frame : (p)
    confidence : (p)
        That each is one whole particle. Rows under `COUNTED` are candidates, which only widen the band of R.
    weight
        What each puts at its centre: "volume", "equal", or the heading of that column.
    overlap
        How much they overlap in projection, over how much they would if they were placed at random.
    jitter
        The rms error of a centre along x that the image's noise causes, in pixels; or 0 if it is not known.
    sizes : (p)
        The diameters that a table gives.
    marks
        Other columns by heading, such as a species.
    groups
        Columns that might part the rows into samples, as a number for each value. Only the checks read them.
    region
        None until it is known.
    among
        The pattern from which these were selected, which shows their region better than they do.
    source
        The name of the table.
    """

    centres: Annotated[Floats, Key("pd", rule="not negative")]
    volumes: Annotated[Floats, Key("p", rule="positive")]
    frame: Annotated[NDArray[np.integer[Any]], Key("p", "iu", "not negative")]
    confidence: Annotated[Floats, Key("p", rule="not negative")]
    volume_errors: Annotated[Floats, Key("p", rule="not negative")]
    weight: Annotated[str, Key(kinds="U")] = "volume"
    overlap: Annotated[float, Key(rule="not negative")] = 0.0
    sizes: Floats | None = None
    marks: dict[str, NDArray[Any]] = field(default_factory=dict)
    region: Region | None = None
    unit: str = ""
    among: "Pattern | None" = None
    groups: dict[Grouping, NDArray[Any]] = field(default_factory=dict)
    source: str = ""
    jitter: Annotated[float, Key(rule="not negative", added=True)] = 0.0

    @classmethod
    def at(
        cls, centres: Floats, volumes: Floats | None = None, frame: NDArray[Any] | None = None, **rest: Any
    ) -> "Pattern":
        """Particles of which there is no doubt. A column that is not given takes no memory."""
        one, zero, first = (np.broadcast_to(value, len(centres)) for value in (1.0, 0.0, 0))
        rest.setdefault("weight", "equal" if volumes is None else "volume")
        return cls(
            centres, one if volumes is None else volumes, first if frame is None else frame, one, zero, **rest
        )

    @classmethod
    def joined(cls, frames: Sequence["Pattern"]) -> "Pattern":
        """These as frames 0, 1, ... of one pattern, which is otherwise like the first."""
        first = frames[0]
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in frames])
            for name in _COLUMNS
            if getattr(first, name) is not None
        }
        columns["frame"] = np.repeat(np.arange(len(frames)), list(map(len, frames)))
        marks = {name: np.concatenate([each.marks[name] for each in frames]) for name in first.marks}
        return replace(first, **columns, marks=marks, among=None, groups={})

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def dim(self) -> int:
        return self.centres.shape[1]

    @property
    def form(self) -> str:
        """What the frames of one sample must share."""
        more = " and sizes" * (self.sizes is not None) + " and a box" * (self.region is not None)
        return f"{self.dim} coordinates" + f" in {self.unit}" * bool(self.unit) + more

    @property
    def counted(self) -> NDArray[np.bool_]:
        return self.confidence >= COUNTED

    @property
    def in_doubt(self) -> bool:
        return bool((self.confidence < 1).any() or self.volume_errors.any() or self.overlap or self.jitter)

    @property
    def weights(self) -> Floats:
        return np.ones(len(self)) if self.weight == "equal" else self.volumes

    def diameters(self, aspect: tuple[float, ...]) -> Floats:
        """Of the disks or spheres with the same volumes, in pixels along x."""
        return (self.volumes * math.prod(aspect) / BALL[len(aspect)]) ** (1 / len(aspect))

    def inside(self, mask: NDArray[np.bool_] | None) -> NDArray[np.bool_]:
        """Which are centred on a pixel that the mask keeps."""
        return np.ones(len(self), bool) if mask is None else mask[tuple(self.centres.astype(np.intp).T)]

    def subset(self, rows: NDArray[Any]) -> "Pattern":
        """Those that are true in `rows`, or whose numbers it lists, in the same region."""
        if rows.dtype == bool and rows.all():
            return self
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows

        def taken(column: NDArray[Any]) -> NDArray[Any]:
            return column[: len(rows)] if column.strides == (0,) else column.T.take(rows, -1).T

        columns = {name: taken(column) for name in _COLUMNS if (column := getattr(self, name)) is not None}
        marks, groups = ({key: taken(x) for key, x in each.items()} for each in (self.marks, self.groups))
        return replace(self, **columns, marks=marks, groups=groups)  # type: ignore[arg-type]

    def by_frame(self, count: int | None = None) -> Iterator["Pattern"]:
        """A pattern for each frame number that occurs, in rising order; or for each below `count`."""
        if count in (None, 1) and not (len(self) and np.ptp(self.frame)):
            return iter([self])
        order = np.argsort(self.frame, kind="stable")
        numbers = self.frame[order]
        starts = np.unique(numbers)[1:] if count is None else np.arange(1, count)
        return map(self.subset, np.split(order, np.searchsorted(numbers, starts)))

    def on(self, region: Region) -> "Pattern":
        """Those that lie in a pixelated region, with their centres in its pixels."""
        centres = region.pixels(self.centres)
        return replace(self, centres=centres, region=None, unit="").subset(region.holds(centres))

    def bands(self, shape: tuple[int, ...]) -> Iterator[NDArray[np.float32]]:
        """The paper's central-pixel pattern, a band at a time: each weight in the pixel of its centre."""
        pixels = np.ravel_multi_index(tuple(self.centres.astype(np.intp).T), shape)
        weights, height = self.weights.astype(np.float32), band_height(shape)
        size, count = height * math.prod(shape[1:]), math.ceil(shape[0] / height)
        # numpy sorts short integers quickest.
        numbers = (pixels // size).astype(np.min_scalar_type(count))
        order = np.argsort(numbers, kind="stable")
        for index, rows in enumerate(np.split(order, np.bincount(numbers, minlength=count).cumsum()[:-1])):
            band = np.zeros((min(height, shape[0] - index * height), *shape[1:]), np.float32)
            np.add.at(band.reshape(-1), pixels[rows] - index * size, weights[rows])
            yield band


# The name that Python's users know it by.
Particles = Pattern
