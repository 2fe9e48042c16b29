"""Verdicts and R(∞) on patterns whose truth is known."""

import numpy as np

from hudls_cli.report import Recorder, reporting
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
        y, x = (case.centres(seed) / case.box).T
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


def _row(case, seeds, quick, judged):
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
    passed = right >= 0.9 - slack and wrong <= 0.05 and covered.min() >= 0.9 - slack
    return Row(str(case), figures, bool(passed) if judged else None)


def study(quick):
    if quick:
        return [_row(Case(pattern, "open", 1024, rms=4), 12, quick, True) for pattern in TRUTH]
    rows = [
        _row(Case(pattern, boundary, 2048), 200, quick, True)
        for boundary in ("open", "periodic")
        for pattern in TRUTH
    ]
    # Order that sets in only at lengths near the image's own cannot be confirmed, and must not be denied.
    hard = [Case("einstein", "open", 2048, rms=rms) for rms in (15, 20, 40, 90)]
    # And these are nearly hyperuniform, but not quite.
    hard += [Case("einstein", "open", 2048, missing=share) for share in (0.02, 0.05)]
    return rows + [_row(case, 100, quick, False) for case in hard]
