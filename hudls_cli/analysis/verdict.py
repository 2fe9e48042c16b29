"""Is the pattern hyperuniform? Judged from R(∞), as the longest waves give it.

A mode's power over that of a random pattern is R(∞) + ck² at small k, with exponentially distributed scatter.
"""

import math
from dataclasses import dataclass

import numpy as np

from hudls_cli.analysis.finite_size import random_power
from hudls_cli.analysis.fits import plus_minus
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.measurement import Measurement
from hudls_cli.theory.baseline import Baseline

# No finite image shows that R(∞) is 0. Below this it counts as such.
HYPERUNIFORM_BELOW = 0.01
# A calibration is seldom better than a few percent, so a smaller excess over 1 is not called clustering.
CLUSTERED_ABOVE = 1.1
# An R(∞) that could be this large is not called Poissonian.
_POISSONIAN_BELOW = 2.0
_FEWEST_MODES = 18
# Twice the gain in log likelihood at which a fit to fewer modes overrules one to more.
_MISFIT = 7.5
# The same, at which a spectrum that falls to zero as |k| is ruled out.
_NOT_LINEAR = 4.0
_TINY = 1e-12


@dataclass(frozen=True)
class Verdict:
    """`verdict`, as a sentence in `statement`; R(∞) from the modes; and their wavelengths, in pixels."""

    verdict: str
    statement: str
    r_infinity_modes: float = math.nan
    r_infinity_modes_error: float = math.nan
    verdict_min: float = math.nan
    verdict_max: float = math.nan


@dataclass(frozen=True)
class _Waves:
    """Powers in units of the random pattern's, of which the camera's noise gives `floor`."""

    squared: Floats
    power: Floats
    floor: Floats
    samples: float

    def first(self, count: int) -> "_Waves":
        return _Waves(self.squared[:count], self.power[:count], self.floor[:count], self.samples)

    @property
    def parabola(self) -> Floats:
        return np.column_stack([np.ones(len(self.squared)), self.squared])

    def deviance(self, model: Floats) -> float:
        """−2 ln(likelihood), up to a constant."""
        mean = model + self.floor
        return (
            2 * self.samples * float(np.sum(self.power / mean + np.log(mean)))
            if (mean > 0).all()
            else math.inf
        )

    def fit(self, terms: Floats) -> tuple[Floats, float, float]:
        """The likeliest coefficients of `terms`, the first one's error, and the deviance: Fisher scoring."""
        best = np.zeros(terms.shape[1])
        best[0] = self.power.mean() / terms[:, 0].mean()
        deviance = self.deviance(terms @ best)
        for _ in range(100):
            mean = terms @ best + self.floor
            solver = np.linalg.pinv(terms / mean[:, None])
            step = solver @ (self.power / mean - 1)
            while (trial := self.deviance(terms @ (best + step))) > deviance:
                step /= 2
            best, deviance, gain = best + step, trial, deviance - trial
            if gain < 1e-7:
                break
        return best, math.sqrt(solver[0] @ solver[0] / self.samples), deviance


def judge(measurement: Measurement, baseline: Baseline) -> Verdict:
    """Fit the longest waves, and say what they show."""
    modes, aspect = measurement.modes, np.array(measurement.window.aspect)
    at_zero, *others = random_power(measurement, baseline, np.vstack([0 * aspect, modes.frequency]))
    expected = np.array(others)
    # Waves as short as a particle say more about its shape than about the arrangement.
    usable = int(np.cumprod(expected > at_zero / 2).sum())
    if usable < _FEWEST_MODES or not np.isfinite(modes.power).all():
        return Verdict("undecided", "Undecided: the image is too few particles across to tell what R(∞) is.")
    frequency = np.linalg.norm(modes.frequency / aspect, axis=1)[:usable]
    squared = frequency**2 + np.sum(modes.spread / aspect**2)
    noise = measurement.noise**2 * np.mean(1 / measurement.phi)
    power, floor = modes.power[:usable] / expected[:usable], noise / expected[:usable]
    waves = _parabolic_part(_Waves(squared / squared[0], power + _TINY, floor, modes.samples))

    (value, _), error, deviance = waves.fit(waves.parabola)
    low, high = value - 2 * error, value + 2 * error
    shortest, longest = 1 / frequency[len(waves.power) - 1], 1 / frequency[0]
    found = f"R(∞) = {plus_minus(value, error)}"
    if high < -HYPERUNIFORM_BELOW and noise > 0:
        word, claim = "undecided", f"Undecided: {found} is negative, as if --noise were too large"
    elif high < HYPERUNIFORM_BELOW:
        bound = max(value, 0) + 2 * error
        word, claim = "hyperuniform", f"Hyperuniform as far as this sample shows: R(∞) is below {bound:.2g}"
    elif low > CLUSTERED_ABOVE:
        word, claim = "clustered", f"Clustered: {found} is above the 1 of a random pattern"
    elif low <= HYPERUNIFORM_BELOW or high > _POISSONIAN_BELOW:
        word, claim = "undecided", f"Undecided: R(∞) could be anywhere from {max(low, 0):.2g} to {high:.2g}"
    elif waves.fit(np.sqrt(waves.squared)[:, None])[2] - deviance < _NOT_LINEAR:
        word, claim = "undecided", f"Undecided: R(∞) is below {high:.2g}, but R may still be falling to zero"
    elif high < 1:
        word, claim = "poissonian", f"Poissonian, with hidden order: {found} is below a random 1 but not zero"
    else:
        word, claim = "poissonian", f"Poissonian: {found} is close to the 1 of a random pattern"
    size = measurement.pixel_size[-1]
    scaled = f" ({shortest * size:.4g} to {longest * size:.4g} µm)" if size > 0 else ""
    statement = f"{claim}, judged by waves of length L from {shortest:.0f} to {longest:.0f} pixels{scaled}."
    return Verdict(word, statement, float(value), error, float(shortest), float(longest))


def _parabolic_part(waves: _Waves) -> _Waves:
    """As many of the modes as one parabola fits: halve them while the longer ones call for another."""
    counts = [len(waves.power)]
    while counts[-1] // 2 >= _FEWEST_MODES:
        counts.append(counts[-1] // 2)
    parts = [waves.first(count) for count in counts]
    fits = [part.fit(part.parabola) for part in parts]
    for index, (coefficients, _, _) in enumerate(fits):
        later = zip(parts[index + 1 :], fits[index + 1 :], strict=True)
        if all(part.deviance(part.parabola @ coefficients) - fit[2] < _MISFIT for part, fit in later):
            break
    return parts[index]
