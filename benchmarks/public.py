"""The default models on two public benchmarks, beside what a user would pick instead.

    python -m benchmarks.public [ihdp] [acic] [--draws N] [--methods NAME ...]

The data come from packages: IHDP from EconML's generator, and ACIC 2016 from causallib's files. Install the
``benchmarks`` extra, and then ``pip install --no-deps causallib``, whose own requirements would hold pandas back.
Every method gets one thread, and is timed in CPU seconds from the data frame to the interval.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

import edfsemi
from benchmarks.tables import markdown

Answer = tuple[float, float, float]  # an estimate, and the ends of its 95% interval


@dataclass(frozen=True)
class Study:
    """One data set. ``truth`` is the mean effect in its own rows, and errors are measured in ``unit``."""

    x: pd.DataFrame
    a: np.ndarray
    y: np.ndarray
    on_treated: bool
    truth: float
    unit: float
    seed: int

    @property
    def matrix(self) -> np.ndarray:
        return pd.get_dummies(self.x, drop_first=True).to_numpy(dtype=float)

    @property
    def target(self) -> np.ndarray:
        """The rows that the effect is averaged over."""
        return self.a == 1 if self.on_treated else np.ones(len(self.a), dtype=bool)


def ihdp(draws: int) -> Iterator[Study]:
    """Surface B of Hill (2011): the average effect, in the outcome's units."""
    from econml.data.dgps import ihdp_surface_B

    for seed in range(draws):
        y, a, x, effects = ihdp_surface_B(random_state=seed)
        covariates = pd.DataFrame(x[:, 1:].astype(float)).add_prefix("x")  # the first column is a constant
        yield Study(covariates, a.astype(int), y, False, effects.mean(), 1.0, seed)


def acic(draws: int) -> Iterator[Study]:
    """Ten sets of the 2016 competition: the effect on the treated, in standard deviations of the outcome."""
    package = find_spec("causallib")
    if package is None or package.origin is None:
        raise SystemExit("The ACIC data come with causallib: pip install --no-deps causallib")
    folder = Path(package.origin).parent / "datasets" / "data" / "acic_challenge_2016"
    x = pd.read_csv(folder / "x.csv")
    for seed in range(min(draws, 10)):
        one = pd.read_csv(folder / f"zymu_{seed + 1}.csv")
        a = one["z"].to_numpy()
        y = np.where(a == 1, one["y1"], one["y0"])
        yield Study(x, a, y, True, (one["mu1"] - one["mu0"])[a == 1].mean(), y.std(ddof=1), seed)


def ours(study: Study) -> dict[str, Answer]:
    formula, data = "y ~ a + " + " + ".join(study.x), study.x.assign(a=study.a, y=study.y)
    fit = edfsemi.fit(formula, data, "a", "gaussian", random_state=study.seed, progress=False)
    answers = {}
    for name, conditional in (("edfsemi", False), ("edfsemi, `conditional=True`", True)):
        effect = fit.effect(population="treated" if study.on_treated else "all", conditional=conditional)
        answers[name] = effect.params.iloc[0], *effect.conf_int().iloc[0]
    return answers


def least_squares(study: Study) -> dict[str, Answer]:
    x = np.column_stack([np.ones(len(study.y)), study.matrix])
    centre, estimate, variance = x[study.target].mean(axis=0), 0.0, 0.0
    for level, sign in ((1, 1), (0, -1)):
        rows, y = x[study.a == level], study.y[study.a == level]
        inverse = np.linalg.pinv(rows)
        estimate += sign * centre @ inverse @ y
        variance += np.sum((centre @ inverse * (y - rows @ (inverse @ y))) ** 2)
    return {"least squares in each arm": (estimate, estimate - 1.96 * variance**0.5, estimate + 1.96 * variance**0.5)}


