"""Frames as people hold them give the plain frame's numbers, or a clear refusal."""

import copy
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edfsemi
from edfsemi import DataWarning, EdfsemiError
from edfsemi._runtime.labels import label_key
from tests.support import assert_same, clinic, no_warnings, quick, quietly

DATA = clinic()
FORMULA = "y ~ a + x + z + region"

BINARY = {
    "float": lambda v: v.astype(float),
    "int8": lambda v: v.astype("int8"),
    "bool": lambda v: v.astype(bool),
    "nullable": lambda v: v.astype("boolean"),
    "objects": lambda v: v.astype(bool).astype(object),
    "categorical": lambda v: v.astype("category"),
    "categorical bool": lambda v: v.astype(bool).astype("category"),
    "digits": lambda v: v.astype(str),
    "yes/no": lambda v: v.map({0: "No", 1: "YES"}),
    "true/false": lambda v: v.map({0: "false", 1: "True"}).where(v.index % 2 == 0, v.map({0: "FALSE ", 1: "true"})),
}
CONTAINERS = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda frame: frame.astype(object),
    "polars": pl.from_pandas,
    "table": pa.Table.from_pandas,
    "arrays": lambda frame: {name: values.to_numpy() for name, values in frame.items()},
    "lists": lambda frame: frame.to_dict("list"),
    "records": lambda frame: frame.to_records(index=False),
}
INDEXES = {
    "shuffled": np.random.default_rng(0).permutation(len(DATA)),
    "duplicated": ["same"] * len(DATA),
    "multi": pd.MultiIndex.from_product([range(len(DATA) // 2), ["a", "b"]]),
    "dates": pd.date_range("2020", periods=len(DATA)),
}


@pytest.mark.parametrize("column", ["event", "a"])
@pytest.mark.parametrize("form", BINARY)
def test_every_form_of_a_binary_column(column, form):
    options = {"formula": "event ~ a * x", "family": "bernoulli"}
    with quietly():
        assert_same(quick(DATA.assign(**{column: BINARY[form](DATA[column])}), **options), quick(DATA, **options))


def test_other_two_valued_text_must_name_its_event():
    data = DATA.assign(status=DATA["event"].map({0: "alive", 1: "dead"}))
    with pytest.raises(EdfsemiError, match=r"name the event: I\(status == 'dead'\)"):
        quick(data, "status ~ a + x", family="bernoulli")
    assert_same(
        quick(data, "I(status == 'dead') ~ a + x", family="bernoulli"), quick(data, "event ~ a + x", family="bernoulli")
    )


@pytest.mark.parametrize("dtype", [object, "category"])
def test_levels_that_differ_in_spaces_are_merged_and_in_case_refused(dtype):
    padded = DATA["arm"].where(DATA.index % 3 > 0, DATA["arm"] + " ")
    with pytest.warns(DataWarning, match="were merged"):
        assert_same(
            quick(DATA.assign(arm=padded.astype(dtype)), "y ~ arm + x", "arm"), quick(DATA, "y ~ arm + x", "arm")
        )
    mixed = padded.where(DATA.index % 5 > 0, padded.str.title())
    with pytest.raises(EdfsemiError, match="'arm' has levels that differ only in case"):
        quick(DATA.assign(arm=mixed.astype(dtype)), "y ~ arm + x", "arm")


def test_an_accent_typed_in_two_ways_is_one_level():
    labels = np.where(DATA.index % 2, "caf\u00e9", "cafe\u0301")
    with pytest.warns(DataWarning, match="were merged"):
        assert (
            len(quick(DATA.assign(arm=DATA["arm"].mask(DATA["arm"] == "drug", labels)), "y ~ arm", "arm").levels) == 3
        )


def test_a_categoricals_own_order_sets_the_reference():
    order = ["none", "unused", "rest", "drug"]
    for data in (
        DATA.assign(arm=pd.Categorical(DATA["arm"], order)),
        pl.from_pandas(DATA).with_columns(pl.col("arm").cast(pl.Enum(order))),
    ):
        assert list(quick(data, "y ~ arm + x", "arm").effect().params.index) == ["rest vs none", "drug vs none"]


@pytest.mark.parametrize("with_gaps", [False, True])
@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container(container, with_gaps):
    data = DATA.copy()
    for row, name in enumerate(["y", "a", "x", "region"] if with_gaps else []):
        data[name] = data[name].mask(data.index == row)
    with quietly():
        assert_same(quick(CONTAINERS[container](data), FORMULA), quick(data.dropna(), FORMULA))


@pytest.mark.parametrize(
    "write", [lambda v: Decimal(str(v)), str, lambda v: f" {v:.6e}", lambda v: str(v).replace(".", ",")]
)
def test_numbers_held_as_objects_or_text(write):
    data = DATA.round({"x": 2})
    with quietly():
        assert_same(quick(data.assign(x=data["x"].map(write))), quick(data))


def test_a_stray_missing_marker_is_missing():
    text = DATA["x"].astype(str).mask(DATA.index == 7, "n/a")
    with pytest.warns(DataWarning) as caught:
        assert_same(quick(DATA.assign(x=text)), quick(DATA.drop(7)))
    assert any("'x': 1" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([f"{1000 + 7 * i:,}" for i in range(400)], "looks like numbers"),
        ([f"{'$€'[i % 2]}{i % 30}.50" for i in range(400)], "units of the others"),
        ([str(i % 9) for i in range(399)] + ["about 3"], "'about 3' cannot be read"),
        (pd.date_range("2020", periods=400), "dates or times"),
        (pd.date_range("2020", periods=20).strftime("%d/%m/%Y").repeat(20), "dates or times"),
        ([f"id{i}" for i in range(400)], "400 different values"),
        ([[i] for i in range(400)], "containers"),
        (np.arange(400) * 1j, "complex"),
        (np.where(np.arange(400) < 2, np.inf, 1.0), "'x' is infinite in 2 rows"),
    ],
)
def test_columns_without_one_reading_are_refused(values, message):
    with pytest.raises(EdfsemiError, match=message):
        quick(DATA.assign(x=values))


@pytest.mark.parametrize("term", ["center(x)", "standardize(x)", "bs(x, df=4)"])
def test_rows_are_dropped_once_before_any_transform(term):
    data = DATA.assign(w=1.0 + DATA["z"], unused=np.nan).astype({"y": float, "a": float})
    for row, name in enumerate(["y", "a", "x", "w"]):
        data.loc[row, name] = np.nan
    data.loc[9] = np.nan
    with pytest.warns(DataWarning, match="5 of 400 rows .*'a': 2, 'x': 2, weights: 2, 'y': 2"):
        fit = quick(data, f"y ~ a + {term}", weights="w")
    assert_same(fit, quick(data.drop([0, 1, 2, 3, 9]), f"y ~ a + {term}", weights="w"))
    assert list(fit.means().influence.index[:6]) == [4, 5, 6, 7, 8, 10]
    with pytest.raises(EdfsemiError, match="5 of 400 rows"):
        quick(data, f"y ~ a + {term}", weights="w", missing="raise")


@pytest.mark.parametrize("index", INDEXES)
def test_the_index_changes_nothing(index):
    data = DATA.set_axis(INDEXES[index])
    with no_warnings():
        assert_same(quick(data, FORMULA, weights=data["z"]), quick(DATA, FORMULA, weights="z"))
    with pytest.raises(EdfsemiError, match="index of weights differs"):
        quick(data, weights=DATA["z"])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.iloc[:0], "no rows"),
        (DATA.to_numpy(), "must be a data frame"),
        (pl.from_pandas(DATA).lazy(), "collect"),
        ({**DATA, "a": [0]}, "has 1 values"),
        ({**DATA, "z": DATA["z"].sample(frac=1, random_state=0)}, "index of column 'z'"),
        (pd.concat([DATA, DATA["x"]], axis=1), "2 columns named 'x'"),
        (DATA.set_index("x"), "reset_index"),
        (DATA.assign(x=np.nan), "leaves none"),
    ],
)
def test_unusable_data_are_refused(data, message):
    with pytest.raises(EdfsemiError, match=message):
        quick(data)


