"""Questions that need little overlap, and effect modification, as a user asks them."""

from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import edfsemi
from edfsemi import EdfsemiError, Known, simulate
from edfsemi.semiparametric import Terms
from tests.support import clinic, no_warnings, numbers, quick, quietly

DATA = clinic(3000)
BINARY = quick(DATA, "y ~ a * x + z + region + dose")
DOSE = quick(DATA, "y ~ dose + a + x + z + region", "dose")


def test_where_the_glm_is_right_the_trend_is_its_coefficient_and_a_shift_that_times_delta():
    glm = smf.glm("y ~ dose + a + x + z + region", DATA, family=sm.families.Poisson()).fit()
    trend, shifts = DOSE.trend(), DOSE.shift([-0.5, 1])
    assert abs(trend.params.iloc[0] - glm.params["dose"]) < 2 * trend.bse.iloc[0]
    assert (abs(shifts.params - 0.1 * shifts.params.index) < 2.5 * shifts.bse).all()


def test_the_trend_of_a_linear_model_is_robinsons_regression_of_residuals():
    fit = quick(DATA, "cost ~ dose + x + z", "dose", "gaussian", folds=1)
    ols = smf.ols("cost ~ dose + x + z", DATA).fit(cov_type="HC0")
    np.testing.assert_allclose(numbers(fit.trend()), [ols.params["dose"], ols.bse["dose"]], rtol=0.02)


def test_the_overlap_effect_of_two_levels_is_the_weighted_difference_in_means():
    """Logistic weights balance their covariates exactly, so a linear outcome model cancels (Li and others, 2018)."""
    fit = quick(DATA, "cost ~ a + x + z", family="gaussian", folds=1)
    weights = abs(smf.logit("a ~ x + z", DATA).fit(disp=0).resid_response)
    expected = smf.wls("cost ~ a", DATA, weights=weights).fit().params["a"]
    assert fit.effect(population="overlap").params.iloc[0] == pytest.approx(expected, rel=1e-3)


def test_the_ends_of_the_odds_shifts_are_treating_everyone_and_no_one():
    ends, means = BINARY.shift(odds=[1e-9, 1, 1e9], scale="difference"), BINARY.means(scale="response")
    np.testing.assert_allclose(
        ends.params, [means.params[0] - DATA["y"].mean(), 0, means.params[1] - DATA["y"].mean()], atol=1e-6
    )


@pytest.mark.parametrize("method", ["onestep", "plugin"])
def test_heterogeneity_by_a_category_is_the_subgroups_effects(method):
    found, parts = BINARY.heterogeneity(["region"], method=method), BINARY.effect(by="region", method=method)
    assert list(found.params.index) == ["intercept", "region = north", "region = west"]
    np.testing.assert_allclose(numbers(found), numbers(parts.contrast([[1, 0, 0], [-1, 1, 0], [-1, 0, 1]])), atol=1e-10)
    if method == "onestep":
        assert found.homogeneity_test() == pytest.approx(parts.homogeneity_test())


@pytest.mark.parametrize("method", ["onestep", "tmle"])
def test_spline_columns_find_a_curved_effect(method):
    data = DATA.assign(y=DATA["a"] * DATA["x"] ** 2 + np.random.default_rng(1).normal(size=3000))
    columns = patsy.dmatrix("bs(x, df=4)", data, return_type="dataframe")
    found = quick(data, "y ~ a + x", family="gaussian").heterogeneity(columns, method=method)
    curve = found.contrast(patsy.build_design_matrices([columns.design_info], {"x": [-1, 0, 1]})[0])
    assert (abs(curve.params - [1, 0, 1]) < 3 * curve.bse).all()
    assert found.homogeneity_test().pvalue < 1e-6


def test_a_conditional_interval_leaves_out_the_spread_of_the_effects():
    noise = np.random.default_rng(1).normal(size=3000)
    fit = quick(DATA.assign(y=4 * DATA["a"] * DATA["x"] + noise), "y ~ a * x", family="gaussian")
    usual, own = (fit.effect(conditional=flag) for flag in (False, True))
    assert own.params.equals(usual.params)
    assert usual.bse.iloc[0] ** 2 - own.bse.iloc[0] ** 2 == pytest.approx(16 * DATA["x"].var() / 3000, rel=0.05)


def test_a_conditional_interval_for_the_overlap_population_allows_for_the_treatments_drawn():
    scores = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=1000)
        pi = 1 / (1 + np.exp(-x))
        a = rng.binomial(1, pi)
        fit = quick({"x": x, "a": a, "y": 3 * a * x + 0.2 * rng.normal(size=1000)}, "y ~ a * x", family="gaussian")
        effect = fit.effect(population="overlap", conditional=True)
        scores.append((effect.params.iloc[0] - np.average(3 * x, weights=pi * (1 - pi))) / effect.bse.iloc[0])
    assert 0.6 < np.std(scores) < 1.4


def test_a_modifier_that_follows_the_outcome_is_pointed_out():
    with pytest.warns(edfsemi.DataWarning, match="modifiers predict the outcome"):
        BINARY.heterogeneity(DATA["y"].rename("later") > 2)


def test_no_shift_is_no_effect():
    for none in (BINARY.shift(odds=1, scale="difference"), DOSE.shift(0)):
        assert none.params.iloc[0] == 0
        assert not none.pvalues.iloc[0] < 1


