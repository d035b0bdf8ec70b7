"""Limits that people can reproduce, and limits of functions."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

from edfsemi import EdfsemiWarning
from tests.support import clinic, quick

DATA = clinic(150).assign(site=np.arange(150) % 12, rare=lambda d: d.event * (d.z > 2.4))
FIT = quick(DATA, "rare ~ a + x", family="bernoulli")


@pytest.mark.parametrize("cluster", [None, "site"])
def test_wald_limits_are_the_textbooks(cluster):
    risk = quick(DATA, "rare ~ a + x", family="bernoulli", cluster=cluster).means([1], "response")
    wald = risk.wald()
    reach = stats.t.ppf(0.975, wald.df) * risk.bse.to_numpy()[:, None] * [-1, 1]
    np.testing.assert_allclose(wald.conf_int(), risk.params.to_numpy()[:, None] + reach)
    np.testing.assert_allclose(wald.pvalues, 2 * stats.t.sf(np.abs(risk.params / risk.bse), wald.df))
    assert not np.allclose(risk.conf_int(), wald.conf_int())
    assert "Wald" in str(wald)


def test_a_ratios_wald_limits_are_symmetric_in_its_logarithm():
    ratio = FIT.effect(scale="ratio").wald()
    np.testing.assert_allclose(ratio.conf_int().prod(axis=1), ratio.params**2)


@pytest.mark.parametrize("alpha", [0.05, 0.2, 0.003])
@pytest.mark.parametrize("simultaneous", [False, True])
def test_a_monotone_function_transforms_the_limits(alpha, simultaneous):
    means = FIT.means()
    limits = means.conf_int(alpha, simultaneous).to_numpy()
    np.testing.assert_allclose(means.transform(np.exp).conf_int(alpha, simultaneous), np.exp(limits), rtol=1e-3)
    falling = means.transform(lambda value: np.exp(-value)).conf_int(alpha, simultaneous)
    np.testing.assert_allclose(falling, np.exp(-limits[:, ::-1]), rtol=1e-3)


def test_tests_agree_with_the_transformed_limits():
    effect = FIT.effect()
    np.testing.assert_allclose(effect.transform(np.expm1).pvalues, effect.pvalues, rtol=1e-3)
    assert effect.transform(np.exp).wald_test(1).pvalue == pytest.approx(effect.pvalues.iloc[0], rel=1e-3)
    copy = pickle.loads(pickle.dumps(effect.transform(lambda value: np.exp(value))))
    np.testing.assert_allclose(copy.conf_int(), np.exp(effect.conf_int()))


def test_a_dose_against_itself_has_no_p_value_in_any_unit():
    effect = quick(DATA, "y ~ dose + x", "dose").effect([8, 10, 12], 10)
    percent = effect.transform(lambda logs: 100 * np.expm1(logs))
    np.testing.assert_allclose(percent.pvalues, effect.pvalues, rtol=1e-3)
    assert percent.wald_test().df == 2


def test_a_function_that_turns_or_fails_within_the_limits_warns():
    effect = FIT.effect(scale="difference")
    near = effect.params.iloc[0] - effect.bse.iloc[0] / 2
    for function in (lambda value: (value - near) ** 2, lambda value: math.log(value.iloc[0] - near)):
        with pytest.warns(EdfsemiWarning, match="not monotone"):
            assert np.isfinite(effect.transform(function).conf_int()).all(axis=None)
