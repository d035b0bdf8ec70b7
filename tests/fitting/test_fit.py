"""Weights, clusters, exposure, trials, missing outcomes and subgroups, from the frame to the interval."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from statsmodels.stats import multivariate

import edfsemi
from edfsemi import EdfsemiError, Known
from tests.support import assert_same, clinic, numbers, quick, quietly

DATA = clinic(500)
TREATMENTS = pytest.mark.parametrize("treatment", ["a", "dose"])
METHODS = pytest.mark.parametrize("method", ["onestep", "tmle"])


def cells(n=120):
    """A sample on few cells, so that its empirical distribution has nuisances of its own."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.arange(n) % 4, "a": rng.permutation(n) % 2, "w": rng.uniform(0.5, 2, n)})
    frame = frame.assign(old=frame["x"] > 1, m=rng.integers(2, 9, n), family=rng.integers(12, size=n))
    return frame.assign(y=rng.binomial(frame["m"], 0.3 + 0.2 * frame["a"]) * np.where(np.arange(n) % 7, 1, np.nan))


@METHODS
@pytest.mark.parametrize("population", ["all", "treated", "untreated"])
@pytest.mark.parametrize(
    ("size", "scale", "inner", "outer"),
    [
        ("exposure", "link", np.log, None),
        ("exposure", "ratio", None, np.log),
        ("trials", "link", stats.logistic.ppf, None),
        ("trials", "difference", None, None),
        ("trials", "odds_ratio", None, stats.logistic.ppf),
    ],
)
def test_influence_values_are_gateaux_derivatives_with_everything_at_once(
    size, scale, inner, outer, population, method
):
    data = cells()
    x, a, seen, rate = data["x"].to_numpy(), data["a"].to_numpy(), data["y"].notna(), (data["y"] / data["m"]).fillna(0)

    time = data["m"] if size == "exposure" else 1  # a rate is events over time; a chance is the mean proportion

    def nuisances(p):
        sums = (np.bincount(2 * x + a, p * v).reshape(4, 2) for v in (1, seen, seen * time, rate * time))
        total, observed, exposed, outcomes = sums
        return outcomes / exposed, total, observed / total, exposed / observed

    def effects(p):
        mu, total, _, _ = nuisances(p)
        among = {"all": total.sum(axis=1), "treated": total[:, 1], "untreated": total[:, 0]}[population]
        means = [np.average((inner or np.array)(mu[part]), 0, among[part]) for part in (slice(2), slice(2, 4))]
        return np.diff((outer or np.array)(means)).ravel()

    w = (data["w"] / data["w"].sum()).to_numpy()
    mu, total, rho, expected = nuisances(w)
    models = {
        "outcome": mu,
        "treatment": total / total.sum(axis=1, keepdims=True),
        "missing": rho,
        "exposure": expected,
    }
    options = {f"{role}_model": Known(table[x]) for role, table in models.items()} | {size: "m"}
    family = "poisson" if size == "exposure" else "binomial"
    with quietly():
        fit = quick(data, "y ~ a + x + old", "a", family, weights="w", cluster="family", missing="model", **options)
        found = fit.effect(scale=scale, method=method, population=population, by="old")

    h = 1e-6
    derivative = np.array(
        [(effects(w + h * (atom - w)) - effects(w - h * (atom - w))) / (2 * h) for atom in np.eye(120)]
    )
    np.testing.assert_allclose(np.log(found.params) if "ratio" in scale else found.params, effects(w), atol=1e-8)
    np.testing.assert_allclose(found.influence, 120 * w[:, None] * derivative, atol=1e-5)
    totals = pd.DataFrame(w[:, None] * derivative).groupby(data["family"]).sum()
    np.testing.assert_allclose(found.cov_params(), totals.T @ totals * 12 / 11, atol=1e-7)


