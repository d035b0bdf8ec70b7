"""A formula's operators do what they do in patsy, and the user hears of it where that is not what was meant."""

import re

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from edfsemi import EdfsemiError
from edfsemi.data.formulas.operators import expand
from tests.support import clinic, said, sampled

DATA = clinic().assign(k=lambda d: d.index % 7, old=lambda d: d.z > 2, ill=lambda d: d.x > 0)
RIGHT_SIDES = st.recursive(
    st.sampled_from(["p", "q", "r", "s", "np.log(p)", "0", "1"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", " + ", " - ", "*", ":", "/"]), inner).map("".join),
        inner.map("({})".format),
        st.tuples(inner, st.integers(1, 3)).map(lambda pair: "({})**{}".format(*pair)),
    ),
    max_leaves=8,
)


@settings(max_examples=300)
@given(RIGHT_SIDES)
def test_terms_are_patsys_and_no_factor_is_lost_in_silence(right):
    try:
        expected = patsy.ModelDesc.from_formula(f"y ~ {right}").rhs_termlist
    except patsy.PatsyError:
        with pytest.raises(EdfsemiError):
            expand(f"y ~ {right}")
        return
    # patsy lets a 0 be crossed with a term, and then ignores it.
    assume(not re.search(r"0\)*[*:/]|[*:/]\(*0", right))
    found = expand(f"y ~ {right}")
    assert found.terms == [tuple(factor.code for factor in term.factors) for term in expected]
    assert found.notes or set(found.written) == {factor for term in found.terms for factor in term}


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("x + np.log(z)**2", "I(np.log(z)**2)"),
        ("(x - 1)**2", "I((x - 1)**2)"),
        ("x*x", "I(x**2)"),
        ("x - z", "I(x - z)"),
        ("x + z - z", "takes 'z' out"),
        ("x/z", "I(x/z)"),
        ("x + z + x", "'x' is in the formula twice"),
        ("0 + x + 1", "both adds the intercept"),
        ("region.isin(['east', 'wset'])", "no row has the label 'wset'"),
        ("I(old + ill)", ".astype(int)"),
    ],
)
def test_what_misses_its_aim_is_warned_of(right, advice):
    assert advice in said(DATA, f"y ~ a + {right}")


@pytest.mark.parametrize(
    "right",
    ["(a + x + z)**2 - x:z", "a*x + a*z", "a + region/x", "a/x", "0 + C(a) + x", "a + x - 1", "a + I(old ^ ill)"],
)
def test_ordinary_formulas_pass_in_silence(right):
    assert said(DATA, f"y ~ {right}") == ""


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("cost - z ~ a", "I(cost - z)"),
        ("-cost ~ a", "I(-cost)"),
        ("y/k ~ a", "trials="),
        ("y ~ a + x/100", "I(x/100)"),
        ("y ~ a + z**0.5", "I(z**0.5)"),
        ("y ~ a + I(k^2)", "I(k**2)"),
        ("y ~ a + I(k^event)", "**"),
        ("y ~ a + k | event", "C(group)"),
        ("y ~ a + I(x | z)", "(x == 1)"),
        ("y ~ a + old & ill", "I(old & ill)"),
        ("y ~ a + I(k > 1 & old)", "brackets"),
        ("y ~ a + I(old and ill)", "for 'and'"),
        ("y ~ a + x - nothing", "not a column"),
        ("y ~ a + as.factor(k)", "C(x)"),
        ("y ~ a + i.region", "C(region)"),
        ("y ~ a + ns(x, 3)", "cr(x"),
        ("y ~ a + k %in% c(1)", "isin"),
        ("Surv(z, event) ~ a", "fit_survival"),
    ],
)
def test_refusals_show_the_way_to_write_it(formula, advice):
    with pytest.raises(EdfsemiError) as refusal:
        sampled(DATA, formula)
    assert advice in str(refusal.value)


@pytest.mark.parametrize("name", ["x-z", "x:z", "region/x", "x + z", "np.log(z)"])
def test_a_column_whose_name_reads_as_code_is_pointed_out(name):
    data = DATA.assign(**{name: DATA["cost"]})
    assert f"Q({name!r})" in said(data, f"y ~ a + {name}")
    assert said(data, f"y ~ a + Q({name!r})") == ""


def test_a_column_named_like_the_intercept_is_pointed_out():
    assert "read as the intercept" in said(DATA.rename(columns={"x": 1}), "y ~ a + z + 1")


def test_formulas_work_up_to_the_limit_and_wider_ones_are_refused():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4998))).add_prefix("v")
    data, formula = DATA[:30].join(noise), "y ~ a + " + " + ".join(noise.columns)
    np.testing.assert_array_equal(sampled(data, formula).outcome_rows.matrix()[:, 2:], noise)
    for wider in (f"{formula} + x", "y ~ a * " + " * ".join(noise.columns[:60]), "y ~ a + bs(x, df=9000)"):
        with pytest.raises(EdfsemiError, match="5,000 columns"):
            sampled(data, wider)
