"""Fit each learner without a fold, and predict that fold."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.jobs import run_jobs
from edfsemi.data.rows import Rows
from edfsemi.data.sample import Sample
from edfsemi.errors import EdfsemiError, EdfsemiWarning, ModelWarning
from edfsemi.families import Bernoulli, Gamma, Gaussian
from edfsemi.families.likelihood import Likelihood
from edfsemi.nuisance.protocols import FoldsLearner, Model, Target, Task, describe, pick_levels

_ROWS_AT_ONCE = 2**15

# The model behind each table of predictions.
_ROLES = {"mu": "outcome", "mu_star": "outcome", "pi": "treatment", "rho": "missingness", "exposure": "exposure"}


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that a worker needs.

    Attributes
    ----------
    sample : Sample
    learners : dict
        By role: ``"outcome"``, ``"treatment"``, and where they are needed ``"missingness"`` and ``"exposure"``.
    nodes : ndarray
        The levels or doses at which to predict.
    folds : list of ndarray
        For each repeat, each row's fold.
    seed : int
    target : Target or None
        If it is given, the outcome's learner fits both models at once.
    progress, stabilised : bool
        As in `Task`.
    """

    sample: Sample
    learners: dict[str, Any]
    nodes: Array
    folds: list[Array]
    seed: int
    target: Target | None
    progress: bool
    stabilised: bool = False


@dataclass(frozen=True, eq=False)
class Piece:
    """One model's predictions for one fold."""

    name: str
    repeat: int
    fold: int
    observed: Array
    at_nodes: Array | None
    reports: dict[str, pd.DataFrame]
    notes: tuple[EdfsemiWarning, ...]


@dataclass(eq=False)
class Predictions:
    """Out-of-fold predictions. Each repeat maps ``"mu"``, ``"mu_observed"``, ``"pi"`` and so on to arrays."""

    repeats: list[dict[str, Array]]
    reports: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[EdfsemiWarning] = field(default_factory=list)


def cross_fit(plan: Plan, n_jobs: int | None) -> Predictions:
    """Run every fold of every model, in parallel."""
    roles = [role for role in plan.learners if role != "treatment" or plan.target is None]
    jobs: list[tuple[str, int, int | None]] = []
    for role in roles:
        for repeat, folds in enumerate(plan.folds):
            together = isinstance(plan.learners[role], FoldsLearner) and folds.max() > 0
            jobs += [(role, repeat, fold) for fold in ([None] if together else range(folds.max() + 1))]

    n, result = len(plan.sample), Predictions([{} for _ in plan.folds])
    finished = []
    for pieces in run_jobs(_run, plan, jobs, n_jobs=n_jobs, label="Fitting", progress=plan.progress):
        for piece in pieces:
            tables, rows = (result.repeats[piece.repeat], np.flatnonzero(plan.folds[piece.repeat] == piece.fold))
            tables.setdefault(f"{piece.name}_observed", np.empty(n))[rows] = piece.observed
            if piece.at_nodes is not None:
                tables.setdefault(piece.name, np.empty((n, len(plan.nodes))))[rows] = piece.at_nodes
            finished.append(replace(piece, observed=np.empty(0), at_nodes=None))

    reports = defaultdict(list)
    for piece in sorted(finished, key=lambda piece: (piece.name, piece.repeat, piece.fold)):
        role = _ROLES[piece.name]
        for title, table in piece.reports.items():
            reports[title].append(table.assign(model=role, repeat=piece.repeat, fold=piece.fold))
        result.notes += [type(note)(f"{_subject(plan, role)} {note}") for note in piece.notes]
    result.reports = {title: pd.concat(tables, ignore_index=True) for title, tables in reports.items()}
    result.notes = list({str(note): note for note in result.notes}.values()) + _bound_means(plan, result.repeats)
    return result


def _subject(plan: Plan, role: str) -> str:
    return f"The {role} model ({describe(plan.learners[role])})"


def _run(plan: Plan, job: tuple[str, int, int | None]) -> list[Piece]:
    role, repeat, only = job
    try:
        return [
            _predict(plan, name, repeat, fold, model)
            for fold, models in _fit(plan, role, repeat, only)
            for name, model in models.items()
        ]
    except (EdfsemiError, MemoryError):
        raise
    except Exception as error:
        raise EdfsemiError(f"{_subject(plan, role)} failed: {error!r}") from error


def _fit(plan: Plan, role: str, repeat: int, only: int | None) -> Iterator[tuple[int, dict[str, Model]]]:
    learner, folds = plan.learners[role], plan.folds[repeat]
    name = next(name for name, owner in _ROLES.items() if owner == role)
    usable = plan.sample.seen if role in ("outcome", "exposure") else np.ones(len(folds), dtype=bool)
    if only is None and np.ptp(folds[usable]) == folds.max():
        together = learner.fit_folds(_task(plan, role, usable, (repeat,)), folds[usable])
        if together is not None:
            yield from ((fold, {name: model}) for fold, model in enumerate(together))
            return
    for fold in range(folds.max() + 1) if only is None else [only]:
        training = usable & (folds != fold) if folds.max() > 0 else usable
        task = _task(plan, role, training, (repeat, fold))
        if plan.target is not None and role == "outcome":
            target = replace(plan.target, weights=plan.target.weights[training])
            models = learner.fit_jointly(task, _task(plan, "treatment", training, (repeat, fold)), target)
            yield fold, dict(zip(("mu", "pi", "mu_star"), models))
        else:
            yield (fold, {name: learner.fit_treatment(task) if role == "treatment" else learner.fit_outcome(task)})


