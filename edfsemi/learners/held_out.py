"""What a fit would have predicted for each of its rows without that row, at no cost of fitting again."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy import linalg

from edfsemi._runtime.arrays import Array
from edfsemi.learners.glm.newton import weighted_gram
from edfsemi.learners.shrinkage import posterior, posterior_root
from edfsemi.nuisance.protocols import Model, Task

MOST_ROWS = 20_000  # that a costly step works on
_ROWS_AT_ONCE = 8192
_PARTS = 8


@dataclass(frozen=True, eq=False)
class SelfJudged(Model):
    """A model that can say how well it would do on new rows.

    Attributes
    ----------
    held_out : callable
        Gives the mean of each training row, as a fit without that row's cluster would have it.
    freedom : float
        The effective number of parameters.
    """

    held_out: Callable[[], Array] = field(kw_only=True)
    freedom: float = field(kw_only=True)


def row_blocks(n: int) -> list[slice]:
    """All the rows if they are few enough to work on at once, or else blocks of them."""
    size = n if n <= MOST_ROWS else _ROWS_AT_ONCE
    return [slice(start, start + size) for start in range(0, n, size)]


def pilot_rows(task: Task) -> Array:
    """At most `MOST_ROWS` rows at random, with as many from each treatment level as it can spare."""

    def draw() -> Array:
        n, rng = len(task.rows), np.random.default_rng(task.seed)
        by_level = task.rows.has_treatment and task.rows.treatment.levels is not None
        level = task.rows.a().astype(int) if by_level else np.zeros(n, dtype=int)
        # A race in which a small level's rows run faster. The treatment is a predictor, so this brings no bias.
        return np.sort(np.argsort(rng.random(n) * np.bincount(level)[level])[:MOST_ROWS])

    return task.once(pilot_rows, draw)


def pilot_task(task: Task) -> Task:
    """The task on its `pilot_rows`."""
    return task if len(task.rows) <= MOST_ROWS else task.once(pilot_task, lambda: task.take(pilot_rows(task)))


def on_bounded_rows(fit: Callable[[Task], SelfJudged], task: Task) -> SelfJudged:
    """Fit to the `pilot_rows` alone, so that the cost stops growing."""
    model = fit(pilot_task(task))
    if len(task.rows) <= MOST_ROWS:
        return model

    def held_out() -> Array:
        mu = np.concatenate([model.predict(task.rows.take(rows), None) for rows in row_blocks(len(task.rows))])
        mu[pilot_rows(task)] = model.held_out()
        return mu

    return replace(model, held_out=held_out)


def deletion_shifts(
    task: Task,
    columns: Callable[[slice], Array],
    score: Array,
    weight: Array,
    spread: Array,
    information: Array | None = None,
) -> Array:
    """How each row's linear predictor moves when the row, or its cluster, is left out: one Newton step.

    The coefficients have normal priors of standard deviation ``spread``, and ``columns(rows)`` gives the predictor's
    slope in each. For a single row whose predictor has posterior variance ``v``, the move is
    ``-score * v / (1 - weight * v)``. Clusters are left out an eighth at a time.
    """
    blocks, width = row_blocks(len(score)), len(spread)
    if task.groups is None:
        if information is None:
            information = reduce(np.add, (weighted_gram(columns(rows).T, weight[rows]) for rows in blocks))
        root = posterior_root(information, spread) * spread
        whitened = (linalg.blas.dtrmm(1.0, root, columns(rows).T, side=1, lower=1, trans_a=1) for rows in blocks)
        variance = np.concatenate([np.einsum("ij,ij->i", z, z) for z in whitened])
        return -score * variance / np.maximum(1 - weight * variance, 1e-6)

    parts = task.split(_PARTS)
    grams, pulls = np.zeros((_PARTS, width, width)), np.zeros((_PARTS, width))
    for rows in blocks:
        z = columns(rows).T
        for part in range(_PARTS):
            own = parts[rows] == part
            grams[part] += weighted_gram(z[own], weight[rows][own])
            pulls[part] += score[rows][own] @ z[own]
    steps = np.array([posterior(grams.sum(axis=0) - own, spread)[0](-pull) for own, pull in zip(grams, pulls)])
    return np.concatenate([np.einsum("ij,ji->i", steps[parts[rows]], columns(rows)) for rows in blocks])
