"""The sampling error of the coefficients, of which every estimate is a smooth function.

Each method takes the Jacobian of some such functions: a row for each, and a column for each coefficient.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.semiparametric.noise import Noise
from edfsemi.semiparametric.small_samples import Moments, Tilt, combined
from edfsemi.semiparametric.variance import Units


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
    most_df : float
        The degrees of freedom if every unit has the same share of the variance.
    noise : Noise or None
        The working model that gives the shares that they do have, unless those are too even to matter.
    """

    values: list[Array]
    residual_weights: list[Array]
    units: Units
    most_df: float
    noise: Noise | None

    def influence(self, jacobian: Array) -> Array:
        return combined(self.values, jacobian)

    def df(self, jacobian: Array, *, jointly: bool = False) -> Array:
        if self.noise is None or self.units.cluster is None:
            return np.full(1 if jointly else len(jacobian), self.most_df)
        return self.moments(jacobian).df(self.most_df, jointly=jointly)

    def tilt(self, jacobian: Array, variance: Array, through: Link | None) -> Tilt:
        return Tilt(variance) if self.noise is None else self.moments(jacobian).tilt(variance, through)

    def joint_variance(self, whitened: Array, distance: Array) -> Array:
        return np.eye(len(distance)) if self.noise is None else self.moments(whitened).joint_variance(distance)

    def moments(self, jacobian: Array) -> Moments:
        """What each row's residual is expected to bring to each function's variance."""
        assert self.noise is not None
        return Moments(combined(self.residual_weights, jacobian) / self.units.rows, self.noise, self.units)


@dataclass(frozen=True, eq=False)
class Summed(Uncertainty):
    """Of rows that are elsewhere. Each coefficient's degrees of freedom stand for them."""

    each_df: Array

    @classmethod
    def pooled(cls, samples: Sequence["Summed"], shares: Array) -> "Summed":
        """That of an average over independent samples, each with its row of shares. The df are Satterthwaite's."""
        products = shares[:, :, None] * shares[:, None, :]
        covs, spreads = products * [each.cov for each in samples], products * [each.spread for each in samples]
        variances = np.einsum("bkk->bk", covs)
        parts = variances / np.maximum(variances.sum(axis=0), 1e-300)
        inverse_df = np.nan_to_num(np.sum(parts**2 / [each.each_df for each in samples], axis=0))
        with np.errstate(divide="ignore"):
            return cls(covs.sum(axis=0), spreads.sum(axis=0), 1 / inverse_df)

    def influence(self, jacobian: Array) -> Array:
        raise EdfsemiError("influence needs every row in one place, and a Dask frame's rows stay in their blocks.")

    def df(self, jacobian: Array, *, jointly: bool = False) -> Array:
        return np.full(1 if jointly else len(jacobian), self.each_df.min())
