"""The paper's numbers beside ours."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Row(NamedTuple):
    quantity: str
    paper: str
    ours: str


def scatter(values: Sequence[Any] | NDArray[Any], decimals: int) -> str:
    """The mean, the standard deviation of one pattern, and the number of seeds."""
    return f"{np.mean(values):.{decimals}f} ± {np.std(values, ddof=1):.{decimals}f} ({len(values)})"


def at(data: dict[str, NDArray[Any]], name: str, L: float) -> float:
    return float(np.interp(np.log(L), np.log(data["L"]), data[name]))


def markdown(rows: Iterable[Row]) -> str:
    lines = [("Quantity", "Paper", "hudls: mean ± scatter (seeds)"), ("---",) * 3, *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
