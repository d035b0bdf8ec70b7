"""What one trained network predicts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from edfsemi import EdfsemiError, Net, Support, simulate
from edfsemi.families import Family, Poisson, get_family

pytest.importorskip("torch")

BRIEF = Net(epochs=4)
FORMULA = "y ~ a + x1 + x2 + x3 + x4 + x5"


@dataclass(frozen=True)
class Debts(Family):
    """A plug-in whose means have an upper edge only: 5 less a Gamma outcome."""

    name = "debts"
    support = Support(high=5)

    def cumulant(self, theta):
        return 5 * theta - np.log(theta)

    def mean(self, theta):
        return 5 - 1 / theta

    def canonical(self, mu):
        return 1 / (5 - mu)

    def variance(self, mu):
        return (5 - mu) ** 2

    def variance_derivative(self, mu):
        return 2 * (mu - 5)

    def sample(self, mu, rng):
        return 5 - rng.gamma(4, (5 - mu) / 4)


def predictions(net, outcome, treatment, target):
    return [model.predict(outcome.rows, target.basis.nodes) for model in net.fit_jointly(outcome, treatment, target)]


@pytest.mark.parametrize(
    ("family", "treatment"),
    [
        ("gaussian", "dose"),
        ("bernoulli", "binary"),
        ("poisson", "three_levels"),
        ("gamma", "skewed_dose"),
        ("inverse_gaussian", "binary"),
        ("negative_binomial", "dose"),
        ("tweedie", "binary"),
        (Debts(), "binary"),
    ],
    ids=str,
)
def test_every_family_is_learned_and_its_score_is_solved_within_its_range(tasks, family, treatment):
    design = simulate.linear(family, treatment)
    data = design.sample(1200)
    outcome, assignment, target = tasks(data, design.family, FORMULA, link="canonical")
    models = Net(epochs=20).fit_jointly(outcome, assignment, target)
    mu, pi, star = (model.predict(outcome.rows, None) for model in models)

    truth, y = design.true_mean(data), data["y"].to_numpy()
    assert np.mean((mu - truth) ** 2) < truth.var() / 2
    low, high = design.family.mean_range
    table = models[2].predict(outcome.rows, target.basis.nodes)
    assert low < table.min() <= table.max() < high
    scores = target.basis(outcome.rows.a()) * (target.link.derivative(mu) / pi * (y - star))[:, None]
    assert (np.abs(scores.sum(axis=0)) < 0.1 * np.linalg.norm(scores, axis=0)).all()


def test_targeting_removes_the_bias_of_an_outcome_head_that_has_hardly_trained(tasks):
    design = simulate.linear("gaussian")
    arguments = tasks(design.sample(4000), "gaussian", FORMULA)
    mu, _, star = predictions(Net(epochs=4), *arguments)
    plain, targeted = (abs(np.diff(table.mean(axis=0))[0] - 0.6) for table in (mu, star))
    assert targeted < 0.1 < plain


def test_with_beta_zero_nothing_is_fluctuated(tasks):
    mu, _, star = predictions(Net(beta=0, epochs=3), *tasks(simulate.linear("poisson").sample(200), "poisson"))
    assert np.array_equal(mu, star)


def test_propensities_are_learned_and_sum_to_one(tasks):
    design = simulate.linear("gaussian", "three_levels")
    data = design.sample(3000)
    _, task, _ = tasks(data, "gaussian", FORMULA)
    table, truth = Net().fit_treatment(task).predict(task.rows, np.arange(3)), design.assignment.probabilities
    truth = truth(data[design.columns].to_numpy())
    assert table.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert np.mean((table - truth) ** 2) < truth.var(axis=0).mean() / 3


def test_a_density_is_learned_in_the_doses_units_and_integrates_to_one(tasks):
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    data = pd.DataFrame({"y": rng.normal(size=2000), "a": rng.normal(-300 + 20 * x, 25), "x1": x})
    _, task, _ = tasks(data, "gaussian", "y ~ a + x1")
    model, at = Net().fit_treatment(task), np.linspace(-700, 100, 8001)
    assert integrate.trapezoid(model.predict(task.rows.take(slice(5)), at), at) == pytest.approx(1, abs=1e-3)
    # Ignoring x would lose 0.25 nats.
    assert np.mean(stats.norm.logpdf(data["a"], -300 + 20 * x, 25) - np.log(model.predict(task.rows, None))) < 0.04


@pytest.mark.parametrize(
    ("family", "factor", "offset"), [("gaussian", 1000, 1e6), ("poisson", 1000, 0), ("gamma", 1e-6, 0)]
)
def test_units_do_not_matter(tasks, family, factor, offset):
    data = simulate.linear(family, "dose").sample(400)
    changed = data.assign(y=factor * data["y"] + offset, a=50 * data["a"] - 80, x1=1e-4 * data["x1"] + 7)
    mu, pi, star = predictions(BRIEF, *tasks(data, family))
    new_mu, new_pi, new_star = predictions(BRIEF, *tasks(changed, family))
    assert (new_mu - offset) / factor == pytest.approx(mu, rel=1e-3, abs=1e-3)
    assert (new_star - offset) / factor == pytest.approx(star, rel=1e-3, abs=1e-3)
    assert 50 * new_pi == pytest.approx(pi, rel=1e-3)


def test_a_positive_outcome_that_varies_little_about_a_million_is_learned(tasks):
    design = simulate.linear("gaussian")
    data = design.sample(1200)
    task, _, _ = tasks(data.assign(y=data["y"] + 1e6), "gamma", FORMULA)
    errors = Net().fit_outcome(task).predict(task.rows, None) - 1e6 - design.true_mean(data)
    assert np.mean(errors**2) < design.true_mean(data).var() / 4


def test_a_constant_covariate_changes_nothing(tasks):
    data = simulate.linear("poisson").sample(300).assign(constant=0.1)
    without = predictions(BRIEF, *tasks(data, "poisson", "y ~ a + x1"))
    assert np.array_equal(without, predictions(BRIEF, *tasks(data, "poisson", "y ~ a + constant + x1")))


def test_without_covariates_the_fluctuated_means_are_the_levels_averages(tasks):
    data = simulate.linear("poisson").sample(300)
    _, _, star = predictions(BRIEF, *tasks(data, "poisson", "y ~ a"))
    assert star[0] == pytest.approx(data.groupby("a")["y"].mean().to_numpy())


def test_sampling_weights_count_in_both_heads(tasks):
    rng = np.random.default_rng(0)
    heavy = rng.random(1500) < 0.5  # not a covariate, so it shows only through the weights
    treated = rng.random(1500) < np.where(heavy, 0.8, 0.2)
    data = pd.DataFrame({"y": rng.poisson(np.where(heavy, 6, 1)), "a": treated, "x1": rng.random(1500)})
    data["w"] = np.where(heavy, 9.0, 1.0)
    mu, pi, _ = predictions(Net(), *tasks(data, "poisson", "y ~ a + x1", weights="w"))
    untreated = data[~treated]
    assert mu[:, 0].mean() == pytest.approx(np.average(untreated["y"], weights=untreated["w"]), rel=0.1)
    assert pi[:, 1].mean() == pytest.approx(np.average(treated, weights=data["w"]), abs=0.04)


def test_with_an_exposure_the_rate_is_learned_and_long_exposures_count_for_more(tasks):
    rng = np.random.default_rng(0)
    time = rng.choice([1.0, 20.0], 800)
    counts = rng.poisson(time * np.where(time > 1, 1.0, 3.0))
    data = pd.DataFrame({"y": counts, "a": rng.integers(2, size=800), "x1": rng.random(800), "time": time})
    task, _, _ = tasks(data, "poisson", "y ~ a + x1", exposure="time")
    rate = Net().fit_outcome(task).predict(task.rows, None).mean()
    assert rate == pytest.approx(counts.sum() / time.sum(), rel=0.05)  # the rows' own rates average 2


@pytest.mark.parametrize("events", [0, 3])
def test_a_rare_outcome_keeps_the_links_derivative_bounded(tasks, events):
    data = simulate.linear("bernoulli").sample(400)
    outcome, treatment, target = tasks(data, "bernoulli")
    outcome = outcome.towards(outcome.likelihood.family, 1.0 * (stats.rankdata(data["x1"]) <= events))
    mu, _, star = predictions(Net(epochs=15), outcome, treatment, target)
    low, high = outcome.likelihood.resolvable_range()
    assert 0 < low <= min(mu.min(), star.min()) <= max(mu.max(), star.max()) <= high < 1


def test_a_link_with_a_narrower_domain_than_the_family_confines_the_means(tasks):
    data = simulate.linear("gaussian").sample(400)
    mu, _, star = predictions(Net(epochs=10), *tasks(data, "gaussian", link="log"))
    assert data["y"].min() < 0 < min(mu.min(), star.min())
    with pytest.raises(EdfsemiError, match="log link needs means strictly within"):
        predictions(BRIEF, *tasks(data.assign(y=data["y"] - 9), "gaussian", link="log"))


def test_a_family_that_breaks_is_named(tasks):
    class Broken(Poisson):
        name = "broken"

        def deviance(self, y, mu):
            return np.full_like(mu, np.nan)

    task, _, _ = tasks(simulate.linear("poisson").sample(100), get_family(Broken()))
    with pytest.raises(EdfsemiError, match="not finite in epoch 1: the broken family's deviance"):
        BRIEF.fit_outcome(task)
