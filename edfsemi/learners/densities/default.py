"""The default treatment model for a dose."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import MOST_ROWS, subsample
from edfsemi.data.rows import Rows
from edfsemi.learners.densities.location_scale import CentredOn
from edfsemi.learners.densities.log_density import LogDensity
from edfsemi.learners.densities.normal_scores import NormalScores, Unrelated
from edfsemi.learners.glm.learner import GLM, has_rows_to_spare
from edfsemi.learners.lasso import Lasso
from edfsemi.learners.selection import is_wide
from edfsemi.learners.spline.learner import Spline
from edfsemi.learners.stack import ENOUGH_HELD_OUT, WeightedAverage
from edfsemi.learners.super_learner import EVENNESS, density_deviance, super_learner
from edfsemi.nuisance.protocols import Model, Task, TreatmentLearner, treatments

FEWEST_ROWS_FOR_SHAPES = 250
_DOSES = 48
_FLOOR = 0.01


def fit_default_density(task: Task) -> Model:
    """An average of densities, judged by its weights if those are stabilised, and otherwise by its likelihood."""
    wanted = {GLM(): has_rows_to_spare(task.rows), CentredOn(Lasso()): is_wide(task)}
    lines: list[Any] = [member for member in wanted if wanted[member]]
    if task.stabilised:
        return _judged_by_weights([NormalScores(), *lines, CentredOn(Spline()), Unrelated()], task)
    shapes = [LogDensity()] if len(task.rows) >= FEWEST_ROWS_FOR_SHAPES else []
    return WeightedAverage([*lines, CentredOn(Spline()), *shapes]).fit_treatment(task)


def _judged_by_weights(members: Sequence[TreatmentLearner], task: Task) -> Model:
    """The average that best tells held-out rows' own doses from everyone's. How well it fits heaps counts for nothing.

    The first member is the steadiest of the models, and the last is none: it only tempers the weights.
    """
    held_out = task.split(3) == 0
    if held_out.all() or held_out.sum() < FEWEST_ROWS_FOR_SHAPES / 3:
        return members[0].fit_treatment(task)
    training, judges = (
        task.take(np.flatnonzero(part)[subsample(part.sum(), most)])
        for part, most in ((~held_out, MOST_ROWS), (held_out, ENOUGH_HELD_OUT))
    )
    ratios = np.array([_relative_density(member.fit_treatment(training), judges) for member in members])
    deviance = density_deviance(judges.likelihood.weights, _FLOOR)
    model, _ = super_learner(
        members,
        lambda i: _stabilised(members[i].fit_treatment(task), task),
        ratios,
        deviance,
        EVENNESS / len(judges.rows),
    )
    # Members that smooth a heap differently must share one marginal density, in every fold, to be averaged as judged.
    marginal = Unrelated().fit_treatment(task)
    return replace(model, predict=lambda rows, at: marginal.predict(rows, at) * model.predict(rows, at))


def _stabilised(model: Model, task: Task) -> Model:
    """The model's density over its average across the rows."""
    others = task.take(subsample(len(task.rows), 500))
    distinct = np.unique(task.likelihood.y)
    grid = np.union1d(np.quantile(distinct, np.linspace(0, 1, _DOSES), method="nearest"), distinct[:2])

    def average(at: Array) -> Array:
        return np.average(model.predict(others.rows, at), axis=0, weights=others.likelihood.weights) + 1e-300

    def ratio(rows: Rows, at: Array | None) -> Array:
        below = np.exp(np.interp(treatments(rows, at)[:, 0], grid, logs)) if at is None else average(at)
        return (model.predict(rows, at) + 1e-300) / below

    logs = np.log(average(grid))
    return Model(ratio)


def _relative_density(model: Model, task: Task) -> Array:
    """Each row's density at its own dose, relative to the doses' distribution: its stabilised weight's reciprocal."""
    a, weights = task.likelihood.y, task.likelihood.weights
    # Each dose is rounded to one of a few, so that the ratios can be made to average to exactly 1 over them.
    cuts = np.unique(np.quantile(a, (np.arange(_DOSES) + 0.5) / _DOSES, method="nearest"))
    nearest = np.searchsorted((cuts[:-1] + cuts[1:]) / 2, a)
    table = model.predict(task.rows, cuts) + 1e-300
    table /= weights @ table / weights.sum()
    return table[np.arange(len(a)), nearest] / (table @ np.bincount(nearest, weights, len(cuts)) / weights.sum())
