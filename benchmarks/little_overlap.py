"""Coverage of the questions that need little overlap, and of effect modification, with good overlap and with poor.

    python -m benchmarks.little_overlap [cell ...] [--runs N] [--jobs N]

It prints a table of ``docs/coverage.md``. Runs are saved as they end, and the same command resumes.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

import edfsemi
from benchmarks.cells import Asked, Cell, options, score
from benchmarks.tables import markdown
from edfsemi import simulate

N, ODDS = 1000, np.array([0.5, 2.0])
SCALES = {"link": np.log, "difference": np.asarray}


@cache
def design_of(treatment: str) -> simulate.Design:
    """Counts, with an effect that grows with the first two covariates."""
    plain = simulate.linear("poisson", treatment)
    return replace(plain, mean=lambda x, a: plain.mean(x, a) * np.exp(0.2 * (a - 0.5) * np.tanh(x[:, 0] + x[:, 1])))


def _projection(x: np.ndarray, effects: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(np.column_stack([np.ones(len(x)), x[:, [0, 4]]]), effects)[0]


def two_levels(treatment: str, rng: np.random.Generator) -> dict[str, Asked]:
    design = design_of(treatment)
    data = design.sample(N, rng)
    fit, x = edfsemi.fit(design.formula, data, "a", "poisson"), design.covariates.population
    pi = design.assignment.density(x, np.ones(len(x)))
    moved = np.outer(ODDS, pi) / (np.outer(ODDS, pi) + 1 - pi) - pi

    def questions(scale: str) -> dict[str, Asked]:
        def effects(x: np.ndarray) -> np.ndarray:
            return np.subtract(*(SCALES[scale](design.mean(x, np.full(len(x), a))) for a in (1, 0)))

        each, own = effects(x), effects(data[design.columns].to_numpy())
        return {
            "average effect": lambda: (fit.effect(scale=scale), each.mean()),
            "conditional": lambda: (fit.effect(scale=scale, conditional=True), own.mean()),
            "heterogeneity": lambda: (fit.heterogeneity(["x1", "x5"], scale), _projection(x, each)),
            "overlap population": lambda: (
                fit.effect(scale=scale, population="overlap"),
                np.average(each, weights=pi * (1 - pi)),
            ),
            "odds shifts": lambda: (fit.shift(odds=ODDS, scale=scale), moved @ each / len(x)),
        }

    return {f"{name}, {scale}": ask for scale in SCALES for name, ask in questions(scale).items()}


def dose(treatment: str, rng: np.random.Generator) -> dict[str, Asked]:
    design = design_of(treatment)
    data = design.sample(N, rng)
    fit, x = edfsemi.fit(design.formula, data, "a", "poisson"), design.covariates.population
    law = design.assignment.distribution(x)  # a normal, so Gauss and Hermite's rule averages over it
    nodes, masses = np.polynomial.hermite_e.hermegauss(15)
    spread, masses = law.std()[0], masses / masses.sum()
    doses, deltas = law.mean() + spread * nodes[:, None], spread * np.array([-0.5, 0.5])

    def questions(scale: str) -> dict[str, Asked]:
        def g(at: np.ndarray) -> np.ndarray:
            return np.array([SCALES[scale](design.mean(x, np.broadcast_to(a, len(x)))) for a in at])

        def shifted(delta: float) -> float:
            within = (doses + delta >= data["a"].min()) & (doses + delta <= data["a"].max())
            return np.mean(masses @ (g(doses + delta * within) - g(doses)))

        each = np.subtract(*g(np.array([0.7, 0.3])))
        return {
            "average effect": lambda: (fit.effect(0.7, 0.3, scale), each.mean()),
            "heterogeneity": lambda: (fit.heterogeneity(["x1", "x5"], scale, 0.7, 0.3), _projection(x, each)),
            "trend": lambda: (
                fit.trend("link" if scale == "link" else "response"),
                np.mean(masses * nodes @ g(doses)) / spread,
            ),
            "shifts": lambda: (fit.shift(deltas, scale), np.array([shifted(delta) for delta in deltas])),
        }

    return {f"{name}, {scale}": ask for scale in SCALES for name, ask in questions(scale).items()}


CELLS: dict[str, Cell] = {
    "binary, good": partial(two_levels, "binary"),
    "binary, poor": partial(two_levels, "poor_overlap"),
    "dose, good": partial(dose, "normal_dose"),
    "dose, poor": partial(dose, "poor_overlap_dose"),
}


def main() -> None:
    given = options(__doc__, list(CELLS))
    tables = {name: score(name, CELLS[name], given.runs, given.jobs) for name in given.cells}
    table = pd.concat(tables, names=["overlap"]).reset_index(0)
    table[["question", "scale"]] = table["question"].str.split(", ", expand=True)
    scales = [
        part.set_index(["overlap", "question"])[["coverage", "query warned"]].add_prefix(f"{scale}: ")
        for scale, part in table.groupby("scale", sort=False)
    ]
    widths = table[table["scale"] == "link"].set_index(["overlap", "question"])[["width", "warned"]]
    print(markdown(pd.concat([*scales, widths.add_prefix("link: ")], axis=1).reset_index()))


if __name__ == "__main__":
    main()
