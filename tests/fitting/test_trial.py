"""`RCT`, from the call to the summary."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from sklearn.tree import DecisionTreeRegressor

import edfsemi
from edfsemi import RCT, DataWarning, EdfsemiError, ModelWarning
from tests.support import no_warnings, numbers, quietly


def trial(strata=4, size=150, block=(0, 1, 2), seed=0):
    """Permuted blocks within strata that predict the outcomes."""
    rng, n = np.random.default_rng(seed), strata * size
    z, x, noise = np.repeat(np.arange(strata), size), rng.normal(size=n), rng.normal(size=n)
    a = rng.permuted(np.tile(block, (n // len(block), 1)), axis=1).ravel()
    eta = 0.4 * a + x * (1 + a / 4) + np.linspace(-1.5, 1.5, strata)[z]
    outcomes = {"y": eta + rng.normal(size=n), "event": (eta + rng.logistic(size=n) > 0).astype(int)}
    return pd.DataFrame({"a": a, "z": z, "x": x, "noise": noise, **outcomes, "count": rng.poisson(np.exp(eta / 2))})


def clustered(seed=0):
    """Sixteen clusters, with covariates of their own that say nothing."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(16), rng.integers(5, 25, 16))
    data = pd.DataFrame(rng.normal(size=(16, 4))[cluster], columns=["u", "v", "w", "s"]).assign(cluster=cluster)
    y = cluster % 2 / 2 + rng.normal(size=16)[cluster] + rng.normal(size=len(data))
    return data.assign(a=cluster % 2, y=y, x=rng.normal(size=len(data)))


def fit(data, formula="y ~ C(a) + x", family="gaussian", strata="z", allocation=None, **options):
    options = {"outcome_model": "glm", "folds": 1} | options
    return edfsemi.fit(formula, data, "a", family, treatment_model=RCT(strata, allocation), **options)


def ye_and_others(data, formula, family, stratified):
    """The arms' standardised means and their covariance, as Ye, Shao, Yi and Zhao write them."""
    model, arms = smf.glm(formula, data, family=family).fit(), [data["a"] == a for a in range(3)]
    y, p = model.model.endog, np.mean(arms, axis=1)
    mu, residuals = np.array([model.predict(data.assign(a=a)) for a in range(3)]), model.resid_response
    cross = np.array([np.cov(y[arm], mu[:, arm])[0, 1:] for arm in arms])
    cov = np.diag([residuals[arm].var() for arm in arms] / p) + cross + cross.T - np.cov(mu)
    for _, stratum in data.groupby("z") if stratified else ():
        r = np.diag(residuals[stratum.index].groupby(stratum["a"]).mean() / p)
        cov -= len(stratum) / len(data) * r @ (np.diag(p) - np.outer(p, p)) @ r
    return mu.mean(axis=1), cov / len(data)


@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.parametrize(
    ("formula", "name", "family"),
    [("y ~ C(a) + x", "gaussian", "Gaussian"), ("event ~ C(a) * x", "bernoulli", "Binomial")],
)
def test_a_glm_without_folds_gives_the_standardised_estimate_and_its_variance(formula, name, family, stratified):
    data, against = trial(), np.array([[-1, 1, 0], [-1, 0, 1]])
    means, cov = ye_and_others(data, formula, getattr(sm.families, family)(), stratified)
    with no_warnings():
        effect = fit(data, formula, name, "z" if stratified else None, allocation="1:1:1").effect(scale="difference")
    np.testing.assert_allclose(effect.params, against @ means, rtol=1e-6)
    np.testing.assert_allclose(effect.bse, np.sqrt(np.diag(against @ cov @ against.T)), rtol=0.005)


@pytest.mark.parametrize(("formula", "folds"), [("y ~ a", 1), ("y ~ a + z", 1), ("y ~ a", 5)])
def test_pairs_give_the_paired_t_test(formula, folds):
    data = trial(30, 2, (0, 1))
    effect, test = (
        fit(data, formula, folds=folds).effect(),
        stats.ttest_rel(*data.pivot(index="a", columns="z")["y"].values),
    )
    assert effect.tvalues.iloc[0] == pytest.approx(-test.statistic, rel=1e-6 if folds == 1 else 0.05)
    assert effect.df == pytest.approx(29, abs=0 if folds == 1 else 1)
    np.testing.assert_allclose(effect.wald_test().pvalue, effect.pvalues.iloc[0])


