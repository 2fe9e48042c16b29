"""Verdicts and R(∞) from the grey levels of extended particles."""

import numpy as np

from hudls_cli.base.report import Recorder, reporting
from validation.exponents import row_of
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
    return case.compare(case.measure(seed, lengths=[case.width], errors="paper")).judgement


def _row(case, seeds, quick, least_right=0.85):
    word, limit = ("poissonian", case.missing) if case.missing else TRUTH[case.pattern]
    if limit is None:
        limit = np.mean(over_seeds(_structure_factor, case, seeds, quick))
    # A field of 20 kicks hardly reaches the waves that fall as k².
    exponent = {0: 2, 1: 0}.get(limit) if case.rms < 90 else None
    return row_of(str(case), over_seeds(_one, case, seeds, quick), word, limit, exponent, least_right)


def study(quick):
    if quick:
        return [_row(Case(pattern, "open", 2048), 3, quick) for pattern in TRUTH]
    rows = [_row(Case(pattern, "open", 2048), 100, quick) for pattern in TRUTH]
    rows += [_row(Case(pattern, "periodic", 2048), 100, quick) for pattern in ("poisson", "einstein")]
    # Order that sets in only at lengths near the image's own cannot be confirmed, and must not be denied.
    for rms, right in ((20, 0.8), (40, 0.5), (90, 0.2)):
        rows.append(_row(Case("einstein", "open", 2048, rms=rms), 100, quick, right))
    # And these are nearly hyperuniform, but not quite.
    for share, right in ((0.02, 0.3), (0.05, 0.55)):
        rows.append(_row(Case("einstein", "open", 2048, missing=share), 100, quick, right))
    return rows