@TREATMENTS
@pytest.mark.parametrize("model", ["glm", "spline"])
def test_weights_have_no_unit_and_zero_weights_are_as_if_dropped(treatment, model):
    def fit(data, weights):
        with quietly():
            return quick(
                data, f"y ~ {treatment} + x", treatment, weights=weights, outcome_model=model, treatment_model=model
            )

    assert_same(fit(DATA, 1e-4 * DATA["z"]), fit(DATA, "z"), rtol=1e-6)
    assert_same(fit(DATA, DATA["z"] * (DATA.index >= 30)), fit(DATA.iloc[30:], "z"))


def test_whole_weights_are_copies_of_rows():
    counts = DATA.index % 3 + 1
    weighted, copied = quick(DATA, weights=counts, folds=1), quick(DATA.loc[DATA.index.repeat(counts)], folds=1)
    for method in ("onestep", "tmle"):
        np.testing.assert_allclose(weighted.effect(method=method).params, copied.effect(method=method).params)


@TREATMENTS
@pytest.mark.parametrize("model", ["glm", "auto"])
def test_copying_rows_within_clusters_barely_moves_the_standard_error(treatment, model):
    options = {
        "formula": f"y ~ {treatment} + x + z",
        "treatment": treatment,
        "outcome_model": model,
        "treatment_model": model,
    }
    options |= {"dose_range": (6, 14)} if treatment == "dose" else {}
    data = DATA.assign(person=DATA.index)
    with quietly():
        once, five = (quick(rows, cluster="person", **options) for rows in (data, data.loc[data.index.repeat(5)]))
        middle = None if treatment == "a" else [8, 10, 12]
        np.testing.assert_allclose(five.means(middle).bse, once.means(middle).bse, rtol=0.1)


def test_few_clusters_get_a_t_reference():
    effect = quick(DATA, cluster=DATA.index % 12).effect()
    reach = (effect.conf_int()["upper"] - effect.params) / effect.bse
    assert (effect.df, reach.iloc[0]) == (11, pytest.approx(stats.t.ppf(0.975, 11)))
    assert effect.wald_test().pvalue == pytest.approx(2 * stats.t.sf(abs(effect.tvalues.iloc[0]), 11))
    with pytest.warns(edfsemi.DataWarning, match="only 6 clusters"):
        quick(DATA, cluster=DATA.index % 6)


@TREATMENTS
@pytest.mark.parametrize(("family", "model"), [("poisson", "auto"), ("negative_binomial", "glm")])
def test_exposure_times_twelve_divides_rates_and_keeps_ratios(treatment, family, model):
    with quietly():
        years, months = (
            quick(DATA, f"y ~ {treatment} + x", treatment, family, exposure=k * DATA["z"], outcome_model=model, folds=2)
            for k in (1, 12)
        )
    np.testing.assert_allclose(
        numbers(months.means(scale="response")) * 12, numbers(years.means(scale="response")), rtol=1e-4
    )
    query = {"scale": "ratio"} | ({"treated": 12, "reference": 8} if treatment == "dose" else {})
    np.testing.assert_allclose(numbers(months.effect(**query)), numbers(years.effect(**query)), rtol=1e-4)


@TREATMENTS
@METHODS
def test_modelling_missing_outcomes_removes_the_bias_of_dropping_them(treatment, method):
    design = edfsemi.simulate.linear("poisson", "binary" if treatment == "a" else "normal_dose")
    data, at = design.sample(20_000), [0, 1] if treatment == "a" else [0.3, 0.7]
    data["y"] = data["y"].where(np.random.default_rng(1).random(20_000) < expit(0.5 + data["x1"] - data["a"] / 2))
    errors = {}
    for missing in ("drop", "model"):
        with quietly():  # the outcome model is wrong, so only the weights can do it
            fit = quick(data, design.formula, missing=missing, outcome_model=Known(lambda rows: 2.0))
        means = fit.means(at, "response", method)
        errors[missing] = ((means.params - design.truth(at, "response")) / means.bse).abs()
    assert errors["model"].max() < 3 < errors["drop"].min()
    assert "missing outcomes are weighted for" in str(fit)


