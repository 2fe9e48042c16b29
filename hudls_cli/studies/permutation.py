"""Whether groups differ, by permuting whole samples (Hahn 2012), and at which lengths.

The statistic is Welch's studentised one at each length, and the test takes its largest. The same permutations
then give a global envelope (Myllymäki and others 2017): a length's p-value is corrected for all the others.
"""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hudls_cli.geometry.windows import Floats
from hudls_cli.studies.curves import Curves, mean_of

Labels = NDArray[np.integer[Any]]
# The significance level.
LEVEL = 0.05
# Every relabelling is tried if there are no more than this, and otherwise this many at random.
PERMUTATIONS = 10_000
_AT_ONCE = 1000


@dataclass(frozen=True)
class Test:
    """`by_length` is NaN at lengths that were not tested. `least` is the lowest p that can come out."""

    p: float
    by_length: Floats
    least: float


def _ways(counts: list[int]) -> int:
    return math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))


def relabellings(labels: Labels) -> tuple[Labels, float]:
    """One in each row, these labels among them; and the share of the rows that part the samples alike."""
    counts = np.bincount(labels).tolist()
    total = _ways(counts)
    alike = math.prod(map(math.factorial, Counter(counts).values())) / total
    if total > PERMUTATIONS:
        rows = np.tile(labels.astype(np.int16), (PERMUTATIONS, 1))
        rows[1:] = np.random.default_rng(0).permuted(rows[1:], axis=1)
        return rows, max(alike, 1 / PERMUTATIONS)
    rows = np.zeros((1, counts[0]), np.int16)
    for group, count in enumerate(counts[1:], 1):
        size = rows.shape[1] + count
        places = np.array(list(combinations(range(size), count)))
        others = (places[:, :, None] != np.arange(size)).all(1)
        grown = np.full((len(rows), *others.shape), group, np.int16)
        grown[:, others] = np.tile(rows, len(others))
        rows = grown.reshape(-1, size)
    return rows, alike


def welch(values: Floats, floor: Floats | float, rows: Labels) -> Floats:
    """Σ w (group's mean − weighted mean)², for each row of labels and each length. For two groups it is t².

    1/w is the variance of the group's mean, plus the `floor`. A group's variance borrows one degree of
    freedom from that within all groups, as two or three samples can agree by chance.
    """
    terms = np.hstack([np.isfinite(values), np.nan_to_num(values), np.nan_to_num(values) ** 2])
    count, total, squares = np.split(np.array([(rows == g) @ terms for g in range(rows.max() + 1)]), 3, 2)
    mean = total / count.clip(1)
    squares = (squares - total * mean).clip(0)
    within = squares.sum(0) / (count - 1).clip(0).sum(0).clip(1)
    weight = (count > 1) / ((squares + within) / count.clip(1) ** 2 + floor + 1e-12)
    centre = (weight * mean).sum(0) / weight.sum(0).clip(1e-300)
    return (weight * (mean - centre) ** 2).sum(0)


def standardised(curves: Curves) -> tuple[Floats, Floats]:
    """ln R about its mean, over each sample's own scatter, so that large and small fields can change places.

    Also the variance that interpolation may add, in the same terms. Neither knows the labels.
    """
    logs, variance = curves.logs
    # What true differences between samples add (DerSimonian and Laird 1986).
    weight, count = 1 / variance, np.isfinite(logs).sum(0)
    excess = np.nansum(weight * (logs - mean_of(weight * logs) / mean_of(weight)) ** 2, 0) - (count - 1)
    variance = variance + excess.clip(0) / (
        count * mean_of(weight) - mean_of(weight**2) / mean_of(weight)
    ).clip(1e-9)
    centre = mean_of(logs / variance) / mean_of(1 / variance)
    return (logs - centre) / np.sqrt(variance), mean_of(curves.rough**2 / variance)


def _tested(curves: Curves, labels: Labels) -> NDArray[np.bool_]:
    """The lengths that all samples reach, as far as half of every group have sound errors there.

    A length that some miss counts only if many remain: a few are often parted just so by chance.
    """
    members = 1 * (labels == np.unique(labels)[:, None])
    counts, sizes = members @ np.isfinite(curves.ratio), members.sum(1)[:, None]
    many = np.array([min(each) > 1 and _ways(each) > PERMUTATIONS for each in counts.T.tolist()])
    reached = (counts == sizes).all(0) | many
    sound = reached & (members @ curves.within >= sizes / 2).all(0)
    return sound if sound.any() else reached


def permutation_test(curves: Curves, labels: Labels) -> Test:
    """For two groups or more, of two samples or more."""
    by_length, tested = np.full(curves.ratio.shape[1], math.nan), _tested(curves, labels)
    if not tested.any():
        return Test(math.nan, by_length, math.nan)
    values, floor = (each[..., tested] for each in standardised(curves))
    # So that the order of the inputs does not choose the random permutations.
    order = np.argsort(np.nansum(curves.ratio, 1), kind="stable")
    _, first, labels = np.unique(labels[order], return_index=True, return_inverse=True)
    values, labels = values[order], first.argsort().argsort()[labels]
    rows, least = relabellings(labels)
    parts = np.array_split(rows, math.ceil(len(rows) / _AT_ONCE))
    # Interpolation errs alike in fields of one size. That can part the groups, but not a mixture of them.
    largest = np.concatenate([welch(values, 0, part).max(1) for part in parts])
    by_length[tested] = (largest[:, None] >= welch(values, floor, labels[None]) * (1 - 1e-9)).mean(0)
    return Test(float(np.nanmin(by_length)), by_length, least)


def holm(p: Floats) -> Floats:
    """These p-values, corrected for their number (Holm 1979)."""
    order = np.argsort(p)
    corrected = np.maximum.accumulate(p[order] * (np.isfinite(p).sum() - np.arange(len(p)))).clip(max=1)
    return corrected[order.argsort()]
