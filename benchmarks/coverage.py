"""Do the default intervals cover, and does the warning fire when they cannot?

    python -m benchmarks.coverage [section ...] [--jobs N]

Runs are saved under ``benchmarks/runs/coverage`` as they end, and the same command resumes. ``docs/coverage.md``
shows ``misspecified`` and ``paper_surface``.
"""

import argparse
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import edfsemi
from benchmarks.cells import SEED
from benchmarks.tables import markdown, percent
from edfsemi import simulate

RUNS = Path(__file__).parent / "runs" / "coverage"
FAMILIES = ["bernoulli", "poisson", "gamma", "negative_binomial"]

Runner = Callable[..., simulate.Study]


def run_study(name: str, design: simulate.Design, n: int, runs: int, *, jobs: int, **options: object) -> simulate.Study:
    """One cell. The family is passed by name, so that the fit is told none of its parameters."""
    path = RUNS / f"{name} {design.name} {n}.jsonl".replace(", ", "-").replace(" ", "-")
    family = design.family.name
    return simulate.study(
        edfsemi.fit, design, n, runs, path=path, random_state=SEED, n_jobs=jobs, family=family, **options
    )


def truth_as_models(design: simulate.Design) -> dict[str, edfsemi.Known]:
    return {
        "outcome_model": edfsemi.Known(design.true_mean),
        "treatment_model": edfsemi.Known(design.true_propensity),
    }


def coverage_columns(study: simulate.Study, method: str = "onestep") -> dict[str, str]:
    """Coverage of the last contrast, of single means on average, and of the band, on each scale."""
    columns = {}
    for scale in ("link", "response"):
        coverage = study.table.loc[method, scale]["coverage"]
        contrast = coverage[coverage.index.str.contains(" vs ")].iloc[-1]
        values = {"effect": contrast, "means": coverage["pointwise"], "band": coverage["band"]}
        columns |= {f"{scale}: {name}": percent(value) for name, value in values.items()}
    return columns


def warning_columns(study: simulate.Study) -> dict[str, str]:
    """The share of runs with each warning. The others' shares are added up, which can count a run twice."""
    shares = {kind: study.warnings.get(f"{kind.title()}Warning", 0) for kind in ("remainder", "overlap")}
    shares["other"] = max(study.warnings.sum() - sum(shares.values()), 0)
    return {f"{kind} warning": percent(share) for kind, share in shares.items()} | {"refused": str(len(study.refusals))}


def main_cells(run: Runner) -> pd.DataFrame:
    """Every default, n = 2,000. The width is the worst ratio to that with the true nuisances, on the same samples."""
    rows = []
    for treatment, family in product(["binary", "dose"], FAMILIES):
        design, runs = simulate.nonlinear(family, treatment), 200 if treatment == "binary" else 100
        study = run("default", design, 2000, runs, method=["onestep", "tmle"])
        oracle = run("oracle", design, 2000, runs, folds=1, **truth_as_models(design))
        paired = study.runs.merge(oracle.runs, on=["run", "method", "scale", "estimand"], suffixes=("", "_true"))
        widths = paired.groupby(["scale", "estimand"])[["width", "width_true"]].mean()
        width = f"{(widths['width'] / widths['width_true']).max():.2f}"
        cell = {"family": family, "treatment": treatment, "runs": runs}
        rows.append(cell | {"method": "one-step", **coverage_columns(study), "width": width, **warning_columns(study)})
        rows.append(cell | {"method": "TMLE", **coverage_columns(study, "tmle")})
        rows.append(cell | {"method": "true nuisances", **coverage_columns(oracle)})
    return pd.DataFrame(rows[0::3] + rows[1::3] + rows[2::3])


def other_cells(run: Runner) -> pd.DataFrame:
    """Every default, on the other families, treatments and sample sizes."""
    cells = [(f, t, 2000, 50) for f in ("gaussian", "inverse_gaussian", "tweedie") for t in ("binary", "dose")]
    cells += [("poisson", "three_levels", 2000, 50)]
    cells += [("poisson", f"{shape}_dose", 2000, 40) for shape in ("skewed", "bimodal", "heteroskedastic")]
    cells += [(f, t, 500, 60) for f in ("bernoulli", "poisson") for t in ("binary", "dose")]
    rows = []
    for family, treatment, n, runs in cells:
        study = run("default", simulate.nonlinear(family, treatment), n, runs)
        cell = {"family": family, "treatment": treatment, "n": n, "runs": runs}
        rows.append(cell | coverage_columns(study) | warning_columns(study))
    return pd.DataFrame(rows)


