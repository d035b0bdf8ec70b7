import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg

from edfsemi.families import Poisson, get_link
from edfsemi.families.likelihood import Likelihood
from edfsemi.learners.cox import Cox
from edfsemi.learners.glm.newton import fit_glm
from edfsemi.semiparametric.follow_up import FollowUp


def model(z, time, happened, strata=None):
    sets = FollowUp(time, happened.astype(int)).risk_sets(1)
    strata = np.zeros(len(z), dtype=int) if strata is None else strata
    return Cox(np.column_stack([np.ones(len(z)), z]), sets.reach, sets.happened, np.ones(len(z)), strata), sets.times


@pytest.mark.parametrize("stratified", [False, True])
def test_a_poisson_regression_on_its_exposure_has_the_coefficients_of_statsmodels(stratified):
    rng = np.random.default_rng(0)
    z, strata = rng.normal(size=(300, 2)), rng.integers(1 + stratified, size=300)
    time, happened = np.ceil(5 * rng.exponential(np.exp(z @ [-0.8, 0.3] + strata))), rng.random(300) < 0.7
    cox, times = model(z, time, happened, strata)
    period, peer = cox.fit(0, len(times)), PHReg(time, z, happened, strata=strata, ties="efron").fit()
    likelihood = Likelihood(Poisson(), happened / period.exposure, np.ones(300), period.exposure)
    np.testing.assert_allclose(fit_glm(cox.z, likelihood, get_link("log")).coefficients[1:], peer.params, atol=1e-4)
    assert period.log_likelihood == pytest.approx(peer.llf, abs=1e-5)


def test_follow_up_is_cut_where_an_effect_reverses_and_nowhere_else():
    rng = np.random.default_rng(1)
    z, everyone = rng.normal(size=(2000, 2)), np.ones(2000, dtype=bool)
    early, late = rng.exponential(np.exp(-z[:, 0])), 0.6 + rng.exponential(np.exp(z[:, 0]))
    cox, times = model(z, early, everyone)
    assert len(cox.periods(times)) == 1
    cox, times = model(z, np.where(early < 0.6, early, late), everyone)
    assert min(abs(times[period.end - 1] - 0.6) for period in cox.periods(times)) < 0.1
