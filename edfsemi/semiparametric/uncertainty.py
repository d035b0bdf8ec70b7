"""The sampling error of the coefficients, of which every estimate is a smooth function.

Each method takes the Jacobian of some such functions: a row for each, and a column for each coefficient.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from edfsemi._runtime.arrays import Array, rows_where, taken
from edfsemi.families import Link
from edfsemi.semiparametric.domains import Domains
from edfsemi.semiparametric.noise import Noise
from edfsemi.semiparametric.small_samples import Moments, Tilt, combined
from edfsemi.semiparametric.variance import Units

_MOST_ENTRIES = 2**18


class Heaviest(NamedTuple):
    """The few units that bring the most to each coefficient's error."""

    errors: Array  # units by coefficients
    members: list[tuple[int, list[Any]]]  # each one's number of rows, and the labels of the first few
    sketch: "Sandwich | None" = None  # what all the units are expected to bring, unless that is even


@dataclass(frozen=True, eq=False)
class Uncertainty(ABC):
    """What limits and tests need to know.

    Attributes
    ----------
    cov : ndarray, shape (K, K)
        It includes ``spread``.
    spread : ndarray, shape (K, K)
        The covariance between repeated splits into folds.
    """

    cov: Array
    spread: Array

    @property
    def optimism(self) -> Array | float:
        """The factor on each variance by which limits and tests allow for residuals that were fitted in sample."""
        return 1.0

    @property
    def design(self) -> Units | None:
        """How the rows came to be, if their influence values are at hand."""
        return None

    @property
    def heaviest(self) -> Heaviest | None:
        """What stands for the influence values, if the rows are elsewhere."""
        return None

    @abstractmethod
    def influence(self, jacobian: Array) -> Array:
        """Influence values: rows by functions."""

    @abstractmethod
    def df(self, jacobian: Array, *, jointly: bool = False) -> Array:
        """Degrees of freedom for each function, or one number for a test of them all."""

    def tilt(self, jacobian: Array, variance: Array, through: Link | None) -> Tilt:
        """The allowance for skewness, for functions with these variances. A link of means is named in ``through``."""
        return Tilt(variance)

    def joint_variance(self, whitened: Array, distance: Array) -> Array:
        """The covariance by which a joint test judges a distance, for functions whose covariance is the identity."""
        return np.eye(len(distance))


@dataclass(frozen=True, eq=False)
class Sandwich(Uncertainty):
    """From influence values that are at hand.

    Attributes
    ----------
    values, residual_weights : list of ndarray
        Tables of rows by coefficients, side by side: the influence values, and the weights on the residuals in them.
    units : Units
    domains : Domains or None
        With clusters or strata, what limits the degrees of freedom.
    noise : Noise or None
        The working model that gives the units' shares of the variance, unless those are too even to matter.
    between_folds : float
        The factor on the variance for the covariance between folds, which limits and tests allow for.
    """

    values: list[Array]
    residual_weights: list[Array]
    units: Units
    domains: Domains | None
    noise: Noise | None
    between_folds: float = field(default=1.0, kw_only=True)

    @property
    def optimism(self) -> float:
        return self.units.optimism * self.between_folds

    @property
    def design(self) -> Units:
        return self.units

    def influence(self, jacobian: Array) -> Array:
        return combined(self.values, jacobian)

    def df(self, jacobian: Array, *, jointly: bool = False) -> Array:
        if (domains := self.domains) is None or self.noise is None:
            return np.full(1 if jointly else len(jacobian), np.inf if domains is None else domains.least_df)

        def of(some: slice) -> Array:
            moments = self._own_moments(jacobian[some])
            return moments.df(domains.most_df(domains.shares(moments), jointly=jointly), jointly=jointly)

        return of(slice(None)) if jointly else np.concatenate(list(map(of, self.batches(len(jacobian)))))

    def tilt(self, jacobian: Array, variance: Array, through: Link | None) -> Tilt:
        def of(some: slice) -> Tilt:
            moments = self._own_moments(jacobian[some])
            return moments.tilt(variance[some] * self._inflation(moments), through)

        return Tilt(variance) if self.noise is None else Tilt.joined(list(map(of, self.batches(len(jacobian)))))

    def joint_variance(self, whitened: Array, distance: Array) -> Array:
        if self.noise is None:
            return np.eye(len(distance))
        moments = self._own_moments(whitened)
        return moments.joint_variance(distance) * np.mean(self._inflation(moments))

    def batches(self, count: int) -> list[slice]:
        """So many functions, a few at a time, so that no table of rows by all of them is made."""
        size = max(_MOST_ENTRIES // self.units.rows, 1)
        return [slice(start, start + size) for start in range(0, count, size)]

    def _inflation(self, moments: Moments) -> Array | float:
        if self.domains is None or not self.domains.excess.any():
            return 1.0
        return 1 + self.domains.excess @ self.domains.shares(moments).sum(axis=1)

    def moments(self, jacobian: Array) -> Moments:
        """What each row's residual is expected to bring to each function's variance."""
        assert self.noise is not None
        parts = self._drawn_on(jacobian)
        return type(parts[0]).added(parts, self.noise)

    def _own_moments(self, jacobian: Array) -> Moments:
        """The same. If the functions are those of one subgroup, the other rows are left out."""
        assert self.noise is not None
        first, *others = parts = self._drawn_on(jacobian)
        return type(first).added(parts, self.noise) if others else first

    def _drawn_on(self, jacobian: Array) -> list[Moments]:
        ends = np.cumsum([part.c.shape[1] for part in self._parts])
        pairs = list(zip(self._parts, np.split(jacobian / self.units.rows, ends[:-1], axis=1)))
        return [part.mapped(own) for part, own in [pair for pair in pairs if pair[1].any()] or pairs[:1]]

    @cached_property
    def _parts(self) -> list[Moments]:
        """Each table of residual weights, on the rows in which it is not zero."""
        assert self.noise is not None
        each = [
            (table, rows_where(np.logical_or(table.any(axis=1), not table.any()))) for table in self.residual_weights
        ]
        return [Moments(taken(table, rows), self.noise.take(rows), self.units, where=rows) for table, rows in each]
