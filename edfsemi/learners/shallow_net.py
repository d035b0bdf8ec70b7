"""A network with one small hidden layer, fitted by Gauss-Newton steps and shrunk by marginal likelihood."""

from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import require_count
from edfsemi.learners.gauss_newton import Prior, Training
from edfsemi.learners.held_out import SelfJudged, on_bounded_rows
from edfsemi.learners.shrinkage import WIDEST
from edfsemi.learners.spline.dictionary import Dictionary
from edfsemi.learners.spline.learner import SPREAD, leading_lines
from edfsemi.nuisance.protocols import Model, Task
from edfsemi.nuisance.treatment_models import treatment_by_regression

_MOST_COVARIATES = 16
_STEPS_BEFORE_SHRINKING = 5  # random units explain nothing, so shrinking at once would remove them all
_OPTIMISM = 1.7  # the units turn to follow a row about this much more than a linear model's leverage says
_FIRST_STEEPNESS = 9.0  # variance of a unit's argument at the start: enough for it to bend within the data


@dataclass(frozen=True)
class ShallowNet:
    """A linear predictor plus a few sigmoid units, each along its own combination of the variables.

    It draws products and single indices of several variables with far fewer parameters than a spline needs.
    Each variable's weights are shrunk together by marginal likelihood, so idle variables drop out. It needs no
    torch. Of more than 16 covariates, it uses those that matter most to a `Spline`.

    Parameters
    ----------
    units : int
        The number of hidden units.
    """

    units: int = 8
    label = "shallow net"

    def __post_init__(self) -> None:
        require_count("units", self.units)

    def fit_outcome(self, task: Task) -> SelfJudged:
        chosen = np.r_[0, Dictionary.of(task).treatment_lines(), leading_lines(task, _MOST_COVARIATES)]
        units, width = self.units, len(chosen)
        directions = np.random.default_rng(task.seed).normal(0, np.sqrt(_FIRST_STEEPNESS / width), units * width)
        # The groups: each input's directions; the heights; the intercept; the other slopes.
        prior = Prior(
            owner=np.r_[np.tile(np.arange(width), units), [width] * units, width + 1, np.full(width - 1, width + 2)],
            variances=np.r_[1.0, [_FIRST_STEEPNESS / width] * (width - 1), 2.0, WIDEST, 0.3],
            learned=np.r_[1:width, width + 2],
        )

        def fit(pilot: Task) -> SelfJudged:
            training = Training(pilot, chosen, _Network(units), np.r_[directions, np.zeros(units + width)], prior)
            training.run(_STEPS_BEFORE_SHRINKING)
            return training.model(_OPTIMISM)

        return on_bounded_rows(fit, task)

    def fit_treatment(self, task: Task) -> Model:
        return treatment_by_regression(self, task, SPREAD)


@dataclass(frozen=True)
class _Network:
    """``line @ x + heights @ sigmoid(directions @ x)``. The weights are the directions, the heights and the line."""

    units: int

    def _parts(self, weights: Array, width: int) -> tuple[Array, Array, Array]:
        edge = self.units * width
        return weights[:edge].reshape(self.units, width), weights[edge:-width], weights[-width:]

    def __call__(self, weights: Array, inputs: Array) -> Array:
        directions, heights, line = self._parts(weights, len(inputs))
        return line @ inputs + heights @ _sigmoid(directions @ inputs)[0]

    def jacobian(self, weights: Array, inputs: Array, scale: Array) -> Array:
        directions, heights, _ = self._parts(weights, len(inputs))
        hidden, slopes = _sigmoid(directions @ inputs)
        scaled = inputs * scale
        inner = (slopes * heights[:, None])[:, None, :] * scaled
        return np.vstack([inner.reshape(directions.size, -1), hidden * scale, scaled])


def _sigmoid(z: Array) -> tuple[Array, Array]:
    """A smooth ``max(z, 0)`` through the origin, and its slope."""
    root = np.sqrt(1 + z**2)
    return (z + root - 1) / 2, (1 + z / root) / 2
