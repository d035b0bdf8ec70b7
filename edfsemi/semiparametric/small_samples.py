"""Intervals and tests for when a few rows or clusters carry an estimate.

That is so near a curve's ends, in a small arm and in a large cluster. A skewed outcome's squared residuals are then too
small just when the estimate is too low. So, as in Wilson's interval, a value is judged by the variance that the
estimate would have nearer to it; and unequal clusters get Satterthwaite's degrees of freedom.

Both follow from each unit's expected share of the variance, which does not depend on its own outcome. Both are
nothing once those shares are small, and neither changes a standard error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from edfsemi._runtime.arrays import EVERY_ROW, Array, Positions
from edfsemi.families import Link
from edfsemi.semiparametric.noise import Noise
from edfsemi.semiparametric.variance import Units, cluster_totals

_OF_THE_WAY = 2 / 3  # towards the value that is judged: this cancels the skewness of a t statistic far in its tail
_LARGEST_EVENT = 0.5  # in standard deviations: a larger one is too rare to move a quantile by its whole size
_SLIGHT_SKEW = 0.08  # that of a count of 150
_SLIGHT_SHARE = 0.011  # that of one row in 90
_ENOUGH_EVENTS = 60  # at this many, squared residuals need no floor
_EVEN = 1e-3  # in the sum of squared shares; skewness is then no more than its root
_NEGLIGIBLE = 0.01  # in 1 / df: it would widen a 95% interval by about 1%


@dataclass(frozen=True, eq=False)
class Tilt:
    """The variances by which values are judged, at distances ``d`` above some estimates.

    That is ``variance + slope d + bend d^2``, with the last term no more than a quarter of the first, and the whole
    no less than ``least`` or a third of the first.
    """

    variance: Array
    slope: Array | float = 0.0
    bend: Array | float = 0.0
    least: Array | float = 0.0

    @classmethod
    def joined(cls, tilts: Sequence[Self]) -> Self:
        """For the estimates of each in turn."""
        return cls(*np.hstack([each.terms for each in tilts]))

    @classmethod
    def averaged(cls, tilts: Sequence[Self]) -> Self:
        """Of several for the same estimates."""
        return cls(*np.mean([each.terms for each in tilts], axis=0))

    @property
    def terms(self) -> Array:
        """A row for each field."""
        return np.array(np.broadcast_arrays(*vars(self).values()))

    def at(self, d: Array) -> Array:
        tilted = self.variance + self.slope * d + np.clip(self.bend * d**2, -self.variance / 4, self.variance / 4)
        return np.maximum(tilted, np.maximum(self.least, self.variance / 3))

    def reach(self, z: Array) -> Array:
        """The two roots of ``d^2 = z^2 at(d)``, by bisection: the distances to the lower and the upper limits."""
        sides = np.array([[-1.0], [1.0]])
        if not any(map(np.any, (self.slope, self.bend, self.least))):
            return sides * z * np.sqrt(self.variance)
        far = sides * (z**2 * np.abs(self.slope) + z * np.sqrt(2 * self.variance + self.least))
        near = 0 * far
        for _ in range(52):
            middle = (near + far) / 2
            within = middle**2 <= z**2 * self.at(middle)
            near, far = np.where(within, middle, near), np.where(within, far, middle)
        return near


def is_even(weights: list[Array], residuals: Array) -> bool:
    """Whether thousands of independent rows share every coefficient, so that there is nothing to work out.

    Residuals that are all on one side, as in an arm without events, do not count.
    """
    for column in (column for part in weights for column in part.T):
        errors = column * residuals
        squares = errors * errors
        total = squares.sum()
        if not (squares @ squares < _EVEN * total**2 and errors.sum() ** 2 < total / _EVEN / 50):
            return False
    return True


def _fade(size: Array, slight: float) -> Array:
    """From 0 where ``size`` is slight, to 1 where it is half as much again."""
    return np.clip(2 * np.abs(size) / slight - 2, 0, 1)


def combined(parts: list[Array], jacobian: Array) -> Array:
    """``hstack(parts) @ jacobian.T``, without the copy."""
    columns = np.split(jacobian, np.cumsum([part.shape[1] for part in parts])[:-1], axis=1)
    (first, own), *rest = [pair for pair in zip(parts, columns) if pair[1].any()] or [(parts[0], columns[0])]
    return sum((part @ its.T for part, its in rest), first @ own.T)


@dataclass(frozen=True, eq=False)
class Moments:
    """The working moments of estimates whose errors are ``residuals[where] @ c``. The noise is that of those rows."""

    c: Array
    noise: Noise
    units: Units
    where: Positions = field(default_factory=lambda: EVERY_ROW, kw_only=True)

    def mapped(self, jacobian: Array) -> Self:
        """Those of some linear functions of the estimates."""
        return replace(self, c=(jacobian @ self.c.T).T)

    @classmethod
    def added(cls, parts: Sequence[Self], noise: Noise) -> Self:
        """Those of sums of estimates, on all the rows, whose noise this is."""
        return replace(parts[0], c=cls._sum(parts, [part.c for part in parts]), noise=noise, where=EVERY_ROW)

    @staticmethod
    def _sum(parts: Sequence["Moments"], tables: Sequence[Array]) -> Array:
        total = np.zeros((parts[0].units.rows, tables[0].shape[1]))
        for part, table in zip(parts, tables):
            total[part.where] += table
        return total

    @cached_property
    def _cluster(self) -> Array:
        assert self.units.cluster is not None
        return self.units.cluster[self.where]

    def _totals(self, values: Array) -> Array:
        """For every cluster, whether or not it has any of these rows."""
        return cluster_totals(values, self._cluster, self.units.count)

    @cached_property
    def _scaled(self) -> Array:
        return self.c * np.sqrt(self.noise.variance)[:, None]

    @cached_property
    def total(self) -> Array:
        """The variances, if the rows were independent."""
        return np.maximum(np.einsum("ij,ij->j", self._scaled, self._scaled), 1e-300)

    @cached_property
    def rows(self) -> Array:
        """Rows by estimates: their shares of ``total``."""
        return self._scaled**2 / self.total

    @cached_property
    def clusters(self) -> Array:
        """The same for clusters, with what their rows' correlation adds."""
        rho = self.noise.correlation
        return (1 - rho) * self._totals(self.rows) + rho * self._cluster_sums() ** 2 / self.total

    def _cluster_sums(self) -> Array:
        return self._totals(self._scaled)

    @property
    def rows_in_clusters(self) -> Array:
        """Rows by estimates: their shares of the whole variance, each taking its part of its cluster's."""
        if self.units.cluster is None:
            return self.rows
        whole = np.maximum(self._totals(self.rows) * self._design_effect, 1e-300)
        return self.rows * (self.clusters / whole)[self._cluster]

    @cached_property
    def _design_effect(self) -> Array | float:
        return 1.0 if self.units.cluster is None else self.clusters.sum(axis=0)

    @cached_property
    def _events(self) -> Array:
        """Rows by estimates: what one event adds, in standard deviations."""
        return self.c * self.noise.slope[:, None] / np.sqrt(self.total)

    def _curvature(self, link: Link) -> Array:
        """The same for what a link adds to each event: its ``g'' / g'^2``, times the standard deviation.

        The link is taken of a whole mean, and not of a row, so a heavy row counts as its fellows do. A contrast has a
        mean on either side, which counts by its share of the variance.
        """
        found = np.zeros_like(self.c)
        for side in (self.c > 0, self.c < 0):
            weights = self.c * side * (self.noise.variance > 0)[:, None]
            with np.errstate(all="ignore"):  # a side may have no rows
                mean = self.noise.mu @ weights / (slope := weights.sum(axis=0))
                bend = link.second_derivative(mean) / link.derivative(mean) / slope
            found += side * np.sum(self.rows * side, axis=0) * np.where(np.isfinite(bend), bend, 0)
        return found * np.sqrt(self.total)

    def likely_variance(self) -> Array:
        """The variances, less what is owed to events that are too large and rare to be expected."""
        kept = np.sum(self.rows / np.maximum(self._events**2, 1), axis=0)
        return self.total * self._design_effect * kept

    def tilt(self, variance: Array, through: Link | None = None) -> Tilt:
        """For estimates with these sandwich variances. Those that are a link of means name it in ``through``."""
        events = self._events if through is None else self._events + self._curvature(through) / _OF_THE_WAY
        events = np.clip(events, -_LARGEST_EVENT, _LARGEST_EVENT)
        skew = np.einsum("ij,ij->j", self.rows, events) * np.sqrt(self._design_effect)
        squares = self.rows**2
        scarcity = skew**2 + 2 * squares.sum(axis=0)
        bend = self.noise.bend @ squares
        # A sandwich variance that is too far below the working one to be chance shows that one to be wrong.
        likely, plausible = self.likely_variance(), np.maximum(1 - 2 * np.sqrt(scarcity), 1e-9) ** 3
        trust = np.minimum(variance / np.maximum(plausible * likely, 1e-300), 1)
        return Tilt(
            variance,
            slope=_OF_THE_WAY * skew * _fade(skew, _SLIGHT_SKEW) * np.sqrt(trust * self.total * self._design_effect),
            bend=_OF_THE_WAY**2 * bend * _fade(squares.sum(axis=0), _SLIGHT_SHARE),
            least=np.clip(1 - 1 / np.maximum(_ENOUGH_EVENTS * scarcity, 1e-300), 0, 0.5) * trust * likely,
        )

    def joint_variance(self, distance: Array) -> Array:
        """`Tilt.at` for a joint test, as a matrix. The estimates must have the identity as their covariance."""
        count = len(distance)
        expected = self._scaled.T @ self._scaled
        inverse = np.linalg.pinv(expected, hermitian=True)
        leverage = np.einsum("ij,ij->i", self.c @ inverse, self.c)
        largest = _LARGEST_EVENT / np.sqrt(np.maximum(leverage, 1e-300))
        events, shares = np.clip(self.noise.slope, -largest, largest), leverage * self.noise.variance
        scarcity = shares @ (leverage * events**2 + 2 * shares) / count
        if scarcity * _ENOUGH_EVENTS < 1:
            return np.eye(count)
        rise = _OF_THE_WAY * _fade(scarcity, 2 / _ENOUGH_EVENTS) * events * (self.c @ (inverse @ distance))
        values, vectors = np.linalg.eigh(np.eye(count) + (self._scaled.T * rise) @ self._scaled)
        tilted = (vectors * np.maximum(values, 1 / 3)) @ vectors.T
        likely = (self._scaled.T / np.maximum(leverage * self.noise.slope**2, 1)) @ self._scaled
        shortfalls, directions = linalg.eigh(np.clip(1 - 1 / (_ENOUGH_EVENTS * scarcity), 0, 0.5) * likely, tilted)
        roots = tilted @ directions
        return (roots * np.maximum(shortfalls, 1)) @ roots.T

    def df(self, most: Array, *, jointly: bool = False) -> Array:
        """Satterthwaite's, from the clusters' shares; ``most`` unless they are appreciably fewer.

        Unequal rows cost none: an out-of-fold residual that moves the estimate moves its standard error as much.
        ``jointly`` gives one number for Hotelling's test. The estimates must then be uncorrelated, with variance 1.
        """
        if self.units.cluster is None:
            return most
        clusters, rows = self.clusters / np.maximum(self._design_effect, 1e-300), self.rows
        if jointly:
            clusters, rows = clusters.mean(axis=1, keepdims=True), rows.mean(axis=1, keepdims=True)
        of_clusters = 1 - np.sum(rows**2, axis=0) / np.maximum(np.sum(clusters**2, axis=0), 1e-300)
        excess = self.units.inverse_df(clusters) * of_clusters - 1 / most - _NEGLIGIBLE
        return np.where(excess > 0, np.maximum(1 / (1 / most + np.abs(excess)), 1), most)
