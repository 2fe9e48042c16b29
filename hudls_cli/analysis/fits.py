"""Fits to R(L) and h(L) at large L.

Neighbouring lengths share nearly all their fluctuations. Each fit is therefore a weighted least squares with
smooth weights, whose error comes from the full covariance between lengths.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hudls_cli.errors import HudlsError, UsageError
from hudls_cli.geometry.windows import Floats

# The paper starts its fits at three particle widths.
_FIRST_WIDTHS = 3
_FEWEST = 3
_LEAST_SPAN = 2.0
_STEP = 1.3
_DISAGREEMENT = 2.0


@dataclass(frozen=True)
class Fits:
    """Over the lengths from `fit_min` to `fit_max`, both included. A value that cannot be had is NaN.

    R = r_infinity + r_coefficient/L, which is the paper's R(∞)(1 + ap/L); R ∝ L^(−epsilon); h = h_plateau.
    """

    r_infinity: float = math.nan
    r_infinity_error: float = math.nan
    r_coefficient: float = math.nan
    epsilon: float = math.nan
    epsilon_error: float = math.nan
    epsilon_amplitude: float = math.nan
    h_plateau: float = math.nan
    h_plateau_error: float = math.nan
    fit_min: float = math.nan
    fit_max: float = math.nan

    def labels(self, pixel_size: float = math.nan) -> dict[str, str]:
        """Each fit that has a value, as text."""
        plateau = f"h plateau = {plus_minus(self.h_plateau, self.h_plateau_error)} pixels"
        if pixel_size > 0:
            plateau += f" ({plus_minus(self.h_plateau * pixel_size, self.h_plateau_error * pixel_size)} µm)"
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
    between: tuple[float, float] | None,
) -> Fits:
    """Fit over the half-open range `between`, or by default from 3 × `width` or beyond up to `longest`."""
    lengths = L.astype(float)
    if between is None:
        chosen, drift = _default_range(lengths, ratio, covariance, _FIRST_WIDTHS * width, longest)
        if not chosen.any():
            return Fits()
    else:
        chosen, drift = _asked_range(lengths, between), 0.0
    x, y, c = lengths[chosen], ratio[chosen], covariance[np.ix_(chosen, chosen)]
    line = _estimator(x, c, [x**0, 1 / x])
    values = {"r_infinity": line[0] @ y, "r_infinity_error": math.hypot(_error(line[0], c), drift)}
    values |= {"r_coefficient": line[1] @ y, "fit_min": x[0], "fit_max": x[-1]}
    if (y > 0).all():
        relative = c / np.outer(y, y)
        power = _estimator(x, relative, [x**0, -np.log(x)])
        values |= {"epsilon": power[1] @ np.log(y), "epsilon_error": _error(power[1], relative)}
        values["epsilon_amplitude"] = np.exp(power[0] @ np.log(y))
        # Unless the user chose the range, an h that still grows as fast as √L has no plateau.
        if (y < 1).all() and (between is not None or values["epsilon"] > 0.5):
            values |= _plateau(x, h[chosen], relative)
    return Fits(**{name: float(value) for name, value in values.items()})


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
    if not low < high:
        raise UsageError(f"--fit {low:g}:{high:g} is empty; MIN must be less than MAX")
    chosen = (low <= L) & (high > L)
    if chosen.sum() < _FEWEST:
        raise HudlsError(
            f"--fit {low:g}:{high:g} holds {chosen.sum()} of the lengths, which run from {L[0]:g} to "
            f"{L[-1]:g}, and a fit needs {_FEWEST}; widen it"
        )
    return chosen


def _default_range(
    L: Floats, ratio: Floats, covariance: Floats, first: float, last: float
) -> tuple[NDArray[np.bool_], float]:
    """The widest range whose R(∞) agrees with that of every later start, and how much R(∞) still drifts."""
    ranges: list[NDArray[np.bool_]] = []
    # A small image has nothing to fit below a quarter of its side.
    for top in (last, math.inf):
        start = first
        while (chosen := (start <= L) & (top >= L)).sum() >= _FEWEST:
            if L[chosen][-1] < _LEAST_SPAN * L[chosen][0]:
                break
            ranges.append(chosen)
            start = L[chosen][0] * _STEP
        if ranges:
            break
    else:
        return np.zeros(len(L), bool), 0.0
    estimators = np.zeros((len(ranges), len(L)))
    for row, chosen in zip(estimators, ranges, strict=True):
        x = L[chosen]
        row[chosen] = _estimator(x, covariance[np.ix_(chosen, chosen)], [x**0, 1 / x])[0]
    for index, row in enumerate(estimators):
        changes = estimators[index + 1 :] - row
        if all(abs(change @ ratio) <= _DISAGREEMENT * _error(change, covariance) for change in changes):
            break
    values = estimators @ ratio
    return ranges[index], float(abs(values[min(index + 2, len(values) - 1)] - values[max(0, index - 1)]))
