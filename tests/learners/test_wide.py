"""Many covariates for the rows: the lasso, honest held-out means, and double selection."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn import datasets, linear_model

import edfsemi
from edfsemi.learners.defaults import Auto
from edfsemi.learners.lasso import Lasso, best_on_path
from edfsemi.learners.selection import double_selection, selected_lines
from edfsemi.learners.single_index import SingleIndex
from edfsemi.learners.spline.dictionary import Dictionary, function_values
from edfsemi.nuisance import Model
from tests.support import quietly
from tests.tasks import outcome_task, treatment_task


def study(n, covariates, treatment="binary"):
    """A generator, the score of the three covariates that confound, a frame, and its formula."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, covariates))).add_prefix("x")
    score = data.iloc[:, :3].sum(axis=1).to_numpy() / np.sqrt(3)
    latent = score + (rng.normal if treatment == "dose" else rng.logistic)(size=n)
    a = latent if treatment == "dose" else np.digitize(latent, [0] if treatment == "binary" else [-0.8, 0.8])
    return rng, score, data.assign(a=a), "y ~ a + " + " + ".join(data)


def test_the_lasso_is_scikit_learns_with_the_treatment_unpenalised():
    rng, score, data, formula = study(120, 150)
    task = outcome_task(data.assign(y=data["a"] + 2 * score + rng.normal(size=120)), formula, "gaussian")
    solution, x = best_on_path(task), function_values(task, Dictionary.of(task).lines).T.astype(float)
    y = task.likelihood.y / task.likelihood.y.std()
    x, y = (
        np.asarray(values - pd.DataFrame(values).groupby(data["a"]).transform("mean").squeeze()) for values in (x, y)
    )
    peer = linear_model.Lasso(solution.penalty, tol=1e-10).fit(x, y)
    np.testing.assert_allclose(solution.slopes, peer.coef_, atol=0.005)


@pytest.mark.parametrize("family", ["bernoulli", "poisson", "gamma"])
def test_the_lasso_finds_the_covariates_that_matter_in_any_family(family):
    rng, score, data, formula = study(300, 100)
    outcomes = {
        "bernoulli": rng.binomial(1, special.expit(2 * score)),
        "poisson": rng.poisson(np.exp(0.6 * score)),
        "gamma": rng.gamma(2, np.exp(0.6 * score)),
    }
    task = outcome_task(data.assign(y=outcomes[family]), formula, family)
    selected = selected_lines(task)
    assert set(selected) >= set(Dictionary.of(task).lines[:3])
    assert len(selected) <= 5  # the universal threshold lets through a quarter of an idle covariate, on average


def test_the_lassos_steps_do_not_overshoot_where_counts_rise_steeply_with_the_dose():
    design = edfsemi.simulate.semi_synthetic(datasets.load_breast_cancer().data, "poisson", "dose", "tcga", 5)
    data = design.sample(None, 5).sample(frac=1, random_state=5, ignore_index=True)
    options = {"dose_range": (data["a"].min(), data["a"].max()), "treatment_model": "glm", "random_state": 5}
    with quietly():
        fit = edfsemi.fit(design.formula, data, "a", "poisson", **options)
    assert np.corrcoef(fit.tables[0].mu_observed, design.true_mean(data))[0, 1] > 0.9


@pytest.mark.parametrize(("n", "clusters"), [(60, None), (160, None), (160, 16)])
def test_no_member_passes_for_better_than_the_noise(n, clusters):
    rng, score, data, formula = study(n, 200)
    noise = rng.normal(size=n)
    beside = {"cluster": np.arange(n) % clusters} if clusters else {}
    report = Auto().fit_outcome(outcome_task(data.assign(y=2 * score + noise), formula, "gaussian", **beside)).reports
    members = report["stack"].set_index("member")
    assert members.loc["glm", "weight"] == 0
    assert members["deviance"].min() > 0.85 * noise.var()


def test_the_single_index_does_not_choose_among_idle_covariates_unseen():
    rng, _, data, formula = study(48, 40)
    tasks = [outcome_task(data.assign(y=rng.poisson(1, 48)), formula, "poisson") for _ in range(8)]
    held_out = [task.likelihood.deviance(SingleIndex().fit_outcome(task).loo()).mean() for task in tasks]
    at_the_truth = [task.likelihood.deviance(np.ones(48)).mean() for task in tasks]
    assert np.mean(held_out) == pytest.approx(np.mean(at_the_truth), rel=0.1)


def test_double_selection_restores_confounders_that_a_model_left_out():
    rng, score, data, formula = study(1000, 80)
    task = outcome_task(data.assign(y=0.5 * data["a"] + 0.5 * score + rng.normal(size=1000) / 3), formula, "gaussian")
    crude = data.assign(y=task.likelihood.y).groupby("a")["y"].mean().to_numpy()
    start = Model(lambda rows, at: crude[rows.a().astype(int)] if at is None else np.tile(crude, (len(rows), 1)))
    model, held_out = double_selection(task, start, start.predict(task.rows, None))
    assert np.diff(crude) > 0.85
    assert np.diff(model.predict(task.rows, np.array([0.0, 1.0]))).mean() == pytest.approx(0.5, abs=0.1)
    np.testing.assert_allclose(held_out, model.predict(task.rows, None), atol=0.05)


@pytest.mark.parametrize("treatment", ["levels", "dose"])
def test_the_default_treatment_model_finds_the_confounders(treatment):
    _, score, data, formula = study(700, 250, treatment)
    task = treatment_task(data.assign(y=score), formula)
    model = Auto().fit_treatment(task.take(slice(300)))
    ends = model.predict(
        task.rows.take(slice(300, None)), np.array([0.0, 2.0] if treatment == "levels" else [-0.5, 0.5])
    )
    assert np.corrcoef(np.log(ends[:, 1] / ends[:, 0]), score[300:])[0, 1] > 0.7


def test_a_familys_parameter_is_not_read_from_a_glm_through_every_row():
    rng, score, data, formula = study(200, 210)
    data["y"] = rng.poisson(rng.gamma(2, np.exp(1.5 + 0.7 * score) / 2))
    with quietly():
        fit = edfsemi.fit(formula, data, "a", "negative_binomial", folds=3)
        low, high = fit.effect().conf_int().iloc[0]
    assert low < 0 < high
    assert 0.3 < fit.family.alpha < 0.9


def test_the_lasso_needs_no_covariate_that_varies():
    rng, _, data, _ = study(60, 3)
    task = outcome_task(data.assign(y=data["a"] + rng.normal(size=60)), "y ~ a", "gaussian")
    means = pd.Series(task.likelihood.y).groupby(data["a"]).transform("mean")
    np.testing.assert_allclose(Lasso().fit_outcome(task).predict(task.rows, None), means, atol=0.01)
