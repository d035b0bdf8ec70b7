"""The arrays that every estimator starts from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import ARRAYS
from edfsemi._runtime.arrays import Array, Positions, rows_where
from edfsemi._runtime.threads import in_blocks
from edfsemi.errors import EdfsemiError
from edfsemi.semiparametric.basis import Basis, Levels
from edfsemi.semiparametric.surface import Surface


@documented(ARRAYS)
@dataclass(frozen=True, eq=False)
class Tables:
    """Outcomes and treatments, with predictions of the outcome regression ``mu`` and the propensity score ``pi``.

    Build one with ``Tables.for_levels`` or ``Tables.for_dose``, which check their input.

    Attributes
    ----------
    basis : Levels or Sieve
        The functions of the treatment that a curve is made of.
    y : ndarray, shape (n,)
        Outcomes; NaN where one is missing.
    a : ndarray, shape (n,)
        Level numbers from 0, or doses.
    mu, pi : ndarray, shape (n, nodes)
        ``mu(X, a)`` and ``pi(a | X)`` at each of ``basis.nodes``. For a sieve with ``measure="doses"``, ``pi`` is
        relative to the doses' own distribution: the reciprocal of the stabilised weight.
    mu_observed, pi_observed : ndarray, shape (n,)
        ``mu(X, A)`` and ``pi(A | X)``.
    weights : ndarray, shape (n,)
        Sampling weights, with mean 1.
    rho : ndarray, shape (n,), or None
        The probability that the outcome is seen, given ``X`` and ``A``.
    relative_exposure : ndarray, shape (n,), or None
        ``T / E[T | X, A]``, where ``y`` is a count over its exposure ``T``.
    surface : Surface or None
        For a dose, predictions across all the doses, which trends and shifts need.
    size, size_observed : ndarray or None
        Where the exposure or the number of trials varies, its mean given ``X``: at each level or each of the surface's
        doses, and at the row's own.
    mu_variance : ndarray, shape (n,), or None
        The variance of the outcome model's ``mu(X, A)``, from `jackknife_variance`. It may be measured in a random
        sample of the rows, and is NaN in the others.
    """

    basis: Basis
    y: Array
    a: Array
    mu: Array
    pi: Array
    mu_observed: Array
    pi_observed: Array
    weights: Array
    rho: Array | None = None
    relative_exposure: Array | None = None
    surface: Surface | None = None
    size: Array | None = None
    size_observed: Array | None = None
    mu_variance: Array | None = None

    @property
    def coarse(self) -> "Tables":
        """The same predictions, on the basis's `coarse` functions."""
        coarse = self.basis.coarse
        return self if coarse is self.basis else replace(self, basis=coarse)

    @classmethod
    def for_levels(
        cls,
        y: ArrayLike,
        a: ArrayLike,
        mu: ArrayLike,
        pi: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        rho: ArrayLike | None = None,
    ) -> "Tables":
        """Tables for a discrete treatment.

        Parameters
        ----------
        a : array_like, shape (n,)
            Level numbers, from 0.
        mu, pi : array_like, shape (n, levels)
            The outcome regression and the propensity score, at each level.

        Returns
        -------
        Tables

        Examples
        --------
        >>> tables = Tables.for_levels([1, 4], [0, 1], mu=[[2, 3], [2, 5]], pi=[[0.5, 0.5], [0.2, 0.8]])
        >>> tables.mu_observed, tables.inverse_weights
        (array([2., 5.]), array([2.  , 1.25]))
        """
        if np.ndim(mu) != 2:
            raise EdfsemiError(f"mu must have a row for each unit and a column for each level; got {np.shape(mu)}.")
        basis = Levels(np.shape(mu)[1])
        shape = (np.size(y), basis.dimension)
        mu, pi, a = _checked("mu", mu, shape), _checked("pi", pi, shape), _checked("a", a, shape[:1])
        if not np.isin(a, basis.nodes).all():
            raise EdfsemiError(f"a must number the columns of mu, from 0 to {basis.dimension - 1}.")
        if pi.max() > 1:
            raise EdfsemiError(f"pi must hold probabilities, but reaches {pi.max():g}.")
        own = np.arange(len(a)), a.astype(int)
        return cls.for_dose(basis, y, a, mu, pi, mu[own], pi[own], weights=weights, rho=rho)

    @classmethod
    def for_dose(
        cls,
        sieve: Basis,
        y: ArrayLike,
        a: ArrayLike,
        mu: ArrayLike,
        pi: ArrayLike,
        mu_observed: ArrayLike,
        pi_observed: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        rho: ArrayLike | None = None,
    ) -> "Tables":
        """Tables for a dose.

        Parameters
        ----------
        sieve : Sieve
            The B-splines that the curve is projected on.
        a : array_like, shape (n,)
            Doses.
        mu, pi : array_like, shape (n, nodes)
            The outcome regression and the dose's density, at each of ``sieve.nodes``. Densities are relative to the
            sieve's measure.
        mu_observed, pi_observed : array_like, shape (n,)
            The same at each row's own dose.

        Returns
        -------
        Tables
        """
        y = np.asarray(y, dtype=float)
        if y.ndim != 1 or len(y) < 2 or np.isinf(y).any():
            raise EdfsemiError("y must be a vector of two or more outcomes, none infinite.")
        if rho is None and np.isnan(y).any():
            raise EdfsemiError("y has missing values: drop those rows, or give rho, the chance of being seen.")
        rows, grid = y.shape, (len(y), len(sieve.nodes))
        weights = np.ones(rows) if weights is None else _checked("weights", weights, rows, positive=True)
        return cls(
            basis=sieve,
            y=y,
            a=_checked("a", a, rows),
            mu=_checked("mu", mu, grid),
            pi=_checked("pi", pi, grid, positive=True),
            mu_observed=_checked("mu_observed", mu_observed, rows),
            pi_observed=_checked("pi_observed", pi_observed, rows, positive=True),
            weights=weights / weights.mean(),
            rho=None if rho is None else _checked("rho", rho, rows, positive=True),
        )

    def take(self, rows: Array | slice) -> "Tables":
        """The tables on some of their rows.

        Parameters
        ----------
        rows : ndarray or slice
            The positions of the rows to keep.

        Returns
        -------
        Tables
            Their weights are rescaled to a mean of 1.
        """
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        weights, arrays["surface"] = arrays["weights"], self.surface and self.surface.take(rows)
        return replace(self, **arrays | {"weights": weights / weights.mean() if len(weights) else weights})

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest predicted mean."""
        found = in_blocks(lambda rows: (self.mu[rows].min(), self.mu[rows].max()), len(self.mu))
        return float(min(np.min(found), self.mu_observed.min())), float(max(np.max(found), self.mu_observed.max()))

    @property
    def residuals(self) -> Array:
        """``Y - mu(X, A)``, or for rates ``(count - T mu) / E[T | X, A]``. Zero where the outcome is missing."""
        residuals = np.where(np.isnan(self.y), 0.0, self.y - self.mu_observed)
        return residuals if self.relative_exposure is None else residuals * self.relative_exposure

    @property
    def seen_weights(self) -> Array:
        """``R / rho`` when outcomes can be missing, and otherwise 1."""
        return np.broadcast_to(1.0, len(self.y)) if self.rho is None else ~np.isnan(self.y) / self.rho

    @property
    def inverse_weights(self) -> Array:
        """``1 / pi(A | X)``, times ``R / rho`` when outcomes can be missing."""
        return self.seen_weights / self.pi_observed


@dataclass(frozen=True, eq=False)
class Population:
    """The units over whose covariates ``g(mu(X, a))`` is averaged.

    Attributes
    ----------
    member : ndarray, shape (n,)
        1 for a unit of the population, else 0; or any weight with mean ``chance``.
    chance : ndarray, shape (n,)
        ``E[member | X]``. For a subgroup that covariates define, this is ``member`` itself.
        For those who got level ``b``, it is ``pi(b | X)``.
    """

    member: Array
    chance: Array

    @cached_property
    def rows(self) -> Positions:
        """Those that bring anything to its averages."""
        return rows_where((self.member != 0) | (self.chance != 0))

    def share(self, weights: Array) -> float:
        """The population's weighted share of the sample.

        Parameters
        ----------
        weights : ndarray, shape (n,)
            Sampling weights, with mean 1.

        Returns
        -------
        float
        """
        return float(np.mean(weights * self.member))


def everyone(n: int) -> Population:
    """The whole sample."""
    ones = np.broadcast_to(1.0, n)
    return Population(ones, ones)


def expected_exposure(tables: Tables, exposure: Array | None) -> Array | None:
    """``E[T | X, A]``. Residuals are scaled to it, so it is what sets their variance."""
    return exposure if exposure is None or tables.relative_exposure is None else exposure / tables.relative_exposure


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...], *, positive: bool = False) -> Array:
    array = np.asarray(values, dtype=float)
    if array.shape != shape:
        raise EdfsemiError(f"{name} must have shape {shape}; got {array.shape}.")
    if not np.isfinite(array).all():
        raise EdfsemiError(f"{name} has {np.sum(~np.isfinite(array))} missing or infinite values.")
    if positive and array.min() <= 0:
        raise EdfsemiError(f"{name} must be positive; {np.sum(array <= 0)} of its values are not.")
    return array
