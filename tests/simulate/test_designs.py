import numpy as np
import pytest
from scipy import integrate, stats

from edfsemi import simulate
from tests.support import FAMILIES

DOSES = ["dose", "normal_dose", "skewed_dose", "bimodal_dose", "heteroskedastic_dose"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("make", [simulate.linear, simulate.nonlinear])
def test_weighted_samples_recover_the_truth(make, family):
    design = make(family, "three_levels")
    data = design.sample(40_000)
    terms = np.eye(3)[data["a"]] * (data["y"] / design.true_propensity(data)).to_numpy()[:, None]
    assert np.abs((terms.mean(axis=0) - design.truth([0, 1, 2], "response")) / stats.sem(terms)).max() < 4


@pytest.mark.parametrize(
    "design", [*(simulate.nonlinear("gaussian", d) for d in DOSES), simulate.paper("poisson", "dose", "good")]
)
def test_doses_are_drawn_from_their_stated_density(design):
    x = np.tile(design.covariates.population[5], (4000, 1))
    doses = design.assignment.draw(x, np.random.default_rng(0))
    grid = np.linspace(doses.min(), doses.max(), 4000)
    cdf = integrate.cumulative_trapezoid(design.assignment.density(x, grid), grid, initial=0)
    assert stats.kstest(doses, lambda a: np.interp(a, grid, cdf)).pvalue > 0.001
