import numpy as np
import pandas as pd
import pytest

from tests.support import clinic, said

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


@pytest.mark.parametrize("risk", [0.005, 0.03])
def test_rare_events_in_large_cells_pass(risk):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.integers(2, size=20_000), "age": rng.integers(18, 90, 20_000)})
    assert not said(data.assign(y=rng.random(20_000) < risk * data.age / 50), "y ~ a + age")


def test_oversampled_events_a_repeated_row_and_a_row_for_each_visit():
    events = DATA[DATA.x > 1.2].sample(300, replace=True, random_state=0)
    assert "300 of 700 rows are copies" in said(pd.concat([DATA, events]), "I(z > 2.8) ~ a + x")
    assert "30 of 430 rows are copies" in said(DATA.iloc[np.r_[:400, [7] * 30]], "cost ~ a + x")
    visits = DATA.merge(pd.DataFrame({"visit": [1, 2, 3]}), how="cross")
    assert "the treatment and 'x', 'old', far more" in said(visits, "cost ~ a + x + old + visit")
    assert not said(visits, "cost ~ a + x + old + visit", design_columns={"cluster": "person"})


def test_a_change_that_ties_only_with_its_baseline_passes():
    rng = np.random.default_rng(0)
    before = rng.normal(160, 30, 5000).round()
    after, kg = before + rng.normal(0, 10, 5000).round(), np.float32(0.45359237)
    data = clinic(5000).assign(before=before * kg, change=after * kg - before * kg + 1e-9 * before)
    assert not said(data, "change ~ a + before + x + z") + said(data, "change ~ a + before")
