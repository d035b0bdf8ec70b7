"""Confidence limits, degrees of freedom and tests, against exact intervals and what must leave them unchanged."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import edfsemi
from edfsemi import Known
from tests.support import clinic, quick

pytestmark = pytest.mark.filterwarnings("ignore::edfsemi.EdfsemiWarning")


def trial(control, treated, family, **options):
    """Two arms, and the one model that is right for them."""
    a = np.repeat([0, 1], [len(control), len(treated)])
    data = pd.DataFrame({"y": np.concatenate([control, treated]).astype(float), "a": a})
    return quick(data, "y ~ a", family=family, **{"treatment_model": Known(a.mean()), "folds": 1} | options)


def events(count, rows):
    return np.arange(rows) < count


def limits(estimate):
    return estimate.conf_int().to_numpy()[0]


def mid_p(law, count, most):
    """The exact 95% limits for the parameter of a discrete law, with half the probability of the count seen."""

    def excess(value, tail):
        return law(value).cdf(count) - law(value).pmf(count) / 2 - tail

    return np.array([optimize.brentq(excess, 1e-9, most, args=(tail,)) for tail in (0.975, 0.025)])


def typical(law, rows):
    """A sample with no chance in it: the law's quantiles, in a scattered order."""
    return law.ppf((np.arange(rows) * 37 % rows + 0.5) / rows)


def test_an_arm_of_single_trials_has_its_binomial_limits_beside_an_arm_of_batches():
    batches, trials = typical(stats.binom(50, 0.05), 600), np.repeat([1, 50], [100, 600])
    risk = trial(events(5, 100), batches, "binomial", trials=trials).means(0, "response")
    np.testing.assert_allclose(limits(risk), mid_p(lambda p: stats.binom(100, p), 5, 1), atol=0.004)


def test_an_arm_followed_briefly_has_its_poisson_limits_beside_one_followed_for_long():
    counts, years = typical(stats.poisson(2.5), 600), np.repeat([1, 50], [100, 600])
    rate = trial(events(5, 100), counts, "poisson", exposure=years).means(0, "response")
    np.testing.assert_allclose(limits(rate) * 100, mid_p(stats.poisson, 5, 100), rtol=0.06)


def test_a_rates_limits_follow_the_total_time_at_risk_however_it_is_shared():
    years = typical(stats.expon, 200)
    rate = trial(events(8, 200), events(8, 200), "poisson", exposure=np.tile(years, 2)).means(0, "response")
    np.testing.assert_allclose(limits(rate) * years.sum(), mid_p(stats.poisson, 8, 100), atol=0.6)


def test_months_in_place_of_years_divide_an_overdispersed_rates_limits_by_twelve():
    years, counts = 1 + np.arange(60) % 3, typical(stats.nbinom(1, 0.4), 30)
    family = edfsemi.families.NegativeBinomial(alpha=1)
    yearly, monthly = (trial(counts, counts, family, exposure=k * years).means(0, "response") for k in (1, 12))
    np.testing.assert_allclose(limits(yearly), 12 * limits(monthly), rtol=1e-5)


@pytest.mark.parametrize(("control", "treated"), [(60, 8), (200, 6)])
def test_a_rate_ratios_limits_are_near_the_exact_conditional_ones(control, treated):
    ratio = trial(events(control, 3000), events(treated, 3000), "poisson").effect(scale="ratio")
    share = mid_p(lambda p: stats.binom(control + treated, p), treated, 1)
    np.testing.assert_allclose(limits(ratio), share / (1 - share), rtol=0.06)
    assert ratio.wald_test(limits(ratio)[1]).pvalue == pytest.approx(0.05)


def test_shifting_everyone_to_each_level_gives_the_ratios_limits():
    fit = trial(events(60, 500), events(8, 500), "poisson")
    ends = fit.shift(odds=[1e-9, 1e9], scale="ratio").contrast([-1, 1])
    np.testing.assert_allclose(limits(ends), limits(fit.effect(scale="ratio")), rtol=1e-6)


def test_risks_stay_in_their_range_and_their_differences_need_not():
    fit = trial(events(39, 40), events(1, 40), "bernoulli")
    risks = fit.means(scale="response")
    assert (risks.conf_int(1e-4).min(axis=None), risks.conf_int(1e-4).max(axis=None)) == (0, 1)
    np.testing.assert_allclose(risks.contrast([-1, 1]).summary_frame(), fit.effect(scale="difference").summary_frame())


