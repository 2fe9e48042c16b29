"""Which window lengths to use."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hudls_cli.errors import UsageError
from hudls_cli.limits import MAX_LENGTHS

PER_DECADE = 16


def default_lengths(longest: int) -> NDArray[np.int64]:
    """Whole lengths from 1 to `longest`, evenly spaced in the logarithm."""
    steps = math.ceil(PER_DECADE * math.log10(longest))
    return np.unique(np.rint(np.geomspace(1, longest, steps + 1)).astype(np.int64))


def checked_lengths(lengths: ArrayLike, *, whole: bool) -> NDArray[np.float64]:
    """A user's lengths, in rising order and without repeats."""
    values = np.unique(np.asarray(lengths, np.float64))
    if not 1 <= len(values) <= MAX_LENGTHS:
        raise UsageError(f"--lengths takes 1 to {MAX_LENGTHS} lengths, not {len(values)}")
    if not (np.isfinite(values).all() and values[0] > 0):
        raise UsageError("--lengths must all be positive and finite")
    if whole and (broken := values[values % 1 != 0]).size:
        raise UsageError(f"--lengths are whole numbers of pixels here, and {broken[0]:g} is not")
    return values
