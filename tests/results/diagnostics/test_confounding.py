import numpy as np
import pytest
from scipy.special import expit

from edfsemi import EdfsemiError
from tests.support import clinic, quick


def test_a_benchmarks_shares_are_what_leaving_the_covariate_out_would_lose():
    rng = np.random.default_rng(0)
    x, u, idle = rng.uniform(-1.5, 1.5, (3, 20_000))
    a = rng.binomial(1, expit(0.5 * x + u))
    data = {"x": x, "u": u, "idle": idle, "a": a, "y": a + x + 0.5 * u + rng.normal(size=20_000)}
    long, short = (quick(data, f"y ~ a + {terms}", family="gaussian") for terms in ("x + u + idle", "x + idle"))
    noise, weights = (
        [np.mean(getattr(fit.tables[0], name) ** 2) for fit in (long, short)]
        for name in ("residuals", "inverse_weights")
    )
    found = long.sensitivity(benchmark=["u", "idle"]).benchmarks.loc["1 vs 0"]
    expected = {"outcome_share": noise[1] / noise[0] - 1, "treatment_share": weights[0] / weights[1] - 1}
    assert dict(found.loc["u", list(expected)]) == pytest.approx(expected, rel=0.1)
    assert found.loc["idle", list(expected)].max() < 0.002
    assumed = long.sensitivity(**found.loc["u", list(expected)]).bounds
    assert found.loc["u", "lower"] == pytest.approx(assumed["lower"].iloc[0])
    with pytest.raises(EdfsemiError, match="benchmark must name covariates"):
        long.sensitivity(benchmark="y")


def test_a_subgroups_bounds_and_balance_are_those_of_its_own_rows():
    data = clinic(900).assign(cost=lambda rows: rows["cost"] * np.where(rows["region"] == "west", 20, 1))
    options = {"family": "gaussian", "folds": 1}
    whole = quick(data, "cost ~ a * x * region", "a ~ x * region", **options)
    alone = quick(data[data["region"] == "east"], "cost ~ a * x", **options)
    bounds = ["lower", "upper", "robustness_value"]
    east = whole.sensitivity(by="region").bounds.loc["east", bounds]
    np.testing.assert_allclose(east, alone.sensitivity().bounds[bounds], rtol=1e-5)
    balance = whole.overlap("treated", "region").balance.loc["east"]
    np.testing.assert_allclose(balance, alone.overlap("treated").balance, atol=1e-5)


@pytest.mark.parametrize("population", ["all", "overlap"])
def test_with_no_confounder_the_limits_are_the_estimates_own(population):
    data = clinic(600)
    fit = quick(data, strata=data.index % 10, cluster=data.index % 30, weights="z")
    bounds = fit.sensitivity(population=population, outcome_share=0, treatment_share=0).bounds
    limits = fit.effect(scale="difference", population=population).conf_int(0.1)
    np.testing.assert_allclose(bounds[["ci_lower", "ci_upper"]], limits)
