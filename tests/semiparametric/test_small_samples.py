import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.tree import DecisionTreeRegressor
from statsmodels.stats.proportion import proportion_confint

import edfsemi
from edfsemi import Known
from tests.support import clinic, no_warnings, quick, quietly


def trial(y, family, **options):
    """Two equal arms with the same outcomes, and the one model that is right for them."""
    data = pd.DataFrame({"y": np.tile(y, 2), "a": np.repeat([0, 1], len(y))})
    with quietly():
        return quick(data, "y ~ a", family=family, treatment_model=Known(0.5), folds=1, **options)


def exact_coverage(limits, chances, truth):
    return chances @ ((limits[:, 0] <= truth) & (truth <= limits[:, 1]))


def test_a_small_arms_risk_is_covered_where_walds_interval_fails():
    counts, risks = np.arange(1, 30), np.linspace(0.04, 0.15, 40)
    with quietly():
        ours = np.array([trial(np.arange(80) < k, "bernoulli").means(0, "response").conf_int().iloc[0] for k in counts])
    wald = np.transpose(proportion_confint(counts, 80))

    def coverage(limits):  # given an event, since an arm without one draws a warning
        return np.array(
            [exact_coverage(limits, stats.binom.pmf(counts, 80, p) / (1 - (1 - p) ** 80), p) for p in risks]
        )

    assert abs(coverage(ours).mean() - 0.95) < 0.01 < 0.95 - coverage(wald).mean()
    assert coverage(ours).min() > coverage(wald).min()
    assert ours.min() >= 0
    np.testing.assert_allclose(ours[2:, 1], proportion_confint(counts, 80, method="jeffreys")[1][2:], rtol=0.06)


def test_a_counts_limits_are_near_the_mid_p_ones():
    limits = trial(np.arange(500) < 8, "poisson").means(0, "response").conf_int().to_numpy()[0] * 500
    tails = stats.poisson.cdf(8, limits) - stats.poisson.pmf(8, limits) / 2
    np.testing.assert_allclose(tails, [0.975, 0.025], atol=0.015)


@pytest.mark.parametrize("scale", ["link", "difference", "ratio"])
def test_p_values_tests_and_limits_agree_where_they_are_skewed(scale):
    data = clinic(400).iloc[:250]
    with quietly():
        effect = quick(data[(data["a"] == 0) | (data.index < 40)], "cost ~ a + x", family="gamma").effect(scale=scale)
    p, shown = effect.pvalues.iloc[0], np.log if scale == "ratio" else np.asarray
    assert np.abs(shown(effect.conf_int(p).to_numpy())).min() == pytest.approx(0, abs=1e-9)
    assert effect.wald_test().pvalue == pytest.approx(p)
    lower, upper = shown(effect.conf_int().to_numpy()[0]) - shown(effect.params.iloc[0])
    assert upper > -1.05 * lower or scale != "difference"  # a logarithm takes the skewness away
    np.testing.assert_allclose(effect.bse, effect.influence.std(ddof=0) / np.sqrt(len(effect.influence)))


def test_an_odds_ratio_has_the_limits_of_its_numerator_where_risks_lie_on_both_sides_of_a_half():
    rng, a = np.random.default_rng(0), np.arange(20_000) < 70
    x = rng.random(len(a)) < 0.25
    data = pd.DataFrame({"a": a, "x": x, "y": 1 * (rng.random(len(a)) < np.where(x, 0.7, 0.01))})
    with quietly():
        fit = quick(data, "y ~ a + x", family="bernoulli", treatment_model=Known(a.mean()), folds=1)
        odds = fit.means(scale="response").transform(lambda p: p / (1 - p))
        found = fit.effect(scale="odds_ratio").conf_int().iloc[0]
    np.testing.assert_allclose(found, odds.conf_int().iloc[1] / odds.params.iloc[0], rtol=0.025)


