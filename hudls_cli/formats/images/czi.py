"""Zeiss's CZI, through pylibCZIrw. A plane is made of one or more tiles, anywhere on the stage."""

import math
import struct
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray
from pylibCZIrw.czi import open_czi as open_reader

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.arrays import Axis, Box, array_sources
from hudls_cli.formats.images.source import Facts, File, Handle, Source, damaged

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4"}
_TYPES |= {"Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
_SEPARATE = {"S": "scene", "B": "block", "V": "view", "R": "rotation", "I": "illumination", "H": "phase"}
# A segment's kind, and the bytes that are set aside for it and that it uses.
_SEGMENT = struct.Struct("<16sqq")
Rectangle = tuple[int, int, int, int]


@dataclass(frozen=True)
class _Tile:
    place: dict[str, int]
    rectangle: Rectangle
    kind: str
    compression: str


def open_czi(file: File) -> list[Source]:
    """An image for each scene, at full size."""
    stored = _count_tiles(file)
    blocks: list[tuple[_Tile, bool]] = []

    def collect(_: int, block: Any) -> bool:
        area, size = block.logicalRect, block.physicalSize
        mode = block.get_compression_mode().name.lower().replace("uncompressed", "none")
        tile = _Tile(block.coordinate.to_dict(), (area.x, area.y, area.w, area.h), block.pixelType.name, mode)
        blocks.append((tile, (area.w, area.h) == (size.w, size.h)))
        return True

    with open_reader(file.path) as reader:
        reader.enumerate_subblocks(collect)
        metadata = ElementTree.fromstring(reader.raw_metadata or "<none/>")
    if stored < len(blocks):
        raise damaged(file.name, f"it lists {len(blocks):,} tiles, and holds {stored:,}")
    tiles = [tile for tile, full_size in blocks if full_size]
    if not tiles or any(tile.kind not in _TYPES for tile in tiles):
        raise HudlsError(f"{file.name} has no full-size pixels of a usual type; export it as OME-TIFF")
    plain = (tile for tile in tiles if tile.compression == "none")
    needed = sum(math.prod(tile.rectangle[2:]) * np.dtype(_TYPES[tile.kind]).itemsize for tile in plain)
    file.require(needed)

    images = defaultdict(list)
    for tile in tiles:
        images[(*(tile.place.get(key, 0) for key in _SEPARATE), tile.kind)].append(tile)
    varied = [key for key in _SEPARATE if len({tile.place.get(key) for tile in tiles}) > 1]
    scenes = {
        scene.get("Index"): scene.get("Name") for scene in metadata.iterfind(".//Dimensions/S/Scenes/Scene")
    }
    # A scene that was saved alone may keep the count of them all.
    if 1 < (count := len({key[0] for key in images})) < (claimed := _number(metadata, "SizeS")):
        raise damaged(file.name, f"it describes {claimed} scenes, and holds {count}")
    # Every scene has every plane. Blocks and views need not, and channels of another type are apart.
    shared = "" if set(varied) - {"S"} else "TZ" if len({tile.kind for tile in tiles}) > 1 else "TZC"
    least = {
        key: max(_number(metadata, f"Size{key}"), len({tile.place.get(key) for tile in tiles}))
        for key in shared
    }
    handle, sources = Handle(file, lambda: open_reader(file.path)), []
    for _, own in sorted(images.items()):
        labels = {key: f"{_SEPARATE[key]} {own[0].place.get(key)}" for key in varied}
        if scene := scenes.get(str(own[0].place.get("S"))):
            labels["S"] = scene
        sources += _sources(file, handle, own, metadata, least, " ".join(labels.values()))
    return sources


def _sources(
    file: File, handle: Handle, tiles: list[_Tile], metadata: Any, least: dict[str, int], name: str
) -> list[Source]:
    planes = defaultdict(list)
    for tile in tiles:
        planes[tuple(tile.place.get(key, 0) for key in "TZC")].append(tile.rectangle)
    # Neither indices nor pixels need start at 0.
    times, slices, channels = (sorted(set(column)) for column in zip(*planes, strict=True))
    indices = {"T": range(times[0], times[-1] + 1), "Z": range(slices[0], slices[-1] + 1), "C": channels}
    count = math.prod(max(len(found), least.get(key, 0)) for key, found in indices.items())
    fault = None
    if count > len(planes):
        fault = f"{count - len(planes):,} of its {count:,} planes are missing"
    elif len(set(map(len, planes.values()))) > 1:
        fault = "some of its planes lack tiles"
    x, y, w, h = np.array([tile.rectangle for tile in tiles]).T
    left, top = int(x.min()), int(y.min())
    width, height = int((x + w).max()) - left, int((y + h).max()) - top
    bare = width * height - min(map(_area, {frozenset(plane) for plane in planes.values()}))
    gaps = f"its tiles leave {bare:,} pixels bare, which read as 0; see that they are left out, or --mask"
    first = tiles[0]

    def fetch(box: Box) -> NDArray[Any]:
        place = {key: found[side.start] for (key, found), side in zip(indices.items(), box, strict=False)}
        rows, columns = box[3:5]
        x, y = left + columns.start, top + rows.start
        region = (x, y, columns.stop - columns.start, rows.stop - rows.start)
        with handle.use() as reader:
            pixels = reader.read(region, first.place | place, first.place.get("S"), pixel_type=first.kind)
        return pixels[None, None, None, :, :, ::-1]

    def axis(key: str, size: int, chunk: int = 1) -> Axis:
        step = metadata.findtext(f".//Scaling/Items/Distance[@Id='{key}']/Value") if key in "ZYX" else 0
        return Axis(key, size, float(step or 0), "m", chunk)

    axes = [axis(key, len(found)) for key, found in indices.items()]
    axes += [axis("Y", height, int(h.max())), axis("X", width), axis("S", 1 + 2 * first.kind.startswith("B"))]
    described = metadata.findall(".//Information/Image/Dimensions/Channels/Channel")
    names = tuple(described[at].get("Name", "") for at in channels if 0 <= at < len(described))
    facts: Facts = {"bits": _number(metadata, "ComponentBitCount") or None, "compression": first.compression}
    facts |= {"name": name, "channel_names": names, "warnings": (gaps,) * (bare > 0), "fault": fault}
    return array_sources(file, "CZI", axes, _TYPES[first.kind], fetch, **facts)


def _number(metadata: Any, key: str) -> int:
    return int(metadata.findtext(f".//Information/Image/{key}") or 0)


def _area(rectangles: frozenset[Rectangle]) -> int:
    """The pixels in their union, strip by strip."""
    x, y, w, h = np.array(sorted(rectangles)).T
    edges, area = np.unique([y, y + h]), 0
    for top, tall in zip(edges, np.diff(edges), strict=False):
        inside = (y <= top) & (top < y + h)
        starts, ends = x[inside], np.maximum.accumulate((x + w)[inside])
        area += int(tall) * int((ends - np.maximum(starts, np.append(starts[:1], ends[:-1]))).sum())
    return area


def _count_tiles(file: File) -> float:
    """Follow the segments to the end. The library opens a file that is cut short, and fails only later."""
    held, offset, count = file.size, 0, 0
    with Path(file.path).open("rb", buffering=0) as stream:
        while offset < held:
            file.require(offset + _SEGMENT.size, held)
            stream.seek(offset)
            kind, room, used = _SEGMENT.unpack(stream.read(_SEGMENT.size))
            if not kind.startswith((b"ZISRAW", b"DELETED")) or room < 0:
                # A gap hides the rest, which the library finds through its directory.
                return math.inf
            file.require(offset + _SEGMENT.size + (used or room), held)
            count += kind.startswith(b"ZISRAWSUBBLOCK")
            offset += _SEGMENT.size + room
    return count
