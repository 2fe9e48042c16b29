"""What the samples of a group show together. The replicate is the sample, so errors include their scatter."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hudls_cli.analysis.long_waves import Limit, infer
from hudls_cli.analysis.spectrum import Spectrum
from hudls_cli.analysis.verdict import Ratios, Verdict, verdict_of, with_cautions
from hudls_cli.base import report
from hudls_cli.base.history import History
from hudls_cli.geometry.lengths import Unit
from hudls_cli.geometry.windows import Floats
from hudls_cli.studies.curves import Curves, mean_of, variance_of
from hudls_cli.studies.permutation import LEVEL
from hudls_cli.theory.waves import waves_of

# An outlier must also lie this many of its own errors out, as ln R has heavier tails than Student's t.
_FAR = 5
# Significance, of more samples rejecting their group's R(∞) than their intervals allow.
_SURE = 0.01


def student(freedom: Floats | float, level: Floats | float = LEVEL) -> Floats:
    """The two-sided quantile of Student's t."""
    from scipy.special import stdtrit

    return stdtrit(freedom, 1 - level / 2)


def mean_curve(curves: Curves) -> tuple[Floats, Floats]:
    """The mean R and its error: from the scatter between samples, but no less than their own errors give."""
    count = np.isfinite(curves.ratio).sum(0).clip(1)
    return mean_of(curves.ratio), np.sqrt(
        np.maximum(variance_of(curves.ratio), mean_of(curves.error**2)) / count
    )


def factor_between(first: Curves, second: Curves) -> tuple[Floats, Floats, Floats]:
    """The second's mean R over the first's, and its 95% interval (Welch 1947). One sample gives none."""
    means, errors = np.array([mean_curve(first), mean_curve(second)]).swapaxes(0, 1)
    means = np.where(means > 0, means, math.nan)
    freedom = np.array([np.isfinite(each.ratio).sum(0) - 1.0 for each in (first, second)])
    parts = np.where(freedom > 0, (errors / means) ** 2 + 1e-30, math.nan)
    reach = student(parts.sum(0) ** 2 / (parts**2 / freedom.clip(1)).sum(0)) * np.sqrt(parts.sum(0))
    factor, spread = means[1] / means[0], np.exp(reach.clip(max=50))
    return factor, factor / spread, factor * spread


def pooled(
    name: str, spectra: Sequence[Spectrum], sizes: Floats, unit: str, lengths: Floats, curves: Curves
) -> Spectrum | Verdict:
    """R(∞), α and the verdict of a group, from all its modes at once. `sizes` are pixels in the `unit`."""
    if len(spectra) == 1:
        return spectra[0]
    waves = [
        waves_of(each.measurement, each.random.baseline).scaled(size, Unit(1.0, unit, True))
        for each, size in zip(spectra, sizes, strict=True)
    ]
    ratios, reached = None, curves.within.mean(0) >= 0.5
    if reached.any():
        mean, error = mean_curve(curves)
        ends = (mean * mean_of(curves.doubt[:, end]) for end in (0, 1))
        ratios = Ratios(*(each[reached] for each in (lengths, mean, error, *ends)))
    limit = infer(waves)
    limit = limit and _heeding(limit, [each.judgement for each in spectra])
    with report.collecting() as raised:
        if limit and limit.trend:
            cause = "the samples' longest waves look like a gradient, so their pooled R(∞) leaves those out"
            report.warn("gradient", f"{cause}; crop to an even part, or correct the light", name)
    # One of each kind, as many samples may have the same warning with other numbers.
    warnings = {line.code: line for each in spectra for line in each.warnings if line.undermines}
    history = History().then("compare").warned([*warnings.values(), *raised])
    return with_cautions(verdict_of(limit, waves, ratios), history)


def _heeding(limit: Limit, own: Sequence[Verdict]) -> Limit:
    """No one curve fits samples that are far apart. If their intervals reject it, their scatter counts.

    The interval then takes in that of their mean, which also replaces a pooled value that lies outside it.
    """
    from scipy.special import bdtrc

    rows = np.array([(each.r_infinity, each.r_infinity_low, each.r_infinity_high) for each in own])
    values, lows, highs = rows[np.isfinite(rows).all(1)].T
    count, rejecting = len(values), np.count_nonzero((lows > limit.value) | (highs < limit.value))
    if count < 2 or not rejecting or bdtrc(rejecting - 1, count, LEVEL) > _SURE:
        return limit
    mean, half = float(values.mean()), float(student(count - 1) * values.std(ddof=1) / count**0.5)
    if abs(limit.value - mean) > half:
        word = "clustered" if limit.verdict == "clustered" else "undecided"
        limit = replace(limit, verdict=word, value=mean, low=mean, high=mean, trend=0.0)
    low, high = max(0.0, min(limit.low, mean - half)), max(limit.high, mean + half)
    holds = low > {"poissonian": 0, "clustered": 1}.get(limit.verdict, math.inf)
    return replace(limit, low=low, high=high, verdict=limit.verdict if holds else "undecided")


def outliers(curves: Curves, lengths: Floats) -> NDArray[np.bool_]:
    """Which samples lie, at some length, farther from the rest than those do from each other (Grubbs 1950).

    The level is shared among the samples and the octaves of L.
    """
    logs, variance = (np.where(curves.within, each, math.nan) for each in curves.logs)
    others = np.isfinite(logs).sum(0) - 1.0
    others[others < 3] = math.nan
    distance = (logs - mean_of(logs)) * (others + 1) / others
    spread = (variance_of(logs) * others - distance**2 * others / (others + 1)).clip(0) / (others - 1)
    own = variance + mean_of(variance) / others + mean_of(curves.rough**2) + curves.rough**2
    tests = len(logs) * max(1.0, math.log2(lengths[-1] / lengths[0]))
    limit = student(others - 1, LEVEL / tests) ** 2 * spread * (1 + 1 / others)
    return np.asarray((distance**2 > np.maximum(limit, _FAR**2 * own)).any(1))
