"""Approximate leave-one-out: what a fit would have predicted for each row without it, with no fitting again."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import MOST_ROWS
from edfsemi.learners.glm.newton import weighted_gram
from edfsemi.learners.shrinkage import posterior, posterior_root
from edfsemi.learners.spline.dictionary import row_blocks
from edfsemi.nuisance.protocols import Model, Task

LOO_FOLDS = 8  # where rows cannot be left out one by one


@dataclass(frozen=True, eq=False)
class LooModel(Model):
    """A model that knows its leave-one-out predictions.

    Attributes
    ----------
    loo : callable
        Gives the mean of each training row, as a fit without that row's cluster would have it.
    df : float
        The effective number of parameters.
    """

    loo: Callable[[], Array] = field(kw_only=True)
    df: float = field(kw_only=True)


def loo_shifts(
    task: Task,
    jacobians: Callable[[], Iterable[tuple[slice, Array]]],
    score: Array,
    weight: Array,
    information: Array,
    sd: Array,
) -> Array:
    """How each row's linear predictor moves when the row, or its cluster, is left out: one Newton step.

    ``jacobians`` gives blocks of rows, with the predictor's slope in each coefficient. ``information`` is their Gram
    matrix under ``weight``, and ``sd`` the prior's. For a single row whose predictor has posterior variance ``v``,
    the move is ``-score * v / (1 - weight * v)``. Clusters are left out an eighth at a time.
    """
    if task.groups is None:
        root = posterior_root(information, sd) * sd

        def variances(jacobian: Array) -> Array:
            times_triangle = linalg.get_blas_funcs("trmm", [jacobian])
            whitened = times_triangle(1.0, root, jacobian.T, side=1, lower=1, trans_a=1)
            return np.einsum("ij,ij->i", whitened, whitened)

        variance = np.concatenate([variances(jacobian) for _, jacobian in jacobians()])
        return -score * variance / np.maximum(1 - weight * variance, 1e-6)

    folds = task.split(LOO_FOLDS)
    grams, pulls = np.zeros((LOO_FOLDS, *information.shape)), np.zeros((LOO_FOLDS, len(sd)))
    for rows, jacobian in jacobians():
        for fold in range(LOO_FOLDS):
            own = folds[rows] == fold
            grams[fold] += weighted_gram(jacobian.T[own], weight[rows][own])
            pulls[fold] += score[rows][own] @ jacobian.T[own]
    steps = np.array([posterior(grams.sum(axis=0) - own, sd)[0](-pull) for own, pull in zip(grams, pulls)])
    return np.concatenate([np.einsum("ij,ji->i", steps[folds[rows]], jacobian) for rows, jacobian in jacobians()])


def pilot_task(task: Task) -> Task:
    """The task on its `pilot_rows`."""
    return task if len(task.rows) <= MOST_ROWS else task.once(pilot_task, lambda: task.take(pilot_rows(task)))


def fit_to_pilot(fit: Callable[[Task], LooModel], task: Task) -> LooModel:
    """Fit to the `pilot_task` alone, so that the cost stops growing. The other rows are left out as they are."""
    model = fit(pilot_task(task))
    if pilot_task(task) is task:
        return model

    def loo() -> Array:
        mu = np.concatenate([model.predict(rows, None) for _, rows in row_blocks(task)])
        mu[pilot_rows(task)] = model.loo()
        return mu

    return replace(model, loo=loo)


def pilot_rows(task: Task) -> Array:
    """At most `MOST_ROWS` rows at random, with as many from each treatment level as it can spare."""

    def draw() -> Array:
        n, rng = len(task.rows), np.random.default_rng(task.seed)
        by_level = task.rows.has_treatment and task.rows.treatment.levels is not None
        level = task.rows.a().astype(int) if by_level else np.zeros(n, dtype=int)
        # A race in which a small level's rows run faster. The treatment is a predictor, so this brings no bias.
        return np.sort(np.argpartition(rng.random(n) * np.bincount(level)[level], MOST_ROWS)[:MOST_ROWS])

    return np.arange(len(task.rows)) if len(task.rows) <= MOST_ROWS else task.once(pilot_rows, draw)
