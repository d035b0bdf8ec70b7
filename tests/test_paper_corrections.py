"""The points where the theory page departs from the paper, in its order. The sixth is held in nuisance/nets."""

import numpy as np
import pytest

import edfsemi
from edfsemi import simulate
from edfsemi.families import Gamma, get_link
from edfsemi.semiparametric import Tables, fluctuate, influence_function, von_mises_remainder
from tests.support import clinic, exact, quick, quietly


def test_there_are_two_estimands():
    poisson = simulate.paper("poisson")
    assert np.diff(poisson.truth([0, 1])) == pytest.approx(1.561, abs=1e-3)
    assert np.diff(np.log(poisson.truth([0, 1], "response"))) == pytest.approx(2.16, abs=5e-3)
    assert np.diff(simulate.paper("bernoulli").truth([0, 1])) == pytest.approx(1.304, abs=1e-3)
    design = simulate.paper("poisson", overlap="good")
    fit = quick(design.sample(20_000), design.formula, **exact(design))
    assert fit.effect().params.iloc[0] == pytest.approx(1.561, abs=0.05)
    assert np.log(fit.effect(scale="ratio").params.iloc[0]) == pytest.approx(2.16, abs=0.05)


def test_the_remainders_sign():
    logit = get_link("logit")
    found = von_mises_remainder([[0.3]], [[0.5]], [[0.35]], [[0.5]], logit)
    assert (found.product[0], round(found.curvature[0], 5)) == (0, 0.00848)
    assert logit.second_derivative(np.array(0.325)) * 0.05**2 / 2 < 0  # the paper's term


def test_only_the_response_scale_is_doubly_robust():
    design = simulate.nonlinear("poisson")
    # A GLM would not do for the wrong model: its own score makes its plug-in all but unbiased here.
    wrong = edfsemi.Known(lambda rows: 2.6 + 0.3 * rows["a"])
    fit = quick(design.sample(40_000), design.formula, **exact(design) | {"outcome_model": wrong})

    def errors(**query):
        estimate = fit.means(**query)
        return (estimate.params - design.truth([0, 1], query["scale"])) / estimate.bse

    with pytest.warns(edfsemi.RemainderWarning, match="response scale"):
        biased = errors(scale="link")
    assert biased.min() > 5
    assert errors(scale="response").abs().max() < 3
    uncorrected = fit.means(scale="response", method="plugin").params - design.truth([0, 1], "response")
    assert (uncorrected / fit.means(scale="response").bse).abs().min() > 10
    # Subtraction takes off the second-order term. With a model this poor, some third-order bias stays.
    assert (errors(scale="link", subtract_remainder=True) / biased).abs().max() < 0.5


def poor_gamma_tables():
    rng = np.random.default_rng(0)
    mu, pi = rng.uniform(0.5, 3, (500, 2)), np.tile([0.9, 0.1], (500, 1))
    return Tables.for_levels(rng.gamma(2, 3, 500), rng.binomial(1, 0.1, 500), mu, pi)


def test_one_fluctuation_does_not_solve_the_score_but_tmle_does():
    tables, logit = quick(clinic(), "event ~ a + x", family="bernoulli").tables[0], get_link("logit")
    tables = Tables.for_levels(tables.y, tables.a, tables.mu**2, tables.pi)
    treated = tables.a == 1
    mu, y, covariate = tables.mu[treated, 1], tables.y[treated], (logit.derivative(tables.mu) / tables.pi)[treated, 1]
    epsilon = 0.0
    for _ in range(30):  # the paper's loss, minimised by Newton's method
        moved = logit.inverse(logit(mu) + epsilon * covariate)
        epsilon += covariate @ (y - moved) / (covariate**2 @ (moved * (1 - moved)))
    assert abs(covariate @ (y - moved)) < 1e-8
    assert abs(logit.derivative(moved) / tables.pi[treated, 1] @ (y - moved)) / 400 > 0.01
    solved = fluctuate(tables, logit, edfsemi.families.Bernoulli())
    assert np.abs(influence_function(solved, logit).mean(axis=0)).max() < 1e-7


def test_the_papers_fluctuation_leaves_the_parameter_space_and_ours_does_not():
    tables, family = poor_gamma_tables(), Gamma()
    link, treated = family.canonical_link, tables.a == 1
    covariate = link.derivative(tables.mu[:, 1]) / tables.pi[:, 1]
    first_step = (covariate * tables.residuals)[treated].sum() / (covariate**2 * tables.mu[:, 1] ** 2)[treated].sum()
    assert (link(tables.mu[:, 1]) + first_step * covariate).max() > 0
    assert link(fluctuate(tables, link, family).mu).max() < 0
    assert {get_link(None, name).name for name in ("gamma", "inverse_gaussian", "negative_binomial", "tweedie")} == {
        "log"
    }


def test_dimension_is_the_number_of_basis_functions():
    assert len(quick(clinic(), "y ~ dose", "dose", sieve=edfsemi.Sieve(2, 5)).sieve_coefficients().params) == 5


@pytest.mark.parametrize("treatment", ["binary", "dose"])
def test_the_papers_design_has_almost_no_overlap(treatment):
    design = simulate.paper("poisson", treatment)
    with pytest.warns(edfsemi.OverlapWarning):
        poor = quick(design.sample(4000), design.formula, **exact(design))
    assert poor.overlap().weights["mass"].min() < (0.5 if treatment == "dose" else 0.95)
    design = simulate.paper("poisson", treatment, overlap="good")
    with quietly():
        good = quick(design.sample(4000), design.formula, **exact(design)).overlap().weights
    np.testing.assert_allclose(good["mass"], 1, atol=0.15)
    assert not good["weak"].any()


def test_the_plug_in_has_no_standard_error():
    effect = quick(clinic()).effect(method="plugin")
    assert np.isfinite(effect.params).all()
    assert effect.bse.isna().all()
    assert effect.conf_int(simultaneous=True).isna().all(axis=None)
