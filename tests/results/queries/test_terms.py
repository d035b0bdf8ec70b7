import numpy as np
import pandas as pd
import pytest

import edfsemi
from edfsemi.semiparametric import Terms
from tests.support import clinic, numbers, quick, quietly

DATA = clinic().rename(index="patient {}".format)
DATA.loc["patient 3", "z"] = np.nan


@pytest.fixture(scope="module")
def fit():
    with quietly():
        return quick(DATA)


def rule(treats):
    def mean_under_it(tables, link):
        return Terms((treats == tables.a) / tables.pi_observed, link(np.where(treats, *tables.mu.T[::-1])))

    return mean_under_it


def test_the_index_lines_ones_own_columns_up_with_the_tables(fit, tmp_path):
    pd.testing.assert_index_equal(fit.index, DATA.dropna().index)
    pd.testing.assert_index_equal(fit.index, fit.effect().influence.index)
    np.testing.assert_array_equal(DATA.loc[fit.index, "y"], fit.tables[0].y)
    everyone = rule(DATA.loc[fit.index, "z"].to_numpy() > 0)
    np.testing.assert_allclose(numbers(fit.estimate(everyone)), numbers(fit.means(1)))
    fit.save(tmp_path / "fit")
    assert list(edfsemi.load(tmp_path / "fit").index) == list(fit.index)


@pytest.mark.parametrize(
    "estimand",
    [
        rule(DATA["x"].to_numpy() > 0),
        rule(DATA["x"] > 0),
        lambda tables, link: Terms(1.0, tables.mu[DATA["x"].to_numpy() > 0, 0]),
        lambda tables, link: Terms(DATA["x"], tables.mu_observed),
    ],
)
def test_an_array_of_all_the_datas_rows_is_named(fit, estimand):
    with pytest.raises(edfsemi.EdfsemiError, match=r"has 400 rows, but the fit analysed 399.*fit\.index"):
        fit.estimate(estimand)


def test_another_fault_in_an_estimand_is_left_as_it_is(fit):
    with pytest.raises(ValueError, match="broadcast"):
        fit.estimate(lambda tables, link: Terms(1.0, tables.mu * tables.a))


def test_an_index_that_repeats_cannot_line_columns_up():
    data = DATA.dropna().set_axis(np.arange(399) // 2)
    fit = quick(data, "y ~ a + x")
    with pytest.raises(edfsemi.EdfsemiError, match="reset_index"):
        fit.estimate(rule(data.loc[fit.index, "z"].to_numpy() > 0))
