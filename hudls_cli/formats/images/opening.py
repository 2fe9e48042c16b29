"""From files and options to one stack."""

import bisect
import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import require_memory
from hudls_cli.data.stack import (
    BAND_PIXELS,
    Excerpt,
    RawStack,
    band_height,
    ends_in_channels,
    join_bands,
    size_text,
)
from hudls_cli.formats.images.files import seekable
from hudls_cli.formats.images.options import ReadOptions, range_text
from hudls_cli.formats.images.paths import expand
from hudls_cli.formats.images.source import UNKNOWN_SIZE, Blocks, File, SizeAdvice, check_size
from hudls_cli.formats.images.view import View
from hudls_cli.formats.safe import StrPath

_DEFAULTS = ReadOptions()


@contextmanager
def open_images(paths: StrPath | Iterable[StrPath], options: ReadOptions = _DEFAULTS) -> Iterator[RawStack]:
    """Open images as one stack of grey frames, which can be read until the context ends.

    Parameters
    ----------
    paths
        Files, folders or patterns; `-` is standard input. Every header is checked before any pixel is read.
    options
        Which part to read. With `volume`, 2D files are slices of one volume, and 3D files are frames.

    Yields
    ------
    RawStack

    Examples
    --------
    >>> np.save("film.npy", np.ones((5, 40, 60), np.uint16))
    >>> with hudls.open_images("film.npy", hudls.ReadOptions(frames=slice(0, 2))) as counts:
    ...     counts.count, counts.shape
    (2, (40, 60))
    """
    with ExitStack() as stack:
        files = [stack.enter_context(seekable(name)) for name in expand(paths)]
        yield _select(_Files(files, options), options)


def members_of(path: str, options: ReadOptions) -> list[str]:
    """The files that reading this one reads: itself or, if it is part of an OME set, all of that."""
    with seekable(path) as file:
        view = View(file, options=options, note=lambda *_: None, warn=lambda *_: None)
    return sorted(view.source.members) or [path]


class _Files:
    """The frames of several files, end to end. Only the latest file's header stays in memory."""

    def __init__(self, files: list[File], options: ReadOptions) -> None:
        self._said: set[str] = set()
        self._note = partial(self._once, report.note)
        self._warn = partial(self._once, partial(report.warn, "file_metadata"))
        self._open = partial(View, options=options, note=self._note, warn=self._warn)
        self.first = first = self._open(files[0])
        self._latest = (0, first)
        self.files: list[File] = []
        self.starts = [0]
        self.pixel_size = first.pixel_size
        self.dtype = first.planes.dtype
        members: set[str] = set()
        for index, file in enumerate(report.progress(files, len(files), "file")):
            if members and os.path.realpath(file.path) in members:
                self._note(file.name, "it belongs to a set of files that is read once, as a whole")
                continue
            view = self._open(file) if index else first
            members |= view.source.members
            self._admit(view, options)
            self.files.append(file)
            self.starts.append(self.starts[-1] + view.count)

    def _once(self, say: Callable[[str, str], None], name: str, text: str) -> None:
        """What holds for a thousand files is said of the first."""
        if text not in self._said:
            self._said.add(text)
            say(text, name)

    def _admit(self, view: View, options: ReadOptions) -> None:
        name, first = view.source.file.name, self.first.source.file.name
        if _form(view) != _form(self.first):
            raise HudlsError(
                f"{name} is {_form(view)} and {first} is {_form(self.first)}; frames of one stack must "
                "agree, so analyse them apart, as `run --each` does"
            )
        # An optimiser saves some frames of a film as grey, and others as colour or with a palette.
        self.dtype = np.promote_types(self.dtype, view.planes.dtype)
        agree = np.isclose(view.pixel_size, self.first.pixel_size, rtol=1e-3, atol=0, equal_nan=True)
        if not agree.all():
            self.pixel_size = (math.nan, *self.pixel_size[1:]) if agree[1:].all() else UNKNOWN_SIZE
            if len(options.sizes) < (3 if agree[1:].all() else 1):
                self._warn(
                    name, f"its pixel size is not that of {first}, so it is unknown; give --pixel-size"
                )
        moot = (SizeAdvice,) * bool(options.sizes)
        for say, texts in ((self._note, view.source.notes), (self._warn, view.source.warnings)):
            for text in texts:
                if not isinstance(text, moot):
                    say(name, text)

    def read(self, frame: int, z: int, rows: range, columns: range, coded: bool) -> Blocks:
        index = bisect.bisect_right(self.starts, frame) - 1
        opened, view = self._latest
        if opened != index:
            view = self._open(self.files[index])
            if _form(view) != _form(self.first) or view.count != self.starts[index + 1] - self.starts[index]:
                raise HudlsError(f"{self.files[index].name} changed while it was being read; run again")
            self._latest = (index, view)
        return view.read(frame - self.starts[index], z, rows, columns, coded)


def _form(view: View) -> str:
    """What must agree between files."""
    source = view.source
    shape = (view.depth,) * (view.depth > 1) + (source.height, source.width)
    bar = f" with a bar from row {source.picture_height}" if source.picture_height else ""
    kind = "uint8" if source.palette is not None else "1-bit" if source.bits == 1 else source.dtype.name
    return f"{size_text(shape)} {kind}{bar}"


