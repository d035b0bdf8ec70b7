"""Fit each nuisance function without a fold, and predict that fold."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.jobs import run_jobs
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError, EdfsemiWarning, ModelWarning, reworded
from edfsemi.nuisance.bounds import bound_predictions
from edfsemi.nuisance.functions import Nuisance
from edfsemi.nuisance.protocols import FoldsLearner, Model, Target, Task, describe, pick_levels

_ROWS_AT_ONCE = 2**15
_JACKKNIFE_PREDICTIONS = 25_000  # by all the folds together: enough to give a mean variance within a few percent


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that a worker needs.

    Attributes
    ----------
    functions : list of Nuisance
        The outcome's and the treatment's come first.
    nodes : ndarray
        The levels or doses at which to predict.
    folds : list of ndarray
        For each repeat, each row's fold.
    cluster : ndarray or None
    seed : int
    progress, stabilised : bool
        As in `Task`.
    target : Target or None
        If it is given, the outcome's learner fits the treatment too, and its own fluctuation.
    """

    functions: list[Nuisance]
    nodes: Array
    folds: list[Array]
    cluster: Array | None
    seed: int
    progress: bool = False
    stabilised: bool = False
    target: Target | None = None

    @cached_property
    def jackknife_rows(self) -> Array:
        """The rows that every fold's model predicts: those with an outcome, or a random sample of them."""
        count, outcome = self.folds[0].max() + 1, self.functions[0]
        if not outcome.jackknifed or count == 1:
            return np.empty(0, dtype=int)
        rows = np.flatnonzero(~np.isnan(outcome.response.y))
        size = min(len(rows), -(-_JACKKNIFE_PREDICTIONS // count))
        return np.sort(np.random.default_rng(self.seed).choice(rows, size, replace=False))


@dataclass(frozen=True, eq=False)
class Piece:
    """One model's predictions for one fold, by the name of their table."""

    role: str
    repeat: int
    fold: int
    tables: dict[str, Array]
    in_common: dict[str, Array]  # its predictions for the rows of the jackknife
    reports: dict[str, pd.DataFrame]
    notes: tuple[EdfsemiWarning, ...]


@dataclass(eq=False)
class Predictions:
    """Out-of-fold predictions. Each repeat maps ``"mu"``, ``"mu_observed"``, ``"pi"`` and so on to arrays.

    ``in_common`` has, by repeat and table, each fold's predictions for the rows of the jackknife.
    """

    repeats: list[dict[str, Array]]
    in_common: dict[tuple[int, str], list[Array]] = field(default_factory=dict)
    reports: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[EdfsemiWarning] = field(default_factory=list)


def cross_fit(plan: Plan, n_jobs: int | None) -> Predictions:
    """Run every fold of every model, in parallel."""
    result, pieces = Predictions([{} for _ in plan.folds]), []
    for found in run_jobs(_run, plan, list(_jobs(plan)), n_jobs=n_jobs, label="Fitting", progress=plan.progress):
        for piece in found:
            tables, folds = result.repeats[piece.repeat], plan.folds[piece.repeat]
            in_fold = np.flatnonzero(folds == piece.fold)
            for name, values in piece.tables.items():
                tables.setdefault(name, np.empty((len(folds), *values.shape[1:])))[in_fold] = values
            pieces.append(replace(piece, tables={}))

    roles, reports = [function.role for function in plan.functions], defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: (roles.index(piece.role), piece.repeat, piece.fold)):
        for title, table in piece.reports.items():
            reports[title].append(table.assign(model=piece.role, repeat=piece.repeat, fold=piece.fold))
        result.notes += piece.notes
        for name, values in piece.in_common.items():
            result.in_common.setdefault((piece.repeat, name), []).append(values)
    result.notes = list({str(note): note for note in result.notes}.values()) + _overfitting_notes(plan)
    for function in plan.functions:
        applied, notes = bound_predictions(function, result.repeats)
        result.notes += notes
        if applied:
            reports["bounds"].append(pd.DataFrame(applied).assign(model=function.role))
    result.reports = {title: pd.concat(tables, ignore_index=True) for title, tables in reports.items()}
    return result


def _jobs(plan: Plan) -> Iterator[tuple[int, int, int | None]]:
    """A function's number, a repeat and a fold; or no fold, for a learner that fits them all in one pass."""
    for number, function in enumerate(plan.functions):
        if not (function.is_propensity and plan.target is not None):
            for repeat, folds in enumerate(plan.folds):
                together = isinstance(function.learner, FoldsLearner) and folds.max() > 0
                yield from ((number, repeat, fold) for fold in ([None] if together else range(folds.max() + 1)))


def _run(plan: Plan, job: tuple[int, int, int | None]) -> list[Piece]:
    number, repeat, only = job
    try:
        return [_predict(plan, repeat, *fitted) for fitted in _fit(plan, number, repeat, only)]
    except (EdfsemiError, MemoryError):
        raise
    except Exception as error:
        raise EdfsemiError(f"{plan.functions[number].subject} failed: {error!r}") from error


def _fit(plan: Plan, number: int, repeat: int, only: int | None) -> Iterator[tuple[int, Nuisance, Model]]:
    function, folds = plan.functions[number], plan.folds[repeat]
    learner, usable = function.learner, ~np.isnan(function.response.y)
    if only is None and np.ptp(folds[usable]) == folds.max():
        together = learner.fit_folds(_task(plan, number, usable, repeat), folds[usable])
        if together is not None:
            yield from ((fold, function, model) for fold, model in enumerate(together))
            return
    for fold in range(folds.max() + 1) if only is None else [only]:
        training = usable & (folds != fold) if folds.max() > 0 else usable
        task = _task(plan, number, training, repeat, fold)
        if plan.target is not None and number == 0:
            target = replace(plan.target, weights=plan.target.weights[training])
            models = learner.fit_jointly(task, _task(plan, 1, training, repeat, fold), target)
            fluctuated = replace(function, table="mu_star", jackknifed=False)
            served = function, replace(plan.functions[1], rows=function.rows), fluctuated
            yield from ((fold, each, model) for each, model in zip(served, models))
        else:
            yield fold, function, learner.fit_treatment(task) if function.is_propensity else learner.fit_outcome(task)


def _task(plan: Plan, number: int, training: Array, *key: int) -> Task:
    rows, response, groups = plan.functions[number].rows, plan.functions[number].response, plan.cluster
    if not training.all():
        rows, response = rows.take(training), response.take(training)
        groups = None if groups is None else groups[training]
    seed = np.random.SeedSequence([plan.seed, number, *key]).generate_state(1)[0] >> 1
    return Task(rows, response, groups, int(seed), plan.progress, stabilised=plan.stabilised)


def _predict(plan: Plan, repeat: int, fold: int, function: Nuisance, model: Model) -> Piece:
    index, name = np.flatnonzero(plan.folds[repeat] == fold), function.table
    blocks = [function.rows.take(index[start : start + _ROWS_AT_ONCE]) for start in range(0, len(index), _ROWS_AT_ONCE)]

    def table(at: Array | None) -> Array:
        return np.concatenate([_checked(function, model, rows, at) for rows in blocks])

    tables, notes = {name: table(plan.nodes if function.at_every_treatment else None)}, list(model.notes)
    if function.at_every_treatment and function.rows.treatment.levels is None:
        tables[f"{name}_observed"] = table(None)
    elif function.at_every_treatment:
        tables[f"{name}_observed"] = pick_levels(tables[name], function.rows.take(index), None)
        if function.is_propensity and np.abs(tables[name].sum(axis=1) - 1).mean() > 0.1:
            fault = "gives probabilities that do not sum to 1. It must give that of the level asked about."
            notes.append(ModelWarning(fault))
    named = tuple(reworded(note, f"{function.subject} {note}") for note in notes)
    reports = {**model.reports, "bounds": pd.DataFrame(model.bounds)} if model.bounds else dict(model.reports)
    common = plan.jackknife_rows if function.jackknifed else np.empty(0)
    in_common = {function.table: _checked(function, model, function.rows.take(common), None)} if len(common) else {}
    return Piece(function.role, repeat, fold, tables, in_common, reports, named)


def _checked(function: Nuisance, model: Model, rows: Rows, at: Array | None) -> Array:
    values = np.asarray(model.predict(rows, at), dtype=float)
    wanted = (len(rows),) if at is None else (len(rows), len(at))
    if values.shape != wanted or not np.isfinite(values).all():
        fault = "missing or infinite values" if values.shape == wanted else f"shape {values.shape}, not {wanted}"
        raise EdfsemiError(f"{function.subject} predicted {fault}.")
    if function.is_propensity and (values.min() < 0 or (rows.treatment.levels and values.max() > 1 + 1e-6)):
        raise EdfsemiError(
            f"{function.subject} must predict probabilities or densities, but its values run from "
            f"{values.min():.3g} to {values.max():.3g}."
        )
    return values


def _overfitting_notes(plan: Plan) -> list[EdfsemiWarning]:
    flexible = [each.learner for each in plan.functions if not getattr(each.learner, "parametric", False)]
    if plan.folds[0].max() > 0 or not flexible:
        return []
    return [
        ModelWarning(
            f"With folds=1, a flexible model ({describe(flexible[0])}) predicts the rows that it was fitted to, "
            "which can make intervals too narrow. Use folds=5."
        )
    ]
