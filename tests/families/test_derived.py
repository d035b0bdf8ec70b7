import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import integrate, special

import edfsemi
from edfsemi import EdfsemiError, Family, Support, families
from edfsemi.families import Quasi
from edfsemi.families.derived.axis import axis_of
from edfsemi.families.likelihood import Likelihood

COUNTS, SHARES = Support(low=0, closed=True), Support(0, 1, closed=True)


@dataclass(frozen=True)
class Shifted(Family):
    """A Gamma outcome below 5, whose theta starts at 3."""

    name, support = "shifted", Support(high=5)
    cumulant = staticmethod(lambda theta: 5 * theta - np.log(theta - 3))
    mean = staticmethod(lambda theta: 5 - 1 / (theta - 3))
    canonical = staticmethod(lambda mu: 3 + 1 / (5 - mu))
    variance = staticmethod(lambda mu: (5 - mu) ** 2)
    variance_derivative = staticmethod(lambda mu: 2 * (mu - 5))


@dataclass(frozen=True)
class Secant(Family):
    """Its theta is bounded on both sides, and its cumulant is periodic."""

    name, support = "secant", Support()
    cumulant = staticmethod(lambda theta: -np.log(np.cos(theta)))
    mean, canonical = staticmethod(np.tan), staticmethod(np.arctan)
    variance, variance_derivative = staticmethod(lambda mu: 1 + mu**2), staticmethod(lambda mu: 2 * mu)


CLOSED = [
    *map(families.get_family, ["gaussian", "binomial", "poisson", "gamma", "inverse_gaussian", "tweedie"]),
    families.NegativeBinomial(0.5),
    families.Tweedie(1.3),
    Secant(),
    Shifted(),
]


def giving(support, **functions):
    given = {name: staticmethod(function) for name, function in functions.items()}
    return type("Given", (Family,), {"name": "given", "support": support, **given})()


