"""Covariances and degrees of freedom, for when a few rows or clusters carry an estimate.

That is so near a curve's ends, in a small arm and in a large cluster. Both corrections start from each unit's expected
share of the variance, which does not depend on its own outcome, and both are nothing once those shares are small.

- A skewed outcome's squared residuals are too small just when the estimate is too low. So a row with a large share
  leans on the variance that the other rows predict for it.
- What noise is left in the variance sets Satterthwaite's degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.inference import Units, cluster_totals
from edfsemi.semiparametric.tables import Tables

_ENOUGH_EVENTS = 60  # at this many, a mean is so little skewed that its own squared residuals serve
_NEGLIGIBLE = 0.01  # in 1 / df: it would widen a 95% interval by about 1%
_GROUPS = 5


@dataclass(frozen=True, eq=False)
class Noise:
    """A working model of the outcome's noise.

    Attributes
    ----------
    residuals : ndarray
        Less the part that the treatment alone explains.
    variance : ndarray
        ``phi V(mu)``, rescaled wherever the residuals show that to be wrong. Zero for a missing outcome.
    ordinary : ndarray
        The part of each squared residual that is pooled. The excess of an outlier stays with its row.
    skewness, kurtosis, correlation : float
        Of the standardised residuals; the last is within clusters.
    local : float
        How far the variance follows each treatment's own residuals, from 0 to 1.
    """

    residuals: Array
    variance: Array
    ordinary: Array
    skewness: float
    kurtosis: float
    correlation: float
    local: float

    @classmethod
    def of(cls, residuals: Array, shape: Array, parts: Array, features: Sequence[Array], cluster: Array | None) -> Self:
        """From residuals, and ``shape``, their variance function.

        That is checked across ``parts``, which numbers the levels or stretches of the dose, and along each feature.
        """
        seen = np.flatnonzero(shape > 0) if shape.min() <= 0 else slice(None)
        errors, variance = residuals[seen], shape[seen].copy()
        squares = np.maximum(errors**2 / variance, 1e-300)
        cap, most = np.inf, max(25, len(squares) / 25)
        for _ in range(4):
            cap = most * np.minimum(squares, cap).mean()
        pooled = np.minimum(squares, cap)
        ordinary = pooled / squares

        shrinks = []
        for groups in (*(_quantile_groups(feature[seen]) for feature in features), parts[seen]):
            factors, shrink = _group_factors(pooled, groups)
            pooled, variance = pooled / factors, variance * factors
            shrinks.append(shrink)
        z = np.sign(errors) * np.sqrt(pooled)
        correlation = 0.0 if cluster is None else _within_clusters(z, cluster[seen])

        def everywhere(values: Array) -> Array:
            full = np.zeros(len(residuals))
            full[seen] = values
            return full

        moments = float(z @ pooled / len(z)), float(pooled @ pooled / len(z))
        return cls(residuals, everywhere(variance), everywhere(ordinary), *moments, correlation, shrinks[-1])


def _quantile_groups(feature: Array) -> Array:
    cuts = np.quantile(feature[:: 1 + len(feature) // 10_000], np.arange(1, _GROUPS) / _GROUPS, method="lower")
    return np.sum([feature > cut + 1e-9 * abs(cut) for cut in cuts], axis=0)


def _group_factors(squares: Array, groups: Array) -> tuple[Array, float]:
    """Each row's mean square: the overall one, moved towards its group's as far as the groups evidently differ."""
    counts, overall = np.bincount(groups), squares.mean()
    means = np.bincount(groups, squares) / np.maximum(counts, 1)
    evidence, noise = counts @ (means - overall) ** 2, squares.var()
    chance = special.chdtri(max(np.count_nonzero(counts) - 1, 1), 0.05) * noise
    shrink = float(1 - chance / evidence) if evidence > chance else 0.0
    return (overall + shrink * (means - overall))[groups], shrink


def _within_clusters(z: Array, cluster: Array) -> float:
    """The mean product of two rows of one cluster. A large cluster counts for little more than a middling one."""
    sizes = np.bincount(cluster)
    products = (np.bincount(cluster, z) ** 2 - np.bincount(cluster, z**2)) / np.maximum(sizes * (sizes - 1), 1)
    weights = np.clip(sizes - 1, 0, 10)
    return float(np.clip(weights @ products / max(weights.sum(), 1), 0, 1))


def _leverage(scaled: Array) -> Array:
    """For each row, the greatest share that it has of the variance of any combination of the columns."""
    gram = scaled.T @ scaled
    sizes = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
    kept = values > 1e-10
    whitened = scaled @ (vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None])
    return np.einsum("ij,ij->i", whitened, whitened)


def _leaning(leverage: Array, noise: Noise, units: Units) -> Array:
    """How far each row leans on the working variance, from 0 to 1.

    A mean of rows with leverage ``h`` is as skewed as a count of ``1 / (h skewness^2)`` events.
    """
    if units.strata is not None:  # a survey's variance is its design's
        return np.zeros(len(leverage))
    scarcity, cluster = _ENOUGH_EVENTS * noise.skewness**2 * leverage, units.cluster
    if cluster is not None:
        scarcity *= 1 + noise.correlation * (np.bincount(cluster)[cluster] - 1)
    lean = (1 - 1 / np.maximum(scarcity, 1)) ** 2
    if cluster is None:
        return lean
    return (np.bincount(cluster, lean * leverage) / np.maximum(np.bincount(cluster, leverage), 1e-300))[cluster]


@dataclass(frozen=True, eq=False)
class Shares:
    """What each unit brings to the covariance of some coefficients.

    Attributes
    ----------
    influence, weights, lean : list of ndarray
        For each set of coefficients, side by side: its influence values, the weights on the residuals in those,
        and how far each row leans on its working variance.
    noise : Noise
    units : Units
    greatest : float
        The greatest leverage of any row.
    """

    influence: list[Array]
    weights: list[Array]
    lean: list[Array]
    noise: Noise
    units: Units
    greatest: float

    @classmethod
    def of(cls, influence: list[Array], weights: list[Array], noise: Noise, units: Units) -> Self:
        leverages = [_leverage(each * np.sqrt(noise.variance)[:, None]) for each in weights]
        lean = [_leaning(leverage, noise, units) for leverage in leverages]
        return cls(influence, weights, lean, noise, units, float(np.max(leverages)))

    @property
    def _even(self) -> bool:
        """Whether so many rows share every estimate that there is nothing to work out."""
        return self.units.cluster is None and self.greatest * max(self.noise.kurtosis, 3) < _NEGLIGIBLE

    def _leaned(self, rows: Array | slice) -> tuple[Array, Array, Array, Array]:
        """Some rows' influence values as they were seen and as they are kept; and their two modelled parts."""
        noise = self.noise
        seen, weights = (np.hstack([part[rows] for part in parts]) for parts in (self.influence, self.weights))
        lean = np.hstack(
            [np.broadcast_to(each[rows, None], (len(seen), w.shape[1])) for each, w in zip(self.lean, self.weights)]
        )
        residual = weights * noise.residuals[rows, None]
        # An outlier's excess is put back, so that its square counts for 1 - lean * ordinary.
        kept = np.sqrt(1 - lean) * (seen - residual) + np.sqrt(1 - lean * noise.ordinary[rows, None]) * residual
        return seen, kept, np.sqrt(lean * noise.variance[rows, None]) * weights, np.sqrt(lean) * (seen - residual)

    def covariance(self) -> Array:
        """The usual covariance, with the leaning rows' squared residuals blended with their working variance."""
        cov = self.units.covariance(self.influence)
        rows = np.flatnonzero(np.sum(self.lean, axis=0))
        if len(rows) == 0:
            return cov
        seen, kept, modelled, rest = self._leaned(rows)
        cluster, rho = None if self.units.cluster is None else self.units.cluster[rows], self.noise.correlation

        def square(values: Array) -> Array:
            totals = cluster_totals(values, cluster)
            return totals.T @ totals

        blended = square(kept) + square(rest) + rho * square(modelled) + (1 - rho) * modelled.T @ modelled
        return cov + (blended - square(seen)) * self.units.inflation / self.units.rows**2

    def leaned_part(self) -> Array:
        """The part of the coefficients that comes from residuals which the covariance does not see."""
        residuals = self.noise.ordinary * self.noise.residuals
        return np.concatenate([lean * residuals @ w for lean, w in zip(self.lean, self.weights)]) / len(residuals)

    def _combined(self, parts: list[Array], jacobian: Array) -> Array:
        columns = np.split(jacobian, np.cumsum([part.shape[1] for part in parts])[:-1], axis=1)
        return sum((part @ own.T for part, own in zip(parts[1:], columns[1:])), parts[0] @ columns[0].T)

    def _scaled(self, jacobian: Array) -> Array:
        return self._combined(self.weights, jacobian) * (np.sqrt(self.noise.variance) / self.units.rows)[:, None]

    def skews(self, jacobian: Array) -> Array:
        """Each estimate's third cumulant, over its variance."""
        if self._even:
            return np.zeros(len(jacobian))
        scaled = self._scaled(jacobian)
        squares = scaled * scaled
        return self.noise.skewness * np.sum(squares * scaled, axis=0) / np.maximum(squares.sum(axis=0), 1e-300)

    def expected(self, jacobian: Array) -> Array:
        """Units by estimates: the variance that each unit's residuals are expected to bring."""
        scaled, cluster, rho = self._scaled(jacobian), self.units.cluster, self.noise.correlation
        return (1 - rho) * cluster_totals(scaled**2, cluster) + rho * cluster_totals(scaled, cluster) ** 2

    def degrees_of_freedom(self, jacobian: Array, most: float, *, jointly: bool = False) -> Array:
        """Satterthwaite's, for each row of ``jacobian``, and ``most`` unless they are appreciably fewer.

        ``jointly`` gives one number for Hotelling's test of them all. They must then be uncorrelated, with variance 1.
        """
        noise, units, count = self.noise, self.units, len(jacobian)
        if self._even:
            return np.full(1 if jointly else count, most)
        shares = self.expected(jacobian)
        shares /= np.maximum(shares.sum(axis=0), 1e-300)
        shares = shares.mean(axis=1, keepdims=True) if jointly else shares
        if units.cluster is None:
            own = 1 - np.max(self.lean, axis=0) * (1 - noise.local)
            unsteadiness = own**2 @ shares**2 * max(noise.kurtosis - 1, 2) / 2
            unsteadiness *= 2 * count / (count + 1) if jointly else 1
        else:  # even shares give the design's own degrees of freedom
            effective = 1 / np.maximum(np.sum(shares**2, axis=0), 1e-300)
            unsteadiness = 1 / np.maximum(effective * units.freedom / units.count, 1)
        excess = unsteadiness - 1 / most - _NEGLIGIBLE
        return np.where(excess > 0, np.maximum(1 / (1 / most + np.abs(excess) + 1e-300), 1), most)

    def observed(self, jacobian: Array) -> Array:
        """Units by estimates: the variance that each unit does bring."""
        totals = cluster_totals(self._combined(self.influence, jacobian), self.units.cluster) ** 2
        rows = np.flatnonzero(np.sum(self.lean, axis=0))
        seen, kept, modelled, rest = (values @ jacobian.T for values in self._leaned(rows))
        if self.units.cluster is None:
            totals[rows] = kept**2 + rest**2 + modelled**2
        elif len(rows):
            cluster = self.units.cluster[rows]
            kept, rest, seen = (cluster_totals(values, cluster) ** 2 for values in (kept, rest, seen))
            totals[: len(kept)] += kept + rest + cluster_totals(modelled**2, cluster) - seen
        return totals


def without_treatment(tables: Tables, residuals: Array, shape: Array) -> tuple[Array, Array, Array]:
    """The first arguments of `Noise.of`. An outcome model's miss of the curve is no noise, so it is taken out."""
    basis = tables.basis
    if not isinstance(basis, Sieve):
        levels = tables.a.astype(int)
        seen = shape > 0
        means = np.bincount(levels, residuals) / np.maximum(np.bincount(levels, seen), 1)
        return (residuals - means[levels]) * seen, shape, levels
    rows = basis(np.clip(tables.a, *basis.domain)) * (shape > 0)[:, None]
    fitted = rows @ np.linalg.lstsq(rows.T @ rows, residuals @ rows, rcond=1e-10)[0]
    return residuals - fitted, shape, _quantile_groups(tables.a)
