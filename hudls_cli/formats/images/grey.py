"""Choosing a channel, or mixing the colours, so that each pixel of a plane has one value."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.colour import COMPONENTS, inks_to_rgb, luminance
from hudls_cli.formats.images.options import ReadOptions
from hudls_cli.formats.images.source import Blocks, Source, damaged

Notify = Callable[[str, str], None]
_MIXED = "took the luminance of its colours; --channel 0, 1 or 2 takes red, green or blue alone"
_TRANSPARENT = "it has transparent pixels, whose hidden values count; leave them out with --mask or --crop"


@dataclass(eq=False)
class _Axis:
    letter: str
    size: int
    stride: int


class GreyPlanes:
    """A source's planes with one value a pixel.

    `axes` and `sizes` are what is left once the channel is settled. Channels that are read as frames have
    the letter I. `note(file name, text)` and `warn` hear of what only the pixels can show.
    """

    def __init__(self, source: Source, options: ReadOptions, note: Notify, warn: Notify) -> None:
        self.source, self._note, self._warn = source, note, warn
        # Samples that lie side by side are one more axis, so an index is plane * samples + sample.
        sizes, letters = [*source.sizes, source.samples], [*source.axes, "S"]
        axes = [
            _Axis(letters[at], size, math.prod(sizes[at + 1 :])) for at, size in enumerate(sizes) if size > 1
        ]
        channels, colours = self._roles(axes, options)
        self._origin = self._pick(channels, options)
        for axis in channels if options.channels_as_frames else ():
            axis.letter = "I"
        taken = [colours, *([] if options.channels_as_frames else channels)]
        kept = [axis for axis in axes if axis not in taken]
        self.axes, self.sizes = "".join(axis.letter for axis in kept), tuple(axis.size for axis in kept)
        self._strides = [axis.stride for axis in kept]
        self._mix, self._alpha, self._offsets = "grey", False, [0]
        if colours is not None:
            self._mix, components = source.colour, COMPONENTS[source.colour]
            self._alpha = source.alpha and colours.size > components
            self._offsets = [*range(0, colours.size * colours.stride, colours.stride)]
            del self._offsets[components + self._alpha :]
        self.saturation: float | None
        self.dtype: np.dtype[Any]
        self._set_range()
        self._palette: NDArray[Any] | None = None
        self.coloured = self._mix != "grey"
        if source.palette is not None:
            picked = options.channel is not None and not channels
            self._palette = source.palette[:, options.channel] if picked else luminance(*source.palette.T)
            self._tinted = np.ptp(source.palette, axis=1).astype(bool) & (not picked)
            self.dtype, self.saturation, self.coloured = self._palette.dtype, None, bool(self._tinted.any())

    def _roles(self, axes: list[_Axis], options: ReadOptions) -> tuple[list[_Axis], _Axis | None]:
        """The axes that hold channels to choose from, and the one whose colours are to be mixed, if any."""
        colour = self.source.colour
        samples = next((axis for axis in reversed(axes) if axis.letter == "S"), None)
        if samples is not None and colour == "frames" and options.channel is None:
            text = f"read its {samples.size} planes as grey images; if they are colours, give --channel"
            self._note(self.source.file.name, text)
            samples.letter, samples = "Q", None
        colours = samples if colour in COMPONENTS else None
        channels = [axis for axis in axes if axis.letter in "CES" and axis is not colours]
        wanted = options.channel is not None or options.channels_as_frames
        if wanted and not channels and samples is not None:
            return [samples], None
        return channels, colours

    def _pick(self, channels: list[_Axis], options: ReadOptions) -> int:
        """The index of the chosen channel's first plane."""
        name, channel, sizes = self.source.file.name, options.channel, [axis.size for axis in channels]
        count = 3 if self.source.palette is not None and not channels else math.prod(sizes)
        if channel is not None and channel >= count:
            held = f"channels 0 to {count - 1}" if count > 1 else "only channel 0"
            raise HudlsError(f"{name} has {held}; --channel {channel} is not there")
        if options.channels_as_frames or not channels:
            return 0
        if channel is None:
            raise HudlsError(
                f"{name} has {count} channels; choose one with --channel 0 to {count - 1}, "
                "or give --channels-as-frames if they are frames or slices"
            )
        return int(np.dot(np.unravel_index(channel, sizes), [axis.stride for axis in channels]))

    def _set_range(self) -> None:
        """The type that values come in, and the count at which they saturate."""
        source, stored = self.source, self.source.dtype.newbyteorder("=")
        self._full = 1.0 if stored.kind in "bf" else float(np.iinfo(stored).max)
        self.saturation = None if stored.kind in "bf" or source.bits == 1 else self._full
        if self.saturation and stored.kind == "u" and source.bits:
            self.saturation = self._full = min(self._full, 2.0 ** min(source.bits, 64) - 1)
        self.saturation = source.saturation or self.saturation
        # numpy can do little arithmetic on bits, and only coarse arithmetic on half floats.
        self.dtype = np.dtype({"?": "u1", "e": "f4"}.get(stored.char, stored))
        if self._mix != "grey":
            self.dtype = np.result_type(stored, np.float32)

    def read(self, place: Sequence[int], rows: range, columns: range, coded: bool) -> Blocks:
        """Part of the plane at `place` along `axes`, in (rows, columns) blocks of greys or of codes."""
        start = self._origin + sum(index * stride for index, stride in zip(place, self._strides, strict=True))
        parts = [divmod(start + offset, self.source.samples) for offset in self._offsets]
        planes = list(dict.fromkeys(plane for plane, _ in parts))
        for blocks in zip(*(self.source.read(plane, rows, columns) for plane in planes), strict=True):
            values = [blocks[planes.index(plane)][..., sample] for plane, sample in parts]
            yield self._codes(values) if coded else np.ascontiguousarray(self._grey(values), self.dtype)

    def _codes(self, values: list[NDArray[Any]]) -> NDArray[Any]:
        """A palette's index, or a colour's parts side by side. A grey keeps its value, and clear is 0."""
        shown = values.pop() > 0 if self._alpha else True
        first, *others = (
            (np.nan_to_num(v * 255) if v.dtype.kind == "f" else v).astype(np.int64) for v in values
        )
        return shown * sum(((v - first) % 2**15 << 16 + 15 * at for at, v in enumerate(others)), first)

    def _grey(self, values: list[NDArray[Any]]) -> NDArray[Any]:
        name = self.source.file.name
        if self._alpha and not values.pop().all():
            self._warn(name, _TRANSPARENT)
        if self._palette is not None:
            indices = values[0].astype(np.intp)
            if indices.max() >= len(self._palette):
                raise damaged(name, "a pixel is not in its palette")
            if self._tinted[indices].any():
                self._note(name, _MIXED)
            return self._palette[indices]
        if self._mix == "grey":
            return values[0]
        red, green, blue = inks_to_rgb(values, self._full) if self._mix == "cmyk" else values
        if np.array_equal(red, green) and np.array_equal(blue, green):
            return green
        self._note(name, _MIXED)
        return luminance(red, green, blue)
