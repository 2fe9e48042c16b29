"""Leica's LIF. liffile finds the XML and the blocks of pixels, and the XML gives the stride of each axis."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from liffile import LifFile
from numpy.typing import NDArray

from hudls_cli.formats.images.arrays import Axis, Box, array_sources
from hudls_cli.formats.images.links import leads_out
from hudls_cli.formats.images.raw import read_box
from hudls_cli.formats.images.source import Facts, File, Source, damaged

# By DimID. 5 and 9 are the wavelengths of emission and excitation; the others repeat a scan.
_LETTERS = {1: "X", 2: "Y", 3: "Z", 4: "T", 5: "E", 6: "A", 9: "E", 10: "M"}
_RED_GREEN_BLUE = [1, 2, 3]


def open_lif(file: File) -> list[Source]:
    """Each image, and each tile of a mosaic."""
    # Given a stream, liffile does not open the files that this one refers to.
    with file.open() as stream:
        head = stream.read(13)
        if not head.startswith(b"\x70\0\0\0"):
            raise damaged(file.name, "it is not a LIF file")
        file.require(13 + 2 * int.from_bytes(head[9:], "little"))
        stream.seek(0)
        lif = LifFile(stream)
    if (link := lif.xml_element.find(".//Children/Reference[@File]")) is not None:
        raise leads_out(file.name, link.get("File"))
    sources = []
    for name, element in _images(lif.xml_element, ()):
        memory = element.find("Memory")
        block = lif.memory_blocks.get(memory.get("MemoryBlockID"))
        if block is None and int(memory.get("Size", 1)):
            raise damaged(file.name, f"the pixels of {name} are missing")
        offset, size = (block.offset, block.size) if block else (0, 0)
        file.require(offset + size)
        description = element.find("Data/Image/ImageDescription")
        channels = description.findall("Channels/ChannelDescription")
        # Channels of different types, as in lifetime images, are separate images.
        for dtype in dict.fromkeys(map(_dtype, channels)):
            alike = [channel for channel in channels if _dtype(channel) == dtype]
            sources += _sources(file, name, description, alike, offset, size)
    return sources


def _images(parent: Any, path: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """The images, by their paths below the project. liffile's own list drops one whose name repeats."""
    for element in [*parent.findall("Element"), *parent.findall("Children/Element")]:
        here = (*path, element.get("Name", ""))
        if element.find("Data/Image/ImageDescription") is not None:
            yield "/".join(here[1:] or here), element
        yield from _images(element, here)


def _dtype(channel: Any) -> np.dtype[Any]:
    size = next(size for size in (1, 2, 4, 8) if int(channel.get("Resolution")) <= 8 * size)
    return np.dtype(f"<{'f' if channel.get('DataType') == '1' else 'u'}{size}")


def _sources(
    file: File, name: str, description: Any, channels: list[Any], offset: int, size: int
) -> list[Source]:
    dtype = _dtype(channels[0])
    axes, strides = [], []
    dimensions = description.findall("Dimensions/DimensionDescription")
    for dimension in sorted(dimensions, key=lambda each: -int(each.get("BytesInc"))):
        count = int(dimension.get("NumberOfElements"))
        # The length runs from the middle of the first element to that of the last.
        step = float(dimension.get("Length", 0)) / max(1, count - 1)
        axes.append(Axis(_LETTERS.get(int(dimension.get("DimID")), "I"), count, step, dimension.get("Unit")))
        strides.append(int(dimension.get("BytesInc")))
    starts = [int(channel.get("BytesInc")) for channel in channels]
    reach = sum((axis.size - 1) * stride for axis, stride in zip(axes, strides, strict=True))
    needed = max(starts) + reach + dtype.itemsize
    if any(stride < 1 and axis.size > 1 for axis, stride in zip(axes, strides, strict=True)):
        raise damaged(file.name, f"an axis of {name} has no stride")
    if any(axis.letter in "MA" and axis.size > max(1, size) for axis in axes):
        raise damaged(file.name, f"{name} claims more tiles than it has bytes")

    tags = [int(channel.get("ChannelTag", 0)) for channel in channels]
    colour = sorted(tags) == _RED_GREEN_BLUE
    if colour:
        starts = [starts[tags.index(tag)] for tag in _RED_GREEN_BLUE]

    def fetch(box: Box) -> NDArray[Any]:
        parts = [read_box(file, offset + start, strides, dtype, box[1:]) for start in starts[box[0]]]
        return np.stack(parts) if len(parts) > 1 else parts[0][None]

    names = (channel.get("NameOfMeasuredQuantity") or channel.get("LUTName", "") for channel in channels)
    facts: Facts = {"name": name, "channel_names": () if colour else tuple(names)}
    facts["bits"] = max(int(channel.get("Resolution")) for channel in channels)
    fault = f"{name} needs {needed:,} bytes, and has {size:,}" if needed > size else None
    every = [Axis("S" if colour else "C", len(channels)), *axes]
    return array_sources(file, "LIF", every, dtype, fetch, fault=fault, **facts)
