"""What every result can do in Python. The work is done in `results/`, which is imported on first use."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from hudls_cli.base.history import History
from hudls_cli.base.report import Message

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def _presenting() -> Any:
    return importlib.import_module("hudls_cli.results.presenting")


class Presented:
    """A result. Each key of its `.npz` is an attribute too."""

    history: History

    @property
    def warnings(self) -> tuple[Message, ...]:
        """Every warning of every step."""
        return self.history.warnings

    @property
    def warning_codes(self) -> tuple[str, ...]:
        """A stable name for each of the `warnings`."""
        return tuple(line.code for line in self.history.warnings)

    def to_frame(self, *, by_frame: bool = False) -> "DataFrame":
        """The rows of its CSV. Needs pandas."""
        return _presenting().data_frame(self, by_frame)

    def plot(self, *, width: float | None = None) -> "Figure":
        """Its figure, so many inches wide."""
        return _presenting().figure(self, width)

    def save(
        self, *paths: str | os.PathLike[str], by_frame: bool = False, width: float | None = None
    ) -> None:
        """Write it to each path, in the format that the suffix names, as `-o` does."""
        _presenting().save(self, *paths, by_frame=by_frame, width=width)

    def __repr__(self) -> str:
        return _presenting().summary(self)

    def _repr_png_(self) -> bytes | None:
        """For a notebook."""
        return _presenting().png(self)

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if (
                name.startswith("_")
                or hasattr(type(self), name)
                or name not in (keys := _presenting().keys(self))
            ):
                raise AttributeError(f"a {type(self).__name__} has no {name}")
            return keys[name]
