"""Images as streams.

A frame has one to three axes, in numpy's order (z, y, x). It travels in *bands*: consecutive slices along its
first axis, about `BAND_PIXELS` each, none spanning two frames. So no step need hold a whole stack, and only
the steps that must hold a whole frame do. Whoever receives a band or a frame may keep it, but not change it.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from hudls_cli.base.errors import HudlsError, UsageError
from hudls_cli.base.history import History
from hudls_cli.base.limits import require_memory
from hudls_cli.base.stored import Key, Part
from hudls_cli.geometry.windows import aspect_of

if TYPE_CHECKING:
    from hudls_cli.data.particles import Patch
    from hudls_cli.data.pattern import Pattern
from hudls_cli.data.particles import ParticleInfo

BAND_PIXELS = 2**18
# A few whole frames of one shape.
Frames = Sequence[NDArray[np.float32]] | NDArray[np.float32]


def size_text(shape: Iterable[int]) -> str:
    """A shape as users write it, width first: `640x424`."""
    return "x".join(str(side) for side in reversed(tuple(shape)))


def ends_in_channels(shape: tuple[int, ...]) -> bool:
    """Whether an array's last axis is too short, beside the two before it, to be the width of a picture."""
    return len(shape) > 2 and shape[-1] <= 8 and min(shape[-3:-1]) >= max(16, 4 * shape[-1])