QUESTIONS = {
    "overlap": ("a", lambda fit, **more: fit.effect(population="overlap", **more)),
    "odds": ("a", lambda fit, **more: fit.shift(odds=2, **more)),
    "modifiers": ("a", lambda fit, **more: fit.heterogeneity(["x"], **more)),
    "trend": ("dose", lambda fit, **more: fit.trend(**more)),
    "shift": ("dose", lambda fit, **more: fit.shift(0.5, **more)),
    "modified dose": ("dose", lambda fit, **more: fit.heterogeneity(["x"], treated=12, reference=8, **more)),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_each_question_takes_every_option_of_a_real_study(name, tmp_path):
    (treatment, ask), rng = QUESTIONS[name], np.random.default_rng(2)
    data = DATA.assign(t=rng.uniform(0.5, 2, 3000), w=rng.uniform(1, 2, 3000), site=DATA.index % 150)
    rate = np.exp(0.7 + 0.4 * data["a"] + 0.3 * data["x"] + 0.1 * (data["dose"] - 10))
    data["y"] = np.where(rng.random(3000) < 0.8, rng.poisson(rate * data["t"]), np.nan)
    options = {"weights": "w", "cluster": "site", "exposure": "t", "missing": "model", "repeats": 2}
    fit = quick(data, "y ~ a + dose + x + region", treatment, **options)
    truth = {"overlap": [0.4], "odds": [0.062], "modifiers": [0.4, 0], "trend": [0.1], "shift": [0.05]}
    found = ask(fit, by="region")
    assert (abs(found.params - np.tile(truth.get(name, [0.4, 0]), 3)) < 3.5 * found.bse).all()
    assert (found.split_sd > 0).all()
    assert 50 < found.df < 150
    np.testing.assert_allclose(ask(fit, method="plugin").params, truth.get(name, [0.4, 0]), atol=0.06)
    fit.save(tmp_path / "fit")
    np.testing.assert_array_equal(numbers(ask(edfsemi.load(tmp_path / "fit"), by="region")), numbers(found))


def test_weak_overlap_names_a_question_that_draws_no_warning():
    design = simulate.linear("poisson", "poor_overlap")
    with pytest.warns(edfsemi.OverlapWarning, match=r"effect\(population='overlap'\) or shift\(odds=2\)"):
        fit = quick(design.sample(3000), design.formula)
    with no_warnings():
        effect = fit.effect(population="overlap")
        fit.shift(odds=2)
    assert abs(effect.params.iloc[0] - 0.6) < 3 * effect.bse.iloc[0]


def test_an_estimand_of_ones_own_gets_what_the_built_in_one_does():
    def treated_mean(tables, link):
        return Terms(weight=(tables.a == 1) / tables.pi[:, 1], value=link(tables.mu[:, 1]))

    fit = quick(DATA, cluster=DATA.index % 40, weights="z")
    np.testing.assert_allclose(fit.estimate(treated_mean).summary_frame(), fit.means(1).summary_frame())


@pytest.mark.parametrize("kind", ["whole_number_dose", "heaped_dose", "zero_inflated_dose", "long_tailed_dose"])
def test_the_weights_alone_find_the_curve_of_a_real_dose(kind):
    design = simulate.nonlinear("gaussian", kind)
    models = {"outcome_model": Known(lambda rows: 0.0), "treatment_model": Known(design.true_propensity), "folds": 1}
    data = design.sample(6000)
    with no_warnings():
        means = quick(data, design.formula, family="gaussian", **models).means(
            np.unique(data["a"].quantile([0.1, 0.5, 0.7, 0.9], interpolation="lower"))
        )
    assert (abs(means.params - design.truth(means.params.index)) < 3.5 * means.bse).all()


def test_slopes_are_per_unit_of_a_skewed_dose():
    design = simulate.linear("gaussian", "long_tailed_dose")
    with quietly():
        fit = quick(design.sample(2000), design.formula, family="gaussian")
    at = np.array([0.5, 2, 5])
    np.testing.assert_allclose(
        fit.slopes(at).params,
        (fit.means(at + 1e-5).params.values - fit.means(at - 1e-5).params.values) / 2e-5,
        rtol=1e-5,
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: BINARY.trend(), "is for a dose"),
        (lambda: BINARY.shift(1), r"shift\(odds=...\)"),
        (lambda: BINARY.shift(odds=0), "odds must be a number"),
        (lambda: BINARY.shift(odds=2, method="tmle"), "no method='tmle'"),
        (lambda: DOSE.shift(odds=2), "needs a treatment with two levels"),
        (lambda: DOSE.shift(), "one of delta"),
        (lambda: DOSE.trend(method="tmle"), "no method='tmle'"),
        (lambda: DOSE.effect(population="overlap"), "no meaning for a dose"),
        (lambda: DOSE.heterogeneity(["x"]), "compares two doses"),
        (lambda: BINARY.heterogeneity(["cost"]), "must be a covariate"),
        (
            lambda: BINARY.heterogeneity(pd.DataFrame({"x": DATA["x"], "twice": 2 * DATA["x"]})),
            "'twice' is constant, or",
        ),
        (lambda: BINARY.heterogeneity(DATA[["y"]]), "cannot depend on 'y'"),
        (lambda: BINARY.estimate(lambda tables, link: 1.0), "must return"),
        (lambda: edfsemi.load(Path(__file__).parents[1] / "saved" / "version-1-dose.edfsemi").trend(), "version 1"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(ask, message):
    with pytest.raises(EdfsemiError, match=message):
        ask()
