"""What the sampling design allows an estimate that draws on only some subgroups and arms.

A subgroup's influence values are centred within it, so its own few clusters limit its own estimates, and no others.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.semiparametric.small_samples import Moments
from edfsemi.semiparametric.variance import Units, cluster_totals

_ROUNDING = 1e-12  # in a share of the variance


@dataclass(frozen=True, eq=False)
class Domains:
    """A sample with clusters or strata, divided among the subgroups of a question.

    Attributes
    ----------
    units : Units
    subgroups, arms : ndarray
        Each row's, numbered from 0.
    """

    units: Units
    subgroups: Array
    arms: Array

    def shares(self, moments: Moments) -> Array:
        """Subgroups by arms by estimates: the shares of their variances."""
        subgroups, arms = self._clusters_by_arm.shape
        cells = self.subgroups[moments.where] * arms + self.arms[moments.where]
        return cluster_totals(moments.rows_in_clusters, cells, subgroups * arms).reshape(subgroups, arms, -1)

    @property
    def least_df(self) -> float:
        """The degrees of freedom of the smallest subgroup, for all its arms together."""
        return float(self._each_df(np.ones((*self._clusters_by_arm.shape, 1))).min())

    def most_df(self, shares: Array, *, jointly: bool = False) -> Array:
        """Each estimate's degrees of freedom, if the units of each subgroup had equal parts of its share.

        Subgroups combine by Welch's rule. For a joint test of uncorrelated estimates, that is Tipton and
        Pustejovsky's (2015), with each subgroup taken to carry as few of the directions as it can.
        """
        tested, shares = (shares.shape[2], shares.sum(axis=2, keepdims=True)) if jointly else (1, shares)
        parts = shares.sum(axis=1)
        inverse = np.sum(parts * (parts + np.minimum(parts, 1)) / self._each_df(shares), axis=0) / (tested + 1) / tested
        found = np.round(1 / np.maximum(inverse, 1 / self.units.df), 9)
        return np.where(parts.any(axis=0), found, self.least_df)  # one's own estimand may have no residual in it

    @cached_property
    def excess(self) -> Array:
        """What each subgroup's part of a variance lacks, relative to that part, for having only some of the clusters.

        Without strata, adding it gives the subgroup its own ``C / (C - 1)`` in place of the whole sample's.
        """
        lost = np.array([self.units.shortfall(self.subgroups == k) for k in range(len(self._design_df))])
        return lost / (1 - lost) * (self.units.cluster is not None)

    def _each_df(self, shares: Array) -> Array:
        """Subgroups by estimates. The few clusters of an arm that an estimate uses count as half a balanced design."""
        fewest = np.where(shares > _ROUNDING, self._clusters_by_arm[:, :, None], np.inf).min(axis=1)
        return np.minimum(self._design_df[:, None], 2 * fewest - 1)

    @cached_property
    def _design_df(self) -> Array:
        return np.array([self.units.df_within(self.subgroups == k) for k in range(self.subgroups.max() + 1)])

    @cached_property
    def _clusters_by_arm(self) -> Array:
        """Subgroups by arms; infinite where there are none to set a limit."""
        subgroups = range(self.subgroups.max() + 1)
        counts = np.array([self.units.sizes_by_arm(self.arms, self.subgroups == k) for k in subgroups])
        return np.where(counts > 0, counts, np.inf)
