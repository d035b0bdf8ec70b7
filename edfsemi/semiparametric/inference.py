"""From influence values to covariances, intervals and bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.errors import EdfsemiError, require_between

_DRAWS = 100_000  # leaves a Monte Carlo error near 0.005 in a 95% critical value
_BLOCK = 2**16


def cluster_totals(values: Array, cluster: Array | None) -> Array:
    """Sum the rows of ``values`` within clusters, which are numbered from 0."""
    if cluster is None:
        return values
    return np.column_stack([np.bincount(cluster, weights=column) for column in values.T])


def covariance(influence: ArrayLike, cluster: ArrayLike | None = None) -> Array:
    """The covariance of estimates, from their centred influence values.

    Parameters
    ----------
    influence : array_like, shape (n, K)
    cluster : array_like, shape (n,), optional
        Labels of ``C`` independent groups of rows. Influence values are summed within each, and the
        result is multiplied by ``C / (C - 1)``.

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
    """

    rows: int
    cluster: Array | None = None
    strata: Array | None = None
    stratum_sizes: Array | None = None

    @property
    def count(self) -> int:
        """The independent units that have rows: clusters, or else the rows."""
        return self.rows if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def freedom(self) -> float:
        """Units less strata."""
        if self.strata is None:
            return self.count - 1.0
        return max(self.count - float(np.count_nonzero(np.bincount(self.strata))), 1.0)

    @property
    def inflation(self) -> float:
        """``C / (C - 1)``, for ``C`` clusters."""
        return 1.0 if self.cluster is None else self.count / (self.count - 1)

    def covariance(self, parts: Sequence[Array]) -> Array:
        """The covariance of estimates, from tables of their influence values side by side."""
        totals = [cluster_totals(part, self.cluster) for part in parts]
        if self.strata is not None and self.stratum_sizes is not None:
            return self._within_strata(np.hstack(totals), self.strata, self.stratum_sizes) / self.rows**2

        def square(rows: slice) -> Array:
            block = totals[0][rows] if len(totals) == 1 else np.hstack([part[rows] for part in totals])
            return block.T @ block

        width = sum(part.shape[1] for part in totals)
        products = sum(in_blocks(square, self.count, max(4096, width**2 // 8)), np.zeros((width, width)))
        return products / self.rows**2 * self.inflation

    def _within_strata(self, totals: Array, strata: Array, sizes: Array) -> Array:
        """The sum over strata of ``n_h / (n_h - 1)`` times the squares of the units' totals about their mean."""
        home = np.empty(len(totals), dtype=int)
        home[slice(None) if self.cluster is None else self.cluster] = strata
        sums = cluster_totals(totals, home)
        sizes = sizes[: len(sums)]
        inflation = sizes / np.maximum(sizes - 1, 1)
        return (totals.T * inflation[home]) @ totals - (sums.T * inflation / np.maximum(sizes, 1)) @ sums


def correlation_root(cov: Array) -> tuple[Array, Array]:
    """Standard errors, and a matrix ``R`` of full column rank with ``R R'`` the correlation matrix."""
    se = np.sqrt(np.maximum(np.diag(cov), 0))
    inverse = np.divide(1, se, out=np.zeros_like(se), where=se > 0)
    values, vectors = np.linalg.eigh(cov * np.outer(inverse, inverse))
    kept = values > 1e-10 * max(values[-1], 1.0)
    return se, vectors[:, kept] * np.sqrt(values[kept])


def critical_value(cov: ArrayLike, alpha: float = 0.05, *, simultaneous: bool = False, df: float = np.inf) -> float:
    """The multiple of the standard error that gives ``1 - alpha`` coverage.

    Parameters
    ----------
    cov : array_like, shape (K, K)
        The covariance of the estimates. It may be singular, as on a fine grid of doses.
    alpha : float
    simultaneous : bool
        Cover all ``K`` values at once: the sup-t value, a quantile of the largest absolute t statistic.
        It is simulated from a fixed stream, so it is the same at every call.
    df : float
        Degrees of freedom of a t reference; infinite for the normal.

    Examples
    --------
    >>> round(critical_value(np.eye(3)), 2), round(critical_value(np.eye(3), simultaneous=True), 1)
    (1.96, 2.4)
    """
    require_between("alpha", alpha, 0, 1)
    pointwise = float(-special.stdtrit(df, alpha / 2) if np.isfinite(df) else -special.ndtri(alpha / 2))
    cov = np.atleast_2d(np.asarray(cov, dtype=float))
    if not simultaneous or np.isnan(cov).any():
        return pointwise
    _, root = correlation_root(cov)
    if root.shape[1] <= 1:
        return pointwise
    if alpha * _DRAWS < 20:  # too far into the tail to simulate; Bonferroni's value is safe
        return critical_value(cov, alpha / len(cov), df=df)
    blocks = np.array_split(_normal_draws(root.shape[1]), 1 + _DRAWS * len(root) // _BLOCK)
    largest = np.concatenate([np.abs(root @ block.T).max(axis=0) for block in blocks])
    if np.isfinite(df):
        largest /= np.sqrt(np.random.default_rng(1).chisquare(df, _DRAWS) / df)
    return max(pointwise, float(np.quantile(largest, 1 - alpha)))


@lru_cache(maxsize=2)
def _normal_draws(dimension: int) -> Array:
    return np.random.default_rng(0).standard_normal((_DRAWS, dimension))


def confidence_limits(
    estimate: ArrayLike, cov: ArrayLike, alpha: float = 0.05, *, simultaneous: bool = False, df: float = np.inf
) -> Array:
    """Lower and upper limits, in two columns. The other arguments are those of ``critical_value``.

    Examples
    --------
    >>> confidence_limits([1.0], [[0.25]]).round(2)
    array([[0.02, 1.98]])
    """
    se = np.sqrt(np.maximum(np.diag(np.atleast_2d(cov)), 0))
    reach = critical_value(cov, alpha, simultaneous=simultaneous, df=df) * se
    return np.column_stack([np.asarray(estimate) - reach, np.asarray(estimate) + reach])


def critical_values(cov: Array, alpha: float, df: Array, *, simultaneous: bool) -> Array:
    """``critical_value`` for estimates with their own degrees of freedom. Each gets the same chance of a miss."""
    most = float(np.max(df))
    common = critical_value(cov, alpha, simultaneous=simultaneous, df=most)
    return np.where(df == most, common, -special.stdtrit(np.minimum(df, 1e9), tail_area(np.array(common), most)))


def tail_area(t: Array, df: Array | float) -> Array:
    """The chance of a t statistic above ``|t|``; normal where ``df`` is infinite."""
    return np.where(np.isfinite(df), special.stdtr(np.minimum(df, 1e9), -np.abs(t)), special.ndtr(-np.abs(t)))
