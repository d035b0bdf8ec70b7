"""Outcomes, treatments, folds and the columns that come beside the formula."""

import numpy as np
import pytest

import edfsemi
from edfsemi import DataWarning, EdfsemiError
from edfsemi.data.folds import make_folds
from edfsemi.data.sample import make_sample
from edfsemi.families import Poisson
from tests.support import assert_same, clinic, quick, quietly

DATA = clinic()
ROW = np.arange(len(DATA))


@pytest.mark.parametrize(
    ("outcome", "family", "message"),
    [
        ("y", "gamma", rf"{(DATA['y'] == 0).sum()} values of 'y'.*'tweedie'"),
        ("I(y - 1)", "poisson", rf"{(DATA['y'] == 0).sum()} values.*'gaussian'"),
        ("I(event + 1)", "bernoulli", r"name the event"),
        ("I(z / 3)", "bernoulli", "'binomial' takes proportions"),
        ("y", "binomial", "with trials="),
        ("I(0 * y)", "poisson", "is 0 in all 400 rows"),
    ],
)
def test_outcomes_outside_the_support_name_a_family_that_fits(outcome, family, message):
    with pytest.raises(EdfsemiError, match=message):
        quick(DATA, f"{outcome} ~ a + x", family=family)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.where(ROW < 3, -1, 1)}, "3 values of weights are negative"),
        ({"weights": 0 * ROW}, "All the weights are zero"),
        ({"weights": np.ones(7)}, "7 values, but the data have 400"),
        ({"weights": "region"}, "must be numbers"),
        ({"weights": 2.0}, "one value for each row"),
        ({"exposure": ROW}, "1 values of exposure are zero or negative"),
        ({"exposure": "z", "family": "gaussian"}, "no meaning for the gaussian"),
        ({"trials": ROW + 20}, "no meaning for the poisson"),
        ({"trials": ROW + 20, "exposure": "z"}, "only one"),
        ({"trials": "z", "family": "binomial"}, "whole numbers"),
        ({"trials": np.full(400, 3), "family": "binomial"}, "must count the successes"),
        ({"cluster": "region"}, "3 clusters, too few for 5 folds"),
        ({"cluster": 0 * ROW}, "one cluster"),
        ({"cluster": np.where(DATA["a"] == 1, -1, ROW)}, "rows with a = 1 are in one fold or cluster"),
        ({"cluster": ROW // 2, "folds": ROW % 2}, "split some clusters"),
        ({"folds": "a"}, "in one fold"),
        ({"folds": ROW % 3, "repeats": 2}, "cannot be used with fold labels"),
        ({"folds": [(ROW[:100], ROW[100:]), (ROW[100:], ROW[:100])]}, "one value for each row"),
        ({"folds": 2.5}, "whole number"),
        ({"clip": 0.7}, r"clip must be a number in \[0, 0.5\)"),
        ({"missing": "omit"}, "missing must be one of"),
        ({"link": "loggit"}, "Did you mean 'logit'"),
        ({"dose_range": (0, 1)}, "dose_range is for a dose"),
        ({"treatment_type": "continuous"}, "3 or more different numbers"),
        ({"random_state": "x"}, "random_state"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(EdfsemiError, match=message):
        quick(DATA, **options)


def test_too_few_treated_rows_are_refused_with_the_counts():
    with pytest.raises(EdfsemiError, match="is 1 in all 400 rows"):
        quick(DATA.assign(a=1))
    with pytest.raises(EdfsemiError, match="0: 397, 1: 3"):
        quick(DATA.assign(a=(ROW < 3) * 1))


def test_folds_are_stratified_and_keep_clusters_whole():
    def folds(data, **design_columns):
        sample = make_sample("y ~ a + x", data, "a", Poisson(), caller={}, design_columns=design_columns)
        return make_folds(sample, 5, np.random.default_rng(0))

    rare = DATA.assign(a=(ROW % 40 == 0) * 1)
    assert list(np.bincount(folds(rare)[::40])) == [2] * 5
    clustered = folds(rare, cluster=ROW // 4)
    assert np.ptp(clustered.reshape(-1, 4), axis=1).max() == 0
    assert list(np.bincount(clustered[::40])) == [2] * 5


def test_ids_are_labels_whatever_they_look_like():
    plain = quick(DATA, cluster=ROW // 4)
    assert_same(quick(DATA, cluster=2**60 + ROW // 4), plain)
    assert_same(quick(DATA, cluster=[f"{'aA'[i % 2]}{i // 2}" for i in ROW // 4]), plain)


@pytest.mark.parametrize("zeros", [0.4, 0.9, 0.98])
def test_a_dose_may_be_zero_for_most_people(zeros):
    data = clinic(1500)
    data["dose"] = data["dose"].where(data.index >= 1500 * zeros, 0.0)
    sample = make_sample("y ~ dose + x", data, "dose", edfsemi.families.Poisson(), caller={})
    low, high = sample.treatment.dose_range
    assert not sample.notes
    assert low == 0
    assert high in set(data["dose"])
    assert np.mean(data["dose"][data["dose"] > 0] <= high) > 0.7


def test_heaping_on_round_numbers_costs_little_precision():
    data = clinic(1500).assign(dose=lambda rows: (4 * rows["dose"]).round())
    heaped = data.assign(dose=data["dose"].where(data.index % 5 == 0, 5 * (data["dose"] / 5).round()))
    with quietly():
        plain, rounded = (quick(d, "y ~ dose + x", "dose", treatment_model="auto", folds=2) for d in (data, heaped))
    assert (rounded.means([30, 40, 50]).bse < 1.25 * plain.means([30, 40, 50]).bse).all()


@pytest.mark.parametrize("dose_range", [(12, 8), (0, 100), "wide", (5, np.inf), (10, 10.001)])
def test_a_dose_range_must_hold_doses(dose_range):
    with pytest.raises(EdfsemiError, match="dose_range"):
        quick(DATA, "y ~ dose + x", "dose", dose_range=dose_range)


def test_a_function_of_the_dose_cannot_be_a_covariate():
    with pytest.raises(EdfsemiError, match="'squared' is a function of the dose"):
        quick(clinic(1500).assign(squared=lambda rows: (rows["dose"] - 10) ** 2), "y ~ dose + squared + x", "dose")


def test_doubtful_columns_warn():
    with pytest.warns(DataWarning, match="Centre it"):
        quick(DATA.assign(x=DATA["x"] + 1e6), "y ~ a + x + I(x**2)")
    with pytest.warns(DataWarning, match="'N/A' was kept as a level"):
        quick(DATA.assign(arm=DATA["arm"].replace("rest", "N/A")), "y ~ arm", "arm")
    with pytest.raises(EdfsemiError, match=r"'none' cannot be read.*C\(arm\)"):
        quick(DATA.assign(arm=DATA["arm"].replace({"rest": "10", "drug": "20"})), "y ~ arm", "arm")


def test_a_sieves_own_domain_is_kept():
    data = DATA.assign(dose=(DATA["dose"] - 8) / 4)
    assert quick(data, "y ~ dose", "dose", sieve=edfsemi.Sieve(1, 3, (0, 1))).dose_range == (0, 1)
    assert quick(data, "y ~ dose", "dose", sieve=edfsemi.Sieve(1, 3)).dose_range[0] < -0.5


def test_the_kind_of_treatment():
    data = DATA.assign(grade=ROW % 12)
    assert quick(data, "y ~ C(grade) + x", "grade").levels == tuple(range(12))
    assert quick(DATA, "y ~ dose", "dose").dose_range == tuple(np.quantile(DATA["dose"], [0.025, 0.975]))
    with pytest.raises(EdfsemiError, match="no value between the observed doses"):
        quick(data, "y ~ C(grade) + x", "grade", treatment_type="continuous")
