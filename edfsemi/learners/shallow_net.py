"""A network with one small hidden layer, fitted by Gauss-Newton steps and shrunk by marginal likelihood."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.data.rows import Rows
from edfsemi.errors import require_count
from edfsemi.families.links import unbounded_link
from edfsemi.learners.glm.newton import means, null_predictor, working
from edfsemi.learners.held_out import SelfJudged, deletion_shifts, on_bounded_rows
from edfsemi.learners.shrinkage import Noise, posterior, predictor_variance
from edfsemi.learners.spline.dictionary import Dictionary
from edfsemi.learners.spline.learner import SPREAD, importance
from edfsemi.nuisance.protocols import Model, Task, at_each
from edfsemi.nuisance.treatment_models import treatment_by_regression

_MOST_COVARIATES = 16
_MOST_STEPS = 30
_STEPS_BEFORE_SHRINKING = 5  # random units explain nothing, so shrinking at once would remove them all
_MOST_DAMPINGS = 10
_WIDEST = 25.0
_OPTIMISM = 1.7  # the ramps turn to follow a row about this much more than a linear model's leverage says
_FIRST_STEEPNESS = 9.0  # variance of a ramp's argument at the start: enough for it to bend within the data


@dataclass(frozen=True)
class ShallowNet:
    """A linear predictor plus a few smooth ramps, each along its own combination of the variables.

    It draws products and single indices of several variables with far fewer parameters than a spline needs.
    Each variable's weights are shrunk together by marginal likelihood, so idle variables drop out. It needs no
    torch. Of more than 16 covariates, it uses those most related to the response.

    Parameters
    ----------
    units : int
        The number of ramps.
    """

    units: int = 8
    label = "shallow net"

    def __post_init__(self) -> None:
        require_count("units", self.units)

    def fit_outcome(self, task: Task) -> SelfJudged:
        chosen = _choose_inputs(task, Dictionary.of(task))
        return on_bounded_rows(lambda pilot: self._fit(pilot, chosen), task)

    def _fit(self, task: Task, chosen: Array) -> SelfJudged:
        dictionary = Dictionary.of(task)
        fit = _Training(task, dictionary.table(task.rows)[chosen], self.units)
        for step in range(_MOST_STEPS):
            shrinking = step >= _STEPS_BEFORE_SHRINKING
            if fit.step(shrinking) < 0.3 and step > _STEPS_BEFORE_SHRINKING + 3:
                break
        network, link, offset, unit = fit.network, fit.link, fit.offset, fit.unit
        bounds, lines = task.likelihood.resolvable_range(), len(dictionary.treatment_lines())

        def predict(rows: Rows, at: Array | None) -> Array:
            inputs = dictionary.table(rows)[chosen]

            def mean(value: float | None) -> Array:
                if value is not None:
                    inputs[1 : 1 + lines] = dictionary.margins[0].evaluate(np.array([value]))[:lines]
                return np.clip(link.inverse(offset + unit * network(inputs)), *bounds)

            return at_each(mean, at)

        return SelfJudged(predict, held_out=lambda: np.clip(link.inverse(fit.held_out()), *bounds))

    def fit_treatment(self, task: Task) -> Model:
        return treatment_by_regression(self, task, SPREAD)


def _choose_inputs(task: Task, dictionary: Dictionary) -> Array:
    """Rows of the dictionary's table: the constant, the treatment, and the covariates' straight lines."""
    covariates = dictionary.covariates
    if len(covariates) > _MOST_COVARIATES:
        evidence = importance(task)[covariates]
        covariates = np.sort(covariates[np.argsort(-evidence, kind="stable")[:_MOST_COVARIATES]])
    return np.concatenate([[0], dictionary.treatment_lines(), dictionary.starts[covariates]])


@dataclass(frozen=True, eq=False)
class _Network:
    """``line @ x + heights @ ramp(directions @ x)``, for inputs ``x`` whose first row is the constant."""

    directions: Array
    heights: Array
    line: Array

    def __call__(self, inputs: Array) -> Array:
        return self.line @ inputs + self.heights @ _ramp(self.directions @ inputs)[0]

    @property
    def vector(self) -> Array:
        return np.concatenate([self.directions.ravel(), self.heights, self.line])

    def moved(self, step: Array) -> Self:
        directions, heights, line = np.split(self.vector + step, [self.directions.size, -len(self.line)])
        return type(self)(directions.reshape(self.directions.shape), heights, line)

    def jacobian(self, inputs: Array, scale: Array) -> Array:
        """The output's slope in each entry of ``vector``, as rows, with each column times its ``scale``."""
        ramps, slopes = _ramp(self.directions @ inputs)
        scaled = inputs * scale
        inner = (slopes * self.heights[:, None])[:, None, :] * scaled
        return np.vstack([inner.reshape(self.directions.size, -1), ramps * scale, scaled])


