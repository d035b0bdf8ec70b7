"""Coverage and precision in small randomised trials, where the outcome model is wrong.

    python -m benchmarks.trials [cell ...] [--runs N] [--jobs N]

It prints the table of ``docs/trials.md``. The default model gets a fifth of the runs. Runs are saved as they end,
and the same command resumes.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import edfsemi
from benchmarks.cells import Asked, options, score
from benchmarks.tables import markdown

_ONE_GLM = {"outcome_model": "glm", "folds": 1}
MODELS: dict[str, dict[str, Any]] = {"crude": {"formula": "y ~ a", **_ONE_GLM}, "GLM": _ONE_GLM, "Default": {}}
_INVERSE_LINKS = {"gaussian": np.asarray, "bernoulli": lambda eta: expit(eta - 0.8), "poisson": np.exp}


@dataclass(frozen=True)
class Design:
    """Two covariates are measured on the randomised unit, and two on the row. One of each is noise."""

    family: str
    units: int
    block: tuple[int, ...] = (0, 1)  # the arms in one permuted block
    strata: int = 0  # none for simple randomisation
    equal_strata: bool = False  # or else each unit falls in one at random, and blocks are left unfinished
    cluster_size: int = 0  # on average; they range from a third of it to five thirds
    signal: float = 1.0  # of the covariates
    missing: str = ""  # "drop" for outcomes missing completely at random, "model" for missing at random

    def mean(self, a: Any, unit: np.ndarray, row: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        """Curved in one covariate, with an effect that varies with another: no fitted GLM is right."""
        curve = 0.6 * unit + 0.5 * row + 0.3 * (np.abs(row) - 0.8) + 0.2 * (a > 0) * unit
        scale = {"gaussian": 1.0, "bernoulli": 1.0, "poisson": 0.6}[self.family]
        return _INVERSE_LINKS[self.family](0.5 * (a > 0) + scale * (self.signal * curve + hidden))

    @cached_property
    def truth(self) -> float:
        rng = np.random.default_rng(0)
        unit, row = rng.normal(size=(2, 2_000_000))
        hidden = self._stratum_effects()[rng.integers(max(self.strata, 1), size=len(unit))]
        hidden = hidden + 0.4 * bool(self.cluster_size) * rng.normal(size=len(unit))
        return float(np.mean(self.mean(1, unit, row, hidden) - self.mean(0, unit, row, hidden)))

    def sample(self, rng: np.random.Generator) -> pd.DataFrame:
        count, strata = self.units, max(self.strata, 1)
        stratum = np.arange(count) % strata if self.equal_strata else rng.integers(strata, size=count)
        a = np.empty(count, dtype=int)
        for members in (np.flatnonzero(stratum == each) for each in range(strata)):
            blocks = np.tile(self.block, (len(members) // len(self.block) + 1, 1))
            a[members] = rng.permuted(blocks, axis=1).ravel()[: len(members)]
        a = a if self.strata or self.cluster_size else rng.choice(self.block, count)
        sizes = rng.integers(self.cluster_size // 3, 5 * self.cluster_size // 3 + 1, count) if self.cluster_size else 1
        unit = np.repeat(np.arange(count), sizes)
        hidden = self._stratum_effects()[stratum] + 0.4 * bool(self.cluster_size) * rng.normal(size=count)
        (x1, x2), (x3, x4) = rng.normal(size=(2, count))[:, unit], rng.normal(size=(2, len(unit)))
        mu = self.mean(a[unit], x1, x3, hidden[unit])
        draw = {"gaussian": rng.normal, "bernoulli": lambda p: rng.binomial(1, p), "poisson": rng.poisson}[self.family]
        chance = {"": 0.0, "drop": 0.25, "model": expit(-1.4 + 0.6 * x1 + 0.4 * a[unit])}[self.missing]
        y = np.where(rng.random(len(unit)) < chance, np.nan, draw(mu))
        columns = {"y": y, "a": a[unit], "stratum": stratum[unit], "unit": unit}
        return pd.DataFrame(columns | {"x1": x1, "x2": x2, "x3": x3, "x4": x4})

    def fit(self, data: pd.DataFrame, formula: str = "y ~ a + x1 + x2 + x3 + x4", **model: Any) -> edfsemi.Fit:
        design = {"cluster": "unit" if self.cluster_size else None, "missing": self.missing or "drop"}
        trial = edfsemi.RCT("stratum" if self.strata else None)
        return edfsemi.fit(formula, data, "a", self.family, treatment_model=trial, **design, **model)

    def _stratum_effects(self) -> np.ndarray:
        return np.linspace(-1.5, 1.5, self.strata) if self.strata > 1 else np.zeros(1)


FOURS = (0, 0, 1, 1)
CELLS = {
    "60 rows": Design("gaussian", 60),
    "60 rows, useless covariates": Design("gaussian", 60, signal=0),
    "60 rows, events": Design("bernoulli", 60),
    "60 rows, counts, 3 strata": Design("poisson", 60, FOURS, 3),
    "60 rows, 2:1, 4 strata": Design("gaussian", 60, (0, 1, 1), 4),
    "60 rows, 15 strata of four": Design("gaussian", 60, FOURS, 15, equal_strata=True),
    "60 rows, 15 ragged strata": Design("gaussian", 60, FOURS, 15),
    "30 pairs": Design("gaussian", 60, strata=30, equal_strata=True),
    "30 pairs, events": Design("bernoulli", 60, strata=30, equal_strata=True),
    "90 rows, three arms, 3 strata": Design("gaussian", 90, (0, 1, 2), 3),
    "120 rows, 4 strata, a quarter dropped": Design("gaussian", 120, FOURS, 4, missing="drop"),
    "120 rows, 4 strata, missing at random": Design("gaussian", 120, FOURS, 4, missing="model"),
    "400 rows, events, 8 strata": Design("bernoulli", 400, FOURS, 8),
    "16 clusters": Design("gaussian", 16, cluster_size=15),
    "16 clusters, useless covariates": Design("gaussian", 16, cluster_size=15, signal=0),
    "16 clusters, events": Design("bernoulli", 16, cluster_size=15),
    "16 clusters, counts, 2 strata": Design("poisson", 16, strata=2, equal_strata=True, cluster_size=15),
    "8 pairs of clusters": Design("gaussian", 16, strata=8, equal_strata=True, cluster_size=15),
}


def _cell(design: Design, model: str, rng: np.random.Generator) -> dict[str, Asked]:
    fit = design.fit(design.sample(rng), **MODELS[model])
    return {model: lambda: (fit.effect(1, scale="difference"), np.array([design.truth]))}


def _row(name: str, runs: int, jobs: int) -> dict[str, str]:
    """Each model's error and width are relative to the crude estimate's, on the same samples."""

    def scored(model: str, count: int) -> pd.Series:
        return score(f"trial {name} {model}", partial(_cell, CELLS[name], model), count, jobs).iloc[0]

    row = {"Trial": name, "Crude: coverage": scored("crude", runs)["coverage"]}
    for model, count in (("GLM", runs), ("Default", runs // 5)):
        own, crude = scored(model, count), scored("crude", count)
        row[f"{model}: coverage"] = own["coverage"] + f" ({own['refused']} refused)" * bool(own["refused"])
        row |= {f"{model}: {key}": f"{float(own[key]) / float(crude[key]):.2f}" for key in ("RMSE", "width")}
    return row


def main() -> None:
    given = options(__doc__, list(CELLS))
    print(markdown(pd.DataFrame([_row(name, given.runs, given.jobs) for name in given.cells])))


if __name__ == "__main__":
    main()
