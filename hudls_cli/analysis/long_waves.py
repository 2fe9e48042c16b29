"""What the long waves of one sample, or of many, say of R(∞) and α; and the rule of the verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hudls_cli.analysis.models import mean_power
from hudls_cli.analysis.whittle import FEWEST_RINGS, SIGMAS, Fit, amplitude, slope
from hudls_cli.geometry.windows import Floats
from hudls_cli.measure.band import Band
from hudls_cli.measure.rings import Rings
from hudls_cli.theory.waves import LONG, Waves

# Definition: a hyperuniform S(k) still falls at a wavelength of so many spacings, and the data suggest no
# floor above this share of its value there.
_STILL_FALLS, _SUGGESTED = 20, 0.15
# Definition: a smaller S is effectively zero (Torquato 2018).
NEGLIGIBLE = 1e-3
# Measured: a calibration is seldom better than a few percent, so a smaller excess over 1 is not clustering.
_CLUSTERED_ABOVE = 1.1
# Definition: nor is a pattern Poissonian while its long waves could have this much power.
_POISSONIAN_BELOW = 1.5
# Measured: what is left of the next terms biases α by up to this much, or this share, where α is known.
_DRIFT, _DRIFT_SHARE = 0.12, 0.04
# Significance, one-sided, in standard deviations: 5% for a doubt, and 0.1% for a warning.
_HINT, _SURE = 1.645, 3.09
# Definition: a trend is smooth if its power lies within the last of these cycles across the field.
_TREND_CYCLES = (1.5, 2.5, 3.5, 5.0)


@dataclass(frozen=True)
class Limit:
    """R(∞), its 95% interval, α and the `verdict`, from the waves of a `fit`.

    α rests on the rings `law`. `trend` is the power of a smooth gradient or distortion that was left out,
    over the most that the other waves allow, or 0. It is `doubted` if finding the particles leaves it
    undecided.
    """

    verdict: str
    value: float
    low: float
    high: float
    exponent: float
    exponent_error: float
    fit: Fit
    law: Rings
    trend: float
    doubted: bool

    @property
    def amplitude(self) -> float:
        """c in S = ck^α, from the longer waves, where no bend shows."""
        rings = self.law[: max(FEWEST_RINGS, 2 * len(self.law) // 3)]
        return float(amplitude(rings, mean_power(rings.k, rings.breadth, np.array([self.exponent])))[0])

    @property
    def reach(self) -> float:
        """How far particles are correlated: for an Einstein pattern, the rms displacement."""
        k = self.fit.rings.k[FEWEST_RINGS - 1 :]
        return math.sqrt(np.max(np.abs(self.fit.curve(k) - self.fit.floor) / max(1, self.value) / k**2))


def infer(samples: Sequence[Waves]) -> Limit | None:
    """Pool these samples, which share a unit. None if they have too few long waves.

    Neither R(∞) nor α depends on the scale. So patterns are first magnified to their mean spacing, if that
    lets them share their longest waves better.
    """
    spacings, particles = np.array([each.spacing for each in samples]), samples[0].of_particles
    spacing, longest = float(spacings.mean()), np.log([each.modes.k.min(initial=1e30) for each in samples])
    if particles and np.std(longest + np.log(spacings)) < np.std(longest):
        samples = [each.scaled(spacing / each.spacing, each.unit) for each in samples]
    modes = Rings.joined([each.with_jitter() for each in samples])
    # A small sample needs some shorter waves too, to span a range.
    long = modes.k <= np.clip(3 * modes.k.min(initial=math.inf), LONG / spacing, 2 * np.pi / spacing)
    if len(modes[long].binned()) < FEWEST_RINGS:
        return None
    owner = np.repeat(np.arange(len(samples)), [len(each.modes) for each in samples])
    # Where some samples are much the stronger, their modes alone make the mean, which is then less sure.
    weights, sums = (np.bincount(owner, long * modes.weight * x) for x in (1, modes.power + 1e-30))
    share = sums.sum() ** 2 / weights.sum() / np.sum(sums**2 / (weights + 1e-30))
    modes = replace(modes, weight=modes.weight * share)
    cycles = np.concatenate([each.cycles for each in samples])
    fit, kept, trend, least = _without_trend(modes, cycles, long)
    # The image's other readings: only the sure particles, and every candidate.
    own, ends = (
        [x.readings if len(x.readings) else [x.modes.power] for x in samples],
        max(len(x.readings) for x in samples),
    )
    powers = [np.concatenate([readings[end] for readings in own]) for end in (0, -1)[:ends]]
    others = [Fit.of(replace(modes, power=power)[kept].binned()) for power in powers]
    lows, highs = zip(*(each.interval() for each in (fit, *others)), strict=True)

    # A floor may come from a few defects, or clusters, and scatters as their count. Samples may differ, too.
    count, resolution = sum(each.count for each in samples), max(each.resolution for each in samples)
    value = fit.floor
    fitted = kept & (modes.k <= fit.rings.k[-1])
    between = _scatter(modes[fitted], owner[fitted], fit)
    more = SIGMAS * math.sqrt(max(value, value**3) / count) if particles else 0.0
    low, high = min(*lows, least), max(resolution, value + math.hypot(max(highs) - value, more)) + between[0]
    share = more / value if value > 1 else -math.log1p(-more / value) if value > more else math.inf
    low = value * math.exp(-math.hypot(math.log(value / low), share)) if low > resolution else 0.0
    low = max(0.0, min(low, value - math.hypot(value - low, between[0])))

    band = Band.pooled([each.band for each in samples])
    verdict = _rule(fit, fit.suggested_floor, low, high, spacing, particles)
    wide = float(band.around(low, high)[0]), float(band.around(low, high)[1])
    banded = _rule(fit, fit.suggested_floor - band.floor - resolution, *wide, spacing, particles)
    # Particles that hide one another look like order, whichever verdict that would give.
    banded = "undecided" if band.hidden and high < 1 else banded
    doubted = banded == "undecided" and (verdict != banded or band.hidden or band.floor > high / 2)
    law, exponent, error = _exponent(fit, banded, low > 0)
    if fit.rings.power.max() < resolution:
        exponent = error = math.nan
    # The next terms are of order k², and a small sample's longest waves still feel them.
    unreached = (law.k[0] * spacing / LONG) ** 2
    error = math.hypot(error, max(_DRIFT, max(_DRIFT_SHARE, unreached) * exponent), between[1] / SIGMAS)
    trend *= bool(modes.power[long & ~kept].max(initial=0) > NEGLIGIBLE)
    value = 0.0 if banded == "hyperuniform" else float(np.clip(value or fit.likeliest_floor, *wide))
    return Limit(banded, value, *wide, exponent, error, fit, law, trend, doubted)


def _rule(fit: Fit, floor: float, low: float, high: float, spacing: float, particles: bool) -> str:
    """The verdict, from the `floor` that the data suggest and the interval of R(∞)."""
    if particles:
        longer = fit.rings[fit.rings.k < max(LONG / 2 / spacing, fit.rings.k[1])]
        if low > _POISSONIAN_BELOW or (low > 1 and longer.excess(_CLUSTERED_ABOVE) > _HINT):
            return "clustered"
        if low > _CLUSTERED_ABOVE or longer.excess(_POISSONIAN_BELOW) > -_HINT:
            return "undecided"
    elif fit.allowed[2]:
        # A field has no random level to exceed, so its power must go on rising into the longest waves.
        return "clustered" if fit.chosen[0] == 2 else "undecided"
    if low > 0:
        return "poissonian"
    level = max(NEGLIGIBLE, fit.curve(np.array([2 * np.pi / (_STILL_FALLS * spacing)]))[0])
    return "hyperuniform" if high < min(level, 1) and floor < _SUGGESTED * level else "undecided"


def _without_trend(
    modes: Rings, cycles: Floats, long: NDArray[np.bool_]
) -> tuple[Fit, NDArray[np.bool_], float, float]:
    """The fit, its modes, the strength of any trend, and a further lower end for the interval.

    A gradient or a lens puts its power into the first wave along each axis, where it would pass for a floor.
    If those waves stand out, or alone make the floor, the interval also holds without them. If they stand out
    clearly they are left out, with the next ones that they could spoil: they spread no wider than as
    cycles⁻⁴.
    """
    whole, radius = Fit.of(modes[long].binned()), np.linalg.norm(cycles, axis=1)
    first, later = modes[long & (radius == 1)], modes[long & (radius > 2.5) & (radius <= 5)]
    found = untouched = whole, long, 0.0, math.inf
    if whole.allowed[0] or not len(first) or not len(later):
        return untouched
    above = first.excess(whole.curve(first.k, first.breadth)) > _HINT / 2
    for left_out in _TREND_CYCLES:
        kept = long & (radius > left_out)
        if len(rest := modes[kept].binned()) < FEWEST_RINGS:
            break
        fit = Fit.of(rest)
        curve = fit.curve(first.k, first.breadth)
        hinted = above and (not fit.chosen[0] or first.excess(curve) > _HINT)
        if left_out < 2 and not hinted and first.excess(later.power.mean()) < _HINT:
            break
        if left_out > 2 and not found[2] and first.excess(curve) <= _SURE:
            continue
        low, high = fit.interval()
        most = curve + high - fit.floor
        if found[2] or first.excess(most) > _SURE:
            leak = float(first.power.max()) / left_out**4
            found = fit, kept, max(found[2], float(np.max(first.power / most))), low - leak
            if leak < fit.curve(fit.rings.k[:1])[0]:
                break
        elif left_out < 2 or first.excess(curve) > _SURE:
            found = whole, long, 0.0, min(found[3], low)
    # If the other waves rise towards these, they are the sample's own.
    return untouched if found[0].floor > 2 * found[0].tops[found[0].chosen] else found


def _scatter(modes: Rings, owner: NDArray[np.intp], fit: Fit) -> tuple[float, float]:
    """What true differences between samples add to the half widths of the intervals of R(∞) and α.

    That is the jackknife's variance over samples, to first order and for the chosen shape, less the modes'
    own.
    """
    if owner[0] == owner[-1]:
        return 0.0, 0.0
    from scipy.special import stdtrit

    curve, shape, added = fit.curve(modes.k, modes.breadth), fit.shapes[fit.chosen[1]], []
    g, scaled = shape.at(modes.k, modes.breadth)[0], fit.chosen == (1, 0) or fit.chosen[0] == 2
    for terms in ([curve / fit.floor] if scaled else [1 - g, g], [curve * np.log(modes.k), curve]):
        slopes = np.array(terms) / (curve + modes.noise)
        covariance = np.linalg.inv(slopes * modes.weight @ slopes.T)
        pull = covariance[0] @ slopes * modes.weight
        shifts = np.bincount(owner, pull * (modes.power / (curve + modes.noise) - 1))
        shares = np.bincount(owner, pull**2 / modes.weight) / covariance[0, 0]
        excess = np.sum(np.square(shifts - shares * shifts.sum()) / (1 - shares + 1e-9)) - covariance[0, 0]
        # Where a few samples carry the result, they alone tell of the scatter (Satterthwaite 1946).
        freedom = min(len(shares) - 1, max(2, 1 / (shares @ shares) - 1))
        added.append(float(stdtrit(freedom, 0.975)) * math.sqrt(max(0, excess)))
    return added[0], added[1]


def _exponent(fit: Fit, verdict: str, floored: bool) -> tuple[Rings, float, float]:
    """The rings that α rests on, α and its error.

    Where S may fall to zero, it is the curves' own. Otherwise it is the plain slope: of an excess, or of the
    waves in which a floor's curve is level to within their error.
    """
    rings = fit.rings
    plain, error = slope(rings)
    if verdict == "hyperuniform" or (not floored and (plain > SIGMAS * error or not fit.chosen[0])):
        return rings, *fit.exponent(floored)
    if not floored or verdict == "clustered" or fit.chosen[0] != 1:
        return rings, plain, error
    level = np.abs(fit.curve(rings.k, rings.breadth) / fit.floor - 1) < rings.weight.cumsum() ** -0.5
    rings = rings[: max(FEWEST_RINGS, level.sum())]
    return rings, *slope(rings)


def growth_needed(limit: Limit, spacing: float, dim: int) -> float:
    """How many times as many particles would give a verdict, if S(k) is the fitted curve. NaN if over 1,000.

    The rule is tried on the expected powers of wider fields. Those decide half the time, so the answer is
    doubled.
    """
    rings, enough, short = limit.fit.rings, 10, 0
    while enough - short > 1:
        doublings = (enough + short) // 2
        k = np.geomspace(rings.k[0] / 2 ** (doublings / dim), rings.k[-1], len(rings) + 4 * doublings // dim)
        weight = np.diff(k**dim, prepend=0) / k[-1] ** dim * rings.weight.sum() * 2**doublings
        fit = Fit.of(Rings(k, k**0, limit.fit.curve(k), np.interp(k, rings.k, rings.noise), weight))
        decided = _rule(fit, fit.suggested_floor, *fit.interval(), spacing, True) != "undecided"
        enough, short = (doublings, short) if decided else (enough, doublings)
    return 2.0 ** (enough + 1) if enough < 10 else math.nan
