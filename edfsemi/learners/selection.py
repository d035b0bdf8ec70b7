"""Choose the few covariates that matter in wide data, and keep that choice from passing for a good fit."""

from dataclasses import replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.families import Gaussian
from edfsemi.families.links import unbounded_link
from edfsemi.learners.bounds import resolvable_bounds
from edfsemi.learners.lasso import LeastSquares, PathPoint, best_on_path, follow_path
from edfsemi.learners.leave_one_out import LOO_FOLDS, pilot_rows, pilot_task
from edfsemi.learners.penalised import PenalisedFit
from edfsemi.learners.spline.dictionary import Dictionary, function_values
from edfsemi.learners.spline.terms import SumOfTerms
from edfsemi.nuisance.protocols import Model, Task

_ROWS_PER_COVARIATE = 20
_FEWEST_COVARIATES = 20


def is_crowded(task: Task) -> bool:
    """Whether the covariates are too many for the rows to judge one by one."""
    return len(Dictionary.of(task).lines) > max(len(pilot_task(task).rows) / _ROWS_PER_COVARIATE, 1)


def is_wide(task: Task) -> bool:
    """Whether they are also so many that it pays to look for the few that matter."""
    return is_crowded(task) and len(Dictionary.of(task).lines) > _FEWEST_COVARIATES


def selected_lines(task: Task) -> Array:
    """The dictionary's lines that evidently predict the response."""
    return _evident_lines(task, best_on_path(task))


def double_selection(task: Task, start: Model, held_out: Array) -> tuple[Model, Array]:
    """The model with free slopes in the lines that predict the outcome or the treatment, and its new held-out means.

    In wide data both nuisance models are shrunk, and so they err along the same covariates. The estimator's remainder
    is the product of the two errors, and this removes the outcome model's share (Belloni, Chernozhukov and Hansen).
    """
    dictionary, pilot = Dictionary.of(task), pilot_task(task)
    own = dictionary.fixed_functions()
    treatments = [pilot.towards(Gaussian(), a.astype(float)) for a in function_values(pilot, own[1:])]
    lines = [selected_lines(pilot), *(_evident_lines(each, follow_path(each, own[:1])) for each in treatments)]
    columns = dictionary.term(np.unique(np.concatenate([own, *lines])))
    predictor = SumOfTerms([columns], dictionary.table, dictionary.of_treatment)
    # The prior, of half a typical effect, matters only to a rare category or a rare event.
    fit = PenalisedFit(task, predictor, predictor.prior([0.25]), start=held_out)
    fit.settle()
    model = fit.model(start=start)
    return replace(start, predict=model.predict, bounds=start.bounds + model.bounds), model.loo()


def allow_for_selection(loo: Array, task: Task) -> Array:
    """Leave-one-out means of a model that was given the `selected_lines`, as if the row had had no say in those too."""
    link, shifts = unbounded_link(*task.likelihood.family.mean_range), np.zeros(len(loo))
    shifts[pilot_rows(task)] = task.once(_selection_shifts, lambda: _selection_shifts(pilot_task(task)))
    return resolvable_bounds(task).clip(link.inverse(link(loo) + shifts))


def _evident_lines(task: Task, point: PathPoint) -> Array:
    return Dictionary.of(task).lines[_evident(point.problem, point.slopes)]


def _selection_shifts(task: Task) -> Array:
    """How each row's predictor moves when the lines are selected again without its fold.

    No Newton step can show this, since a selection jumps. It is zero where every fold selects the same lines.
    """
    point, folds = best_on_path(task), task.split(LOO_FOLDS)
    problem, shifts = point.problem, np.zeros(len(folds))
    everyones = _evident(problem, point.slopes)
    for fold in np.unique(folds) if folds.max() > 0 else ():
        training, test = problem.take(folds != fold), folds == fold
        own = _evident(training, training.solve(point.penalty, point.slopes))
        for sign, lines in ((1, own), (-1, everyones)):
            shifts[test] += sign * _refit(training, lines)[0] @ problem.x[lines][:, test]
    return shifts / point.scale


def _refit(problem: LeastSquares, lines: Array) -> tuple[Array, Array]:
    """The least squares slopes of some lines, and the inverse of their Gram matrix."""
    x = problem.x[lines].astype(float)
    inverse = np.linalg.inv(x @ x.T + 1e-3 * np.eye(len(x)))
    return inverse @ (x @ problem.y), inverse


def _evident(problem: LeastSquares, slopes: Array) -> Array:
    """Those of a lasso's lines that pass the universal threshold in least squares, by backward elimination."""
    lines, residuals = np.flatnonzero(slopes), problem.y - slopes @ problem.x
    # The refit's own residuals would understate the noise (Reid, Tibshirani and Friedman).
    threshold = 2 * np.log(len(slopes)) * (residuals @ residuals) / max(len(residuals) - len(lines), 1)
    (estimates, inverse), kept = _refit(problem, lines), list(range(len(lines)))
    while kept and (gains := estimates[kept] ** 2 / np.diag(inverse)[kept]).min() < threshold:
        weakest = kept.pop(gains.argmin())
        pull = inverse[weakest] / inverse[weakest, weakest]
        estimates, inverse = estimates - pull * estimates[weakest], inverse - np.outer(pull, inverse[weakest])
    return lines[kept]
