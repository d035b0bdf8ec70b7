import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import edfsemi
from edfsemi import families
from edfsemi.families.builtin.tweedie_power import log_density
from edfsemi.families.links import NAMED_LINKS, unbounded_link
from tests.support import FAMILIES, quick

PEERS = [
    (families.Gaussian(), sm.families.Gaussian(), [-2.0, 0.0, 3.0]),
    (families.Bernoulli(), sm.families.Binomial(), [0.0, 1.0, 1.0]),
    (families.Binomial(), sm.families.Binomial(), [0.0, 0.25, 1.0]),
    (families.Poisson(), sm.families.Poisson(), [0.0, 1.0, 7.0]),
    (families.Gamma(), sm.families.Gamma(), [0.1, 1.0, 7.0]),
    (families.InverseGaussian(), sm.families.InverseGaussian(), [0.1, 1.0, 7.0]),
    (families.NegativeBinomial(0.7), sm.families.NegativeBinomial(alpha=0.7), [0.0, 1.0, 7.0]),
    (families.Tweedie(1.3), sm.families.Tweedie(var_power=1.3), [0.0, 0.5, 7.0]),
]


@pytest.mark.parametrize("name", FAMILIES)
def test_meets_the_contract(name):
    assert edfsemi.check_family(name) is None


@pytest.mark.parametrize(("family", "peer", "y"), PEERS)
def test_variance_and_deviance_match_statsmodels(family, peer, y):
    y, mu = np.array(y), np.array([0.2, 0.5, 0.9])
    np.testing.assert_allclose(family.variance(mu), peer.variance(mu))
    np.testing.assert_allclose(family.deviance(y, mu), peer.resid_dev(y, mu) ** 2, atol=1e-9)
    # The closed forms agree with the general one that plug-ins inherit.
    np.testing.assert_allclose(edfsemi.Family.deviance(family, y, mu), family.deviance(y, mu), atol=1e-9)


def test_tails_are_stable():
    np.testing.assert_allclose(families.Bernoulli().cumulant(np.array([-800.0, 800.0])), [0, 800])
    nearly_poisson, mu = families.NegativeBinomial(1e-12), np.array([1e-8, 1.0, 1e3])
    np.testing.assert_allclose(nearly_poisson.cumulant(nearly_poisson.canonical(mu)), mu, rtol=1e-8)
    heavy = families.NegativeBinomial(5.0)
    np.testing.assert_allclose(heavy.mean(heavy.canonical(np.array([1e14]))), 1e14)


def test_alpha_maximises_scipys_likelihood():
    rng = np.random.default_rng(0)
    mu = rng.uniform(1, 5, 2000)
    y = families.NegativeBinomial(0.6).sample(mu, rng)
    alpha = families.NegativeBinomial().estimated(y, mu, np.ones(2000)).alpha
    below, at, above = (
        stats.nbinom.logpmf(y, 1 / a, 1 / (1 + a * mu)).sum() for a in alpha * np.array([0.999, 1, 1.001])
    )
    assert below < at > above


@pytest.mark.parametrize(
    "make", [lambda: families.Tweedie(2), lambda: families.Tweedie(3), lambda: families.NegativeBinomial(-1.0)]
)
def test_impossible_parameters_are_refused(make):
    with pytest.raises(edfsemi.EdfsemiError):
        make()


@pytest.mark.parametrize(
    "link",
    [*NAMED_LINKS.values(), *(unbounded_link(*ends) for ends in [(-1, np.inf), (-np.inf, 2), (-1, 3)])]
    + [families.get_link("canonical", name) for name in FAMILIES],
)
def test_link_derivatives_are_numerically_right(link):
    mu, h = np.array([0.1, 0.4, 0.8]), 1e-6
    np.testing.assert_allclose(link.inverse(link(mu)), mu)
    np.testing.assert_allclose(link.derivative(mu), (link(mu + h) - link(mu - h)) / (2 * h), rtol=1e-6)
    second = (link.derivative(mu + h) - link.derivative(mu - h)) / (2 * h)
    np.testing.assert_allclose(link.second_derivative(mu), second, rtol=1e-6, atol=1e-8)


def test_the_bernoulli_deviance_of_an_average_is_the_binomial_one():
    y, mu = np.array([0.0, 0.3, 1.0]), np.array([0.2, 0.3, 0.9])
    np.testing.assert_allclose(families.Bernoulli().deviance(y, mu), [-2 * np.log(0.8), 0, -2 * np.log(0.9)])


def test_the_zero_truncated_deviance_is_scipys_likelihood_ratio():
    family, rate, y = (
        families.ZeroTruncatedPoisson(),
        np.array([0.01, 0.7, 3.0, 40.0]),
        np.array([[1.0], [2.0], [35.0]]),
    )
    log_chance = stats.poisson.logpmf(y, rate) - stats.poisson.logsf(0, rate)
    np.testing.assert_allclose(
        np.diff(family.deviance(y, rate / -np.expm1(-rate))), -2 * np.diff(log_chance), rtol=1e-8
    )


@pytest.mark.parametrize("power", [1.2, 1.5, 1.85])
def test_the_tweedie_density_is_a_poisson_sum_of_gammas(power):
    y, mu, phi, claims = np.array([0.0, 0.05, 1.0, 6.0, 25.0]), 4.0, 0.7, np.arange(1, 400)[:, None]
    rate, scale = mu ** (2 - power) / (phi * (2 - power)), phi * (power - 1) * mu ** (power - 1)
    terms = stats.poisson.pmf(claims, rate) * stats.gamma.pdf(y[1:], claims * (2 - power) / (power - 1), scale=scale)
    np.testing.assert_allclose(log_density(y, np.full(5, mu), power, phi), [-rate, *np.log(terms.sum(0))], atol=2e-3)


@pytest.mark.parametrize("power", [1.25, 1.7])
def test_tweedie_estimates_its_power_in_any_units(power, tmp_path):
    design = edfsemi.simulate.linear(families.Tweedie(power, dispersion=2.0))
    data = design.sample(1500)
    fit, cents = (quick(d, design.formula, family=families.Tweedie(None)) for d in (data, data.eval("y = 100 * y")))
    assert fit.family.power == pytest.approx(power, abs=0.04)
    assert cents.family.power == pytest.approx(fit.family.power, abs=1e-3)
    fit.save(tmp_path / "fit")
    assert edfsemi.load(tmp_path / "fit").family == fit.family
