"""Coverage of risks, restricted means and curves from censored times, in 1,000 rows.

    python -m benchmarks.survival [cell ...] [--runs N] [--jobs N]

In every cell the hazards cross, and dropout depends on covariates and treatment.
The models are the defaults, unless a cell names others.
"""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

import edfsemi
from benchmarks.cells import Asked, report
from edfsemi.simulate import SurvivalDesign, survival

N, LEVELS = 1000, [0, 1]


@cache
def _risks(design: SurvivalDesign, t: float) -> np.ndarray:
    return design.until(t).truth(LEVELS, "response")


def followed(design: SurvivalDesign, rng: np.random.Generator, **models: Any) -> dict[str, Asked]:
    fitted, t = edfsemi.fit_survival(design.formula, design.sample(N, rng), "a", **models), design.horizon
    risk, (untreated, treated) = fitted.risk(t), _risks(design, t)

    def band() -> tuple[edfsemi.Estimate, np.ndarray]:
        curves = fitted.curves()
        return curves, np.array([_risks(design, time)[level] for level, time in curves.params.index])

    return {
        "risk, untreated": lambda: (risk.means(0, "response"), untreated),
        "risk, treated": lambda: (risk.means(1, "response"), treated),
        "difference": lambda: (risk.effect(scale="difference"), treated - untreated),
        "ratio": lambda: (risk.effect(scale="ratio"), treated / untreated),
        "link, means": lambda: (risk.means(), design.truth(LEVELS, "link")),
        "link, effect": lambda: (risk.effect(), np.diff(design.truth(LEVELS, "link"))),
        "restricted mean": lambda: (fitted.restricted_mean(t).effect(), np.diff(design.restricted_mean(LEVELS))),
        "band": band,
    }


def _steep_dropout(x: np.ndarray, a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frail drop out several times as fast, by a curve and at times that Cox's model does not fit."""
    return 0.05 * np.exp(0.8 * np.sin(1.5 * x[:, 0]) + 0.9 * x[:, 2] ** 2 + 0.6 * x[:, 4]), 1.2 - 0.4 * a


RIGHT = {"censoring_model": "glm", "treatment_model": "glm"}
CELLS = {
    "70% censored": partial(followed, survival(censored=0.7)),
    "steep dropout, competing risks": partial(followed, replace(survival(competing=True), censoring=_steep_dropout)),
    "Cox's models, the hazard's wrong": partial(
        followed, replace(survival(hazards="proportional"), causes=survival().causes), hazard_model="glm", **RIGHT
    ),
}


if __name__ == "__main__":
    report(__doc__, CELLS)
