"""The models named ``"auto"``: a super learner judged by approximate leave-one-out, so each member is fitted once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from edfsemi.learners.boost import Boost
from edfsemi.learners.bounds import bounded, variance_bounds
from edfsemi.learners.densities.default import FEWEST_ROWS_FOR_SHAPES, fit_default_density
from edfsemi.learners.glm.learner import SteadyGLM, has_rows_to_spare
from edfsemi.learners.lasso import Lasso
from edfsemi.learners.selection import allow_for_selection, double_selection, is_wide
from edfsemi.learners.shallow_net import ShallowNet
from edfsemi.learners.single_index import SingleIndex
from edfsemi.learners.spline.learner import Spline, finds_shapes
from edfsemi.learners.super_learner import EVENNESS, super_learner_of_means
from edfsemi.learners.surfaces import GaussianProcess, Ridge
from edfsemi.nuisance.protocols import Model, Task, describe
from edfsemi.nuisance.treatment_models import treatment_by_regression

_ROWS_FOR_A_WIDE_NET = 1_500


@dataclass(frozen=True)
class Auto:
    """The default stacks."""

    label = "auto"

    def fit_outcome(self, task: Task) -> Model:
        n = len(task.rows)
        shapes = n >= FEWEST_ROWS_FOR_SHAPES and finds_shapes(task)
        library = _library(task, shapes)
        members = [member for member, wanted in library.items() if wanted]
        models = [member.fit_outcome(task) for member in members]
        loo = np.array([model.loo() for model in models])
        if is_wide(task):
            selecting = [not isinstance(member, SteadyGLM | Lasso | Ridge) for member in members]
            loo[selecting] = [allow_for_selection(mu, task) for mu in loo[selecting]]
        bare = [Model(model.predict) for model in models]  # the span's bounds lie within the members' own
        model, weights, mu = super_learner_of_means(members, bare.__getitem__, loo, np.arange(n), task, EVENNESS)
        model = replace(model, reports={**model.reports, "stack": _with_unfitted(model.reports["stack"], library)})
        if shapes:  # trees add what smooth members cannot draw
            model, mu = Boost().improve(task, model, mu) or (model, mu)
        if is_wide(task) and task.rows.has_treatment:
            model, mu = double_selection(task, model, mu)
        bounds = variance_bounds(mu, weights @ [member.df for member in models], task)
        return bounded(model, bounds, mu, task.rows.a())

    def fit_treatment(self, task: Task) -> Model:
        if task.rows.treatment.levels is None:
            return fit_default_density(task)
        return treatment_by_regression(self, task)


def _library(task: Task, shapes: bool) -> dict[Any, bool]:
    """The members, and whether each is worth fitting.

    Where the spline has rows enough and finds only straight lines, the curved members would add time and noise.
    A small sample hides its curves from the spline, and is too small for hidden units.
    """
    n = len(task.rows)
    curves = shapes or n < FEWEST_ROWS_FOR_SHAPES
    library = {
        SteadyGLM(): has_rows_to_spare(task.rows),
        Lasso(): is_wide(task),
        Spline(): True,
        Ridge(): True,
        GaussianProcess(): curves,
    }
    if task.rows.has_treatment:
        library |= {SingleIndex(): curves, ShallowNet(8 if n >= _ROWS_FOR_A_WIDE_NET else 4): shapes}
    return library


def _with_unfitted(report: pd.DataFrame, library: dict[Any, bool]) -> pd.DataFrame:
    """The stack's report with a row for every member, so that the folds' reports can be averaged."""
    fitted = iter(report.to_numpy().tolist())
    rows = [next(fitted) if wanted else [describe(member), 0.0, np.nan] for member, wanted in library.items()]
    return pd.DataFrame(rows, columns=report.columns)
