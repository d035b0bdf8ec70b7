"""The remainder of the von Mises expansion: exactly, given the truth; and as the folds show it, to be subtracted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import ARRAYS
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.families.links import unbounded_link
from edfsemi.semiparametric.basis import Basis, Levels
from edfsemi.semiparametric.equation import Solution
from edfsemi.semiparametric.tables import Tables


@documented(ARRAYS)
@dataclass(frozen=True, eq=False)
class Remainder:
    """``R_2 = gamma(P_bar) - gamma(P) + E_P[phi(P_bar)]``: the bias of the one-step estimator.

    Attributes
    ----------
    basis : Levels or Sieve
        The functions that the remainder is integrated against.
    product : ndarray
        ``E[(pi / pi_bar - 1) g'(mu_bar) (mu - mu_bar)]``, which is zero if either model is right.
    curvature : ndarray
        ``E[g(mu_bar) + g'(mu_bar) (mu - mu_bar) - g(mu)]``, that is ``-1/2 E[g''(mu*) (mu_bar - mu)^2]``.
        No propensity removes it.
    """

    basis: Basis
    product: Array
    curvature: Array

    @property
    def total(self) -> Array:
        """The sum of the two terms."""
        return self.product + self.curvature

    def coefficients(self) -> "Remainder":
        """The remainder of ``beta = G^-1 gamma``.

        Returns
        -------
        Remainder
        """
        return Remainder(self.basis, self.basis.solve(self.product), self.basis.solve(self.curvature))

    def curve(self, at: ArrayLike) -> "Remainder":
        """The remainder of the projected curve ``B(a)' G^-1 gamma``.

        Returns
        -------
        Remainder
            Its terms have a value for each of ``at``.
        """
        rows, beta = self.basis(at), self.coefficients()
        return Remainder(self.basis, rows @ beta.product, rows @ beta.curvature)


@documented(ARRAYS)
def von_mises_remainder(
    mu: ArrayLike,
    pi: ArrayLike,
    mu_bar: ArrayLike,
    pi_bar: ArrayLike,
    link: Link,
    sieve: Basis | None = None,
    weights: ArrayLike | None = None,
) -> Remainder:
    """The remainder for each level, or for each ``gamma_k`` of a sieve.

    Parameters
    ----------
    mu, pi : array_like, shape (n, nodes)
        The true nuisance functions, at each level or at ``sieve.nodes``.
    mu_bar, pi_bar : array_like, shape (n, nodes)
        Their estimates.
    sieve : Sieve, optional
        Leave it out for levels.
    weights : array_like, shape (n,), optional
        The probability of each row; by default equal.

    Returns
    -------
    Remainder
        Its product term and its curvature term.

    References
    ----------
    Li, Yang, Xu, Hua, Zou, Zhen and Guo

    Examples
    --------
    An exact propensity leaves the curvature term:

    >>> from edfsemi.families import get_link
    >>> von_mises_remainder([[0.3]], [[0.5]], [[0.35]], [[0.5]], get_link("logit")).total.round(5)
    array([0.00848])
    """
    mu, pi, mu_bar, pi_bar = (np.asarray(table, dtype=float) for table in (mu, pi, mu_bar, pi_bar))
    if mu.ndim != 2 or not mu.shape == pi.shape == mu_bar.shape == pi_bar.shape:
        raise EdfsemiError("mu, pi, mu_bar and pi_bar must be tables of one shape: rows by levels or nodes.")
    basis = sieve or Levels(mu.shape[1])
    if mu.shape[1] != len(basis.nodes):
        raise EdfsemiError(f"The tables need a column for each of the sieve's {len(basis.nodes)} nodes.")

    def integrate(table: Array) -> Array:
        return np.average(table, axis=0, weights=None if weights is None else np.asarray(weights)) @ basis.quadrature

    first_order = link.derivative(mu_bar) * (mu - mu_bar)
    return Remainder(
        basis,
        product=integrate((pi / pi_bar - 1) * first_order),
        curvature=integrate(link(mu_bar) + first_order - link(mu)),
    )


def jackknife_variance(mu: ArrayLike, folds: ArrayLike, mean_range: tuple[float, float] = (-np.inf, np.inf)) -> Array:
    """The variance of each row's out-of-fold mean, since the ``K`` folds are a delete-a-group jackknife.

        Var(mu_hat) = (K - 1) * the sample variance, over the folds' models, of their predictions

    It is worked out on the log or logit scale, where a mean has no edge, and brought back by the delta method. The
    model of the row's own fold is left out if two others remain. It alone has not seen the row's outcome, so for a
    learner that follows its training rows closely, its distance from the others would measure that outcome's noise.

    Parameters
    ----------
    mu : array_like, shape (n, K)
        What each fold's model predicts for each row, at the treatment that the row got.
    folds : array_like, shape (n,)
        Each row's fold, numbered from 0.
    mean_range : tuple of float
        The family's.

    Returns
    -------
    ndarray, shape (n,)
        The ``mu_variance`` of `Tables`.

    Examples
    --------
    >>> jackknife_variance([[9.0, 1.0, 2.0]], folds=[0])
    array([1.])
    """
    free, mu = unbounded_link(*mean_range), np.asarray(mu, dtype=float)
    if mu.ndim != 2 or mu.shape[1] < 2 or np.shape(folds) != mu.shape[:1]:
        raise EdfsemiError("mu must have a row for each unit in folds, and a column for each of two or more folds.")
    count = mu.shape[1]
    own = np.arange(count) == np.asarray(folds)[:, None]
    departures = free(mu) - free(mu[own])[:, None]
    variance = np.var(departures, axis=1, ddof=1, where=~own | (count == 2))
    return (count - 1) * variance / free.derivative(mu[own]) ** 2


@documented(ARRAYS)
def curvature_bias(solution: Solution, tables: Tables, link: Link) -> Array:
    """The part of a one-step or targeted estimate's remainder that the outcome model's variance causes.

        bias = E[ weight * -1/2 g''(mu) Var(mu_hat) ]

    with the estimand's own weight on the residual. The expansion holds while the model's error changes ``g'`` by less
    than itself, so no row counts for more than that.

    Parameters
    ----------
    solution : Solution
        The estimate, with its weights on the residuals.
    tables : Tables
        Without a ``mu_variance``, the bias is zero.

    Returns
    -------
    ndarray, shape (K,)
        What to subtract from ``solution.estimate``.

    Examples
    --------
    On the log scale, predictions that vary by a tenth of themselves add half of 0.01:

    >>> from dataclasses import replace
    >>> from edfsemi.families import get_link
    >>> from edfsemi.semiparametric import one_step
    >>> tables = Tables.for_levels([1, 4], [0, 1], mu=[[2, 3], [2, 5]], pi=[[0.5, 0.5], [0.5, 0.5]])
    >>> tables, log = replace(tables, mu_variance=(tables.mu_observed / 10) ** 2), get_link("log")
    >>> curvature_bias(one_step(tables, log), tables, log)
    array([0.005, 0.005])
    """
    if tables.mu_variance is None or solution.residual_weights is None:
        return np.zeros_like(solution.estimate)
    rows = np.flatnonzero(~np.isnan(tables.mu_variance + tables.y))
    mu, share = tables.mu_observed[rows], max(len(rows), 1) / np.sum(~np.isnan(tables.y))
    bend = link.second_derivative(mu) / link.derivative(mu)
    variance = tables.mu_variance[rows] / np.maximum(bend**2 * tables.mu_variance[rows], 1)
    return -bend * variance / 2 @ solution.residual_weights[rows] / (share * len(tables.y))
