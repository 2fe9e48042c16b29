"""MP4, MOV and AVI: what the values of a film's frames mean."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.arrays import Axis, Box, array_sources
from hudls_cli.formats.images.colour import TURNED
from hudls_cli.formats.images.source import Facts, File, Handle, Source, damaged
from hudls_cli.formats.images.video_frames import Decoder, check_length, index_film, open_film

_FULL_RANGE = 2
# Where luma is among each pair of bytes.
_PACKED = {"yuyv422": 0, "yvyu422": 0, "uyvy422": 1}


def open_video(file: File) -> list[Source]:
    """The first video stream. Its luma is read as stored, without the stretch that a player gives it."""
    with file.open() as start:
        avi = start.read(4) == b"RIFF"
    check_length(file, avi)
    with open_film(file, avi) as container:
        stream = container.streams.video[0]
        if stream.codec_context is None:
            raise HudlsError(f"{file.name} has a codec that FFmpeg cannot decode; save it as TIFF or FFV1")
        codec, aspect = stream.codec_context.codec, stream.sample_aspect_ratio
        index = index_film(file, container, avi)
    with closing(Decoder(file, avi, index)) as decoder:
        first = decoder.frame(0)
    height, width, layout = first.height, first.width, first.format.name
    bits = first.format.components[0].bits
    notes = index.notes + (TURNED,) * bool(first.rotation)
    lossy = (
        f"{codec.name} video is lossy as a rule, and that changes the variance in small windows; "
        "use the camera's own frames if you can"
    )
    shared: Facts = {"warnings": (lossy,) * (codec.lossy or not codec.lossless), "compression": codec.name}
    shared["proportions"] = (np.nan, 1.0, float(aspect or 1))
    handle = Handle(file, lambda: closing(Decoder(file, avi, index)))

    def source(pixels: Callable[[Any], NDArray[Any]], **facts: Any) -> Source:
        def fetch(box: Box) -> NDArray[Any]:
            with handle.use() as decoder:
                frame = decoder.frame(box[0].start)
                if (frame.height, frame.width, frame.format.name) != (height, width, layout):
                    raise damaged(file.name, f"frame {box[0].start} is not of the size and type of the first")
                return pixels(frame)[None, box[1], box[2]]

        sample = pixels(first)
        plane = Axis("Y", height, chunk=height), Axis("X", width), Axis("S", sample.shape[2])
        format, axes = "AVI" if avi else "MP4 or MOV", [Axis("T", index.count), *plane]
        return array_sources(file, format, axes, sample.dtype, fetch, **shared, **facts)[0]

    if layout.startswith("gray") and "f" not in layout:
        return [source(_luma, bits=bits, notes=notes)]
    if layout.startswith(("gbrp", "gbrap")) and "f" not in layout:
        return [source(_planar_rgb, bits=bits, notes=notes)]
    if not (layout.startswith(("yuv", "nv1", "nv2")) or layout in _PACKED):
        return [source(_rgb, notes=notes)]
    luma = source(_luma, bits=bits, notes=notes)
    if first.color_range != _FULL_RANGE and not layout.startswith("yuvj"):
        black, white = 16 << bits - 8, 235 << bits - 8
        note = f"read its luma as stored, in which black is {black} and white is {white}"
        luma = replace(luma, notes=(*notes, note), saturation=white)
    return [replace(luma, in_colour=source(_rgb, notes=(*notes, "turned its luma and chroma into RGB")))]


def _plane(frame: Any, at: int, across: int = 1) -> NDArray[Any]:
    """A plane without the padding of its rows, which may be stored from the bottom."""
    plane, format = frame.planes[at], frame.format
    dtype = np.dtype("u1" if format.components[0].bits <= 8 else ">u2" if format.is_big_endian else "<u2")
    line = plane.line_size
    strides = (line, across * dtype.itemsize, dtype.itemsize)
    return np.ndarray(
        (frame.height, frame.width, across), dtype, plane, max(0, -line) * (frame.height - 1), strides
    )


def _luma(frame: Any) -> NDArray[Any]:
    at = _PACKED.get(frame.format.name)
    return _plane(frame, 0) if at is None else _plane(frame, 0, 2)[..., at : at + 1]


def _planar_rgb(frame: Any) -> NDArray[Any]:
    return np.concatenate([_plane(frame, at) for at in (2, 0, 1)], axis=2)


def _rgb(frame: Any) -> NDArray[Any]:
    return frame.to_ndarray(format="rgb48le" if frame.format.components[0].bits > 8 else "rgb24")
