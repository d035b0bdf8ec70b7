import numpy as np
import pytest
from hypothesis import given

from edfsemi.families import Bernoulli, Binomial, Gamma, NegativeBinomial, Poisson, Tweedie, get_link
from edfsemi.semiparametric import Sieve, influence_function, one_step, von_mises_remainder
from edfsemi.semiparametric.curvature import excess_squares, residual_structure
from tests.semiparametric.finite import Finite, bases, links, seeds
from tests.support import FAMILIES


def remainder(truth, guess, link):
    return von_mises_remainder(truth.mu, truth.pi, guess.mu, guess.pi, link, truth.basis, truth.p.sum(axis=(1, 2)))


@pytest.mark.parametrize("family", FAMILIES)
@given(seed=seeds, basis=bases, link=links)
def test_von_mises_identity_holds_to_rounding(family, seed, basis, link):
    truth, guess = Finite.draw(family, basis, seed), Finite.draw(family, basis, seed + 1)
    link = get_link(link, family)
    linear = (guess.p - truth.p).ravel() @ influence_function(guess.tables(), link)
    found = remainder(truth, guess, link)
    np.testing.assert_allclose(guess.gamma(link) - truth.gamma(link), linear + found.total, atol=1e-12)

    at = basis.nodes[:2]
    bias = one_step(guess.tables(truth.p), link).curve(at).estimate - basis(at) @ basis.solve(truth.gamma(link))
    np.testing.assert_allclose(found.curve(at).total, bias, atol=1e-10)


@pytest.mark.parametrize("family", FAMILIES)
@given(seed=seeds, basis=bases, link=links)
def test_remainder_shrinks_quadratically(family, seed, basis, link):
    truth, away, link = Finite.draw(family, basis, seed), Finite.draw(family, basis, seed + 1).p, get_link(link, family)
    far, near = (np.linalg.norm(remainder(truth, truth.towards(away, t), link).total) for t in (1e-3, 1e-4))
    assert far / near == pytest.approx(100, rel=0.05)


def test_a_mismatched_sieve_is_refused():
    with pytest.raises(ValueError, match="a column for each"):
        von_mises_remainder([[0.3]], [[0.5]], [[0.35]], [[0.5]], get_link("logit"), Sieve())


@pytest.mark.parametrize("family", [Poisson(), Gamma(0.5), NegativeBinomial(0.4)])
def test_excess_squares_are_unbiased_for_the_squared_error(family):
    y = family.sample(np.full(400_000, 2.0), np.random.default_rng(0))
    squares = excess_squares(y, np.full(len(y), 2.6), family)
    assert squares.mean() == pytest.approx(0.36, abs=4 * squares.std() / np.sqrt(len(y)))


def test_excess_squares_need_a_known_quadratic_variance():
    y, mu = np.array([0.0, 0.5, 1.0]), np.full(3, 0.3)
    assert [excess_squares(y, mu, family) for family in (Bernoulli(), Gamma(), Tweedie(1.5, 1.0))] == [None] * 3
    # Two trials with a chance of 0.4: the three outcomes have chances 0.36, 0.48 and 0.16.
    assert excess_squares(y, mu, Binomial(), 2.0) @ [0.36, 0.48, 0.16] == pytest.approx(0.1**2)


def test_residual_structure_measures_signal_and_ignores_noise_shared_within_clusters():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-1, 1, (6000, 3)), rng.normal(size=6000)
    signal = x[:, 0] * x[:, 1]
    assert residual_structure(signal + noise, np.ones(6000), x, None).mean() == pytest.approx(1 / 9, abs=0.025)
    copies = np.repeat(np.arange(1200), 5)
    assert abs(residual_structure(noise[copies], np.ones(6000), x[copies], copies).mean()) < 0.02
    assert residual_structure(noise[copies], np.ones(6000), x[copies], None).mean() > 0.01
