"""A table of counts gives what its units' own rows give."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import edfsemi
from tests.support import clinic, no_warnings, quick, quietly


def table_and_rows(n=150):
    rng = np.random.default_rng(1)
    table = clinic(n).assign(
        people=rng.integers(0, 5, n), site=rng.integers(24, size=n), years=rng.uniform(1, 3, n), fold=np.arange(n) % 3
    )
    table = table.assign(area=table["site"] // 4, gappy=table["y"].mask(np.arange(n) % 7 == 0))
    table = table.set_axis([f"row {number}" for number in range(n)])
    return table, table.loc[table.index.repeat(table["people"])]


def assert_alike(first, second):
    pd.testing.assert_frame_equal(first.summary_frame(), second.summary_frame(), rtol=1e-10)
    assert str(first) == str(second)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "z", "cluster": "site", "strata": "area"},
        {"strata": "area", "repeats": 2},
        {"exposure": "years", "folds": "fold"},
        {"formula": "gappy ~ a + x + z", "missing": "model"},
        {"formula": "gappy ~ a + bs(x, df=4) + I(z > z.median())"},
        {"formula": "cost ~ a + x + gappy.fillna(gappy.mean())", "family": "gamma"},
        {"treatment_model": edfsemi.RCT(strata="area")},
        {"outcome_model": "spline", "family": "negative_binomial"},
    ],
    ids=str,
)
def test_levels_give_what_the_rows_give(options):
    table, rows = table_and_rows()
    with quietly():
        counted, plain = quick(table, frequencies="people", **options), quick(rows, **options)
        for ask in (
            lambda fit, data: fit.means(method="tmle"),
            lambda fit, data: fit.effect(scale="ratio", population="treated", by=data["x"] > 0),
            lambda fit, data: fit.heterogeneity(data[["x"]]),
            lambda fit, data: fit.shift(odds=2),
        ):
            assert_alike(ask(counted, table), ask(plain, rows))
        assert str(counted.table_one()) == str(plain.table_one())
        assert str(counted.sensitivity()) == str(plain.sensitivity())
        pd.testing.assert_frame_equal(counted.effect().influence, plain.effect().influence)
    assert counted.nobs == plain.nobs
    assert counted.index.equals(plain.index)


def test_a_dose_gives_what_the_rows_give():
    table, rows = table_and_rows()
    with quietly():
        counted, plain = (
            quick(data, "y ~ dose + x", "dose", **more)
            for data, more in [(table, {"frequencies": "people"}), (rows, {})]
        )
        for question, arguments in [("means", ()), ("slopes", ()), ("trend", ()), ("shift", (1,))]:
            assert_alike(getattr(counted, question)(*arguments), getattr(plain, question)(*arguments))


def test_times_to_an_event_give_what_the_rows_give():
    table, rows = table_and_rows()
    options = {"hazard_model": "glm", "censoring_model": "glm", "treatment_model": "glm"}
    with quietly():
        counted, plain = (
            edfsemi.fit_survival("Surv(cost, event) ~ a + x", data, "a", **options, frequencies=counts)
            for data, counts in [(table, "people"), (rows, None)]
        )
        assert_alike(counted.curves([1, 2]), plain.curves([1, 2]))
        assert_alike(counted.restricted_mean(2).effect(), plain.restricted_mean(2).effect())


def test_values_are_given_for_the_tables_rows(tmp_path):
    table, rows = table_and_rows()
    chance = 0.3 + table["z"] / 10

    def fitted(data, model, **more):
        arrays = {"weights": data["z"].to_numpy(), "cluster": data["site"].tolist()}
        return quick(data, treatment_model=edfsemi.Known(model), **arrays, **more)

    with quietly():
        plain = fitted(rows, chance[rows.index])
        for model in (chance, lambda rows: abs(1 - rows["a"] - chance[rows.index].to_numpy())):
            counted = fitted(table, model, frequencies=table["people"])
            counted.save(tmp_path / "fit")
            loaded = edfsemi.load(tmp_path / "fit")
            assert_alike(loaded.effect(by=table["z"] > 2), plain.effect(by=rows["z"] > 2))
            assert loaded.index.equals(rows.index)


def test_as_many_units_as_rows_keep_their_labels():
    table = clinic(100).assign(people=[0, 2] * 50)
    assert list(quick(table, frequencies="people").index[:4]) == [1, 1, 3, 3]


def test_a_two_by_two_table_has_woolfs_standard_error():
    table = pl.DataFrame({"a": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [1900, 100, 2700, 300]})
    with no_warnings():
        fitted = quick(table, "y ~ a", family="bernoulli", frequencies="n", folds=1)
        effect = fitted.effect()
    assert effect.params.iloc[0] == pytest.approx(np.log(300 * 1900 / (100 * 2700)))
    assert effect.bse.iloc[0] == pytest.approx(np.sqrt(sum(1 / count for count in table["n"])))
    assert "Rows: 5,000, counted by n in a table of 4." in str(fitted)


@pytest.mark.parametrize("outcome", ["event", "y", "rare"])
def test_a_true_table_draws_no_warning(outcome):
    rows = clinic(4000).assign(band=lambda d: d["x"].round(), rare=lambda d: 1 * (d["cost"] > 12))
    table = rows.groupby([outcome, "a", "band", "region"]).size().rename("n").reset_index()
    with no_warnings():
        quick(table, f"{outcome} ~ a + band + region", frequencies="n")


def test_means_and_totals_are_not_units():
    cells = clinic(2000).groupby(["a", "region"]).agg(cost=("cost", "mean"), y=("event", "sum"), n=("x", "size"))
    with pytest.warns(edfsemi.DataWarning, match="their mean or their total"):
        quick(cells.reset_index(), "cost ~ a + region", family="gamma", frequencies="n")
    with pytest.raises(edfsemi.EdfsemiError, match="frequencies and trials are the same"):
        quick(cells.reset_index(), "y ~ a + region", family="binomial", trials="n", frequencies="n")


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (1.5, "not whole numbers, such as 1.5. If they are sampling weights"),
        (-1, "negative"),
        (np.inf, "infinite"),
        (0, "are zero"),
        (np.nan, "leaves none"),
        (10**13, "frequencies= counts needs 1,000,000,000,000,000 rows"),
    ],
)
def test_what_is_no_count_is_refused(counts, message):
    with pytest.raises(edfsemi.EdfsemiError, match=message):
        quick(clinic(100).assign(n=counts), frequencies="n")


def test_a_missing_count_drops_its_row():
    table = clinic(100).assign(n=[np.nan] + [2] * 99)
    with pytest.warns(edfsemi.DataWarning, match=r"1 of 100 rows have missing values \(frequencies: 1\)"):
        assert quick(table, frequencies="n").nobs == 198


def test_a_dask_frame_is_refused_by_name():
    with pytest.raises(edfsemi.EdfsemiError, match=r"frequencies= needs .* \.compute\(\)"):
        quick(dd.from_pandas(clinic().assign(n=2), npartitions=2), frequencies="n")
