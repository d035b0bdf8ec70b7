"""Do the intervals cover for derived and estimated families, and what does deriving a family cost?

    python -m benchmarks.families [section ...] [--runs N] [--jobs N]

Runs are saved under ``benchmarks/runs/families`` as they end, and the same command resumes.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import edfsemi
from benchmarks.cells import SEED
from benchmarks.coverage import coverage_columns, warning_columns
from benchmarks.tables import markdown
from edfsemi import Family, Support, families, simulate

RUNS = Path(__file__).parent / "runs" / "families"
COUNTS = Support(low=0, closed=True)
COSTS = families.Tweedie(1.7, dispersion=2.0)

# What is fitted, and what the outcomes are drawn from.
CELLS: dict[str, tuple[str | Family, str | Family]] = {
    "fractional": ("fractional", "fractional"),
    "zero_truncated_poisson": ("zero_truncated_poisson", "zero_truncated_poisson"),
    "quasipoisson": ("quasipoisson", "quasipoisson"),
    "Tweedie(power=None)": (families.Tweedie(power=None), COSTS),
    "Quasi(mu + 0.5 mu^2)": (families.Quasi(lambda mu: mu + 0.5 * mu**2, COUNTS), "negative_binomial"),
}


def _study(
    name: str, design: simulate.Design, runs: int, jobs: int, family: str | Family, model: str
) -> simulate.Study:
    path = RUNS / ("".join(filter(str.isalnum, name)) + ".jsonl")
    options = {"family": family, "outcome_model": model, "treatment_model": model}
    return simulate.study(edfsemi.fit, design, 1000, runs, path=path, random_state=SEED, n_jobs=jobs, **options)


def coverage(runs: int, jobs: int) -> pd.DataFrame:
    """The nonlinear design with a binary treatment, n = 1,000, and splines for both models."""
    rows = []
    for name, (fitted, drawn) in CELLS.items():
        study = _study(name, simulate.nonlinear(drawn), runs, jobs, fitted, "spline")
        rows.append({"family": name, "runs": runs} | coverage_columns(study) | warning_columns(study))
    return pd.DataFrame(rows)


def wrong_family(runs: int, jobs: int) -> pd.DataFrame:
    """Gamma outcomes on the linear design, n = 1,000, with GLMs that have the right mean and each variance."""
    rows = []
    for power in (2, 1, 0, 3):
        fitted = families.Quasi(lambda mu, power=power: mu**power, Support(low=0))
        study = _study(f"power {power}", simulate.linear("gamma"), runs, jobs, fitted, "glm")
        effect = study.runs[(study.runs["scale"] == "link") & study.runs["estimand"].str.contains(" vs ")]
        row = {"V": f"mu^{power}", "runs": runs, "bias": f"{effect['error'].mean():+.3f}"}
        row |= {"width": f"{effect['width'].mean():.3f}", "coverage": coverage_columns(study)["link: effect"]}
        rows.append(row)
    return pd.DataFrame(rows)


def _with_only(closed: Family, function: str) -> Family:
    given = {"name": "derived", "support": closed.support, "default_link": closed.default_link}
    given |= {"dispersion": closed.dispersion, function: staticmethod(getattr(closed, function))}
    return type("Derived", (Family,), given)()


def speed(runs: int, jobs: int) -> pd.DataFrame:
    """Processor time of a fit and its effect, over that of the closed forms. Each fit derives its family afresh."""
    rows = []
    cases = [("auto", 2000), ("net", 2000), ("glm", 100_000), ("glm", 2000)]
    for closed in (families.Poisson(), families.NegativeBinomial(0.5)):
        design = simulate.nonlinear(closed)
        for model, n in cases:
            data, seconds = design.sample(n), np.empty((5, 3))
            for turn, column in np.ndindex(seconds.shape):  # in turns, so that a busy spell slows all three
                family = (closed, _with_only(closed, "variance"), _with_only(closed, "cumulant"))[column]
                start = time.process_time()
                models = {"outcome_model": model, "treatment_model": "glm"}
                edfsemi.fit(design.formula, data, "a", family, **models).effect()
                seconds[turn, column] = time.process_time() - start
            variance, cumulant = np.median(seconds[:, 1:] / seconds[:, :1], axis=0)
            row = {"family": closed.name, "outcome model": model, "n": f"{n:,}"}
            row |= {"closed forms": f"{np.median(seconds[:, 0]):.2f} s"}
            rows.append(row | {"from variance": f"{variance:.2f}", "from cumulant": f"{cumulant:.2f}"})
    return pd.DataFrame(rows)


SECTIONS = {f.__name__: f for f in (coverage, wrong_family, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS), help=", ".join(SECTIONS))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", edfsemi.EdfsemiWarning)
    for name in arguments.sections:
        table = SECTIONS[name](arguments.runs, arguments.jobs)
        print(f"{SECTIONS[name].__doc__}\n\n{markdown(table)}\n", flush=True)


if __name__ == "__main__":
    main()