def test_a_risk_estimated_below_zero_is_shown_at_zero_with_a_warning_and_an_interval():
    models = {"outcome_model": Known(lambda rows: 0.3), "treatment_model": Known(0.3)}
    fit = trial(events(60, 200), events(6, 200), "bernoulli", **models)
    with pytest.warns(edfsemi.DataWarning, match="1 of the estimated means lie outside"):
        risk = fit.means(1, "response")  # 0.3 + (0.03 - 0.3) * 0.5 / 0.3
    assert risk.params.iloc[0] == limits(risk)[0] == 0
    assert limits(risk)[1] > 1.5 * risk.bse.iloc[0]


def test_a_transform_has_the_delta_methods_standard_error():
    log_risk = trial(events(8, 100), events(8, 100), "bernoulli").means(0, "response").transform(np.log)
    wald = stats.norm.interval(0.95, np.log(0.08), np.sqrt(0.92 / 8))
    np.testing.assert_allclose(limits(log_risk.wald()), wald, rtol=1e-6)


def clustered(sizes, **columns):
    """Alternate clusters are treated, and nearly all the noise is between clusters."""
    site, rng = np.repeat(np.arange(len(sizes)), sizes), np.random.default_rng(0)
    y = np.resize([1, 1, -1, -1], len(sizes))[site] + 1e-3 * rng.normal(size=len(site))
    data = pd.DataFrame({"y": y, "a": site % 2} | {name: values[site] for name, values in columns.items()})
    formula = " + ".join(["y ~ a", *columns])
    return quick(data, formula, family="gaussian", treatment_model=Known(0.5), cluster=site, folds=1)


def test_a_subgroup_has_the_degrees_of_freedom_of_its_own_clusters():
    effects = clustered([10] * 48, urban=np.arange(48) < 8).effect(by="urban")
    assert effects.df == 7
    own = effects.tvalues.iloc[1] * np.sqrt((48 / 47) / (8 / 7))  # with its own C / (C - 1)
    assert effects.pvalues.iloc[1] == pytest.approx(2 * stats.t.sf(abs(own), 7))


def test_unequal_clusters_cost_degrees_of_freedom_however_many_rows_they_have():
    sizes = np.array([2000] * 8 + [200] * 32)
    assert clustered(sizes).effect().df == pytest.approx(np.sum(sizes**2.0) ** 2 / np.sum(sizes**4.0), rel=0.1)


def test_each_estimate_has_its_own_degrees_of_freedom_and_df_is_the_least():
    fit = clustered([100, 20] * 4 + [20] * 32)
    both, each = fit.means(scale="response"), [fit.means(level, "response") for level in (0, 1)]
    assert both.df == pytest.approx(each[0].df)
    assert each[0].df < each[1].df / 2
    np.testing.assert_allclose(both.conf_int(), [limits(mean) for mean in each])


def test_a_sampled_cluster_with_no_complete_row_still_counts_in_its_stratum():
    data = clinic(360).assign(site=np.arange(360) // 15, stratum=np.arange(360) // 60)
    data["x"] = data["x"].mask(data["site"].isin([0, 5, 6]))
    effect = quick(data, cluster="site", strata="stratum", folds=1).effect(scale="difference")
    values = effect.influence.iloc[:, 0] / len(effect.influence)
    totals = values.reindex(data.index, fill_value=0).groupby([data["stratum"], data["site"]]).sum()
    assert effect.bse.iloc[0] ** 2 == pytest.approx(4 * totals.groupby("stratum").var().sum())


def test_a_joint_test_of_rare_counts_judges_a_value_as_their_limits_do():
    rates = trial(events(8, 500), events(8, 500), "poisson").means(scale="response")
    # The arms are independent, so one at a 95% limit and the other at its estimate give that limit's statistic.
    for limit in limits(rates):
        assert rates.wald_test([limit, 8 / 500]).statistic == pytest.approx(stats.chi2.ppf(0.95, 1), rel=0.1)


@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(20_000) % 200}], ids=["rows", "clusters"])
def test_limits_need_no_table_of_rows_by_estimates(options):
    data = clinic(20_000).assign(rare=lambda d: (d["event"] == 1) & (d.index % 60 == 0))
    curve = quick(data, "rare ~ dose + x", "dose", "bernoulli", **options).means(np.linspace(7, 13, 400), "response")
    tracemalloc.start()
    found, peak = curve.summary_frame(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not np.allclose(found["upper"] - found["estimate"], found["estimate"] - found["lower"])
    assert peak < 20_000 * 400 * 8 / 3