def test_limits_allow_for_covariates_that_were_fitted_to_few_clusters():
    data = clustered().groupby("cluster", as_index=False).first()
    effect = fit(data, "y ~ a + u + v + w", strata=None).effect()
    assert effect.df == pytest.approx(11)
    halves = np.diff(effect.conf_int().iloc[0]) / 2 / stats.t.ppf(0.975, 11)
    assert halves[0] == pytest.approx(effect.bse.iloc[0] * 14 / 11, rel=0.05)
    with pytest.warns(ModelWarning, match="29% of the trial's 14 degrees"):
        fit(clustered(), "y ~ a + u + v + w + s", strata=None, cluster="cluster")
    with pytest.raises(EdfsemiError, match="leaves none"), quietly():
        fit(clustered().assign(cell=lambda d: d.cluster), "y ~ a + C(cell)", strata=None, cluster="cluster")


def test_a_wild_model_is_shrunk_to_the_crude_estimate_and_a_good_one_is_kept():
    crude, adjusted = [], []
    for data in map(clustered, range(25)):
        options = {"outcome_model": DecisionTreeRegressor(), "folds": 4, "cluster": "cluster"}
        with quietly():
            adjusted.append(fit(data, "y ~ a + u + v + w + s", strata=None, **options).effect().params.iloc[0])
        crude.append(np.diff(data.groupby("a")["y"].mean())[0])
    assert np.std(np.subtract(adjusted, crude)) < 0.3 * np.std(crude)
    data = trial(size=600)
    np.testing.assert_allclose(numbers(fit(data, folds=5).effect()), numbers(fit(data).effect()), rtol=0.02)


def test_shrinking_keeps_the_strata_for_the_link_scale():
    """The arms' means cannot tell whether a model of the balanced strata is any good, but a conditional odds can."""
    data = trial(size=900).assign(
        event=lambda d: d.a + 2 * d.z - 4 + stats.logistic.rvs(size=len(d), random_state=1) > 0
    )
    found = [fit(data, "event ~ C(a) + C(z) + noise", "bernoulli", folds=k).effect() for k in (1, 5)]
    assert np.abs((found[0].params - found[1].params) / found[0].bse).max() < 0.3


def test_every_question_inherits_the_variance():
    data = trial(block=(0, 1)).assign(old=lambda d: d.noise > 0)
    blocked, simple = (fit(data, "y ~ a + x + old", strata=strata, folds=3, repeats=2) for strata in ("z", None))
    for ask in (
        lambda f: f.effect(method="tmle"),
        lambda f: f.effect(population="treated"),
        lambda f: f.heterogeneity(["x"]).contrast([1, 0]),
        lambda f: f.effect(by="old").contrast([0.5, 0.5]),
    ):
        assert ask(blocked).bse.iloc[0] == pytest.approx(ask(simple).bse.iloc[0] / 1.5, rel=0.12)


def test_lost_rows_unbalance_the_strata_and_the_variance_says_so():
    data = trial(20, 30, (0, 1)).assign(y=lambda d: d.y + d.z)
    half = data.assign(y=data.y.mask(data.noise > 0))
    with quietly():
        whole, dropped, modelled = (
            fit(d, missing=how).effect().bse.iloc[0] for d, how in [(data, "drop"), (half, "drop"), (half, "model")]
        )
    assert min(dropped, modelled) > 3 * whole


def test_clusters_that_hold_both_arms_are_not_what_was_randomised():
    data = trial(20, 30, (0, 1))
    known = edfsemi.fit(
        "y ~ a + x",
        data,
        "a",
        "gaussian",
        outcome_model="glm",
        treatment_model=edfsemi.Known(0.5),
        folds=1,
        cluster="z",
    )
    assert fit(data, cluster="z").effect().bse.iloc[0] == pytest.approx(known.effect().bse.iloc[0], rel=1e-6)


