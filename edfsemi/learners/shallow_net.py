"""A network with one small hidden layer, fitted by Gauss-Newton steps and shrunk by marginal likelihood."""

from dataclasses import dataclass

import numpy as np

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi.errors import require_count
from edfsemi.learners.curves import Curve
from edfsemi.learners.leave_one_out import LooModel, fit_to_pilot
from edfsemi.learners.penalised import PenalisedFit
from edfsemi.learners.shrinkage import WIDEST, Prior
from edfsemi.learners.spline.dictionary import Dictionary
from edfsemi.learners.spline.learner import SPREAD, leading_lines
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, TreatmentLearner
from edfsemi.nuisance.treatment_models import treatment_by_regression

_MOST_COVARIATES = 16
_WARM_UP = 5  # steps; random units explain nothing, so shrinking at once would remove them all
_OPTIMISM = 1.7  # the units turn to follow a row about this much more than a linear model's leverage says
_FIRST_STEEPNESS = 9.0  # variance of a unit's argument at the start: enough for it to bend within the data


@documented(OutcomeLearner, TreatmentLearner)
@dataclass(frozen=True)
class ShallowNet:
    """A linear predictor plus a few smooth ReLU units, each along its own combination of the variables.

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

    def fit_outcome(self, task: Task) -> LooModel:
        dictionary = Dictionary.of(task)
        chosen = np.r_[dictionary.fixed_functions(), leading_lines(task, _MOST_COVARIATES)[0]]
        units, width = self.units, len(chosen)
        directions = np.random.default_rng(task.seed).normal(0, np.sqrt(_FIRST_STEEPNESS / width), units * width)
        # The groups: each input's directions; the heights; the intercept; the other slopes.
        prior = Prior(
            group=np.r_[np.tile(np.arange(width), units), [width] * units, width + 1, np.full(width - 1, width + 2)],
            variances=np.r_[1.0, [_FIRST_STEEPNESS / width] * (width - 1), 2.0, WIDEST, 0.3],
            learned=np.array([False, *[True] * (width - 1), False, False, True]),
        )

        def train(pilot: Task) -> LooModel:
            start = np.r_[directions, np.zeros(units + width)]
            fit = PenalisedFit(pilot, _Network(dictionary, chosen, units), prior, start)
            fit.settle(_WARM_UP)
            return fit.model(_OPTIMISM)

        return fit_to_pilot(train, task)

    def fit_treatment(self, task: Task) -> Model:
        return treatment_by_regression(self, task, SPREAD)


@dataclass(frozen=True, eq=False)
class _Network(Curve):
    """``line @ x + heights @ softplus(directions @ x)``. The coefficients are the directions, heights and line."""

    units: int

    def _parts(self, coefficients: Array, width: int) -> tuple[Array, Array, Array]:
        edge = self.units * width
        return coefficients[:edge].reshape(self.units, width), coefficients[edge:-width], coefficients[-width:]

    def __call__(self, coefficients: Array, inputs: Array) -> Array:
        directions, heights, line = self._parts(coefficients, len(inputs))
        return line @ inputs + heights @ _softplus(directions @ inputs)[0]

    def jacobian(self, coefficients: Array, inputs: Array) -> Array:
        directions, heights, _ = self._parts(coefficients, len(inputs))
        hidden, slopes = _softplus(directions @ inputs)
        inner = (slopes * heights[:, None])[:, None, :] * inputs
        return np.vstack([inner.reshape(directions.size, -1), hidden, inputs])


def _softplus(z: Array) -> tuple[Array, Array]:
    """A smooth ``max(z, 0)`` through the origin, and its slope."""
    root = np.sqrt(1 + z**2)
    return (z + root - 1) / 2, (1 + z / root) / 2
