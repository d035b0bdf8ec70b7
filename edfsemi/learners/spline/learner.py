"""A penalised spline GLM that finds its own curves and interactions."""

from dataclasses import dataclass, replace
from itertools import compress, islice

import numpy as np

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, require_count
from edfsemi.learners.leave_one_out import LooModel, pilot_task
from edfsemi.learners.penalised import PenalisedFit
from edfsemi.learners.selection import is_crowded, is_wide, selected_lines
from edfsemi.learners.shrinkage import LEAST_DF, WIDEST
from edfsemi.learners.spline.dictionary import MOST_COLUMNS, Dictionary, can_pool_lines
from edfsemi.learners.spline.screening import candidates
from edfsemi.learners.spline.terms import MOST_VARIABLES, SumOfTerms
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, TreatmentLearner
from edfsemi.nuisance.treatment_models import treatment_by_regression

SplineFit = PenalisedFit[SumOfTerms]

_ROUNDS = 6
_ROUNDS_ON_ALL_ROWS = 2
_TERMS_A_ROUND = 10


@documented(OutcomeLearner, TreatmentLearner)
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

    def fit_outcome(self, task: Task) -> LooModel:
        return self._fit(task).model()

    def fit_treatment(self, task: Task) -> Model:
        return treatment_by_regression(self, task, SPREAD)

    def _fit(self, task: Task) -> SplineFit:
        return task.once(self, lambda: self._grow(task))

    def _grow(self, task: Task) -> SplineFit:
        """Most of the search is done on a bounded number of rows. All the rows then finish it."""
        fit = _straight_lines(pilot_task(task))
        fit.step()
        self._search(fit, _ROUNDS)
        if fit.task is not task:
            fit.restart(task, fit.predictor, fit.prior, fit.coefficients)
            self._search(fit, _ROUNDS_ON_ALL_ROWS)
        return fit

    def _search(self, fit: SplineFit, rounds: int) -> None:
        for _ in range(rounds):
            fit.reweigh()
            moved = fit.step()
            if not self._revise(fit):
                if moved < 1:
                    return
                break
            fit.step()
        fit.settle()

    def _revise(self, fit: SplineFit) -> bool:
        """Add the best-supported new terms, drop those that were shrunk away, and say whether any came in."""
        # A term's penalty equals its degrees of freedom, unless a short step has left it large coefficients.
        penalties = fit.prior.by_group((fit.coefficients / fit.prior.sd) ** 2)
        kept = (penalties > LEAST_DF) | [not term.variables for term in fit.predictor.terms]
        terms = list(compress(fit.predictor.terms, kept))

        found = candidates(fit.task, terms, _importance(fit), *fit.working()[:2])
        best = list(islice((pair for pair in found if len(pair[0].variables) <= self.interactions), _TERMS_A_ROUND))
        room = min(MOST_COLUMNS, len(fit.task.rows) // 2) - sum(len(term.prior) for term in terms if term.variables)
        entering = list(compress(best, np.cumsum([len(term.prior) for term, _ in best]) <= room))
        if entering or not kept.all():
            predictor = replace(fit.predictor, terms=terms + [term for term, _ in entering])
            prior = predictor.prior(np.append(fit.prior.variances[kept], [variance for _, variance in entering]))
            coefficients = fit.coefficients[kept[fit.prior.group]]
            fit.restart(fit.task, predictor, prior, np.pad(coefficients, (0, len(prior.group) - len(coefficients))))
        return bool(entering)


SPREAD = Spline(interactions=2)  # the model of a dose's spread about any learner's prediction of it


def _straight_lines(task: Task) -> SplineFit:
    """Each covariate's line is a term. If they are too many for that, all but the lasso's choice are pooled in one."""
    dictionary = Dictionary.of(task)
    own = dictionary.lines if not is_crowded(task) else selected_lines(task) if is_wide(task) else np.arange(0)
    others = np.setdiff1d(dictionary.lines, own)
    groups = [*own[:, None], *[others] * (len(others) > 0 and can_pool_lines(task))]
    terms = [dictionary.term(functions) for functions in (dictionary.fixed_functions(), *groups)]
    predictor = SumOfTerms(terms, dictionary.table, dictionary.of_treatment)
    return PenalisedFit(task, predictor, predictor.prior([WIDEST] + [0.1 / len(group) for group in groups]))


def finds_shapes(task: Task) -> bool:
    """Whether the default spline has any term but straight lines."""
    return any(term.variables for term in Spline()._fit(task).predictor.terms)


def leading_lines(task: Task, most: int) -> tuple[Array, Array]:
    """The dictionary's lines of the covariates that matter most to the default spline, and how much each does.

    In wide data, those that the pooled term favours are favoured by chance, and a model that took them on would pass
    for better than it is. So that term counts for nothing there. A model that shrinks each covariate by its own amount
    chooses among them too, so with under five rows for each it gets only those that matter.
    """
    dictionary, fit = Dictionary.of(task), Spline()._fit(task)
    scarce = is_wide(task) and len(task.rows) < 5 * len(dictionary.lines)
    sizes = _importance(fit, pooled=not is_wide(task))[dictionary.covariates]
    leading = np.sort(np.argsort(-sizes, kind="stable")[:most])
    leading = leading[sizes[leading] > 0] if scarce or len(sizes) > most else leading
    return dictionary.lines[leading], sizes[leading]


def _importance(fit: SplineFit, pooled: bool = True) -> Array:
    """For each variable, about how much of the predictor moves with it."""
    counted = np.array([pooled or bool(term.variables) or len(term.prior) == 1 for term in fit.predictor.terms])
    # The functions have variance near 1, so a column's share is its squared coefficient.
    squares = np.repeat(counted[fit.prior.group] * fit.coefficients**2, MOST_VARIABLES)
    dictionary = Dictionary.of(fit.task)
    return np.bincount(1 + dictionary.owners[fit.predictor.factors.ravel()], squares, 1 + len(dictionary.margins))[1:]
