"""Fit a predictor that is not linear in its weights to any family, and shrink it by marginal likelihood."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.data.rows import Rows
from edfsemi.families.links import unbounded_link
from edfsemi.learners.edges import widest_range
from edfsemi.learners.glm.newton import cautious_working, null_predictor, total_deviance
from edfsemi.learners.held_out import SelfJudged, deletion_shifts
from edfsemi.learners.shrinkage import WIDEST, Noise, posterior, predictor_variance, tuning_freedom
from edfsemi.learners.spline.dictionary import Dictionary
from edfsemi.nuisance.protocols import Task, at_each

_MOST_STEPS = 30
_MOST_DAMPINGS = 10


class Curve(Protocol):
    """A predictor, in typical effects. Its inputs are rows: the constant, the treatment's, then the covariates'."""

    def __call__(self, weights: Array, inputs: Array) -> Array: ...

    def jacobian(self, weights: Array, inputs: Array, scale: Array) -> Array:
        """The output's slope in each weight, as rows, with each column times its ``scale``."""


@dataclass(frozen=True, eq=False)
class Prior:
    """Normal priors on the weights, in groups.

    Attributes
    ----------
    owner : ndarray
        Each weight's group.
    variances : ndarray
        Each group's variance to start from.
    learned : ndarray
        The groups whose variances the data choose.
    """

    owner: Array
    variances: Array
    learned: Array


class Training:
    """Levenberg-Marquardt steps for the weights, with MacKay's updates of the prior variances.

    ``chosen`` picks the inputs from the table of the task's `Dictionary`.
    """

    def __init__(self, task: Task, chosen: Array, curve: Curve, weights: Array, prior: Prior) -> None:
        self.task, self.chosen, self.curve, self.weights, self.prior = task, chosen, curve, weights, prior
        self.inputs, self.variances = Dictionary.of(task).table(task.rows)[chosen], prior.variances.copy()
        self.link = unbounded_link(*task.likelihood.family.mean_range)
        self.offset = null_predictor(task.likelihood, self.link)
        self.unit = np.sqrt(predictor_variance(task.likelihood))
        self.eta = self.offset + self.unit * curve(weights, self.inputs)
        self.damping = 1.0
        self.freedom: Array = np.ones(1)  # of each group

    def run(self, steps_before_shrinking: int) -> None:
        """Step until the penalised deviance stops falling."""
        for step in range(_MOST_STEPS):
            if self._step(step >= steps_before_shrinking) < 0.5 and step > steps_before_shrinking + 2:
                break

    def _working(self) -> tuple[Array, Array, float]:
        """Each row's score and information for the curve's output, over the dispersion; and that dispersion."""
        likelihood = self.task.likelihood
        score, weight = cautious_working(self.eta, likelihood, self.link)
        dispersion = Noise.of(self.task).dispersion(score, weight, likelihood.weights, self.freedom.sum())
        dispersion = max(dispersion, 1e-8 * self.unit**2 * weight.mean())
        return self.unit * score / dispersion, self.unit**2 * weight / dispersion, dispersion

    def _step(self, shrinking: bool) -> float:
        """Take one step, and return how far the penalised deviance fell."""
        likelihood = self.task.likelihood
        score, weight, dispersion = self._working()
        gradient, information = self._derivatives(score, weight)
        if shrinking:
            self._shrink(information)
        precision = 1 / self.variances[self.prior.owner]

        def loss(weights: Array, eta: Array) -> float:
            return float(total_deviance(eta, likelihood, self.link) / dispersion + precision @ weights**2)

        before = loss(self.weights, self.eta)
        for _ in range(_MOST_DAMPINGS):
            curvature = information + np.diag(precision + self.damping)
            trial = self.weights + np.linalg.solve(curvature, gradient - precision * self.weights)
            with np.errstate(all="ignore"):  # a step that is too long may overflow, and is then refused
                eta = self.offset + self.unit * self.curve(trial, self.inputs)
                fall = before - loss(trial, eta)
            if fall > 0:
                self.weights, self.eta, self.damping = trial, eta, self.damping / 3
                return fall
            self.damping = 4 * self.damping + 1
        return 0.0

    def _derivatives(self, score: Array, weight: Array) -> tuple[Array, Array]:
        root = np.sqrt(weight)

        def block(rows: slice) -> Array:
            jacobian = self.curve.jacobian(self.weights, self.inputs[:, rows], root[rows])
            return np.vstack([jacobian @ (score[rows] / root[rows]), jacobian @ jacobian.T])

        both = np.sum(in_blocks(block, len(score), size=1024), axis=0)
        return both[0], both[1:]

    def _shrink(self, information: Array) -> None:
        owner, learned = self.prior.owner, self.prior.learned
        each = posterior(information, np.sqrt(self.variances[owner]))[1]
        squares, self.freedom = (np.bincount(owner, part, len(self.variances)) for part in (self.weights**2, each))
        # A trace of prior weight lets a variable that was shrunk away come back.
        self.variances[learned] = np.clip((squares + 1e-4) / (self.freedom + 1e-2), 1e-6, WIDEST)[learned]

    def model(self, least_optimism: float = 1.0) -> SelfJudged:
        """The fit as it stands. Leaving a row out moves it at least ``least_optimism`` times as far as its tangent."""
        dictionary, bounds = Dictionary.of(self.task), widest_range(self.task)
        chosen, curve, weights = self.chosen, self.curve, self.weights
        link, offset, unit = self.link, self.offset, self.unit
        own = np.count_nonzero(np.isin(chosen, dictionary.treatment_functions()))
        owner, learned, freedom = self.prior.owner, self.prior.learned, max(self.freedom.sum(), 1)
        tuning = tuning_freedom(self.freedom[learned], np.bincount(owner, minlength=len(self.variances))[learned])
        optimism = max(1 + tuning / freedom, least_optimism)

        def predict(rows: Rows, at: Array | None) -> Array:
            inputs = dictionary.table(rows)[chosen]

            def mean(value: float | None) -> Array:
                if value is not None:
                    inputs[1 : 1 + own] = dictionary.margins[0].evaluate(np.array([value]))[:own]
                with np.errstate(over="ignore"):
                    return np.clip(link.inverse(offset + unit * curve(weights, inputs)), *bounds)

            return at_each(mean, at)

        def held_out() -> Array:
            score, weight, _ = self._working()
            jacobian, spread = curve.jacobian(weights, self.inputs, np.ones(len(score))), np.sqrt(self.variances[owner])
            shifts = deletion_shifts(self.task, lambda rows: jacobian[:, rows], score, weight, spread)
            with np.errstate(over="ignore"):
                return np.clip(link.inverse(self.eta + optimism * unit * shifts), *bounds)

        return SelfJudged(predict, held_out=held_out, freedom=optimism * freedom)
