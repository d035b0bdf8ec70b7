"""What each member and guard of the default models earns: the same fits, with that one part taken away.

    python -m benchmarks.ablation FILE [--data NAME ...] [--first SEED] [--count N]

The remainder is not subtracted, so that the models' own errors show. Results are added to FILE as they come, so a run
can be resumed. IHDP and ACIC need what `benchmarks.public` does.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count, islice
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

import edfsemi
from benchmarks import public, random_designs
from benchmarks.tables import markdown
from edfsemi.families.likelihood import Likelihood
from edfsemi.learners import defaults, super_learner
from edfsemi.learners.bounds import resolvable_bounds
from edfsemi.learners.densities import default as densities
from edfsemi.learners.penalised import PenalisedFit
from edfsemi.learners.spline import smoothers
from edfsemi.nuisance.protocols import Model, Task, describe

Removal = Callable[[], AbstractContextManager]
LIBRARY, MIXTURE = defaults._library, densities._judged_by_weights


@dataclass(frozen=True)
class Kept:
    """A member that is fitted once to a task, however many stacks ask for it."""

    member: Any

    @property
    def label(self) -> str:
        return describe(self.member)

    def fit_outcome(self, task: Task) -> Model:
        model = task.once(self, lambda: self.member.fit_outcome(task))
        return replace(model, loo=task.once((self, "loo"), lambda: cache(model.loo)))


@dataclass(frozen=True)
class Remembering(defaults.Auto):
    """The defaults, which go back to the first task that they were given for a fold, and to its members."""

    tasks: dict[tuple[int, bool], Task] = field(default_factory=dict)

    def fit_outcome(self, task: Task) -> Model:
        return super().fit_outcome(self.tasks.setdefault((task.seed, task.rows.has_treatment), task))


def without_member(label: str) -> Removal:
    def library(task: Task, shapes: bool) -> dict[Any, bool]:
        return {Kept(member): wanted for member, wanted in LIBRARY(task, shapes).items() if describe(member) != label}

    return lambda: patch.object(defaults, "_library", library)


def without_density(label: str) -> Removal:
    def mixture(members: list[Any], task: Task) -> Model:
        return MIXTURE([member for member in members if describe(member) != label], task)

    return lambda: patch.object(densities, "_judged_by_weights", mixture)


def replacing(owner: object, name: str, value: object) -> Removal:
    return lambda: patch.object(owner, name, value)


MEMBERS = {
    label: without_member(label)
    for label in ("glm", "spline", "ridge", "gaussian process", "single index", "shallow net")
}
OF_THE_STACK = {
    "trees": replacing(defaults.Boost, "improve", lambda *_: None),
    "prior on the weights": replacing(defaults, "EVENNESS", 0.0),
    "span bounds": replacing(super_learner, "span_bounds", lambda _, task: resolvable_bounds(task)),
}
VARIANCE_BOUNDS = {
    "variance bounds": replacing(defaults, "variance_bounds", lambda *given: resolvable_bounds(given[2]))
}
REWEIGHTING = {"reweighting": replacing(PenalisedFit, "reweigh", lambda _: None)}
TAILS = {
    "drawing in tails": lambda: patch.multiple(smoothers, _pulling_in=lambda _: None, _without_strays=np.asarray),
}
DENSITIES = {
    f"density: {label}": without_density(label)
    for label in ("normal scores", "glm", "location-scale (spline)", "unrelated")
}


@dataclass(frozen=True)
class Case:
    """A data set, the parts to take away, and the effect to estimate. Errors are in ``unit``, or else in SEs."""

    seed: int
    data: pd.DataFrame
    family: str
    removals: dict[str, Removal]
    question: dict[str, Any]
    truth: float
    unit: float | None = None
    means: np.ndarray | None = None  # the true ones: a sharper measure of fit than the deviance


def random_studies(first: int, treatment: str) -> Iterator[Case]:
    for seed in count(first):
        study = random_designs.draw(seed)
        if study.treatment == treatment == "binary":
            removals, (low, high) = MEMBERS | OF_THE_STACK | VARIANCE_BOUNDS | REWEIGHTING, (0, 1)
        elif study.treatment == treatment:
            removals, (low, high) = DENSITIES, study.data["a"].quantile([0.25, 0.75])
        else:
            continue
        truth = np.diff(study.truth(np.array([low, high]), "link")).item()
        yield Case(seed, study.data, study.family, removals, {"treated": high, "reference": low}, truth)


def paper(first: int) -> Iterator[Case]:
    """The paper's counts, whose means run over orders of magnitude."""
    design = edfsemi.simulate.paper("poisson")
    truth = np.diff(design.truth([0, 1])).item()
    for seed in count(first):
        data = design.sample(2000, seed)[[*design.columns, "a", "y"]]
        yield Case(seed, data, "poisson", MEMBERS | REWEIGHTING, {}, truth, means=design.true_mean(data))


