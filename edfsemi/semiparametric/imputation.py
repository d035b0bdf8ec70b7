"""Rubin's rules for multiple imputation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.semiparametric.inference import Inference
from edfsemi.semiparametric.uncertainty import Uncertainty


def rubin(imputations: Sequence[Inference]) -> Inference:
    """The mean of ``m`` estimates. Its covariance is that within them, plus ``1 + 1/m`` times that between them."""
    m, values = len(imputations), np.array([each.values for each in imputations])
    departures = values - values.mean(axis=0)
    within = np.mean([each.cov for each in imputations], axis=0)
    between = (1 + 1 / m) * departures.T @ departures / (m - 1)
    uncertainty = Imputed(within + between, 0 * within, tuple(imputations), between)
    return replace(imputations[0], values=values.mean(axis=0), jacobian=np.eye(len(within)), uncertainty=uncertainty)


@dataclass(frozen=True, eq=False)
class Imputed(Uncertainty):
    """The uncertainty of pooled estimates, which are their own coefficients."""

    imputations: tuple[Inference, ...]
    between: Array

    def influence(self, jacobian: Array) -> Array:
        raise EdfsemiError("Pooled estimates have no influence values: much of their variance is between imputations.")

    def df(self, jacobian: Array, *, jointly: bool = False) -> Array:
        def variances(cov: Array) -> Array:
            each = np.sum(jacobian @ cov * jacobian, axis=1)
            return each.mean(keepdims=True) if jointly else each

        inverse = [1 / each.uncertainty.df(jacobian @ each.jacobian, jointly=jointly) for each in self.imputations]
        missing = variances(self.between) / np.maximum(variances(self.cov), 1e-300)
        tested = len(jacobian) if jointly else 1
        with np.errstate(divide="ignore"):
            found = barnard_rubin(missing, tested * (len(self.imputations) - 1), 1 / np.mean(inverse, axis=0))
        return found + tested - 1  # which Hotelling's test takes off again


def barnard_rubin(missing: Array, between: float, complete: Array) -> Array:
    """Degrees of freedom, from the share of the variance that is between imputations.

    ``between`` is those of that part, ``m - 1``. ``complete`` is those with no value missing, and may be infinite.
    """
    observed = (1 - 2 / (complete + 3)) * complete * np.maximum(1 - missing, 1e-12)
    return 1 / (missing**2 / between + 1 / observed)
