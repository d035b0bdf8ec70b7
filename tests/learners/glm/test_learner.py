import numpy as np
import pytest
import statsmodels.api as sm

import edfsemi
from edfsemi import GLM, EdfsemiError, Statsmodels, families, simulate
from tests.support import assert_same, clinic, quick, quietly
from tests.tasks import outcome_task, treatment_task

LOG = sm.families.links.Log()
PEERS = [
    (families.Gaussian(), sm.families.Gaussian()),
    (families.Bernoulli(), sm.families.Binomial()),
    (families.Poisson(), sm.families.Poisson()),
    (families.Gamma(), sm.families.Gamma(LOG)),
    (families.InverseGaussian(0.3), sm.families.InverseGaussian(LOG)),
    (families.NegativeBinomial(0.5), sm.families.NegativeBinomial(alpha=0.5)),
    (families.Tweedie(), sm.families.Tweedie(var_power=1.5)),
]
DATA = clinic()
TIGHT = {"atol": 1e-12, "rtol": 0, "tol_criterion": "params"}


@pytest.mark.parametrize(("family", "peer"), PEERS)
def test_agrees_with_statsmodels_alone_and_with_folds_stepped_together(family, peer):
    design, folds = simulate.nonlinear(family), np.arange(3000) % 3
    data = design.sample(3000).assign(w=lambda frame: 1 + frame["x4"] ** 2)
    task = outcome_task(data, design.formula, family, weights="w")
    x, together = task.rows.matrix(), GLM().fit_folds(task, folds)
    for fold in (0, 2):
        rows = folds != fold
        expected = sm.GLM(data["y"][rows], x[rows], peer, var_weights=data["w"][rows]).fit(**TIGHT).predict(x)
        for model in (together[fold], GLM().fit_outcome(task.take(rows))):
            np.testing.assert_allclose(model.predict(task.rows, None), expected, rtol=1e-8, atol=1e-10)


def test_exposure_is_an_offset_and_units_count_equally_whatever_their_trials():
    task = outcome_task(DATA, "y ~ a + x", families.NegativeBinomial(0.5), exposure="z")
    x, peer = task.rows.matrix(), sm.families.NegativeBinomial(alpha=0.5)
    expected = sm.GLM(DATA["y"], x, peer, exposure=DATA["z"]).fit(**TIGHT).predict(x)
    np.testing.assert_allclose(GLM().fit_outcome(task).predict(task.rows, None), expected, rtol=1e-8)
    failures = np.arange(400) % 5 + 1
    task = outcome_task(DATA, "y ~ a + x", "binomial", trials=DATA["y"] + failures)
    expected = sm.GLM(DATA["y"] / (DATA["y"] + failures), x, sm.families.Binomial()).fit(**TIGHT).predict(x)
    np.testing.assert_allclose(GLM().fit_outcome(task).predict(task.rows, None), expected, rtol=1e-8)


def test_the_multinomial_logit_agrees_with_statsmodels():
    task = treatment_task(DATA, "y ~ arm + x + region", "arm")
    expected = sm.MNLogit(task.rows.a(), task.rows.matrix()).fit(disp=0).predict()
    np.testing.assert_allclose(GLM().fit_treatment(task).predict(task.rows, np.arange(3)), expected, atol=1e-10)


def test_a_family_whose_own_link_is_bounded():
    class CanonicalGamma(families.Gamma):
        default_link = "canonical"

    task = outcome_task(DATA, "cost ~ a + x", CanonicalGamma())
    mu = GLM().fit_outcome(task).predict(task.rows, None)
    assert mu.min() > 0
    np.testing.assert_allclose((DATA["cost"].to_numpy() / mu - 1) @ task.rows.matrix(), 0, atol=1e-6)  # the log link


@pytest.mark.parametrize("n", [200, 3000])
@pytest.mark.parametrize("kind", ["complete", "category"])
def test_separation_is_diagnosed_and_gives_no_log_odds(kind, n):
    data = clinic(n)
    data["event"] = (data["x"] > 0) * 1 if kind == "complete" else data["event"] * (data["region"] != "west")
    with pytest.warns(edfsemi.ModelWarning, match="outcome model .* separation"):
        fit = quick(data, "event ~ a + x + region", family="bernoulli")
    with pytest.raises(EdfsemiError, match="separation"):
        fit.effect()
    assert abs(fit.effect(scale="difference").params.iloc[0]) < 0.25
    assert "separation" in str(fit.summary())


@pytest.mark.parametrize(
    ("ours", "formula", "family"),
    [
        (sm.Logit, "event ~ a * x + I(2 * x)", "bernoulli"),
        (Statsmodels(sm.GLM, family=sm.families.Poisson()), "y ~ a + I(1e9 * x)", "poisson"),
        (Statsmodels(sm.OLS), "cost ~ a + x", "gaussian"),
    ],
)
def test_the_statsmodels_adapter_matches_the_same_glm(ours, formula, family):
    adapted = quick(DATA, formula, family=family, outcome_model=ours, treatment_model=sm.MNLogit)
    assert_same(adapted, quick(DATA, formula, family=family), rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "options", "outcome", "family", "beside"),
    [
        (sm.Probit, {}, "event", "bernoulli", {}),
        (sm.GLM, {"family": sm.families.Binomial(sm.families.links.CLogLog())}, "event", "bernoulli", {}),
        (sm.NegativeBinomial, {}, "I(np.round(cost))", "negative_binomial", {"exposure": DATA["z"].to_numpy()}),
    ],
)
def test_the_adapter_predicts_what_the_model_does(model, options, outcome, family, beside):
    task = outcome_task(DATA, f"{outcome} ~ a + x", family, **beside)
    y = task.likelihood.y * beside.get("exposure", 1)
    expected = model(y, task.rows.matrix(), **options, **beside).fit(disp=0).predict(task.rows.matrix(1))
    found = Statsmodels(model, **options).fit_outcome(task).predict(task.rows, np.array([1]))
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-4)


@pytest.mark.parametrize(("truth", "low", "high"), [(families.NegativeBinomial(0.5), 0.42, 0.58), ("poisson", 0, 0.02)])
def test_negative_binomial_dispersion_is_estimated_and_shown(truth, low, high):
    design = simulate.linear(truth)
    with quietly():
        fit = quick(design.sample(4000), design.formula, family="negative_binomial")
    assert low < fit.family.alpha < high
    assert f"alpha = {fit.family.alpha:.4g}, estimated" in str(fit.summary())
    assert fit.effect().params.iloc[0] == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize("family", ["bernoulli", "gamma", "gaussian"])
def test_single_precision_gives_a_large_samples_folds_to_six_digits(family):
    design, folds = simulate.nonlinear(family), np.arange(60_000) % 2
    task = outcome_task(design.sample(60_000), design.formula, family)
    together, alone = GLM().fit_folds(task, folds)[0], GLM().fit_outcome(task.take(folds != 0))
    np.testing.assert_allclose(together.predict(task.rows, None), alone.predict(task.rows, None), 1e-6, 1e-6)
