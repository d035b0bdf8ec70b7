"""Time a censored outcome with GLMs, beside a binary one and beside riskRegression, if Rscript is on the path.

    python -m benchmarks.survival_speed

Each measurement runs in a new process, after a small warm-up fit. Times are CPU seconds, from frame to interval.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import edfsemi
from benchmarks.speed import make_data, peak_gigabytes
from benchmarks.tables import markdown

COVARIATES, HORIZON = 10, 1.0
TERMS = " + ".join(["a", *(f"x{j}" for j in range(COVARIATES))])
GLMS = dict.fromkeys(["hazard_model", "censoring_model", "treatment_model"], "glm")


def followed(n: int) -> pd.DataFrame:
    """No two times are tied, and about 40% are censored."""
    data, rng = make_data(n, COVARIATES)[0], np.random.default_rng(1)
    event, dropout = rng.exponential(np.exp([0.4 * data["a"] - 0.5 * data["x0"], 0.6 - 0.3 * data["x1"]]))
    return data.assign(time=np.minimum(event, dropout), status=1 * (event < dropout))


def survival(data: pd.DataFrame, folds: int = 5) -> edfsemi.SurvivalFit:
    return edfsemi.fit_survival(f"Surv(time, status) ~ {TERMS}", data, "a", folds=folds, **GLMS)


JOBS: dict[str, Callable[[pd.DataFrame], edfsemi.Estimate]] = {
    "a binary outcome": lambda data: edfsemi.fit(
        f"y ~ {TERMS}", data, "a", "bernoulli", outcome_model="glm", treatment_model="glm"
    ).effect(scale="difference"),
    "risk": lambda data: survival(data).risk(HORIZON).effect(scale="difference"),
    "risk, folds=1": lambda data: survival(data, 1).risk(HORIZON).effect(scale="difference"),
    "restricted mean": lambda data: survival(data).restricted_mean(HORIZON).effect(),
    "curves, with their band": lambda data: survival(data).curves(),
}


def _measure_here(job: str, n: int) -> list[float]:
    JOBS[job](followed(2000))
    data, started = followed(n), time.process_time()
    last = JOBS[job](data).summary_frame(simultaneous=True).iloc[-1]
    return [time.process_time() - started, peak_gigabytes(), last["estimate"], last["se"]]


def measure(job: str, n: int) -> list[float]:
    if job in JOBS:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            return process.submit(_measure_here, job, n).result()
    with tempfile.TemporaryDirectory() as folder:
        followed(n).to_csv(path := f"{folder}/data.csv", index=False)
        script = str(Path(__file__).with_name("risk_regression.R"))
        return list(map(float, subprocess.check_output(["Rscript", script, path, str(HORIZON)]).split()))


def main() -> None:
    cases = [("risk, folds=1", 10_000), *[("riskRegression", 10_000)] * bool(shutil.which("Rscript"))]
    cases += [("risk", 100_000), *((job, 1_000_000) for job in JOBS if "folds" not in job)]
    formats = {"seconds": ".3g", "peak GB": ".2f", "estimate": ".6f", "se": ".6f"}
    rows = [
        {"rows": f"{n:,}", "job": job} | dict(zip(formats, map(format, measure(job, n), formats.values())))
        for job, n in cases
    ]
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
