"""The verdict and the numbers that a paper reports with it, as keys and in plain words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from hudls_cli.analysis.fits import plus_minus
from hudls_cli.analysis.long_waves import NEGLIGIBLE, Limit, growth_needed
from hudls_cli.analysis.randomness import Randomness, randomness
from hudls_cli.analysis.whittle import SIGMAS
from hudls_cli.base.history import History
from hudls_cli.base.stored import Key
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.band import Band
from hudls_cli.measure.rings import Rings, sigmas_above
from hudls_cli.theory.waves import Waves

# Definition: a floor is tiny below this, or where H is negligible. Class II is α = 1, give or take the next.
_TINY_FLOOR, _CLASS_II = 0.01, 0.25
# Significance: of `p_random`; and in standard deviations, of less power than the camera's noise alone has.
_SIGNIFICANT, _UNDER_NOISE = 0.05, 3.5

_Added = Annotated[float, Key(added=True)]


@dataclass(frozen=True)
class Verdict:
    """What the data show. Lengths are in pixels, and a value that cannot be had is NaN.

    Each field is a key that `docs/files.md` defines. `r_infinity_modes` is R(∞), with a 95% interval from
    `r_infinity_low` to `r_infinity_high`, and χ over its random value is `exponent_amplitude` ×
    wavelength^(−α).
    """

    verdict: Annotated[str, Key(kinds="U")]
    statement: Annotated[str, Key(kinds="U")]
    r_infinity_modes: Annotated[float, Key()] = math.nan
    r_infinity_modes_error: Annotated[float, Key()] = math.nan
    verdict_min: Annotated[float, Key()] = math.nan
    verdict_max: Annotated[float, Key()] = math.nan
    exponent: _Added = math.nan
    exponent_error: _Added = math.nan
    exponent_amplitude: _Added = math.nan
    exponent_min: _Added = math.nan
    exponent_max: _Added = math.nan
    hyperuniform_class: Annotated[str, Key(kinds="U", added=True)] = ""
    hyperuniformity_index: _Added = math.nan
    crossover: _Added = math.nan
    number_fluctuation_exponent: _Added = math.nan
    r_infinity_low: _Added = math.nan
    r_infinity_high: _Added = math.nan
    p_random: _Added = math.nan
    ratio_least: _Added = math.nan
    ratio_least_length: _Added = math.nan

    @property
    def r_infinity(self) -> float:
        return self.r_infinity_modes

    @property
    def limit_text(self) -> str:
        """R(∞) with its interval or, from an older file, its error."""
        if math.isnan(self.r_infinity_high):
            return f"R(∞) = {plus_minus(self.r_infinity_modes, self.r_infinity_modes_error)}"
        ends = f"{_short(self.r_infinity_low)} to {_short(self.r_infinity_high)}"
        return f"R(∞) = {_short(self.r_infinity_modes)} (95% interval {ends})"


@dataclass(frozen=True)
class Ratios:
    """R(L) with its error, and the `least` and the `most` that doubt in finding particles allows."""

    L: Floats
    ratio: Floats
    error: Floats
    least: Floats
    most: Floats

    def extreme(self, lowest: bool) -> tuple[float, float, bool]:
        """R and L where R is surest to be low, or high; and whether it then differs from 1."""
        # An error is a share of R, so R is small with a small error where it is low by chance.
        factor = np.exp(np.fmin(SIGMAS * self.error / np.maximum(self.ratio, 1e-30), 30))
        beyond = np.maximum(self.most, 1e-30) * factor if lowest else factor / np.maximum(self.least, 1e-30)
        at = int(np.argmin(np.nan_to_num(beyond, nan=np.inf)))
        return max(0.0, float(self.ratio[at])), float(self.L[at]), bool(beyond[at] < 1)


def verdict_of(
    limit: Limit | None, samples: Sequence[Waves], ratios: Ratios | None, surface: float = math.nan
) -> Verdict:
    """On one sample, or on several that share a unit of length. `surface` is the coefficient of 1/L in R."""
    test, unit = randomness(samples), samples[0].unit
    least, length, _ = ratios.extreme(lowest=True) if ratios else (math.nan, math.nan, False)
    found = Verdict("undecided", "", p_random=test.p, ratio_least=least, ratio_least_length=length)
    shown = _against_random(test, samples, ratios, limit is not None and limit.verdict == "clustered")
    if limit is None:
        return replace(found, statement=f"{shown}R(∞) is undecided: the sample is too few particles across.")
    if _under_noise(limit.fit.rings):
        cause = "The long waves have less power than the camera's noise alone, as if --noise were too large"
        return replace(found, statement=f"{cause}, so R(∞) is undecided.")
    (shortest, longest), word, alpha = 2 * np.pi / limit.fit.rings.k[[-1, 0]], limit.verdict, limit.exponent
    peak, falls = float(np.mean([each.peak for each in samples])), 0 < limit.value < 0.5 and surface > 0
    found = replace(
        found,
        verdict=word,
        r_infinity_modes=limit.value,
        r_infinity_modes_error=max(limit.high - limit.value, limit.value - limit.low) / 2,
        r_infinity_low=limit.low,
        r_infinity_high=limit.high,
        verdict_min=shortest,
        verdict_max=longest,
        hyperuniform_class=_class_of(alpha) if word == "hyperuniform" else "",
        hyperuniformity_index=min(1.0, limit.value / peak) if peak > 0 else math.nan,
        crossover=surface / limit.value if word == "poissonian" and falls else math.nan,
    )
    if math.isfinite(alpha):
        giant = min(1.0, 0.5 - alpha / (2 * samples[0].cycles.shape[1]))
        found = replace(
            found,
            exponent=alpha,
            exponent_error=limit.exponent_error,
            exponent_amplitude=limit.amplitude * (2 * np.pi) ** alpha,
            exponent_min=2 * np.pi / limit.law.k[-1],
            exponent_max=longest,
            number_fluctuation_exponent=giant if word == "clustered" else math.nan,
        )
    if shown.startswith("More") and limit.value > 1:
        shown += "The longest waves, though, are stronger than at random, as from voids or patches. "
    claim = _undecided(found, limit, samples) if word == "undecided" else _decided(found, limit, samples[0])
    span = unit.span(shortest, longest)
    return replace(found, statement=f"{shown}{claim}. Judged by waves of length L from {span}.")


def _under_noise(rings: Rings) -> bool:
    count = rings.weight.cumsum()
    ratio = np.cumsum(rings.power / rings.noise * rings.weight) / count if rings.noise.all() else count**0
    return bool(sigmas_above(ratio, count).min() < -_UNDER_NOISE)


def _short(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def _class_of(exponent: float) -> str:
    """A lattice with no power at all in its long waves has no exponent, and is of class I."""
    return "II" if abs(exponent - 1) <= _CLASS_II else "III" if exponent < 1 else "I"


def _against_random(
    test: Randomness, samples: Sequence[Waves], ratios: Ratios | None, clustered: bool
) -> str:
    """The first sentence: what the data show at their own lengths."""
    if math.isnan(test.p):
        return ""
    p, uniform = "p < 0.001" if test.p < 0.001 else f"p = {test.p:.2g}", test.uniform and not clustered
    if test.p >= _SIGNIFICANT:
        return f"Not distinguishable from random ({p}). "
    if uniform and Band.pooled([each.band for each in samples]).hidden:
        return f"R is below 1 ({p}), but particles that hide or join one another would do that. "
    lead = f"{'More' if uniform else 'Less'} uniform than random ({p})"
    if ratios is None:
        return f"{lead}. "
    ratio, L, sure = ratios.extreme(uniform)
    if not sure and (ratios.least < ratios.most).any():
        return f"R differs from 1 ({p}), but by no more than errors in finding particles could cause. "
    change = f"fall to {_short(ratio)} of" if uniform else f"reach {_short(ratio)} times"
    return lead + f": fluctuations {change} random at L = {samples[0].unit.text(L, 3)}" * sure + ". "


def _decided(found: Verdict, limit: Limit, waves: Waves) -> str:
    alpha, error, word = found.exponent, found.exponent_error, found.verdict
    law = f"k^α with α = {plus_minus(alpha, error)}"
    if word == "hyperuniform":
        claim = f"Hyperuniform as far as the data show, of class {found.hyperuniform_class}"
        if found.hyperuniform_class == "II":
            claim += " or near it" * (error > _CLASS_II)
        else:
            claim += " or II" * (abs(alpha - 1) < SIGMAS * error)
        fall = f"χ(k) falls as {law}" if math.isfinite(alpha) else "the long waves are too weak to measure"
        return f"{claim}: {fall}, and R(∞) is below {_short(limit.high)}"
    if word == "clustered":
        rise = f"χ(k) rises towards long waves as {law}"
        claim = "Clustered: " + (
            rise if alpha < -SIGMAS * error else "long waves are stronger than at random"
        )
        return f"{claim}, and {found.limit_text}" + ", or more if the rise goes on" * limit.fit.allowed[2]
    if limit.value < _TINY_FLOOR or found.hyperuniformity_index <= NEGLIGIBLE:
        end = found.crossover
        reach = f"up to L = {waves.unit.text(end, 2)}" if end > 0 else "at shorter lengths"
        return f"Poissonian in the end, at a small {found.limit_text}, and effectively hyperuniform {reach}"
    where = "" if waves.of_particles else ", where 1 is the spectrum's peak"
    return f"Poissonian: at large L fluctuations do not vanish, but level off at {found.limit_text}{where}"


def _undecided(found: Verdict, limit: Limit, samples: Sequence[Waves]) -> str:
    claim = found.limit_text + ", which is effectively hyperuniform" * (limit.high < _TINY_FLOOR)
    question = "whether " + ("the pattern is clustered" if limit.low else "fluctuations vanish at large L")
    if limit.doubted:
        return f"{claim}. Doubt in finding the particles leaves it undecided {question}"
    subject = "Even together, the samples are" if samples[1:] else "The sample is"
    claim += f". {subject} too small, so it is undecided {question}"
    first, count = samples[0], sum(each.particles for each in samples)
    if first.of_particles and limit.fit.chosen[0] < 2:
        spacing = float(np.mean([each.spacing for each in samples]))
        if (needed := count * growth_needed(limit, spacing, first.cycles.shape[1])) > 0:
            return f"{claim}; about {float(f'{needed:.1g}'):,.0f} particles would tell"
    return claim


def with_cautions(verdict: Verdict, history: History) -> Verdict:
    """Add the cause of each warning to the sentence, so that the two are never quoted apart."""
    causes = [line.cause for line in history.warnings if line.undermines]
    if not causes:
        return verdict
    return replace(verdict, statement=f"{verdict.statement} Caution: {'; '.join(dict.fromkeys(causes))}.")
