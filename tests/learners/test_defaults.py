"""The default stack: its members' own judgement of themselves, its guards, and its work on many rows."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import edfsemi
from edfsemi import EdfsemiError, Spline, Stack, simulate
from edfsemi.data import size_limits
from edfsemi.families import Bernoulli
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import Logit
from edfsemi.learners import leave_one_out
from edfsemi.learners.defaults import Auto
from edfsemi.learners.glm.learner import SteadyGLM
from edfsemi.learners.glm.newton import total_deviance
from edfsemi.learners.single_index import SingleIndex
from edfsemi.learners.spline import dictionary
from edfsemi.learners.surfaces import GaussianProcess, Ridge
from tests.support import quietly
from tests.tasks import SINGLE, outcome_task, treatment_task

BOTH = np.array([0.0, 1.0])


def study(n, covariates=3, seed=0):
    """A generator, normal covariates, a frame of them with a confounded treatment, and its formula."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, covariates))
    data = pd.DataFrame(x).add_prefix("x")
    return rng, x, data.assign(a=rng.binomial(1, special.expit(0.5 * x[:, 0]))), "y ~ a + " + " + ".join(data)


def error(learner, data, formula, family, truth):
    """The mean squared error at both levels on the last 500 rows, of a fit to the others."""
    task = outcome_task(data, formula, family)
    model = learner.fit_outcome(task.take(slice(-500)))
    return np.mean((model.predict(task.rows.take(slice(-500, None)), BOTH) - truth[-500:]) ** 2)


def observed(truth, data):
    return truth[np.arange(len(data)), data["a"]]


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(("family", "tolerance"), [("gaussian", 1e-5), ("gamma", 0.25)])
def test_held_out_means_are_those_of_a_refit(family, tolerance, clustered):
    rng, x, data, formula = study(96)
    data["y"] = rng.gamma(8, np.exp(0.3 * x[:, 0]))
    beside = {"weights": rng.uniform(1, 2, 96)} | ({"cluster": np.arange(96) % 8} if clustered else {})
    task = outcome_task(data, formula, family, **beside)
    model, units = SteadyGLM().fit_outcome(task), task.groups if clustered else np.arange(96)
    refits = np.empty(96)
    # The prior is that of one more row, shared among all the rows' covariates, with the average outcome.
    twice, weights = task.take(np.tile(np.arange(96), 2)), task.likelihood.weights
    y, prior = np.r_[data["y"], np.full(96, task.likelihood.average())], np.full(96, weights.mean() / 96)
    twice = replace(twice, likelihood=Likelihood(task.likelihood.family, y, np.r_[weights, prior]))
    for unit in np.unique(units):
        refit = edfsemi.GLM().fit_outcome(twice.take(np.r_[units != unit, np.ones(96, dtype=bool)]))
        refits[units == unit] = refit.predict(task.rows.take(units == unit), None)
    moves = refits - model.predict(task.rows, None)
    assert np.linalg.norm(model.loo() - refits) < tolerance * np.linalg.norm(moves)


def test_a_separated_glm_does_not_pass_for_perfect():
    rng, _, data, formula = study(70, covariates=45)
    task = outcome_task(data.assign(y=rng.binomial(1, 0.5, 70)), formula, "bernoulli")
    assert task.likelihood.deviance(SteadyGLM().fit_outcome(task).loo()).mean() > 2 * np.log(2)


def test_ridge_finds_many_small_slopes_in_each_arm():
    rng, x, data, formula = study(900, covariates=30)
    truth = x @ rng.normal(0, 0.15, (30, 2))
    data["y"] = observed(truth, data) + rng.normal(size=900)
    rivals = [error(rival, data, formula, "gaussian", truth) for rival in (edfsemi.GLM(), edfsemi.PerLevel("glm"))]
    assert error(Ridge(), data, formula, "gaussian", truth) < 0.9 * min(rivals)


def test_the_gaussian_process_draws_a_surface_for_each_arm():
    rng, x, data, formula = study(1200)
    truth = np.exp(np.column_stack([np.sin(x[:, 0] + x[:, 1]), np.cos(x[:, 0] - x[:, 2])]))
    data["y"] = rng.poisson(observed(truth, data))
    curved, flat = (error(learner, data, formula, "poisson", truth) for learner in (GaussianProcess(), Ridge()))
    assert curved < 0.4 * flat


def test_the_single_index_bends_each_arm_its_own_way():
    rng, x, data, formula = study(1000, covariates=12)
    index = x[:, :6].sum(axis=1) / 3
    truth = np.column_stack([2 * np.exp(0.7 * index), 5 + index])
    data["y"] = observed(truth, data) + rng.normal(size=1000)
    spline = error(Spline(), data, formula, "gaussian", truth)
    assert error(SingleIndex(), data, formula, "gaussian", truth) < 0.4 * spline
    assert error(Auto(), data, formula, "gaussian", truth) < 0.5 * spline


@pytest.mark.parametrize("learner", [Ridge(), GaussianProcess(), SingleIndex()])
@pytest.mark.parametrize("treatment", ["three_levels", "dose"])
def test_members_predict_the_observed_treatment_as_they_do_any_other(learner, treatment):
    design = simulate.nonlinear("poisson", treatment)
    task = outcome_task(design.sample(400), design.formula, design.family)
    model, rows = learner.fit_outcome(task), task.rows.take(slice(20))
    np.testing.assert_allclose(np.diag(model.predict(rows, rows.a())), model.predict(rows, None), rtol=SINGLE)


