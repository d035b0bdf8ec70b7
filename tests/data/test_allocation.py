import numpy as np
import pandas as pd
import pytest

from edfsemi import DataWarning, EdfsemiError, Known
from edfsemi.data.allocation import check_allocation
from edfsemi.data.treatment import Treatment
from tests.support import assert_same, clinic, no_warnings, quick

ROW = np.arange(400)
DATA = clinic().assign(arm=np.array(["b", "c", "a", "a"])[ROW % 4], third=ROW % 3)
SHARES = {"c": 0.25, "a": 0.5, "b": 0.25}


@pytest.mark.parametrize("given", [[0.5, 0.25, 0.25], [[0.5, 0.25, 0.25]], SHARES, pd.Series(SHARES)], ids=type)
def test_one_allocation_serves_every_row(given):
    with no_warnings():
        models = Known(given), Known(np.tile([0.5, 0.25, 0.25], (400, 1)))
        assert_same(*(quick(DATA, "y ~ arm + x", "arm", treatment_model=model) for model in models))


@pytest.mark.parametrize("given", [1 / 3, 0.33])
def test_one_number_serves_arms_that_are_alike(given):
    np.testing.assert_allclose(quick(DATA, "y ~ third", "third", treatment_model=Known(given)).tables[0].pi, 1 / 3)


@pytest.mark.parametrize(
    ("given", "message"),
    [(0.5, "sum to 1"), ([2, 1, 1], "For 2:1"), ([0.5, 0.5], "has 2 values"), ({"a": 0.5, "d": 0.5}, "levels are")],
)
def test_an_impossible_allocation_is_refused(given, message):
    with pytest.raises(EdfsemiError, match=message):
        quick(DATA, "y ~ arm + x", "arm", treatment_model=Known(given))


@pytest.mark.parametrize("given", [1 / 3, np.full((400, 3), 1 / 3)], ids=["number", "table"])
def test_a_contradicted_allocation_is_called_that(given):
    with pytest.warns(DataWarning, match=r"allocates 33.3% to arm = 'a', but 200 of 400 rows \(50.0%\)"):
        quick(DATA, "y ~ arm + x", "arm", treatment_model=Known(given))


@pytest.mark.parametrize("unit", ["rows", "weighted rows", "clusters", "rows in clusters"])
def test_a_true_allocation_seldom_alarms_and_a_reversed_one_does(unit):
    rng, allocation = np.random.default_rng(0), np.array([0.75, 0.25])
    cluster = rng.integers(60, size=600) if "clusters" in unit else None
    weights = rng.lognormal(size=600) if "weighted" in unit else np.ones(600)
    alarms = np.zeros(2)
    for _ in range(500):
        a = (rng.random(600) < 0.25)[cluster if unit == "clusters" else slice(None)]
        treatment = Treatment("a", a.astype(float), (0, 1), (0, 1))
        alarms += [len(check_allocation(each, treatment, weights, cluster)) for each in (allocation, allocation[::-1])]
    assert alarms[0] <= 3
    assert alarms[1] >= 495


def test_allocations_by_stratum_and_predicted_probabilities_that_run_the_wrong_way():
    rng = np.random.default_rng(0)
    by_stratum, predicted = np.where(DATA.z > 2, 0.7, 0.3), 1 / (1 + np.exp(-0.5 * DATA.x.to_numpy()))
    stratified = DATA.assign(a=rng.random(400) < by_stratum)
    for data, right, message in [(stratified, by_stratum, "such rows"), (DATA, predicted, "less probability")]:
        with no_warnings():
            quick(data, treatment_model=Known(right))
        with pytest.warns(DataWarning, match=message):
            quick(data, treatment_model=Known(1 - right))
