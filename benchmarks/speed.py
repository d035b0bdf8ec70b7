"""Time edfsemi beside DoubleML and EconML, on the same data, folds and models.

    python -m benchmarks.speed [section ...]

Each measurement runs in a new process, after a small warm-up fit, so that peak memory is its own and imports
are not counted. Run it on an idle machine. It prints the tables of ``docs/speed.md``.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.tables import markdown

FOLDS = 5


def make_data(n: int, covariates: int = 20, dose: bool = False) -> tuple[pd.DataFrame, list[str]]:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((covariates, n)).T
    score = x @ np.linspace(0.2, -0.2, covariates)
    a = 0.5 * score + rng.standard_normal(n) if dose else 1.0 * (rng.logistic(size=n) < score)
    y = 1.0 * (rng.logistic(size=n) < 0.5 * a + score + 0.3 * np.sin(2 * x[:, 0]) + 0.2 * a * x[:, 1] - 0.5)
    names = [f"x{j}" for j in range(covariates)]
    return pd.DataFrame(x, columns=names, copy=False).assign(a=a, y=y, fold=np.arange(n) % FOLDS), names


def curved_data(n: int) -> tuple[pd.DataFrame, list[str]]:
    """Six covariates that act through curves, so that flexible models have something to find."""
    from edfsemi.simulate import nonlinear

    return nonlinear("bernoulli").sample(n), nonlinear("bernoulli").columns


def splits(data: pd.DataFrame) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(np.flatnonzero(data["fold"] != k), np.flatnonzero(data["fold"] == k)) for k in range(FOLDS)]


LEARNER_SECONDS = [0.0]


def peer_learner(models: str) -> Any:
    """An unpenalised logistic regression, or a booster that counts the time spent inside it."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.linear_model import LogisticRegression

    def counted(method: Callable[..., Any]) -> Callable[..., Any]:
        def timed(self: Any, *arguments: Any) -> Any:
            started = time.perf_counter()
            result = method(self, *arguments)
            LEARNER_SECONDS[0] += time.perf_counter() - started
            return result

        return timed

    class Booster(HistGradientBoostingClassifier):
        fit = counted(HistGradientBoostingClassifier.fit)
        predict_proba = counted(HistGradientBoostingClassifier.predict_proba)

    return LogisticRegression(C=np.inf) if models == "glm" else Booster(random_state=0)


def ours(data: pd.DataFrame, names: list[str], models: str) -> dict[str, float]:
    import edfsemi

    outcome, treatment = "glm", "glm"
    if models == "boost":
        outcome, treatment = edfsemi.PerLevel(peer_learner(models)), peer_learner(models)
    formula = f"y ~ a * ({' + '.join(names)})" if models == "glm" else f"y ~ a + {' + '.join(names)}"
    fit = edfsemi.fit(formula, data, "a", "bernoulli", outcome_model=outcome, treatment_model=treatment, folds="fold")
    return fit.effect(scale="difference").summary_frame().iloc[0][["estimate", "se"]].to_dict()


def doubleml(data: pd.DataFrame, names: list[str], models: str) -> dict[str, float]:
    from doubleml import DoubleMLData, DoubleMLIRM

    learners = peer_learner(models), peer_learner(models)
    model = DoubleMLIRM(DoubleMLData(data, "y", "a", names), *learners, draw_sample_splitting=False)
    model.set_sample_splitting(splits(data)).fit().confint()
    return {"estimate": model.coef[0], "se": model.se[0]}


def econml(data: pd.DataFrame, names: list[str], models: str) -> dict[str, float]:
    from econml.dr import LinearDRLearner
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer

    # EconML appends the treatment to the covariates, so interacting it gives an outcome model per arm.
    per_arm = FunctionTransformer(lambda x: np.hstack([x, x[:, :-1] * x[:, -1:]]))
    model = LinearDRLearner(
        model_regression=make_pipeline(per_arm, peer_learner(models)),
        model_propensity=peer_learner(models),
        discrete_outcome=True,
        min_propensity=0.01,
        cv=splits(data),
    )
    inference = model.fit(data["y"], data["a"], W=data[names]).intercept__inference(1)
    inference.conf_int()
    return {"estimate": float(np.ravel(inference.point_estimate)[0]), "se": float(np.ravel(inference.stderr)[0])}


