"""How to read a table of coordinates, and where its field is. Nothing here imports numpy."""

import math
from dataclasses import dataclass

from hudls_cli.base.errors import UsageError
from hudls_cli.base.units import Length, microns

QUANTITIES = ("x", "y", "z", "frame", "diameter", "radius", "area", "volume")
FIELD_SHAPES = ("disk", "hull")
# In place of a heading: the table has no such column, or a frame starts wherever its header does.
ABSENT, BY_HEADER = "none", "header"


@dataclass(frozen=True)
class TableOptions:
    """As the command line gives them.

    Attributes
    ----------
    box
        The limits along each axis, x first and in the table's unit, one of `FIELD_SHAPES`, or the name of
        a table of a polygon's corners.
    scale
        Pixels to one of the table's units, or "auto".
    weight
        "volume", "equal" or a column's heading.
    select, columns
        Pairs of a heading and a value, and of a quantity and a heading.
    marks
        The headings of further columns to keep.
    """

    box: tuple[tuple[Length, Length], ...] | str | None = None
    unit: str | None = None
    scale: float | str | None = None
    weight: str | None = None
    select: tuple[tuple[str, str], ...] = ()
    columns: tuple[tuple[str, str], ...] | None = None
    sheet: str | None = None
    marks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.scale, str | None) and not 0 < self.scale < math.inf:
            raise UsageError("--scale must be positive: it is the pixels in one of the table's units")
        if self.unit not in (None, "px", "pixel", "pixels") and not microns(self.unit) > 0:
            raise UsageError(f"--unit {self.unit} is no unit of length; give one such as nm or um, or none")
        if any(heading == BY_HEADER and quantity != "frame" for quantity, heading in self.columns or ()):
            raise UsageError(f"in --columns, only frame can be {BY_HEADER}")
        named = [quantity for quantity, _ in self.columns or ()]
        if wrong := [name for name in named if name not in QUANTITIES or named.count(name) > 1]:
            raise UsageError(
                f"--columns cannot take {wrong[0]}; name each of {', '.join(QUANTITIES)} once at most"
            )

    @property
    def polygon(self) -> str | None:
        return self.box if isinstance(self.box, str) and self.box not in FIELD_SHAPES else None

    @property
    def files(self) -> tuple[str, ...]:
        """The files that these options read."""
        return () if self.polygon is None else (self.polygon,)

    @property
    def pixels_per_unit(self) -> float | None:
        """None if hudls is to choose."""
        return None if isinstance(self.scale, str) else self.scale

    @property
    def weight_column(self) -> str | None:
        return None if self.weight in ("volume", "equal") else self.weight

    @property
    def headings(self) -> tuple[str, ...]:
        """The columns that these options name."""
        named = [
            *(pair[0] for pair in self.select),
            *(pair[1] for pair in self.columns or ()),
            self.weight_column,
            *self.marks,
        ]
        return tuple(name for name in named if name not in (None, ABSENT, BY_HEADER))  # type: ignore[misc]
