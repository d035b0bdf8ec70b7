import numpy as np
import pytest
from scipy.special import expit

import edfsemi
from edfsemi import simulate
from edfsemi.families import Bernoulli, Gaussian, get_link
from edfsemi.families.links import unbounded_link
from edfsemi.semiparametric import Levels, Sieve, Tables, fluctuate, influence_function, one_step, tmle
from tests.support import FAMILIES


def distorted(family, treatment, n=1500):
    """Tables with an exact propensity and a poor outcome model."""
    design = simulate.nonlinear(family, treatment)
    data, basis = design.sample(n), Sieve() if treatment == "dose" else Levels(3)
    x, a, free = data[design.columns].to_numpy(), data["a"].to_numpy(), unbounded_link(*design.family.mean_range)

    def mean(a):
        return free.inverse(0.6 * free(design.mean(x, a)) + 0.4 * x[:, 3] - 0.3)

    mu, pi = (
        np.column_stack([f(np.full(n, node)) for node in basis.nodes])
        for f in (mean, lambda a: design.assignment.density(x, a))
    )
    return design.family, Tables.for_dose(basis, data["y"], a, mu, pi, mean(a), design.assignment.density(x, a))


@pytest.mark.parametrize("treatment", ["three_levels", "dose"])
@pytest.mark.parametrize("name", FAMILIES)
def test_solves_the_score_equation_within_the_range(name, treatment):
    family, tables = distorted(name, treatment)
    for link in (get_link(given, family) for given in (None, "canonical", "identity")):
        for form in ("weight", "covariate"):
            targeted = fluctuate(tables, link, family, form=form)
            phi, n = influence_function(targeted, link), len(tables.y)
            assert np.all(np.abs(phi.mean(axis=0)) < 1e-4 * phi.std(axis=0) / np.sqrt(n) / np.log(n))
            assert family.mean_range[0] < targeted.mu.min() <= targeted.mu.max() < family.mean_range[1]


def test_gaussian_weight_form_is_the_normalised_one_step():
    _, tables = distorted("gaussian", "three_levels")
    weights = tables.basis(tables.a) / tables.pi_observed[:, None]
    expected = tables.mu.mean(axis=0) + tables.residuals @ weights / weights.sum(axis=0)
    np.testing.assert_allclose(tmle(tables, get_link("identity"), Gaussian()).estimate, expected)


def test_stays_in_range_with_tiny_propensities_and_a_rare_outcome():
    rng, identity, left_the_range = np.random.default_rng(0), get_link("identity"), 0
    for _ in range(60):
        x = rng.uniform(-1, 1, 1500)
        p, mu = expit(-3 + 4 * x), expit(-3.5 - 2 * x)  # propensities down to 0.001
        a, y = rng.binomial(1, p), rng.binomial(1, mu)
        tables = Tables.for_levels(y, a, np.column_stack([mu, 2 * mu]), np.column_stack([1 - p, p]))
        left_the_range += one_step(tables, identity).estimate.min() < 0
        estimate = tmle(tables, identity, Bernoulli()).estimate
        assert np.all((estimate > 0) & (estimate < 1))
    assert left_the_range > 0


def test_the_reported_curve_stays_in_range_where_its_projection_would_not():
    sieve, rng = Sieve(3, 5), np.random.default_rng(0)
    a = rng.random(3000)

    def mean(a):
        return 0.002 + 0.9 * expit(40 * (a - 0.6))

    mu = np.tile(mean(sieve.nodes), (3000, 1))
    tables = Tables.for_dose(sieve, rng.binomial(1, mean(a)), a, mu, np.ones_like(mu), mean(a), np.ones(3000))
    at, identity = np.linspace(0, 1, 999), get_link("identity")
    assert one_step(tables, identity).curve(at).estimate.min() < 0
    with pytest.warns(edfsemi.TargetingWarning, match="constrained"):
        curve = tmle(tables, identity, Bernoulli()).curve(at).estimate
    assert 0 < curve.min() < curve.max() < 1