def ours_by_default(data: pd.DataFrame, names: list[str], models: str) -> dict[str, float]:
    import edfsemi

    edfsemi.fit(f"y ~ a + {' + '.join(names)}", data, "a", "bernoulli").effect(scale="difference").conf_int()
    return {}


def doubleml_with_lightgbm(data: pd.DataFrame, names: list[str], models: str) -> dict[str, float]:
    from doubleml import DoubleMLData, DoubleMLIRM
    from lightgbm import LGBMClassifier

    learner = LGBMClassifier(n_jobs=1, verbose=-1)
    DoubleMLIRM(DoubleMLData(data, "y", "a", names), learner, learner).fit().confint()
    return {}


def curve(data: pd.DataFrame, names: list[str], models: str) -> dict[str, float]:
    import edfsemi

    formula = f"y ~ a + {' + '.join(names)}"
    fit = edfsemi.fit(formula, data, "a", "bernoulli", outcome_model=models, treatment_model=models)
    fit.means().conf_int(simultaneous=True)
    return {}


def queries(data: pd.DataFrame, names: list[str], models: str) -> dict[str, float]:
    """Each query as the first on its fit, so that none gains from what another has kept."""
    import copy

    import edfsemi

    data = data.assign(group=data["x0"] > 0, fifth=np.arange(len(data)) % 5)
    formula = f"y ~ a + group + fifth + {' + '.join(names)}"
    fit = edfsemi.fit(formula, data, "a", "bernoulli", outcome_model=models, treatment_model=models)
    asked: dict[str, Callable[[Any], Any]] = {
        "means()": lambda f: f.means(),
        'effect(scale="ratio")': lambda f: f.effect(scale="ratio"),
        "effect(by=...), 2 subgroups": lambda f: f.effect(by="group"),
        "effect(by=...), 5 subgroups": lambda f: f.effect(by="fifth"),
    }
    asked |= (
        {"slopes()": lambda f: f.slopes()}
        if fit.sieve
        else {"on the treated": lambda f: f.effect(population="treated")}
    )
    seconds = {}
    for name, query in asked.items():
        fresh, started = copy.copy(fit), time.process_time()
        query(fresh).conf_int(simultaneous=True)
        seconds[name] = time.process_time() - started
    return seconds


JOBS = {job.__name__: job for job in (ours, doubleml, econml, ours_by_default, doubleml_with_lightgbm, curve, queries)}


def measure_here(
    job: str, n: int, models: str, dose: bool, covariates: int, repeats: int, curved: bool
) -> dict[str, float]:
    warnings.simplefilter("ignore")
    make = curved_data if curved else partial(make_data, covariates=covariates, dose=dose)
    JOBS[job](*make(2000), models)
    data, runs = make(n), []
    for _ in range(repeats):
        LEARNER_SECONDS[0], started, used = 0.0, time.perf_counter(), time.process_time()
        result = JOBS[job](*data, models)
        times = {"seconds": time.perf_counter() - started, "CPU": time.process_time() - used}
        runs.append(result | times | {"in learner": LEARNER_SECONDS[0]})
    return pd.DataFrame(runs).median().to_dict() | {"GB": peak_gigabytes()}


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def measure(
    job: str,
    n: int,
    models: str = "glm",
    dose: bool = False,
    covariates: int = 20,
    repeats: int = 1,
    curved: bool = False,
) -> Any:
    arguments = json.dumps([job, n, models, dose, covariates, repeats, curved])
    command = [sys.executable, "-m", "benchmarks.speed", "--measure", arguments]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)


def _row(library: str, n: int, result: dict[str, float], own: dict[str, float]) -> dict[str, str]:
    return {
        "rows": f"{n:,}",
        "library": {"ours": "edfsemi", "doubleml": "DoubleML", "econml": "EconML"}[library],
        "seconds": f"{result['seconds']:.3g}",
        "times ours": f"{result['seconds'] / own['seconds']:.2f}",
        "CPU seconds": f"{result['CPU']:.3g}",
        "peak GB": f"{result['GB']:.2f}",
        "estimate": f"{result['estimate']:.6f}",
        "se": f"{result['se']:.6f}",
    }


