"""Stated errors against the true scatter, and the finite-size correction."""

from functools import cache
from unittest.mock import patch

import numpy as np

from hudls_cli.analysis.randomness import Randomness
from validation.rows import Row
from validation.samples import Case, over_seeds

BOUNDARIES = ("periodic", "open")


def _one(case, seed):
    measurement = case.measure(seed)
    # R, its error and h owe nothing to the long waves' fit and test, which would take most of the time.
    with (
        patch("hudls_cli.analysis.spectrum.infer", return_value=None),
        patch("hudls_cli.analysis.verdict.randomness", return_value=Randomness()),
    ):
        corrected, plain = case.compare(measurement), case.compare(measurement, finite_size=False)
    return measurement.L, *(
        getattr(s, key) for s in (corrected, plain) for key in ("ratio", "ratio_error", "h")
    )


@cache
def _ensemble(case, seeds, quick):
    """L; then R, its error and h with the correction and without, each (seeds, lengths)."""
    lengths, *rest = np.array(over_seeds(_one, case, seeds, quick)).swapaxes(0, 1)
    return lengths[0], *rest


def _main_cases(quick):
    side, seeds = (128, 150) if quick else (512, 600)
    small = {"width": 3, "spacing": 6, "rms": 3} if quick else {}
    return [(Case(p, b, side, **small), seeds) for p in ("poisson", "einstein") for b in BOUNDARIES]


def _span(values):
    return f"{values.min():.2f} to {values.max():.2f}"


def error_study(quick):
    """Root-mean-square stated error over the standard deviation between seeds, for L from half a width."""
    # In a crowd, a crop's scatter is mostly that of its count, so the whole must be far larger.
    others = [(Case("rsa", b, 256, as_points=p, wider=3), 200) for p in (False, True) for b in BOUNDARIES]
    others += [
        (Case("jammed", b, 192, width=8, as_points=p, wider=2), 120)
        for p in (False, True)
        for b in BOUNDARIES
    ]
    others.append((Case("poisson", "open", 256, as_points=True), 200))
    for pattern in ("poisson", "einstein"):
        for boundary in BOUNDARIES:
            others.append((Case(pattern, boundary, 256, window="sphere"), 200))
            others.append((Case(pattern, boundary, 64, 3, width=3, spacing=5, rms=2.5), 200))
        others.append((Case(pattern, "open", 256, dish=True), 200))
    rows = []
    for case, seeds in _main_cases(quick) + ([] if quick else others):
        L, ratio, error, _, plain, plain_error, _ = _ensemble(case, seeds, quick)
        kept = (case.width / 2 <= L) & (case.side / 4 >= L)
        # A window that can hold only one centre has the same variance in every periodic pattern.
        both = [
            (np.sqrt((e**2).mean(0)) / (r.std(0, ddof=1) + 1e-30))[kept & (r.std(0) > 2e-4 * r.mean(0))]
            for r, e in ((ratio, error), (plain, plain_error))
        ]
        low, high = min(map(np.min, both)), max(map(np.max, both))
        passed = bool(low >= 0.7 and high <= 1.4)
        figures = {"seeds": str(seeds), "R": _span(both[0]), "R, uncorrected": _span(both[1])}
        rows.append(Row(str(case), figures, passed))
    return rows


def finite_size_study(quick):
    """Random patterns out to half the image, and Einstein plateaus out to a quarter."""
    rows = []
    for case, seeds in _main_cases(quick):
        L, ratio, _, h, plain, _, plain_h = _ensemble(case, seeds, quick)
        if case.pattern == "poisson":
            mean, error = ratio.mean(0), ratio[:, -1].std() / np.sqrt(seeds)
            figures = {"quantity": "mean R", "corrected": f"{_span(mean)} (± {error:.2f} at half)"}
            figures["uncorrected"] = _span(plain.mean(0))
            # The quick ensemble is too small to resolve 5% at half the image.
            passed = np.abs(mean - 1).max() < (max(0.05, 3 * error) if quick else 0.05)
        else:
            plateau = (4 * case.rms <= L) & (case.side / 4 >= L)
            after, before = h[:, plateau].mean(0), plain_h[:, plateau].mean(0)
            shift = np.abs(after / before - 1).max()
            figures = {"quantity": "mean h", "corrected": f"{_span(after)} (moved by up to {shift:.1%})"}
            figures["uncorrected"] = _span(before)
            passed = shift < 0.05
        rows.append(Row(str(case), figures, bool(passed)))
    return rows
