"""What an image file holds, from its header alone."""

import math
import os

from hudls_cli.data.stack import size_text
from hudls_cli.formats.images.files import open_sources, seekable
from hudls_cli.formats.images.source import Source, printable
from hudls_cli.formats.images.view import axes_text
from hudls_cli.formats.safe import StrPath


def describe_image(path: StrPath) -> dict[str, object]:
    """Facts about a file, in JSON's types, whatever options it would need to be read.

    `pixel_size_um` runs x, y and, for a stack, z, with None where unknown. For a file of several images the
    facts are those of the first, and `series` lists them all.
    """
    with seekable(os.fspath(path)) as file:
        sources = open_sources(file)
    source = sources[0]
    channels = _channels(source)
    z, y, x = (None if math.isnan(size) else size for size in source.pixel_size)
    facts: dict[str, object] = {
        "format": source.format,
        "size": size_text((source.height, source.width)),
        "planes": axes_text(source.axes, source.sizes) or "1",
        "type": source.dtype.name,
        "bits": source.bits or 8 * source.dtype.itemsize,
        "colour": _colour(source),
        "compression": source.compression,
        "pixel_size_um": [x, y, z] if source.axes else [x, y],
    }
    if source.picture_height:
        facts["information_bar"] = f"rows {source.picture_height}:{source.height}"
    if source.name:
        facts["name"] = printable(source.name)
    if channels:
        facts["channels"] = channels
    if len(sources) > 1:
        facts["series"] = [f"{index}: {_summary(each, source)}" for index, each in enumerate(sources)]
    if source.warnings:
        facts["warnings"] = list(source.warnings)
    return facts


def _channels(source: Source) -> list[str]:
    """Each channel's name after the number that `--channel` takes, if the file names them all."""
    count = math.prod(size for axis, size in zip(source.axes, source.sizes, strict=True) if axis in "CE")
    names = source.channel_names if len(source.channel_names) == count and any(source.channel_names) else ()
    return [f"{index}: {printable(name) or 'unnamed'}" for index, name in enumerate(names)]


def _summary(source: Source, first: Source) -> str:
    """A line in the list of series, with what is not as in the first."""
    parts = [f"{size_text((source.height, source.width))} {axes_text(source.axes, source.sizes)}".strip()]
    parts += [f'"{printable(source.name)}"'] * bool(source.name)
    if (channels := _channels(source)) and channels != _channels(first):
        parts.append(f"channels {', '.join(channels)}")
    if (x := source.pixel_size[2]) > 0 and x != first.pixel_size[2]:
        parts.append(f"{x:.6g} µm a pixel")
    return ", ".join(parts + [f"damaged: {source.fault}"] * bool(source.fault))


def _colour(source: Source) -> str:
    if source.in_colour:
        return "luma, or rgb with --channel"
    if source.palette is not None:
        return "palette"
    if source.colour == "channels" and source.samples > 1:
        return f"{source.samples} channels"
    return (
        "grey" if source.colour in ("frames", "channels") else source.colour
    ) + " and alpha" * source.alpha
