"""Frames as SAS, Stata, Arrow and read_csv give them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from edfsemi import EdfsemiError
from tests.support import assert_same, clinic, no_warnings, quick, said, sampled

DATA = clinic()[["y", "a", "arm", "region", "x", "z"]]
CSV = DATA.to_csv(index=False)


def through_stata(data, value_labels=None, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=value_labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


def test_sas_zeros_and_bytes():
    clean = DATA.assign(arm=DATA["arm"].mask(DATA.index == 5))
    sas = clean.astype({"y": float, "a": float}).replace(0, 16.0**-65)
    sas["arm"] = [label.ljust(8).encode() for label in clean["arm"].fillna("")]
    with pytest.warns(UserWarning, match="1 of 400 rows"):
        fit, plain = (quick(data, "I(y == 0) ~ arm + I(a == 0)", "arm", "bernoulli") for data in (sas, clean))
    assert_same(fit, plain)
    assert fit.levels == ("drug", "none", "rest")
    pd.testing.assert_series_equal(fit.effect(reference=b"none").params, plain.effect(reference="none").params)


def test_statas_missing_values_are_missing():
    data = through_stata(DATA.assign(x=DATA["x"].mask(DATA.index < 3)), convert_missing=True)
    assert list(sampled(data, "y ~ a + x").kept) == list(range(3, 400))


def test_partly_labelled_numbers_are_refused_but_a_labelled_scale_is_not():
    data = through_stata(DATA.assign(k=DATA.index % 30, mood=DATA.index % 5), {"k": {29: "29+"}, "mood": {0: "low"}})
    with pytest.raises(EdfsemiError, match="'29\\+'.*convert_categoricals=False"):
        sampled(data, "y ~ a + k")
    assert sampled(data, "y ~ a + mood").outcome_rows.width == 6


def test_single_precision_doses_answer_to_their_decimals_and_to_themselves():
    data = DATA.assign(d=np.resize(np.float32([0.1, 0.2, 0.3, 0.5, 0.7]), 400))
    fit = quick(data, "y ~ d + x", "d")
    assert list(fit.effect(treated=0.3, reference=data["d"].min()).params.index) == ["0.3 vs 0.1"]
    ends = data["d"].min(), data["d"].max()
    assert sampled(data, "y ~ d", "d", treatment_type="continuous", dose_range=ends).treatment.dose_range == (0.1, 0.7)


def test_arrow_streams_and_the_index_that_a_table_remembers():
    data = DATA.set_axis(DATA.index[::-1] ** 2)
    table, plain = pa.Table.from_pandas(data), quick(data, weights="z")
    for held in (table, table.to_reader(), table.to_batches()[0]):
        assert_same(quick(held, weights=data["z"]), plain)


@pytest.mark.parametrize("holder", [pa.table, pl.DataFrame])
def test_long_ids_with_a_gap_stay_apart(holder):
    data = holder({**DATA[["y", "a"]].to_dict("list"), "id": [None, *(10**17 + i // 4 for i in range(1, 400))]})
    assert sampled(data, "y ~ a", design_columns={"cluster": "id"}).units == 100


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (DATA.to_csv(sep=";", decimal=",", index=False), "sep=';'"),
        (DATA.to_csv(sep="\t"), r"sep='\\t'"),
        ("Clinic visits,,,,,\n" + CSV, "skiprows="),
        (DATA.to_csv(header=False, index=False), "names="),
        (CSV.replace(",", ", "), "' a' has stray characters"),
    ],
    ids=["semicolons", "tabs", "title", "no header", "spaces"],
)
def test_a_badly_read_file_is_named_as_the_cause(text, advice):
    with pytest.raises(EdfsemiError, match=advice):
        quick(pd.read_csv(io.StringIO(text)))


def test_columns_that_slipped_under_other_names_are_noticed():
    header, _, body = CSV.partition("\n")
    assert "index_col=False" in said(pd.read_csv(io.StringIO(f"{header}\n" + body.replace("\n", ",\n"))), "y ~ a + x")
    with no_warnings():
        quick(DATA.assign(empty=np.nan).sample(300, random_state=0))


def test_labels_that_are_not_strings_get_a_hint():
    with pytest.raises(EdfsemiError, match=r"rename\(columns=str\)"):
        quick(DATA.rename(columns={"x": 2019}), "y ~ a + Q('2019')")
