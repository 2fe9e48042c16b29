"""From an array with labelled axes, in any order, to planes with a pixel size."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import require_memory
from hudls_cli.base.units import microns
from hudls_cli.data.stack import BAND_PIXELS, split_bands
from hudls_cli.formats.images.series import positions
from hudls_cli.formats.images.source import Blocks, File, SizeAdvice, Source, decoding, squared
from hudls_cli.formats.units import is_reciprocal, known_size

Box = tuple[slice, ...]
Fetch = Callable[[Box], NDArray[Any]]
DIFFRACTION = (
    "it is a diffraction pattern, not a picture of particles, so it has no pixel size and R means nothing"
)
_ONE_SIDE = SizeAdvice("only one side of its pixels has a length, so both are unknown; give --pixel-size")
# What programs call each axis, in lower case.
_NAMES = {
    "X": "x width column columns col",
    "Y": "y height row rows",
    "Z": "z depth slice slices plane",
    "T": "t time times frame frames",
    "C": "c channel channels ch band",
    "S": "rgb",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}
# The most that is kept of planes that are stored together.
_SLAB_BYTES = 2**26


@dataclass(frozen=True)
class Axis:
    """One axis of a stored array.

    Attributes
    ----------
    letter
        X, Y, a letter of `Source.axes`, or P or M for stage positions and tiles. S is red, green and blue.
    step, unit
        The distance between neighbours, as the file gives it.
    chunk
        How many neighbours are decoded together.
    """

    letter: str
    size: int
    step: float = math.nan
    unit: object = "um"
    chunk: int = 1

    @property
    def microns(self) -> float:
        """The step in µm, or NaN. One recorded for a single plane is a placeholder."""
        return known_size(abs(self.step) * microns(self.unit)) if self.size > 1 else math.nan


def letter_of(name: object, unit: object = "") -> str:
    """The letter of an axis with this name or unit, or Q."""
    kind = "E" if str(unit).endswith("eV") else "T" if unit in ("s", "ms", "min") else "Q"
    return _LETTERS.get(str(name).lower(), kind) if kind == "Q" else kind


def with_plane(letters: Sequence[str], shape: Sequence[int]) -> tuple[str, tuple[str, ...]]:
    """The letters, with y and x on the last that have no label unless x has one; and a note of any choice."""
    letters, note = list(letters), ""
    if "X" not in letters:
        if set(letters) == {"Q"} and len(shape) > 2 and shape[-1] <= 4 and min(shape[-3:-1]) >= 16:
            letters[-1] = "C"
            note = f"its axes have no labels; took the last, of length {shape[-1]}, for channels"
        free = [at for at, letter in enumerate(letters) if letter == "Q"]
        for at, letter in zip(reversed(free), "X" if "Y" in letters else "XY", strict=False):
            letters[at] = letter
    return "".join(letters), (note,) * (bool(note) and shape[-1] > 1)


def array_sources(
    file: File,
    format: str,
    axes: Sequence[Axis],
    dtype: DTypeLike,
    fetch: Fetch,
    *,
    position_names: Sequence[str] = (),
    notes: tuple[str, ...] = (),
    warnings: tuple[str, ...] = (),
    **facts: Any,
) -> list[Source]:
    """The images in an array: one for each stage position.

    `fetch` takes a slice for each axis, and gives that box of the array with all its axes. Across planes, a
    slice is no longer than the axis's `chunk`. `facts` are further fields of `Source`.
    """
    letters = [axis.letter for axis in axes]
    if any(letters.count(letter) > 1 for letter in "XYZS") or "X" not in letters:
        raise HudlsError(f"{file.name} has the axes {''.join(letters)}; save it with one x and at most one y")
    if min(axis.size for axis in axes) < 1:
        raise HudlsError(f"{file.name} holds no pixels; save the image again")
    # A vertical section has z in place of x or y.
    spatial = [letter for letter in "ZYX" if letter in letters and axes[letters.index(letter)].size > 1]
    plane = "".join(spatial) if len(spatial) == 2 else "YX"
    if plane != "YX":
        along = plane[1].lower()
        notes += (f"its planes are vertical sections; read z down the rows, and {along} along them",)
    inner = [letters.index(letter) if letter in letters else None for letter in plane + "S"]
    rows, columns, samples = (Axis("", 1) if at is None else axes[at] for at in inner)
    outer = [at for at, axis in enumerate(axes) if at not in inner and axis.size > 1]

    deep = next((axes[at] for at in outer if letters[at] in "ZI"), Axis("", 1))
    z, y, x = deep.microns, rows.microns, columns.microns
    if is_reciprocal(rows.unit) or is_reciprocal(columns.unit):
        warnings, z = (*warnings, DIFFRACTION), math.nan
    elif math.isnan(x):
        alike = [a.step if a.size > 1 and a.unit == columns.unit else math.nan for a in (deep, rows, columns)]
        facts.setdefault("proportions", tuple(map(abs, alike)))
    y = x if rows.size == 1 else squared(y, x)
    if math.isnan(x) != math.isnan(y):
        warnings, y, x = (*warnings, _ONE_SIDE), math.nan, math.nan
    across = "".join(letters[at] for at in outer), tuple(axes[at].size for at in outer)
    read = _Planes(file.name, axes, outer, inner, np.dtype(dtype), fetch).read
    facts = {"colour": "rgb" if samples.size > 1 else "grey", "notes": notes, "warnings": warnings} | facts
    shape = rows.size, columns.size, samples.size
    source = Source(file, format, *across, *shape, np.dtype(dtype), read, pixel_size=(z, y, x), **facts)
    return positions(source, position_names)


class _Planes:
    """Reads planes in bands of whole chunks. Planes that share their chunks are read together, and kept."""

    def __init__(
        self,
        name: str,
        axes: Sequence[Axis],
        outer: list[int],
        inner: list[int | None],
        dtype: np.dtype[Any],
        fetch: Fetch,
    ) -> None:
        self.name, self.axes, self.outer, self.inner = name, axes, outer, inner
        self.itemsize, self.fetch = dtype.itemsize, fetch
        present = [at for at in inner if at is not None]
        self._order = [sorted(present).index(at) for at in present]
        self._blank = [slice(0, axis.size if at in present else 1) for at, axis in enumerate(axes)]
        self._pick = [slice(None) if at in present else 0 for at in range(len(axes))]
        # Slices come first, as a volume is read before the next. Only one channel is read at a time.
        deep = (at for at in outer if axes[at].chunk > 1 and axes[at].letter not in "CE")
        self._deep = sorted(deep, key=lambda at: axes[at].letter != "Z")
        self._samples = 1 if inner[2] is None else axes[inner[2]].size
        self._tall = 1 if inner[0] is None else axes[inner[0]].chunk
        self._chunk_bytes = math.prod(axis.chunk for axis in axes) * dtype.itemsize
        self._kept = keeping_latest(fetch)

    def read(self, plane: int, rows: range, columns: range) -> Blocks:
        box, pick = list(self._blank), list(self._pick)
        for at in reversed(self.outer):
            plane, index = divmod(plane, self.axes[at].size)
            box[at] = slice(index, index + 1)
        row_bytes = len(columns) * self._samples * self.itemsize
        shared = self._widen(box, pick, _SLAB_BYTES // (len(rows) * row_bytes))
        down, along, _ = self.inner
        assert along is not None
        box[along] = slice(columns.start, columns.stop)
        step = max(1, BAND_PIXELS // len(columns))
        # Small chunks are fetched several rows at a time, as each call has its cost.
        tall = step if self._tall == 1 else self._tall * max(1, 16 * step // self._tall)
        tall = rows.stop if shared else tall
        size = max(min(tall, len(rows)) * row_bytes, self._chunk_bytes)
        require_memory(2 * size, f"reading {self.name}", "save it in smaller chunks, or use --crop")
        for top in range(rows.start - rows.start % tall, rows.stop, tall):
            if down is not None:
                box[down] = slice(max(top, rows.start), min(top + tall, rows.stop))
            with decoding(self.name):
                block = self._kept(tuple(box)) if shared else self.fetch(tuple(box))
                block = block[tuple(pick)].transpose(self._order).reshape(-1, len(columns), self._samples)
            # Whoever holds a band must not hold the whole slab.
            block = block.copy() if shared else block
            yield from split_bands(block)

    def _widen(self, box: list[slice], pick: list[Any], room: int) -> bool:
        """Let `box` take in up to `room` planes from the same chunks, and `pick` find its own among them."""
        shared = False
        for at in self._deep:
            axis, index = self.axes[at], box[at].start
            depth = max(1, min(axis.chunk, room))
            origin = index - index % axis.chunk
            start = index - (index - origin) % depth
            box[at] = slice(start, min(start + depth, origin + axis.chunk, axis.size))
            pick[at], room, shared = index - start, room // depth, shared or depth > 1
        return shared


def keeping_latest(fetch: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The same function, which keeps its latest answer, and lets go of it before it makes the next."""
    latest: list[Any] = []
    lock = threading.Lock()

    def kept(key: Any) -> Any:
        with lock:
            if not latest or latest[0] != key:
                latest.clear()
                latest.extend([key, fetch(key)])
            return latest[1]

    return kept
