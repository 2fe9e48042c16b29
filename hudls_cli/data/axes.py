"""Columns that are read as positions, and are no axes of the sample."""

from collections.abc import Sequence

import numpy as np

from hudls_cli.base import report
from hudls_cli.base.limits import MAX_COORDINATE
from hudls_cli.data.cell import Cell
from hudls_cli.data.particles import Floats

# Fewer points than these are flat, or whole numbers, by chance.
_FEWEST, _FEWEST_WHOLE = 30, 8
# In spacings within the sheet: the buckling that cannot stack one particle on another; what is only rounding;
# and the thickness of two layers of a cubic lattice, t^(3/2) for t = 2.
_BUCKLED, _ROUNDING, _TWO_LAYERS = 0.5, 0.01, 2.8


def flat_axis(columns: Sequence[Floats], cell: Cell | None) -> int | None:
    """Which of x, y and z has no length to speak of. Without a box, a short one may have another unit."""
    count = len(columns[0])
    spans = np.array([np.ptp(x.clip(-MAX_COORDINATE, MAX_COORDINATE)) for x in columns])
    spans *= 1 if cell is None else np.where(cell.scaled, np.abs(cell.edges).max(1), 1)
    axis = 2 - int(spans[::-1].argmin())
    spacing = np.sqrt(np.delete(spans, axis)).prod() / count**0.5
    if count < _FEWEST:
        return 2 if not spans[2] else None
    return axis if spans[axis] <= (_ROUNDING if cell is None else _BUCKLED) * spacing else None


def check_thickness(points: Floats, count: float, name: str) -> bool:
    """Warn if points in 3D lie in a sheet, at any angle. `count` is the number in one frame."""
    if points.shape[1] < 3 or count < _FEWEST:
        return False
    variances, directions = np.linalg.eigh(np.cov(points[:: 1 + len(points) // 2**14].T))
    thin, short, long = np.sqrt(12 * variances.clip(0))
    if flat := thin < min(_TWO_LAYERS * np.sqrt(short * long / count), short / 5):
        cure = ("z=none", "x=x,y=z", "x=y,y=z")[int(np.abs(directions[:, 0]).argmax())]
        turn = "turn it into a plane of the axes, and " * bool(np.abs(directions[:, 0]).max() < 0.99)
        report.warn(
            "flat_sheet",
            f"the points lie in a sheet about {thin:.2g} thick, too thin to measure in 3D; {turn}give "
            f"--columns {cure}, or check that the axes have one unit",
            name,
        )
    return bool(flat)


def numbers_rows(first: Floats, *others: Floats) -> bool:
    """Whether a column rises by 1 in each row, or by whole steps where the others hold fractions."""
    if len(first) < _FEWEST_WHOLE or (first % 1).any() or (steps := np.diff(first)).min() < 1:
        return False
    return bool(steps.max() == 1 or all((x % 1).any() for x in others[:2]))


def check_whole_axis(positions: Floats, columns: Sequence[str], name: str) -> None:
    """For columns, x first, whose headings do not say that they are positions: one may count something."""
    some = positions[:: 1 + len(positions) // 2**12].T
    whole = [not (x % 1).any() for x in some]
    measured = any((x % 1).any() and 2 * len(np.unique(x)) > len(x) for x in some)
    if any(whole) and measured and len(positions) >= _FEWEST_WHOLE:
        axis = len(whole) - 1 - whole[::-1].index(True)
        others = [column for at, column in enumerate(columns) if at != axis]
        rest, every = (",".join(map("{}={}".format, "xyz", each)) for each in (others, columns))
        report.warn(
            "doubtful_z" if axis == 2 else "doubtful_axis",
            f"column {columns[axis]} alone holds whole numbers, and is taken as {'xyz'[axis]}; give "
            f"--columns frame={columns[axis]} if it counts frames, --columns {rest} if it numbers particles, "
            f"and otherwise --columns {every}",
            name,
        )
