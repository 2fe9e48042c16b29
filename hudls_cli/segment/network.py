"""Running the segmentation network, which `training/` makes, on a window of an image."""

import functools
import math
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.segment.contrast import local_contrast

Plane = NDArray[np.float32]
# The network halves an image four times, so its sides are multiples of this.
STRIDE = 16


@dataclass(frozen=True)
class Maps:
    """What the network makes of each pixel.

    `body`, `core` and `overlap` are the probabilities that it lies in a particle, in a particle's inner part,
    and in two particles at once. `depth` runs from 0 at a particle's outline to 1 at its middle.
    """

    body: Plane
    depth: Plane
    core: Plane
    overlap: Plane


@functools.cache
def _session() -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    # Windows are shared among our own threads, so that no result depends on their number.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_mem_pattern = False
    options.log_severity_level = 3
    weights = (resources.files(__package__) / "network.onnx").read_bytes()
    return onnxruntime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])


def release() -> None:
    """Give back the memory that the network keeps from one window to the next."""
    _session.cache_clear()


def predict_maps(window: Plane) -> Maps:
    """The maps of a window from `View.window`, in which particles are bright."""
    height, width = window.shape
    padded = np.pad(window, [(0, -height % STRIDE), (0, -width % STRIDE)])
    return Maps(*_session().run(None, {"image": padded[None, None]})[0][0, :, :height, :width])


def resized(image: NDArray[Any], shape: tuple[int, int], box: tuple[float, ...] | None = None) -> Plane:
    """The image, or its `box` (left, top, right, bottom), on another grid. Shrinking averages."""
    from PIL import Image

    picture = Image.fromarray(np.ascontiguousarray(image, np.float32))
    return np.asarray(picture.resize(shape[::-1], Image.Resampling.BICUBIC, box))  # type: ignore[arg-type]


class View:
    """A frame on the network's grid: `zoom` times as large, with square pixels and even contrast.

    `shape` is that grid's. An enlarged frame is only ever made a window at a time.
    """

    def __init__(
        self,
        frame: NDArray[Any],
        mask: NDArray[np.bool_] | None,
        zoom: float,
        aspect: tuple[float, ...],
        periodic: bool,
        pool: OrderedPool | None = None,
    ) -> None:
        height, width = (
            max(2, round(n * zoom * ratio)) for n, ratio in zip(frame.shape, aspect, strict=True)
        )
        self.shape, self.periodic = (height, width), periodic
        if height * width < frame.size:
            level = frame[mask].mean() if mask is not None else frame.flat[0]
            values = np.subtract(frame, level, dtype=np.result_type(frame.dtype, np.float32))
            frame, zoom = resized(values if mask is None else np.where(mask, values, 0), self.shape), 1.0
            if mask is not None:
                share = resized(mask, self.shape)
                frame, mask = frame / np.maximum(share, 0.25), share >= min(0.5, share.max())
        self._contrast = local_contrast(frame, mask, zoom=zoom, periodic=periodic, pool=pool)

    def window(self, corner: tuple[int, ...], size: tuple[int, ...]) -> Plane:
        """Part of the grid. Only a periodic view has anything past its edges."""
        source = self._contrast
        if source.shape == self.shape:
            return self._cut([np.arange(at, at + n) for at, n in zip(corner, size, strict=True)])
        steps = np.divide(source.shape, self.shape)
        low, high = np.multiply(corner, steps), np.add(corner, size) * steps
        # Cubic interpolation reaches two pixels out.
        lines = [np.arange(math.floor(a) - 2, math.ceil(b) + 2) for a, b in zip(low, high, strict=True)]
        first = [line[0] for line in lines]
        return resized(self._cut(lines), (size[0], size[1]), (*(low - first)[::-1], *(high - first)[::-1]))

    def _cut(self, lines: list[NDArray[np.intp]]) -> Plane:
        mode: Any = "wrap" if self.periodic else "clip"
        return self._contrast.take(lines[0], 0, mode=mode).take(lines[1], 1, mode=mode)