def paper_surface(run: Runner) -> pd.DataFrame:
    """Every default, on the paper's outcome surface, n = 4,000."""
    rows = []
    cells = [("poisson", "binary", "good", 200), ("bernoulli", "binary", "good", 200)]
    cells += [("poisson", treatment, "paper", 5) for treatment in ("binary", "dose")]
    for family, treatment, overlap, runs in cells:
        study = run("default", simulate.paper(family, treatment, overlap), 4000, runs)
        cell = {"family": family, "treatment": treatment, "overlap": overlap, "runs": runs}
        rows.append(cell | coverage_columns(study) | warning_columns(study))
    return pd.DataFrame(rows)


def misspecified(run: Runner) -> pd.DataFrame:
    """One nuisance is a linear GLM and the other is exact, n = 2,000. On the linear design the GLM is right."""
    rows = []
    cells = [(family, "binary") for family in FAMILIES] + [("poisson", "dose")]
    cases = [("outcome", simulate.nonlinear), ("treatment", simulate.nonlinear), ("neither", simulate.linear)]
    for (wrong, make), (family, treatment) in product(cases, cells):
        design = make(family, treatment)
        models = truth_as_models(design) | {"treatment_model" if wrong == "treatment" else "outcome_model": "glm"}
        study = run(f"wrong {wrong}", design, 2000, 200 if treatment == "binary" else 100, **models)
        effects = study.runs[(study.runs["scale"] == "response") & study.runs["estimand"].str.contains(" vs ")]
        bias = f"{effects['error'].mean():+.3f} ({effects['error'].sem():.3f})"
        cell = {"wrong": wrong, "family": family, "treatment": treatment, "response: bias of effect": bias}
        rows.append(cell | coverage_columns(study) | {"remainder warning": warning_columns(study)["remainder warning"]})
    return pd.DataFrame(rows)


def well_specified(run: Runner) -> pd.DataFrame:
    """Every default, on the linear designs, n = 2,000."""
    rows = []
    for family, treatment in [("poisson", "binary"), ("bernoulli", "binary"), ("gamma", "dose")]:
        study = run("default", simulate.linear(family, treatment), 2000, 40)
        rows.append({"family": family, "treatment": treatment} | coverage_columns(study) | warning_columns(study))
    return pd.DataFrame(rows)


def rate(run: Runner) -> pd.DataFrame:
    """The link-scale curve's root mean squared error, with every default, beside the theorem's rate."""
    sizes, design = np.array([500, 2000, 8000, 32000]), simulate.nonlinear("poisson", "dose")
    studies = [run("rate", design, int(n), runs) for n, runs in zip(sizes, [20, 20, 12, 8])]
    errors = np.array([study.table.loc["onestep", "link"].loc["pointwise", "rmse"] for study in studies])
    theorem = sizes ** (-1 / 3) * np.sqrt(np.log(sizes))
    rows = {"measured": errors, "theorem, from the same start": theorem * errors[0] / theorem[0]}
    table = pd.DataFrame(rows, [f"n = {n:,}" for n in sizes]).T.map("{:.3f}".format)
    table["slope in log n"] = [f"{np.polyfit(np.log(sizes), np.log(row), 1)[0]:.2f}" for row in rows.values()]
    return table.reset_index(names="RMSE")


SECTIONS = {f.__name__: f for f in (main_cells, other_cells, paper_surface, misspecified, well_specified, rate)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS), help=", ".join(SECTIONS))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for name in arguments.sections:
        table = SECTIONS[name](partial(run_study, jobs=arguments.jobs))
        print(f"{SECTIONS[name].__doc__}\n\n{markdown(table)}\n", flush=True)


if __name__ == "__main__":
    main()
