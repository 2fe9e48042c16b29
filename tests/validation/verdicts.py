"""Verdicts and R(∞) on patterns whose truth is known."""

import numpy as np

from hudls_cli.base.report import Recorder, reporting
from validation.rows import Row
from validation.samples import MEMBERS, VACANCIES, Case, over_seeds

TRUTH = {
    "poisson": ("poissonian", 1),
    "rsa": ("poissonian", None),
    "vacancy": ("poissonian", VACANCIES),
    "einstein": ("hyperuniform", 0),
    "clustered": ("clustered", 1 + MEMBERS),
}


def _structure_factor(case, seed):
    """Of the centres, averaged over waves over twenty particles long, where it is within 1% of its limit."""
    with reporting(Recorder()):
        y, x = (case.centres(seed)[0] / case.box).T
    top = case.box[0] // (20 * case.width)
    ky, kx = np.arange(-top, top + 1), np.arange(1, top + 1)
    amplitudes = np.exp(2j * np.pi * np.outer(ky, y)) @ np.exp(2j * np.pi * np.outer(x, kx))
    return (np.abs(amplitudes[np.hypot(ky[:, None], kx) <= top]) ** 2).mean() / len(x)


def _one(case, seed):
    found = case.compare(case.measure(seed))
    waves = found.judgement
    estimates = (
        found.fits.r_infinity,
        found.fits.r_infinity_error,
        waves.r_infinity_modes,
        waves.r_infinity_modes_error,
    )
    return found.verdict, estimates


def _row(case, seeds, quick, least_right=0.9, most_wrong=0.0):
    word, truth = ("poissonian", case.missing) if case.missing else TRUTH[case.pattern]
    if truth is None:
        truth = np.mean(over_seeds(_structure_factor, case, seeds, quick))
    verdicts, estimates = map(np.array, zip(*over_seeds(_one, case, seeds, quick), strict=True))
    right, wrong = np.mean(verdicts == word), np.mean((verdicts != word) & (verdicts != "undecided"))
    values, errors = estimates[:, ::2], estimates[:, 1::2]
    covered = (np.abs(values - truth) <= 2 * errors).mean(0)
    figures = {
        "seeds": str(seeds),
        "right": f"{right:.1%}",
        "wrong": f"{wrong:.1%}",
        "true R(∞)": f"{truth:.3g}",
    }
    figures["`r_infinity`, median"] = f"{np.median(values[:, 0]):.3f} ± {np.median(errors[:, 0]):.3f}"
    figures |= {"covered": f"{covered[0]:.1%}", "covered by the modes'": f"{covered[1]:.1%}"}
    # Shares of so few seeds scatter, so the quick study only catches what is far off.
    slack = 0.15 if quick else 0
    passed = right >= least_right - slack and wrong <= most_wrong
    return Row(str(case), figures, bool(passed and covered.min() >= 0.85 - slack))


def study(quick):
    """Each row may have 5 points fewer right than release 0.1.0 had, and no more wrong."""
    if quick:
        return [_row(Case(pattern, "open", 2048), 8, quick) for pattern in TRUTH]
    released = dict(zip(TRUTH, (0.96, 0.955, 0.975, 1, 1), strict=True))
    rows = [
        _row(Case(pattern, boundary, 2048), 200, quick, released[pattern] - 0.05)
        for boundary in ("open", "periodic")
        for pattern in TRUTH
    ]
    # Order that sets in only at lengths near the image's own cannot be confirmed, and must not be denied.
    for rms, right, wrong in ((15, 0.94, 0), (20, 0.67, 0), (40, 0, 0), (90, 0, 0.05)):
        rows.append(_row(Case("einstein", "open", 2048, rms=rms), 100, quick, right - 0.05, wrong))
    # And these are nearly hyperuniform, but not quite.
    for share, right, wrong in ((0.02, 0.24, 0.04), (0.05, 0.57, 0)):
        rows.append(_row(Case("einstein", "open", 2048, missing=share), 100, quick, right - 0.05, wrong))
    return rows
