import numpy as np
import pandas as pd
import pytest

from edfsemi import EdfsemiError
from tests.support import clinic, quick, said

DATA = clinic().assign(person=np.arange(400), old=lambda rows: rows.x > 0, band=lambda rows: rows.z.round())
TREATED = DATA[DATA.a == 1]
COPIED = {
    "oversampled": pd.concat([DATA, TREATED.sample(300, replace=True, random_state=0)]),
    "merged": DATA.merge(pd.DataFrame({"person": np.r_[:400, :100]})),
    "resampled": DATA.sample(400, replace=True, random_state=0),
}


@pytest.mark.parametrize("formula", ["cost ~ a + x", "cost ~ a", "cost ~ a + old", "y ~ dose + x", "event ~ a + x"])
@pytest.mark.parametrize("cause", COPIED)
def test_copies_are_named_until_they_are_clustered(cause, formula):
    data, treatment = COPIED[cause], formula.split()[2]
    assert f"{data.person.duplicated().sum()} of {len(data)} rows are copies" in said(data, formula, treatment)
    assert not said(data, formula, treatment, design_columns={"cluster": "person"})


def test_the_oversampled_arm_is_named_and_copies_in_other_clusters_count():
    assert "most often with a = 1" in said(COPIED["oversampled"], "cost ~ a + x")
    twice = pd.concat([DATA, DATA.assign(person=DATA.person + 400)])
    assert "in other clusters" in said(twice, "y ~ a + x", design_columns={"cluster": "person"})
    assert "are copies" in said(twice, "y ~ a + old + region")


@pytest.mark.parametrize("n", [60, 600, 6000])
def test_rows_that_repeat_by_chance_pass(n):
    rng = np.random.default_rng(n)
    for _ in range(3):
        a, age, sex, site = rng.integers(2, size=n), rng.integers(20, 70, n), rng.integers(2, size=n), np.arange(n) // 5
        eta = (age - 45) / 10 + a
        data = pd.DataFrame({"a": a, "age": age, "sex": sex, "altitude": rng.random(n)[site]})
        outcomes = [
            rng.random(n) < 1 / (1 + np.exp(2 - 1.5 * eta)),
            rng.poisson(np.exp(eta)),
            (eta + rng.normal(size=n)).round(2),
            (100 * a + 5 * rng.normal(size=n)).round(),
            np.where(rng.random(n) < 0.4, 0, rng.lognormal(eta).clip(0, 20)),
        ]
        for y in outcomes:
            for right in ("a", "a + age + sex", "a + altitude"):
                assert "copies" not in said(data.assign(y=y), f"y ~ {right}")


@pytest.mark.parametrize("unused", [[], ["region"]])
def test_a_table_of_counts_is_sent_to_frequencies(unused):
    rows = clinic(4000).assign(old=lambda rows: rows.x > 0, band=lambda rows: rows.z.round())
    table = rows.groupby(["event", "a", "old", "band", *unused]).size().reset_index(name="n")
    assert "not 4,000 in all" in said(table, "event ~ a + old + band", design_columns={"weights": "n"})
    with pytest.raises(EdfsemiError, match="frequencies="):
        quick(rows.groupby(["event", "a"]).size().reset_index(name="n"), "event ~ a", weights="n")


@pytest.mark.parametrize("formula", ["event ~ a", "event ~ a + old + band", "y ~ a + old + region", "event ~ a + x"])
@pytest.mark.parametrize("n", [50, 400])
def test_a_surveys_whole_weights_pass(formula, n):
    assert not said(DATA[:n], formula, design_columns={"weights": 500 + DATA.person[:n] % 97})
