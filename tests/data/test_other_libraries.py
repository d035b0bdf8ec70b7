"""A column means the same in pandas, polars and Arrow, and one that nothing names does not matter."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import edfsemi
from edfsemi import EdfsemiError
from tests.support import assert_same, clinic, quick, sampled

ROW = np.arange(400)
DATA = clinic()[["y", "a", "x", "z"]]
TIMES = pd.date_range("2024-03-01", periods=400, freq="5h", tz="America/New_York")
HOLDERS = {
    "polars": lambda table: pl.from_arrow(table),
    "arrow": lambda table: table,
    "chunks": lambda table: pa.concat_tables([table[:100], table[100:]]),
    "backed": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "dict": lambda table: dict(zip(table.column_names, table.columns)),
}
MEANINGS = {
    "zone": (TIMES, "v.dt.hour"),
    "date": (TIMES.tz_localize(None).normalize(), "v.dt.dayofweek"),
    "duration": (TIMES - TIMES[0], "v.dt.total_seconds()"),
    "decimal": ([Decimal(int(i)) / 4 for i in ROW % 37], "v"),
    "digits as categories": (pd.Categorical((ROW % 4).astype(str)), "v"),
    "truth": (pd.array(ROW % 3 == 0), "v"),
    "integers": (pd.array(ROW % 7), "I(v & 1)"),
}


def table_with(values, kind=None):
    column = pa.array(values)
    return pa.Table.from_pandas(DATA).append_column("v", column.cast(kind) if kind else column)


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("meaning", MEANINGS)
def test_a_column_with_a_gap_keeps_its_meaning(meaning, holder):
    values, term = MEANINGS[meaning]
    data = DATA.assign(v=pd.Series(values).mask(ROW == 3))
    held = HOLDERS[holder](table_with(data.v, pa.date32() if meaning == "date" else None))
    found, wanted = (sampled(each, f"y ~ a + {term}").outcome_rows.matrix() for each in (held, data))
    assert len(found) == 399
    np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("holder", ["arrow", "chunks", "backed"])
def test_a_dictionary_keeps_its_order_and_its_null(holder):
    grades = pa.DictionaryArray.from_arrays(ROW % 4, ["low", "mid", None, "high"], ordered=True)
    sample = sampled(HOLDERS[holder](table_with(grades)), "y ~ v + I(v >= 'mid')", "v")
    assert (len(sample), sample.treatment.levels) == (300, ("low", "mid", "high"))


@pytest.mark.parametrize(
    "data",
    [
        table_with(pa.array(ROW, pa.time64("ns"))),
        table_with([[1]] * 400).append_column("v", pa.array(ROW)),
        table_with(pa.array([2**31 - 1] * 400, pa.date32())),
        pl.from_pandas(DATA).with_columns(v=pl.int_range(400).cast(pl.Int128), w=pl.struct("x", "z")),
        {**DATA, "note": "a scalar"},
    ],
    ids=["nanoseconds", "twice", "far dates", "polars", "dict"],
)
def test_an_unused_column_does_not_matter_even_to_a_function_that_sees_every_column(data):
    known = {"treatment_model": edfsemi.Known(lambda rows: np.where(rows["a"], rows["z"] / 4, 1 - rows["z"] / 4))}
    assert_same(quick(data, "y ~ a + x", **known), quick(DATA, "y ~ a + x", **known))
    with pytest.raises(EdfsemiError, match="'u' in the formula is not a column"):
        quick(data, "y ~ a + u")


def test_unusual_types_work_when_they_are_named():
    wide = pl.from_pandas(DATA).with_columns(v=pl.Series([2**100 + i // 4 for i in range(400)], dtype=pl.Int128))
    assert sampled(wide, "y ~ a", design_columns={"cluster": "v"}).units == 100
    assert sampled(DATA, "y ~ a", design_columns={"cluster": wide.select("v", "a")}).units > 100
    clock = table_with([datetime.time(i % 3) for i in range(400)], pa.time64("ns"))
    assert sampled(clock, "y ~ a + C(v)").outcome_rows.width == 4
    for nested in (table_with([[1]] * 400), wide.with_columns(v=pl.struct("x"))):
        with pytest.raises(EdfsemiError, match="'v' holds lists or other containers"):
            sampled(nested, "y ~ a + v")


def test_a_dicts_other_entries_do_not_matter():
    data = clinic()
    assert_same(quick({"source": "clinic", "years": [2020, 2021], **data.to_dict("list")}), quick(data))