def test_the_users_frame_and_the_fit_are_independent():
    def meddling(values):
        values[:] = values**2
        return values

    data = DATA.assign(t=DATA["z"])
    before = data.copy(deep=True)
    fit = quick(data, "y ~ dose + x", "dose", exposure="t")
    edfsemi.fit("y ~ a + meddling(x)", data, "a", "poisson", outcome_model="glm", treatment_model="glm")
    pd.testing.assert_frame_equal(data, before)
    frozen = copy.deepcopy(fit)
    data.loc[:, ["x", "dose", "t"]] = 1.0
    assert_same(fit, frozen)
    pd.testing.assert_frame_equal(fit.remainder(), frozen.remainder())


@settings(max_examples=80)
@given(
    form=st.sampled_from(list(BINARY)),
    container=st.sampled_from([None, *CONTAINERS]),
    index=st.sampled_from([None, *INDEXES]),
    names=st.lists(st.text(min_size=1, max_size=4), min_size=3, max_size=3, unique=True),
    gaps=st.dictionaries(st.sampled_from(["y", "x", "z", "region"]), st.integers(0, 399)),
    terms=st.sets(
        st.sampled_from(["x", "center(x)", "bs(z, df=4)", "np.log(z)", "a:x", "region", "a:C(region)"]), min_size=1
    ),
)
def test_any_frame_fits_as_the_clean_one_or_is_refused(form, container, index, names, gaps, terms):
    formula, clean = "y ~ " + " + ".join(["a", "x", "z", "region", *sorted(terms)]), DATA.copy()
    held = clean.assign(
        a=BINARY[form](clean["a"]), region=clean["region"].map(dict(zip(["east", "north", "west"], names)))
    )
    for name, row in gaps.items():
        held[name] = held[name].mask(held.index == row)
    # A blank level is a missing value.
    clean = clean[~clean.index.isin(gaps.values()) & (held["region"].map(label_key) != "")]
    held = held if index is None else held.set_axis(INDEXES[index])
    trimmed = set(map(label_key, names))
    with quietly():
        try:
            fit = quick(held if container is None else CONTAINERS[container](held), formula)
        except EdfsemiError:
            assert not all(name.isalpha() for name in names) or len({name.casefold() for name in names}) < 3
            return
        announced = any("merged" in str(note) or "read as numbers" in str(note) for note in fit.warnings)
        if len(trimmed) == 3 and not (announced and any(label_key(name).isdigit() for name in names)):
            assert_same(fit, quick(clean, formula), rtol=1e-6)
        else:
            assert announced or "" in trimmed
