import numpy as np
import pandas as pd
import pytest

from edfsemi.data.missing_codes import check_codes
from tests.support import clinic, said

RNG = np.random.default_rng(0)
DATA = clinic()


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (RNG.normal(size=400), [-99]),
        (RNG.normal(27, 5, 400), [-9, 999.9]),
        (RNG.integers(18, 86, 400), [99]),
        (RNG.integers(1, 6, 400), [8, 9]),
        (RNG.integers(0, 31, 400), [77, 99]),
        (RNG.lognormal(10, 1, 400), [-1]),
        (RNG.lognormal(10, 1, 400), [9999999]),
        (RNG.integers(1950, 2000, 400), [99]),
    ],
)
def test_codes_are_named_with_their_column(values, codes):
    x = values.astype(float)
    assert not check_codes("x", pd.Series(x))
    x[::20] = np.resize(codes, 20)
    (note,) = check_codes("x", pd.Series(x))
    assert all(f"{code} in " in str(note) for code in codes)
    assert str(note).startswith("'x'")


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.poisson(rng.uniform(0.1, 5), 500),
        lambda rng: rng.negative_binomial(0.4, 0.05, 500),
        lambda rng: np.minimum(rng.lognormal(3, 1, 500).round(), 99),
        lambda rng: rng.normal(rng.uniform(0, 8), 3, 500).round(),
        lambda rng: rng.normal(120, 10, 500) * (rng.random(500) < 0.6),
        lambda rng: rng.choice([-1, 0, 1], 500),
        lambda rng: rng.choice([0, 1, 3, 9], 500),
    ],
    ids=["counts", "long tail", "capped", "changes", "zeros", "signs", "doses"],
)
def test_honest_columns_pass(draw):
    rng = np.random.default_rng(1)
    assert sum(bool(check_codes("x", pd.Series(draw(rng), dtype=float))) for _ in range(200)) <= 1


@pytest.mark.parametrize(("name", "code"), [("y", 999), ("a", 9), ("x", -99), ("z", 999)])
def test_every_role_is_checked(name, code):
    data = DATA.assign(**{name: DATA[name].mask(DATA.index % 20 == 0, code)})
    assert f"is {code} in 20 rows" in said(data, "y ~ a + x", design_columns={"exposure": "z"})


@pytest.mark.parametrize("right", ["C(k)", "k + I(k == 99)", "k.replace(99, 0)"])
def test_a_formula_that_deals_with_a_code_is_not_warned(right):
    assert said(DATA.assign(k=np.resize([1, 2, 3, 99], 400)), f"y ~ a + {right}") == ""


def test_a_treatment_that_is_unknown_is_pointed_out():
    assert "'Refused' was taken as a level" in said(DATA.replace({"arm": {"rest": "Refused"}}), "y ~ arm", "arm")
