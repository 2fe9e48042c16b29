"""Which part of a file to read, and what its axes mean."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from hudls_cli.base.errors import UsageError
from hudls_cli.base.units import in_pixels


@dataclass(frozen=True)
class ReadOptions:
    """How to read images. Numbers count from 0, and tuples are in numpy's order (z, y, x).

    Attributes
    ----------
    channel, series
        Which one to read, in a file that holds several.
    volume
        The planes are slices of a 3D image.
    frames
        The frames to keep; in a single volume, the slices.
    crop
        A range for each of the last axes of a frame.
    pixel_size
        In µm, in place of the file's. One number is the size along x and y.
    channels_as_frames
        What the file calls channels are frames.
    """

    channel: int | None = None
    series: int | None = None
    volume: bool = False
    frames: slice | None = None
    crop: tuple[slice, ...] | None = None
    pixel_size: tuple[float, ...] | float | None = None
    channels_as_frames: bool = False

    def __post_init__(self) -> None:
        for name, value in (("--channel", self.channel), ("--series", self.series)):
            if value is not None and not (isinstance(value, Integral) and value >= 0):
                raise UsageError(f"{name} must be a whole number from 0, not {value}")
        if self.channel is not None and self.channels_as_frames:
            raise UsageError("--channel and --channels-as-frames exclude each other; give one")
        if self.frames is not None:
            _check_range(self.frames, "--frames")
        for span in self.crop or ():
            if not any(isinstance(end, str) for end in (span.start, span.stop)):
                _check_range(span, "--crop")
            if span.step not in (None, 1):
                raise UsageError("--crop takes no step; use --bin to coarsen an image")
        if not all(isinstance(size, Real) and 0 < size < math.inf for size in self.sizes):
            raise UsageError(f"--pixel-size must be positive, not {self.pixel_size}")
        for name, given in (("--crop", len(self.crop or ())), ("--pixel-size", len(self.sizes))):
            if given > 3:
                raise UsageError(f"{name} has {given} parts; give at most x, y and z")
            if given == 3 and not self.volume:
                raise UsageError(f"{name} has a part for z; add --volume, or give only x and y")

    @property
    def sizes(self) -> tuple[float, ...]:
        """`pixel_size` as a tuple, empty if none was given."""
        if isinstance(self.pixel_size, Real | float):
            return (float(self.pixel_size),)
        return () if self.pixel_size is None else tuple(self.pixel_size)

    def in_pixels(self, pixel_size: tuple[float, ...]) -> "ReadOptions":
        """With the ends of `crop` that have units converted, for pixels of these sizes along z, y and x."""

        def whole(end: Any, size: float) -> Any:
            return round(in_pixels(end, size, None, "--crop")) if isinstance(end, str) else end

        spans = zip(reversed(self.crop or ()), reversed(pixel_size), strict=False)
        crop = [slice(whole(span.start, size), whole(span.stop, size), span.step) for span, size in spans]
        return replace(self, crop=tuple(reversed(crop)) or None)

    def record(self) -> dict[str, Any]:
        """The options in JSON's types, spelled as on the command line, for a history."""
        sizes = "x".join(repr(float(size)) for size in reversed(self.sizes))
        return {
            "channel": None if self.channel is None else int(self.channel),
            "series": None if self.series is None else int(self.series),
            "volume": bool(self.volume),
            "frames": None if self.frames is None else range_text(self.frames),
            "crop": ",".join(range_text(span) for span in reversed(self.crop or ())) or None,
            "pixel_size": f"{sizes}um" if sizes else None,
            "channels_as_frames": bool(self.channels_as_frames),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "ReadOptions":
        """The options that `record` wrote."""

        def span(text: str) -> slice:
            return slice(*(int(part) if part else None for part in text.split(":")))

        frames, crop, size = (record[name] for name in ("frames", "crop", "pixel_size"))
        return cls(
            **{name: record[name] for name in ("channel", "series", "volume", "channels_as_frames")},
            frames=frames and span(frames),
            crop=crop and tuple(map(span, reversed(crop.split(",")))),
            pixel_size=size and tuple(map(float, reversed(size.removesuffix("um").split("x")))),
        )


def range_text(span: slice) -> str:
    """A slice as users write it: `10:50:2`."""
    parts = (span.start, span.stop) if span.step is None else (span.start, span.stop, span.step)
    return ":".join("" if part is None else str(part) for part in parts)


def _check_range(span: slice, option: str) -> None:
    if not isinstance(span, slice) or not all(
        part is None or isinstance(part, Integral) for part in (span.start, span.stop, span.step)
    ):
        raise UsageError(f"{option} takes ranges of whole numbers, not {span!r}")
    if span.step is not None and span.step < 1:
        raise UsageError(f"{option} {range_text(span)} needs a step of 1 or more")
    start = span.start or 0
    if span.stop is not None and span.stop <= start and (start < 0) == (span.stop < 0):
        raise UsageError(f"{option} {range_text(span)} is empty; A:B runs from A to just before B")
