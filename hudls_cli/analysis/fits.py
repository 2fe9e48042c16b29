"""Fits to R(L) and h(L) at large L.

Neighbouring lengths share nearly all their fluctuations. Each fit is therefore a weighted least squares with
smooth weights, whose error comes from the full covariance between lengths.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from hudls_cli.analysis.long_waves import Limit
from hudls_cli.base.errors import HudlsError
from hudls_cli.base.report import warn
from hudls_cli.base.stored import Key
from hudls_cli.geometry.lengths import Unit
from hudls_cli.geometry.windows import Floats

# Definition: the paper starts its fits at three particle widths. Measured: nor does its form hold within a
# few times the reach of the correlations.
_FIRST_WIDTHS, _FIRST_REACHES = 3, 6
# Definition: a fit needs so many lengths, over such a span, and its start is tried in such steps.
_FEWEST, _LEAST_SPAN, _STEP = 3, 2.0, 1.3
# Significance, in standard deviations, of a change of R(∞) with that start.
_DISAGREEMENT = 3.0
# Definition: R swings if it lies this far off the line between its neighbours.
_SWING = 0.04
# Definition: h is level if it may grow no faster than L to this power, unless a floor is this share of R
# where the fit ends, or the class is II or III, where it grows as ln L or L^(1−α).
_LEVEL, _FLOOR_SHOWS, _CLASS_I = 0.15, 0.25, 1.25


@dataclass(frozen=True)
class Fits:
    """Over the lengths from `fit_min` to `fit_max`, both included. A value that cannot be had is NaN.

    R = r_infinity_fit + r_coefficient/L, which is the paper's R(∞)(1 + ap/L); R ∝ L^(−epsilon); h =
    h_plateau. `r_infinity` is the verdict's, and that fit's only where its range was given.
    """

    r_infinity: Annotated[float, Key()] = math.nan
    r_infinity_error: Annotated[float, Key()] = math.nan
    r_coefficient: Annotated[float, Key()] = math.nan
    epsilon: Annotated[float, Key()] = math.nan
    epsilon_error: Annotated[float, Key()] = math.nan
    epsilon_amplitude: Annotated[float, Key()] = math.nan
    h_plateau: Annotated[float, Key()] = math.nan
    h_plateau_error: Annotated[float, Key()] = math.nan
    fit_min: Annotated[float, Key()] = math.nan
    fit_max: Annotated[float, Key()] = math.nan
    r_infinity_fit: Annotated[float, Key(added=True)] = math.nan
    r_infinity_fit_error: Annotated[float, Key(added=True)] = math.nan

    def labels(self, pixel_size: float = math.nan, scale: float | None = None) -> dict[str, str]:
        """Each fit that has a value, as text. `scale` is the pixels in one of a table's units."""
        unit = Unit.of(pixel_size, scale)
        plateau = f"h plateau = {unit.uncertain(self.h_plateau, self.h_plateau_error, plus_minus)}"
        texts = {
            "r_infinity": f"R(∞) = {plus_minus(self.r_infinity, self.r_infinity_error)}",
            "epsilon": f"ε = {plus_minus(self.epsilon, self.epsilon_error)}",
            "h_plateau": plateau,
        }
        return {name: text for name, text in texts.items() if math.isfinite(getattr(self, name))}


def plus_minus(value: float, error: float) -> str:
    """A value to the place of its error's second digit."""
    if not 1e-7 < error < 1e7:
        return f"{value:.3g} ± {error:.2g}"
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{places}f} ± {error:.{places}f}"


def fit_spectrum(
    L: NDArray[np.int64],
    ratio: Floats,
    covariance: Floats,
    h: Floats,
    *,
    width: float,
    longest: float,
    limit: Limit | None,
    between: tuple[float, float] | None,
) -> Fits:
    """Fit over the half-open range `between`, or else from 3 × `width` or beyond up to `longest`."""
    lengths, settled = L.astype(float), _FIRST_REACHES * (limit.reach if limit else 0)
    latest = longest / _LEAST_SPAN**1.5
    if between is None:
        chosen = _default_range(
            lengths, ratio, covariance, max(_FIRST_WIDTHS * width, min(settled, latest)), longest
        )
    else:
        chosen = _asked_range(lengths, between)
    if not chosen.any():
        return Fits()
    x, y = lengths[chosen], ratio[chosen]
    line, scatter = _line(x, y, covariance[np.ix_(chosen, chosen)])
    values = {"r_infinity_fit": line[0] @ y, "r_infinity_fit_error": _error(line[0], scatter)}
    values |= {"r_coefficient": line[1] @ y, "fit_min": x[0], "fit_max": x[-1]}
    if between is not None:
        values |= {"r_infinity": values["r_infinity_fit"], "r_infinity_error": values["r_infinity_fit_error"]}
    if between is not None and _swings(x, y):
        warn(
            "lattice_swings",
            "R swings from one length to the next, as on a lattice, which biases the fits; choose --lengths "
            "that are multiples of its spacing, or a round --window",
        )
    if (y > 0).all():
        relative = scatter / np.outer(y, y)
        power = _estimator(x, relative, [x**0, -np.log(x)])
        epsilon, error = power[1] @ np.log(y), _error(power[1], relative)
        values |= {
            "epsilon": epsilon,
            "epsilon_error": error,
            "epsilon_amplitude": np.exp(power[0] @ np.log(y)),
        }
        # h goes as L^(1−ε). Over a range that was given, it need only grow more slowly than √L, within two
        # errors.
        level = epsilon + error > 1 - _LEVEL if between is None else epsilon + 2 * error > 0.5
        if between is None and limit is not None:
            # R falls as 1/L on its way to a floor too, which must not pass for a plateau of h, or for ε.
            floored = limit.low > 0 and limit.value > _FLOOR_SHOWS * y[-1]
            slow = not limit.low and limit.exponent + limit.exponent_error < _CLASS_I
            level = level and not (floored or slow)
            if floored and limit.verdict == "poissonian":
                epsilon = min(limit.exponent, 1.0)
                values |= {"epsilon": epsilon, "epsilon_error": limit.exponent_error}
                values["epsilon_amplitude"] = y[-1] * x[-1] ** epsilon
        if level and (y < 1).all() and np.isfinite(h[chosen]).all():
            values |= _plateau(x, h[chosen], relative)
    return Fits(**{name: float(value) for name, value in values.items()})


