"""Run one question on many samples, and score its simultaneous intervals."""

import argparse
import json
import warnings
from collections.abc import Callable
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import edfsemi
from benchmarks.tables import markdown, percent

RUNS = Path(__file__).parent / "runs"
SEED = 2026
GLMS = {"outcome_model": "glm", "treatment_model": "glm"}
JOINT_TEST = "joint test"  # a question of this name is scored by whether its Wald test accepts the truth

Asked = Callable[[], tuple[edfsemi.Estimate, np.ndarray]]  # an estimate, with its true values
Cell = Callable[[np.random.Generator], dict[str, Asked]]  # it fits one sample, and names the questions to ask


def _one_run(cell: Cell, run: int) -> list[dict[str, object]]:
    rows = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", edfsemi.EdfsemiWarning)
        try:
            questions = cell(np.random.default_rng([SEED, run]))
        except edfsemi.EdfsemiError:
            return []
        on_fitting = len(caught)
        for name, ask in questions.items():
            before = len(caught)
            try:
                estimate, truth = ask()
            except edfsemi.EdfsemiError:
                continue
            lower, upper = estimate.conf_int(simultaneous=True).to_numpy().T
            inside = np.all((lower <= truth) & (truth <= upper))
            row = {
                "covered": bool(estimate.wald_test(truth).pvalue > 0.05 if name == JOINT_TEST else inside),
                "width": np.mean(upper - lower),
                "squared_error": np.mean((estimate.params.to_numpy() - truth) ** 2),
            }
            rows.append({"question": name, **row, "fit_warned": on_fitting > 0, "warned": len(caught) > before})
    return rows


def score(name: str, cell: Cell, runs: int, jobs: int) -> pd.DataFrame:
    """A row for each question. Runs are saved as they end, and the same call resumes."""
    path = RUNS / "cells" / ("".join(filter(str.isalnum, name)) + ".jsonl")
    path.parent.mkdir(parents=True, exist_ok=True)
    done = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    waiting = (joblib.delayed(_one_run)(cell, run) for run in range(len(done), runs))
    for rows in joblib.Parallel(jobs, return_as="generator")(waiting):
        done.append(rows)
        with path.open("a") as file:
            print(json.dumps(rows), file=file)
    table = pd.DataFrame([row for rows in done[:runs] for row in rows])
    groups = table.assign(either=table["fit_warned"] | table["warned"]).groupby("question", sort=False)
    columns = {
        "coverage": groups["covered"].mean().map(percent),
        "width": groups["width"].median().map("{:.3g}".format),
        "RMSE": np.sqrt(groups["squared_error"].mean()).map("{:.3g}".format),
        "warned": groups["either"].mean().map(percent),
        "query warned": groups["warned"].mean().map(percent),
        "refused": runs - groups.size(),
    }
    return pd.DataFrame(columns).reset_index()


def options(description: str | None, names: list[str]) -> argparse.Namespace:
    """The command line of a benchmark made of named cells."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cells", nargs="*", default=names, help="; ".join(names))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    return parser.parse_args()


def report(description: str | None, cells: dict[str, Cell]) -> None:
    """Score the cells that the command line names, and print their table."""
    given = options(description, list(cells))
    tables = {name: score(name, cells[name], given.runs, given.jobs) for name in given.cells}
    print(markdown(pd.concat(tables, names=["case"]).reset_index(0).drop(columns="query warned")))
