import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from edfsemi import simulate
from edfsemi.families import get_link
from edfsemi.semiparametric import Levels, Sieve, Tables, confidence_limits, covariance, critical_value, one_step


def test_sup_t_value_against_closed_forms():
    assert critical_value(np.diag([1, 4, 9, 16]), simultaneous=True) == pytest.approx(
        stats.norm.ppf((1 + 0.95**0.25) / 2), abs=0.015
    )
    assert critical_value(np.ones((5, 5)), simultaneous=True) == pytest.approx(1.959964)
    assert critical_value(np.eye(2), df=7) == pytest.approx(stats.t.ppf(0.975, 7))
    # Every direction in a plane: Scheffe's value.
    angles = np.linspace(0, np.pi, 100)
    plane = np.cos(angles[:, None] - angles)
    assert critical_value(plane, simultaneous=True, df=9) == pytest.approx(
        np.sqrt(2 * stats.f.ppf(0.95, 2, 9)), abs=0.03
    )


def test_clustered_covariance_matches_statsmodels():
    rng = np.random.default_rng(0)
    cluster = rng.choice(list("abcdefgh"), 100)
    y = rng.normal(size=100) + (cluster == "a")
    peer = sm.OLS(y, np.ones(100)).fit(
        cov_type="cluster", cov_kwds={"groups": np.unique(cluster, return_inverse=True)[1]}
    )
    np.testing.assert_allclose(covariance(y - y.mean(), cluster), peer.cov_params())


@pytest.mark.parametrize(("family", "treatment"), [("bernoulli", "three_levels"), ("poisson", "dose")])
def test_intervals_and_bands_cover_with_exact_nuisances(family, treatment):
    design, n, runs, link = simulate.linear(family, treatment), 1000, 400, get_link(None, family)
    basis, at = (Sieve(3, 5), np.linspace(0, 1, 11)) if treatment == "dose" else (Levels(3), [0, 1, 2])
    data = design.sample(n * runs)
    x, y, a = data[design.columns].to_numpy(), data["y"].to_numpy(), data["a"].to_numpy()
    mu = np.column_stack([design.mean(x, np.full(len(x), node)) for node in basis.nodes])
    whole = Tables.for_dose(basis, y, a, mu, np.ones_like(mu), design.mean(x, a), design.assignment.density(x, a))
    truth, covered = design.truth(at), {False: [], True: []}
    for run in range(runs):
        curve = one_step(whole.take(slice(run * n, (run + 1) * n)), link).curve(at)
        for band, results in covered.items():
            lower, upper = confidence_limits(curve.estimate, covariance(curve.influence), simultaneous=band).T
            results.append((np.all if band else np.mean)((lower <= truth) & (truth <= upper)))
    for results in covered.values():
        assert np.mean(results) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / runs))
