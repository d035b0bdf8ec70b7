"""Cut doses into bins, for a density of any shape."""

import numpy as np
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError

_ROWS_IN_A_TAIL = 15
_FEWEST_ROWS = 5


def bin_edges(dose: Array, dose_range: tuple[float, float]) -> Array:
    """Edges at evenly spaced normal scores, so that bins hold fewer rows in the tails. No bin is empty."""
    distinct, counts = np.unique(dose, return_counts=True)
    if len(distinct) < 2:
        raise EdfsemiError(f"Every dose in a training fold is {distinct[0]:g}. Treat the dose as discrete.")
    between = (distinct[:-1] + distinct[1:]) / 2
    low = np.nextafter(min(2 * distinct[0] - between[0], dose_range[0]), -np.inf)
    high = max(2 * distinct[-1] - between[-1], dose_range[1])

    heaped = counts > max(0.02 * len(dose), _FEWEST_ROWS)
    counts[heaped] = 1  # the ordinary bins follow the doses that are left
    below = np.cumsum(counts)[:-1] / counts.sum()
    reach = -special.ndtri(min(_ROWS_IN_A_TAIL / counts.sum(), 0.25))
    wanted = special.ndtr(np.linspace(-reach, reach, int(1.6 * counts.sum() ** (1 / 3))))
    cuts = between[np.unique(np.round(np.interp(wanted, below, np.arange(len(below)))).astype(int))]
    if not heaped.any():
        return np.concatenate([[low], cuts, [high]])

    starts, ends = _heap_bins(
        distinct[heaped], np.append(low, between)[heaped], np.append(between, high)[heaped], dose_range
    )
    cuts = cuts[~np.any((cuts[:, None] > starts) & (cuts[:, None] < ends), axis=1)]
    edges = np.unique(np.clip(np.concatenate([[low], cuts, starts, ends, [high]]), low, high))
    while (
        len(edges) > 3
        and (sizes := np.bincount(np.searchsorted(edges, dose) - 1, minlength=len(edges) - 1)).min() < _FEWEST_ROWS
    ):
        sliver = sizes.argmin()
        sides = [side for side in (sliver, sliver + 1) if 0 < side < len(edges) - 1]
        edges = np.delete(edges, max(sides, key=lambda side: edges[side] in cuts))
    return edges


def _heap_bins(heaps: Array, starts: Array, ends: Array, dose_range: tuple[float, float]) -> tuple[Array, Array]:
    """Widen the bins of the mass points that lie within the dose range.

    People round 9 and 11 to 10. With a bin of its own, the heap would get next to no weight, and the few who
    said 9 or 11 would carry the estimate. Outside the range, a mass point's bin stays narrow, to keep it out.
    """
    low, high = dose_range
    half_gaps = np.diff(heaps, prepend=-np.inf, append=np.inf) / 2
    reach = np.where(half_gaps <= (high - low) / 6, half_gaps, (high - low) / 12)
    within = (heaps >= low) & (heaps <= high)
    wide = np.minimum(starts, heaps - reach[:-1]), np.maximum(ends, heaps + reach[1:])
    return np.where(within, wide[0], starts), np.where(within, wide[1], ends)
