"""Choose the sieve's dimension, large enough that intervals for the projection cover the curve itself."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.variance import cluster_totals

_DEGREE = 3
_MOST_INTERVALS = 24
_FEWEST_UNITS_IN_AN_INTERVAL = 15
_PILOT_ROWS = 50_000
_LEVEL = 0.01
_POINTS = 200


def settle_sieve(sieve: Sieve, domain: tuple[float, float], doses: Array, weights: Array) -> Sieve:
    """The sieve on a sample's range of doses, and if it follows their distribution, with its knots."""
    sieve = replace(sieve, domain=domain)
    if sieve.is_stabilised:
        return sieve.placed_on(doses, weights)
    distinct = len(np.unique(doses[:100_000]))
    if sieve.dimension > distinct:
        raise EdfsemiError(f"The sieve has {sieve.dimension} functions, but there are only {distinct} doses.")
    return sieve


def choose_sieve(
    y: Array,
    dose: Array,
    covariates: Callable[[Array], Array],
    domain: tuple[float, float],
    cluster: Array | None,
    measure: str = "uniform",
    blocks: int = 1,
) -> Sieve:
    """Cubic splines on about ``n^(1/6)`` knot intervals, and on more if a pilot regression shows finer structure.

    That is the paper's rate, and it undersmooths a cubic spline. Knots that follow the doses resolve more where
    the doses are, so their number is rounded down, and is one fewer if that leaves an end with few rows. Lack of
    fit can be seen only when it is several standard errors, so a curve that needs more intervals gets half as many
    again as the test asks. No interval is left with too few doses to estimate its part of the curve.

    ``covariates`` gives the covariate matrix for some row numbers. The rows may be one of several like ``blocks``,
    which are to share the sieve. The one that is returned has no knots yet.
    """
    within = np.flatnonzero((dose >= domain[0]) & (dose <= domain[1]))
    units = blocks * (len(y) if cluster is None else len(np.unique(cluster)))
    rows = within[:: 1 + len(within) // _PILOT_ROWS]
    y, dose, cluster = (
        y[rows],
        dose[rows],
        None if cluster is None else np.unique(cluster[rows], return_inverse=True)[1],
    )
    x = covariates(rows)[:, : len(rows) // 20]
    x = (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    adjusters = np.hstack([x, np.tanh(x) ** 2])
    counts = np.unique(dose, return_counts=True)[1]
    # Doses heaped on a few round numbers can place a curve at only that many points.
    distinct = len(counts) if measure == "doses" else len(dose) ** 2 / max(int(np.sum(counts**2)), 1)
    degree = min(_DEGREE, max(len(counts) - 1, 1))

    @cache
    def sieve(intervals: int) -> Sieve | None:
        plain = Sieve(degree, intervals + degree, domain)
        try:
            return plain.placed_on(dose) if measure == "doses" else plain
        except EdfsemiError:
            return None

    def supported(intervals: int) -> bool:
        if intervals > min(_MOST_INTERVALS, distinct - degree) or (found := sieve(intervals)) is None:
            return False
        cell = np.digitize(dose, found.breaks[1:-1])
        if cluster is not None:
            cell = np.unique(cluster * intervals + cell) % intervals
        return np.bincount(cell, minlength=intervals).min() >= _FEWEST_UNITS_IN_AN_INTERVAL

    def fits(intervals: int) -> bool:
        coarse, fine = sieve(intervals), sieve(2 * intervals)
        if coarse is None:
            return True
        extra = dose[:, None] == np.unique(dose)[:100] if fine is None else fine(dose)
        return _lack_of_fit(y, np.hstack([coarse(dose), adjusters]), extra, cluster) > _LEVEL

    def spans_gaps(intervals: int) -> bool:
        """Between a few tied doses, a spline with nearly as many functions can swing freely."""
        rows = _FEWEST_UNITS_IN_AN_INTERVAL / (1 if intervals > least else 3)
        enough = min(rows / units, _thinnest(sieve(1), _POINTS) / 2)
        return measure != "doses" or _thinnest(sieve(intervals), _POINTS) >= enough

    least = math.floor(units ** (1 / 6) + 1e-9) if measure == "doses" else math.ceil(units ** (1 / 6) - 1e-9)
    if measure == "doses" and least > 1 and units * _thinnest(sieve(least), 2) < _FEWEST_UNITS_IN_AN_INTERVAL:
        least -= 1
    intervals = least
    while intervals < _MOST_INTERVALS and not fits(intervals):
        intervals = math.ceil(1.5 * intervals)
    wanted = intervals if intervals == least else math.ceil(1.5 * intervals)
    chosen = next((count for count in range(wanted, 1, -1) if supported(count) and spans_gaps(count)), 1)
    return Sieve(degree, degree + chosen, domain, measure)


def _thinnest(sieve: Sieve | None, points: int) -> float:
    """The least, over evenly spaced doses, of the share of the rows whose mean is as precise as the curve there."""
    if sieve is None:
        return np.inf
    rows = sieve(np.linspace(*sieve.domain, points))
    return float(1 / np.sum(sieve.solve(rows) * rows, axis=1).max())


def _lack_of_fit(y: Array, fitted: Array, extra: Array, cluster: Array | None) -> float:
    """The p-value of a robust score test that the ``extra`` columns add nothing to a least-squares fit."""
    both = np.column_stack([y - y.mean(), extra])
    both -= fitted @ np.linalg.pinv(fitted.T @ fitted, 1e-10, hermitian=True) @ (fitted.T @ both)
    sizes, directions = np.linalg.eigh(both[:, 1:].T @ both[:, 1:])
    new = both[:, 1:] @ directions[:, sizes > 1e-9 * len(y)]
    if new.size == 0 or np.abs(both[:, 0]).max() <= 1e-9 * np.ptp(y):
        return 1.0
    scores = cluster_totals(new * both[:, :1], cluster)
    total = scores.sum(axis=0)
    return float(special.chdtrc(new.shape[1], total @ np.linalg.pinv(scores.T @ scores, hermitian=True) @ total))
