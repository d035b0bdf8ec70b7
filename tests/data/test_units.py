"""Clusters and strata, as surveys give them."""

import numpy as np
import pytest

from edfsemi import DataWarning, EdfsemiError
from edfsemi.data.folds import make_folds
from tests.support import assert_same, clinic, quick, said, sampled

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


@pytest.mark.parametrize("argument", ["cluster", "strata", "folds"])
@pytest.mark.parametrize("respell", [str, "{}.0".format, "\u200b{}\u00a0".format, lambda label: b"%d" % label])
def test_the_spellings_of_a_label_are_one_group(argument, respell):
    untidy = [respell(label) if row % 3 else label for row, label in enumerate(SURVEY.stratum)]
    with pytest.warns(DataWarning, match=f"In {argument}='stratum', .* were merged as '?101'?, and likewise for 9"):
        assert_same(
            quick(SURVEY.assign(stratum=untidy), **{argument: "stratum"}), quick(SURVEY, **{argument: "stratum"})
        )


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (np.resize(["a1", "A1", "b1"], 400), "differ only in case"),
        (np.resize(["07", "7", "8"], 400), ".replace({'7': '07'})"),
        (np.where(ROW % 9, ROW % 20, -99), "-99 was kept"),
        ([ROW // 20, ROW % 20], "not two-way clustering"),
        (np.resize(["nan", "7", "8"], 400), "'nan' was kept"),
        (1e17 + ROW, "too long to be exact"),
        (np.float32(1e8 + ROW), "too long to be exact"),
    ],
)
def test_labels_that_may_be_one_or_several_are_pointed_out(labels, words):
    assert words in said(SURVEY, "y ~ a", design_columns={"cluster": labels})


@pytest.mark.parametrize(
    ("cluster", "strata"),
    [
        (SURVEY.unit, SURVEY.stratum.mask(ROW == 0, 105)),
        (SURVEY.unit, (SURVEY.stratum + ROW % 2) % 10),
        (SURVEY.unit, ROW >= 190),
        (SURVEY.unit + 1001, ROW % 2),
        (SURVEY.x.rank() // 20, ROW % 2),
    ],
    ids=["one row", "every cluster", "two strata", "strata within clusters", "the same, numbered from 0"],
)
def test_a_cluster_in_two_strata_is_pointed_out_until_both_are_listed(cluster, strata):
    data = SURVEY.assign(c=cluster, s=strata, y=(SURVEY.y + 9 * np.exp(SURVEY.x)).round())
    assert "more than one stratum" in said(data, "y ~ a", design_columns={"cluster": "c", "strata": "s"})
    assert not said(data, "y ~ a", design_columns={"cluster": ["s", "c"], "strata": "s"})


@pytest.mark.parametrize("name", [int, "PSU {:02}".format, " abcdefghijklmnopqrstuvwxyz".__getitem__])
def test_numbering_afresh_in_strata_of_any_sizes_passes(name):
    data = SURVEY.assign(s=np.searchsorted([2, 5], SURVEY.unit, side="right"))
    data["c"] = (data.unit - data.groupby("s").unit.transform("min") + 1).map(name)
    assert not said(data, "y ~ a", design_columns={"cluster": "c", "strata": "s"})


@pytest.mark.parametrize("argument", ["cluster", "strata"])
def test_rounding_error_splits_no_group(argument):
    untidy = np.where(ROW % 2, SURVEY.unit * 0.1, SURVEY.unit / 10)
    assert len(set(untidy)) > 20
    assert_same(quick(SURVEY, **{argument: untidy}), quick(SURVEY, **{argument: "unit"}))


@pytest.mark.parametrize("forms", [("{}", "{:03}"), ("site {}", "site_{}"), ("S{} ", "S-{:03} "), ("é{}", "e{}")])
def test_the_advice_merges_all_the_labels_that_look_alike(forms):
    data = SURVEY.assign(site=[forms[row % 2].format(row // 20) for row in ROW])
    (note,) = designed(data, cluster="site").notes
    sample = designed(data, cluster=eval("data.site" + str(note).split("merge them with ")[1][:-1]))
    np.testing.assert_array_equal(sample.cluster, ROW // 20)
    assert not sample.notes


def test_the_levels_of_an_index_are_crossed_as_columns_are():
    index = SURVEY.set_index(["stratum", "psu"]).index
    np.testing.assert_array_equal(designed(SURVEY, cluster=index).cluster, ROW // 20)
    with pytest.raises(EdfsemiError, match="one value for each row; got a MultiIndex"):
        designed(SURVEY, weights=index)
