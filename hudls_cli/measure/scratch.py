"""Memory that serves frame after frame. Fresh pages can cost as much as the work done on them."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hudls_cli.base.limits import require_memory

_ALIGNMENT = 64


class Scratch(threading.local):
    """One buffer for each thread. Each array that it gives overwrites the last."""

    def __init__(self) -> None:
        self._bytes = np.empty(0, np.uint8)

    def array(self, shape: tuple[int, ...], dtype: DTypeLike, purpose: str) -> NDArray[Any]:
        """Uninitialised, and aligned for FFTW. `purpose` is named if the memory is not there."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if len(self._bytes) < size:
            self._bytes = np.empty(0, np.uint8)
            require_memory(size, purpose)
            room = np.empty(size + _ALIGNMENT, np.uint8)
            self._bytes = room[-room.ctypes.data % _ALIGNMENT :]
        return np.ndarray(shape, dtype, self._bytes)


def block_size(total: int, most: int) -> int:
    """The size of equal blocks of at most `most` items, wasting least."""
    return math.ceil(total / math.ceil(total / max(1, most)))


def rounded_up(count: int, unit: int) -> int:
    """To a multiple of `unit`."""
    return -(-count // unit) * unit


@contextmanager
def unbuffered() -> Iterator[None]:
    """Keep numpy from copying the rows of a sliced array into its own buffer, unless they are very short."""
    with np.errstate():
        np.setbufsize(128)
        yield
