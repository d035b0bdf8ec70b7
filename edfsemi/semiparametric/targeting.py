"""Targeted maximum likelihood: move the predicted means until they solve the score equation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import ARRAYS
from edfsemi._runtime.arrays import Array, rows_where
from edfsemi.errors import EdfsemiError, TargetingWarning, require_choice, warn
from edfsemi.families import Family, Link
from edfsemi.families.links import LONGEST_STEP, inside, unbounded_link
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.equation import Solution
from edfsemi.semiparametric.estimators import require_domain, substitution
from edfsemi.semiparametric.smoothing import broad_part, nearest_within
from edfsemi.semiparametric.tables import Population, Tables, everyone

_MOST_STEPS = 200
_TOLERANCE = 1e-8  # of the score's own standard error


@documented(ARRAYS)
def tmle(
    tables: Tables, link: Link, family: Family, population: Population | None = None, *, form: str = "weight"
) -> Solution:
    """Targeted maximum likelihood: the average of ``g`` over fluctuated means, which cannot leave the family's range.

    Returns
    -------
    Solution
        The curve's coefficients, or each level's mean, with their influence values.

    References
    ----------
    van der Laan and Rubin (2006)

    Examples
    --------
    >>> from edfsemi.families import Poisson, get_link
    >>> tables = Tables.for_levels([1, 4], [0, 1], mu=[[2, 3], [2, 5]], pi=[[0.5, 0.5], [0.2, 0.8]])
    >>> tmle(tables, get_link("identity"), Poisson()).estimate.round(6)
    array([1. , 3.2])
    """
    return targeted_solution(fluctuate(tables, link, family, population, form=form), link, family, population)


@documented(ARRAYS)
def fluctuate(
    tables: Tables, link: Link, family: Family, population: Population | None = None, *, form: str = "weight"
) -> Tables:
    """Tables whose means ``mu*`` solve ``mean(B(A) / pi(A|X) * g'(mu*) * (Y - mu*)) = 0``.

    The means move along ``f(mu*) = f(mu) + B(a)' epsilon``, where ``f`` maps their range onto the whole
    line. The canonical parameter would not do for ``f``: for many families it is bounded. For a penalised sieve, ``B``
    is its coarse functions: a fine one may have no event under it, and its ``epsilon`` would be infinite.

    Returns
    -------
    Tables
        With the targeted means in place of ``mu`` and ``mu_observed``.

    References
    ----------
    van der Laan and Rubin (2006)
    """
    require_choice("form", form, ("weight", "covariate"))
    population = population or everyone(len(tables.y))
    lever = 1 / tables.pi_observed if form == "covariate" else 1.0
    path = Path(tables, link, family)
    basis = tables.basis.coarse
    rows = basis(tables.a)
    epsilon = path.solve(rows, population.chance / tables.pi_observed, lever)
    moves = (basis.at_nodes @ epsilon) / (tables.pi if form == "covariate" else 1)
    return path.moved(moves, lever * (rows @ epsilon))


class Path:
    """The way from some tables' means to fluctuated ones, on a scale that has no edge."""

    def __init__(self, tables: Tables, link: Link, family: Family) -> None:
        self.tables, self.link, self.bounds = tables, link, _common_range(link, family)
        self.free = unbounded_link(*self.bounds)
        require_domain(tables, self.free)

    def means(self, mu: Array, move: Array | float) -> Array:
        """``mu*``."""
        return inside(self.free.inverse(self.free(mu) + move), self.bounds)

    def moved(self, at_nodes: Array, observed: Array) -> Tables:
        """The tables with ``mu*`` for ``mu``. Their surface is not targeted, and is left out."""
        tables = self.tables
        mu, mu_observed = self.means(tables.mu, at_nodes), self.means(tables.mu_observed, observed)
        return replace(tables, mu=mu, mu_observed=mu_observed, surface=None)

    def solve(self, rows: Array, weight: Array, lever: Array | float = 1.0) -> Array:
        """The ``epsilon`` whose move, ``lever * rows @ epsilon``, solves ``mean(rows * weight * r) = 0``."""
        tables, link, free, bounds = self.tables, self.link, self.free, self.bounds
        weights = tables.weights * tables.seen_weights * weight
        if tables.relative_exposure is not None:
            weights *= tables.relative_exposure
        own = rows_where(weights != 0)
        rows, weights, lever = rows[own], weights[own], np.broadcast_to(lever, len(weights))[own]
        y, start = np.nan_to_num(tables.y[own]), free(tables.mu_observed[own])

        def means(shift: Array) -> Array:
            return inside(free.inverse(start + shift), bounds)

        def scores(shift: Array) -> Array:
            mu = means(shift)
            return weights * link.derivative(mu) * (y - mu)

        epsilon, shift = np.zeros(rows.shape[1]), np.zeros(len(y))
        for _ in range(_MOST_STEPS):
            current, mu = scores(shift), means(shift)
            score = current @ rows
            if np.all(np.abs(score) <= _TOLERANCE * np.sqrt(current**2 @ rows**2)):
                break
            slope = weights * lever * link.derivative(mu) / free.derivative(mu)
            step = np.linalg.lstsq((rows.T * slope) @ rows, score, rcond=None)[0]
            if np.isfinite(bounds).any():
                step /= max(1.0, np.abs(lever * (rows @ step)).max() / LONGEST_STEP)
            step *= _step_length(scores, shift, rows @ step, lever)
            if np.array_equal(epsilon + step, epsilon):
                break
            epsilon += step
            shift = lever * (rows @ epsilon)
        return epsilon


def _step_length(scores: Callable[[Array], Array], shift: Array, move: Array, lever: Array | float) -> float:
    """The full step, or the part of it at which the score along the step changes sign."""
    from scipy.optimize import brentq

    def along(length: float) -> float:
        return float(move @ scores(shift + length * lever * move))

    overshoots = np.sign(along(0.0)) * np.sign(along(1.0)) < 0
    return brentq(along, 0.0, 1.0, xtol=1e-6) if overshoots else 1.0


def _common_range(link: Link, family: Family) -> tuple[float, float]:
    low, high = max(link.domain[0], family.mean_range[0]), min(link.domain[1], family.mean_range[1])
    if not low < high:
        raise EdfsemiError(f"The {link.name} link is not defined for any mean of the {family.name} family.")
    return low, high


def linked_range(link: Link, family: Family) -> Array:
    """The least and the greatest that ``g(mu)`` can be."""
    with np.errstate(all="ignore"):
        return np.sort(link(inside(np.array(_common_range(link, family)), _common_range(link, family))))


def targeted_solution(
    tables: Tables, link: Link, family: Family, population: Population | None, conditional: bool = False
) -> Solution:
    """The substitution estimate from fluctuated means, with its curve kept within the family's range.

    A least-squares projection can overshoot a curve that runs near an edge. If it does, the coefficients
    are fitted again between the curve's own extremes.

    A penalised sieve's fluctuation was coarse, so one step adds the rest of its score. Its curve is kept within the
    range once it has been smoothed.
    """
    solution = substitution(tables, link, population, conditional)
    sieve = tables.basis
    if not isinstance(sieve, Sieve):
        return solution
    if sieve.penalty:
        broad = broad_part(sieve) @ solution.score
        return replace(solution, estimate=solution.estimate + solution.score - broad, score=broad)
    low, high = linked_range(link, family)
    curve = sieve(np.linspace(*sieve.domain, 500 * sieve.dimension)) @ solution.estimate
    if not (curve.min() <= low or curve.max() >= high):
        return solution
    member = 1.0 if population is None else population.member
    at_nodes = np.average(link(tables.mu), axis=0, weights=tables.weights * member)
    low, high = at_nodes.min() if curve.min() <= low else low, at_nodes.max() if curve.max() >= high else high
    warn(
        TargetingWarning(
            f"The targeted curve runs so near the edge of the {family.name} family's range that its projection "
            "left it, and was constrained. Intervals near that edge are approximate."
        )
    )
    return replace(solution, estimate=nearest_within(sieve, solution.estimate, low, high))
