"""How large an image's particles are, and whether they are bright or dark.

The network knows only bright particles of about one size. So parts of the image are shown to it at every
octave of zoom and in both polarities, and the reading that confidently explains the most of them wins.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.threads import OrderedPool
from hudls_cli.data.particles import COUNTED
from hudls_cli.segment.blocks import Mask
from hudls_cli.segment.instances import instances
from hudls_cli.segment.network import Plane, View, predict_maps
from hudls_cli.segment.survey import parts_of

# The width, in its own pixels, at which the network does best, and the widths that need no resampling.
BEST_WIDTH, _NATIVE = 17.0, (12.5, 22.0)
MOST_ZOOM = 4.0
# Each trial sees up to this many windows, of this many of the network's pixels a side.
_WINDOWS, _WINDOW = 4, 176
_SMALLEST_VIEW = 56
# With more pixels than this, or four times as many before it is shrunk, only some parts are even resampled.
_LARGE = 2**20 * 1.5
# On drawn and real images, the network was right wherever its mean confidence was this high.
_BEYOND_DOUBT, _FULL = 0.99, 0.4


@dataclass(frozen=True)
class Trial:
    """The particles found at one zoom and polarity (`sign` is −1 for dark ones).

    `width` is their typical diameter, in the image's pixels along x. `score` is the share of the area that
    they cover, each counted by its confidence, and `confidence` is their mean.
    """

    zoom: float
    sign: int
    width: float
    score: float
    confidence: float
    count: int

    @property
    def plain(self) -> bool:
        """Whether the particles are beyond doubt, and cover much of the image."""
        return self.confidence > _BEYOND_DOUBT and self.score > _FULL


def zoom_for(width: float) -> float:
    return 1.0 if _NATIVE[0] <= width <= _NATIVE[1] else min(MOST_ZOOM, BEST_WIDTH / width)


def _busiest(view: View) -> list[Plane]:
    """The whole of a small view, or else those of some evenly spread windows that have the most contrast."""
    if math.prod(view.shape) <= 1.3 * _WINDOWS * _WINDOW**2:
        return [view.window((0, 0), view.shape)]
    size = tuple(min(side, _WINDOW) for side in view.shape)
    starts = [
        np.linspace(0, n - w, min(6, round(n / w))).astype(int) for n, w in zip(view.shape, size, strict=True)
    ]
    windows = [view.window(corner, size) for corner in itertools.product(*starts)]
    windows.sort(key=lambda window: -float(np.abs(window).mean()))
    return windows[: max(_WINDOWS, len(windows) // 2)][:: max(1, len(windows) // 2 // _WINDOWS)][:_WINDOWS]


def _trial(windows: list[Plane], zoom: float, sign: int) -> Trial:
    areas, confidences, cut = (list[NDArray[Any]]([np.zeros(0, bool)]) for _ in range(3))
    for window in windows:
        found = instances(predict_maps(sign * window), window)
        assert found.confidence is not None
        counted, labels = found.confidence >= COUNTED, found.labels
        areas.append(np.bincount(labels.ravel(), minlength=len(counted))[counted])
        confidences.append(found.confidence[counted])
        cut.append(np.isin(np.flatnonzero(counted), np.concatenate([*labels[[0, -1]], *labels.T[[0, -1]]])))
    area, confidence, whole = np.concatenate(areas), np.concatenate(confidences), ~np.concatenate(cut)
    if not whole.any():
        return Trial(zoom, sign, math.nan, 0.0, 0.0, 0)
    # Between the median by number and that by area, so that a wide spread of sizes fits the network's range.
    widths, votes = np.sqrt(area[whole] * 4 / np.pi), confidence[whole] ** 4
    width = float(np.quantile(widths, 0.5, weights=votes * widths, method="inverted_cdf"))
    score = float(area @ confidence**6) / sum(window.size for window in windows)
    return Trial(zoom, sign, width / zoom, score, float(np.average(confidence, weights=area)), len(area))


def _merit(trial: Trial) -> float:
    """The score, discounted where the particles are too few, or of a size that the network seldom met."""
    if not trial.count:
        return 0.0
    octaves = max(0.0, abs(math.log2(trial.width * trial.zoom / BEST_WIDTH)) - 0.5)
    return trial.score * math.exp(-(octaves**2)) * trial.count / (trial.count + 5)


def best_at(
    frame: NDArray[Any],
    mask: Mask,
    aspect: tuple[float, ...],
    zoom: float,
    signs: tuple[int, ...],
    pool: OrderedPool,
    key: Callable[[Trial], float] = lambda trial: trial.score,
) -> Trial:
    """The trial of the better polarity at one zoom."""
    # Of a frame that is shrunk very much, a part of the pixels is enough.
    skip = max(1, int(1 / (4 * zoom)))
    few = (slice(None, None, skip),) * 2
    boxes: list[tuple[slice, ...]] = [(slice(None),) * 2]
    frame, mask = frame[few], None if mask is None else mask[few]
    if frame.size * max(1 / 4, min(1, zoom * skip) ** 2) > _LARGE:
        boxes = parts_of(frame, mask, np.divide(_WINDOW / zoom / skip, aspect), _WINDOWS)
    views = (
        View(frame[box], None if mask is None else mask[box], zoom * skip, aspect, False) for box in boxes
    )
    windows = [window for view in views for window in _busiest(view)] if mask is None or mask.any() else []
    return max(pool.map(lambda sign: _trial(windows, zoom, sign), signs), key=key)


def choose_scale(
    frame: NDArray[Any], mask: Mask, aspect: tuple[float, ...], signs: tuple[int, ...], pool: OrderedPool
) -> Trial:
    """The network's best reading of a frame."""
    # Most images need no zoom, and a plain case needs no other trial.
    best = native = best_at(frame, mask, aspect, 1.0, signs, pool)
    if best.score > _FULL / 2 and zoom_for(best.width) != 1:
        best = best_at(frame, mask, aspect, zoom_for(best.width), (best.sign,), pool)
    if best.plain:
        return best
    zooms = [3.0, *(z for z in 1.6 / 2.0 ** np.arange(8) if z > 1 or z * min(frame.shape) >= _SMALLEST_VIEW)]
    best = max(
        pool.map(lambda zoom: best_at(frame, mask, aspect, zoom, signs, OrderedPool(), _merit), zooms),
        key=_merit,
    )
    if not best.count:
        return best
    # Both polarities again at the size found, as one of them may have fallen between two octaves.
    zoom = zoom_for(best.width)
    return native if zoom == 1 else best_at(frame, mask, aspect, zoom, signs, pool)
