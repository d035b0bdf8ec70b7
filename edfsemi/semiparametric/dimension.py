"""The default sieve, and a sieve's place among a sample's doses."""

from dataclasses import replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import subsample
from edfsemi.errors import EdfsemiError
from edfsemi.semiparametric.basis import Sieve

_DEGREE = 3
_MOST_INTERVALS = 20
_ROWS_IN_AN_INTERVAL = 40
_FEWEST_UNITS_IN_AN_INTERVAL = 15
_MOST_ROWS = 50_000


def settle_sieve(sieve: Sieve, domain: tuple[float, float], doses: Array, weights: Array) -> Sieve:
    """The sieve on a sample's range of doses, and if it follows their distribution, with its knots."""
    sieve = replace(sieve, domain=domain)
    if sieve.is_stabilised:
        return sieve.placed_on(doses, weights)
    distinct = len(np.unique(doses[:100_000]))
    if sieve.dimension > distinct:
        raise EdfsemiError(f"The sieve has {sieve.dimension} functions, but there are only {distinct} doses.")
    return sieve


def default_sieve(doses: Array, domain: tuple[float, float], cluster: Array | None, blocks: int = 1) -> Sieve:
    """Penalised cubic splines, on so many knots that the penalty and not their number sets the smoothness.

    There are fewer if ties or clusters would leave an interval with next to no units. The outcome plays no part.

    The rows may be one of several ``blocks``, whose unpenalised coefficients are averaged. The few rows at a curve's
    ends can make one block's wild, so their intervals are longer.
    """
    rows = subsample(len(doses), _MOST_ROWS)
    doses, units = doses[rows], np.arange(len(doses[rows])) if cluster is None else cluster[rows]
    within = (doses >= domain[0]) & (doses <= domain[1])
    distinct = len(np.unique(doses[within]))
    degree = min(_DEGREE, max(distinct - 1, 1))

    def sieve(intervals: int) -> Sieve:
        return Sieve(degree, degree + intervals, domain, "doses", "auto")

    def is_supported(intervals: int) -> bool:
        try:
            placed = sieve(intervals).placed_on(doses)
        except EdfsemiError:
            return False
        cells = np.unique(units[within] * intervals + np.digitize(doses[within], placed.breaks[1:-1])) % intervals
        low, high = placed._placed.heaps
        counts = np.bincount(cells, minlength=intervals)[int(low) : intervals - high]
        return counts.min() >= _FEWEST_UNITS_IN_AN_INTERVAL

    most = min(max(len(doses) // (_ROWS_IN_AN_INTERVAL * min(blocks, 5)), 2), _MOST_INTERVALS, distinct - degree)
    return sieve(next(filter(is_supported, range(most, 1, -1)), 1))
