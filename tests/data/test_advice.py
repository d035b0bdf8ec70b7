"""Text is read as what it stands for, and the way out that a refusal offers works on the same input."""

import re

import numpy as np
import pandas as pd
import pytest

import edfsemi
from edfsemi import DataWarning, EdfsemiError, Support
from edfsemi.families import Quasi
from tests.support import assert_same, clinic, quick, quietly, said, sampled

DATA = clinic().assign(v=lambda rows: (900 * rows.cost - 600).round(2))
EUROPEAN = str.maketrans(",.", ".,")


def refusal(*arguments, **options):
    with pytest.raises(EdfsemiError) as caught:
        quick(*arguments, **options)
    return str(caught.value)


def offered(pattern, message):
    """The code that a message offers, up to the end of its sentence."""
    return re.findall(rf"({pattern}.*?)\.(?: [A-Z]|$)", message)


@pytest.mark.parametrize(
    "write",
    [
        "${:,.2f}".format,
        "{:,.2f}".format,
        "{:.2f} %".format,
        lambda v: f"{v:,.2f}\u00a0€".translate(EUROPEAN),
        lambda v: f"{v:,.2f}".replace(",", "\u202f").replace(".", ",").replace("-", "\u2212"),
        lambda v: f"{v:,.2f}".replace(",", "'"),
        lambda v: f"(£{-v:,.2f})" if v < 0 else f"£{v:,.2f}",
        "USD {:,.2f}".format,
        lambda v: f"{abs(v):,.2f}{'-' * (v < 0)} EUR".translate(EUROPEAN),
        lambda v: v if v < 1000 else f"${v:,.2f}",
    ],
)
def test_money_and_percentages_are_read(write):
    with pytest.warns(DataWarning, match="numbers as text"):
        fit = quick(DATA.assign(v=DATA.v.map(write)), "v ~ a + x", family="gaussian")
    assert_same(fit, quick(DATA, "v ~ a + x", family="gaussian"))


@pytest.mark.parametrize(
    ("text", "meanings"),
    [
        (["1,500", "2,250", "30"], [[1500, 2250, 30], [1.5, 2.25, 30]]),
        (["1.500 €", "2.250 €", "30 €"], [[1500, 2250, 30], [1.5, 2.25, 30]]),
        (["1,500", 2250, "30"], [[1500, 2250, 30], [1.5, 2250, 30]]),
        (["$1,500", "$20", "free", "$7"], [[1500, 20, 7]]),
        (["$1,500", "$20", "<$5", "$7*"], [[1500, 20, 5, 7]]),
        (["$1.5K", "$20", "$2M", "$7K"], [[1500, 20, 2e6, 7000]]),
        ([*map(str, range(20)), *"abcdef"], [list(range(20))]),
        (["1,5 kg", "2 kg", "n/a", "3 kg"], [[1.5, 2, 3]]),
        (pd.to_timedelta([12, 36, 48], unit="h"), [[0.5, 1.5, 2]]),
        (pd.to_datetime(["2024-01-01", "2024-01-04"]), [[0, 3]]),
        (pd.period_range("2024-01", periods=2, freq="M"), [[0, 31]]),
    ],
)
def test_the_code_that_is_offered_for_a_column_works(text, meanings):
    data = DATA.assign(v=pd.Series(text).take(np.arange(400) % len(text)).array)
    message = refusal(data, "v ~ a + x")
    assert "C(" not in message
    ways = offered(r"(?:pandas\.to_|data\[)", message)
    assert len(ways) == len(meanings)
    for code, meaning in zip(ways, meanings):
        y = sampled(data.assign(v=eval(code, {"data": data, "pandas": pd})), "v ~ a + x").likelihood.y
        assert list(y[: len(meaning)]) == meaning


@pytest.mark.parametrize("argument", ["weights", "exposure", "trials"])
@pytest.mark.parametrize("values", [[f"{i} days" for i in range(400)], ["heavy", "light"] * 200])
def test_sizes_as_text_get_no_advice_for_a_formula(argument, values):
    message = refusal(DATA.assign(v=values), **{argument: "v"})
    assert f"'{argument}' must be numbers" in message
    assert not re.search(r"C\(|I\(|cluster", message)


@pytest.mark.parametrize("labels", [["none", "mild", "severe"], None])
def test_an_ordered_outcome_is_shown_a_threshold_and_its_codes(labels):
    data = DATA.assign(**{"pain score": pd.qcut(DATA.cost, 3, labels=labels)})
    codes = data["pain score"].cat.codes
    threshold, score = offered(r"(?:I\(|(?<=write )Q\()", refusal(data, "Q('pain score') ~ a + x"))
    np.testing.assert_array_equal(sampled(data, f"{threshold} ~ a").likelihood.y, codes >= 1)
    np.testing.assert_array_equal(sampled(data, f"{score} ~ a").likelihood.y, codes)


@pytest.mark.parametrize(
    ("values", "family", "pattern"),
    [
        (DATA.event / 3 + 1, "bernoulli", r"I\(v == .*\)"),
        (100 * DATA.cost / DATA.cost.max(), "fractional", r"I\(v / 100\)"),
        (1.01 * DATA.cost / DATA.cost.max(), "fractional", r"np.clip\(.*\)"),
        (np.where(DATA.event, DATA.cost, 0), "bernoulli", r"I\(v > 0\)"),
    ],
)
def test_the_term_that_is_offered_for_an_outcome_works(values, family, pattern):
    data = DATA.assign(v=values)
    (term,) = re.findall(pattern, refusal(data, "v ~ a + x", family=family))
    assert quick(data, f"{term} ~ a + x", family=family).nobs == 400


