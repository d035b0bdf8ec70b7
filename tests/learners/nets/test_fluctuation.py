import numpy as np
import pytest
from scipy import special

from edfsemi.families import Bernoulli, Gaussian, Poisson, family_names, get_family, get_link
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import unbounded_link
from edfsemi.learners.nets.fluctuation import Fluctuation
from edfsemi.learners.nets.scales import MeanScale
from edfsemi.nuisance.protocols import Target
from edfsemi.semiparametric import Levels, Tables, one_step, plug_in

BUILT_IN = [name for name in family_names() if type(get_family(name)).__module__.startswith("edfsemi.")]
PAIRS = [(name, link) for name in BUILT_IN for link in ("canonical", "identity", "log")] + [
    ("bernoulli", "probit"),
    ("gamma", "inverse"),
    ("poisson", "sqrt"),
]
every_pair = pytest.mark.parametrize(("family", "link"), PAIRS)


def example(family, link="canonical", n=400, floor=0.01):
    """A fluctuation, with outcomes, means and propensities to try it on."""
    family, rng = get_family(family), np.random.default_rng(1)
    mu = unbounded_link(*family.mean_range).inverse(rng.uniform(0.3, 1.2, n))
    y, link, weights = family.sample(mu, rng), get_link(link, family), rng.uniform(0.5, 1.5, n)
    scale = MeanScale.of(Likelihood(family, y, weights), link)
    return (
        Fluctuation(family, Target(link, Levels(2), floor, weights), scale),
        y,
        mu,
        rng.uniform(0.1, 0.9, n),
    )


def test_the_targeted_loss_is_the_papers_for_bernoulli_outcomes():
    fluctuation, y, mu, pi = example(Bernoulli())
    theta = np.log(mu / (1 - mu)) + 0.03 / (pi * mu * (1 - mu))
    assert fluctuation.loss(y, mu, pi, 0.03)[0] == pytest.approx(-y * theta + np.log(1 + np.exp(theta)))
    assert fluctuation.means(mu, pi, -0.03) == pytest.approx(special.expit(2 * special.logit(mu) - theta))


def test_the_targeted_loss_is_the_papers_for_poisson_outcomes():
    fluctuation, y, mu, pi = example(Poisson())
    theta = np.log(mu) + 0.03 / (pi * mu)
    assert fluctuation.loss(y, mu, pi, 0.03)[0] == pytest.approx(-y * theta + np.exp(theta))
    assert fluctuation.means(mu, pi, 0.03) == pytest.approx(np.exp(theta))


def test_the_targeted_loss_is_dragonnets_squared_error_for_gaussian_outcomes():
    fluctuation, y, mu, pi = example(Gaussian())
    assert 2 * fluctuation.loss(y, mu, pi, 0.03)[0] + y**2 == pytest.approx((y - mu - 0.03 / pi) ** 2)


@every_pair
def test_the_slope_in_epsilon_is_minus_the_score(family, link):
    fluctuation, y, mu, pi = example(family, link)
    epsilon, step = 0.002, 1e-6
    above, below = (fluctuation.loss(y, mu, pi, epsilon + change)[0] for change in (step, -step))
    score = fluctuation.target.link.derivative(mu) / pi * (y - fluctuation.means(mu, pi, epsilon))
    assert (above - below) / (2 * step) == pytest.approx(-score, rel=1e-5, abs=1e-6)
    assert fluctuation.loss(y, mu, pi, epsilon)[2] == pytest.approx(-score)


@pytest.mark.parametrize("family", BUILT_IN)
def test_the_path_sets_out_along_the_papers(family):
    fluctuation, _, mu, pi = example(family)
    h = fluctuation.family.canonical_link
    assert (h(fluctuation.means(mu, pi, 1e-8)) - h(mu)) / 1e-8 == pytest.approx(h.derivative(mu) / pi, rel=1e-4)


@every_pair
@pytest.mark.parametrize("epsilon", [-1e6, 1e6])
def test_no_epsilon_takes_a_mean_out_of_range(family, link, epsilon):
    fluctuation, y, mu, pi = example(family, link, floor=0.0)
    star, g = fluctuation.means(mu, pi * 1e-9, epsilon), fluctuation.target.link
    low, high = fluctuation.family.mean_range
    assert ((low < star) & (star < high)).all()
    assert np.isfinite([g(star), g.derivative(star), *fluctuation.loss(y, mu, pi * 1e-9, epsilon)]).all()


@every_pair
def test_solving_sets_the_weighted_score_to_zero(family, link):
    fluctuation, y, mu, pi = example(family, link)
    mu, a, target = 0.9 * mu, np.arange(len(y)) % 2, fluctuation.target
    epsilon = fluctuation.solve(y, a, mu, pi, np.zeros((2, 2)), np.zeros(2))
    scores = target.weights * target.link.derivative(mu) / pi * (y - fluctuation.means(mu, pi, epsilon[a]))
    assert np.bincount(a, scores) == pytest.approx([0, 0], abs=1e-6)


def moves(unsupported):
    """How far each of three estimates is from the plug-in, when some units can never be treated."""
    fluctuation, y, mu, _ = example(Gaussian(), n=40_000)
    rng, weights = np.random.default_rng(2), fluctuation.target.weights
    treated = np.where(rng.random(len(y)) < unsupported, 1e-9, 0.5)
    a, pi = (rng.random(len(y)) < treated).astype(int), np.column_stack([1 - treated, treated])
    biased = np.column_stack([mu, mu]) - 0.2
    tables = Tables.for_levels(y, a, biased, np.maximum(pi, 0.01), weights=weights)

    def move(restraint):
        epsilon = fluctuation.solve(y, a, tables.mu_observed, tables.pi_observed, restraint, np.zeros(2))
        return np.average(fluctuation.lever(biased, pi) * epsilon, axis=0, weights=weights)[1]

    restraint = fluctuation.restraint(biased, pi, weights, np.arange(2), np.ones(2))
    link = fluctuation.target.link
    return (
        move(restraint),
        move(0 * restraint),
        (one_step(tables, link).estimate - plug_in(tables, link).estimate)[1],
    )


def test_with_overlap_there_is_no_restraint():
    restrained, free, _ = moves(unsupported=0)
    assert restrained == free == pytest.approx(0.2, abs=0.03)


def test_below_the_floor_the_restraint_gives_the_one_step_move_where_the_bare_minimum_overshoots():
    restrained, free, one_step_move = moves(unsupported=0.018)
    assert restrained == pytest.approx(one_step_move, rel=0.01)
    assert free > 1.5 * one_step_move


def test_when_half_the_units_lack_a_treatment_its_fluctuation_fades():
    restrained, _, one_step_move = moves(unsupported=0.5)
    assert 0 < restrained < one_step_move / 4