def double_ml(study: Study) -> dict[str, Answer]:
    import doubleml
    from lightgbm import LGBMClassifier, LGBMRegressor

    np.random.seed(study.seed)  # noqa: NPY002  DoubleML draws its folds from the global state
    options = {"n_jobs": 1, "verbose": -1, "random_state": study.seed}
    data = doubleml.DoubleMLData.from_arrays(study.matrix, study.y, study.a)
    score = "ATTE" if study.on_treated else "ATE"
    model = doubleml.DoubleMLIRM(data, LGBMRegressor(**options), LGBMClassifier(**options), score=score).fit()
    return {"DoubleML, LightGBM": (model.coef[0], *model.confint().iloc[0])}


def causal_forest(study: Study) -> dict[str, Answer]:
    from econml.dml import CausalForestDML

    x = study.matrix
    forest = CausalForestDML(discrete_treatment=True, random_state=study.seed, n_jobs=1).fit(study.y, study.a, X=x)
    # These are its doubly robust averages, which are better than the mean of the forest's predictions.
    found = forest.att__inference(T=1) if study.on_treated else forest.ate__inference()
    low, high = np.ravel(found.conf_int())
    return {"EconML, causal forest": (np.ravel(found.point_estimate)[0], low, high)}


def bart(study: Study) -> dict[str, Answer]:
    """BART with the treatment and an estimated propensity among its covariates."""
    from stochtree import BARTModel

    x = study.matrix
    scaled = (x - x.mean(axis=0)) / x.std(axis=0)
    x = np.column_stack([x, LogisticRegression(max_iter=1000).fit(scaled, study.a).predict_proba(scaled)[:, 1]])
    both = np.vstack([np.column_stack([x[study.target], np.full(study.target.sum(), level)]) for level in (1, 0)])
    model, options = BARTModel(), {"random_seed": study.seed, "num_threads": 1}
    model.sample(np.column_stack([x, study.a]), study.y, X_test=both, general_params=options)
    treated, untreated = np.split(model.y_hat_test, 2)
    draws = (treated - untreated).mean(axis=0)
    return {"stochtree, BART": (draws.mean(), *np.quantile(draws, [0.025, 0.975]))}


DATA = {"ihdp": ihdp, "acic": acic}
METHODS: dict[str, Callable[[Study], dict[str, Answer]]] = {
    method.__name__: method for method in (ours, least_squares, double_ml, causal_forest, bart)
}


def compare(studies: list[Study], methods: list[str]) -> pd.DataFrame:
    """Each method's errors, intervals and time. They take turns on each study, so a busy machine slows all alike."""
    for method in methods:  # imports are not timed
        METHODS[method](next(ihdp(1)))
    rows = []
    for study in studies:
        for method in methods:
            with threadpool_limits(1):
                start = time.process_time()
                answers = METHODS[method](study)
                seconds = time.process_time() - start
            for name, answer in answers.items():
                error, low, high = (np.array(answer) - study.truth) / study.unit
                rows.append((name, abs(error), high - low, low <= 0 <= high, seconds))
    runs = pd.DataFrame(rows, columns=["method", "error", "length", "covers", "seconds"]).groupby("method", sort=False)
    table = {
        "mean absolute error": runs["error"].mean().map("{:.3g}".format),
        "its standard error": runs["error"].sem().map("{:.1g}".format),
        "RMSE": runs["error"].agg(lambda errors: f"{np.sqrt(np.mean(errors**2)):.3g}"),
        "interval length": runs["length"].mean().map("{:.3g}".format),
        "covers": runs["covers"].agg(lambda covers: f"{covers.sum()} of {len(covers)}"),
        "CPU seconds": runs["seconds"].mean().map("{:.2f}".format),
    }
    return pd.DataFrame(table).reset_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", nargs="*", help=f"of {', '.join(DATA)}; by default both")
    parser.add_argument("--draws", type=int, default=100, help="data sets of each kind; ACIC has only ten")
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    given = parser.parse_args()
    if unknown := set(given.data) - set(DATA):
        parser.error(f"no such data: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    for kind in given.data or DATA:
        print(f"{kind}\n\n{markdown(compare(list(DATA[kind](given.draws)), given.methods))}\n", flush=True)
