"""Coverage in stratified surveys, and of estimates that are pooled over imputations.

    python -m benchmarks.surveys [cell ...] [--runs N] [--jobs N]

It prints a table of ``docs/coverage.md``. Runs are saved as they end, and the same command resumes.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

import edfsemi
from benchmarks.cells import GLMS, JOINT_TEST, Asked, Cell, options, score
from benchmarks.tables import markdown
from edfsemi.simulate import Design, linear

SURVEY = {"weights": "weight", "strata": "stratum", "cluster": "unit"}
GAUSSIAN, COUNTS, EVENTS = linear("gaussian"), linear("poisson"), linear("bernoulli", typical=0.05)
DOSE = linear("gaussian", "normal_dose")


def survey(design: Design, strata: int, rng: np.random.Generator, units: int = 2, n: int = 3000) -> pd.DataFrame:
    """Strata that differ threefold in their weights and in their effects, with units that have effects of their own.

    Within a unit, rows with larger outcomes are sampled at twice the rate. The population's means are the design's.
    """
    data, number = design.sample(n, rng), np.arange(n) % (strata * units)
    stratum, high = number // units, (data["a"] > 0.5).to_numpy(int)
    weight, shift = np.linspace(1, 3, strata), np.linspace(-0.5, 0.5, strata)
    shift -= np.average(shift, weights=weight)
    factor = (1 + high * shift[stratum]) * rng.gamma(20, 1 / 20, (strata * units, 2))[number, high]
    y = design.family.sample(np.minimum(design.true_mean(data) * factor, design.family.mean_range[1]), rng)
    chance = np.where(y > design.truth([0], "response"), 1, 0.5)
    data = data.assign(y=y, stratum=stratum, unit=number % units, weight=weight[stratum] / chance)
    return data[rng.random(n) < chance]


def imputations(
    data: pd.DataFrame, column: str, terms: str, m: int, rng: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """A third of a column goes missing, by the treatment and a covariate, and is drawn from a normal posterior."""
    lacking = rng.random(len(data)) < 0.15 + 0.2 * (data["a"] > 0.5) + 0.2 * (data["x2"] > 0)
    x = patsy.dmatrix(terms, data)
    seen, values = np.asarray(x[~lacking]), data[column][~lacking]
    beta, squares = np.linalg.lstsq(seen, values, rcond=None)[:2]
    for _ in range(m):
        sd = np.sqrt(squares[0] / rng.chisquare(len(seen) - len(beta)))
        drawn = x @ rng.multivariate_normal(beta, sd**2 * np.linalg.inv(seen.T @ seen)) + rng.normal(0, sd, len(x))
        yield data.assign(**{column: data[column].mask(lacking, drawn)})


def _questions(design: Design, frames: list[pd.DataFrame], formula: str = "", **columns: Any) -> dict[str, Asked]:
    fits = [edfsemi.fit(formula or design.formula, each, "a", design.family.name, **GLMS, **columns) for each in frames]

    def answer(question: str, **arguments: Any) -> edfsemi.Estimate:
        each = [getattr(fit, question)(**arguments) for fit in fits]
        return each[0] if len(each) == 1 else edfsemi.pool(each)

    def effect(scale: str) -> tuple[edfsemi.Estimate, np.ndarray]:
        before, *after = design.truth(fits[0].levels, "response")
        return answer("effect", scale=scale), np.array(after) / before if scale == "ratio" else np.array(after) - before

    def curve() -> tuple[edfsemi.Estimate, np.ndarray]:
        means = answer("means", scale="response")
        return means, design.truth(means.params.index, "response")

    if fits[0].levels is None:
        return {"response band": curve}
    if len(fits[0].levels) > 2:
        return dict.fromkeys(["band of differences", JOINT_TEST], partial(effect, "difference"))
    scales = ["difference", "ratio"] if design.family.mean_range[0] == 0 else ["difference"]
    return {scale: partial(effect, scale) for scale in scales}


def surveyed(design: Design, strata: int, rng: np.random.Generator, **columns: Any) -> dict[str, Asked]:
    return _questions(design, [survey(design, strata, rng)], **SURVEY | columns)


def rows_in_strata(rng: np.random.Generator) -> dict[str, Asked]:
    return _questions(COUNTS, [survey(COUNTS, 15, rng, units=200)], **SURVEY | {"cluster": None})


def domain(rng: np.random.Generator) -> dict[str, Asked]:
    """Only a quarter of the units have any row in the domain, and the others have a weight of zero."""
    data = survey(COUNTS, 30, rng, n=6000)
    inside = (rng.random((30, 2)) < 0.25)[data["stratum"], data["unit"]]
    return _questions(COUNTS, [data.assign(weight=data["weight"] * inside)], **SURVEY)


def imputed_confounder(design: Design, n: int, m: int, rng: np.random.Generator) -> dict[str, Asked]:
    frames = imputations(design.sample(n, rng), "x1", "y + a + x2 + x3 + x4 + x5", m, rng)
    return _questions(design, list(frames), **{"dose_range": (0.1, 0.9)} if design is DOSE else {})


def imputed_outcome(rng: np.random.Generator) -> dict[str, Asked]:
    design, terms = linear("gaussian", "three_levels"), "C(a) + x1 + x2 + x3 + x4 + x5"
    return _questions(design, list(imputations(design.sample(1000, rng), "y", terms, 3, rng)), f"y ~ {terms}")


def imputed_survey(rng: np.random.Generator) -> dict[str, Asked]:
    frames = imputations(survey(COUNTS, 15, rng), "x1", "np.log1p(y) + a * weight + x2 + x3 + x4 + x5", 5, rng)
    return _questions(COUNTS, list(frames), **SURVEY)


CELLS: dict[str, Cell] = {
    "15 strata, counts": partial(surveyed, COUNTS, 15),
    "50 strata, counts": partial(surveyed, COUNTS, 50),
    "15 strata, 5% events": partial(surveyed, EVENTS, 15),
    "15 strata, three levels": partial(surveyed, linear("poisson", "three_levels"), 15),
    "30 strata, a dose": partial(surveyed, linear("poisson", "normal_dose"), 30),
    "15 strata, no clusters": rows_in_strata,
    "30 strata, a domain in a quarter of the units": domain,
    "imputed confounder": partial(imputed_confounder, GAUSSIAN, 1000, 5),
    "imputed confounder, 5% events": partial(imputed_confounder, EVENTS, 1000, 5),
    "imputed confounder, a dose": partial(imputed_confounder, DOSE, 1000, 5),
    "imputed outcome, three levels, 3 imputations": imputed_outcome,
    "imputed confounder, 15 strata": imputed_survey,
}


def main() -> None:
    given = options(__doc__, list(CELLS))
    tables = {name: score(name, CELLS[name], given.runs, given.jobs) for name in given.cells}
    print(markdown(pd.concat(tables, names=["case"]).reset_index(0).drop(columns="query warned")))


if __name__ == "__main__":
    main()
