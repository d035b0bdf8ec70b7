"""What a fit would have predicted for each of its rows without that row, at no cost of fitting again."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from edfsemi._runtime.arrays import Array
from edfsemi.nuisance.protocols import Model, Task

MOST_ROWS = 20_000  # that a costly step works on
_ROWS_AT_ONCE = 8192
_PARTS = 8


@dataclass(frozen=True, eq=False)
class SelfJudged(Model):
    """A model with ``held_out()``: the mean of each training row, as a fit without its cluster would have it."""

    held_out: Callable[[], Array] = field(kw_only=True)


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

    return SelfJudged(model.predict, held_out=held_out)


def deletion_shifts(task: Task, columns: Callable[[slice], Array], score: Array, weight: Array, spread: Array) -> Array:
    """How each row's linear predictor moves when the row, or its cluster, is left out: one Newton step.

    The coefficients have normal priors of standard deviation ``spread``, and ``columns(rows)`` gives the predictor's
    slope in each. For a single row with leverage ``h = weight * v``, where ``v`` is its predictor's posterior variance,
    the move is ``-score * v / (1 - h)``. Clusters are left out an eighth at a time.
    """
    blocks = row_blocks(len(score))
    parts = np.zeros(len(score), dtype=int) if task.groups is None else task.split(_PARTS)
    information, scores = np.zeros((parts.max() + 1, len(spread), len(spread))), np.zeros((_PARTS, len(spread)))

    def scaled() -> Iterable[tuple[slice, Array]]:
        return ((rows, columns(rows) * spread[:, None]) for rows in blocks)

    for rows, z in scaled():
        for part in range(len(information)):
            own = slice(None) if task.groups is None else parts[rows] == part
            rooted = z[:, own] * np.sqrt(weight[rows][own])
            information[part] += rooted @ rooted.T
            scores[part] += z[:, own] @ score[rows][own]
    total = information.sum(axis=0) + np.eye(len(spread))
    if task.groups is not None:
        steps = np.array([np.linalg.solve(total - own, -pull) for own, pull in zip(information, scores)])
        return np.concatenate([np.einsum("ij,ji->i", steps[parts[rows]], z) for rows, z in scaled()])
    inverse_root, _ = linalg.lapack.dtrtri(linalg.lapack.dpotrf(total, lower=True)[0], lower=True)
    variance = np.concatenate([np.square(inverse_root @ z).sum(axis=0) for _, z in scaled()])
    return -score * variance / np.maximum(1 - weight * variance, 1e-6)
