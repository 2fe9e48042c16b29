"""Connected components, without the import of scipy's graphs, which outlasts most uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]


def components(count: int, first: Ints, second: Ints) -> NDArray[np.intp]:
    """The group of each of `count` things, when these pairs are linked, numbered in order of appearance.

    Roots hook onto the lowest that they meet, and paths are then halved (Shiloach and Vishkin 1982).
    """
    root = np.arange(count)
    while len(first):
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while ((higher := root.take(root)) != root).any():
            root = higher
        first, second = root.take(first), root.take(second)
        apart = first != second
        first, second = first[apart], second[apart]
    return (np.cumsum(root == np.arange(count)) - 1).take(root)
