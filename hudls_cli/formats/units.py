"""Lengths as files record them."""

import math
import re
import unicodedata

from hudls_cli.base.units import microns


def known_size(value: float) -> float:
    """A recorded length without the rounding of its conversion; NaN unless it is positive and finite."""
    return float(f"{value:.12g}") if 0 < value < math.inf else math.nan


def is_reciprocal(unit: object) -> bool:
    """Whether `unit` is an inverse length or an angle, as along the axes of a diffraction pattern."""
    name = unicodedata.normalize("NFKC", str(unit)).replace("−", "-").replace(" ", "")
    inverse = re.fullmatch(r"1?/(.+)|(.+?)\^?-1", name)
    return name in ("rad", "mrad") or bool(inverse and microns(inverse[1] or inverse[2]) > 0)
