"""The default models on wide data, beside double selection by the lasso.

    python -m benchmarks.wide [DESIGN ...] [--runs N] [--rows N] [--covariates N] [--first SEED]

Double selection is for a Gaussian outcome and two levels. The other designs stand beside GLMs that are told which
covariates matter. The effect is that of one more unit of treatment, on the link scale. Every method gets one thread,
and is timed in CPU seconds.
"""

import argparse
import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn.linear_model import Lasso
from threadpoolctl import threadpool_limits

import edfsemi
from benchmarks.tables import markdown

EFFECT = 0.5


@dataclass(frozen=True)
class Design:
    """The first covariates' slopes, in the treatment's log odds and in the outcome's linear predictor."""

    treatment: np.ndarray
    outcome: np.ndarray
    correlation: float = 0.0  # between neighbouring covariates
    family: str = "gaussian"
    kind: str = "binary"  # of treatment


FIVE, FADING = np.ones(5) / np.sqrt(5), 1 / np.arange(1, 51) ** 2
DESIGNS = {
    "five": Design(FIVE, 2 * FIVE),
    "faint": Design(1.3 * FIVE, 0.3 * FIVE),
    "fading": Design(0.8 * FADING, 1.5 * FADING, 0.5),
    "risk": Design(FIVE, FIVE, family="bernoulli"),
    "count": Design(FIVE, 0.6 * FIVE, family="poisson"),
    "cost": Design(FIVE, 0.6 * FIVE, family="gamma"),
    "levels": Design(FIVE, 2 * FIVE, kind="levels"),
    "dose": Design(0.4 * FIVE, 2 * FIVE, kind="dose"),
}
TREATMENTS = {
    "binary": lambda rng, score: rng.binomial(1, special.expit(score)),
    "levels": lambda rng, score: np.digitize(rng.logistic(score), [-0.8, 0.8]),
    "dose": lambda rng, score: rng.normal(score + 0.5),
}
OUTCOMES = {
    "gaussian": lambda rng, eta: rng.normal(eta),
    "bernoulli": lambda rng, eta: rng.binomial(1, special.expit(eta - 0.5)),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta)),
    "gamma": lambda rng, eta: rng.gamma(2, np.exp(eta) / 2),
}


def draw(design: Design, rows: int, covariates: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, covariates))
    for j in range(1, covariates):
        x[:, j] = design.correlation * x[:, j - 1] + np.sqrt(1 - design.correlation**2) * x[:, j]
    first = x[:, : len(design.outcome)]
    a = TREATMENTS[design.kind](rng, first @ design.treatment)
    return x, a, OUTCOMES[design.family](rng, EFFECT * a + first @ design.outcome)


def ours(
    design: Design, x: np.ndarray, a: np.ndarray, y: np.ndarray, model: str = "auto"
) -> tuple[float, float, float]:
    data, models = pd.DataFrame(x).add_prefix("x"), {"outcome_model": model, "treatment_model": model}
    fit = edfsemi.fit(
        "y ~ a + " + " + ".join(data), data.assign(a=a, y=y), "a", design.family, progress=False, **models
    )
    effect = fit.effect(1, 0)
    return effect.params.iloc[0], *effect.conf_int().iloc[0]


def oracle(design: Design, x: np.ndarray, a: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    return ours(design, x[:, : len(design.outcome)], a, y, "glm")


def selected(x: np.ndarray, response: np.ndarray) -> np.ndarray:
    """The lasso's choice at the plug-in penalty, with the noise measured again from each least squares refit."""
    n, p = x.shape
    level, noise = 1.1 * stats.norm.isf(0.1 / np.log(n) / (2 * p)) / np.sqrt(n), response.std() / 2
    for _ in range(5):
        chosen = Lasso(level * noise).fit(x, response).coef_ != 0
        z = np.column_stack([np.ones(n), x[:, chosen]])
        noise = np.std(response - z @ np.linalg.lstsq(z, response)[0])
    return chosen


def double_selection(_: Design, x: np.ndarray, a: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """Least squares on the covariates that predict either the treatment or the outcome, with a sandwich interval."""
    z = np.column_stack([a, np.ones(len(a)), x[:, selected(x, a) | selected(x, y)]])
    inverse = np.linalg.pinv(z)
    estimate, se = inverse[0] @ y, np.linalg.norm(inverse[0] * (y - z @ (inverse @ y)))
    return estimate, estimate - 1.96 * se, estimate + 1.96 * se


def compare(name: str, seeds: range, rows: int, covariates: int) -> list[dict[str, str]]:
    design, runs, table = DESIGNS[name], len(seeds), []
    linear = (design.family, design.kind) == ("gaussian", "binary")
    methods = {"edfsemi": ours} | ({"double selection": double_selection} if linear else {"oracle GLMs": oracle})
    for label, method in methods.items():
        start = time.process_time()
        answers = [method(design, *draw(design, rows, covariates, seed)) for seed in seeds]
        error, low, high = np.transpose(answers) - EFFECT
        figures = {
            "bias": f"{error.mean():.3f}",
            "RMSE": f"{np.sqrt(np.mean(error**2)):.3f}",
            "interval length": f"{np.mean(high - low):.2f}",
            "covers": f"{np.sum((low <= 0) & (high >= 0))} of {runs}",
            "CPU seconds": f"{(time.process_time() - start) / runs:.2f}",
        }
        table.append({"design": name, "method": label} | figures)
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("designs", nargs="*", help=f"of {', '.join(DESIGNS)}; by default all")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--covariates", type=int, default=500)
    parser.add_argument("--first", type=int, default=0)
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.runs)
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name in given.designs or DESIGNS:
            print(markdown(pd.DataFrame(compare(name, seeds, given.rows, given.covariates))), flush=True)