def small_surfaces(first: int) -> Iterator[Case]:
    """A smooth surface for each arm, in too few rows for the spline to find its products."""
    for seed in count(first):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(250, 5))
        a = rng.binomial(1, special.expit(0.5 * x[:, 0]))
        mu = np.exp(1 + np.where(a, np.sin(x[:, 0] + x[:, 1]), np.cos(x[:, 0] - x[:, 2])))
        data = pd.DataFrame(x).add_prefix("x").assign(a=a, y=rng.poisson(mu))
        yield Case(seed, data, "poisson", MEMBERS, {}, -np.exp(-1), means=mu)


def far_values(first: int) -> Iterator[Case]:
    """A log-normal confounder, and a normal one with a typing slip in one row."""
    for seed in count(first):
        rng = np.random.default_rng(seed)
        x, z = rng.normal(size=(2, 600))
        a = rng.binomial(1, special.expit(0.4 * (x + z)))
        y, z[0] = rng.poisson(np.exp(0.3 * a + 0.4 * (x + z))), 40
        data, removals = pd.DataFrame({"x": np.exp(1.8 * x), "z": z, "a": a, "y": y}), OF_THE_STACK | TAILS
        yield Case(seed, data, "poisson", removals, {}, 0.3)


def published(studies: Iterator[public.Study]) -> Iterator[Case]:
    for study in studies:
        question = {"population": "treated" if study.on_treated else "all", "conditional": True}
        data, removals = study.x.assign(a=study.a, y=study.y), MEMBERS | OF_THE_STACK | VARIANCE_BOUNDS
        yield Case(study.seed, data, "gaussian", removals, question, study.truth, study.unit)


DATA: dict[str, Callable[[int], Iterator[Case]]] = {
    "binary": lambda first: random_studies(first, "binary"),
    "dose": lambda first: random_studies(first, "dose"),
    "paper": paper,
    "small": small_surfaces,
    "far": far_values,
    "ihdp": lambda _: published(public.ihdp(1000)),
    "acic": lambda _: published(public.acic(10)),
}


def run(case: Case) -> Iterator[dict[str, Any]]:
    formula, whole = "y ~ a + " + " + ".join(case.data.columns[:-2]), Remembering()
    for part, removal in {"nothing": nullcontext, **case.removals}.items():
        model = Remembering() if part in REWEIGHTING | TAILS else whole
        with without_member("")(), removal():
            fit = edfsemi.fit(
                formula, case.data, "a", case.family, outcome_model=model, treatment_model=model, progress=False
            )
        effect, tables = fit.effect(**case.question, subtract_remainder=False), fit.tables[0]
        low, high = effect.conf_int().iloc[0]
        if part == "nothing":
            unit, likelihood = case.unit or effect.bse.item(), Likelihood(fit.family, tables.y, np.ones(fit.nobs))
        mu = tables.mu_observed
        misfit = likelihood.deviance(mu) if case.means is None else (fit.link(mu) - fit.link(case.means)) ** 2
        yield {
            "seed": case.seed,
            "without": part,
            "error": (effect.params.item() - case.truth) / unit,
            "length": (high - low) / unit,
            "covered": bool(low <= case.truth <= high),
            "misfit": misfit.mean(),
        }


def summary(results: pd.DataFrame) -> pd.DataFrame:
    """Changes from the whole default, in percent, each with its standard error over the data sets."""
    wide = results.pivot(index="seed", columns="without")[["error", "length", "covered", "misfit"]].astype(float)

    def change(values: pd.DataFrame, part: str, power: float = 1.0) -> str:
        ratio = values[part].mean() / values["nothing"].mean()
        se = (values[part] - ratio * values["nothing"]).sem() / values[part].mean()
        return f"{100 * (ratio**power - 1):+.1f} ({100 * power * ratio**power * se:.1f})"

    rows = [
        {
            "without": part,
            "RMSE": change(wide["error"] ** 2, part, 0.5),
            "interval length": change(wide["length"], part),
            "outcome's misfit": change(wide["misfit"].div(wide["misfit"]["nothing"], axis=0), part),
            "covers": f"{wide['covered'][part].sum():.0f} of {len(wide)}",
        }
        for part in results["without"].unique()
    ]
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--data", nargs="+", choices=list(DATA), default=list(DATA))
    parser.add_argument("--first", type=int, default=20_000, help="the first seed of the random studies")
    parser.add_argument("--count", type=int, default=100, help="data sets of each kind; ACIC has only ten")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    done = list(map(json.loads, given.file.read_text().splitlines())) if given.file.exists() else []
    for name in given.data:
        for case in islice(DATA[name](given.first), given.count):
            if not any((row["data"], row["seed"]) == (name, case.seed) for row in done):
                with threadpool_limits(1):
                    rows = [{"data": name} | row for row in run(case)]
                with given.file.open("a") as file:
                    file.writelines(json.dumps(row) + "\n" for row in rows)
                done += rows
        print(f"{name}\n\n{markdown(summary(pd.DataFrame(done).query('data == @name')))}\n", flush=True)
