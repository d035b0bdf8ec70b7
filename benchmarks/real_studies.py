"""Coverage with sampling weights, clusters, exposure, trials, missing outcomes, subgroups and the treated.

    python -m benchmarks.real_studies [--runs N] [--jobs N]

Each case spoils a linear design in a way that an analysis which ignored it would not survive, and fits GLMs.
Results are saved under ``benchmarks/runs/real_studies`` a cell at a time, and the same command resumes.
"""

import argparse
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy import special  # a ufunc imported by name into a script cannot be sent to workers

import edfsemi
from benchmarks.tables import markdown, percent
from edfsemi import simulate

RUNS = Path(__file__).parent / "runs" / "real_studies"
N, SEED = 2000, 2026

Case = tuple[pd.DataFrame, dict[str, Any]]


def weights(design: simulate.Design, rng: np.random.Generator) -> Case:
    """Rows are sampled with a chance that depends on their outcome."""
    data = design.sample(2 * N, rng)
    chance = 0.25 + 0.6 * special.expit(data["y"] - 3 + data["x1"])
    return data.assign(w=1 / chance)[rng.random(2 * N) < chance], {"weights": "w"}


def _clustered(design: simulate.Design, rng: np.random.Generator, count: int) -> Case:
    data, cluster = design.sample(N, rng), rng.integers(count, size=N)
    frailty = rng.gamma(10, 0.1, (count, 2))[cluster, (data["a"] > 0.5).astype(int)]
    return data.assign(y=rng.poisson(design.true_mean(data) * frailty)), {"cluster": cluster}


def clusters_100(design: simulate.Design, rng: np.random.Generator) -> Case:
    """Each cluster scales its low and its high treatments' means by its own factors."""
    return _clustered(design, rng, 100)


def clusters_15(design: simulate.Design, rng: np.random.Generator) -> Case:
    return _clustered(design, rng, 15)


def exposure(design: simulate.Design, rng: np.random.Generator) -> Case:
    """Exposure runs from 0.1 to 10, and depends on covariates."""
    data = design.sample(N, rng)
    time = 10 ** ((data["x3"] + np.tanh(data["x1"] + rng.normal(size=N))) / 2)
    return data.assign(y=rng.poisson(time * design.true_mean(data))), {"exposure": time}


def follow_up(design: simulate.Design, rng: np.random.Generator) -> Case:
    """The exposure ends at the first event, or else at 0.5."""
    data = design.sample(N, rng)
    wait = rng.exponential(1 / design.true_mean(data))
    return data.assign(y=wait < 0.5), {"exposure": np.minimum(wait, 0.5)}


def trials(design: simulate.Design, rng: np.random.Generator) -> Case:
    data = design.sample(N, rng)
    count = 1 + rng.poisson(4 * np.exp(data["x3"]))
    return data.assign(y=rng.binomial(count, design.true_mean(data))), {"trials": count}


def missing_outcomes(design: simulate.Design, rng: np.random.Generator) -> Case:
    """A third of the outcomes go missing, by covariates and treatment."""
    data = design.sample(N, rng)
    seen = rng.random(N) < special.expit(1 + 0.6 * data["x1"] - 0.5 * data["a"])
    return data.assign(y=data["y"].where(seen)), {"missing": "model"}


def plain(design: simulate.Design, rng: np.random.Generator) -> Case:
    return design.sample(N, rng), {}


CASES: dict[str, tuple[Callable[..., Case], dict[str, str]]] = {
    "sampling weights": (weights, {}),
    "100 clusters": (clusters_100, {}),
    "15 clusters": (clusters_15, {}),
    "exposure": (exposure, {}),
    "follow-up to an event": (follow_up, {}),
    "trials": (trials, {}),
    "missing outcomes": (missing_outcomes, {}),
    "subgroups": (plain, {"by": "x5"}),
    "treated": (plain, {"population": "treated"}),
    "untreated": (plain, {"population": "untreated"}),
}


def true_effects(design: simulate.Design, doses: tuple[float, float], scale: str, query: dict[str, str]) -> np.ndarray:
    x = design.covariates.population
    link = edfsemi.families.get_link(None if scale == "link" else "identity", design.family)
    high, low = (link(design.mean(x, np.full(len(x), a))) for a in doses)
    among = [x[:, 4] == 0, x[:, 4] == 1] if "by" in query else [np.ones(len(x))]
    if "population" in query:
        among = [design.assignment.density(x, np.full(len(x), query["population"] == "treated"))]
    return np.array([np.average(high - low, weights=share) for share in among])


def one_run(design: simulate.Design, case: str, doses: tuple[float, float], run: int) -> dict[str, bool]:
    warnings.simplefilter("ignore", edfsemi.EdfsemiWarning)
    make, query = CASES[case]
    data, options = make(design, np.random.default_rng([SEED, run]))
    fit = edfsemi.fit(design.formula, data, "a", design.family, outcome_model="glm", treatment_model="glm", **options)
    covered = {}
    for scale, method in product(["link", "difference"], ["onestep", "tmle"]):
        lower, upper = fit.effect(*doses, scale, method, **query).conf_int(simultaneous=True).to_numpy().T
        truth = true_effects(design, doses, scale, query)
        covered[f"{scale}, {method}"] = bool(np.all((lower <= truth) & (truth <= upper)))
    return covered


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    RUNS.mkdir(parents=True, exist_ok=True)
    rows = []
    for case, (treatment, doses) in product(CASES, [("binary", (1, 0)), ("normal_dose", (0.7, 0.3))]):
        if "population" in CASES[case][1] and treatment != "binary":
            continue
        path = RUNS / f"{case}-{treatment}-{arguments.runs}.csv".replace(" ", "-")
        if not path.exists():
            design = simulate.linear("binomial" if case == "trials" else "poisson", treatment)
            jobs = (joblib.delayed(one_run)(design, case, doses, run) for run in range(arguments.runs))
            pd.DataFrame(joblib.Parallel(arguments.jobs)(jobs)).to_csv(path, index=False)
        rows.append({"case": case, "treatment": treatment, **pd.read_csv(path).mean().map(percent)})
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
