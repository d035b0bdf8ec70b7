"""A warning reaches the user when its cause is there, and not when it is taken away."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from edfsemi import DataWarning, Known, OverlapWarning, Sieve
from tests.support import clinic, no_warnings, quick, quietly

DATA = clinic(1000)


def test_weak_overlap_in_a_subgroup_that_the_whole_sample_hides():
    def treated(rows):
        return np.where(rows["small"] & (rows["x"] > 1), 0.001, 0.5)

    data = DATA.assign(small=DATA.index < 80)
    data["a"] = np.random.default_rng(0).binomial(1, treated(data))
    with no_warnings():
        fit = quick(data, "y ~ a + x + small", treatment_model=Known(treated(data)))
        fit.effect(scale="difference")
    with pytest.warns(OverlapWarning, match="at a = 1, in the subgroup small = True"):
        fit.effect(scale="difference", by="small")


def test_a_shift_to_doses_that_no_one_alike_had():
    data = DATA.assign(dose=3 * DATA["x"] + np.random.default_rng(1).normal(size=len(DATA)))
    density = Known(lambda rows: stats.norm.pdf(rows["dose"], 3 * rows["x"]))
    with quietly():
        fit = quick(data, "y ~ dose + x", "dose", treatment_model=density, sieve=Sieve(1, 2, measure="doses"))
    with no_warnings():
        fit.shift(0.3, "difference")
    with pytest.warns(OverlapWarning, match="A shift of 4 takes people"):
        fit.shift([0.3, 4], "difference")


def test_rows_whose_outcome_could_hardly_be_seen():
    def fit(slope):
        seen = np.random.default_rng(0).random(len(DATA)) < expit(2 + slope * DATA["x"])
        return quick(DATA.assign(y=DATA["y"].where(seen)), missing="model")

    with no_warnings():
        fit(0.5)
    with quietly():
        notes = fit(6).warnings
    assert any(isinstance(note, OverlapWarning) and "chance of an observed outcome" in str(note) for note in notes)


def test_one_cluster_that_carries_the_variance():
    site = pd.Series(np.arange(len(DATA)) // 10)
    with no_warnings():
        quick(DATA, "cost ~ a + x", family="gaussian", cluster=site).means(1, "response")
    with quietly():
        fit = quick(DATA.assign(cost=DATA["cost"] + 500 * (site == 4)), "cost ~ a + x", family="gaussian", cluster=site)
    with pytest.warns(DataWarning, match=r"One cluster, of 10 rows \(such as 40, 41, 42\)"):
        fit.means(1, "response")


def test_many_successes_in_few_rows_are_counted_as_rows():
    data = pd.DataFrame({"a": np.repeat([0, 1], 20), "y": np.r_[38, 40, 45, np.zeros(17), 40:60], "n": 100})
    with quietly():
        effect = quick(data, "y ~ a", family="binomial", trials="n").effect(scale="ratio")
    found = " ".join(map(str, effect.warnings))
    assert "Only 3 rows have any successes at a = 0" in found
