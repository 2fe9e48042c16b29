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
from hudls_cli.data.stack import BAND_PIXELS
from hudls_cli.formats.images.series import positions
from hudls_cli.formats.images.source import Blocks, File, SizeAdvice, Source, decoding
from hudls_cli.formats.units import is_reciprocal, known_size, microns

Box = tuple[slice, ...]
Fetch = Callable[[Box], NDArray[Any]]
DIFFRACTION = (
    "it is a diffraction pattern, not a picture of particles, so it has no pixel size and R means nothing"
)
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


def guess_letters(shape: Sequence[int]) -> tuple[str, tuple[str, ...]]:
    """Letters for axes that have no labels, and a note if there was a choice."""
    if len(shape) > 2 and shape[-1] <= 4 and min(shape[-3:-1]) >= 16:
        note = f"its axes have no labels; took the last, of length {shape[-1]}, for channels"
        return "Q" * (len(shape) - 3) + "YXC", (note,) * (shape[-1] > 1)
    return ("Q" * len(shape) + "YX")[-len(shape) :], ()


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
        notes += (
            f"its planes are vertical sections; read z down the rows, and {plane[1].lower()} along them",
        )
    inner = [letters.index(letter) if letter in letters else None for letter in plane + "S"]
    rows, columns, samples = (Axis("", 1) if at is None else axes[at] for at in inner)
    outer = [at for at, axis in enumerate(axes) if at not in inner and axis.size > 1]

    y, x = rows.microns, columns.microns
    z = next((axes[at].microns for at in outer if letters[at] in "ZI"), math.nan)
    if is_reciprocal(rows.unit) or is_reciprocal(columns.unit):
        warnings, z = (*warnings, DIFFRACTION), math.nan
    # Sizes are stored rounded, and square pixels must come out exactly square.
    y = x if rows.size == 1 or math.isclose(x, y, rel_tol=1e-4) else y
    if math.isnan(x) != math.isnan(y):
        warnings += (
            SizeAdvice(
                "only one side of its pixels has a length, so their size is unknown; give --pixel-size"
            ),
        )
        y = x = math.nan
    source = Source(
        file,
        format,
        "".join(letters[at] for at in outer),
        tuple(axes[at].size for at in outer),
        rows.size,
        columns.size,
        samples.size,
        np.dtype(dtype),
        _Planes(file.name, axes, outer, inner, np.dtype(dtype), fetch).read,
        colour="rgb" if samples.size > 1 else "grey",
        pixel_size=(z, y, x),
        notes=notes,
        warnings=warnings,
        **facts,
    )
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
        self._slab: tuple[Box, NDArray[Any]] | None = None
        self._lock = threading.Lock()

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
            for start in range(0, len(block), step):
                yield block[start : start + step]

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

    def _kept(self, box: Box) -> NDArray[Any]:
        with self._lock:
            if self._slab is None or self._slab[0] != box:
                self._slab = None
                self._slab = (box, self.fetch(box))
            return self._slab[1]