def _within(span: slice | None, size: int, option: str, what: str) -> range:
    """The indices that `span` picks. Unlike Python, this refuses to clip."""
    if span is None:
        return range(size)
    picked = range(size)[span]
    if not picked or any(end is not None and abs(end) > size for end in (span.start, span.stop)):
        raise HudlsError(f"{option} {range_text(span)} does not fit {what}; stay within 0:{size}")
    return picked


def _select(files: _Files, options: ReadOptions) -> RawStack:
    first, count = files.first, files.starts[-1]
    source, name = first.source, files.files[0].name
    if (
        not options.crop
        and source.sizes
        and ends_in_channels((source.sizes[-1], source.height, source.width))
    ):
        raise HudlsError(
            f"{name} has planes only {source.width} pixels wide, as if its last axis were channels; save one "
            "channel alone, or give --crop : if that is truly its width"
        )
    line = source.height == 1 and not options.volume
    if line and max(len(options.crop or ()), len(options.sizes)) > 1:
        raise HudlsError(f"{name} is a 1D image; give --crop and --pixel-size for x alone")
    z_crop, y_crop, x_crop = (None, None, None, *(options.crop or ()))[-3:]
    columns = _within(x_crop, source.width, "--crop", f"the width of {name}")
    rows = _within(y_crop, source.height, "--crop", f"the height of {name}")
    if source.picture_height and rows.stop > source.picture_height > rows.start:
        report.note(f"left out the information bar, from row {source.picture_height} down", name)
        rows = range(rows.start, source.picture_height)

    stacked = options.volume and first.depth == 1
    depth, count = (count, 1) if stacked else (first.depth, count)
    if options.volume and depth == 1:
        raise HudlsError(f"{name} is a single 2D image; leave out --volume, or give all the slices")
    slices = _within(z_crop, depth, "--crop", f"the {depth} slices of {name}")
    if options.volume and count == 1 and options.frames is not None:
        if z_crop is not None:
            raise HudlsError(f"--frames and --crop both pick slices of {name}; give the z range once")
        frames, slices = range(1), _within(options.frames, depth, "--frames", f"the {depth} slices of {name}")
    else:
        frames = _within(options.frames, count, "--frames", f"the {count} frame{'s' * (count > 1)} of {name}")

    shape = (len(slices), len(rows), len(columns))[0 if options.volume else 2 if line else 1 :]
    check_size(name, shape)
    dtype = files.dtype
    if options.volume:
        require_memory(len(rows) * len(columns) * dtype.itemsize, f"a slice of {name}", "use --crop")

    def read(coded: bool, index: int) -> Blocks:
        kind = np.dtype(np.int64) if coded else dtype
        if options.volume:
            step = band_height(shape)
            for part in (slices[start : start + step] for start in range(0, len(slices), step)):
                places = ((z, 0) if stacked else (frames[index], z) for z in part)
                blocks = (block for place in places for block in files.read(*place, rows, columns, coded))
                yield join_bands(blocks, (len(part) * len(rows), len(columns)), kind).reshape(-1, *shape[1:])
        else:
            step = BAND_PIXELS if line else len(columns)
            for left in range(0, len(columns), step):
                for block in files.read(frames[index], 0, rows, columns[left : left + step], coded):
                    yield (block[0] if line else block).astype(kind, copy=False)

    z, y, x = _pixel_size(name, files.pixel_size, options)
    if slices.step > 1 and math.isnan(z):
        unknown = "--frames skips slices, and the z step is unknown; give --pixel-size XxYxZ"
        report.warn("unknown_z_step", unknown, name)
    sizes, names = (z * slices.step, y, x)[-len(shape) :], tuple(file.name for file in files.files)
    raw = RawStack(shape, len(frames), dtype, partial(read, False), sizes, names, first.planes.saturation)
    whole, spans = (depth, source.height, source.width)[-len(shape) :], (slices, rows, columns)[-len(shape) :]
    raw = replace(raw, excerpt=Excerpt(whole, count, frames, spans))
    coded = replace(raw, dtype=np.dtype(np.int64), read=partial(read, True))
    raw = replace(raw, calibration=source.calibration, bottom_up=source.bottom_up)
    return replace(raw, coded=coded) if first.planes.coloured else raw


def _pixel_size(name: str, recorded: tuple[float, ...], options: ReadOptions) -> tuple[float, ...]:
    """µm along z, y and x: the user's where given, else the file's."""
    given = tuple(map(float, options.sizes))
    if len(given) == 3:
        return given
    z, y, x = (recorded[0], given[0], given[-1]) if given else recorded
    if options.volume and given and z > 0:
        report.note(f"kept its own z step, {z:.5g} µm; --pixel-size XxYxZ sets that too", name)
    elif options.volume and len(given) == 1:
        report.note(f"took the z step to be {x:.5g} µm too; --pixel-size XxYxZ sets another", name)
        z = x
    return (z, y, x) if x > 0 else UNKNOWN_SIZE
