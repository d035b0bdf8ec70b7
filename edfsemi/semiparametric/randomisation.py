"""The covariance of estimates from a trial, whose arms were balanced by design.

Randomisation is within strata ``z``, and the propensity is each arm's observed share ``p_a``. So the part of any
influence function that the arm and the stratum decide does not vary from one trial to the next. With ``m_za`` and
``S_za`` for the mean and covariance of the influence values in a cell of ``n_za`` units,

    n^2 Cov = sum_z [  sum_a n_za S_za  +  n_z (sum_a p_a m_za)^2  +  (sum_a (n_za - n_z p_a) m_za)^2  ]
                       [ within cells ]    [    between strata    ]   [           imbalance           ]

Under permuted blocks the last term vanishes, and the others are the variance of Ye, Shao, Yi and Zhao (2023) for the
arms' means, and of Wang and others (2023) for any estimand. The last term is for what balance was not reached, as with
unfinished blocks, lost rows or minimisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.semiparametric.variance import Units, cluster_totals, column_space

_LARGE_CELL = 30  # units. The noise in its mean is then under 2% of a standard error, and is left in
_MANY_DF = 5000


@documented()
def trial_covariance(
    influence: ArrayLike,
    arms: ArrayLike,
    strata: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    *,
    balanced: bool = True,
) -> Array:
    """The covariance of estimates from a randomised trial, in which the propensity is each arm's observed share.

    Parameters
    ----------
    influence : array_like, shape (n, K)
        Centred influence values, as for a known propensity.
    arms : array_like, shape (n,)
        Each row's arm.
    strata : array_like, shape (n,), optional
        The strata within which the arms were balanced. One with fewer than two units in some arm, such as a pair,
        counts as a single independent unit.
    cluster : array_like, shape (n,), optional
        If each lies in one arm, the clusters are what was randomised. Otherwise they are independent groups of
        rows, and the strata earn nothing beyond what the clusters' totals show.
    balanced : bool
        Take the strata to be balanced, as permuted blocks leave them. Otherwise their imbalance adds to the variance.

    Returns
    -------
    ndarray, shape (K, K)

    References
    ----------
    Ye, Shao, Yi and Zhao (2023)
    Wang, Susukida, Mojtabai, Amin-Esmaeili and Rosenblum (2023)

    Examples
    --------
    The crude difference in three pairs has the variance of the paired t test:

    >>> y, arms, pairs = np.array([1, 2, 4, 7, 9, 14]), np.array([0, 1] * 3), np.repeat([0, 1, 2], 2)
    >>> trial_covariance((4 * arms - 2) * y, arms, pairs).round(3), float(np.var([1, 3, 5], ddof=1).round(3))
    (array([[1.333]]), 4.0)
    """
    values = np.asarray(influence, dtype=float)
    values = values.reshape(len(values), -1)

    def codes(labels: ArrayLike | None) -> Array | None:
        if labels is not None and np.shape(labels) != (len(values),):
            raise EdfsemiError(f"arms, strata and cluster need one label for each of the {len(values):,} rows.")
        return None if labels is None else np.unique(np.asarray(labels), return_inverse=True)[1]

    numbered = codes(arms)
    assert numbered is not None
    design: dict[str, Any] = {"arms": numbered, "trial_strata": codes(strata), "weights": np.ones(len(values))}
    return Randomised(len(values), codes(cluster), **design, balanced=balanced).covariance([values])


@dataclass(frozen=True, eq=False, kw_only=True)
class Randomised(Units):
    """Rows that were sampled as `Units` says, and then given their arms at random.

    Attributes
    ----------
    arms : ndarray
    trial_strata : ndarray or None
        Each row's stratum of the randomisation, numbered from 0. ``strata`` are a survey's.
    weights : ndarray
        Sampling weights.
    balanced : bool
        Whether to leave out the term for imbalance.
    """

    arms: Array
    trial_strata: Array | None
    weights: Array
    balanced: bool = False

    @cached_property
    def cells(self) -> "Cells | None":
        """The randomised units by stratum and arm. None if the independent units are not what was randomised."""
        first = slice(None) if self.cluster is None else np.unique(self.cluster, return_index=True)[1]
        strata = np.zeros(self.rows, dtype=int) if self.trial_strata is None else self.trial_strata
        if self.strata is not None or (
            self.cluster is not None and (self.arms[first][self.cluster] != self.arms).any()
        ):
            return None
        if self.cluster is not None and (strata[first][self.cluster] != strata).any():
            raise EdfsemiError(
                "Whole clusters were randomised, but some lie in several of the trial's strata. Give each cluster "
                "one stratum; or, if the clusters are numbered afresh in each, list both columns in cluster=."
            )
        cells = Cells(strata[first], self.arms[first])
        if cells.counts.sum(axis=0).min() < 2:
            raise EdfsemiError("Each arm needs two randomised units, for a standard error to exist.")
        return cells

    @property
    def are_simple(self) -> bool:
        return super().are_simple and self.df > _MANY_DF

    @property
    def optimism(self) -> float:
        """Fitting the adjustment makes the residuals too small by one such factor, and adds as much to the error."""
        return (1 - self.leverage) ** -2

    def df_within(self, rows: Array | slice) -> float:
        if self.cells is None:
            return super().df_within(rows)
        within, between = self.cells.df(self._units_with(rows))
        return max(float(within.sum() + max(between - 1, 0)) * (1 - self.leverage), 1.0)

    def sizes_by_arm(self, arms: Array, rows: Array) -> Array:
        if self.cells is None:
            return super().sizes_by_arm(arms, rows)
        within, between = self.cells.df(self._units_with(rows))
        return np.maximum((within + between) * (1 - self.leverage) + 1 / 2, 1)

    def inverse_df(self, shares: Array) -> Array:
        if self.cells is None:
            return super().inverse_df(shares)
        independent = cluster_totals(shares, self.cells.independent)
        return np.sum(independent**2, axis=0) * len(independent) / self.df

    def centred(self, values: Array) -> Array:
        """Dividing by each arm's observed share takes out its mean."""
        means = cluster_totals(values, self.arms) / np.bincount(self.arms, self.weights)[:, None]
        return values - self.weights[:, None] * means[self.arms]

    def covariance(self, parts: Sequence[Array]) -> Array:
        values = self.centred(np.hstack(parts))
        if self.cells is None:
            return super().covariance([values])
        return self.cells.squares(cluster_totals(values, self.cluster), self.balanced) / self.rows**2

    def leverage_of(self, design: Array) -> float:
        """The ``leverage`` of a model with this design matrix, which holds the arms.

        It is the mean hat value, over those directions in the units' mean residuals that the variance is made from.
        """
        if self.cells is None:
            return super().leverage_of(design)
        basis = column_space(design)
        sizes = np.ones(self.rows) if self.cluster is None else np.bincount(self.cluster)
        left, dimension = self.cells.residuals(cluster_totals(basis, self.cluster) / sizes[:, None])
        return float(sizes @ np.sum(left**2, axis=1)) / max(dimension, 1)

    def _units_with(self, rows: Array | slice) -> Array | slice:
        return rows if self.cluster is None else np.unique(self.cluster[rows])


