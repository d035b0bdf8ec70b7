import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import edfsemi
from edfsemi.families import get_link
from edfsemi.semiparametric import Levels, Sieve, Tables, influence_function, one_step, plug_in
from tests.semiparametric.finite import Finite, bases, links, seeds
from tests.support import FAMILIES


def gateaux(distribution, functional, h=1e-7):
    atoms = np.eye(distribution.p.size).reshape(-1, *distribution.p.shape)
    sides = [[functional(distribution.towards(atom, t)) for atom in atoms] for t in (h, -h)]
    return np.subtract(*sides) / (2 * h)


@pytest.mark.parametrize("family", FAMILIES)
@given(seed=seeds, basis=bases, link=links, missing=st.booleans(), subgroup=st.sampled_from([(1, 1, 1), (1, 0, 1)]))
def test_influence_function_is_the_gateaux_derivative(family, seed, basis, link, missing, subgroup):
    truth, link = Finite.draw(family, basis, seed, missing), get_link(link, family)
    for level in [None, 1] if isinstance(basis, Levels) else [None]:
        expected = gateaux(truth, lambda p, level=level: p.gamma(link, subgroup, level))
        found = influence_function(truth.tables(), link, truth.population(subgroup, level))
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


@given(seed=seeds, basis=bases)
def test_one_step_on_the_response_scale_is_exact_if_either_nuisance_is(seed, basis):
    truth, wrong = Finite.draw("poisson", basis, seed), Finite.draw("poisson", basis, seed + 1).tables()
    right, identity = truth.tables(), get_link("identity")
    beta = np.linalg.solve(basis.gram, truth.gamma(identity))
    for mean, propensity in [(right, wrong), (wrong, right)]:
        nuisances = mean.mu, propensity.pi, mean.mu_observed, propensity.pi_observed
        tables = Tables.for_dose(basis, right.y, right.a, *nuisances, weights=right.weights)
        np.testing.assert_allclose(one_step(tables, identity).estimate, beta, rtol=1e-9)
    assert not np.allclose(plug_in(tables, identity).estimate, beta)


def test_curve_and_slope_of_a_known_function():
    sieve, a = Sieve(3, 6, (2, 5)), np.linspace(2, 5, 50)
    mu = np.tile(np.exp(sieve.nodes**2 / 10), (50, 1))
    tables = Tables.for_dose(sieve, np.exp(a**2 / 10), a, mu, np.full(mu.shape, 1 / 3), np.exp(a**2 / 10), [1 / 3] * 50)
    solution = one_step(tables, get_link("log"))
    np.testing.assert_allclose(solution.curve([2, 4]).estimate, [0.4, 1.6])
    np.testing.assert_allclose(solution.slope([2, 5]).estimate, [0.4, 1.0])
    with pytest.raises(edfsemi.EdfsemiError, match="does not cover"):
        solution.curve(6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": [0, 2]}, "must number the columns"),
        ({"pi": [[0.5, 0.5], [0.0, 1.0]]}, "pi must be positive"),
        ({"pi": [0.5, 0.5]}, "must have shape"),
        ({"y": [1, np.nan]}, "missing values"),
        ({"mu": [[2, 3], [-2, 5]]}, "log link needs means"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    arrays = {"y": [1, 4], "a": [0, 1], "mu": [[2, 3], [2, 5]], "pi": [[0.5, 0.5], [0.2, 0.8]]} | change
    with pytest.raises(edfsemi.EdfsemiError, match=message):
        one_step(Tables.for_levels(**arrays), get_link("log"))
