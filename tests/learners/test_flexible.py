"""Splines, trees, densities and stacks, scored against known truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor

import edfsemi
from edfsemi import GLM, Boost, EdfsemiError, LocationScale, LogDensity, ShallowNet, Spline, Stack, simulate
from edfsemi.families.links import unbounded_link
from edfsemi.learners.defaults import Auto
from edfsemi.learners.shallow_net import _Network
from edfsemi.learners.single_index import _BentLine
from edfsemi.nuisance import Model
from tests.support import FAMILIES, clinic, numbers, quietly
from tests.tasks import SINGLE, outcome_task, treatment_task

TRAIN, TEST = slice(3000), slice(3000, None)


def with_predictor(family, predictor, treatment="binary"):
    base = simulate.linear(family, treatment)
    link = unbounded_link(*base.family.mean_range)
    return replace(base, mean=lambda x, a: link.inverse(predictor(x, a)))


def error(learner, design, data):
    task, link = outcome_task(data, design.formula, design.family), unbounded_link(*design.family.mean_range)
    found = learner.fit_outcome(task.take(TRAIN)).predict(task.rows.take(TEST), np.array([0.0, 1.0]))
    return np.mean([(link(found[:, a]) - link(design.true_mean(data[TEST].assign(a=a)))) ** 2 for a in (0, 1)])


@pytest.mark.parametrize("family", FAMILIES)
def test_flexible_learners_find_what_the_glm_misses(family):
    design = simulate.nonlinear(family)
    data = design.sample(4000)
    glm = error(GLM(), design, data)
    assert error(Spline(), design, data) < 0.6 * glm
    assert error(ShallowNet(), design, data) < 0.8 * glm
    assert error(Boost(), design, data) < (1.25 if design.family.mean_range == (0, 1) else 0.7) * glm


def test_trees_add_what_splines_cannot_draw():
    design = with_predictor("poisson", lambda x, a: 1 + a * (x[:, 0] > 0) * (x[:, 2] > 0) + (x[:, 3] > 0.3))
    data = design.sample(4000)
    assert error(Boost(start=Spline()), design, data) < 0.8 * error(Spline(), design, data)


@pytest.mark.parametrize("treatment", ["binary", "three_levels", "dose"])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_a_shallow_net_draws_a_single_index_better_than_the_spline(family, treatment):
    design = with_predictor(family, lambda x, a: 1.5 * np.tanh(x[:, :4].sum(axis=1) + a - 0.5), treatment)
    data = design.sample(4000)
    assert error(ShallowNet(), design, data) < 0.7 * error(Spline(), design, data)


def test_a_shallow_net_finds_its_inputs_among_many():
    design = with_predictor("poisson", lambda x, a: np.tanh(x[:, -1] - x[:, -2] + a))
    design = replace(design, covariates=simulate.Independent([stats.norm()] * 60))
    data = design.sample(4000)
    assert error(ShallowNet(), design, data) < 0.3 * error(GLM(), design, data)


@pytest.mark.parametrize("treatment", ["arm", "dose"])
def test_a_shallow_net_predicts_the_observed_treatment_as_it_does_any_other(treatment):
    task = outcome_task(clinic(), f"y ~ {treatment} + x + z", "poisson", treatment)
    model, rows = ShallowNet().fit_outcome(task), task.rows.take(slice(20))
    np.testing.assert_allclose(np.diag(model.predict(rows, rows.a())), model.predict(rows, None), rtol=SINGLE)


@pytest.mark.parametrize(("curve", "count"), [(_Network(None, None, 3), 19), (_BentLine(None, None, 2), 8)])
def test_curves_have_the_slopes_that_their_steps_assume(curve, count):
    rng = np.random.default_rng(0)
    weights, inputs = rng.normal(size=count) / 2, rng.normal(size=(4, 9))
    numerical = [
        (curve(weights + step, inputs) - curve(weights - step, inputs)) / 2e-6 for step in 1e-6 * np.eye(count)
    ]
    np.testing.assert_allclose(curve.jacobian(weights, inputs), numerical, atol=1e-7)


def test_interactions_can_be_limited():
    design = simulate.paper("poisson", overlap="good")
    data = design.sample(4000)
    assert error(Spline(), design, data) < 0.5 * error(Spline(interactions=1), design, data)


@pytest.mark.parametrize("shape", ["dose", "normal_dose", "skewed_dose", "bimodal_dose", "heteroskedastic_dose"])
def test_the_default_density_fits_every_shape(shape):
    design = simulate.nonlinear("gaussian", shape)
    data = design.sample(4000)
    task = treatment_task(data, design.formula)
    model, truth = Auto().fit_treatment(task.take(TRAIN)), design.true_propensity(data[TEST])
    within = data["a"][TEST].between(*task.rows.treatment.dose_range)
    # The relative error of the weights, which the remainder's product term holds. At 25% it adds 3% to a width.
    assert np.sqrt(np.mean((truth / model.predict(task.rows.take(TEST), None) - 1)[within] ** 2)) < 0.25


@pytest.mark.parametrize(
    "learner", [GLM(), LocationScale(), LocationScale(RandomForestRegressor(10)), LogDensity(), Boost()]
)
def test_densities_integrate_to_one(learner):
    task, grid = treatment_task(clinic(), "y ~ dose + x + z", "dose"), np.linspace(-30, 50, 8001)
    density = learner.fit_treatment(task).predict(task.rows.take(slice(5)), grid)
    np.testing.assert_allclose(density.sum(axis=1) * 0.01, 1, atol=0.01)


def test_an_overconfident_member_is_calibrated():
    class Overconfident:
        def fit_treatment(self, task):
            glm = GLM().fit_treatment(task)

            def predict(rows, at):
                p = glm.predict(rows, np.arange(3)) ** 3
                return (p / p.sum(axis=1, keepdims=True))[:, at]

            return Model(predict)

    design = simulate.linear("gaussian", "three_levels")
    data = design.sample(4000)
    task = treatment_task(data, design.formula)
    found = Stack([Overconfident()]).fit_treatment(task).predict(task.rows, None)
    assert np.abs(found - design.true_propensity(data)).mean() < 0.03


def test_a_stack_favours_the_truth_and_reports_each_member():
    design = simulate.nonlinear("poisson")
    stack = Stack([DummyRegressor(), edfsemi.Known(design.true_mean), "glm", "glm"])
    fit = edfsemi.fit(design.formula, design.sample(1500), "a", "poisson", outcome_model=stack, treatment_model="glm")
    table = fit.stack_weights().loc["outcome"]
    assert list(table.index) == ["DummyRegressor", "known", "glm", "glm 2"]
    assert table["weight"].sum() == pytest.approx(1)
    assert table.loc["known", "weight"] > 0.8
    assert table["deviance"].idxmin() == "known"
    assert "known" in str(fit.summary())


@pytest.mark.parametrize("treatment", ["a", "arm", "dose"])
@pytest.mark.parametrize("covariates", ["", " + x + z + region + one"])
def test_small_samples_fall_back_to_simple_members(treatment, covariates):
    with quietly():
        fit = edfsemi.fit(f"y ~ {treatment}{covariates}", clinic(60).assign(one=1), treatment, "poisson")
        assert np.isfinite(numbers(fit.effect())).all()
    table = fit.stack_weights().loc["outcome"]
    assert list(table.index[table["deviance"].isna()]) == ["lasso", "shallow net"]
    assert table["weight"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "family", "factor"),
    [
        ({"cost": lambda d: 1000 * d["cost"]}, "gamma", 1000),
        ({"cost": lambda d: 1e6 + d["cost"]}, "gaussian", 1),
        ({"dose": lambda d: 1e-3 * d["dose"] - 5}, "gamma", 1000),
        ({"x": lambda d: 1e9 * d["x"], "z": lambda d: 1e-9 * d["z"]}, "gamma", 1),
    ],
)
def test_units_only_rescale_the_default_fit(change, family, factor):
    data = clinic()
    with quietly():
        plain, changed = (
            edfsemi.fit("cost ~ dose + x + z", d, "dose", family, folds=2) for d in (data, data.assign(**change))
        )
    expected = factor * plain.slopes(scale="response").summary_frame()[["estimate", "se"]].to_numpy()
    found = changed.slopes(scale="response").summary_frame()[["estimate", "se"]].to_numpy()
    np.testing.assert_allclose(found, expected, atol=0.01 * expected[:, 1].min())


def test_means_near_the_edge_do_not_blow_up_the_link():
    data = clinic(800)
    data["event"] *= (data["region"] != "west") | (data.index == data["region"].eq("west").idxmax())
    with quietly():
        effect = edfsemi.fit("event ~ a + x + region", data, "a", "bernoulli").effect()
    assert effect.bse.iloc[0] < 1


def test_separation_under_the_default_stack_gives_no_log_odds():
    data = clinic().assign(event=lambda d: (d["x"] > 0) * 1)
    with quietly(), pytest.raises(EdfsemiError, match="separation"):
        edfsemi.fit("event ~ a + x", data, "a", "bernoulli").effect()


def test_a_spline_takes_a_variable_whose_lower_half_is_all_but_constant():
    data = clinic(400).assign(x=lambda rows: np.where(rows["x"] < 0.3, 1 + 1e-13 * rows["z"], np.exp(3 * rows["x"])))
    task = outcome_task(data, "y ~ a + x", edfsemi.families.Poisson())
    assert np.isfinite(Spline().fit_outcome(task).predict(task.rows, None)).all()