def test_a_ratio_has_limits_where_a_predicted_mean_is_zero():
    data = clinic(400).assign(y=lambda d: np.maximum(d.x + d.a / 2, 0))
    with quietly():
        fit = quick(data, "y ~ a + x", family="gaussian", outcome_model=DecisionTreeRegressor(min_samples_leaf=10))
    assert (fit.tables[0].mu_observed == 0).any()
    assert np.isfinite(fit.effect(scale="ratio").conf_int()).all(axis=None)


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_a_ratio_to_a_nearly_known_mean_has_the_limits_of_its_numerator_under_unequal_weights(family):
    rng, a = np.random.default_rng(0), np.arange(20_000) < 300
    data = pd.DataFrame({"a": a, "y": 1 * (rng.random(len(a)) < 0.3), "w": np.exp(a * rng.normal(size=len(a)))})
    with quietly():
        fit = quick(data, "y ~ a", family=family, weights="w", folds=1)
    means = fit.means(scale="response")
    expected = means.conf_int().iloc[1] / means.params.iloc[0]
    np.testing.assert_allclose(fit.effect(scale="ratio").conf_int().iloc[0], expected, rtol=0.025)


def test_the_correction_vanishes_as_the_data_grow():
    for n, tolerance in [(3000, 1e-3), (30_000, 1e-12)]:
        means = quick(clinic(n), "cost ~ a + x + z", family="gamma").means(scale="response")
        np.testing.assert_allclose(means.conf_int().T, stats.norm.interval(0.95, means.params, means.bse), tolerance)


def test_a_quiet_subgroup_does_not_borrow_a_noisy_ones_variance():
    data = clinic(900)
    data["cost"] *= np.where(data["region"] == "west", 20, 1)
    with quietly():
        together = quick(data, "cost ~ a * x * region", family="gaussian", folds=1).effect(by="region").conf_int()
    alone = quick(data[data["region"] == "east"], "cost ~ a * x", family="gaussian", folds=1).effect().conf_int()
    assert np.ptp(together.iloc[0]) == pytest.approx(np.ptp(alone), rel=0.15)


def test_degrees_of_freedom_follow_the_clusters_shares():
    rng = np.random.default_rng(0)

    def freedom(sizes):
        site = np.repeat(np.arange(len(sizes)), sizes)
        y = rng.normal(size=len(sizes))[site] + 1e-3 * rng.normal(size=len(site))
        with quietly():
            return quick({"a": site % 2, "y": y}, "y ~ a", family="gaussian", cluster=site, folds=1).effect().df

    assert freedom([20] * 40) == 39
    # With all the noise between clusters, each one's share is as the square of its size.
    sizes = np.array([200] * 6 + [20] * 34)
    assert freedom(sizes) == pytest.approx(np.sum(sizes**2.0) ** 2 / np.sum(sizes**4.0), rel=0.3)


def test_the_flatness_test_holds_its_level_with_rare_events():
    rng, pvalues = np.random.default_rng(0), []
    models = {"outcome_model": Known(lambda rows: 0.04), "treatment_model": Known(lambda rows: 1.0), "folds": 1}
    models["sieve"] = edfsemi.Sieve(3, 5, measure="doses")
    for _ in range(120):
        data = {"a": rng.normal(size=600), "y": rng.random(600) < 0.04}
        with quietly():
            pvalues.append(quick(data, "y ~ a", family="bernoulli", **models).flatness_test("response").pvalue)
    assert stats.binomtest(int(np.sum(np.less(pvalues, 0.05))), 120, 0.05).pvalue > 0.01


def test_a_row_that_carries_the_variance_is_named_and_only_then():
    data = clinic(600).rename(index="patient {}".format)
    with no_warnings():
        quick(data, "cost ~ a + x", family="gamma").effect(scale="difference")
    data.loc["patient 17", "cost"] = 437.21
    with quietly():
        fit = quick(data, "cost ~ a + x", family="gamma")
    with pytest.warns(edfsemi.DataWarning, match=r"Row 'patient 17' carries \d+% of the variance"):
        fit.effect(scale="difference")
