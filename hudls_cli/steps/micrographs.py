"""Opening micrographs together with the files that calibrate or mask them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.history import History
from hudls_cli.calibration.normalize import normalize
from hudls_cli.calibration.options import CalibrationOptions
from hudls_cli.data.stack import RawStack, Stack, size_text
from hudls_cli.formats.images import ReadOptions, expand, open_images
from hudls_cli.segment.options import SegmentOptions


@contextmanager
def open_normalized(
    paths: Sequence[str], read: ReadOptions, calibration: CalibrationOptions
) -> Iterator[Stack]:
    """The normalised stack of these image files. Its `bands` can be called repeatedly while it is open."""
    if "-" in calibration.files:
        raise UsageError("--mask, --flat and --dark-frames read files, not standard input; save it first")
    read = _cropped_in_pixels(paths, read)
    with ExitStack() as files:
        options = asdict(calibration)
        given = {name: value for name, value in options.items() if value is not None and value is not False}
        named = [name for name in ("dark_frames", "flat", "mask") if options[name] in calibration.files]
        with report.collecting() as raised:
            raw = files.enter_context(open_images(paths, read))
            for name in named:
                alike = _read_alike(options[name], paths, raw, read)
                options[name] = files.enter_context(open_images(options[name], alike))
            stack = normalize(raw, **options)
        used = stack.history.options("normalize") | read.record() | {"given": given}
        yield replace(stack, history=History(raw.sources).then("normalize", **used).warned(raised))


@contextmanager
def reopened(history: History) -> Iterator[Stack]:
    """The normalised stack that a later result was made from, read afresh from its source files."""
    used = history.options("normalize")
    cure = "give it as --particles FILE, the image from `hudls normalize`"
    try:
        read, calibration = ReadOptions.from_record(used), CalibrationOptions(**used["given"])
    except (KeyError, TypeError, ValueError, AttributeError):
        raise UsageError(
            f"--shape measured needs the image, and this file does not say how to make it; {cure}"
        ) from None
    if gone := [path for path in (*history.sources, *calibration.files) if not Path(path).exists()]:
        raise HudlsError(f"--shape measured needs the image, and cannot read {gone[0]} again; {cure}")
    with ExitStack() as files:
        # The user has heard what there is to say of these files.
        with report.reporting(report.Recorder()):
            stack = files.enter_context(open_normalized(history.sources, read, calibration))
        yield stack


def segment_files(
    paths: Sequence[str],
    read: ReadOptions,
    options: SegmentOptions,
    on_labels: Callable[[NDArray[np.int32]], object] | None = None,
) -> Stack:
    """The pattern of the particles in these image files."""
    from hudls_cli.segment.find import find_particles

    if "-" in options.files:
        raise UsageError("--mask, --add and --drop read files, not standard input; save it first")
    read = _cropped_in_pixels(paths, read)
    with ExitStack() as files, report.collecting() as raised:
        raw = files.enter_context(open_images(paths, read))
        given = {name: value for name, value in asdict(options).items() if value is not None}
        if options.mask is not None:
            given["mask"] = files.enter_context(
                open_images(options.mask, _read_alike(options.mask, paths, raw, read))
            )
        stack = find_particles(raw, **given, on_labels=on_labels)
    used = stack.history.options("segment") | read.record() | {"mask": options.mask}
    used |= {"add": options.add, "drop": options.drop}
    return replace(stack, history=History(raw.sources).then("segment", **used).warned(raised))


def _cropped_in_pixels(paths: Sequence[str], read: ReadOptions) -> ReadOptions:
    """A --crop with units needs the image's pixel size, which then serves its mask and flat too."""
    if not any(isinstance(end, str) for span in read.crop or () for end in (span.start, span.stop)):
        return read
    if "-" in paths:
        raise UsageError("standard input is cropped as it is read; give --crop in pixels, or name a file")
    with (
        report.reporting(report.Recorder()),
        open_images(paths, replace(read, crop=None, frames=None)) as raw,
    ):
        return read.in_pixels((math.nan, math.nan, *raw.pixel_size)[-3:])


def _shape(paths: str | Sequence[str], read: ReadOptions) -> tuple[int, ...]:
    with report.reporting(report.Recorder()), open_images(paths, read) as raw:
        return raw.shape


def _read_alike(path: str, images: Sequence[str], raw: RawStack, read: ReadOptions) -> ReadOptions:
    """How to read a mask, flat or dark file so that its pixels are those of the image.

    It may be grey where the image has channels, one plane where that is a volume, and cropped already.
    """
    ways = [
        ReadOptions(channel=channel, volume=volume, channels_as_frames=read.channels_as_frames)
        for volume in dict.fromkeys([read.volume, False])
        for channel in dict.fromkeys([read.channel, None])
    ]
    for way in ways:
        try:
            shape = _shape(path, way)
            break
        except HudlsError:
            if way is ways[-1]:
                raise
    if shape == raw.shape[-len(shape) :]:
        return way
    # Standard input cannot be opened twice.
    whole = None if "-" in expand(images) else _shape(images, replace(read, crop=None, frames=None))
    if whole is not None and shape != whole[-len(shape) :]:
        cropped = f", or {size_text(raw.shape)} when cropped" * (whole != raw.shape)
        raise HudlsError(
            f"{path} is {size_text(shape)} and the image is {size_text(whole)}{cropped}; --mask, --flat and "
            "--dark-frames need the same size"
        )
    # In a single volume, --frames picks slices.
    slices = way.volume and whole is not None and raw.shape[0] != whole[0] and len(read.crop or ()) < 3
    return replace(way, crop=read.crop and read.crop[-len(shape) :], frames=read.frames if slices else None)
