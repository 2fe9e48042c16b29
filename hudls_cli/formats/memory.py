"""Arrays and tables from Python, in the place of files."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.base.errors import HudlsError, UsageError

# In pixels: no particle is found in a narrower picture.
_THINNEST = 8


class InMemory(str):
    """A name that brings its contents, so that they take the same road as a file's."""

    image: NDArray[Any] | None = None
    table: dict[Any, NDArray[Any]] | None = None  # Its headings are numbers if it has none.

    def __deepcopy__(self, _: object) -> "InMemory":
        return self

    @classmethod
    def of(cls, data: Any, name: str = "", *, image: bool = False) -> "InMemory":
        """Unless it is said to be an `image`, an array of two or three columns is x, y and z."""
        if isinstance(data, np.ma.MaskedArray):
            raise UsageError(
                "a masked array's mask would be lost; give its data, and the pixels to keep as --mask"
            )
        columns = None if image else _columns(data)
        held = cls(name or ("the array" if columns is None else "the table"))
        if columns is None:
            held.image = _numbers(data, held)
        elif (
            len({column.shape for column in columns.values()}) != 1 or next(iter(columns.values())).ndim != 1
        ):
            raise HudlsError(f"{held} needs columns of one length, each under a heading of its own")
        held.table = columns
        return held


def _numbers(data: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(data)
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in "biuf" or not array.size or not array.ndim:
        raise HudlsError(
            f"{name} has no rows of real numbers, being a {type(data).__name__}; give a path, an image, a "
            "DataFrame, or points of shape (n, 2) or (n, 3)"
        )
    return array


def _columns(data: Any) -> dict[Any, NDArray[Any]] | None:
    """Of a DataFrame from pandas or polars, a dict, a record array, or points."""
    if named := [name for name in getattr(getattr(data, "index", None), "names", ()) if name is not None]:
        data = data.reset_index([name for name in named if name not in data.columns])
    headings = data if isinstance(data, Mapping) else getattr(data, "column_names", None)
    headings = getattr(data, "columns", headings) if headings is None else headings
    headings = getattr(getattr(data, "dtype", None), "names", None) if headings is None else headings
    if headings is not None:
        return {heading: np.asarray(data[heading]) for heading in headings}
    array = _numbers(data, "the array")
    if array.ndim == 2 and array.shape[1] in (2, 3):
        return dict(enumerate(array.T))
    if array.ndim == 1 or sorted(array.shape)[-2] < _THINNEST:
        raise HudlsError(
            f"an array of shape {array.shape} is too thin for a picture of particles; give points as "
            "(n, 2) or (n, 3), their frames as a list of those, and other columns in a dict"
        )
    return None