def band_height(shape: tuple[int, ...]) -> int:
    """How many slices along the first axis make a band."""
    return max(1, BAND_PIXELS // max(1, math.prod(shape[1:])))


def split_bands(frame: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """A frame in memory, as bands."""
    height = band_height(frame.shape)
    return (frame[start : start + height] for start in range(0, len(frame), height))


def join_bands(bands: Iterator[NDArray[Any]], shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """The next whole frame of a stream of bands."""
    require_memory(math.prod(shape) * np.dtype(dtype).itemsize, f"a frame of {size_text(shape)}")
    band = next(bands)
    if len(band) == shape[0]:
        return np.asarray(band, dtype)
    whole, seen = band.base, [band]
    # Consecutive parts of a frame that nobody can change need no copy.
    if (
        isinstance(whole, np.ndarray)
        and not whole.flags.writeable
        and (whole.shape, whole.dtype) == (shape, dtype)
    ):
        start = 0
        while seen[-1].__array_interface__ == whole[start : start + len(seen[-1])].__array_interface__:
            if (start := start + len(seen[-1])) == shape[0]:
                return whole
            seen.append(next(bands))
    return fill_frame(np.empty(shape, dtype), chain(seen, bands))


def fill_frame(frame: NDArray[Any], bands: Iterator[NDArray[Any]]) -> NDArray[Any]:
    """Copy the next frame of a stream of bands into `frame`."""
    filled = 0
    while filled < len(frame):
        band = next(bands)
        frame[filled : filled + len(band)] = band
        filled += len(band)
    return frame


@dataclass(frozen=True)
class Excerpt:
    """A file has `count` frames of this `shape`. These `frames` are read, and these `spans` of each axis."""

    shape: tuple[int, ...]
    count: int
    frames: range
    spans: tuple[range, ...]

    @property
    def origin(self) -> tuple[int, ...]:
        return tuple(span.start for span in self.spans)


@dataclass(frozen=True)
class RawStack:
    """Grey frames in camera counts, in any order.

    `read(i)` gives the bands of frame i. `pixel_size` is in µm along each axis of a frame, NaN where unknown.
    `saturation` is the largest value that the camera can give, where the file tells. `calibration` says how
    other programs would turn the stored counts into the values that they show, if they would. `bottom_up`
    says that viewers show the first row lowest. `coded` is the same frames with a whole number for each
    colour, where the greys are mixed from colours. `excerpt` is their place in the file.
    """

    shape: tuple[int, ...]
    count: int
    dtype: np.dtype[Any]
    read: Callable[[int], Iterator[NDArray[Any]]]
    pixel_size: tuple[float, ...]
    sources: tuple[str, ...] = ()
    saturation: float | None = None
    calibration: str | None = None
    bottom_up: bool = False
    coded: "RawStack | None" = None
    excerpt: Excerpt | None = None

    @classmethod
    def of(
        cls, array: ArrayLike, *, volume: bool = False, pixel_size: float | Sequence[float] | None = None
    ) -> "RawStack":
        """An array of one frame, or with frames along its first axis. Only a `volume` has 3D frames."""
        if isinstance(array, np.ma.MaskedArray):
            raise UsageError(
                "a masked array's mask would be lost; give its data, and the pixels to keep as mask="
            )
        frames = np.asarray(array)
        dim = 3 if volume else min(frames.ndim, 2)
        if frames.dtype.kind not in "biuf" or not frames.size or not 0 < dim <= frames.ndim <= dim + 1:
            raise HudlsError(
                f"an array of {frames.dtype} and shape {frames.shape} is no image; give real numbers as (x), "
                "(y, x) or (frames, y, x), or with volume=True as (z, y, x) or (frames, z, y, x)"
            )
        if frames.ndim == 3 and not volume and (frames.shape[-1] in (3, 4) or ends_in_channels(frames.shape)):
            raise HudlsError(
                f"an array of shape {frames.shape} looks like colour; give one channel, [..., 0]"
            )
        sizes = np.array(math.nan if pixel_size is None else pixel_size, float, ndmin=1)
        if sizes.shape not in ((1,), (dim,)) or (sizes <= 0).any() or np.isinf(sizes).any():
            raise UsageError(f"pixel_size must be one positive number, or {dim}")
        frames = frames.reshape(-1, *frames.shape[-dim:])
        frames = frames.view(np.uint8) if frames.dtype == bool else frames
        along = tuple(np.resize(sizes, dim).tolist())
        return cls(frames.shape[1:], len(frames), frames.dtype, lambda i: split_bands(frames[i]), along)

    def frame(self, index: int) -> NDArray[Any]:
        """One whole frame."""
        return join_bands(self.read(index), self.shape, self.dtype)


@dataclass(frozen=True)
class Stack:
    """Normalised float32 frames, in which a particle's pixels sum to its volume.

    Each call of `bands` starts again from the first frame. `noise` is the standard deviation of a pixel's
    white noise. `mask` has a frame's shape and is true where pixels count; the others hold 0. `periodic` says
    that opposite edges join, as in a simulation. Frames that are derived from a pattern are a `PatternStack`.
    """

    shape: tuple[int, ...]
    count: int
    bands: Callable[[], Iterator[NDArray[np.float32]]]
    pixel_size: Annotated[tuple[float, ...], Key("d", rule="positive or NaN")]
    noise: Annotated[float, Key(rule="not negative")] = 0.0
    mask: Annotated[NDArray[np.bool_] | None, Key("*", "b")] = None
    periodic: Annotated[bool, Key(kinds="b", added=True)] = False
    history: History = field(default_factory=History)
    particle_info: Annotated[ParticleInfo, Part()] = field(default_factory=ParticleInfo)

    def __new__(cls, *values: Any, **named: Any) -> "Stack":
        """Programs may give a pattern's fields to this class too."""
        if cls is Stack and (
            len(values) > len(fields(Stack)) or named.keys() & {"particles", "patches", "points"}
        ):
            from hudls_cli.data.pattern_stack import PatternStack

            return object.__new__(PatternStack)
        return object.__new__(cls)

    @property
    def particles(self) -> "Pattern | None":
        return None

    @property
    def patches(self) -> "tuple[Patch, ...]":
        return ()

    @property
    def points(self) -> "Callable[[], Iterator[Pattern]] | None":
        return None

    @property
    def dim(self) -> int:
        return len(self.shape)

    @property
    def region_volume(self) -> float:
        """Of the pixels that count in one frame, in cubes with a pixel's side along x."""
        pixels = math.prod(self.shape) if self.mask is None else np.count_nonzero(self.mask)
        return float(pixels * math.prod(aspect_of(self.pixel_size)))

    def regridded(self, origin: Any, factor: int, **changes: Any) -> "Stack":
        """With these `changes`, which put it on cells of `factor` pixels that start at `origin`."""
        return replace(self, **changes)

    def banded_frames(self) -> Iterator[Iterator[NDArray[np.float32]]]:
        """The bands of each frame in turn. One frame's must be used up before the next is taken."""
        bands = self.bands()

        def frame() -> Iterator[NDArray[np.float32]]:
            filled = 0
            while filled < self.shape[0]:
                band = next(bands)
                filled += len(band)
                yield band

        for _ in range(self.count):
            yield frame()
        # A stream makes its last checks when it runs out.
        for _ in bands:
            raise AssertionError("a stack gave more bands than its frames hold")

    def frames(self) -> Iterator[NDArray[np.float32]]:
        """Whole frames, one at a time."""
        return (join_bands(bands, self.shape, np.float32) for bands in self.banded_frames())

    @property
    def image(self) -> NDArray[np.float32]:
        """All frames in one array, (frames, ...)."""
        require_memory(4 * self.count * math.prod(self.shape), "the whole stack", "take its frames() in turn")
        image = np.empty((self.count, *self.shape), np.float32)
        for index, frame in enumerate(self.frames()):
            image[index] = frame
        return image