@pytest.mark.parametrize("given", ["variance", "cumulant", "variance cumulant", "variance mean", "variance canonical"])
@pytest.mark.parametrize("closed", CLOSED, ids=repr)
def test_derived_functions_match_closed_forms_into_the_tails(closed, given):
    derived = giving(closed.support, **{name: getattr(closed, name) for name in given.split()})
    mu = axis_of(*closed.mean_range).inverse(np.linspace(-15, 15, 60)).reshape(6, 10)
    theta = closed.canonical(mu)
    # The variance alone leaves a constant in theta free, and the usual one is chosen.
    shift = 3 if given == "variance" and closed == Shifted() else 0
    np.testing.assert_allclose(derived.variance(mu), closed.variance(mu), rtol=1e-8)
    np.testing.assert_allclose(derived.variance_derivative(mu), closed.variance_derivative(mu), rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(derived.canonical(mu) + shift, theta, rtol=1e-8)
    np.testing.assert_allclose(derived.mean(theta - shift), mu, rtol=1e-7)
    kappa = derived.cumulant(theta - shift)
    wanted = closed.cumulant(theta)
    np.testing.assert_allclose(kappa - kappa[3, 0], wanted - wanted[3, 0], rtol=1e-6, atol=1e-13)


def test_power_laws_hold_beyond_the_table_and_theta_outside_its_domain_has_no_mean():
    gamma, mu = Quasi(np.square, Support(low=0)), np.array([1e-80, 1e80])
    np.testing.assert_allclose(gamma.canonical(mu), -1 / mu, rtol=1e-9)
    np.testing.assert_allclose(gamma.mean(-1 / mu), mu, rtol=1e-9)
    assert np.isnan([gamma.mean(0.5), gamma.mean(np.nan), gamma.canonical(np.nan), gamma.deviance(np.nan, 1.0)]).all()


@pytest.mark.parametrize(
    ("family", "tolerance"),
    [
        (families.ZeroTruncatedPoisson(), 1e-6),
        (giving(Support(1, closed=True), cumulant=families.ZeroTruncatedPoisson().cumulant), 1e-6),
        (giving(Support(1, closed=True), cumulant=lambda theta: np.log(np.expm1(np.exp(theta)))), 1e-3),  # overflows
    ],
)
def test_the_zero_truncated_poisson_needs_no_solver(family, tolerance):
    rate = np.logspace(-7, 7, 29)
    mu = rate / -np.expm1(-rate)
    np.testing.assert_allclose(family.canonical(mu), np.log(rate), atol=tolerance)
    np.testing.assert_allclose(family.variance(mu), mu**2 * special.gammainc(2, rate) / rate, rtol=tolerance)


@pytest.mark.parametrize(
    ("variance", "support", "y", "mu"),
    [
        (lambda mu: mu + 0.5 * mu**2, COUNTS, [0, 1, 40], [1e-7, 0.99, 300]),
        (lambda mu: mu, COUNTS, [1e9, 1e9 + 1], [1e9 + 3e4]),
        (lambda mu: np.maximum(mu, 2.1), COUNTS, [0, 2, 9], [1, 2.2, 5]),
        (lambda mu: mu * (mu - 1), Support(1, closed=True), [1, 3], [1.001, 50]),
        (lambda mu: (mu * (1 - mu)) ** 1.5, SHARES, [0, 0.3, 1], [0.01, 0.31, 0.9]),
        (lambda mu: 1, Support(), [1e8, 1e8 + 1], [1e8 - 2]),
        (lambda mu: 1 + (mu - 100) ** 2, Support(), [-3, 99, 104], [0, 100.5]),
    ],
)
def test_the_deviance_is_the_integral_that_defines_it(variance, support, y, mu):
    y, mu = (grid.ravel().astype(float) for grid in np.meshgrid(y, mu))
    family = Quasi(variance, support)

    def exact(y, mu):
        return 2 * integrate.quad(lambda s: (y - s) / variance(s), mu, y, epsabs=0, epsrel=1e-9, limit=200)[0]

    np.testing.assert_allclose(family.deviance(y, mu), list(map(exact, y, mu)), rtol=1e-6)  # the kink sets this
    likelihood = Likelihood(family, y, np.full(len(y), 2.0))
    np.testing.assert_allclose(likelihood.deviance(mu), 2 * family.deviance(y, mu))
    np.testing.assert_allclose(likelihood.deviance(np.array([mu, mu]))[1], likelihood.deviance(mu))


@pytest.mark.parametrize(
    ("support", "cumulant", "mean"),
    [
        (  # logarithmic series, whose formula turns to noise at large means
            Support(1, closed=True),
            lambda theta: np.log(-np.log1p(-np.exp(theta))),
            lambda theta: 1 / (np.expm1(-theta) * -np.log(-np.expm1(theta))),
        ),
        (  # continuous Bernoulli, whose formula is 0 / 0 in the middle and overflows at one end
            SHARES,
            lambda theta: np.log(np.expm1(theta) / theta),
            lambda theta: -1 / np.expm1(-theta) - 1 / theta,
        ),
        (Support(), special.gammaln, special.digamma),  # log-gamma, whose formula has other branches
    ],
)
def test_textbook_cumulants_need_no_care(support, cumulant, mean):
    family = giving(support, cumulant=cumulant)
    edfsemi.check_family(family)
    theta = np.array([0.01, 0.3, 2.0, 6.0]) * (-1 if support.low == 1 else 1)
    np.testing.assert_allclose(family.mean(theta), mean(theta), rtol=1e-6)


def test_an_outcome_on_an_end_that_has_no_chance_still_ranks_the_means():
    deviance = Quasi(np.square, COUNTS).deviance(np.zeros(3), np.array([0.1, 1, 10]))
    assert deviance.min() > 0
    np.testing.assert_allclose(np.diff(deviance), 2 * np.log(10))


def test_tables_follow_the_parameters_and_stay_out_of_pickles():
    class Scaled(Family):
        name, support = "scaled", COUNTS

        def variance(self, mu):
            return self.scale * mu

    family = Scaled()
    for family.scale in (1, 2):
        assert family.canonical(np.e) == pytest.approx(1 / family.scale)
    used = families.ZeroTruncatedPoisson()
    used.variance(2.0)
    assert pickle.dumps(used) == pickle.dumps(families.ZeroTruncatedPoisson())


def test_a_constant_variance_may_be_a_number():
    class Level(Family):
        name, support = "level", Support()

        def variance(self, mu):
            return 2

    edfsemi.check_family(Level())
    np.testing.assert_array_equal(Level().variance(np.zeros((2, 3))), np.full((2, 3), 2.0), strict=True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Quasi(lambda mu: mu), r"positive at every mean in \(-inf, inf\).*Support"),
        (lambda: Quasi(lambda mu: mu * (50 - mu), COUNTS), r"V\(54.6\) = -251"),
        (lambda: Quasi(lambda mu: max(mu, 1)), "must take an array"),
        (lambda: Quasi("mu"), "must be a function"),
        (lambda: Quasi(np.exp, (0, 1)), "must be a Support"),
        (lambda: Quasi(np.exp, default_link="loog"), "Did you mean 'log'"),
        (lambda: Quasi(np.exp, dispersion=0), "dispersion must be"),
        (lambda: families.get_family(giving(COUNTS, mean=np.exp)), r"must define variance\(mu\) or cumulant"),
        (lambda: families.get_family(np.square), "Quasi"),
        (lambda: giving(COUNTS, cumulant=np.exp, variance=np.square).canonical(1.0), "functions disagree"),
        (lambda: giving(COUNTS, cumulant=np.log).variance(1.0), "smooth and convex"),
        (lambda: giving(Support(high=0), cumulant=np.exp).variance(-1.0), "family's support"),
    ],
)
def test_what_is_no_family_is_refused(make, message):
    with pytest.raises(EdfsemiError, match=message):
        make()
