"""Clusters and strata, as surveys give them."""

import numpy as np
import pytest

from edfsemi import EdfsemiError
from edfsemi.data.folds import make_folds
from tests.support import assert_same, clinic, quick, sampled

ROW = np.arange(400)
SURVEY = clinic().assign(stratum=ROW // 40 + 101, psu=ROW // 20 % 2 + 1, unit=ROW // 20)


def designed(data, **design_columns):
    return sampled(data, "y ~ a + x", design_columns=design_columns)


def test_units_that_are_numbered_within_strata_are_different_clusters():
    sample = designed(SURVEY, cluster="psu", strata="stratum")
    np.testing.assert_array_equal(sample.cluster, ROW // 20)
    np.testing.assert_array_equal(sample.strata, ROW // 40)
    assert list(sample.stratum_sizes) == [2] * 10


@pytest.mark.parametrize("given", [["stratum", "psu"], ("stratum", SURVEY.psu), SURVEY[["psu", "stratum"]]])
def test_several_columns_are_crossed(given):
    assert_same(quick(SURVEY, cluster=given), quick(SURVEY, cluster="unit"))


def test_units_are_counted_before_rows_are_dropped():
    data = SURVEY.assign(x=SURVEY.x.mask(ROW < 60), psu=SURVEY.psu.mask(ROW == 399))
    clustered = designed(data, cluster="psu", strata="stratum")
    assert (clustered.units, list(clustered.stratum_sizes)) == (17, [2] * 9)
    assert list(designed(data, strata="stratum").stratum_sizes) == [40] * 9


def test_a_stratum_with_one_unit_is_named():
    with pytest.raises(EdfsemiError, match="stratum 110 has only one cluster.*Merge"):
        quick(SURVEY[:380], cluster="psu", strata="stratum")
    with pytest.raises(EdfsemiError, match=r"stratum \(110, 2\) has only one row"):
        quick(SURVEY[:381], strata=["stratum", "psu"])


def test_a_stratums_clusters_go_to_different_folds():
    sample = designed(SURVEY, cluster="psu", strata="stratum")
    for seed in range(10):
        by_unit = make_folds(sample, 5, np.random.default_rng(seed))[::20]
        assert (by_unit[::2] != by_unit[1::2]).all()
        assert list(np.bincount(by_unit)) == [4] * 5
