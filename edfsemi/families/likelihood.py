"""A family joined to outcomes: all that a learner needs to score a vector of means."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.families.base import Family, deviance_from


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Outcomes, with the family and the weights that judge their means.

    Attributes
    ----------
    family : Family
    y : ndarray
        Outcomes on the scale of the mean: per trial, or per unit of exposure.
    weights : ndarray
        Prior weights.
    exposure : ndarray or None
        Where it is given, ``exposure * y`` follows the family with mean ``exposure * mu``.
    """

    family: Family
    y: Array
    weights: Array
    exposure: Array | None = None

    def take(self, rows: Array | slice) -> Self:
        """The same likelihood on some of the rows."""
        exposure = None if self.exposure is None else self.exposure[rows]
        return replace(self, y=self.y[rows], weights=self.weights[rows], exposure=exposure)

    def precision(self, mu: Array) -> Array:
        """Each row's weight over its variance, so that the log-likelihood's slope is ``precision * (y - mu)``."""
        if self.exposure is None:
            return self.weights / self.family.variance(mu)
        return self.weights * self.exposure**2 / self.family.variance(self.exposure * mu)

    def deviance(self, mu: Array) -> Array:
        """Each row's weighted deviance."""
        return self.weights * self._unit_deviance(mu if self.exposure is None else self.exposure * mu)

    @cached_property
    def _unit_deviance(self) -> Callable[[Array], Array]:
        return deviance_from(self.family, self.y if self.exposure is None else self.exposure * self.y)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def sizes(self) -> Array:
        """How much each row tells about its mean, whatever that mean is."""
        return self.weights if self.exposure is None else self.weights * self.exposure

    def average(self) -> float:
        """The mean outcome."""
        return float(self.sizes @ self.y / self.sizes.sum())

    def estimated_family(self, mu: Array) -> Family:
        """The family with its unknown parameters estimated, given these rows' means."""
        exposure = 1.0 if self.exposure is None else self.exposure
        return self.family.estimated(self.y * exposure, mu * exposure, self.weights)

    def resolvable_range(self) -> tuple[float, float]:
        """The means that these data can tell from the edges of the family's range.

        ``g'(mu)`` is unbounded at an edge, so flexible learners' predictions are kept within this range.
        Where outcomes fall on an edge, the margin is the mean at which the whole sample would hold ten
        small events. Where none does, it is half the way to the nearest outcome. It never exceeds a
        tenth of the way to the average.
        """

        def margin(edge: float) -> float:
            if np.isinf(edge):
                return 0.0
            distance = np.abs(self.y - edge)
            away = distance[distance > 0]
            if len(away) == 0:
                return 1e-12
            nearest = away.min() / 2 if len(away) == len(distance) else 10 * np.quantile(away, 0.25) / len(distance)
            return float(min(nearest, abs(self.average() - edge) / 10))

        low, high = self.family.mean_range
        return low + margin(low), high - margin(high)
