"""The efficient influence function, and the plug-in and one-step estimators.

The estimand is ``gamma_k``, the integral of ``E[g(mu(X, a))] B_k(a) da``, and its influence function is

    phi_k = B_k(A) / pi(A|X) * g'(mu) * (Y - mu)  +  integral of g(mu(X, a)) B_k(a) da  -  gamma_k
            [            residual_term         ]     [           outcome_term          ]

With level indicators for ``B``, the integral is a sum and ``gamma_k`` is ``psi(k)``.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.semiparametric.basis import Basis, Sieve
from edfsemi.semiparametric.tables import Population, Tables, everyone

_BLOCK = 2**18  # predictions at a time


@dataclass(frozen=True, eq=False)
class Solution:
    """Estimates of linear functions of the curve, with their influence values.

    Attributes
    ----------
    basis : Levels or Sieve
    estimate : ndarray, shape (K,)
        As an estimator returns it, ``beta = G^-1 gamma``. For levels these are the ``psi(a)``.
    influence : ndarray, shape (n, K)
        Centred influence values, each times its sampling weight. NaN for the plug-in estimator.
    score : ndarray, shape (K,)
        The mean influence value before centring: how far the estimate is from solving the score equation.
    """

    basis: Basis
    estimate: Array
    influence: Array
    score: Array

    def apply(self, matrix: ArrayLike) -> "Solution":
        """The linear functionals in the rows of ``matrix``."""
        weights = np.atleast_2d(np.asarray(matrix, dtype=float)).T
        return Solution(self.basis, self.estimate @ weights, self.influence @ weights, self.score @ weights)

    def curve(self, at: ArrayLike) -> "Solution":
        """``B(a)' beta`` at each level or dose."""
        return self.apply(self._rows_within_domain(at))

    def slope(self, at: ArrayLike) -> "Solution":
        """The curve's derivative at each dose."""
        if not isinstance(self.basis, Sieve):
            raise EdfsemiError("Levels have no slope: contrast them instead.")
        self._rows_within_domain(at)
        return self.apply(self.basis.derivative(at))

    def _rows_within_domain(self, at: ArrayLike) -> Array:
        rows = self.basis(at)
        if not (rows.sum(axis=1) > 0).all():
            raise EdfsemiError(f"{self.basis} does not cover every value of {at!r}.")
        return rows


def residual_term(tables: Tables, link: Link, population: Population) -> Array:
    """``B_k(A) / pi(A|X) * g'(mu) * (Y - mu)``, tilted towards the population."""
    scaled = population.chance * tables.inverse_weights * link.derivative(tables.mu_observed) * tables.residuals
    return tables.basis(tables.a) * scaled[:, None]


def outcome_term(tables: Tables, link: Link, population: Population) -> Array:
    """The integral of ``g(mu(X, a)) B_k(a) da``, for each member of the population."""
    return link(tables.mu) @ tables.basis.quadrature * population.member[:, None]


def require_domain(tables: Tables, link: Link) -> None:
    """Refuse predicted means at which the link is not defined."""
    low, high = tables.extremes
    if not (link.domain[0] < low and high < link.domain[1]):
        raise EdfsemiError(
            f"The {link.name} link needs means strictly within {link.domain}, "
            f"but the predicted means run from {low:g} to {high:g}."
        )


def influence_function(tables: Tables, link: Link, population: Population | None = None) -> Array:
    """The efficient influence function ``phi_k`` at each row, with ``gamma_k`` at its plug-in value.

    Parameters
    ----------
    tables : Tables
    link : Link
        The ``g`` of the estimand. The identity gives the response scale.
    population : Population, optional
        Whose covariates to average over; by default everyone's.

    Returns
    -------
    ndarray, shape (n, K)
        Its weighted mean is the one-step correction to ``gamma``.
    """
    require_domain(tables, link)
    population = population or everyone(len(tables.y))
    share = population.share(tables.weights)
    outcome = outcome_term(tables, link, population)
    gamma = np.average(outcome, axis=0, weights=tables.weights) / share
    return (residual_term(tables, link, population) + outcome - np.outer(population.member, gamma)) / share


def plug_in(tables: Tables, link: Link, population: Population | None = None) -> Solution:
    """The average of ``g(mu(X, a))``. Its error is the learner's, so it has no influence values."""
    targeted = substitution(tables, link, population)
    return Solution(tables.basis, targeted.estimate, np.full_like(targeted.influence, np.nan), targeted.score)


def one_step(tables: Tables, link: Link, population: Population | None = None) -> Solution:
    """The plug-in estimate plus the mean of the influence function.

    Parameters
    ----------
    tables : Tables
    link : Link
    population : Population, optional

    Examples
    --------
    >>> from edfsemi.families import get_link
    >>> tables = Tables.for_levels([1, 4], [0, 1], mu=[[2, 3], [2, 5]], pi=[[0.5, 0.5], [0.2, 0.8]])
    >>> one_step(tables, get_link("identity")).estimate
    array([1.   , 3.375])
    """
    solution = substitution(tables, link, population)
    return Solution(tables.basis, solution.estimate + solution.score, solution.influence, 0 * solution.score)


def substitution(tables: Tables, link: Link, population: Population | None = None) -> Solution:
    """The plug-in estimate with the influence values that hold for it once its means are targeted."""
    require_domain(tables, link)
    n, basis = len(tables.y), tables.basis
    population = population or everyone(n)
    weights = tables.weights / population.share(tables.weights)
    influence = np.zeros((n, basis.dimension))
    counts = (population.member != 0) | (population.chance != 0)

    lean = replace(tables, pi=tables.pi[:, :0])  # neither term reads it, and gathering its rows is slow

    def totals(block: slice) -> tuple[Array, Array]:
        rows = block if counts[block].all() else block.start + np.flatnonzero(counts[block])
        part, who = lean.take(rows), Population(population.member[rows], population.chance[rows])
        outcome, residual = outcome_term(part, link, who), residual_term(part, link, who)
        influence[rows] = basis.solve(outcome + residual)
        return weights[rows] @ outcome, weights[rows] @ residual

    beta, score = basis.solve(np.sum(in_blocks(totals, n, _BLOCK // len(basis.nodes)), axis=0) / n)

    def centre(rows: slice) -> None:
        # Centring within the population keeps the influence of everyone outside a subgroup at zero.
        influence[rows] -= np.outer(population.member[rows], beta + score)
        influence[rows] *= weights[rows, None]

    in_blocks(centre, n, _BLOCK // (2 * basis.dimension))
    return Solution(basis, beta, influence, score)
