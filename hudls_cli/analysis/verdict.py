"""The verdict and the numbers that a paper reports with it, as keys and as a sentence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

from hudls_cli.analysis.band import Band
from hudls_cli.analysis.fits import plus_minus
from hudls_cli.analysis.long_waves import CLUSTERED_ABOVE, Asymptote, PowerLaw
from hudls_cli.base.history import History
from hudls_cli.base.stored import Key
from hudls_cli.geometry.lengths import Unit

# A floor is tiny below either of these: in R(∞), or in H, where it is the usual bound (Torquato 2018).
_TINY_FLOOR, _TINY_INDEX = 0.01, 1e-3
# An R(∞) that could be this large is not called Poissonian.
_POISSONIAN_BELOW = 2.0
# Class II is α = 1, give or take this much.
_CLASS_II = 0.25

_Added = Annotated[float, Key(added=True)]


@dataclass(frozen=True)
class Verdict:
    """What the longest waves show. Lengths are in pixels, and a value that cannot be had is NaN.

    Attributes
    ----------
    verdict, statement
        As a word, and as a sentence.
    r_infinity_modes, r_infinity_modes_error, verdict_min, verdict_max
        R(∞), and the wavelengths that it and the verdict rest on.
    exponent, exponent_error, exponent_amplitude, exponent_min, exponent_max
        χ over its random value is `exponent_amplitude` × (wavelength)^(−α), between those wavelengths.
    hyperuniform_class
        I, II or III for α above, at or below 1 (Torquato 2018). Empty unless the verdict is hyperuniform.
    hyperuniformity_index
        H = χ(0)/χ(peak).
    crossover
        The window length at which a falling R levels off: where its 1/L term equals R(∞).
    number_fluctuation_exponent
        β in ΔN ∝ N^β, which is 1/2 − α/2d. Only for a clustered pattern.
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


@dataclass(frozen=True)
class Evidence:
    """All that a verdict rests on.

    `others` are the limits of the image's other readings. `peak` is χ's highest value over a random pattern's
    χ(0), and `surface` the coefficient of 1/L in R.
    """

    limit: Asymptote
    others: Sequence[Asymptote]
    band: Band
    peak: float
    surface: float
    dim: int
    unit: Unit
    is_field: bool

    @property
    def range(self) -> tuple[float, float]:
        """Of R(∞): two errors each way, in every reading, widened by the band."""
        readings = [self.limit, *self.others]
        low = min(each.value - 2 * each.error for each in readings)
        least, most = self.band.around(max(low, 0), max(each.value + 2 * each.error for each in readings))
        return float(least), float(most)

    @property
    def index(self) -> float:
        return min(1.0, max(self.limit.value, 0) / self.peak) if self.peak > 0 else math.nan

    @property
    def crossover(self) -> float:
        falls = 0 < self.limit.value < 0.5 and self.surface > 0
        return self.surface / self.limit.value if falls else math.nan


def _class_of(exponent: float) -> str:
    """A lattice with no power at all in its long waves has no exponent, and is of class I."""
    return "II" if abs(exponent - 1) <= _CLASS_II else "III" if exponent < 1 else "I"


def _hyperuniform(law: PowerLaw, high: float) -> str:
    claim = f"Hyperuniform as far as this sample shows, of class {_class_of(law.exponent)}"
    if math.isnan(law.exponent):
        return f"{claim}: the long waves are too weak to measure, and R(∞) is below {high:.2g}"
    if _class_of(law.exponent) != "II" and abs(law.exponent - 1) < 2 * law.error:
        claim += " or II"
    elif _class_of(law.exponent) == "II" and law.error > _CLASS_II:
        claim += " or near it"
    exponent = plus_minus(law.exponent, law.error)
    return f"{claim}: χ(k) falls as k^α with α = {exponent}, and R(∞) is below {high:.2g}"


