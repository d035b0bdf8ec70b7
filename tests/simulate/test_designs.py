import numpy as np
import pytest
from scipy import integrate, stats

import edfsemi
from edfsemi import simulate
from tests.support import FAMILIES, GLMS, clinic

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


@pytest.mark.parametrize("kind", ["whole_number_dose", "heaped_dose", "zero_inflated_dose"])
def test_the_chances_of_tied_doses_are_their_frequencies(kind):
    design = simulate.linear("poisson", kind)
    data = design.sample(40_000)
    for dose, share in data["a"].value_counts(normalize=True).head(3).loc[lambda shares: shares > 0.01].items():
        assert design.true_propensity(data.assign(a=dose)).mean() == pytest.approx(share, abs=0.008)


def test_a_design_on_a_studys_own_rows_keeps_them():
    mine = clinic(300).assign(x=lambda data: data["x"].mask(data.index < 10))
    design = simulate.on_rows(mine, "dose", ["x", "region"], "bernoulli", typical=0.1)
    first, second = design.sample(290, 1), design.sample(290, 2)
    np.testing.assert_array_equal(first[["a", "x1"]], mine[["dose", "x"]].dropna())
    assert not first["y"].equals(second["y"])
    assert design.truth(10, "response")[0] == pytest.approx(0.1, abs=0.02)
    assert design.sample(100)["a"].is_unique
    assert simulate.study(edfsemi.fit, design, 290, 2, **GLMS).runs["covered"].notna().all()
    with pytest.raises(edfsemi.EdfsemiError, match="Did you mean 'region'"):
        simulate.on_rows(mine, "dose", ["regoin"], "bernoulli")
