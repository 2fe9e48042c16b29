"""Finding and decoding the frames of a film, through PyAV."""

import bisect
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.formats.images.source import File, damaged

# Some writers of AVI count a few frames that they never store.
_SLACK_FRAMES = 5
_BOXES = (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"wide", b"skip", b"uuid", b"sidx")


@dataclass(frozen=True)
class Index:
    """The frames of a film. `times` and `keys`, the key frames by number, are empty if it cannot seek."""

    count: int
    times: NDArray[np.int64]
    keys: list[int]
    notes: tuple[str, ...]


def open_film(file: File, avi: bool) -> Any:
    """The demuxer is named, so FFmpeg cannot take the file for a playlist, and it may open no other."""
    options = {"protocol_whitelist": "file"} | ({} if avi else {"enable_drefs": "0"})
    # Before PyAV 19, a title that is not UTF-8 is an error unless this is given.
    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    container = av.open(
        f"file:{file.path}", format="avi" if avi else "mov", container_options=options, **lenient
    )
    if not container.streams.video:
        container.close()
        raise HudlsError(f"{file.name} has no pictures; give a video")
    return container


def check_length(file: File, avi: bool) -> None:
    """Each outermost part says how long it is. FFmpeg would just stop where the file does."""
    held, offset = file.size, 0
    with file.open() as stream:
        while offset + 8 <= held:
            stream.seek(offset)
            head = stream.read(16)
            if avi:
                size = int.from_bytes(head[4:8], "little") + 8 if head.startswith(b"RIFF") else 0
            else:
                size = int.from_bytes(head[:4]) if head[4:8] in _BOXES else 0
                size = int.from_bytes(head[8:]) if size == 1 else size
            if size < 8:
                return
            file.require(offset + size)
            offset += size + (avi and size % 2)


def index_film(file: File, container: Any, avi: bool) -> Index:
    """Count the frames that are stored, without decoding them."""
    stream = container.streams.video[0]
    times, keys = array("q"), array("q")
    stored, span, timed = 0, 0, True
    for packet in container.demux(stream):
        if packet.is_corrupt:
            raise damaged(file.name, f"frame {stored} is incomplete")
        if packet.size:
            stored, span = stored + 1, (packet.dts or 0) + 1
            timed &= packet.pts is not None
            # An edit list hides frames that are kept only for others to be decoded.
            if not packet.is_discard:
                times.append(packet.pts or 0)
                keys.extend([packet.pts or 0] * packet.is_keyframe)
    # In an AVI, time counts frames, and a dropped frame takes its turn without being stored.
    claimed, reached = (stream.frames, max(span, stored)) if avi else (len(stream.index_entries), stored)
    if not times or claimed - reached > _SLACK_FRAMES * avi:
        raise damaged(file.name, f"it describes {max(claimed, stream.frames):,} frames, and holds {stored:,}")
    note = f"its header counts {claimed:,} frames, and {stored:,} are stored; read those"
    ordered = np.unique(times)
    # An AVI has no times of display, so only frames that stand alone can be found by time.
    seekable = timed and len(ordered) == len(times) and (not avi or len(keys) == len(times))
    starts = sorted(np.searchsorted(ordered, keys).tolist()) if seekable else []
    return Index(len(times), ordered if seekable else ordered[:0], starts, (note,) * (claimed > stored))


class Decoder:
    """Gives frames by number. It goes on from the latest, unless a key frame is nearer."""

    def __init__(self, file: File, avi: bool, index: Index) -> None:
        self.file, self.avi, self.index = file, avi, index
        self._container: Any = None
        self._frames: Iterator[Any] = iter(())
        self._at, self._frame = -1, None

    def close(self) -> None:
        self._frames, self._frame = iter(()), None
        if self._container is not None:
            self._container.close()
            self._container = None

    def frame(self, number: int) -> Any:
        keys = self.index.keys
        key = keys[at - 1] if (at := bisect.bisect(keys, number)) else 0
        astray = self._frame is None or number < self._at or key > self._at + 1
        if astray and not (key and self._seek(key)):
            self.close()
            self._container = open_film(self.file, self.avi)
            self._frames, self._at = self._container.decode(video=0), -1
        while self._at < number:
            self._frame = None
            frame, self._at = next(self._frames, None), self._at + 1
            mistimed = frame is not None and keys and frame.pts != self.index.times[self._at]
            if frame is None or frame.is_corrupt or mistimed:
                raise damaged(self.file.name, f"frame {self._at} of {self.index.count} cannot be decoded")
            if self._at == self.index.count - 1 and next(self._frames, None) is not None:
                raise damaged(self.file.name, f"it holds more frames than the {self.index.count} it lists")
            self._frame = frame
        return self._frame

    def _seek(self, key: int) -> bool:
        """Whether the latest frame is now that key frame."""
        self._container = self._container or open_film(self.file, self.avi)
        time = int(self.index.times[key])
        self._container.seek(time, stream=self._container.streams.video[0])
        self._frames, self._at = self._container.decode(video=0), key
        frame = next((each for each in self._frames if each.pts is None or each.pts >= time), None)
        self._frame = frame if frame is not None and frame.pts == time and not frame.is_corrupt else None
        return self._frame is not None
