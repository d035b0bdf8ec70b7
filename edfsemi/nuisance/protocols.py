"""What a learner is given, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, TypeVar, runtime_checkable

import numpy as np
import pandas as pd

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import ROWS
from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.data.splitting import stratified_split
from edfsemi.errors import EdfsemiWarning
from edfsemi.families import Family, Link
from edfsemi.families.bounds import AppliedBounds
from edfsemi.families.likelihood import Likelihood

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted learner.

    Attributes
    ----------
    predict : callable
        ``predict(rows, None)`` gives a vector: the mean, probability or density at the treatment that each
        row got. ``predict(rows, at)`` gives a table with a column for each level number or dose in ``at``.
        Densities are in the dose's own units.
    reports : mapping of str to DataFrame
        Tables to keep with the fit, such as a stack's weights or a network's training history.
    notes : tuple of EdfsemiWarning
        Warnings for the user. They are returned, not issued, so that they come back from parallel workers.
    bounds : tuple of (rule, lower, upper, share)
        Any bounds that ``predict`` applies, for `Fit.bounds`.
    """

    predict: Callable[[Rows, Array | None], Array]
    reports: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[EdfsemiWarning, ...] = ()
    bounds: tuple[AppliedBounds, ...] = field(default=(), kw_only=True)


def joined(predict: Callable[[Rows, Array | None], Array], parts: Sequence[Model]) -> Model:
    """A model that predicts from several others, with all their reports, notes and bounds."""
    titles = dict.fromkeys(title for part in parts for title in part.reports)
    reports = {title: pd.concat([part.reports[title] for part in parts if title in part.reports]) for title in titles}
    notes, bounds = tuple(note for part in parts for note in part.notes), sum((part.bounds for part in parts), ())
    return Model(predict, reports, notes, bounds=bounds)


@documented(ROWS)
@dataclass(frozen=True, eq=False)
class Task:
    """The training rows of one fold.

    Attributes
    ----------
    rows : Rows
        Their covariates and treatments.
    likelihood : Likelihood
        The response ``y``, with its ``family``, ``weights`` and ``exposure``. For a treatment model, ``y`` is
        the level number or the dose.
    groups : ndarray or None
        Cluster numbers. A validation split must keep each cluster whole.
    seed : int
        The only source of randomness that a learner may use.
    progress : bool
        Whether a long fit may show its progress.
    stabilised : bool
        Whether a dose's density will be divided by its average over the rows, so that only that ratio matters.
    """

    rows: Rows
    likelihood: Likelihood
    groups: Array | None
    seed: int
    progress: bool = False
    stabilised: bool = field(default=False, kw_only=True)
    _origin: "Task | None" = field(default=None, repr=False)
    _memory: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    def take(self, rows: Array) -> Self:
        """The task on some of its rows.

        Returns
        -------
        Task
        """
        groups = None if self.groups is None else self.groups[rows]
        likelihood = self.likelihood.take(rows)
        return replace(self, rows=self.rows.take(rows), likelihood=likelihood, groups=groups, _origin=self.origin)

    def towards(self, family: Family, y: Array) -> Self:
        """The task of predicting another response from the same rows.

        Parameters
        ----------
        family : Family
            That response's family.
        y : ndarray
            Its value in each row.

        Returns
        -------
        Task
        """
        return replace(self, likelihood=Likelihood(family, y, self.likelihood.weights), _origin=self.origin)

    @property
    def origin(self) -> "Task":
        """The fold's whole task, from which this one was taken."""
        return self._origin or self

    def once(self, key: object, make: Callable[[], T]) -> T:
        """Make something that several members of a stack build on, the first time that one asks for it.

        Parameters
        ----------
        key : hashable
            What it is known by.
        make : callable
            Makes it, from no arguments.

        Returns
        -------
        object
            What ``make`` returned.
        """
        if key not in self._memory:
            self._memory[key] = make()
        return self._memory[key]

    def split(self, parts: int) -> Array:
        """A part number for each row, for validation. Clusters stay whole, and levels are spread evenly.

        Parameters
        ----------
        parts : int
            The number of parts.

        Returns
        -------
        ndarray of int
        """
        strata = self.rows.treatment.strata(self.rows.index)
        return stratified_split(parts, strata, self.groups, np.random.default_rng(self.seed))


@runtime_checkable
class OutcomeLearner(Protocol):
    """Learns a conditional mean."""

    def fit_outcome(self, task: Task) -> Model:
        """Learn a conditional mean, such as the outcome regression ``mu(x, a)``.

        Parameters
        ----------
        task : Task
            The training rows, with the response and its family.

        Returns
        -------
        Model
            It predicts means, per trial or per unit of exposure.
        """


@runtime_checkable
class TreatmentLearner(Protocol):
    """Learns the propensity score: the probability of each level, or the density of the dose."""

    def fit_treatment(self, task: Task) -> Model:
        """Learn the propensity score ``pi(a | x)``.

        Parameters
        ----------
        task : Task
            The training rows, with the treatment as their response.

        Returns
        -------
        Model
            It predicts the probability of each level, or the density of the dose.
        """


@dataclass(frozen=True, eq=False)
class Target:
    """The score equation that a shared network's fluctuation aims at.

    Attributes
    ----------
    link : Link
        The estimand's ``g``.
    basis : callable
        The estimator's own ``B(a)``: level indicators, or B-splines that are zero outside the dose range.
    floor : float
        The least value of ``pi`` that is divided by: a density in the dose's own units, or for a stabilised task its
        ratio to the doses' own.
    weights : ndarray
        The training rows' weights in the score: sampling weights, times any exposure, but not trials.
    """

    link: Link
    basis: Callable[[Array], Array]
    floor: float
    weights: Array


@runtime_checkable
class JointLearner(Protocol):
    """Learns both nuisance functions at once, and returns models of ``mu``, ``pi`` and the fluctuated ``mu*``.

    Both tasks hold the same rows. All three models predict from the outcome task's view of them.
    """

    def fit_jointly(self, outcome: Task, treatment: Task, target: Target) -> tuple[Model, Model, Model]: ...


@runtime_checkable
class FoldsLearner(Protocol):
    """Fits every fold in one pass over the sample, or returns None to be fitted a fold at a time."""

    def fit_folds(self, task: Task, folds: Array) -> list[Model] | None: ...


def at_each(predict: Callable[[float | None], Array], at: Array | None) -> Array:
    """Make a ``Model.predict`` result from a function that takes one treatment value at a time."""
    return predict(None) if at is None else np.column_stack([predict(value) for value in at])


def pick_levels(probabilities: Array, rows: Rows, at: Array | None) -> Array:
    """Make a ``Model.predict`` result from a table with a column for every level."""
    if at is None:
        return probabilities[np.arange(len(rows)), rows.a().astype(int)]
    return probabilities[:, at.astype(int)]


def treatments(rows: Rows, at: Array | None) -> Array:
    """The treatments that ``predict`` is asked about, shaped to broadcast against a column of the rows."""
    return rows.a()[:, None] if at is None else at[None, :]


def as_asked(table: Array, at: Array | None) -> Array:
    """Make a ``Model.predict`` result from a table that was worked out on ``treatments(rows, at)``."""
    return table[:, 0] if at is None else table


def describe(learner: object) -> str:
    """A learner's name, for summaries and messages."""
    return str(getattr(learner, "label", type(learner).__name__))
