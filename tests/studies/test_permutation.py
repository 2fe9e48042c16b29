"""The permutation test, against plain loops and scipy."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from hudls_cli.studies.curves import Curves
from hudls_cli.studies.permutation import holm, permutation_test, relabellings
from hudls_cli.studies.pooling import factor_between, mean_curve, outliers


def curves_of(logs, relative=0.1, rough=0.0):
    ratio = np.exp(logs)
    return Curves(ratio, relative * ratio, 0 * ratio + rough, np.isfinite(ratio), np.ones((len(ratio), 2, 1)))


def plainly(logs, relative, rough, labels):
    """Each length's p-value, from the definitions."""
    columns = []
    for y, own in zip((logs + relative**2 / 2).T, (relative**2).T, strict=True):
        w = 1 / own
        cochran = w @ (y - np.average(y, weights=w)) ** 2
        total = own + max(0, (cochran - len(y) + 1) / (w.sum() - w @ w / w.sum()))
        columns.append(((y - np.average(y, weights=1 / total)) / total**0.5, np.mean(rough**2 / total)))

    def statistic(z, floor, labels):
        groups = [z[np.equal(labels, g)] for g in set(labels)]
        within = sum(len(g) * g.var() for g in groups) / (len(z) - len(groups))
        weights = [1 / ((len(g) * g.var() + within) / len(g) / len(g) + floor) for g in groups]
        means = np.array([g.mean() for g in groups])
        return weights @ (means - np.average(means, weights=weights)) ** 2

    largest = [max(statistic(z, 0, each) for z, _ in columns) for each in set(permutations(labels))]
    return [np.mean(np.array(largest) >= statistic(*column, labels) - 1e-8) for column in columns]


@pytest.mark.parametrize("labels", [(0, 1, 0, 1, 1, 0, 1, 1), (0, 0, 1, 1, 2, 2, 2)])
@pytest.mark.parametrize("rough", [0, 0.15])
def test_it_is_the_plain_enumeration(labels, rough):
    rng = np.random.default_rng(len(labels))
    relative = rng.uniform(0.05, 0.4, (len(labels), 5))
    logs = rng.normal(0, relative + np.linspace(0, 0.3, 5)) + np.outer(labels, [0.5, 0, 0.3, 0.6, 0.9])
    found = permutation_test(curves_of(logs, relative, rough), np.array(labels))
    expected = plainly(logs, relative, rough, labels)
    np.testing.assert_allclose(found.by_length, expected)
    assert found.p == pytest.approx(min(expected)) and len(set(expected)) > 2


def test_at_one_length_it_is_scipys_permutation_test():
    logs, labels = np.random.default_rng(1).normal(0, 0.3, (10, 1)), np.repeat([0, 1], 5)
    logs[5:] += 0.2
    theirs = stats.permutation_test(
        (logs[:5, 0], logs[5:, 0]), lambda a, b: abs(a.mean() - b.mean()), alternative="greater"
    )
    assert permutation_test(curves_of(logs), labels).p == pytest.approx(theirs.pvalue)


@pytest.mark.parametrize(
    ("counts", "rows", "least"), [((3, 3), 20, 0.1), ((2, 5), 21, 1 / 21), ((2, 2, 2), 90, 1 / 15)]
)
def test_the_least_p_value_is_reached_by_groups_far_apart(counts, rows, least):
    labels = np.repeat(np.arange(len(counts)), counts)
    assert len(np.unique(relabellings(labels)[0], axis=0)) == rows
    found = permutation_test(
        curves_of(np.random.default_rng(0).normal(labels[:, None], 0.01, (len(labels), 3))), labels
    )
    assert found.p == pytest.approx(least) and found.least == pytest.approx(least)


def test_random_permutations_do_not_depend_on_the_order_of_the_samples():
    rng, labels = np.random.default_rng(2), np.repeat([0, 1], [9, 12])
    curves, order = curves_of(rng.normal(0.05 * labels[:, None], 0.1, (21, 4))), rng.permutation(21)
    assert 0.001 < permutation_test(curves, labels).p == permutation_test(curves[order], 1 - labels[order]).p


def test_the_envelope_finds_the_lengths_that_differ():
    labels = np.repeat([0, 1], 9)
    logs = np.random.default_rng(3).normal(np.outer(labels, [0, 0, 1, 1, 0, 1]), 0.1)
    logs[0, 3], logs[:6, 5] = np.nan, np.nan
    found = permutation_test(curves_of(logs), labels).by_length
    assert (found < 0.05).tolist() == [False, False, True, True, False, False] and np.isnan(found[5])


def test_a_few_noisy_samples_among_many_precise_ones_are_not_different():
    rng, labels = np.random.default_rng(4), np.repeat([0, 1], [3, 9])
    relative = np.where(labels, 0.05, 0.3)[:, None]
    draws = (rng.normal(-(relative**2) / 2, relative, (12, 4)) for _ in range(600))
    share = np.mean([permutation_test(curves_of(logs, relative), labels).p < 0.05 for logs in draws])
    # 5%, give or take three standard errors.
    assert 0.023 < share < 0.077


def test_holm():
    np.testing.assert_allclose(
        holm(np.array([0.04, 0.01, np.nan, 0.03, 0.6])), [0.09, 0.04, np.nan, 0.09, 0.6]
    )


def test_a_groups_error_is_the_scatter_but_no_less_than_the_samples_own():
    ratio = np.array([[1, 1, 1], [1.5, 1, np.nan], [2.6, 1, np.nan]])
    mean, error = mean_curve(curves_of(np.log(ratio)))
    np.testing.assert_allclose([mean, error], [[1.7, 1, 1], [stats.sem(ratio[:, 0]), 0.1 / 3**0.5, 0.1]])


def test_the_interval_of_a_factor_covers():
    rng = np.random.default_rng(5)
    first, second = (
        curves_of(rng.normal(mean, 0.25, (n, 2000)), 0.01) for mean, n in ((0, 4), (np.log(2), 7))
    )
    _, low, high = factor_between(first, second)
    assert np.mean((low < 2) & (high > 2)) == pytest.approx(0.95, abs=0.02)


def test_only_an_outlier_is_named():
    logs, lengths = np.random.default_rng(6).normal(0, 0.1, (6, 8)), 1.3 ** np.arange(8)
    assert not outliers(curves_of(logs), lengths).any()
    logs[2, 4:] += 1.2
    assert np.flatnonzero(outliers(curves_of(logs), lengths)).tolist() == [2]
