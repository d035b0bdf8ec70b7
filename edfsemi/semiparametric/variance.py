"""From influence values to covariances, for the way that the rows were sampled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.errors import EdfsemiError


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
    def df(self) -> float:
        """The design's degrees of freedom: units less strata."""
        if self.strata is None:
            return self.count - 1.0
        return max(self.count - float(np.count_nonzero(np.bincount(self.strata))), 1.0)

    @property
    def inflation(self) -> float:
        """``C / (C - 1)``, for ``C`` clusters."""
        return 1.0 if self.cluster is None else self.count / (self.count - 1)

    def clusters_by_arm(self, arms: Array, rows: Array | slice = slice(None)) -> Array:
        """How many clusters have some of these rows in each arm. Arms are numbered from 0."""
        assert self.cluster is not None
        count = arms.max() + 1
        return np.bincount(np.unique((self.cluster * count + arms)[rows]) % count)

    def most_df(self, arms: Array, rows: Array | slice) -> float:
        """The degrees of freedom of an estimate from some rows, if their units had equal shares of its variance.

        An arm's few clusters count as half of a balanced design. In a survey, a subgroup keeps the whole design.
        """
        if self.strata is not None:
            return self.df
        if self.cluster is None:
            return np.inf
        by_arm = self.clusters_by_arm(arms, rows)
        return float(min(np.count_nonzero(np.bincount(self.cluster[rows])), 2 * by_arm[by_arm > 0].min()) - 1)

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


def standard_errors(jacobian: Array, cov: Array) -> Array:
    """By the delta method, for functions of coefficients that have this covariance."""
    return np.sqrt(np.maximum(np.sum(jacobian @ cov * jacobian, axis=1), 0))
