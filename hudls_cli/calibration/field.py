"""A picture with no particles: any scalar or two-phase field."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.history import History
from hudls_cli.calibration.sample import Mask, constant_error, not_finite_error, placed_bands
from hudls_cli.data.particles import ParticleInfo
from hudls_cli.data.stack import RawStack, Stack


def _moments(raw: RawStack, index: int, mask: Mask) -> tuple[float, float]:
    """A frame's mean and standard deviation."""
    count, total, squares, origin = 0, 0.0, 0.0, None
    for rows, band in placed_bands(raw, index):
        values = (band if mask is None else band[mask[rows]]).astype(float).ravel()
        if not np.isfinite(values).all():
            raise not_finite_error(raw, mask)
        if values.size:
            origin = values[0] if origin is None else origin
            values -= origin
            count, total, squares = count + values.size, total + values.sum(), squares + values @ values
    assert origin is not None
    spread = math.sqrt(max(0.0, squares / count - (total / count) ** 2))
    if not spread:
        raise constant_error(History(raw.sources).name + f", frame {index}" * (raw.count > 1), origin)
    return origin + total / count, spread


def standardised(raw: RawStack, mask: Mask, record: dict[str, Any]) -> Stack:
    """I = 1 + (value − its frame's mean)/σ, with σ from the first frame. So φ is 1, whatever the mean."""
    first = _moments(raw, 0, mask)

    def bands() -> Iterator[NDArray[np.float32]]:
        for index in range(raw.count):
            mean = (_moments(raw, index, mask) if index else first)[0]
            for rows, band in placed_bands(raw, index):
                kept = True if mask is None else mask[rows]
                values = np.where(kept, band, np.float64(mean))
                yield ((1 + (values - mean) / first[1]) * kept).astype(np.float32)

    history = History(raw.sources).then(
        "normalize", **record, mean=float(first[0]), standard_deviation=first[1]
    )
    particle_info = ParticleInfo(description={"shape": "field"})
    return Stack(
        raw.shape, raw.count, bands, raw.pixel_size, mask=mask, history=history, particle_info=particle_info
    )
