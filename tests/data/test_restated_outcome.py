import numpy as np
import pandas as pd
import pytest

from tests.support import clinic, said

DATA = clinic()
COST, RNG = DATA.cost, np.random.default_rng(1)
RESTATED = {
    "units": ("cost", (0.92 * COST).round(1)),
    "both rounded": ("cost.round(1)", (2.2 * COST).round(1)),
    "whole numbers": ("cost", COST.round()),
    "logged": ("cost", np.log(COST)),
    "inverted": ("cost", 1 / COST),
    "typing errors": ("cost", COST.mask(DATA.index % 200 == 0, 1.0)),
    "threshold": ("cost", COST.quantile(0.9) < COST),
    "bands": ("cost", pd.qcut(COST, 4, labels=["low", "fair", "steep", "high"]).astype(str)),
    "any, far from zero": ("I((50 + z) * event)", DATA.event),
    "any": ("y", DATA.y > 0),
    "the source of a threshold": ("I(cost > 2)", 3 * COST),
    "the opposite": ("event", np.where(DATA.event, "no", "yes")),
    "the cause of an event": ("event", DATA.region.where(DATA.event == 1, "alive")),
}


@pytest.mark.parametrize("kind", RESTATED)
def test_a_restatement_is_named(kind):
    outcome, values = RESTATED[kind]
    assert "covariate 'v' restates the outcome" in said(DATA.assign(v=values), f"{outcome} ~ a + x + v")


def test_a_rate_and_a_sum_of_covariates():
    data = DATA.assign(rate=DATA.y / DATA.z, after=(DATA.dose + COST).round(2))
    assert "'rate' restates" in said(data, "y ~ a + rate", design_columns={"exposure": "z"})
    assert "covariates 'dose', 'after' restate" in said(data, "cost ~ a + x + dose + after")
    assert "'rate' restates" in said(data.assign(z=data.rate.mask(data.x > 1)), "z ~ a + rate", missing="model")


@pytest.mark.parametrize("n", [40, 400, 3000])
def test_strong_predictors_pass(n):
    for _ in range(10):
        x, noise, a = RNG.normal(size=n), RNG.normal(size=n), np.arange(n) % 2
        y = x + 0.1 * noise  # a correlation of 0.995
        data = pd.DataFrame({"y": y, "a": a, "x": x, "top": x >= np.sort(x)[-3], "site": pd.qcut(x, 4).astype(str)})
        data = data.assign(event=x + 0.5 * noise > 0, never=(x + 0.5 * noise > 0) & (RNG.random(n) < 0.5))
        assert "restate" not in said(data, "y ~ a + x + top") + said(data, "event ~ a + never") * (n > 40)
        assert n == 40 or "restate" not in said(data, "y ~ a + site") + said(data, "event ~ a + x")


def test_a_product_a_filled_column_and_a_rare_event():
    data = DATA.assign(bmi=COST / DATA.z**2, filled=COST.mask(DATA.x > 1, COST.mean()))
    assert "covariates 'bmi', 'z' restate" in said(data, "cost ~ a + x + bmi + z")
    shifted = DATA.assign(cost=COST + 3 * (DATA.region == "west"), v=COST)
    assert "covariates 'v', 'region' restate" in said(shifted, "cost ~ a + region + v")
    assert "'filled' restates" in said(data, "cost ~ a + x + filled")
    rare = clinic(20_000).assign(died=lambda rows: rows.x > 3, cause=lambda rows: rows.region.where(rows.died, "alive"))
    assert "'cause' restates" in said(rare, "died ~ a + z + cause")


def test_groups_that_lie_far_apart_are_no_bands():
    data = DATA.assign(sales=DATA.region.map({"east": 300, "north": 450, "west": 600}) + 10 * DATA.x)
    assert not said(data, "sales ~ a + region")