@pytest.mark.parametrize("error", [2e-16, 1.2e-7])
def test_rounding_does_not_take_an_outcome_past_an_edge(error):
    share, sign = (DATA.y / 5).clip(0, 1), np.sign(DATA.y - 2.5)
    for family, y, options in [
        ("fractional", share, {}),
        ("bernoulli", DATA.event, {}),
        ("binomial", DATA.y.clip(0, 5), {"trials": np.full(400, 5 + error)}),
        ("tweedie", DATA.y, {}),
    ]:
        fits = (quick(DATA.assign(v=v), "v ~ a + x", family=family, **options) for v in (y + error * sign, y))
        assert_same(*fits, rtol=1e-5)
    assert "such as 1.0001" in refusal(DATA.assign(v=share * 1.0001), "v ~ a", family="fractional")


@pytest.mark.parametrize(
    ("variance", "support", "outcome", "options"),
    [
        (lambda mu: mu, Support(low=0), "y", {}),
        (lambda mu: mu**2, Support(low=0), "y", {}),
        (lambda mu: mu, Support(low=0), "I(y + 1)", {"exposure": "z"}),
        (lambda mu: mu * (1 - mu), Support(0, 1), "event", {}),
        (lambda mu: mu * (1 - mu), Support(), "event", {}),
        (lambda mu: mu * (mu - 1), Support(), "I(y + 1)", {}),
    ],
)
def test_the_support_that_is_offered_works(variance, support, outcome, options):
    with pytest.raises(EdfsemiError) as caught:
        quick(DATA, f"{outcome} ~ a + x", family=Quasi(variance, support), **options)
    (code,) = offered(r"Support\(", str(caught.value))
    fit = quick(DATA, f"{outcome} ~ a + x", family=Quasi(variance, eval(code, {"Support": Support})), **options)
    assert np.isfinite(fit.effect().bse).all()


def test_a_support_is_closed_or_not():
    with pytest.raises(EdfsemiError, match="must be True or False"):
        edfsemi.Support(0, 1, closed="neither")


def test_categories_are_offered_only_where_they_can_be_fitted():
    assert "C(" not in refusal(DATA.assign(v=[f"id{i}" for i in range(400)]), "y ~ a + v")
    data = DATA.assign(**{"first day": pd.date_range("2020", periods=8).repeat(50)})
    (term,) = offered(r"C\(", refusal(data, "y ~ a + Q('first day')"))
    assert sampled(data, f"y ~ a + {term}").outcome_rows.width == 9


def test_any_spelling_names_a_level():
    arm = DATA.arm.replace("rest", "bed rest")
    with quietly():
        fit = quick(DATA.assign(arm=arm.mask(DATA.index % 2 == 0, arm.str.replace(" ", "\u00a0"))), "y ~ arm", "arm")
    assert fit.levels == ("bed rest", "drug", "none")
    assert fit.effect(reference="bed\u00a0rest").params.equals(fit.effect(reference="bed rest").params)


def test_an_accountants_dash_is_zero():
    text = DATA.v.map("$ {:,.2f} ".format).mask(DATA.v < 0, " $ -   ")
    np.testing.assert_array_equal(sampled(DATA.assign(v=text), "v ~ a").likelihood.y, DATA.v.clip(0))


def test_measurements_with_a_unit_are_not_categories_in_silence():
    data = DATA.assign(v=DATA.dose.round().abs().map("{:.0f} years".format))
    (code,) = offered(r"data\[", said(data, "y ~ a + v"))
    assert sampled(data.assign(v=eval(code)), "y ~ a + v").outcome_rows.width == 3
    assert not said(data, "y ~ a + C(v)") + said(data.assign(v="site " + data.v.str[:-6]), "y ~ a + v")


@pytest.mark.parametrize("doses", [[0, 1, 2], [0, 0.1, 0.25, 0.5]])
@pytest.mark.parametrize(
    "ask", [lambda f: f.trend(), lambda f: f.slopes(), lambda f: f.shift(0.1), lambda f: f.means(at=[0.2])]
)
def test_a_dose_with_few_values_is_shown_how_to_be_one(doses, ask):
    data = DATA.assign(a=np.resize(doses, 400))
    with pytest.raises(EdfsemiError, match="treatment_type='continuous'"):
        ask(quick(data))
    with quietly():
        assert np.isfinite(ask(quick(data, treatment_type="continuous")).bse).all()
    with pytest.raises(EdfsemiError) as caught:
        ask(quick(data.assign(a=data.a.map("arm {}".format))))
    assert "treatment_type" not in str(caught.value)


def test_the_trend_over_three_doses_is_the_regressions_slope():
    data = DATA.assign(a=np.resize([0, 1, 2], 400))
    trend = quick(data, "v ~ a + x", family="gaussian", treatment_type="continuous", folds=1).trend()
    slope = np.linalg.lstsq(data[["a", "x"]].assign(one=1), data.v, rcond=None)[0][0]
    assert trend.params.iloc[0] == pytest.approx(slope, abs=0.05 * trend.bse.iloc[0])
