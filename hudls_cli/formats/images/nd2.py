"""Nikon's ND2, through nd2."""

import math
import struct
from dataclasses import asdict
from io import FileIO
from typing import Any

import numpy as np
from nd2 import ND2File
from numpy.typing import NDArray

from hudls_cli.base import report
from hudls_cli.formats.images.arrays import Axis, Box, array_sources
from hudls_cli.formats.images.raw import read_box
from hudls_cli.formats.images.source import Facts, File, Handle, Source, damaged

_LETTERS = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z", "XYPosLoop": "P"}
# A mark, and the lengths of a chunk's name and data. A frame's data start with 8 bytes of time.
_CHUNK, _MARK, _TIME_BYTES = struct.Struct("<IIQ"), 0x0ABECEDA, 8
_FRAME = b"ImageDataSeq|"
_BLANK = (
    "a plane of this channel is all zeros, as when it was taken at only some times or slices; "
    "pick those with --frames"
)


def open_nd2(file: File) -> list[Source]:
    """An image for each stage position."""
    with ND2File(file.path) as nd2:
        stored: Any = nd2.attributes
        loops: list[Any] = nd2.experiment
        volume, names = _description(nd2)
        dtype, legacy = nd2.dtype, nd2.is_legacy
        # nd2 gives zeros for a frame that is not in this list, or that lies beyond the end.
        chunks: Any = {} if legacy else nd2._rdr.chunkmap  # type: ignore[attr-defined]
    starts = {int(key[len(_FRAME) : -1]): at for key, (at, _) in chunks.items() if key.startswith(_FRAME)}
    taken = stored.sequenceCount if legacy else len(starts)
    (x, y, z), warnings = _steps(volume)
    axes = [Axis(_LETTERS.get(loop.type, "Q"), loop.count, z) for loop in loops]
    axes = axes or [Axis("T", max(taken, stored.sequenceCount))]
    sizes = [axis.size for axis in axes]
    count = math.prod(sizes)
    if count > taken or not (legacy or all(index in starts for index in range(count))):
        raise damaged(
            file.name, f"it describes {count:,} frames, and lacks {max(1, count - taken):,} of them"
        )
    if taken > count:
        warnings += (
            f"its axes account for only {count:,} of its {taken:,} frames, and the rest are left out",
        )

    samples = 3 if stored.componentCount == 3 * (stored.channelCount or 1) else 1
    shape = (stored.heightPx, stored.widthPx, stored.componentCount // samples, samples)
    pixel = stored.componentCount * dtype.itemsize
    raw = not legacy and stored.compressionType in (None, "none")
    length = stored.heightPx * stored.widthBytes
    if raw:
        file.require(stored.widthPx * pixel, stored.widthBytes)
        file.require(max(starts.values()) + length)
    handle = Handle(file, lambda: ND2File(file.path))

    def read(index: int, box: Box) -> NDArray[Any]:
        if raw:
            # nd2 would map the file, and so keep every frame in memory once it is read.
            strides = (stored.widthBytes, pixel, shape[3] * dtype.itemsize, dtype.itemsize)
            return read_box(file, _pixels_at(file, starts[index], length), strides, dtype, box)
        with handle.use() as nd2:
            return nd2._rdr.read_frame(index).reshape(shape)[box]

    unsaid = [_BLANK] * (shape[2] > 1)

    def fetch(box: Box) -> NDArray[Any]:
        index = int(np.ravel_multi_index([side.start for side in box[:-4]], sizes))
        part, whole = read(index, box[-4:]), (slice(0, shape[0]), slice(0, shape[1]), *box[-2:])
        if unsaid and not part.any() and not read(index, whole).any():
            report.warn("file_metadata", f"{unsaid.pop()}", file.name)
        # Colours are stored as blue, green, red.
        return part[(None,) * len(sizes)][..., :: 1 if legacy else -1]

    plane = [Axis("Y", shape[0], y, chunk=1 if raw else shape[0]), Axis("X", shape[1], x)]
    points = [point for loop in loops if loop.type == "XYPosLoop" for point in loop.parameters.points]
    facts: Facts = {"position_names": [point.name or "" for point in points], "channel_names": names}
    facts["compression"] = "jpeg2000" if legacy else stored.compressionType or "none"
    facts |= {"bits": stored.bitsPerComponentSignificant, "warnings": warnings}
    every = [*axes, *plane, Axis("C", shape[2]), Axis("S", samples)]
    return array_sources(file, "ND2", every, dtype, fetch, **facts)


def _description(nd2: Any) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The calibration, and the names of the channels."""
    if nd2.is_legacy:
        channels = nd2.metadata.channels
        return asdict(channels[0].volume), tuple(channel.channel.name for channel in channels)
    # `metadata` fails for a channel that has no dye on record.
    picture = nd2._rdr._cached_raw_metadata().get("sPicturePlanes", {})
    planes = (picture.get("sPlaneNew") or picture.get("sPlane", {})).values()
    names = tuple(each.get("sDescription", "") for each in planes)
    return nd2._rdr._cached_global_metadata()["volume"], names


def _steps(volume: dict[str, Any]) -> tuple[list[float], tuple[str, ...]]:
    """µm along x, y and z, and any warning. nd2 gives a step of 1 where there is none."""
    if "time" in volume["axesInterpretation"]:
        return [math.nan] * 3, ("one side of its planes is time, as in a line scan, and not a length",)
    pairs = zip(volume["axesCalibration"], volume["axesCalibrated"], strict=True)
    return [step if known else math.nan for step, known in pairs], ()


def _pixels_at(file: File, start: int, length: int) -> int:
    """Where the pixels are in the chunk at `start`, which must hold `length` bytes of them."""
    with FileIO(file.path) as stream:
        stream.seek(start)
        mark, name, data = _CHUNK.unpack(stream.read(_CHUNK.size))
    if mark != _MARK or data < length + _TIME_BYTES:
        raise damaged(file.name, "a frame is not where its list says, or is too short")
    return int(start + _CHUNK.size + name + _TIME_BYTES)
