"""A term means what it means in pandas, on the user's own column."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import clinic, said, sampled

ROW = np.arange(60)
DATA = clinic(60).assign(a=ROW % 2)
GRADES = pd.CategoricalDtype(["none", "low", "mid", "high"], ordered=True)
# Values, the dtypes that may hold them, and expressions that pandas can work out on each.
KINDS = [
    ([0, 1], ["int8", "int64", "uint8", "Int64", "int32[pyarrow]"], ["v | event", "v & event", "v.astype(str) == '1'"]),
    ([True, False], ["bool", "boolean", "bool[pyarrow]"], ["~v", "v & (x > 0)", "v * z", "v.astype(int) + event"]),
    ([0, 0.1, 0.3], ["float32", "float64", "Float32"], ["v == 0.1", "v > 0.1", "z * (v <= 0.3 - 0.1)"]),
    (["1", "2", "10"], ["object", "string", "category"], ["v == '2'", "v.isin(['1', '2'])", "v.str.len()"]),
    (
        ["b", "ab", "c"],
        ["object", "string[pyarrow]"],
        ["v < 'b'", "v.map({'b': 1, 'ab': 5, 'c': 2})", "v.str[0] == 'a'"],
    ),
    (["low", "mid", "high"], [GRADES], ["v >= 'mid'", "v.cat.codes", "(v > 'none') & (v < 'high')"]),
    ([10**17, 10**17 + 1], ["int64", "Int64"], ["v % 2"]),
]
CASES = [(values, dtype, code) for values, dtypes, codes in KINDS for dtype in dtypes for code in codes]


def last_column(sample, at=None):
    return sample.outcome_rows.matrix(at)[:, -1]


@settings(max_examples=120)
@given(st.sampled_from(CASES), st.sampled_from(["covariate", "treatment", "outcome"]), st.randoms())
def test_a_term_has_pandas_value(case, role, random):
    values, dtype, code = case
    data = DATA.assign(v=pd.Series(random.sample(values * 30, 60)).astype(dtype))

    def in_pandas(frame):
        return np.asarray(eval(code, {}, dict(frame.items())), dtype=float)

    if np.ptp(in_pandas(data)) == 0:
        assert "in every row" in said(data, f"y ~ a + I({code})")
    elif role == "outcome":
        np.testing.assert_array_equal(sampled(data, f"I({code}) ~ a").likelihood.y, in_pandas(data))
    elif role == "covariate" or values[0] == 10**17:
        np.testing.assert_array_equal(
            last_column(sampled(data, f"y ~ I({code}) + I({code}):a", "a"), 1), in_pandas(data)
        )
    else:
        sample = sampled(data, f"y ~ I({code})", "v")
        everyone = data.assign(v=data["v"].iloc[np.zeros(60, dtype=int)].set_axis(data.index))
        np.testing.assert_array_equal(last_column(sample, sample.treatment.values[0]), in_pandas(everyone))


def test_small_whole_numbers_do_not_overflow():
    data = DATA.assign(age=(ROW + 20).astype("int8"))
    np.testing.assert_array_equal(last_column(sampled(data, "y ~ a + I(age**2)")), (ROW + 20) ** 2)


@pytest.mark.parametrize("label", ["east", "east  "])
def test_a_padded_label_answers_to_both_spellings(label):
    sample = sampled(DATA.assign(region=DATA["region"].str.ljust(6)), f"y ~ a + z:I(region == {label!r})")
    np.testing.assert_array_equal(last_column(sample) > 0, DATA["region"] == "east")


@pytest.mark.parametrize("term", ["I(region == 'East')", "I(z > 9)", "I((region == 'East') | (x > 0))", "one"])
def test_what_never_varies_is_pointed_out(term):
    assert "in every row" in said(DATA.assign(one=1), f"y ~ a + {term}")