@TREATMENTS
@pytest.mark.parametrize("scale", ["link", "response"])
def test_subgroups_average_to_the_whole_and_can_be_compared(treatment, scale):
    at, unpenalised = (1, None) if treatment == "a" else (10, edfsemi.Sieve(3, 5, measure="doses"))
    fit = quick(DATA, f"y ~ {treatment} * x + region", treatment, sieve=unpenalised)
    parts, shares = fit.means(at, scale, by="region"), DATA["region"].value_counts(normalize=True).sort_index()
    assert parts.params.index.names == ["region", treatment]
    assert parts.params.to_numpy() @ shares == pytest.approx(fit.means(at, scale).params.iloc[0])
    shared = 1e-6 if treatment == "a" else 0.01  # a dose's subgroups share the estimate of the doses' distribution
    assert parts.contrast([1, -1, 0]).bse.iloc[0] == pytest.approx(np.hypot(*parts.bse.iloc[:2]), rel=shared)
    np.testing.assert_allclose(numbers(fit.means(at, scale, by=DATA["region"].to_numpy())), numbers(parts))


@METHODS
def test_follow_up_that_ends_at_the_event_gives_the_hazard(method):
    data = clinic(4000)
    hazard = 0.2 * np.exp(0.5 * data["a"] + 0.3 * data["x"])
    wait = np.random.default_rng(1).exponential(1 / hazard)
    fit = quick(data.assign(y=wait < 3, years=np.minimum(wait, 3)), exposure="years")
    rates = fit.means(scale="response", method=method)
    assert (abs(rates.params - 0.2 * np.exp([0.045, 0.545])) < 3 * rates.bse).all()
    assert rates.bse.max() < 0.02


def test_missingness_is_modelled_on_both_formulas_and_needs_no_exposure():
    rng, data = np.random.default_rng(1), clinic(6000)
    seen = rng.random(6000) < expit(1 + 1.2 * data["x"] - 1.5 * data["a"])
    data = data.assign(y=rng.poisson(np.exp(1 + 0.4 * data["x"])), t=1.0).astype({"y": float})
    data.loc[~seen, ["y", "t"]] = np.nan
    with quietly():
        fit = quick(data, "y ~ a + z", "a ~ x", missing="model", exposure="t")
    effect = fit.effect(scale="difference")
    assert fit.nobs == 6000
    assert abs(effect.tvalues.iloc[0]) < 3


