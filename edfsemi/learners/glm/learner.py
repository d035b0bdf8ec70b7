"""The formula's own generalised linear model."""

from dataclasses import dataclass, replace

import numpy as np

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.data.whitening import whiten
from edfsemi.errors import EdfsemiWarning, ModelWarning
from edfsemi.families import Bernoulli, Family, Gaussian
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.registry import fitting_link
from edfsemi.learners.glm.all_folds import fit_all_folds
from edfsemi.learners.glm.multinomial import LogLinear
from edfsemi.learners.glm.newton import Optimum, fit_glm, means, null_predictor, weighted_gram, working
from edfsemi.learners.glm.separation import controls_have_no_events, separation_warning
from edfsemi.learners.lasso import Lasso
from edfsemi.learners.leave_one_out import LooModel, loo_shifts
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, TreatmentLearner, as_asked, pick_levels, treatments

_ROWS_PER_COLUMN_TO_STEP_TOGETHER = 50


@documented(OutcomeLearner, TreatmentLearner)
@dataclass(frozen=True)
class GLM:
    """The formula exactly as it is written, unpenalised: the model named ``"glm"``.

    The outcome gets its family's default link, a discrete treatment a multinomial logit, and a dose a
    normal linear model.

    References
    ----------
    McCullagh and Nelder (1989)
    """

    label = "glm"
    parametric = True

    def fit_outcome(self, task: Task) -> Model:
        z, transform = whiten(task.rows.matrix())
        found = fit_glm(z, task.likelihood, fitting_link(task.likelihood.family))
        mean = _mean_model(transform @ found.coefficients, task.likelihood)
        return Model(mean.predict, notes=_diagnosis(found, task))

    def fit_treatment(self, task: Task) -> Model:
        levels = task.rows.treatment.levels
        if levels is not None and len(levels) > 2:
            return _multinomial(task, len(levels))
        regression = _as_regression(task)
        return _treatment_model(self.fit_outcome(regression), regression)

    def fit_folds(self, task: Task, folds: Array) -> list[Model] | None:
        """Fit every fold's model at once, which is faster in a large sample.

        Parameters
        ----------
        task : Task
            All the rows.
        folds : ndarray
            Each row's fold, numbered from 0.

        Returns
        -------
        list of Model, or None
            The model without each fold; None if they must be fitted one by one.
        """
        is_outcome, levels = task.rows.has_treatment, task.rows.treatment.levels
        small = len(folds) < _ROWS_PER_COLUMN_TO_STEP_TOGETHER * task.rows.width
        if small or not (is_outcome or levels is None or len(levels) == 2):
            return None
        regression = task if is_outcome else _as_regression(task)
        likelihood = regression.likelihood
        coefficients = fit_all_folds(task.rows, likelihood, fitting_link(likelihood.family), folds)
        if coefficients is None:
            return None
        models = [_mean_model(row, likelihood) for row in coefficients]
        if is_outcome:
            return models
        return [_treatment_model(model, regression, folds != fold) for fold, model in enumerate(models)]


@dataclass(frozen=True)
class SteadyGLM:
    """The formula's GLM as a member of the default stack.

    A GLM passes through a row that has a category to itself, and through all its rows under separation, and no Newton
    step shows that it would fail without them. So the coefficients get a unit-information prior, worth one row.
    """

    label = "glm"

    def fit_outcome(self, task: Task) -> LooModel:
        likelihood, link = task.likelihood, fitting_link(task.likelihood.family)
        z, transform = whiten(task.rows.matrix())
        ridge = working(np.full(len(z), null_predictor(likelihood, link)), likelihood, link)[1].mean()
        coefficients = fit_glm(z, likelihood, link, tolerance=1e-6, ridge=ridge).coefficients

        def loo() -> Array:
            eta, sd = z @ coefficients, np.full(z.shape[1], ridge**-0.5)
            score, weight = working(eta, likelihood, link)
            shifts = loo_shifts(task, lambda: [(slice(None), z.T)], score, weight, weighted_gram(z, weight), sd)
            with np.errstate(all="ignore"):
                return means(eta + shifts, likelihood, link)

        return LooModel(_mean_model(transform @ coefficients, likelihood).predict, loo=loo, df=z.shape[1])


def _mean_model(coefficients: Array, likelihood: Likelihood) -> Model:
    link = fitting_link(likelihood.family)
    return Model(lambda rows, at: means(rows.linear_predictor(coefficients, at), likelihood, link))


def _as_regression(task: Task) -> Task:
    return task.towards(Gaussian() if task.rows.treatment.levels is None else Bernoulli(), task.likelihood.y)


def _treatment_model(mean: Model, task: Task, training: Array | slice = slice(None)) -> Model:
    """The distribution of a binary treatment or a normal dose, from its mean."""

    def binary(rows: Rows, at: Array | None) -> Array:
        p = mean.predict(rows, None)
        return pick_levels(np.column_stack([1 - p, p]), rows, at)

    if task.rows.treatment.levels is not None:
        return Model(binary, notes=mean.notes)

    errors = (task.likelihood.y - mean.predict(task.rows, None))[training]
    freedom = max(len(errors) - task.rows.width, 1) / len(errors)
    variance = np.average(errors**2, weights=task.likelihood.weights[training]) / freedom
    variance = max(variance, 1e-12 * task.likelihood.y.var())

    def normal(rows: Rows, at: Array | None) -> Array:
        squares = (treatments(rows, at) - mean.predict(rows, None)[:, None]) ** 2
        return as_asked(np.exp(-squares / (2 * variance)) / np.sqrt(2 * np.pi * variance), at)

    return Model(normal, notes=mean.notes)


def _multinomial(task: Task, count: int) -> Model:
    z, transform = whiten(task.rows.matrix())
    model = LogLinear(traits=np.eye(count)[:, 1:], offset=np.zeros(count))
    found = model.fit(z, task.likelihood.y.astype(int), task.likelihood.weights)
    coefficients = transform @ found.coefficients
    return Model(
        lambda rows, at: pick_levels(model.probabilities(rows.linear_predictor(coefficients)), rows, at),
        notes=_diagnosis(found, task),
    )


def _diagnosis(found: Optimum, task: Task) -> tuple[EdfsemiWarning, ...]:
    if found.separated:
        return () if controls_have_no_events(task) else (separation_warning(task),)
    return () if found.converged else (ModelWarning("did not converge. Simplify its formula."),)


def has_rows_to_spare(rows: Rows) -> bool:
    """Whether the formula's GLM has rows enough to be worth fitting. With fewer, its error is more than the noise."""
    return len(rows) > 2 * rows.width


def pilot_family(rows: Rows, likelihood: Likelihood) -> Family:
    """The family with parameters good enough to weight the learners' rows, from the formula's GLM or else a lasso."""
    family = likelihood.family
    for _ in range(3):
        task = Task(rows, replace(likelihood, family=family), None, 0)
        mu = GLM().fit_outcome(task).predict(rows, None) if has_rows_to_spare(rows) else Lasso().fit_outcome(task).loo()
        family = likelihood.estimated_family(mu)
    return family
