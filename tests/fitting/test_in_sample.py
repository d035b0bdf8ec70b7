"""Limits after a fit to the same rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import edfsemi
from tests.support import clinic, no_warnings, quick, quietly

CELLS = pd.DataFrame({"a": [0, 1] * 3, "device": np.repeat(["desk", "phone", "tablet"], 2), "visits": 5000})
AS_A_TABLE = {"family": "binomial", "trials": "visits", "weights": "visits", "folds": 1}


def test_a_balanced_design_has_the_t_interval_of_least_squares(tmp_path):
    data = pd.DataFrame({"a": [0, 1] * 12, "block": np.arange(24) // 6, "y": np.random.default_rng(0).normal(size=24)})
    exact = smf.ols("y ~ a + C(block)", data).fit()
    with no_warnings():
        quick(data, "y ~ a + C(block)", family="gaussian", folds=1).save(tmp_path / "fit")
    effect = edfsemi.load(tmp_path / "fit").effect()
    assert effect.df == pytest.approx(exact.df_resid)
    assert effect.bse.iloc[0] == pytest.approx(exact.HC0_se["a"])
    assert np.ptp(effect.conf_int()) == pytest.approx(np.ptp(exact.conf_int().loc["a"]), rel=0.02)


def test_many_rows_keep_the_normal():
    assert quick(clinic(100), folds=1).effect().df == np.inf


def test_a_handful_of_aggregated_rows_rejects_few_true_nulls():
    """Normal limits reject 30%."""
    rng, rejected = np.random.default_rng(0), 0
    for _ in range(40):
        data = CELLS.assign(sales=rng.binomial(5000, np.repeat([0.12, 0.06, 0.09], 2)))
        with quietly():
            fitted = quick(data, "sales ~ a + device", **AS_A_TABLE)
            rejected += fitted.effect(scale="difference").pvalues.iloc[0] < 0.05
    assert rejected <= 5
    assert any("4 terms for 6 rows" in str(note) and "frequencies=" in str(note) for note in fitted.warnings)


def test_a_term_for_each_row_is_refused():
    with pytest.raises(edfsemi.EdfsemiError, match="6 terms for 6 rows, which leaves none for a standard error"):
        quick(CELLS.assign(sales=[600, 650, 310, 290, 450, 480]), "sales ~ a * device", **AS_A_TABLE)


@pytest.mark.parametrize("folds", [3, 5])
def test_rows_too_few_to_cross_fit_are_shown_the_way(folds):
    data = CELLS.assign(sales=[600, 650, 310, 290, 450, 480])
    with pytest.raises(edfsemi.EdfsemiError, match="with frequencies="):
        quick(data, "sales ~ a + device", **AS_A_TABLE | {"folds": folds})