def test_a_category_within_clusters_cannot_be_cross_fitted():
    data = DATA.assign(site=DATA.index // 25)
    with pytest.raises(EdfsemiError, match="100% of rows, the category of 'site'.*folds=1"):
        quick(data, "y ~ a + C(site)", cluster="site")
    assert quick(data, "y ~ a + C(site)", cluster="site", folds=1).effect().df == 19


def test_few_treated_clusters_set_the_degrees_of_freedom():
    site = DATA.index // 10
    with pytest.raises(EdfsemiError, match="a = 1 are in one fold or cluster"):
        quick(DATA.assign(a=(site < 1) * 1), cluster=site, folds=1)
    with pytest.warns(edfsemi.DataWarning, match="only 3 clusters at one level"):
        assert 2 < quick(DATA.assign(a=(site < 3) * 1), "y ~ a", cluster=site).effect(scale="difference").df <= 5


def test_subgroups_that_the_covariates_do_not_define_or_that_lack_events_warn():
    with pytest.warns(edfsemi.DataWarning, match="predict the outcome beyond"):
        quick(DATA, "y ~ a + z").effect(scale="difference", by=DATA["x"] > 0)
    fit = quick(DATA.assign(y=DATA["y"] * ((DATA["a"] == 0) | (DATA["region"] != "west"))), "y ~ a + region")
    with pytest.warns(edfsemi.DataWarning, match="Only 0 outcomes .* subgroup region = 'west'"):
        fit.means(scale="response", by="region")


def test_with_several_levels_each_contrast_has_its_own_treated():
    fit = quick(DATA, "y ~ arm * x", "arm")
    both = fit.effect(scale="difference", population="treated")
    np.testing.assert_allclose(
        numbers(both)[[1, 3]], numbers(fit.effect("rest", scale="difference", population="treated"))
    )
    backwards = fit.effect("drug", "rest", scale="difference", population="untreated")
    assert backwards.params.iloc[0] == pytest.approx(-both.params["rest vs drug"])


def test_the_flatness_test_has_its_size_and_power():
    rng, pvalues, holds_a_line = np.random.default_rng(0), [], []
    for _ in range(80):
        x, a = rng.normal(size=500), rng.random(500)
        data = {"x": x, "a": a, "y": rng.poisson(np.exp(1 + 0.3 * x))}
        fit = quick(
            data,
            "y ~ a + x",
            treatment_model=Known(lambda rows: 1.0),
            folds=1,
            dose_range=(0, 1),
            sieve=edfsemi.Sieve(2, 3),
        )
        pvalues.append(fit.flatness_test("response").pvalue)
        band = fit.means(np.linspace(0, 1, 7), "response").conf_int(simultaneous=True)
        holds_a_line.append(band["lower"].max() <= band["upper"].min())
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert np.mean(holds_a_line) > 0.9
    sloped = quick(DATA, "y ~ dose + x + a", "dose")
    assert sloped.flatness_test().df == sloped.sieve.coarse.dimension - 1
    assert sloped.flatness_test().pvalue < 0.01


@pytest.mark.parametrize(
    ("treatment", "query", "message"),
    [
        ("dose", {"population": "treated"}, "no meaning for a dose"),
        ("a", {"scale": "odds_ratio"}, "no meaning for poisson"),
        ("a", {"by": "region"}, "must be a covariate in the formulas"),
        ("a", {"by": "x"}, "limit is 50 subgroups"),
        ("a", {"by": DATA["x"] > 2.6}, "needs 5"),
        ("a", {"by": DATA["y"] > 2}, "cannot depend on 'y'"),
        ("a", {"by": DATA["region"].iloc[::-1]}, "index of by differs"),
        ("a", {"method": "treg"}, "needs the shared network"),
        ("a", {"method": "tmle", "subtract_remainder": True}, "one-step"),
    ],
)
def test_combinations_without_a_meaning_are_refused_by_name(treatment, query, message):
    with pytest.raises(EdfsemiError, match=message):
        quick(DATA, f"y ~ {treatment} + x", treatment).effect(**query)


def test_the_missingness_model_counts_sampling_weights():
    data = DATA.assign(y=DATA["y"].mask((DATA["z"] > 2) & (DATA.index % 2 == 0)))
    fit = quick(data, "y ~ a", weights="z", missing="model", folds=1)
    seen = (data["z"] * data["y"].notna()).groupby(data["a"]).sum() / data.groupby("a")["z"].sum()
    np.testing.assert_allclose(fit.tables[0].rho, data["a"].map(seen))


def test_a_joint_test_on_equal_clusters_is_hotellings():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": np.arange(360) % 3, "site": np.arange(360) // 30, "y": rng.normal(size=360)})
    found = quick(data, "y ~ C(a)", family="gaussian", cluster="site", folds=1).effect().wald_test()
    means = data.groupby(["site", "a"])["y"].mean().unstack()
    expected = multivariate.test_mvmean(means[[1, 2]].sub(means[0], axis=0))
    assert found == pytest.approx((expected.statistic, expected.pvalue, *expected.df))


def test_a_surveys_subgroup_within_one_cluster_has_no_standard_error():
    data = DATA.assign(stratum=DATA.index % 10, unit=DATA.index // 10 % 2, first=DATA.index % 20 == 0)
    with pytest.raises(EdfsemiError, match="in just one cluster"):
        quick(data, "y ~ a + first", strata="stratum", cluster="unit", folds=1).effect(by="first")
