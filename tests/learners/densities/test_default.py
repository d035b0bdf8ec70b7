"""The default model of a dose is judged by its stabilised weights."""

import numpy as np
import pytest

from edfsemi import simulate
from tests.support import no_warnings, quick

KINDS = ["long_tailed_dose", "whole_number_dose", "heaped_dose", "zero_inflated_dose"]


def fitted(data):
    with no_warnings():
        return quick(data, "y ~ a + x1 + x2 + x3 + x5", family="gaussian", treatment_model="auto", folds=3)


@pytest.mark.parametrize("kind", KINDS)
def test_weights_are_near_one_when_the_dose_is_random(kind):
    data = simulate.linear("gaussian", kind).sample(1500)
    weights = fitted(data.assign(a=data["a"].to_numpy()[::-1])).tables[0].inverse_weights
    assert weights.mean() == pytest.approx(1, abs=0.03)
    assert weights.std() < 0.15


@pytest.mark.parametrize("kind", KINDS)
def test_weights_balance_a_confounded_dose_with_no_row_carrying_the_curve(kind):
    fit = fitted(simulate.linear("gaussian", kind).sample(3000))
    overlap = fit.overlap()
    assert overlap.balance.loc["x1", "before"] > 0.1
    assert overlap.balance.loc["x1", "after"] < overlap.balance.loc["x1", "before"] / 2
    np.testing.assert_allclose(overlap.weights["mass"], 1, atol=0.15)
    assert fit.tables[0].inverse_weights.max() < 10