@pytest.mark.parametrize("learner", [Auto(), Spline(), GaussianProcess(), SingleIndex(), Stack(["glm", "spline"])])
def test_a_far_value_gets_a_plausible_mean_and_spoils_no_other(learner):
    rng, x, data, formula = study(1000, covariates=2)
    truth = np.exp(0.5 * x[:, :1] + 0.3 * BOTH)
    data["y"] = rng.poisson(observed(truth, data))
    slipped = data.assign(x0=data["x0"].where(data.index != 7, 60))
    clean, spoilt = (error(learner, frame, formula, "poisson", truth) for frame in (data, slipped))
    assert spoilt < clean + 0.03
    task = outcome_task(slipped, formula, "poisson")
    assert learner.fit_outcome(task.take(slice(8, None))).predict(task.rows.take([7]), BOTH).max() < 2 * data["y"].max()


@pytest.mark.parametrize("acts_through_log", [True, False])
def test_a_long_tailed_covariate_may_act_through_its_log_or_itself(acts_through_log):
    rng, x, data, formula = study(2000)
    data["x0"] = np.exp(1.3 * np.clip(x[:, 0], -2.5, 2.5))
    truth = (np.log(data[["x0"]]) if acts_through_log else data[["x0"]] / 3).to_numpy() + BOTH
    data["y"] = observed(truth, data) + rng.normal(size=2000)
    assert error(Spline(), data, formula, "gaussian", truth) < 0.02


def test_deviance_goes_on_rising_where_a_risk_rounds_to_an_edge():
    likelihood = Likelihood(Bernoulli(), np.array([0.0, 1.0]), np.ones(2))
    eta = np.array([900.0, -500.0])
    assert total_deviance(eta, likelihood, Logit()) == pytest.approx(2 * np.logaddexp(0, eta * [1, -1]).sum(), rel=1e-3)


def test_the_floor_on_risks_is_high_in_a_small_study_and_fades_in_a_large_one():
    shares = []
    for n in (800, 15_000):
        rng, x, data, formula = study(n, covariates=6)
        data["y"] = rng.binomial(1, special.expit(-2 + x[:, :3].sum(axis=1) / 1.5))
        task = outcome_task(data, formula, "bernoulli")
        risks = Auto().fit_outcome(task).predict(task.rows, BOTH)[:, 0]
        shares.append(np.mean(risks == risks.min()))
    assert shares[0] > 0.08
    assert shares[1] < shares[0] / 2


def test_no_floor_lifts_an_arm_with_few_events():
    rng, x, data, formula = study(3000, covariates=6)
    data["y"] = rng.binomial(1, special.expit(-1 + 0.3 * x[:, 0] - 2.5 * data["a"]))
    task, treated = outcome_task(data, formula, "bernoulli"), data["a"].to_numpy() == 1
    risks = Auto().fit_outcome(task).predict(task.rows, None)
    assert risks[treated].mean() == pytest.approx(data["y"][treated].mean(), rel=0.05)


def test_no_floor_hides_rows_that_are_never_treated():
    rng, x, data, formula = study(2000)
    task = treatment_task(data.assign(a=data["a"] * (x[:, 1] < 0.5), y=rng.normal(size=2000)), formula)
    treated = Auto().fit_treatment(task).predict(task.rows, BOTH)[:, 1]
    assert np.median(treated[x[:, 1] > 1]) < 0.005


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(leave_one_out, "MOST_ROWS", 600)
    monkeypatch.setattr(dictionary, "_ROWS_AT_ONCE", 1000)
    monkeypatch.setattr(dictionary, "_MOST_CELLS", 400_000)


@pytest.mark.parametrize("clustered", [False, True])
def test_rows_beyond_the_pilot_still_improve_the_fit(small_blocks, clustered):
    design = simulate.nonlinear("poisson")
    data = design.sample(6500)
    truth = np.column_stack([design.true_mean(data.assign(a=a)) for a in BOTH])
    task = outcome_task(data, design.formula, design.family)
    task = replace(task, groups=np.arange(6500) // 5) if clustered else task
    pilot, whole = (
        np.mean((Auto().fit_outcome(task.take(slice(n))).predict(task.rows, BOTH) - truth)[6000:] ** 2)
        for n in (600, 6000)
    )
    assert whole < 0.3 * pilot


def test_the_spline_holds_no_table_of_all_the_rows(small_blocks):
    rng, x, data, formula = study(30_000, covariates=10)
    task = outcome_task(data.assign(y=np.sin(x[:, 0]) + rng.normal(size=len(x))), formula, "gaussian")
    tracemalloc.start()
    Spline().fit_outcome(task)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * x.nbytes  # the table has eight functions of each covariate


def test_a_table_too_large_for_the_machine_is_refused(monkeypatch):
    rng, _, data, formula = study(2000)
    monkeypatch.setattr(size_limits, "memory_limit", lambda: (5e6, "this machine has"))
    with pytest.raises(EdfsemiError, match="splines' table needs"):
        edfsemi.fit(formula, data.assign(y=rng.normal(size=2000)), "a", "gaussian")


def test_too_many_repeats_are_refused_before_their_folds_are_drawn(monkeypatch):
    rng, _, data, formula = study(2000)
    monkeypatch.setattr(size_limits, "memory_limit", lambda: (5e6, "this machine has"))
    monkeypatch.setattr("edfsemi.fitting.pipeline.make_folds", lambda *_: pytest.fail("folds were drawn"))
    with pytest.raises(EdfsemiError, match="table of predictions needs"):
        edfsemi.fit(formula, data.assign(y=rng.normal(size=2000)), "a", "gaussian", repeats=500)


def test_a_fold_without_events_is_fitted():
    _, _, data, formula = study(400)
    with quietly():
        fit = edfsemi.fit(formula, data.assign(y=data.index == 0), "a", "bernoulli", folds=2)
        assert abs(fit.effect(scale="difference").params.item()) < 0.02
