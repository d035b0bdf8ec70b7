"""A penalised spline GLM that finds its own curves and interactions."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, require_count
from edfsemi.learners.held_out import SelfJudged, pilot_task
from edfsemi.learners.spline.dictionary import MOST_COLUMNS, Dictionary
from edfsemi.learners.spline.penalised import PenalisedFit
from edfsemi.learners.spline.terms import MOST_VARIABLES
from edfsemi.nuisance.protocols import Model, Task
from edfsemi.nuisance.treatment_models import treatment_by_regression

_ROUNDS = 6
_ROUNDS_ON_ALL_ROWS = 2
_TERMS_A_ROUND = 10


@dataclass(frozen=True)
class Spline:
    """A penalised spline GLM of the formula's variables: the model named ``"spline"``.

    It starts from linear terms, then adds the curves, treatment-by-covariate terms and other interactions
    for which its residuals give evidence. Each term's smoothness is chosen by marginal likelihood.

    Parameters
    ----------
    interactions : int
        The most variables in one term, the treatment included: from 1 (additive) to 4.
    """

    interactions: int = MOST_VARIABLES
    label = "spline"
    shrunken = True

    def __post_init__(self) -> None:
        require_count("interactions", self.interactions)
        if self.interactions > MOST_VARIABLES:
            raise EdfsemiError(f"interactions must be {MOST_VARIABLES} or fewer; got {self.interactions}.")

    def fit_outcome(self, task: Task) -> SelfJudged:
        return self._fit(task).model()

    def fit_treatment(self, task: Task) -> Model:
        return treatment_by_regression(self, task, SPREAD)

    def _fit(self, task: Task) -> PenalisedFit:
        return task.once(self, lambda: self._grow(task))

    def _grow(self, task: Task) -> PenalisedFit:
        """Most of the search is done on a bounded number of rows. All the rows then finish it."""
        dictionary, pilot = Dictionary.of(task), pilot_task(task)
        fit = PenalisedFit(pilot, dictionary.for_terms(), dictionary.fixed_term())
        fit.append([(term, fit.typical / 10) for term in dictionary.linear_terms(len(pilot.rows))])
        fit.step()
        self._search(fit, dictionary, _ROUNDS)
        if pilot is not task:
            fit.move_to(task)
            self._search(fit, dictionary, _ROUNDS_ON_ALL_ROWS)
        return fit

    def _search(self, fit: PenalisedFit, dictionary: Dictionary, rounds: int) -> None:
        for _ in range(rounds):
            fit.reweigh()
            moved = fit.step()
            if not self._add_terms(fit, dictionary):
                if moved < 1:
                    return
                break
            fit.step()
        fit.settle()

    def _add_terms(self, fit: PenalisedFit, dictionary: Dictionary) -> bool:
        """Add the best-supported new terms, and say whether there were any."""
        score, weight, dispersion = fit.working()
        blocks = ((fit.table(rows), score[rows] / dispersion, weight[rows] / dispersion) for rows in fit.blocks)
        candidates = dictionary.candidates(fit.terms, _importance(fit, dictionary), blocks)
        allowed = (pair for pair in candidates if len(pair[0].variables) <= self.interactions)
        found = list(islice(allowed, _TERMS_A_ROUND))
        room = min(MOST_COLUMNS, len(score) // 2) - sum(len(term.prior) for term in fit.terms if term.variables)
        fitting = int(np.sum(np.cumsum([len(term.prior) for term, _ in found]) <= room))
        fit.append(found[:fitting])
        return fitting > 0


SPREAD = Spline(interactions=2)  # the model of a dose's spread about any learner's prediction of it


def grown(task: Task) -> PenalisedFit:
    """The default spline's fit to the task, which the other members of a stack learn from."""
    return Spline()._fit(task)


def importance(task: Task) -> Array:
    """For each of the dictionary's variables, about how much of the spline's predictor moves with it."""
    return _importance(grown(task), Dictionary.of(task))


def leading_lines(task: Task, most: int) -> Array:
    """The rows of the dictionary's table that hold the straight lines of the most important covariates."""
    dictionary = Dictionary.of(task)
    if len(dictionary.lines) <= most:
        return dictionary.lines
    return np.sort(dictionary.lines[np.argsort(-importance(task)[dictionary.covariates], kind="stable")[:most]])


def _importance(fit: PenalisedFit, dictionary: Dictionary) -> Array:
    # The functions have variance near 1, so a column's share is its squared coefficient.
    squares = np.repeat(fit.coefficients**2, MOST_VARIABLES)
    by_function = np.bincount(fit.factors.ravel(), squares, len(dictionary.prior))
    return np.bincount(dictionary.owners, by_function[1:], len(dictionary.margins))