def _swings(L: Floats, ratio: Floats) -> bool:
    """Whether R typically lies well off the line between its neighbours, where those are close."""
    close = L[2:] < _LEAST_SPAN * L[:-2]
    between = ratio[:-2] + (ratio[2:] - ratio[:-2]) * np.log(L[1:-1] / L[:-2]) / np.log(L[2:] / L[:-2])
    off = np.abs(ratio[1:-1] - between) > _SWING * np.abs(between)
    return bool(close.sum() >= _FEWEST and off[close].mean() > 0.5)


def _plateau(L: Floats, h: Floats, relative: Floats) -> dict[str, float]:
    # h is proportional to R while it is small, and steeper towards L/2; this is exact for squares.
    slope = h * (1 - h / L) / np.maximum(1 - 2 * h / L, 0.05)
    covariance = relative * np.outer(slope, slope)
    (mean,) = _estimator(L, covariance, [L**0])
    return {"h_plateau": mean @ h, "h_plateau_error": _error(mean, covariance)}


def _error(estimator: Floats, covariance: Floats) -> float:
    return math.sqrt(max(0.0, float(estimator @ covariance @ estimator)))


def _estimator(L: Floats, covariance: Floats, terms: list[Floats]) -> Floats:
    """The matrix that takes the data to the coefficients of `terms`.

    The weights follow a power law through the errors. A point's own error is small when the point happens to
    be low, so it would pull the fit down.
    """
    variances = covariance.diagonal()
    exponent = np.polyfit(np.log(L), np.log(variances), 1)[0] if (variances > 0).all() else 0.0
    weights = (L / L[0]) ** (-exponent / 2)
    return np.linalg.pinv(np.transpose(terms) * weights[:, None]) * weights


def _asked_range(L: Floats, between: tuple[float, float]) -> NDArray[np.bool_]:
    low, high = between
    chosen = (low <= L) & (high > L)
    if chosen.sum() < _FEWEST:
        raise HudlsError(
            f"--fit {low:g}:{high:g} holds {chosen.sum()} of the lengths, which run from {L[0]:g} to "
            f"{L[-1]:g}, and a fit needs {_FEWEST}; widen it"
        )
    return chosen


def _line(L: Floats, ratio: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The estimator of R(∞) and the coefficient of 1/L, and the covariance that its errors come from."""
    terms = [L**0, 1 / L]
    line = _estimator(L, covariance, terms)
    # An error is small where R happens to be low, so take it as a share of the curve instead.
    curve = line @ ratio @ terms
    if (ratio > 0).all():
        scale = np.maximum(curve / ratio, 1)
        covariance = covariance * np.outer(scale, scale)
    return line, covariance


def _can_fit(L: Floats) -> bool:
    return len(L) >= _FEWEST and bool(L[-1] >= _LEAST_SPAN * L[0])


def _default_range(
    L: Floats, ratio: Floats, covariance: Floats, first: float, last: float
) -> NDArray[np.bool_]:
    """From `first`, or later while that changes R(∞) beyond its errors."""
    ranges: list[NDArray[np.bool_]] = []
    # A small image has nothing to fit below a quarter of its side.
    for top in (last, math.inf):
        start = first
        while _can_fit(L[chosen := (start <= L) & (top >= L)]):
            ranges.append(chosen)
            start = L[chosen][0] * _STEP
        if ranges:
            break
    else:
        return np.zeros(len(L), bool)
    lines = [_line(L[chosen], ratio[chosen], covariance[np.ix_(chosen, chosen)]) for chosen in ranges]
    for index, (line, scatter) in enumerate(lines):
        changes = [
            line[0] - np.pad(other[0], (len(line[0]) - len(other[0]), 0)) for other, _ in lines[index + 1 :]
        ]
        if all(
            abs(change @ ratio[ranges[index]]) <= _DISAGREEMENT * _error(change, scatter)
            for change in changes
        ):
            break
    return ranges[index]
