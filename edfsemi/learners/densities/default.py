"""The default treatment model for a dose."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.learners.densities.location_scale import CentredOn
from edfsemi.learners.densities.log_density import LogDensity
from edfsemi.learners.densities.normal_scores import NormalScores, Unrelated
from edfsemi.learners.glm.learner import GLM
from edfsemi.learners.spline.learner import Spline
from edfsemi.learners.stack import WeightedAverage
from edfsemi.nuisance.protocols import Model, Task, TreatmentLearner, describe, treatments

_FEWEST_ROWS_FOR_SHAPES = 250
_MOST_JUDGES = 3_000
_MOST_TRAINING_ROWS = 20_000
_DOSES = 48
_FLOOR = 0.01  # keeps one stray row from deciding
_LEAST_WEIGHT = 0.15


def fit_default_density(task: Task) -> Model:
    """An average of densities, judged by its weights if those are stabilised, and otherwise by its likelihood."""
    if task.stabilised:
        return _judged_by_weights([NormalScores(), GLM(), CentredOn(Spline()), Unrelated()], task)
    shapes = [LogDensity()] if len(task.rows) >= _FEWEST_ROWS_FOR_SHAPES else []
    return WeightedAverage([GLM(), CentredOn(Spline()), *shapes]).fit_treatment(task)


def _judged_by_weights(members: Sequence[TreatmentLearner], task: Task) -> Model:
    """The average that best tells held-out rows' own doses from everyone's. How well it fits heaps counts for nothing.

    The first member is the steadiest of the models, and the last is none: it only tempers the weights.
    """
    held_out = task.split(3) == 0
    if held_out.all() or held_out.sum() < _FEWEST_ROWS_FOR_SHAPES / 3:
        return members[0].fit_treatment(task)
    training, judges = (
        task.take(rows[:: 1 + len(rows) // most])
        for rows, most in ((np.flatnonzero(~held_out), _MOST_TRAINING_ROWS), (np.flatnonzero(held_out), _MOST_JUDGES))
    )
    ratios = np.array([_relative_density(member.fit_treatment(training), judges) for member in members])
    shares = judges.likelihood.weights / judges.likelihood.weights.sum()
    weights = np.full(len(members), 1 / len(members))
    for _ in range(100):  # the EM algorithm for a mixture
        weights *= ratios / (weights @ ratios) @ shares
    weights[:-1] *= weights[:-1] >= min(_LEAST_WEIGHT, weights[:-1].max())  # each costs another fit
    weights /= weights.sum()

    chosen = [(w, _stabilised(member.fit_treatment(task), task)) for w, member in zip(weights, members) if w > 0]
    # Members that smooth a heap differently must share one marginal density, in every fold, to be averaged as judged.
    marginal = Unrelated().fit_treatment(task)
    report = {"member": list(map(describe, members)), "weight": weights, "deviance": -2 * np.log(ratios) @ shares}
    return Model(
        lambda rows, at: marginal.predict(rows, at) * sum(weight * ratio(rows, at) for weight, ratio in chosen),
        reports={"stack": pd.DataFrame(report)},
    )


def _stabilised(model: Model, task: Task) -> Callable[[Rows, Array | None], Array]:
    """The model's density over its average across the rows."""
    others = task.take(np.arange(0, len(task.rows), 1 + len(task.rows) // 500))
    distinct = np.unique(task.likelihood.y)
    grid = np.union1d(np.quantile(distinct, np.linspace(0, 1, _DOSES), method="nearest"), distinct[:2])

    def average(at: Array) -> Array:
        return np.average(model.predict(others.rows, at), axis=0, weights=others.likelihood.weights) + 1e-300

    def ratio(rows: Rows, at: Array | None) -> Array:
        below = np.exp(np.interp(treatments(rows, at)[:, 0], grid, logs)) if at is None else average(at)
        return (model.predict(rows, at) + 1e-300) / below

    logs = np.log(average(grid))
    return ratio


def _relative_density(model: Model, task: Task) -> Array:
    """Each row's density at its own dose, relative to the doses' distribution: its stabilised weight's reciprocal."""
    a, weights = task.likelihood.y, task.likelihood.weights
    # Each dose is rounded to one of a few, so that the ratios can be made to average to exactly 1 over them.
    cuts = np.unique(np.quantile(a, (np.arange(_DOSES) + 0.5) / _DOSES, method="nearest"))
    nearest = np.searchsorted((cuts[:-1] + cuts[1:]) / 2, a)
    table = model.predict(task.rows, cuts) + 1e-300
    table /= weights @ table / weights.sum()
    return (
        table[np.arange(len(a)), nearest] / (table @ np.bincount(nearest, weights, len(cuts)) / weights.sum()) + _FLOOR
    )
