"""Shrunken models with a surface for each arm: a ridge regression, and a Gaussian process.

Each is a surface that all the arms share, plus each arm's departure from it. Marginal likelihood shrinks every part by
its own amount, so a small arm borrows from the others as far as the data allow. For a dose, the departures are
surfaces times the dose's smoothest functions.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import subsample
from edfsemi.data.rows import Rows
from edfsemi.learners.leave_one_out import LooModel, fit_to_pilot
from edfsemi.learners.penalised import PenalisedFit
from edfsemi.learners.shrinkage import WIDEST
from edfsemi.learners.spline.dictionary import MOST_COLUMNS, Dictionary, can_pool_lines, function_values
from edfsemi.learners.spline.learner import leading_lines
from edfsemi.learners.spline.terms import SumOfTerms, Term
from edfsemi.nuisance.protocols import Task

_MOST_COLUMNS_OF_DEPARTURES = 100  # for each kind of feature
_MOST_ARMS_SHRUNK_APART = 3
_DOSE_FUNCTIONS = 3
_MOST_COVARIATES = 100
_LANDMARKS = 64
_LENGTH_SCALE = 1.2  # of the kernel, for covariates whose scaled variances add up to 1


@dataclass(frozen=True, eq=False)
class _Features:
    """Functions of the dictionary's table, with each one's share of their prior variance."""

    evaluate: Callable[[Array], Array]
    prior: Array


@dataclass(frozen=True)
class Ridge:
    """A plane for each arm, with every covariate shrunk alike."""

    label = "ridge"

    def fit_outcome(self, task: Task) -> LooModel:
        lines = Dictionary.of(task).lines

        def train(pilot: Task) -> LooModel:
            few = can_pool_lines(pilot)
            return _fit_surfaces(pilot, [_lines(lines, np.ones(len(lines))) if few else _components(pilot, lines)])

        return fit_to_pilot(train, task)


@dataclass(frozen=True)
class GaussianProcess:
    """A plane and a smooth surface for each arm, under a squared exponential kernel of bounded rank.

    The covariates that matter most to the spline have the widest priors and the shortest length scales.
    """

    label = "gaussian process"

    def fit_outcome(self, task: Task) -> LooModel:
        lines, importance = leading_lines(task, _MOST_COVARIATES)
        relevance = np.sqrt(importance)
        relevance += 0.05 * relevance.sum() / max(len(lines), 1) + 1e-300  # so that none is left out altogether
        planes = _lines(lines, relevance)
        return fit_to_pilot(lambda pilot: _fit_surfaces(pilot, [planes, _kernel(pilot, lines, planes.prior)]), task)


def _lines(lines: Array, prior: Array) -> _Features:
    return _Features(lambda table: table[lines], prior / prior.sum())


def _components(task: Task, lines: Array) -> _Features:
    """The lines' leading principal components, in which a ridge regression has nearly all of its fit."""
    from sklearn.utils.extmath import randomized_svd

    directions = randomized_svd(function_values(task, lines), MOST_COLUMNS // 2, n_iter=2, random_state=task.seed)[0].T
    return _Features(lambda table: directions @ table[lines], np.full(len(directions), 1 / len(lines)))


def _kernel(task: Task, lines: Array, relevance: Array) -> _Features:
    """The kernel's leading eigenfunctions, by Nystrom's method on a few rows taken as landmarks."""
    scales = (np.sqrt(relevance)[:, None] / _LENGTH_SCALE).astype(np.float32)
    points = function_values(task, lines) * scales
    landmarks = points[:, subsample(points.shape[1], _LANDMARKS)]

    def closeness(x: Array) -> Array:
        return np.exp(landmarks.T @ x - np.sum(landmarks**2, axis=0)[:, None] / 2 - np.sum(x**2, axis=0) / 2)

    values, vectors = _leading(closeness(landmarks.astype(float)), 1e-6)
    root, near = (vectors / np.sqrt(values)).T, closeness(points)
    centre = near.mean(axis=1, keepdims=True)
    variances, directions = _leading(root @ np.cov(near, bias=True) @ root.T, 1e-4)
    transform = ((directions / np.sqrt(variances)).T @ root).astype(np.float32)
    return _Features(lambda table: transform @ (closeness(table[lines] * scales) - centre), variances / variances.sum())


def _leading(matrix: Array, least: float) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > max(least * values[-1], 1e-12)
    return values[kept], vectors[:, kept]


def _fit_surfaces(task: Task, kinds: list[_Features]) -> LooModel:
    dictionary = Dictionary.of(task)
    own = dictionary.treatment_functions()
    levels = np.arange(len(own) + 1 if dictionary.discrete_treatment else 0)[:, None]

    def of_treatment(a: Array) -> Array:
        return np.vstack([dictionary.of_treatment(a), a == levels])

    def table(rows: Rows) -> Array:
        base = dictionary.table(rows)
        return np.vstack([base[: 1 + len(own)], rows.a() == levels, *(kind.evaluate(base) for kind in kinds)])

    # The functions of the treatment that a departure multiplies, in groups that are shrunk together.
    terms, arms = [], 1 + len(own) + levels
    if len(levels) > _MOST_ARMS_SHRUNK_APART:
        groups = [(arms.ravel(), np.ones(len(arms)))]
    elif len(levels) or not len(own):
        groups = [(arm, np.ones(1)) for arm in arms]
    else:
        groups = [(own[:_DOSE_FUNCTIONS], dictionary.prior[own[:_DOSE_FUNCTIONS]])]
        terms += [dictionary.product((0,))] if len(own) > 1 else []

    start = 1 + len(own) + len(levels)
    for kind in (kind for kind in kinds if len(kind.prior)):
        features, start = start + np.arange(len(kind.prior)), start + len(kind.prior)
        terms.append(Term.of((1,), features[:, None], kind.prior))
        for functions, weights in groups:
            factors = np.column_stack([np.tile(functions, len(features)), np.repeat(features, len(functions))])
            prior = np.outer(kind.prior, weights).ravel()
            kept = np.argsort(-prior, kind="stable")[: _MOST_COLUMNS_OF_DEPARTURES // len(groups)]
            terms.append(Term.of((0, 1), factors[kept], prior[kept]))

    predictor = SumOfTerms([dictionary.term(dictionary.fixed_functions()), *terms], table, of_treatment)
    variances = [WIDEST] + [0.05 if len(term.variables) > 1 else 0.2 for term in terms]
    fit = PenalisedFit(task, predictor, predictor.prior(variances))
    fit.step()
    fit.reweigh()
    fit.settle()
    return fit.model()
