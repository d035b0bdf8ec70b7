"""The lasso for any family: the default stack's sparse member."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.learners.glm.newton import MOST_HALVINGS
from edfsemi.learners.leave_one_out import LooModel, fit_to_pilot
from edfsemi.learners.penalised import PenalisedFit
from edfsemi.learners.shrinkage import WIDEST
from edfsemi.learners.spline.dictionary import MOST_COLUMNS, Dictionary, function_values
from edfsemi.learners.spline.terms import SumOfTerms
from edfsemi.nuisance.protocols import Task

_PENALTIES = np.geomspace(0.75, 1e-4, 32)  # as shares of the least that leaves out every covariate
_PATIENCE = 2  # penalties past the best


@dataclass(frozen=True)
class Lasso:
    """The treatment's own functions, and the covariates' lines under an L1 penalty that leave-one-out chooses."""

    label = "lasso"

    def fit_outcome(self, task: Task) -> LooModel:
        return fit_to_pilot(lambda pilot: best_on_path(pilot).model, task)


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A lasso's weighted least squares problem, with the unpenalised columns regressed out.

    Attributes
    ----------
    x : ndarray
        A row for each penalised column.
    y : ndarray
    """

    x: Array
    y: Array

    def take(self, rows: Array) -> Self:
        """The problem on some of its observations."""
        return replace(self, x=self.x.compress(rows, axis=1), y=self.y[rows])

    def solve(self, penalty: float, start: Array) -> Array:
        """The lasso's slopes."""
        from sklearn.linear_model import lasso_path

        options = {"coef_init": start.copy(), "precompute": False, "copy_X": False, "check_input": False}
        return lasso_path(self.x.T, self.y, alphas=[penalty], tol=1e-3, max_iter=10_000, **options)[1][:, 0]


def regress_out(free: Array, x: Array, y: Array) -> tuple[LeastSquares, Array, Array]:
    """The problem that is left by the ``free`` columns, and the coefficients of ``x`` and ``y`` on those."""
    inverse = np.linalg.pinv(free, rcond=1e-4)
    of_x, of_y = x @ inverse, y @ inverse
    return LeastSquares(x - of_x @ free, y - of_y @ free), of_x, of_y


@dataclass(frozen=True, eq=False)
class PathPoint:
    """A lasso at one penalty.

    Attributes
    ----------
    penalty : float
    slopes : ndarray
    problem : LeastSquares
        The Newton step that gave them.
    scale : ndarray
        What that step multiplied each row's linear predictor by.
    model : LooModel
    deviance : float
        That of its leave-one-out means.
    """

    penalty: float
    slopes: Array
    problem: LeastSquares
    scale: Array
    model: LooModel
    deviance: float


def best_on_path(task: Task) -> PathPoint:
    """The lasso whose leave-one-out deviance is least."""
    return task.once(Lasso, lambda: follow_path(task, np.append(0, Dictionary.of(task).treatment_functions())))


def follow_path(task: Task, own: Array) -> PathPoint:
    """Lower the penalty, with one Newton step at each, until the leave-one-out deviance has stopped falling.

    ``own`` are the dictionary's functions that have no penalty.
    """
    dictionary, n = Dictionary.of(task), len(task.rows)
    lines = dictionary.lines
    free, x = function_values(task, own), function_values(task, lines)

    def fit_of(coefficients: Array) -> PenalisedFit[SumOfTerms]:
        # Between the path's kinks, a lasso follows its data as an unpenalised fit would. So its prior is flat.
        kept = np.r_[: len(own), len(own) + np.flatnonzero(coefficients[len(own) :])]
        predictor = SumOfTerms([dictionary.term(np.r_[own, lines][kept])], dictionary.table, dictionary.of_treatment)
        return PenalisedFit(task, predictor, predictor.prior([WIDEST]), coefficients[kept])

    fit, slopes = fit_of(np.zeros(len(own) + len(lines))), np.zeros(len(lines), dtype=np.float32)
    fit.settle()
    best, largest, since_best, coefficients = None, None, 0, np.r_[fit.coefficients, slopes]
    for share in np.append(1, _PENALTIES):
        score, weight, dispersion = fit.working()
        root = np.sqrt(np.maximum(weight / weight.mean(), 1e-30), dtype=np.float32)  # or it may round to zero
        response = ((fit.eta - fit.offset) / fit.unit + score / weight).astype(np.float32)
        problem, of_x, of_y = regress_out(free * root, x * root, response * root)
        if largest is None:
            largest = float(np.abs(problem.x @ problem.y).max(initial=0)) / n
        else:
            slopes = problem.solve(share * largest, slopes)
        # A lower penalty can only lower the deviance, so a step that raises it has overshot.
        highest, proposal = fit.deviance() + dispersion, np.r_[of_y - slopes @ of_x, slopes].astype(float)
        for _ in range(MOST_HALVINGS):
            if (fit := fit_of(proposal)).deviance() <= highest:
                break
            proposal = (proposal + coefficients) / 2
        coefficients, slopes = proposal, proposal[len(own) :].astype(np.float32)
        model = fit.model()
        deviance, since_best = task.likelihood.deviance(loo := model.loo()).sum(), since_best + 1
        if best is None or deviance < best.deviance:
            model, since_best = replace(model, loo=loo.copy, df=len(fit.coefficients)), 0
            best = PathPoint(share * largest, slopes, problem, root / fit.unit, model, deviance)
        if since_best == _PATIENCE or np.count_nonzero(slopes) > min(n / 2, MOST_COLUMNS) or largest < 1e-6:
            break
    assert best is not None
    return best
