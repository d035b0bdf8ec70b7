import numpy as np
import pytest
from scipy import integrate

from edfsemi.learners.nets.codings import DoseCoding

rng = np.random.default_rng(0)
DOSES = {
    "uniform": rng.random(300),
    "negative and wide": rng.normal(-5_000, 800, 300),
    "skewed": rng.lognormal(0, 2, 300),
    "heaped": np.r_[np.zeros(200), rng.integers(-4, 9, 100) * 5.0],
    "with an outlier": np.r_[rng.random(299), 1e6],
    "all the same": np.full(10, 3.0),
}


@pytest.mark.parametrize("doses", DOSES.values(), ids=DOSES)
def test_any_softmax_gives_a_density_that_integrates_to_one(doses):
    coding = DoseCoding.of(doses)
    grid, mixture = coding.grid, rng.dirichlet(np.ones(len(coding.grid)))
    tails = np.linspace(0, 40, 40_001)
    at = np.r_[grid[0] - tails[::-1] * (grid[1] - grid[0]), grid, grid[-1] + tails * (grid[-1] - grid[-2])]
    assert integrate.trapezoid(coding.kernels(at) @ mixture, at) == pytest.approx(1, abs=1e-6)
    assert (coding.kernels(doses) @ mixture > 0).all()


def test_the_grid_stays_fine_where_the_doses_are_despite_an_outlier():
    coding = DoseCoding.of(DOSES["with an outlier"])
    assert np.sum(coding.grid <= 1) >= 15
    assert np.ptp(coding.features(np.array([0.0, 1.0]))[:, 1]) > 0.5


def test_the_quadrature_integrates_over_the_grid():
    coding = DoseCoding.of(DOSES["uniform"])
    nodes, weights = coding.quadrature
    assert np.exp(nodes) @ weights == pytest.approx(np.diff(np.exp(coding.grid[[0, -1]]))[0], rel=1e-4)
