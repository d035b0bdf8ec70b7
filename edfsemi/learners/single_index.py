"""A GLM whose link each arm may bend: one score of the covariates, and a curve in that score for each arm."""

from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.learners.curves import Curve
from edfsemi.learners.leave_one_out import LooModel, fit_to_pilot
from edfsemi.learners.penalised import PenalisedFit
from edfsemi.learners.shrinkage import WIDEST, Prior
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

    def fit_outcome(self, task: Task) -> LooModel:
        dictionary, lines = Dictionary.of(task), leading_lines(task, _MOST_COVARIATES)[0]
        own = np.append(0, dictionary.treatment_functions())
        curve = _BentLine(dictionary, np.r_[own, lines], len(own))
        # The groups: the levels; the slopes; the bends; and each covariate's coefficient.
        prior = Prior(
            group=np.r_[np.repeat([0, 1, 2], len(own)), 3 + np.arange(len(lines))],
            variances=np.r_[WIDEST, 0.25, 0.25, [0.1] * len(lines)],
            learned=np.arange(3 + len(lines)) >= 3,
            relative=np.r_[np.tile(dictionary.prior[own], 3), np.ones(len(lines))],
        )

        def train(pilot: Task) -> LooModel:
            fit = PenalisedFit(pilot, curve, prior)
            fit.settle(warm_up=2)
            return fit.model()

        return fit_to_pilot(train, task)


@dataclass(frozen=True, eq=False)
class _BentLine(Curve):
    """The coefficients are those of the level, the log slope and the bend on the ``own`` inputs, then the index's."""

    own: int  # the constant and the treatment's functions

    def _parts(self, coefficients: Array, inputs: Array) -> tuple[Array, Array, Array, Array]:
        level, log_slope, bend = coefficients[: 3 * self.own].reshape(3, -1) @ inputs[: self.own]
        index = coefficients[3 * self.own :] @ inputs[self.own :]
        return level, np.exp(log_slope), index, np.minimum(bend * index, _STEEPEST)

    def __call__(self, coefficients: Array, inputs: Array) -> Array:
        level, slope, index, exponent = self._parts(coefficients, inputs)
        return level + slope * index * _exprel(exponent)

    def jacobian(self, coefficients: Array, inputs: Array) -> Array:
        _, slope, index, exponent = self._parts(coefficients, inputs)
        ratio, growth = _exprel(exponent), np.exp(exponent)
        rise = np.divide(growth - ratio, exponent, out=0.5 + exponent / 3, where=np.abs(exponent) > 1e-3)
        own, lines = inputs[: self.own], inputs[self.own :]
        return np.vstack(
            [own, own * (slope * index * ratio), own * (slope * index**2 * rise), lines * (slope * growth)]
        )


def _exprel(x: Array) -> Array:
    """``(exp(x) - 1) / x``. SciPy's takes several times as long."""
    return np.divide(np.expm1(x), x, out=np.ones_like(x), where=x != 0)