def _view(plan: Plan, role: str) -> Rows:
    """A model's own formula. The other models, and a network that serves both, see the terms of both."""
    own = {"outcome": plan.sample.outcome_rows, "treatment": plan.sample.treatment_rows}
    return own[role] if role in own and (plan.target is None or role == "treatment") else plan.sample.joint_rows


def _task(plan: Plan, role: str, training: Array, key: tuple[int, ...]) -> Task:
    sample = plan.sample
    rows, likelihood = _view(plan, role), sample.likelihood
    if role == "treatment":
        likelihood = Likelihood(Gaussian(), sample.treatment.values, sample.weights)
    elif role == "missingness":
        likelihood = Likelihood(Bernoulli(), sample.seen.astype(float), sample.weights)
    elif role == "exposure":
        assert likelihood.exposure is not None
        likelihood = Likelihood(Gamma(), likelihood.exposure, sample.weights)
    groups = sample.cluster
    if not training.all():
        rows, likelihood = rows.take(training), likelihood.take(training)
        groups = None if groups is None else groups[training]
    seed = np.random.SeedSequence([plan.seed, list(plan.learners).index(role), *key]).generate_state(1)[0] >> 1
    return Task(rows, likelihood, groups, int(seed), plan.progress, stabilised=plan.stabilised)


def _predict(plan: Plan, name: str, repeat: int, fold: int, model: Model) -> Piece:
    sample = plan.sample
    view = _view(plan, "outcome" if name == "pi" and plan.target is not None else _ROLES[name])
    index = np.flatnonzero(plan.folds[repeat] == fold)

    def checked(rows: Rows, at: Array | None) -> Array:
        values = np.asarray(model.predict(rows, at), dtype=float)
        wanted = (len(rows),) if at is None else (len(rows), len(at))
        if values.shape != wanted or not np.isfinite(values).all():
            fault = "missing or infinite values" if values.shape == wanted else f"shape {values.shape}, not {wanted}"
            raise EdfsemiError(f"{_subject(plan, _ROLES[name])} predicted {fault}.")
        if name == "pi" and (values.min() < 0 or (sample.treatment.levels and values.max() > 1 + 1e-6)):
            raise EdfsemiError(
                f"{_subject(plan, 'treatment')} must predict probabilities or densities, but its values run from "
                f"{values.min():.3g} to {values.max():.3g}."
            )
        return values

    observed, at_nodes = (
        np.empty(len(index)),
        None if name in ("rho", "exposure") else np.empty((len(index), len(plan.nodes))),
    )
    for start in range(0, len(index), _ROWS_AT_ONCE):
        block = slice(start, start + _ROWS_AT_ONCE)
        rows = view.take(index[block])
        if at_nodes is not None:
            at_nodes[block] = checked(rows, plan.nodes)
        if at_nodes is None or sample.treatment.levels is None:
            observed[block] = checked(rows, None)
        else:
            observed[block] = pick_levels(at_nodes[block], rows, None)
    notes = model.notes
    if (
        name == "pi"
        and sample.treatment.levels
        and at_nodes is not None
        and np.abs(at_nodes.sum(axis=1) - 1).mean() > 0.1
    ):
        notes = (
            *notes,
            ModelWarning("gives probabilities that do not sum to 1. It must give that of the level asked about."),
        )
    return Piece(name, repeat, fold, observed, at_nodes, dict(model.reports), notes)


def _bound_means(plan: Plan, repeats: list[dict[str, Array]]) -> list[EdfsemiWarning]:
    """Bring predicted means that are on or beyond an edge of the family's range back inside it."""
    likelihood = plan.sample.likelihood
    low, high = likelihood.family.mean_range
    tables = [repeat[name] for repeat in repeats for name in ("mu", "mu_observed")]
    if all(low < table.min() and table.max() < high for table in tables):
        return []
    floor, ceiling = likelihood.take(plan.sample.seen).resolvable_range()
    share = np.mean([np.mean((table <= low) | (table >= high)) for table in tables[::2]])
    for table in tables:
        np.clip(table, floor, ceiling, out=table)
    return [
        ModelWarning(
            f"{_subject(plan, 'outcome')} put {share:.2%} of its predictions on or beyond the edge of the "
            f"{likelihood.family.name} family's range, so all were bounded to [{floor:.3g}, {ceiling:.4g}]. "
            "The link scale depends on that bound; the response scale hardly does."
        )
    ]
