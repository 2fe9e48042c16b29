"""Opening micrographs together with the files that calibrate them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from typing import Any

from hudls_cli import report
from hudls_cli.calibration.normalize import normalize
from hudls_cli.calibration.options import FLAT_METHODS, CalibrationOptions
from hudls_cli.errors import HudlsError
from hudls_cli.files.images import ReadOptions, expand, open_images
from hudls_cli.history import History
from hudls_cli.stack import RawStack, Stack


@contextmanager
def open_normalized(
    paths: Sequence[str], read: ReadOptions, calibration: CalibrationOptions
) -> Iterator[Stack]:
    """The normalised stack of these image files. Its `bands` can be called repeatedly while it is open."""
    with ExitStack() as files:
        raw = files.enter_context(open_images(paths, read))
        options = asdict(calibration)
        for name in ("dark_frames", "flat", "mask"):
            path = options[name]
            if path is not None and not (name == "flat" and path in FLAT_METHODS):
                options[name] = _open_companion(files, path, raw, read)
        stack = normalize(raw, **options)
        used = stack.history.options("normalize") | {
            name: _plain(value) for name, value in asdict(read).items()
        }
        yield replace(stack, history=History(raw.sources).then("normalize", **used))


def _plain(value: Any) -> Any:
    """An option in JSON's types."""
    if isinstance(value, slice):
        return [value.start, value.stop, value.step]
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _open_companion(files: ExitStack, path: str, raw: RawStack, read: ReadOptions) -> RawStack:
    """A mask, flat or dark file, read as the image was: its channel, if it has channels, and its crop."""
    paths = expand([path])
    plain = ReadOptions(channel=read.channel, volume=read.volume)
    # A companion may be grey where the image has channels, or one plane where the image is a volume.
    ways = [replace(plain, channel=c, volume=v) for v in (read.volume, False) for c in (read.channel, None)]
    errors = []
    for way in ways:
        try:
            with report.reporting(report.Recorder()), open_images(paths, way) as whole:
                shape = whole.shape
        except HudlsError as error:
            errors.append(error)
            continue
        if len(shape) == 3 and shape[0] == 1 and raw.shape[0] != 1:
            continue
        break
    else:
        raise errors[-1]
    if read.crop is not None and shape != raw.shape[-len(shape) :]:
        way = replace(way, crop=read.crop[-len(shape) :])
    return files.enter_context(open_images(paths, way))
