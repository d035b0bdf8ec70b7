"""Coverage over many different studies, each drawn at random and fitted once with every default.

    python -m benchmarks.random_studies studies shapes

No single study can be tuned to, and a thousand give coverage to within 0.7 points. ``shapes`` has doses whose curves
smoothing might erase. Runs are saved as they end, and the same command resumes.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import joblib
import numpy as np
import pandas as pd

import edfsemi
from benchmarks.cells import RUNS
from benchmarks.random_designs import SHAPES, Study, draw
from benchmarks.tables import markdown, percent

Question = tuple[Callable[[], edfsemi.Estimate], np.ndarray]  # with its true values


def questions(study: Study, fit: edfsemi.Fit) -> dict[str, Question]:
    """A dose's effects compare its quartiles, and its bands hold 15 doses."""
    is_dose = study.treatment == "dose"
    at = np.linspace(*fit.dose_range, 15) if is_dose else np.arange(2)
    pair = study.data["a"].quantile([0.25, 0.75]).to_numpy() if is_dose else at
    effect, means = partial(fit.effect, pair[1], pair[0]), study.truth(pair, "response")
    asked = {
        "link band": (partial(fit.means, at), study.truth(at, "link")),
        "response band": (partial(fit.means, at, "response"), study.truth(at, "response")),
        "link effect": (effect, np.diff(study.truth(pair, "link"))),
        "difference": (partial(effect, "difference"), np.diff(means)),
    }
    if study.family != "gaussian":
        asked["ratio"] = partial(effect, "ratio"), means[1:] / means[0]
    if not is_dose:
        asked["coefficient"] = fit.coefficient, study.coefficient(fit.family, fit.link)
        asked["link band, remainder left in"] = partial(fit.means, subtract_remainder=False), asked["link band"][1]
    return asked


def scores(study: Study, fit: edfsemi.Fit) -> Iterator[dict[str, object]]:
    for name, (ask, truth) in questions(study, fit).items():
        try:
            estimate = ask()
        except edfsemi.EdfsemiError:
            continue
        on = np.log if name == "ratio" else np.asarray
        band, single = (estimate.conf_int(simultaneous=each).to_numpy().T for each in (True, False))
        error = on(estimate.params.to_numpy()) - on(truth)
        yield {
            "question": name,
            "covered": float(np.all((band[0] <= truth) & (truth <= band[1]))),
            "pointwise": np.mean((single[0] <= truth) & (truth <= single[1])),
            "bias": np.mean(error / estimate.bse.to_numpy()),
            "squared_error": np.mean(error**2),
            "width": np.mean(on(band[1]) - on(band[0])),
            "warned": float(bool(estimate.warnings or fit.warnings)),
        }


def run(section: str, seed: int) -> list[dict[str, object]]:
    warnings.simplefilter("ignore")
    shape = list(SHAPES)[seed % len(SHAPES)] if section == "shapes" else None
    study = draw(seed, shape)
    about = {"rows": len(study.data), "family": study.family, "treatment": study.treatment, "shape": shape}
    fit = edfsemi.fit(study.formula, study.data, "a", study.family, n_jobs=1)
    flat = {"rejected": float(fit.flatness_test("response").pvalue < 0.05)} if shape else {}
    return [about | flat | row for row in scores(study, fit)]


def results(section: str, first: int, count: int, jobs: int) -> pd.DataFrame:
    path = RUNS / "random" / f"{section}-from-{first}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    done = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    waiting = (joblib.delayed(run)(section, first + number) for number in range(len(done), count))
    for rows in joblib.Parallel(jobs, return_as="generator")(waiting):
        done.append(rows)
        with path.open("a") as file:
            print(json.dumps(rows), file=file)
    return pd.DataFrame([row | {"seed": first + number} for number, rows in enumerate(done[:count]) for row in rows])


def tables(section: str, runs: pd.DataFrame) -> Iterator[pd.DataFrame]:
    if section == "shapes":
        bands = runs[runs["question"].str.endswith("band")].pivot_table("covered", "shape", "question")
        rejected = runs.drop_duplicates("seed").groupby("shape")["rejected"].mean()
        yield bands.assign(**{"flatness rejected": rejected}).map(percent).reset_index()
        return
    groups = runs.groupby(["treatment", "question"])
    shares = groups[["covered", "pointwise", "warned"]].mean().map(percent)
    yield shares.assign(bias=groups["bias"].mean().map("{:z.2f}".format), studies=groups.size()).reset_index()
    linked = runs[runs["question"].isin(["link band", "coefficient"])]
    columns = linked["question"] + ", " + linked["treatment"]
    for by in (linked["family"], pd.cut(linked["rows"], [0, 500, 1500, 4000])):
        yield linked.pivot_table("covered", by, columns, observed=True).map(percent).reset_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="+", choices=["studies", "shapes"])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, help="by default 1,500 studies, and 500 with shapes")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    for name in given.sections:
        found = results(name, given.first, given.count or {"studies": 1500, "shapes": 500}[name], given.jobs)
        print(*map(markdown, tables(name, found)), sep="\n\n", end="\n\n")