def _poissonian(evidence: Evidence, found: str) -> str:
    limit, (low, high) = evidence.limit, evidence.range
    if limit.value < _TINY_FLOOR or evidence.index <= _TINY_INDEX:
        up_to = (
            f"up to L = {evidence.unit.text(evidence.crossover, 2)}"
            if evidence.crossover > 0
            else "at shorter lengths"
        )
        return f"Poissonian, but effectively hyperuniform {up_to}: R levels off at a small floor, {found}"
    if evidence.is_field:
        return f"Poissonian: χ(k) levels off at {plus_minus(limit.value, limit.error)} of its peak"
    if high < 1:
        return f"Poissonian, with hidden order: {found} is below a random 1 but not zero"
    return f"Poissonian: {found}, so the data allow {low:.2g} to {high:.2g}, where a random pattern has 1"


def _clustered(evidence: Evidence) -> str:
    law = evidence.limit.law
    rise = f"χ(k) rises towards long waves with α = {plus_minus(law.exponent, law.error)}"
    if evidence.is_field:
        return f"Clustered: {rise}"
    level = evidence.limit.level
    return f"Clustered: the longest waves have {level:.3g} times a random pattern's power, and {rise}"


def _decided(evidence: Evidence) -> tuple[str, str]:
    """The word and the claim: what the models favour, as far as the doubt in finding particles allows."""
    limit, band, (low, high) = evidence.limit, evidence.band, evidence.range
    found, readings = f"R(∞) = {plus_minus(limit.value, limit.error)}", [limit, *evidence.others]
    if limit.favoured == "negative":
        return "undecided", f"Undecided: {found} is negative, as if --noise were too large"
    if evidence.is_field:
        # With no random level to exceed, the rise itself is the claim.
        excess = limit.law.exponent + 2 * limit.law.error < 0
    else:
        excess = bool(band.around(min(each.level for each in readings), 0.0)[0] > CLUSTERED_ABOVE)
    if limit.clustered and excess:
        return "clustered", _clustered(evidence)
    if band.hidden and limit.value + 2 * limit.error < 1:
        return (
            "undecided",
            f"Undecided: {found} is below 1, but particles that hide or join one another would do that",
        )
    if all(each.favoured == "hyperuniform" for each in readings) and high < 1:
        return "hyperuniform", _hyperuniform(limit.law, high)
    own_floor = all(each.favoured == "poissonian" for each in readings) and (low > 0 or not band.floor)
    if own_floor and high <= _POISSONIAN_BELOW:
        return "poissonian", _poissonian(evidence, found)
    low = low if own_floor or limit.clustered else 0
    if high >= 1:
        return "undecided", f"Undecided: R(∞) could be anywhere from {low:.2g} to {high:.2g}"
    order = "effectively hyperuniform" if high < _TINY_FLOOR else "ordered"
    claim = f"Undecided, but {order}: R(∞) is below {high:.2g} and may or may not be zero"
    if band.floor > limit.value / 4:
        claim += f", as errors in finding particles can add {band.floor:.2g}"
    return "undecided", claim


def judge(evidence: Evidence | None) -> Verdict:
    """Say what the long waves show."""
    if evidence is None:
        return Verdict("undecided", "Undecided: the image is too few particles across to tell what R(∞) is.")
    (word, claim), limit = _decided(evidence), evidence.limit
    law, giant = limit.law, min(1.0, 0.5 - limit.law.exponent / (2 * evidence.dim))
    span = evidence.unit.span(limit.shortest, limit.longest)
    return Verdict(
        verdict=word,
        statement=f"{claim}, judged by waves of length L from {span}.",
        r_infinity_modes=limit.value,
        r_infinity_modes_error=limit.error,
        verdict_min=limit.shortest,
        verdict_max=limit.longest,
        exponent=law.exponent,
        exponent_error=law.error,
        exponent_amplitude=law.amplitude,
        exponent_min=law.shortest,
        exponent_max=limit.longest if law.shortest > 0 else math.nan,
        hyperuniform_class=_class_of(law.exponent) if word == "hyperuniform" else "",
        hyperuniformity_index=evidence.index,
        crossover=evidence.crossover if word == "poissonian" else math.nan,
        number_fluctuation_exponent=giant if word == "clustered" else math.nan,
    )


def with_cautions(verdict: Verdict, history: History) -> Verdict:
    """Add the cause of each warning to the sentence, so that the two are never quoted apart."""
    causes = [line.cause for line in history.warnings if line.undermines]
    if not causes:
        return verdict
    return replace(verdict, statement=f"{verdict.statement} Caution: {'; '.join(dict.fromkeys(causes))}.")
