"""Coverage of the recipes that are built from ``join`` and ``ratio``, and of the attributable fraction.

    python -m benchmarks.recipes [cell ...] [--runs N] [--jobs N]

It prints the table of ``docs/recipes.md``. The default models get a fifth of the runs. Runs are saved as they end,
and the same command resumes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import edfsemi
from benchmarks.cells import GLMS, Asked, options, score
from benchmarks.tables import markdown

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


def _mean(function: Callable[[np.ndarray], np.ndarray]) -> float:
    """Over a normal variable."""
    return float(np.average(function(_NODES), weights=_WEIGHTS))


def _confounded(rng: np.random.Generator, rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A covariate, a treatment that depends on it, and a frailty that nobody measured."""
    x, frailty = rng.normal(size=(2, rows))
    return x, rng.binomial(1, expit(0.5 * x)), frailty


def trial(models: dict[str, Any], rng: np.random.Generator) -> dict[str, Asked]:
    """300 rows in blocks, with four endpoints that share a frailty. A tenth of the costs are missing."""
    x, frailty = rng.normal(size=(2, 300))
    stratum, a = np.repeat([0, 1, 2], 100), rng.permuted(np.tile([0, 0, 1, 1], (75, 1)), axis=1).ravel()
    illness = 0.6 * x + 0.8 * frailty + 0.5 * (stratum - 1)
    outcomes = {
        "health": ("gaussian", 0.5 * a - illness + rng.normal(size=300)),
        "cost": ("gamma", np.where(rng.random(300) < 0.1, np.nan, rng.gamma(2, np.exp(0.4 * a + 0.4 * illness) / 2))),
        "visits": ("poisson", rng.poisson(np.exp(-0.3 * a + 0.5 * illness))),
        "cured": ("bernoulli", rng.binomial(1, expit(a - illness))),
    }
    data = pd.DataFrame({"x": x, "a": a, "stratum": stratum} | {name: y for name, (_, y) in outcomes.items()})
    models = models | {"treatment_model": edfsemi.RCT("stratum")}
    effects = {
        name: edfsemi.fit(f"{name} ~ a + x", data, "a", family, **models).effect(scale="difference")
        for name, (family, _) in outcomes.items()
    }

    def true(change: Callable[[np.ndarray], np.ndarray]) -> float:
        return _mean(lambda ill: (change(ill - 0.5) + change(ill) + change(ill + 0.5)) / 3)

    cost, cured = true(lambda ill: np.expm1(0.4) * np.exp(0.4 * ill)), true(lambda ill: expit(1 - ill) - expit(-ill))
    visits, joined = true(lambda ill: np.expm1(-0.3) * np.exp(0.5 * ill)), edfsemi.join(effects)
    return {
        "Four endpoints at once": lambda: (joined, np.array([0.5, cost, visits, cured])),
        "Cost for each unit of health": lambda: (joined.ratio("cost", "health"), np.array([cost / 0.5])),
        "Net benefit": lambda: (joined.contrast([2, -1, 0, 0]), np.array([1 - cost])),
        "Number needed to treat": lambda: (joined.ratio(None, "cured"), np.array([1 / cured])),
    }


def instrument(compliers: float, models: dict[str, Any], rng: np.random.Generator) -> dict[str, Asked]:
    """400 rows. No control can take the treatment, and the frail, whose outcomes are higher, decline it."""
    x, offered, frailty = _confounded(rng, 400)
    took = offered * (ndtr((frailty + rng.normal(size=400)) / np.sqrt(2)) < compliers)
    data = pd.DataFrame({"x": x, "offered": offered, "took": took, "y": took + x + frailty + rng.normal(size=400)})
    effects = {
        name: edfsemi.fit(f"{name} ~ offered + x", data, "offered", family, **models).effect(scale="difference")
        for name, family in (("y", "gaussian"), ("took", "bernoulli"))
    }
    return {"Effect among compliers": lambda: (edfsemi.join(effects).ratio("y", "took"), np.ones(1))}


def panel(family: str, models: dict[str, Any], rng: np.random.Generator) -> dict[str, Asked]:
    """600 rows, seen twice. The treated start higher, the trend depends on a covariate, and the effect is 0.4."""
    x, a, frailty = _confounded(rng, 600)
    draw = {
        "gaussian": lambda eta: eta + frailty + rng.normal(size=600),
        "poisson": lambda eta: rng.poisson(np.exp(eta + frailty / 2)),
        "bernoulli": lambda eta: expit(eta) > ndtr((frailty + rng.normal(size=600)) / np.sqrt(2)),
    }[family]
    start = 0.5 * a + 0.4 * x - 0.5
    data = pd.DataFrame({"x": x, "a": a, "before": draw(start), "after": draw(start + 0.2 + 0.2 * x + 0.4 * a)})
    effects = {
        name: edfsemi.fit(f"{name} ~ a + x", data, "a", family, **models).effect(population="treated")
        for name in ("after", "before")
    }
    return {"Difference in differences": lambda: (edfsemi.join(effects).contrast([1, -1]), np.array([0.4]))}


def attributable(models: dict[str, Any], rng: np.random.Generator) -> dict[str, Asked]:
    """500 rows, with about 100 events."""
    x, a, _ = _confounded(rng, 500)
    data = pd.DataFrame({"x": x, "a": a, "y": rng.binomial(1, expit(0.8 * a + 0.6 * x - 2))})
    unexposed = _mean(lambda x: expit(0.6 * x - 2))
    excess = _mean(lambda x: expit(0.5 * x) * (expit(0.6 * x - 1.2) - expit(0.6 * x - 2)))
    fit = edfsemi.fit("y ~ a + x", data, "a", "bernoulli", **models)
    return {"Attributable fraction": lambda: (fit.attributable_fraction(), np.array([excess / (excess + unexposed)]))}


CELLS: dict[str, Callable[..., dict[str, Asked]]] = {
    "A trial of 300": trial,
    "400 rows, 60% comply": partial(instrument, 0.6),
    "400 rows, 15% comply": partial(instrument, 0.15),
    "600 rows, means": partial(panel, "gaussian"),
    "600 rows, counts": partial(panel, "poisson"),
    "600 rows, risks": partial(panel, "bernoulli"),
    "500 rows": attributable,
}


def _rows(name: str, runs: int, jobs: int) -> pd.DataFrame:
    glm = score(f"recipe {name} GLM", partial(CELLS[name], GLMS), runs, jobs)
    default = score(f"recipe {name} default", partial(CELLS[name], {}), runs // 5, jobs)
    columns = {"GLMs": glm["coverage"], "Default models": default["coverage"]}
    return pd.DataFrame(
        {"Question": glm["question"], "Design": name, **columns, "Refused": glm.refused + default.refused}
    )


def main() -> None:
    given = options(__doc__, list(CELLS))
    print(markdown(pd.concat([_rows(name, given.runs, given.jobs) for name in given.cells])))


if __name__ == "__main__":
    main()
