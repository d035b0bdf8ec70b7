"""The penalty against the plain formulas of penalised least squares, and against brute-force integration."""

import numpy as np
import pytest
from scipy import stats

from edfsemi import EdfsemiError, Sieve
from edfsemi.semiparametric.smoothing import Smoothing, broad_part

RNG = np.random.default_rng(0)
DOSES = RNG.gamma(2, 1, 500)
B = np.sin(np.arange(9) / 2) + 0.1 * RNG.normal(size=9)


def placed(penalty, doses=DOSES):
    return Sieve(3, 9, (doses.min(), np.quantile(doses, 0.97)), penalty=penalty).placed_on(doses)


def working(sieve):
    """The covariance when every row has the same weight and noise, and the inflation that says so."""
    return 0.002 * np.linalg.inv(sieve.gram), np.ones(len(sieve.nodes))


def posterior(sieve, cov, strength):
    precision = np.linalg.inv(cov)
    spread = np.linalg.inv(precision + strength * sieve.bends[0].T @ sieve.bends[0])
    return spread @ precision @ B, spread


def test_a_given_penalty_is_penalised_least_squares():
    sieve = placed(3.0)
    cov, inflation = working(sieve)
    found = Smoothing.of(sieve, B, cov, inflation)
    mean, spread = posterior(sieve, cov, 3.0 * np.linalg.inv(cov).sum() / 9)
    np.testing.assert_allclose(found.matrix @ B, mean)
    np.testing.assert_allclose(found.matrix @ (cov + found.allowance) @ found.matrix.T, spread, atol=1e-12)


def test_the_automatic_penalty_is_a_posterior_mean():
    sieve = placed("auto", np.linspace(0, 1, 500))
    cov, inflation = working(sieve)
    noise = sieve.bends[0] @ cov @ sieve.bends[0].T
    sizes = np.geomspace(1e-6, 1e4, 600)  # of a bend, before the data are seen
    prior = sizes * stats.halfcauchy.pdf(sizes, scale=30 * np.sqrt(np.linalg.eigvalsh(noise)[0]))
    chances = prior * [stats.multivariate_normal.pdf(sieve.bends[0] @ B, cov=noise + s**2 * np.eye(7)) for s in sizes]
    means, spreads = zip(*(posterior(sieve, cov, size**-2) for size in sizes))
    found = Smoothing.of(sieve, B, cov, inflation)
    np.testing.assert_allclose(found.matrix @ B, np.average(means, 0, chances), atol=1e-4)
    whole = np.average(spreads, 0, chances) + np.cov(np.transpose(means), aweights=chances, ddof=0)
    np.testing.assert_allclose(found.matrix @ (cov + found.allowance) @ found.matrix.T, whole, atol=1e-5)


@pytest.mark.parametrize("shape", [np.log, np.asarray])
def test_a_skewed_dose_may_act_in_a_line_or_through_its_logarithm(shape):
    doses = np.exp(1.2 * np.random.default_rng(1).normal(size=4000))
    sieve = Sieve(3, 23, np.quantile(doses, [0.025, 0.975]), penalty="auto").placed_on(doses)
    (cov, inflation), b = working(sieve), sieve.project(shape(sieve.nodes))
    found = Smoothing.of(sieve, b, cov / 20, inflation)
    se = np.sqrt(np.diag(found.matrix @ (cov / 20 + found.allowance) @ found.matrix.T))
    assert np.all(np.abs(found.matrix @ b - b) < se)


def test_doses_with_large_weights_count_for_less():
    sieve = placed(100.0)
    cov, even = working(sieve)
    last = [Smoothing.of(sieve, B, cov, each).matrix[-1, -1] for each in (even, np.where(sieve.nodes > 3, 10, 1))]
    assert last[1] < last[0] / 2


def test_a_line_has_no_roughness_and_non_users_may_differ():
    even = Sieve(3, 9, (0, 1), penalty="auto")
    np.testing.assert_allclose(even.bends[0] @ even.project(2 + 3 * even.nodes), 0, atol=1e-10)
    for sign in (1, -1):
        doses = sign * np.where(np.arange(500) < 200, 0, DOSES)
        sieve = Sieve(3, 9, sorted([0, sign * 5]), penalty="auto").placed_on(doses)
        for each in (sieve, sieve.coarse):
            np.testing.assert_allclose(each.at_nodes @ each.project(sieve.nodes != 0), sieve.nodes != 0, atol=1e-9)
        np.testing.assert_allclose(sieve.bends[0] @ sieve.project(sieve.nodes != 0), 0, atol=1e-8)


def test_the_coarse_functions_are_among_the_fine_ones():
    sieve, at = placed("auto"), np.linspace(0.5, 5, 40)
    coarse = sieve.coarse
    assert coarse.dimension < sieve.dimension
    np.testing.assert_allclose(sieve(at) @ broad_part(sieve) @ B, coarse(at) @ coarse.project(sieve.at_nodes @ B))


@pytest.mark.parametrize("penalty", [-1, "yes", None, True, np.nan])
def test_a_penalty_is_a_size_or_auto(penalty):
    with pytest.raises(EdfsemiError, match="penalty"):
        Sieve(penalty=penalty)
