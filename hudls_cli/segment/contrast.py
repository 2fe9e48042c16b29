"""What the network sees: an image with its uneven light taken out. Training uses this same function."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hudls_cli.base.threads import OrderedPool
from hudls_cli.segment.blocks import block_sums, spread

# The light is judged on blocks of this many of the network's pixels, smoothed over _SIGMA blocks.
_BLOCK, _SIGMA = 8, 3.0
# Empty places are amplified at most 1/_FLOOR times more than crowded ones, so that their noise stays faint.
_FLOOR = 0.4
# So many rows at a time stay in the cache.
_BAND = 128


def local_contrast(
    image: NDArray[Any],
    mask: NDArray[np.bool_] | None = None,
    *,
    zoom: float = 1.0,
    periodic: bool = False,
    pool: OrderedPool | None = None,
) -> NDArray[np.float32]:
    """(I − m) / √(s² + floor²), where m and s are the local mean and standard deviation of I.

    This is the local contrast normalisation of Jarrett and others (2009). It only guides the search for
    outlines, and never weighs a particle. `zoom` is how much the image will be enlarged for the network.
    Pixels outside `mask` come out as 0.
    """
    side = max(1, round(_BLOCK / zoom))
    sides = side, side
    sigma, mode = _SIGMA * _BLOCK / (side * zoom), "wrap" if periodic else "constant"
    counted = block_sums(np.broadcast_to(True, image.shape) if mask is None else mask, sides)
    weight = ndimage.gaussian_filter(counted, sigma, mode=mode) + np.float32(1e-9)

    # Counts of any size and offset are brought near 1 first, as float32 would lose them.
    kept = image if mask is None else image[mask]
    low, high = float(kept.min()), float(kept.max())
    detail, rows = np.empty(image.shape, np.float32), side * max(1, _BAND // side)
    tops, pool = range(0, len(image), rows), pool or OrderedPool()

    def masked(top: int, band: NDArray[np.float32]) -> NDArray[np.float32]:
        if mask is not None:
            band[~mask[top : top + rows]] = 0
        return band

    def local_mean(sums: list[NDArray[np.float32]]) -> NDArray[np.float32]:
        return ndimage.gaussian_filter(np.vstack(sums), sigma, mode=mode) / weight

    def scaled(top: int) -> NDArray[np.float32]:
        band = detail[top : top + rows]
        np.subtract(image[top : top + rows], np.float64(low), out=band, casting="unsafe")
        band /= (high - low) or 1.0
        return block_sums(masked(top, band), sides)

    def centred(top: int) -> NDArray[np.float32]:
        band = detail[top : top + rows]
        band -= spread(mean, sides, band.shape, top)
        return block_sums(np.square(masked(top, band)), sides)

    def evened(top: int) -> None:
        band = detail[top : top + rows]
        band /= spread(deviation, sides, band.shape, top)
        band.clip(-8, 8, out=band)

    mean = local_mean(pool.map(scaled, tops))
    variance = local_mean(pool.map(centred, tops))
    floor = _FLOOR**2 * np.percentile(variance[counted > 0], 90) + 1e-10
    deviation = np.sqrt(variance + floor, dtype=np.float32)
    pool.map(evened, tops)
    return detail
