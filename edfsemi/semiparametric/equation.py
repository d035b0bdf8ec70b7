"""The one equation behind every estimand: a weight on the residual, plus a functional of the predictions.

With ``r = g'(mu) (Y - mu)`` at the row's own treatment, an estimand ``beta`` solves

    E[ weight * r  +  value  +  correction  -  share * beta ] = 0

and its influence function is that bracket, over ``E[share]``.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import ARRAYS
from edfsemi._runtime.arrays import EVERY_ROW, Array, Positions, among
from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.semiparametric.basis import Basis, Sieve
from edfsemi.semiparametric.tables import Tables


@documented(ARRAYS)
@dataclass(frozen=True, eq=False)
class Terms:
    """An estimand, as the terms of its influence function. Each has a row for each unit, or is one number.

    ``weight``, ``value`` and ``correction`` may have a column for each of several parameters.

    Parameters
    ----------
    weight : array_like
        What multiplies the residual: the Riesz representer. For an intervention it is a density ratio, of the
        treatment's law that is asked about to the law that held.
    value : array_like
        The functional of the predictions. Its mean, over that of ``share``, is the plug-in estimate.
    share : array_like
        For an estimand that is a ratio of two means, the denominator's term.
    correction : array_like
        A term of mean zero, for an estimand that depends on the treatment's law.

    Examples
    --------
    The mean with everyone at level 1:

    >>> from edfsemi.families import get_link
    >>> tables = Tables.for_levels([1, 4], [0, 1], mu=[[2, 3], [2, 5]], pi=[[0.5, 0.5], [0.2, 0.8]])
    >>> terms = Terms(weight=(tables.a == 1) / tables.pi[:, 1], value=tables.mu[:, 1])
    >>> terms.solve(tables, get_link("identity")).estimate
    array([3.375])
    """

    weight: ArrayLike
    value: ArrayLike
    share: ArrayLike = 1.0
    correction: ArrayLike = 0.0

    def within(self, member: Array) -> Self:
        """The same estimand in a subgroup.

        Parameters
        ----------
        member : ndarray, shape (n,)
            1 in a subgroup that covariates define, and 0 outside it.

        Returns
        -------
        Terms
        """
        return replace(self, **{name: terms * member[:, None] for name, terms in self._columns(len(member)).items()})

    def solve(
        self, tables: Tables, link: Link, *, modifiers: Array | None = None, conditional: bool = False
    ) -> "Solution":
        """The one-step estimate, with its influence values.

        Returns
        -------
        Solution
        """
        return self.substitute(tables, link, modifiers=modifiers, conditional=conditional).corrected()

    def substitute(
        self, tables: Tables, link: Link, *, modifiers: Array | None = None, conditional: bool = False
    ) -> "Solution":
        """The plug-in estimate, with the influence values that hold for it once its means are targeted.

        Returns
        -------
        Solution
        """
        return substituted(self, EVERY_ROW, tables, link, modifiers, conditional)

    def _columns(self, n: int) -> dict[str, Array]:
        columns = {}
        for name, given in vars(self).items():
            terms = np.asarray(given, dtype=float)
            if terms.ndim > 2 or (terms.ndim and len(terms) != n) or not np.isfinite(terms).all():
                raise EdfsemiError(f"The estimand's {name} must be finite, with a row for each of the {n:,} units.")
            columns[name] = terms.reshape(n if terms.ndim else 1, -1)
        width = max(terms.shape[1] for terms in columns.values())
        if columns["share"].shape[1] > 1 or any(terms.shape[1] not in (1, width) for terms in columns.values()):
            raise EdfsemiError(f"The estimand's share needs one column, and its other terms one or {width}.")
        return {name: np.broadcast_to(terms, (n, 1 if name == "share" else width)) for name, terms in columns.items()}


def substituted(
    terms: Terms, rows: Positions, tables: Tables, link: Link, modifiers: Array | None = None, conditional: bool = False
) -> "Solution":
    """`Terms.substitute`, for terms that are given in some ``rows`` of the tables and are zero in the others."""
    n, weights = len(tables.y), tables.weights[rows, None]
    weight, value, share, correction = terms._columns(len(weights)).values()
    slope = weight * (tables.seen_weights[rows] * link.derivative(tables.mu_observed[rows]))[:, None]
    error = slope * tables.residuals[rows, None]
    error += correction

    v = np.ones_like(weights) if modifiers is None else modifiers[rows]
    information = (v * weights * share).T @ v / n
    if not np.all(np.linalg.eigvalsh(information) > 0):
        raise EdfsemiError("The estimand's share must have a positive mean.")
    lever = weights * v @ np.linalg.inv(information)
    plug_in, score = lever.T @ value / n, lever.T @ error / n

    def spread(each: Array) -> Array:
        own = lever * each if v.shape[1] == 1 else (lever[:, :, None] * each[:, None, :]).reshape(len(v), -1)
        return among(own, rows, n)

    bracket, beta = (error, score) if conditional else (error + value, plug_in + score)
    bracket -= np.dot(beta.T, (share * v).T).T
    shares = among(weights * share * v**2, rows, n)[:, 0] if v.shape[1] == 1 else None
    mass = float(np.sum(weights * share if shares is None else shares) / n)
    return Solution(tables.basis, plug_in.ravel(), spread(bracket), score.ravel(), spread(slope), mass, shares)


@documented(ARRAYS)
@dataclass(frozen=True, eq=False)
class Solution:
    """Estimates of linear functions of the curve, with their influence values.

    Attributes
    ----------
    basis : Levels or Sieve
        The functions ``B`` of the curve.
    estimate : ndarray, shape (K,)
        As an estimator returns it, ``beta = G^-1 gamma``. For levels these are the ``psi(a)``.
    influence : ndarray, shape (n, K)
        Centred influence values, each times its sampling weight. NaN for the plug-in estimator.
    score : ndarray, shape (K,)
        The mean influence value before centring: how far the estimate is from solving the score equation.
    residual_weights : ndarray, shape (n, K), or None
        The multiple of each row's ``Y - mu`` that is in its influence values.
    mass : float
        The population's weighted share of the sample: the weight with which to average over several samples.
    shares : ndarray, shape (n,), or None
        Each row's part of the mass, if the influence values depend on the estimate through that alone.
    """

    basis: Basis
    estimate: Array
    influence: Array
    score: Array
    residual_weights: Array | None = None
    mass: float = 1.0
    shares: Array | None = None

    def corrected(self) -> "Solution":
        """The one-step estimate: this one, moved by its score.

        Returns
        -------
        Solution
        """
        return replace(self, estimate=self.estimate + self.score, score=0 * self.score)

    def uncorrected(self) -> "Solution":
        """This estimate as a plug-in. Its error is the learner's, so it has no influence values.

        Returns
        -------
        Solution
        """
        return replace(self, influence=np.full_like(self.influence, np.nan), residual_weights=None)

    def apply(self, matrix: ArrayLike) -> "Solution":
        """Linear functionals of the estimates.

        Parameters
        ----------
        matrix : array_like, shape (J, K)
            A row of weights for each.

        Returns
        -------
        Solution
        """
        weights = np.atleast_2d(np.asarray(matrix, dtype=float)).T
        linear = ("estimate", "influence", "score", "residual_weights")
        return replace(self, **{name: vars(self)[name] @ weights for name in linear if vars(self)[name] is not None})

    def curve(self, at: ArrayLike) -> "Solution":
        """``B(a)' beta`` at each level or dose.

        Returns
        -------
        Solution
        """
        return self.apply(self._rows_within_domain(at))

    def slope(self, at: ArrayLike) -> "Solution":
        """The curve's derivative at each dose.

        Parameters
        ----------
        at : array_like
            Doses.

        Returns
        -------
        Solution
        """
        if not isinstance(self.basis, Sieve):
            raise EdfsemiError("Levels have no slope: contrast them instead.")
        self._rows_within_domain(at)
        return self.apply(self.basis.derivative(at))

    def _rows_within_domain(self, at: ArrayLike) -> Array:
        rows = self.basis(at)
        if not (rows.sum(axis=1) > 0).all():
            raise EdfsemiError(f"{self.basis} does not cover every value of {at!r}.")
        return rows
