import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from edfsemi.semiparametric.variance import Units
from tests.support import clinic, quick, quietly


def sites(count, size=12, seed=0):
    """Equal sites, each with a level and an effect of its own, and half of its rows treated."""
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    a = np.arange(len(site)) % 2
    y = rng.normal(size=count)[site] + a * rng.normal(1, 0.5, count)[site] + rng.normal(size=len(site))
    return pd.DataFrame({"y": y, "a": a, "site": site})


def fitted(data, formula="y ~ a * g", **options):
    with quietly():
        return quick(data, formula, family="gaussian", cluster="site", folds=1, **options)


def test_each_subgroup_has_the_t_interval_of_its_own_sites():
    data = sites(64).assign(g=lambda d: 1 * (d["site"] >= 60))
    effects = data.groupby(["g", "site", "a"])["y"].mean().unstack().diff(axis=1)[1]
    found = fitted(data).effect(by="g")
    for g in (0, 1):
        low, high = stats.ttest_1samp(effects[g], 0).confidence_interval()
        np.testing.assert_allclose(found.conf_int().iloc[g], [low, high], atol=0.02 * (high - low))
    np.testing.assert_allclose(found.inference.df, [59, 3])
    assert 3 < found.contrast([-1, 1]).df < 4  # Welch's, where the small subgroup has nearly all the variance
    assert found.homogeneity_test().pvalue == pytest.approx(found.contrast([-1, 1]).pvalues.iloc[0])


def test_a_small_arm_does_not_limit_a_comparison_of_two_others():
    data = sites(63).assign(a=lambda d: np.where(d["site"] < 60, d["site"] % 2, 2))
    large, small = fitted(data, "y ~ C(a)").effect().inference.df
    assert large > 50
    assert small < 5


@pytest.mark.parametrize("strata", [None, "region"])
@pytest.mark.parametrize("inside", ["site % 4 == 0 and site < 24", "site < 8", "site % 4 < 3", "site < 3"])
def test_a_domain_by_subgroup_and_by_zero_weights(inside, strata):
    data = sites(48).assign(region=lambda d: d["site"] // 4, g=lambda d: 1 * d.eval(inside))
    subgroups, weighted = fitted(data, strata=strata).effect(by="g"), fitted(data, "y ~ a", weights="g", strata=strata)
    assert weighted.effect().df == pytest.approx(subgroups.inference.df[1])
    np.testing.assert_allclose(weighted.effect().conf_int().iloc[0], subgroups.conf_int().iloc[1], rtol=0.03)


def test_a_designs_moments_are_those_of_its_simulated_variances():
    rng, homes = np.random.default_rng(0), np.array([0, 0, 1, 1, 1, 2, 3, 3])
    units, variances = Units(8, np.arange(8), homes, np.array([2, 4, 3, 2])), rng.uniform(0.2, 3, 8)

    def simulated(totals):
        return np.concatenate([np.diag(units.covariance([part])) for part in np.split(totals, 400, axis=1)]) * 8**2

    draws = rng.normal(size=(8, 40_000))
    unequal = simulated(draws * np.sqrt(variances)[:, None])
    shares = (variances / variances.sum())[:, None]
    assert units.inverse_df(shares)[0] == pytest.approx(unequal.var() / unequal.mean() ** 2 / 2, rel=0.05)
    assert simulated(draws - draws.mean(axis=0)).mean() / 8 == pytest.approx(1 - units.shortfall(slice(None)), rel=0.01)


@pytest.mark.parametrize("cluster", [None, "site"])
def test_many_limits_need_no_table_of_rows_by_estimates(cluster):
    data, doses = clinic(6000).assign(site=np.arange(6000) % 40), np.linspace(6, 14, 400)
    with quietly():
        fit = quick(data, "y ~ dose + x + region", "dose", cluster=cluster)
        means = fit.means(doses, by="region")
        tracemalloc.start()
        limits, peak = means.conf_int(), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        np.testing.assert_allclose(limits.iloc[::400], fit.means(doses[0], by="region").conf_int())
    assert peak < 6000 * 1200 * 8 / 2
