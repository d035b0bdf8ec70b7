"""Questions that need little or no overlap, and how an effect varies. Each is `Terms`, beside its equation.

Throughout, ``r = g'(mu) (Y - mu)`` and ``g = g(mu(X, A))`` at the row's own treatment, and ``g_a = g(mu(X, a))``.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import ARRAYS
from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.errors import EdfsemiError
from edfsemi.families import Family, Link
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.equation import Solution, Terms, substituted
from edfsemi.semiparametric.estimators import add_measure_term, curve_terms, lack_of_fit, one_step, require_domain
from edfsemi.semiparametric.floors import without_floor
from edfsemi.semiparametric.smoothing import Smoothing, broad_part, weight_inflation
from edfsemi.semiparametric.surface import Surface
from edfsemi.semiparametric.tables import Population, Tables, everyone
from edfsemi.semiparametric.targeting import Path
from edfsemi.semiparametric.variance import covariance

_BALANCED_FUNCTIONS = 6


@documented()
def overlap_population(pi: ArrayLike, a: ArrayLike) -> Population:
    """Those who could have had any level: covariates weighted by ``h = 1 / sum_b (1 / pi_b)``.

    ``(h / pi_A)^2`` has mean ``h`` given ``X``, and its derivative allows for ``pi`` being estimated. These are overlap
    weights.

    Parameters
    ----------
    pi : array_like, shape (n, levels)
        Propensity scores.
    a : array_like, shape (n,)
        Level numbers, from 0.

    Returns
    -------
    Population

    References
    ----------
    Li, Morgan and Zaslavsky (2018)

    Examples
    --------
    >>> overlap_population([[0.5, 0.5], [0.2, 0.8]], a=[0, 1]).chance
    array([0.25, 0.16])
    """
    pi = np.asarray(pi, dtype=float)
    h = 1 / np.sum(1 / pi, axis=1)
    return Population(member=(h / pi[np.arange(len(pi)), np.asarray(a, dtype=int)]) ** 2, chance=h)


@documented(ARRAYS)
def trend(tables: Tables, link: Link) -> Terms:
    """``E[Cov(A, g | X)] / E[Var(A | X)]``, an assumption-lean slope. With ``d = A - E[A | X]``,

        phi = d (r + g - E[g | X] - beta d) / E[d^2]

    Returns
    -------
    Terms

    References
    ----------
    Vansteelandt and Dukes (2022)
    """
    surface = checked_surface(tables, link)

    def expectations(rows: slice) -> Array:
        part = surface.take(rows)
        law = part.conditional_law()
        return np.column_stack([law @ part.doses, np.sum(law * link(part.mu), axis=1)])

    expected_dose, expected_g = np.vstack(in_blocks(expectations, len(tables.y))).T
    d = tables.a - expected_dose
    return Terms(weight=d, value=d * (link(tables.mu_observed) - expected_g), share=d**2)


@documented(ARRAYS)
def dose_shift(tables: Tables, link: Link, delta: float) -> Terms:
    """``E[g(mu(X, s(A)))]``, where ``s`` adds ``delta`` unless that would pass the doses' range; beside ``E[g]``.

    This is a modified treatment policy. With ``pi_s`` the law of ``s(A)``,

        phi = r pi_s(A | X) / pi(A | X) + g(mu(X, s(A))) - psi

    Parameters
    ----------
    delta : float
        What to add to each dose.

    Returns
    -------
    Terms
        Of two parameters: the mean after the shift, and that of `as_happened`.

    References
    ----------
    Díaz and van der Laan (2012)
    Haneuse and Rotnitzky (2013)
    """
    weight, mu = _shifted(tables, link, delta)
    return _beside_what_happened(Terms(weight, link(mu)), tables, link)


def targeted_dose_shift(tables: Tables, link: Link, family: Family, delta: float, member: Array) -> Terms:
    """`dose_shift`, with each of its two means fluctuated until its residual term has mean zero in a subgroup."""
    path, ones = Path(tables, link, family), np.ones(len(tables.y))
    values, corrections = [], []
    weight, shifted = _shifted(tables, link, delta)
    for weights, mu in ((weight, shifted), (ones, tables.mu_observed)):
        (epsilon,) = path.solve(ones[:, None], weights * member)
        star = replace(tables, mu_observed=path.means(tables.mu_observed, epsilon))
        values.append(link(path.means(mu, epsilon)))
        corrections.append(weights * (_link_residuals(star, link) - _link_residuals(tables, link)))
    return Terms(np.column_stack([weight, ones]), np.column_stack(values), correction=np.column_stack(corrections))


@documented(ARRAYS)
def odds_shift(tables: Tables, link: Link, odds: float) -> Terms:
    """``E[q g_1 + (1 - q) g_0]``, where ``q`` has ``k = odds`` times the odds of ``pi``; beside ``E[g]``.

    This is an incremental propensity score intervention. With ``D_a = 1(A = a) r / pi_a + g_a``,

        phi = q D_1 + (1 - q) D_0 + k (g_1 - g_0) (A - pi) / (k pi + 1 - pi)^2 - psi

    Parameters
    ----------
    odds : float
        What to multiply each unit's odds of level 1 by.

    Returns
    -------
    Terms
        Of two parameters: the mean after the shift, and that of `as_happened`.

    References
    ----------
    Kennedy (2019)
    """
    require_domain(tables, link)
    a, pi, (g_0, g_1) = tables.a, without_floor(tables.pi)[:, 1], link(tables.mu).T
    total = odds * pi + 1 - pi
    q = odds * pi / total
    terms = Terms(
        weight=(odds * a + 1 - a) / total,  # q / pi or (1 - q) / (1 - pi), with no small number to divide by
        value=q * g_1 + (1 - q) * g_0,
        correction=odds * (g_1 - g_0) * (a - pi) / total**2,
    )
    return _beside_what_happened(terms, tables, link)


@documented(ARRAYS)
def as_happened(tables: Tables, link: Link) -> Terms:
    """The natural course, ``E[g(mu(X, A))]``, against which shifts are reported: ``phi = r + g - psi``.

    Returns
    -------
    Terms
    """
    return Terms(weight=1.0, value=link(tables.mu_observed))


@documented(ARRAYS)
def heterogeneity(
    tables: Tables, link: Link, modifiers: ArrayLike, treated: float, reference: float, member: Array | None = None
) -> Solution:
    """The least-squares projection of ``g_treated - g_reference`` on the columns ``V`` of ``modifiers``.

        phi = E[V V']^-1 V (D_treated - D_reference - V' beta)

    For a dose, ``D_a`` is the row's term of the projected curve. Of a penalised sieve, that has the coarse functions in
    full, and the others as far as the average curve keeps them.

    Parameters
    ----------
    modifiers : array_like, shape (n, J)
        Functions of the covariates. Include a column of ones for an intercept.
    treated, reference : float
        The level numbers or doses to compare.

    Returns
    -------
    Solution
        The plug-in estimate of the CATE's best linear projection. ``corrected()`` gives the one-step estimate.

    References
    ----------
    Semenova and Chernozhukov (2021)
    """
    basis, v = tables.basis, np.asarray(modifiers, dtype=float)
    population = everyone(len(v)) if member is None else Population(member, member)
    contrast = basis(treated) - basis(reference)
    if isinstance(basis, Sieve) and basis.penalty:
        contrast = contrast @ _as_the_average_curve(basis, tables, link, population)
    terms, _ = curve_terms(tables, link, population)
    weight, value = np.asarray(terms.weight), np.asarray(terms.value)
    own = population.rows
    found = substituted(Terms(weight @ contrast.T, value @ contrast.T, terms.share), own, tables, link, v)
    if not basis.is_stabilised:
        return found
    weighted = v[own] * (tables.weights * population.member)[own, None]
    regress = np.linalg.solve(weighted.T @ v[own], weighted.T)
    curves, coefficients = (
        regress @ link(tables.mu[own]),
        regress @ (weight * _link_residuals(tables, link)[own, None] + value),
    )

    def measure_terms(a: Array, functions: Array) -> Array:
        misses = [lack_of_fit(basis, a, functions, psi, beta) for psi, beta in zip(curves, coefficients)]
        return functions @ basis.solve(contrast).T * np.column_stack(misses)

    add_measure_term(found.influence, tables, measure_terms)
    return replace(found, shares=None)


def _as_the_average_curve(sieve: Sieve, tables: Tables, link: Link, population: Population) -> Array:
    average, inflation = one_step(tables, link, population), weight_inflation(tables, population.member)
    smoother = Smoothing.of(sieve, average.estimate, covariance(average.influence), inflation).matrix
    return smoother + broad_part(sieve) @ (np.eye(sieve.dimension) - smoother)


def fluctuate_along(tables: Tables, link: Link, family: Family, modifiers: Array, member: Array) -> Tables:
    """Tables whose means solve the score equations of `heterogeneity`: ``epsilon(a)`` is linear in the modifiers."""
    path, basis = Path(tables, link, family), tables.basis.coarse
    v = np.linalg.qr(modifiers * member[:, None])[0] * np.sqrt(member.sum())
    rows = (v[:, :, None] * basis(tables.a)[:, None, :]).reshape(len(v), -1)
    epsilon = path.solve(rows, member / tables.pi_observed)
    return path.moved(v @ epsilon.reshape(v.shape[1], -1) @ basis(basis.nodes).T, rows @ epsilon)


def shift_weights(tables: Tables, delta: float) -> tuple[Array, Array]:
    """``pi_s(A | X) / pi(A | X)``, and ``s(A)``.

    A density smooths over heaps and edges, and here that does not cancel. So the ratio is adjusted until the
    weighted doses match the shifted ones in a few smooth functions. With the true density, that changes it little.
    """
    assert tables.surface is not None
    surface, a, weights = tables.surface, tables.a, tables.weights
    moves, reached = surface.spans(a + delta), surface.spans(a - delta)
    origins = np.clip(a - delta, surface.doses[0], surface.doses[-1])
    shifted = np.clip(np.where(moves, a + delta, a), surface.doses[0], surface.doses[-1])
    log_ratio = surface.log_density_at(origins) - surface.log_density_at(a)
    ratio = reached * np.exp(np.minimum(log_ratio, np.log(len(a)) / 2))

    ranks = np.cumsum(surface.shares) - surface.shares / 2
    own, wanted = (
        np.polynomial.legendre.legvander(2 * np.interp(doses, surface.doses, ranks) - 1, _BALANCED_FUNCTIONS - 1)
        for doses in (a, shifted)
    )
    gram = (own.T * weights * ratio) @ own
    # A ridge of one row's worth gives up on a function that the doses cannot match.
    adjustment = np.linalg.solve(gram + np.eye(len(gram)), (weights * moves) @ wanted - (weights * ratio) @ own)
    return ratio * np.maximum(1 + own @ adjustment, 0) + ~moves, shifted


def _shifted(tables: Tables, link: Link, delta: float) -> tuple[Array, Array]:
    surface = checked_surface(tables, link)
    weight, shifted = shift_weights(tables, delta)
    return weight, surface.mean_at(shifted, tables.a, tables.mu_observed)


def checked_surface(tables: Tables, link: Link) -> Surface:
    """The predictions at every dose, if there are any and the link is defined on them."""
    if tables.surface is None:
        raise EdfsemiError("For a dose, this question needs tables with a surface, such as those of Fit.tables.")
    require_domain(replace(tables, mu=tables.surface.mu), link)
    return tables.surface


def _link_residuals(tables: Tables, link: Link) -> Array:
    return tables.seen_weights * link.derivative(tables.mu_observed) * tables.residuals


def _beside_what_happened(terms: Terms, tables: Tables, link: Link) -> Terms:
    both = terms, as_happened(tables, link)
    columns = {
        name: np.column_stack([np.broadcast_to(getattr(each, name), len(tables.y)) for each in both])
        for name in ("weight", "value", "correction")
    }
    return Terms(**columns)
