"""The exact remainder of the von Mises expansion."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.semiparametric.basis import Basis, Levels


@dataclass(frozen=True, eq=False)
class Remainder:
    """``R_2 = gamma(P_bar) - gamma(P) + E_P[phi(P_bar)]``: the bias of the one-step estimator.

    Attributes
    ----------
    basis : Levels or Sieve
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
        """The remainder of ``beta = G^-1 gamma``."""
        return Remainder(self.basis, self.basis.solve(self.product), self.basis.solve(self.curvature))

    def curve(self, at: ArrayLike) -> "Remainder":
        """The remainder of the projected curve ``B(a)' G^-1 gamma``."""
        rows, beta = self.basis(at), self.coefficients()
        return Remainder(self.basis, rows @ beta.product, rows @ beta.curvature)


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
    link : Link
    sieve : Sieve, optional
        Leave it out for levels.
    weights : array_like, shape (n,), optional
        The probability of each row; by default equal.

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
