"""From influence values to covariances, for the way that the rows were sampled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.errors import EdfsemiError

SLIGHT_LEVERAGE = 0.05  # it would widen an interval by under 3%


def cluster_totals(values: Array, cluster: Array | None, count: int = 0) -> Array:
    """Sum the rows of ``values`` within clusters, which are numbered from 0. There are at least ``count``."""
    if cluster is None:
        return values
    return np.column_stack([np.bincount(cluster, column, count) for column in values.T])


def column_space(design: Array) -> Array:
    """An orthonormal basis, whatever the columns' units."""
    return linalg.orth(design / np.maximum(np.linalg.norm(design, axis=0), 1e-300), rcond=1e-9)


def covariance(influence: ArrayLike, cluster: ArrayLike | None = None) -> Array:
    """The sandwich covariance of estimates, from their influence values.

    Parameters
    ----------
    influence : array_like, shape (n, K)
        Centred influence values.
    cluster : array_like, shape (n,), optional
        Labels of ``C`` independent groups of rows. Influence values are summed within each, and the
        result is multiplied by ``C / (C - 1)``.

    Returns
    -------
    ndarray, shape (K, K)

    Examples
    --------
    >>> covariance([[-1.0], [1.0]])
    array([[0.5]])
    """
    values = np.asarray(influence, dtype=float)
    values = values.reshape(len(values), -1)
    if cluster is None:
        return Units(len(values)).covariance([values])
    labels, codes = np.unique(np.asarray(cluster), return_inverse=True)
    if len(codes) != len(values) or len(labels) < 2:
        raise EdfsemiError("cluster needs one label for each row, and at least two distinct labels.")
    return Units(len(values), codes).covariance([values])


@dataclass(frozen=True, eq=False)
class Units:
    """How the rows were sampled.

    Attributes
    ----------
    rows : int
    cluster, strata : ndarray or None
        Each row's cluster and stratum, numbered from 0. Clusters are nested in strata.
    stratum_sizes : ndarray or None
        The units that were sampled in each stratum, whether or not they have rows here.
    leverage : float
        The share of the residuals' degrees of freedom that was spent in fitting a model to these same rows.
    """

    rows: int
    cluster: Array | None = None
    strata: Array | None = None
    stratum_sizes: Array | None = None
    leverage: float = 0.0

    @cached_property
    def count(self) -> int:
        """The independent units that have rows: clusters, or else the rows."""
        return self.rows if self.cluster is None else int(self.cluster.max()) + 1

    @cached_property
    def df(self) -> float:
        """The design's degrees of freedom: units less strata."""
        return self.df_within(slice(None))

    def df_within(self, rows: Array | slice) -> float:
        """The same for a domain. A stratum's mean costs none if some of its units have no row in the domain."""
        present, sampled = self._in_strata(rows)
        df = min(np.minimum(present, sampled - 1).sum(), present.sum() - 1)
        return max(float(min(df, (df + 1) * (1 - self.leverage))), 1.0)

    def shortfall(self, rows: Array | slice) -> float:
        """The share of a domain's variance that is lost by centring within it, if its units are alike."""
        present, sampled = self._in_strata(rows)
        return float(np.sum(present * (sampled - present) / np.maximum(sampled - 1, 1)) / max(present.sum(), 2) ** 2)

    def inverse_df(self, shares: Array) -> Array:
        """Satterthwaite's, for variances of which the units have these shares: a column for each variance."""
        if self.stratum_sizes is None:
            return np.sum(shares**2, axis=0) * self.count / self.df
        squares, sums = cluster_totals(shares**2, self._homes), cluster_totals(shares, self._homes)
        sizes = self.stratum_sizes[: len(sums), None].astype(float)
        return np.sum((sizes * (sizes - 2) * squares + sums**2) / np.maximum(sizes - 1, 1) ** 2, axis=0)

    @property
    def are_simple(self) -> bool:
        """Whether the rows are a simple random sample, for which the reference distribution is the normal."""
        return self.cluster is None and self.strata is None and self.leverage <= SLIGHT_LEVERAGE

    @property
    def inflation(self) -> float:
        """``C / (C - 1)``, for ``C`` clusters."""
        return 1.0 if self.cluster is None else self.count / (self.count - 1)

    @property
    def optimism(self) -> float:
        """The factor on a variance by which limits and tests allow for residuals that were fitted in sample."""
        return 1 / (1 - self.leverage)

    def leverage_of(self, design: Array) -> float:
        """The ``leverage`` of a model with this design matrix: its mean hat value."""
        return column_space(design).shape[1] / len(design)

    def clusters_by_arm(self, arms: Array, rows: Array | slice = slice(None)) -> Array:
        """How many clusters have some of these rows in each arm. Arms are numbered from 0."""
        assert self.cluster is not None
        count = arms.max() + 1
        return np.bincount(np.unique((self.cluster * count + arms)[rows]) % count, minlength=count)

    def sizes_by_arm(self, arms: Array, rows: Array) -> Array:
        """The units in each arm, as they limit the degrees of freedom. Zero sets no limit, and rows set none."""
        return np.zeros(arms.max() + 1) if self.cluster is None else self.clusters_by_arm(arms, rows)

    def centred(self, values: Array) -> Array:
        """Influence values, less any part that the design holds fixed."""
        return values

    def covariance(self, parts: Sequence[Array]) -> Array:
        """The covariance of estimates, from tables of their influence values side by side."""
        totals = [cluster_totals(part, self.cluster) for part in parts]
        if self.stratum_sizes is not None:
            return self._within_strata(np.hstack(totals), self.stratum_sizes) / self.rows**2

        def square(rows: slice) -> Array:
            block = totals[0][rows] if len(totals) == 1 else np.hstack([part[rows] for part in totals])
            return block.T @ block

        width = sum(part.shape[1] for part in totals)
        products = sum(in_blocks(square, self.count, max(4096, width**2 // 8)), np.zeros((width, width)))
        return products / self.rows**2 * self.inflation

    @cached_property
    def _homes(self) -> Array:
        """Each unit's stratum."""
        homes = np.empty(self.count, dtype=int)
        homes[slice(None) if self.cluster is None else self.cluster] = self.strata
        return homes

    def _in_strata(self, rows: Array | slice) -> tuple[Array, Array]:
        """The units of each stratum that have some of these rows, and those that were sampled."""
        units = np.arange(self.rows)[rows] if self.cluster is None else np.flatnonzero(np.bincount(self.cluster[rows]))
        if self.stratum_sizes is None:
            return np.array([len(units)]), np.array([self.count])
        return np.bincount(self._homes[units], minlength=len(self.stratum_sizes)), self.stratum_sizes

    def _within_strata(self, totals: Array, sizes: Array) -> Array:
        """The sum over strata of ``n_h / (n_h - 1)`` times the squares of the units' totals about their mean."""
        sums = cluster_totals(totals, self._homes)
        sizes = sizes[: len(sums)]
        inflation = sizes / np.maximum(sizes - 1, 1)
        return (totals.T * inflation[self._homes]) @ totals - (sums.T * inflation / np.maximum(sizes, 1)) @ sums


def standard_errors(jacobian: Array, cov: Array) -> Array:
    """By the delta method, for functions of coefficients that have this covariance."""
    return np.sqrt(np.maximum(np.sum(jacobian @ cov * jacobian, axis=1), 0))
