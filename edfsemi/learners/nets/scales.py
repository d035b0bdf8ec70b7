"""Units that suit a network, whatever units the covariates and the outcome came in."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.families.bounds import Bounds
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import inside, unbounded_link

_TAIL = 4.0  # standard deviations, beyond which a covariate counts logarithmically
_REACH = 20.0  # on a log or logit scale: far beyond any real effect, and well short of overflow


@dataclass(frozen=True, eq=False)
class Standardiser:
    """Centres and scales covariates, and draws in their outliers."""

    columns: Array
    centre: Array
    spread: Array

    @classmethod
    def of(cls, x: Array, *, keep_constants: bool) -> Self:
        """Constant covariates are left out, or else become zeros."""
        varies = np.ptp(x, axis=0) > 1e-13 * np.abs(x).max(axis=0)
        columns = varies | keep_constants
        return cls(columns, x.mean(axis=0)[columns], np.where(varies, x.std(axis=0), np.inf)[columns])

    def __call__(self, x: Array) -> Array:
        if not self.columns.any():
            return np.zeros((len(x), 1))  # a layer needs an input
        return _TAIL * np.arcsinh((x[:, self.columns] - self.centre) / self.spread / _TAIL)


@dataclass(frozen=True, eq=False)
class MeanScale:
    """The scale ``f`` on which a network moves the mean: ``f(mu) = centre + spread * output``.

    ``f`` is the identity, a log or a logit, whichever maps ``bounds`` onto the whole line. For the
    Gaussian, Poisson and Bernoulli families, that is the canonical link.

    Attributes
    ----------
    bounds : tuple of float
        The open interval in which means must lie.
    limits : Bounds
        Within that interval: they keep means so far from an edge that ``g'(mu)`` cannot blow up.
    """

    link: Link
    bounds: tuple[float, float]
    limits: Bounds
    centre: float
    spread: float

    @classmethod
    def of(cls, likelihood: Likelihood, estimand: Link | None = None) -> Self:
        """The scale for means that suit the family, and at which the estimand's link is defined."""
        y, average = likelihood.y, likelihood.average()
        bounds, (floor, ceiling) = likelihood.family.mean_range, likelihood.resolvable_range()
        floor, ceiling = np.clip([y.min() - np.ptp(y), y.max() + np.ptp(y)], floor, ceiling)
        if estimand is not None:
            low, high = estimand.domain
            if (low > bounds[0] and average <= low) or (high < bounds[1] and average >= high):
                raise EdfsemiError(
                    f"The {estimand.name} link needs means strictly within {estimand.domain}, "
                    f"but the outcome's average is {average:g}."
                )
            # Outcomes can lie beyond such an edge, so they cannot say how near it a mean may come.
            if low > bounds[0]:
                bounds, floor = (low, bounds[1]), max(floor, low + (average - low) / 100)
            if high < bounds[1]:
                bounds, ceiling = (bounds[0], high), min(ceiling, high - (high - average) / 100)

        floor, ceiling = inside(np.sort([floor, ceiling]), bounds)
        link, typical = unbounded_link(*bounds), np.clip([average], floor, ceiling)
        spread = float(y.std() * link.derivative(typical)[0]) or 1.0
        if np.isfinite(bounds).any():
            spread = min(spread, 1.0)
        return cls(link, bounds, Bounds.between("resolvable", floor, ceiling), float(link(typical)[0]), spread)

    @cached_property
    def is_identity(self) -> bool:
        return bool(np.isinf(self.bounds).all())

    def inverse(self, eta: Array) -> Array:
        """The mean at which ``f(mu) = eta``, strictly within the bounds however wild ``eta`` is."""
        if self.is_identity:
            return eta
        return inside(self.link.inverse(eta.clip(self.centre - _REACH, self.centre + _REACH)), self.bounds)

    def mean(self, output: Array) -> Array:
        """The mean that a network's output stands for."""
        return self.inverse(self.centre + self.spread * output)

    def cumulant(self, eta: Array) -> Array:
        """The integral of ``inverse``: ``kappa``, for the family whose canonical link is ``f``."""
        low, high = self.bounds
        if self.is_identity:
            return eta**2 / 2
        if np.isfinite(self.bounds).all():
            return low * eta + (high - low) * np.logaddexp(0, eta)
        edge = low if np.isfinite(low) else high
        return edge * eta + np.abs(self.inverse(eta) - edge)