@dataclass(frozen=True, eq=False)
class Cells:
    """Each randomised unit's stratum and arm, numbered from 0."""

    strata: Array
    arms: Array

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return int(self.strata.max()) + 1, int(self.arms.max()) + 1

    @cached_property
    def _numbers(self) -> Array:
        return self.strata * self._shape[1] + self.arms

    @cached_property
    def counts(self) -> Array:
        """``n_za``."""
        return self._totals(None)

    @cached_property
    def small(self) -> Array:
        """Which strata have a cell too small for a variance of its own. Each of them is one independent unit."""
        return self.counts.min(axis=1) < 2

    @cached_property
    def independent(self) -> Array:
        """A number for each unit, which those of a small stratum share."""
        own = np.where(self.small[self.strata], -1 - self.strata, np.arange(len(self.strata)))
        return np.unique(own, return_inverse=True)[1]

    def df(self, units: Array | slice) -> tuple[Array, int]:
        """Among some units, each arm's degrees of freedom within its cells, and the number of small strata."""
        counts = self._totals(None, units)
        return np.maximum(counts[~self.small] - 1, 0).sum(axis=0), int(counts[self.small].any(axis=1).sum())

    def squares(self, totals: Array, balanced: bool) -> Array:
        """``n^2 Cov``, from the units' totals of influence values. These must sum to zero in each arm."""
        n_za, small = self.counts, self.small
        n_z, n_a = n_za.sum(axis=1, keepdims=True), n_za.sum(axis=0)
        p, others = n_a / n_a.sum(), np.maximum(1 - n_z / n_a.sum(), 1 / n_a.sum())  # centring took the rest
        sums = np.stack([self._totals(column) for column in totals.T], axis=-1)
        m = sums / np.maximum(n_za, 1)[:, :, None]
        between, imbalance = np.sqrt(n_z) * p, (not balanced) * (n_za - n_z * p) / np.sqrt(others)

        # A cell's squared mean holds some of its variance too, which must not be counted twice.
        twice = (between**2 + imbalance**2) * (1 / np.maximum(n_za, 1) - 1 / n_a)
        unbiased, plain = np.maximum(n_za - twice, 0) / np.maximum(n_za - 1, 1), n_a / (n_a - 1)
        factors = (plain + np.clip(2 - 2 * n_za / _LARGE_CELL, 0, 1) * (unbiased - plain)) * ~small[:, None]
        terms = (
            (totals - m[self.strata, self.arms]) * np.sqrt(factors)[self.strata, self.arms, None],
            np.einsum("za,zak->zk", between, m)[~small],
            np.einsum("za,zak->zk", imbalance, m)[~small],
            (sums.sum(axis=1) / np.sqrt(others))[small],
        )
        return sum((term.T @ term for term in terms[1:]), terms[0].T @ terms[0])

    def residuals(self, values: Array) -> tuple[Array, int]:
        """What the strata and arms leave of some columns, and the dimension of all that they can leave."""
        groups = np.unique(self._numbers - self.small[self.strata] * self.arms, return_inverse=True)[1]

        def centred(columns: Array) -> Array:
            return columns - (cluster_totals(columns, groups) / np.bincount(groups)[:, None])[groups]

        arms, left = linalg.orth(centred(np.eye(self._shape[1])[self.arms])), centred(values)
        return left - arms @ (arms.T @ left), len(groups) - int(groups.max()) - 1 - arms.shape[1]

    def _totals(self, values: Array | None, units: Array | slice = slice(None)) -> Array:
        return np.bincount(self._numbers[units], values, self._shape[0] * self._shape[1]).reshape(self._shape)