def glms() -> pd.DataFrame:
    """A binary treatment, a logistic outcome model per arm, 20 covariates and 5 folds: from frame to interval."""
    rows = []
    libraries = ("ours", "doubleml", "econml")
    for n, turns, repeats in [(10_000, 5, 9), (100_000, 1, 3), (1_000_000, 1, 3)]:
        # Short jobs take turns, since a shared machine's speed drifts from one second to the next.
        taken = [{job: measure(job, n, repeats=repeats) for job in libraries} for _ in range(turns)]
        results = {job: pd.DataFrame([turn[job] for turn in taken]).median().to_dict() for job in libraries}
        rows += [_row(job, n, result, results["ours"]) for job, result in results.items()]
    largest = measure("ours", 10_000_000)
    return pd.DataFrame([*rows, _row("ours", 10_000_000, largest, largest)])


def defaults() -> pd.DataFrame:
    """The default models beside DoubleML with LightGBM, in CPU seconds: a risk difference, from frame to interval."""
    rows = []
    for n, repeats in [(2000, 5), (10_000, 3), (100_000, 3), (1_000_000, 1)]:
        own, peer = (
            measure(job, n, repeats=repeats, curved=True) for job in ("ours_by_default", "doubleml_with_lightgbm")
        )
        times = {"edfsemi": f"{own['CPU']:.3g}", "DoubleML": f"{peer['CPU']:.3g}"}
        rows.append({"rows": f"{n:,}", **times, "our peak GB": f"{own['GB']:.2f}", "its peak GB": f"{peer['GB']:.2f}"})
    return pd.DataFrame(rows)


def boosting() -> pd.DataFrame:
    """The same job with scikit-learn's HistGradientBoostingClassifier on both sides."""
    n = 100_000
    results = {job: measure(job, n, "boost", repeats=3) for job in ("ours", "doubleml")}
    outside = {job: f"{1 - result['in learner'] / result['seconds']:.1%}" for job, result in results.items()}
    return pd.DataFrame(
        [
            _row(job, n, result, results["ours"]) | {"outside the learner": outside[job]}
            for job, result in results.items()
        ]
    )


def other_fits() -> pd.DataFrame:
    """A fit, its means and their simultaneous band."""
    cases = [
        ("dose", "glm", 100_000, 20),
        ("dose", "glm", 1_000_000, 20),
        ("dose", "auto", 10_000, 10),
    ]
    rows = []
    for treatment, models, n, covariates in cases:
        result = measure("curve", n, models, treatment == "dose", covariates)
        case = {"treatment": treatment, "models": models, "rows": f"{n:,}", "covariates": covariates}
        rows.append(case | {"seconds": f"{result['seconds']:.3g}", "peak GB": f"{result['GB']:.2f}"})
    return pd.DataFrame(rows)


def first_queries() -> pd.DataFrame:
    """CPU seconds for a one-step query and its band, as the first on a fit of 1,000,000 rows: the median of three."""
    results = {name: measure("queries", 1_000_000, dose=name == "dose", repeats=3) for name in ("binary", "dose")}
    table = pd.DataFrame(results).drop(["seconds", "CPU", "in learner", "GB"])
    return table.map("{:.2f}".format, na_action="ignore").reset_index(names="query")


def imports() -> pd.DataFrame:
    """Seconds to import, the median of three new processes."""
    rows = []
    for statement in ("import edfsemi", "from edfsemi import fit", "import doubleml"):
        script = f"import time; started = time.perf_counter(); {statement}; print(time.perf_counter() - started)"
        times = [float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(3)]
        rows.append({"statement": f"`{statement}`", "seconds": f"{np.median(times):.2f}"})
    return pd.DataFrame(rows)


SECTIONS = {f.__name__: f for f in (glms, defaults, boosting, other_fits, first_queries, imports)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", default=list(SECTIONS), help=", ".join(SECTIONS))
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure_here(*json.loads(arguments.measure))))
        return
    for name in arguments.sections:
        print(f"{SECTIONS[name].__doc__}\n\n{markdown(SECTIONS[name]())}\n", flush=True)


if __name__ == "__main__":
    main()
