"""The variance of a trial, against textbook formulas and against trials drawn again and again."""

import numpy as np
import pytest
from scipy import stats

from edfsemi import EdfsemiError
from edfsemi.semiparametric import trial_covariance
from edfsemi.semiparametric.randomisation import Randomised


def crude(y, a):
    """The influence values of a difference in means, for a propensity that is known to be the observed share."""
    terms = y * (a / a.mean() - (1 - a) / (1 - a.mean()))
    return terms - terms.mean()


def test_without_strata_it_is_welchs_variance():
    rng = np.random.default_rng(0)
    a = np.repeat([0, 1], [7, 12])
    y = 10 + rng.normal(size=19) * (1 + a)
    assert trial_covariance(crude(y, a), a)[0, 0] == pytest.approx(y[:7].var(ddof=1) / 7 + y[7:].var(ddof=1) / 12)


def test_pairs_of_clusters_have_the_paired_t_tests_variance():
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(16), 5)
    a, y = cluster % 2, rng.normal(size=80) + 3 * rng.normal(size=8)[cluster // 2]
    means = y.reshape(8, 2, 5).mean(axis=2)
    assert trial_covariance(crude(y, a), a, cluster // 2, cluster)[0, 0] == pytest.approx(
        stats.sem(np.diff(means)) ** 2
    )


@pytest.mark.parametrize(
    ("block", "size", "kept"),
    [((0, 0, 1, 1), 4, 1.0), ((0, 1, 1), 3, 1.0), ((0, 1, 1), 6, 1.0), ((0, 0, 1, 1), 12, 0.6)],
    ids=["fours", "threes", "sixes", "lost rows"],
)
def test_it_is_unbiased_in_small_strata_that_matter(block, size, kept):
    """The large-sample formula is half the truth in strata of four, and ignoring them gives five times too much."""
    rng, squared_errors, variances = np.random.default_rng(2), [], []
    for run in range(4000 if kept < 1 else 400):
        a = rng.permuted(np.tile(block, (120 // len(block), 1)), axis=1).ravel()
        rows = rng.random(120) < kept
        a, strata = a[rows], np.repeat(np.arange(120 // size), size)[rows]
        mu = 7 * strata / strata.max()
        squared_errors.append(np.sum(1 / np.bincount(a)) + (mu[a == 1].mean() - mu[a == 0].mean()) ** 2)
        if run < 400:
            variances.append(trial_covariance(crude(a + rng.normal(mu), a), a, strata, balanced=kept == 1)[0, 0])
    assert np.mean(variances) == pytest.approx(np.mean(squared_errors), rel=0.03 if kept == 1 else 0.06)


def test_leverage_counts_the_covariates_of_what_was_randomised():
    rng = np.random.default_rng(3)
    cluster = np.repeat(np.arange(16), 10)
    a, of_clusters, of_rows = cluster % 2, rng.normal(size=(16, 3))[cluster], rng.normal(size=(160, 3))

    def leverage(covariates, cluster=None, strata=None):
        trial = Randomised(160, cluster, arms=a, trial_strata=strata, weights=np.ones(160))
        return trial.leverage_of(np.column_stack([np.ones(160), a, covariates]))

    assert leverage(of_rows) == pytest.approx(3 / 158)
    assert leverage(of_clusters, cluster) == pytest.approx(3 / 14)
    assert leverage(of_rows, cluster) < 0.04
    assert leverage(np.eye(8)[cluster // 2], cluster, cluster // 2) == pytest.approx(0, abs=1e-12)


def test_a_design_without_a_variance_is_refused():
    with pytest.raises(EdfsemiError, match="two randomised units"):
        trial_covariance(np.zeros(6), [0, 0, 0, 1, 1, 1], cluster=[0, 0, 0, 1, 1, 2])
    with pytest.raises(EdfsemiError, match="one label for each"):
        trial_covariance(np.zeros(6), [0, 1])
