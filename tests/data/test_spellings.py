"""A label is read alike wherever it is given, and labels that may be one are pointed out."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from edfsemi import EdfsemiError
from tests.support import assert_same, clinic, numbers, quick, said

ROW = np.arange(400)
DATA = clinic().assign(site=lambda rows: np.where(rows.z > 2, "St Mary", "Park Lane"))
FIT = quick(DATA, "y ~ a + x + site")
UNTIDY = DATA.site.mask(ROW % 3 == 0, DATA.site.str.replace(" ", "\u00a0") + " ")


@pytest.mark.parametrize(
    "pair",
    [
        ("10 mg", "10mg"),
        ("St. Mary's", "St Marys"),
        ("follow-up", "follow_up"),
        ("A1", "A01"),
        ("12", "12.00"),
        ("A1", "'A1"),
        ("A1", '"A1"'),
        ("B", "\u0412"),
        ("Bogot\u00e1", "Bogota"),
        ("Bogot\u00e1", "Bogot\u00c3\u00a1"),
    ],
)
def test_labels_that_look_alike_are_pointed_out_with_code_that_merges_them(pair):
    data = DATA.assign(v=np.resize([*pair, "other"], 400))
    (code,) = re.findall(r"with (\.replace\(.*\))\.", said(data, "y ~ a + C(v)"))
    merged = eval(f"data.v{code}")
    assert merged.nunique() == 2
    assert not said(data.assign(v=merged), "y ~ a + C(v)")


@pytest.mark.parametrize(
    "labels",
    [
        ["A", "A-", "A+", "A*"],
        ["1.12", "11.2", "112", "1 12", "11 2", "1-12", "11-2"],
        ["3.1", "3.10", "3.01", "31"],
        ["<5", ">5", "5", "-5", "50", "0.5", ".5"],
        ["1,000", "1,0", "10", "100"],
    ],
)
def test_marks_with_a_meaning_keep_labels_apart_in_silence(labels):
    assert not said(DATA.assign(v=np.resize(labels, 400)), "y ~ a + C(v)")


@pytest.mark.parametrize("convert", [pd.Series, pd.Categorical, lambda values: pl.Series(values.tolist())])
def test_subgroups_that_are_given_as_values(convert):
    np.testing.assert_allclose(numbers(FIT.effect(by=convert(UNTIDY))), numbers(FIT.effect(by="site")))
    with pytest.raises(EdfsemiError, match="no value in 7 of"):
        FIT.effect(by=convert(DATA.site.mask(ROW < 7, " ")))


def test_modifiers_that_are_given_as_values_keep_their_labels_and_order():
    np.testing.assert_allclose(numbers(FIT.heterogeneity(UNTIDY.to_frame())), numbers(FIT.heterogeneity(["site"])))
    ordered = pl.DataFrame({"site": DATA.site.tolist()}, {"site": pl.Enum(["St Mary", "Park Lane"])})
    assert "Park Lane" in FIT.heterogeneity(ordered).params.index[-1]


def test_a_term_finds_a_label_as_it_is_typed():
    pasted = DATA.assign(site=DATA.site.str.replace(" ", "\u00a0"))
    assert_same(quick(pasted, "y ~ a + x + I(site == 'St Mary')"), FIT)


def test_rounding_error_makes_no_level():
    share = DATA.a * np.where(ROW % 2, 0.3, 0.1 + 0.2)
    assert quick(DATA.assign(a=share)).levels == (0, 0.3)
    assert_same(quick(DATA.assign(v=share), "y ~ arm + C(v)", "arm"), quick(DATA, "y ~ arm + a", "arm"))
