"""The whole field at a glance: where it was measured, how dense it is, and where that is in doubt."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.stored import Key
from hudls_cli.data.cells import Cells, Floats

# Cells along the longest side: of the overview, and of the sums that it is smoothed from.
_SHOWN, _SUMMED = 128, 512
# The smoothing has σ of one spacing, or this share of the field's width. A hole of 0.2% of it then shows.
_SMOOTHING = 0.02


@dataclass(frozen=True)
class Overview:
    """A small map of the mean frame. A volume is summed along z, and a line is one row.

    `density` is in percent of the mean, and so is `doubt`, the part of it that is not sure. `region` is true
    where centres count. Elsewhere `image` shows the picture, if there was one. The field starts at `origin`,
    which a table gives, and has these `sides`. Both are in pixels, and in numpy's order.
    """

    density: Annotated[NDArray[np.uint8], Key("ij", "u")]
    region: Annotated[NDArray[np.bool_], Key("ij", "b")]
    origin: Annotated[tuple[float, ...], Key("d", rule="finite")]
    sides: Annotated[tuple[float, ...], Key("d", rule="positive")]
    aspect: Annotated[float, Key(rule="positive")] = 1.0
    doubt: Annotated[NDArray[np.uint8] | None, Key("ij", "u")] = None
    image: Annotated[NDArray[np.uint8] | None, Key("ij", "u")] = None

    def showing(self, picture: NDArray[Any]) -> "Overview":
        """With the plane that the particles were found in."""
        fine = tuple(min(n, 3 * cells) for n, cells in zip(picture.shape, self.region.shape, strict=True))
        cells = Cells(picture.shape, (1.0, 1.0), fine)
        values = np.nan_to_num(cells.sampled(picture).astype(np.float32), posinf=0, neginf=0)
        low, high = np.percentile(values, [0.2, 99.8])
        onto, scaled = (
            replace(cells, shape=self.region.shape),
            ((values - low) / ((high - low) or 1)).clip(0, 1),
        )
        sums, ones = (cells.smoothed(each, 0.4 * onto.sides.max(), onto) for each in (scaled, np.ones(fine)))
        return replace(self, image=np.rint(255 * sums / ones).astype(np.uint8))


class Tally:
    """Sums a pattern's frames for their overview."""

    def __init__(self, shape: tuple[int, ...], aspect: tuple[float, ...], mask: NDArray[np.bool_] | None):
        self._shape, self._mask = shape, mask
        longest = max(np.multiply(shape, aspect)[-2:])
        self._cells, self._shown = (
            Cells.over(shape[-2:], aspect[-2:], longest / n) for n in (_SUMMED, _SHOWN)
        )
        self._sums, self._doubt, self._count = np.zeros(math.prod(self._cells.shape)), None, 0

    def add(self, centres: Floats, weights: Floats) -> None:
        np.add.at(self._sums, self._cells.index(centres[:, -2:]), np.asarray(weights, float))
        self._count += len(centres)

    def overview(
        self, frames: int, doubtful: tuple[Floats, Floats] | None, like: Overview | None
    ) -> Overview:
        """`doubtful` is centres and weights. The picture and the origin are those of the one it is `like`."""
        cells, shown, mask, dim = self._cells, self._shown, self._mask, len(self._shape)
        depth = mask[:: 1 + len(mask) // 32].mean(0) if mask is not None and dim == 3 else mask
        cover = cells.sampled(depth)
        area = max(float(cover.sum()), 1) * cells.sides.prod()
        spacing = (area * frames / max(self._count, 1)) ** (1 / len(cells.shape))
        sigma = max(spacing, _SMOOTHING * area ** (1 / len(cells.shape)), 0.6 * shown.sides.max())
        # The region fades in, or a row of a lattice along its edge would show as a stripe.
        soft = max(0.5 * spacing, 0.6 * shown.sides.max())
        fade = shown.smoothed(cells.smoothed(cover > 0, soft, shown), soft, cells)
        fade = (fade / (fade.max() or 1)) ** 4
        even = cells.smoothed(cover * fade, sigma, shown) * (self._sums.sum() / (cover.sum() or 1) or 1)
        region = shown.sampled(depth) > 0

        def percent(sums: Floats) -> NDArray[np.uint8]:
            shares = cells.smoothed(sums.reshape(cells.shape) * fade, sigma, shown) / np.maximum(even, 1e-30)
            return np.atleast_2d(np.rint(100 * np.where(region, shares, 0)).clip(0, 255).astype(np.uint8))

        return Overview(
            percent(self._sums),
            np.atleast_2d(region),
            like.origin if like else (0.0,) * dim,
            tuple(map(float, self._shape)),
            cells.aspect[0],
            percent(cells.sums(doubtful[0][:, -2:], doubtful[1])) if doubtful and len(doubtful[0]) else None,
            like.image if like and like.region.shape == np.atleast_2d(region).shape else None,
        )
