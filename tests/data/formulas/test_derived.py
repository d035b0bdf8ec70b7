"""A term that mends a column gives what mending it beforehand gives, to every kind of learner."""

import numpy as np
import pandas as pd
import pytest

from tests.support import clinic, said, sampled

DATA = clinic(150).assign(
    gappy=lambda d: d.x.mask(d.index % 10 == 0),
    coded=lambda d: d.x.mask(d.index % 10 == 1, -99),
    place=lambda d: d.region.mask(d.index % 10 == 2),
    visit=pd.Series(pd.date_range("2020", periods=150, freq="W")).mask(lambda dates: dates.index == 3),
    icd=[f"{'EIJ'[i % 3]}{i}" for i in range(150)],
)


def impute(values):
    return values.fillna(values.median())


@pytest.mark.parametrize(
    ("around", "part"),
    [
        ("{}", "gappy.fillna(gappy.mean())"),
        ("bs({}, df=4)", "gappy.fillna(0)"),
        ("I(a * {})", "np.nan_to_num(gappy)"),
        ("{}", "np.where(gappy.isna(), 0, gappy)"),
        ("{}", "gappy.isna()"),
        ("{}", "impute(gappy)"),
        ("{}", "gappy.pipe(impute)"),
        ("{}", "gappy.add(z, fill_value=0)"),
        ("C({})", "place.fillna('elsewhere')"),
        ("I({} > 0)", "coded.replace(-99, np.nan)"),
        ("{}", "coded.where(coded > -99).fillna(0)"),
        ("C({})", "visit.dt.year"),
        ("{}", "icd.str[0]"),
    ],
)
def test_a_mending_term_equals_a_mended_column(around, part):
    mended = DATA.assign(mended=eval(part, globals(), dict(DATA.items())))
    ours = sampled(DATA, f"y ~ a + {around.format(part)}", caller={"impute": impute})
    plain = sampled(mended, f"y ~ a + {around.format('mended')}")
    np.testing.assert_array_equal(ours.kept, plain.kept)
    np.testing.assert_array_equal(ours.outcome_rows.matrix(1), plain.outcome_rows.matrix(1))
    np.testing.assert_array_equal(ours.treatment_rows.covariates, plain.treatment_rows.covariates)


@pytest.mark.parametrize(
    ("term", "rows"),
    [("I(gappy > 0)", 135), ("I(visit > '2021')", 149), ("I(gappy.fillna(0) * (place == 'east'))", 135)],
)
def test_a_comparison_does_not_pass_for_filling(term, rows):
    assert len(sampled(DATA, f"y ~ a + {term}")) == rows


def test_a_filled_outcome_keeps_its_rows():
    np.testing.assert_array_equal(sampled(DATA, "gappy.fillna(0) ~ a").likelihood.y, DATA["gappy"].fillna(0))


def test_filling_that_involves_the_treatment_says_that_it_comes_too_late():
    assert "dropped before the term" in said(DATA, "y ~ a + np.where(gappy.isna(), 0, a * gappy)")
