"""What every way of finding particles gives for one frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.data.particles import Floats


@dataclass(frozen=True)
class Found:
    """`labels` is 0 on the background.

    `confidence` and `error`, the relative error of a volume, are indexed by label; None means no doubt.
    `overlap` is the share of the particles' pixels that lie in two at once. `merged` is as in `Measured`.
    """

    labels: NDArray[np.integer[Any]]
    confidence: Floats | None = None
    error: Floats | None = None
    overlap: float = 0.0
    merged: float = 0.0


def peaks(labels: NDArray[np.integer[Any]], values: Floats, count: int) -> Floats:
    """The greatest value, or 0, under each label from 0 to `count`."""
    highest = np.zeros(count + 1, values.dtype)
    np.maximum.at(highest, labels.ravel(), values.ravel())
    return highest