def test_weights_and_exposure_give_the_weighted_rates():
    data = trial().assign(w=lambda d: np.exp(d.noise / 2), t=lambda d: 1 + d.z)
    means = fit(data, "y ~ C(a)", weights="w", outcome_model=edfsemi.Known(100)).means()
    for a, arm in data.groupby("a"):
        assert means.params[a] == pytest.approx(np.average(arm.y, weights=arm.w))
    assert means.bse.max() < 0.2  # the wrong constant costs nothing
    table = fit(data, "count ~ C(a) + x", "poisson", exposure="t").summary().tables[1].to_frame()
    rates = data.groupby("a")["count"].sum() / data.groupby("a")["t"].sum()
    assert float(table.loc["Rate ratio: 2 vs 0", "Crude (95% CI)"].split()[0]) == pytest.approx(
        rates[2] / rates[0], abs=0.01
    )


def test_the_summary_reads_as_a_trials_and_is_saved(tmp_path):
    data = trial(block=(0, 1))
    fitted, crude = (fit(data, f"event ~ a{terms}", "bernoulli", folds=k) for terms, k in ((" + x", 5), ("", 1)))
    text, (gain,) = str(fitted), 1 - (fitted.effect(scale="difference").bse / crude.effect(scale="difference").bse) ** 2
    assert int(re.search(r"cut the variance by (\d+)%", text)[1]) == pytest.approx(100 * gain, abs=1)
    assert "randomised within 4 strata of z" in text
    assert not any(word in f"{text}{fitted.table_one()}".lower() for word in ("overlap", "confound", "weighting"))
    beside, alone = (each.summary().tables[1].to_frame() for each in (fitted, crude))
    assert list(beside["Crude (95% CI)"]) == list(alone["Adjusted (95% CI)"])
    fitted.save(tmp_path / "trial")
    loaded = edfsemi.load(tmp_path / "trial")
    assert str(loaded) == text
    pd.testing.assert_frame_equal(loaded.effect().summary_frame(), fitted.effect().summary_frame())


def test_a_subgroup_need_not_be_in_the_formula_but_must_be_from_before():
    data = trial()
    with no_warnings():
        fit(data).effect(by=data.z)
    with pytest.warns(DataWarning, match="after the randomisation"):
        fit(data).effect(by=(data.a + data.noise > 1).to_numpy())


def test_data_that_contradict_the_design_get_a_warning():
    with pytest.warns(DataWarning, match="allocates 50.0% to a = 0"):
        fit(trial(), allocation={0: 2, 1: 1, 2: 1})
    uneven = pd.concat([trial(2, 150, (0, 1)), trial(2, 150, (0, 1, 1, 1, 1)).assign(z=lambda d: d.z + 2)])
    with pytest.warns(DataWarning, match="shares differ between the strata"):
        fit(uneven)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"allocation": [1, 1]}, "a positive number for each of the arms"),
        ({"allocation": [1, 1, 0]}, "a positive number for each of the arms"),
        ({"strata": "zz"}, "'zz' is not in the data"),
        ({"strata": "a"}, "name them in cluster="),
        ({"strata": "x"}, "No stratum of the RCT has both"),
        ({"cluster": "ward"}, "several of the trial's strata"),
        ({"outcome_model": RCT()}, "can be treatment_model, but not outcome_model"),
        ({"formula": "y ~ a", "treatment_type": "continuous"}, "RCT is for arms"),
    ],
)
def test_what_is_not_a_trial_is_refused(options, message):
    data = trial().assign(ward=lambda d: d.a + 3 * (d.index % 5))
    data = data.assign(a=data.x) if "treatment_type" in options else data
    with pytest.raises(EdfsemiError, match=message), quietly():
        fit(data, **options)


def test_a_surveys_strata_are_not_taken_for_a_trials():
    with pytest.raises(EdfsemiError, match=r"RCT\(strata="):
        edfsemi.fit("y ~ C(a)", trial(), "a", "gaussian", treatment_model=RCT(), strata="z")
