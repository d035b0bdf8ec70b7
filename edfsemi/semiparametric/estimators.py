"""The curve ``psi(a) = E[g(mu(X, a))]``: its efficient influence function, and its plug-in and one-step estimators.

One estimator serves three measures ``M``: counting for levels, ``da`` for the paper's sieve, and the doses' own
distribution. ``pi`` is the treatment's density relative to ``M``, and ``G`` is the integral of ``B B' dM``. The
estimand is ``beta = G^-1 gamma``, where ``gamma`` is the integral of ``psi(a) B(a) dM``, and its influence function is

    G^-1 [ B(A) / pi(A|X) * r  +  integral of g(mu(X, a)) B(a) dM - gamma  +  B(A) (psi(A) - B(A)' beta) ]
           [     weight    ]      [            value             ]            [      measure_term      ]

with ``r = g'(mu) (Y - mu)``. The last term is there only if ``M`` is estimated.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import ARRAYS
from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.semiparametric.basis import Basis
from edfsemi.semiparametric.equation import Solution, Terms, substituted
from edfsemi.semiparametric.tables import Population, Tables, everyone

_BLOCK = 2**18  # predictions at a time


def curve_terms(tables: Tables, link: Link, population: Population) -> tuple[Terms, Array]:
    """The terms of ``beta`` in a population's ``rows``, and the plug-in ``psi`` at the nodes."""
    require_domain(tables, link)
    basis, own, projection = tables.basis, population.rows, tables.basis.projection
    member, a, inverse = population.member[own], tables.a[own], population.chance[own] / tables.pi_observed[own]
    weight, value = (np.empty((len(a), basis.dimension), order="F") for _ in range(2))

    def fill(block: slice) -> Array:
        rows = block if isinstance(own, slice) else own[block]
        predicted = link(tables.mu[rows]) * member[block, None]
        weight[block], value[block] = basis.solve(basis(a[block])) * inverse[block, None], predicted @ projection
        return tables.weights[rows] @ predicted

    psi = np.sum(in_blocks(fill, len(a), _BLOCK // len(basis.nodes)), axis=0) / (tables.weights[own] @ member)
    return Terms(weight, value, member), psi


def lack_of_fit(basis: Basis, a: Array, functions: Array, psi: Array, beta: Array) -> Array:
    """``psi(a) - B(a)' beta``, from ``psi`` at the nodes and the ``functions`` ``B(a)``."""
    smooth = basis.project(psi)
    return np.interp(a, basis.nodes, psi - basis.at_nodes @ smooth) + functions @ (smooth - beta)


def add_measure_term(influence: Array, tables: Tables, terms: Callable[[Array, Array], Array]) -> None:
    """Add what is owed to estimating the doses' distribution. Its ``terms`` are a function of ``a`` and ``B(a)``."""

    def add(rows: slice) -> Array:
        weighted = terms(tables.a[rows], tables.basis(tables.a[rows])).T * tables.weights[rows]
        influence.T[:, rows] += weighted
        return weighted.sum(axis=1)

    for column, total in zip(influence.T, np.sum(in_blocks(add, len(influence)), axis=0)):
        column -= total / len(column) * tables.weights


def require_domain(tables: Tables, link: Link) -> None:
    """Refuse predicted means at which the link is not defined."""
    low, high = tables.extremes
    if not (link.domain[0] < low and high < link.domain[1]):
        raise EdfsemiError(
            f"The {link.name} link needs means strictly within {link.domain}, "
            f"but the predicted means run from {low:g} to {high:g}."
        )


@documented(ARRAYS)
def influence_function(tables: Tables, link: Link, population: Population | None = None) -> Array:
    """The efficient influence function ``phi_k`` at each row, for ``gamma_k`` at its plug-in value.

    Returns
    -------
    ndarray, shape (n, K)
        Its weighted mean is the one-step correction to ``gamma``.

    References
    ----------
    Li, Yang, Xu, Hua, Zou, Zhen and Guo
    """
    population, basis = population or everyone(len(tables.y)), tables.basis
    terms, psi = curve_terms(tables, link, population)
    found = substituted(terms, population.rows, tables, link)
    phi = (
        found.influence / tables.weights[:, None] + np.outer(population.member / found.mass, found.score)
    ) @ basis.gram
    if not basis.is_stabilised:
        return phi
    functions = basis(tables.a)
    return phi + functions * lack_of_fit(basis, tables.a, functions, psi, found.estimate)[:, None]


@documented(ARRAYS)
def plug_in(tables: Tables, link: Link, population: Population | None = None) -> Solution:
    """G-computation: the average of ``g(mu(X, a))``.

    Returns
    -------
    Solution
        Its error is the learner's, so its influence values are NaN.
    """
    return substitution(tables, link, population).uncorrected()


@documented(ARRAYS)
def one_step(tables: Tables, link: Link, population: Population | None = None) -> Solution:
    """The plug-in estimate plus the mean of the influence function.

    For levels and the identity link, this is augmented inverse probability weighting (AIPW).

    Returns
    -------
    Solution
        The curve's coefficients, or each level's mean, with their influence values.

    References
    ----------
    Li, Yang, Xu, Hua, Zou, Zhen and Guo
    Robins, Rotnitzky and Zhao (1994)

    Examples
    --------
    >>> from edfsemi.families import get_link
    >>> tables = Tables.for_levels([1, 4], [0, 1], mu=[[2, 3], [2, 5]], pi=[[0.5, 0.5], [0.2, 0.8]])
    >>> one_step(tables, get_link("identity")).estimate
    array([1.   , 3.375])
    """
    return substitution(tables, link, population).corrected()


def substitution(tables: Tables, link: Link, population: Population | None, conditional: bool = False) -> Solution:
    """The plug-in estimate with the influence values that hold for it once its means are targeted."""
    basis = tables.basis
    population = population or everyone(len(tables.y))
    terms, psi = curve_terms(tables, link, population)
    found = substituted(terms, population.rows, tables, link, conditional=conditional)
    if conditional and not np.isin(population.member, (0, 1)).all():
        # These rows' own overlap weights are `chance`. How far `member` is from that is still the treatments' noise.
        spread = substituted(terms, population.rows, tables, link).influence - found.influence
        noise = 1 - population.chance / np.where(population.member > 0, population.member, np.inf)
        found = replace(found, influence=found.influence + spread * noise[:, None])

    def measure_terms(a: Array, functions: Array) -> Array:
        """Where the outcome model misses the curve, these cancel that miss in the residuals."""
        return basis.solve(functions) * lack_of_fit(basis, a, functions, psi, found.estimate + found.score)[:, None]

    if not basis.is_stabilised:
        return found
    add_measure_term(found.influence, tables, measure_terms)
    return replace(found, shares=None)