def _ramp(z: Array) -> tuple[Array, Array]:
    """A smooth ``max(z, 0)`` through the origin, and its slope."""
    root = np.sqrt(1 + z**2)
    return (z + root - 1) / 2, (1 + z / root) / 2


class _Training:
    """Levenberg-Marquardt steps for the weights, with MacKay's updates of each input's prior variance."""

    def __init__(self, task: Task, inputs: Array, units: int) -> None:
        self.task, self.inputs, width = task, inputs, len(inputs)
        self.link = unbounded_link(*task.likelihood.family.mean_range)
        self.offset = null_predictor(task.likelihood, self.link)
        self.unit = np.sqrt(predictor_variance(task.likelihood))
        directions = np.random.default_rng(task.seed).normal(0, np.sqrt(_FIRST_STEEPNESS / width), (units, width))
        self.network = _Network(directions, np.zeros(units), np.zeros(width))
        self.eta = np.full(len(task.rows), self.offset)
        self.damping, self.freedom = 1.0, 1.0

        # Groups that share a variance: each input's directions; the heights; the intercept; the other slopes.
        self.owner = np.r_[np.tile(np.arange(width), units), [width] * units, width + 1, [width + 2] * (width - 1)]
        self.variances = np.r_[1.0, [_FIRST_STEEPNESS / width] * (width - 1), 2.0, _WIDEST, 0.3]
        self.learned = np.r_[1:width, [width + 2] * (width > 1)].astype(int)

    def _working(self) -> tuple[Array, Array, float]:
        """Each row's score and information for the network's output, over the dispersion; and that dispersion."""
        likelihood = self.task.likelihood
        score, weight = working(self.eta, likelihood, self.link)
        dispersion = Noise.of(self.task).dispersion(score, weight, likelihood.weights, self.freedom)
        dispersion = max(dispersion, 1e-8 * self.unit**2 * weight.mean())
        return self.unit * score / dispersion, self.unit**2 * weight / dispersion, dispersion

    def held_out(self) -> Array:
        """Each row's linear predictor without that row, taking the network as linear in its weights."""
        score, weight, _ = self._working()
        jacobian, spread = self.network.jacobian(self.inputs, np.ones(len(score))), np.sqrt(self.variances[self.owner])
        shifts = deletion_shifts(self.task, lambda rows: jacobian[:, rows], score, weight, spread)
        return self.eta + _OPTIMISM * self.unit * shifts

    def step(self, shrinking: bool) -> float:
        """Take one step, and return how far the penalised deviance fell."""
        likelihood = self.task.likelihood
        score, weight, dispersion = self._working()
        gradient, information = self._derivatives(score, weight)
        if shrinking:
            self._shrink(information)
        precision = 1 / self.variances[self.owner]

        def loss(network: _Network, eta: Array) -> float:
            deviance = likelihood.deviance(means(eta, likelihood, self.link)).sum()
            return float(deviance / dispersion + precision @ network.vector**2)

        before = loss(self.network, self.eta)
        for _ in range(_MOST_DAMPINGS):
            curvature = information + np.diag(precision + self.damping)
            trial = self.network.moved(np.linalg.solve(curvature, gradient - precision * self.network.vector))
            with np.errstate(all="ignore"):  # a step that is too long may overflow, and is then refused
                eta = self.offset + self.unit * trial(self.inputs)
                fall = before - loss(trial, eta)
            if fall > 0:
                self.network, self.eta, self.damping = trial, eta, self.damping / 3
                return fall
            self.damping = 4 * self.damping + 1
        return 0.0

    def _derivatives(self, score: Array, weight: Array) -> tuple[Array, Array]:
        root = np.sqrt(weight)

        def block(rows: slice) -> Array:
            jacobian = self.network.jacobian(self.inputs[:, rows], root[rows])
            return np.vstack([jacobian @ (score[rows] / root[rows]), jacobian @ jacobian.T])

        both = np.sum(in_blocks(block, len(score), size=2048), axis=0)
        return both[0], both[1:]

    def _shrink(self, information: Array) -> None:
        each = posterior(information, np.sqrt(self.variances[self.owner]))[1]
        squares, freedom = np.bincount(self.owner, self.network.vector**2), np.bincount(self.owner, each)
        # A trace of prior weight lets a variable that was shrunk away come back.
        self.variances[self.learned] = np.clip((squares + 1e-4) / (freedom + 1e-2), 1e-6, _WIDEST)[self.learned]
        self.freedom = float(each.sum())
