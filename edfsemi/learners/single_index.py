"""A GLM whose link each arm may bend: one score of the covariates, and a curve in that score for each arm."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.learners.gauss_newton import Prior, Training
from edfsemi.learners.held_out import SelfJudged, on_bounded_rows
from edfsemi.learners.shrinkage import WIDEST
from edfsemi.learners.spline.dictionary import Dictionary
from edfsemi.learners.spline.learner import leading_lines
from edfsemi.nuisance.protocols import Task

_MOST_COVARIATES = 50
_STEEPEST = 30.0  # exponent, beyond which the curve is flat


@dataclass(frozen=True)
class SingleIndex:
    """``level(a) + slope(a) * (exp(bend(a) * u) - 1) / bend(a)``, where ``u`` is linear in the covariates.

    With no bend this is a GLM, and with some its effects multiply, or level off. It serves where the family's link
    is not the scale on which the covariates add up, and where the treatment does more for those at more risk. All the
    arms estimate ``u`` together, so a small one needs only three numbers of its own.
    """

    label = "single index"

    def fit_outcome(self, task: Task) -> SelfJudged:
        dictionary, lines = Dictionary.of(task), leading_lines(task, _MOST_COVARIATES)
        own = np.append(0, dictionary.treatment_functions())
        curve = _BentLine(np.sqrt(dictionary.prior[own]))
        # The groups: the levels; the slopes; the bends; and each covariate's weight.
        owner = np.r_[np.repeat([0, 1, 2], len(own)), 3 + np.arange(len(lines))]
        prior = Prior(owner, np.r_[WIDEST, 0.25, 0.25, [0.1] * len(lines)], 3 + np.arange(len(lines)))

        def fit(pilot: Task) -> SelfJudged:
            training = Training(pilot, np.r_[own, lines], curve, np.zeros(len(owner)), prior)
            training.run(steps_before_shrinking=2)
            return training.model()

        return on_bounded_rows(fit, task)


@dataclass(frozen=True, eq=False)
class _BentLine:
    """The weights are those of the level, the log slope and the bend on the treatment's functions, then the index's."""

    sizes: Array  # of the constant and the treatment's functions, so that rough ones are shrunk more

    def _parts(self, weights: Array, inputs: Array) -> tuple[Array, Array, Array, Array]:
        own = len(self.sizes)
        level, log_slope, bend = weights[: 3 * own].reshape(3, own) * self.sizes @ inputs[:own]
        index = weights[3 * own :] @ inputs[own:]
        return level, np.exp(log_slope), index, np.minimum(bend * index, _STEEPEST)

    def __call__(self, weights: Array, inputs: Array) -> Array:
        level, slope, index, exponent = self._parts(weights, inputs)
        return level + slope * index * special.exprel(exponent)

    def jacobian(self, weights: Array, inputs: Array, scale: Array) -> Array:
        _, slope, index, exponent = self._parts(weights, inputs)
        ratio, growth, slope = special.exprel(exponent), np.exp(exponent), slope * scale
        rise = np.divide(growth - ratio, exponent, out=np.full(len(index), 0.5), where=np.abs(exponent) > 1e-7)
        own = inputs[: len(self.sizes)] * self.sizes[:, None]
        by_index = inputs[len(own) :] * (slope * growth)
        return np.vstack([own * scale, own * (slope * index * ratio), own * (slope * index**2 * rise), by_index])
