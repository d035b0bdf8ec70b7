"""Rubin's rules for multiple imputation."""

from collections.abc import Sequence

import numpy as np

from edfsemi._runtime.arrays import Array


def rubin(estimates: Sequence[Array], covariances: Sequence[Array]) -> tuple[Array, Array, Array]:
    """The mean of ``m`` estimates, and the two parts of its covariance: within, and ``1 + 1/m`` times between."""
    m, mean = len(estimates), np.mean(estimates, axis=0)
    departures = np.array(estimates) - mean
    return mean, np.mean(covariances, axis=0), (1 + 1 / m) * departures.T @ departures / (m - 1)


def barnard_rubin(missing: Array, between: float, complete: Array) -> Array:
    """Degrees of freedom, from the share of the variance that is between imputations.

    ``between`` is those of that part, ``m - 1``. ``complete`` is those with no value missing, and may be infinite.
    """
    observed = (1 - 2 / (complete + 3)) * complete * np.maximum(1 - missing, 1e-12)
    return 1 / (missing**2 / between + 1 / observed)
