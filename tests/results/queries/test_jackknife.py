"""The link scale, less the remainder that the folds show."""

import numpy as np
import pandas as pd
import pytest

import edfsemi
from edfsemi import semiparametric
from tests.support import clinic, exact, numbers, quick, quietly

NOISE = [f"x{k}" for k in range(12)]
FORMULA = "y ~ a + " + " + ".join(NOISE)


def needless_covariates(seed, n=150):
    """Counts of mean 2, so that all of a GLM's error is its variance."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(n, 12)), columns=NOISE).assign(a=np.arange(n) % 2, y=rng.poisson(2, n))


def test_the_folds_give_the_variance_of_a_mean():
    rng, folds = np.random.default_rng(0), np.arange(100) % 5
    found = []
    for y in rng.normal(size=(2000, 100)):
        models = [y[folds != fold].mean() for fold in range(5)]
        found.append(semiparametric.jackknife_variance(np.tile(models, (100, 1)), folds).mean())
    assert np.mean(found) == pytest.approx(1 / 80, rel=0.05)


def test_what_is_subtracted_is_the_exact_remainder_on_average():
    subtracted, exact_term = [], []
    for seed in range(40):
        fit = quick(needless_covariates(seed), FORMULA, treatment_model=edfsemi.Known(0.5))
        with quietly():
            subtracted.append(fit.remainder()["subtracted"].iloc[:2])
        mu = fit.tables[0].mu
        exact_term.append(np.mean(np.log(mu / 2) + (2 - mu) / mu, axis=0))
    assert np.mean(subtracted) == pytest.approx(np.mean(exact_term), rel=0.15)


@pytest.mark.parametrize("method", ["onestep", "tmle"])
def test_it_moves_the_estimates_and_not_their_standard_errors(method):
    fit = quick(needless_covariates(0), FORMULA)
    with quietly():
        less, plain = (fit.means(method=method, subtract_remainder=each) for each in ("auto", False))
        subtracted = fit.remainder()["subtracted"].iloc[:2]
    # TMLE weights the residuals at its targeted means, which are a little different.
    np.testing.assert_allclose(plain.params - less.params, subtracted, rtol=0.1 if method == "tmle" else 1e-9)
    np.testing.assert_array_equal(less.bse, plain.bse)


def test_every_question_on_the_link_scale_has_it_and_no_other():
    fit = quick(clinic(200), "y ~ dose + x + z + region", "dose")
    questions = [
        fit.trend,
        fit.slopes,
        lambda **how: fit.shift(1, **how),
        lambda **how: fit.heterogeneity(["x"], treated=11, reference=9, **how),
    ]
    with quietly():
        for ask in questions:
            assert not np.allclose(ask().params, ask(subtract_remainder=False).params, rtol=1e-6)
        response = (fit.means(scale="response", subtract_remainder=each) for each in ("auto", False))
        np.testing.assert_array_equal(*map(numbers, response))


def test_without_learned_folds_the_estimator_is_the_papers():
    design = edfsemi.simulate.linear("poisson")
    data = design.sample(300)
    for options in (exact(design), {"folds": 1}):
        fit = quick(data, design.formula, **options)
        np.testing.assert_allclose(fit.means().params, semiparametric.one_step(fit.tables[0], fit.link).estimate, 1e-14)
    fit = quick(data, design.formula)
    paper = semiparametric.one_step(fit.tables[0], fit.link).estimate
    np.testing.assert_allclose(fit.means(subtract_remainder=False).params, paper, 1e-14)
