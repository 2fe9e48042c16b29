"""One array of an archive: its header, and its data whole or in bands."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError
from hudls_cli.base.limits import MAX_FRAME_PIXELS, require_memory
from hudls_cli.data.stack import band_height


@dataclass(frozen=True)
class Image:
    """The member `image`, (frames, ...), as float32 bands."""

    shape: tuple[int, ...]
    bands: Callable[[], Iterator[NDArray[np.float32]]]


def exactly(file: Any, size: int) -> bytes:
    data = file.read(size)
    if len(data) != size:
        raise EOFError("it ends too soon")
    return data


@dataclass(frozen=True)
class Header:
    """What a `.npy` member says that it holds."""

    name: str
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]

    @classmethod
    def read(cls, name: str, member: Any, size: int | None = None) -> "Header":
        npy = np.lib.format
        reader = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
        header = cls(name, *reader(member))
        if header.dtype.hasobject:
            raise HudlsError(f"{name} holds pickled objects, which hudls never loads; save plain arrays")
        if min(header.shape, default=0) < 0 or (size is not None and header.size + member.tell() != size):
            raise ValueError(f"an array's header claims {header.size} bytes that are not there")
        return header

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def array(self, member: Any) -> NDArray[Any]:
        require_memory(
            self.size, f"an array in {self.name}", "if the file is not damaged, use a larger machine"
        )
        flat = np.frombuffer(exactly(member, self.size), self.dtype)
        return flat.reshape(self.shape, order="F" if self.fortran else "C")

    def image(self, bands: Callable[[], Iterator[NDArray[np.float32]]]) -> Image:
        if not (2 <= len(self.shape) <= 4 and self.size and self.dtype.kind in "biuf"):
            raise HudlsError(
                f"{self.name}: `image` must be real, (frames, one to three axes), not {self.shape}"
            )
        if math.prod(self.shape[1:]) > MAX_FRAME_PIXELS:
            raise HudlsError(f"{self.name} claims frames of over {MAX_FRAME_PIXELS:,} pixels; make it again")
        return Image(self.shape, bands)

    def bands(self, member: Any) -> Iterator[NDArray[np.float32]]:
        if self.fortran:
            yield from (frame.astype(np.float32, order="C") for frame in self.array(member))
            return
        frames, rows, *rest = self.shape
        height = band_height(self.shape[1:])
        for _ in range(frames):
            for start in range(0, rows, height):
                band = Header(self.name, (min(height, rows - start), *rest), False, self.dtype)
                yield band.array(member).astype(np.float32, copy=False)
