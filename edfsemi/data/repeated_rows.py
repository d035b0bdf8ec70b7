"""Notice rows that are not one unit each: copies of other rows, and rows of a table of counts.

Coarse variables repeat by chance, so repeats alone prove nothing. A *cell* is the rows that agree in the treatment
and every covariate. Copies also agree in the outcome, far more often than the outcomes of other cells suggest.
"""

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.columns import as_floats
from edfsemi.data.treatment import Treatment
from edfsemi.errors import DataWarning, EdfsemiWarning

_MATERIAL = 0.02  # of an arm's rows: fewer copies move a standard error by under 2%
_BEYOND_CHANCE = 10  # times
_FEWEST_EVENTS = 5
_FEWEST_CELLS = 20
_HEAP = 0.05  # the share of rows with one outcome, such as zero, beyond which a tie is no sign
_GLANCE = 1000  # rows


def check_repeats(
    y: Array, treatment: Treatment, covariates: dict[str, pd.Series], sizes: dict[str, Array], cluster: Array | None
) -> list[EdfsemiWarning]:
    """Warn of copied rows outside one cluster, and of weights that count rows."""
    observed = ~np.isnan(y)
    rows = slice(None) if observed.all() else observed
    columns = [y[rows], treatment.values[rows], *(as_floats(values)[rows] for values in covariates.values())]
    columns += [sizes[key][rows] for key in ("exposure", "trials") if key in sizes]
    if any(map(_never_repeats, columns)):
        return []
    cell = _combinations(columns[1:])
    pattern = _combinations([cell, columns[0]])
    if notes := _check_frequencies(columns, pattern, sizes, cluster):
        return notes
    units = slice(None) if cluster is None else _firsts(_combinations([pattern, cluster[rows]]))
    y, arms, cell, pattern = columns[0][units], columns[1][units], cell[units], pattern[units]

    counts, first = np.bincount(pattern), _firsts(pattern)
    arm = np.zeros(len(first), dtype=int) if treatment.levels is None else arms[first].astype(int)
    shares = np.bincount(arm, counts - 1) / np.maximum(np.bincount(arm, counts), 1)
    if shares.max() < _MATERIAL or not _are_copies(np.unique(y[first], return_inverse=True)[1], cell[first], counts):
        return []
    others = np.delete(shares, shares.argmax())
    lopsided = len(others) > 0 and shares.max() > 2 * others.max()
    where = f", most often with {treatment.describe(int(shares.argmax()))}" if lopsided else ""
    where = " in other clusters" * (cluster is not None) + where
    return [
        DataWarning(
            f"{len(y) - len(first):,} of {len(observed):,} rows are copies of others{where}: they are identical in "
            "the outcome, the treatment and every covariate, far more often than by chance. Each counts as a new "
            "unit, which makes intervals too narrow. If oversampling or a merge duplicated them, drop the copies. "
            "If they share a person or a group, pass that as cluster=.",
            fault="copied rows",
        )
    ]


def _are_copies(value: Array, cell: Array, counts: Array) -> bool:
    """From each distinct row's outcome (as a rank), its cell, and the number of rows like it."""
    if len(counts) >= _FEWEST_CELLS and np.gcd.reduce(counts) > 1 and cell.max() + 1 < len(counts):
        return True  # the whole data, several times over
    rows, outcomes = np.bincount(cell, counts)[cell], np.bincount(cell)[cell]
    chance = (np.bincount(value, counts)[value] - counts) / np.maximum(counts.sum() - rows, 1)

    # A fine outcome seldom ties within a cell. Only where cells overlap do the others show how seldom.
    order = np.argsort(value, kind="stable")
    changes = np.diff(cell[order]) != 0
    judged = np.zeros(len(cell), dtype=bool)
    judged[order] = np.append(changes, False) | np.append(False, changes)
    judged &= chance < _HEAP
    expected = np.minimum(np.where(rows > 1, np.maximum(rows - counts, 1), 0) * chance, 1)[judged].sum()
    if np.count_nonzero(counts[judged] > 1) >= _FEWEST_EVENTS + _BEYOND_CHANCE * expected:
        return True

    # A coarse outcome often differs within a cell, unless its rows are copies.
    mixed, expected = np.sum((outcomes > 1) / outcomes), np.sum((1 - chance ** (rows - 1)) * counts / rows)
    return bool(cell.max() >= _FEWEST_CELLS and expected >= _BEYOND_CHANCE * (mixed + 1))


def _check_frequencies(
    columns: list[Array], pattern: Array, sizes: dict[str, Array], cluster: Array | None
) -> list[EdfsemiWarning]:
    """A table has each combination of values once, or as often as unused columns split it. A sample is less even."""
    weights = sizes.get("weights")
    if weights is None or cluster is not None or np.ptp(weights) == 0 or np.any(weights % 1):
        return []
    if any(np.array_equal(weights, sizes.get(key, ())) for key in ("exposure", "trials")):
        return []
    counts, n = np.bincount(pattern), len(pattern)
    margins = [np.bincount(_combinations([values])) / n for values in columns]
    fill = np.exp(np.log(len(counts)) - sum(np.log(len(shares)) for shares in margins))
    ties = n * (n - 1) / 2 * np.prod([shares @ shares for shares in margins])
    even = np.mean(counts == counts.max()) > 0.7
    if not (even and (fill >= 0.75 or (counts.max() == 1 and ties >= _BEYOND_CHANCE))):
        return []
    return [
        DataWarning(
            f"The weights are whole numbers, and the {n:,} rows look like a table of counts. Weights are not "
            f"frequencies: each row counts as one sampled unit, and not {weights.sum():,.0f} in all. If they count "
            "rows, pass them as frequencies= instead.",
            fault="table of counts",
            shown_by="most",
        )
    ]


def _never_repeats(values: Array) -> bool:
    """Whether one column shows that there are next to no copies, which spares a long frame the search."""
    top = np.sort(values[:: 1 + len(values) // _GLANCE])
    if np.count_nonzero(top[1:] == top[:-1]) >= _FEWEST_EVENTS:
        return False
    ordered = np.sort(values)
    return len(values) > _FEWEST_CELLS and int(np.count_nonzero(ordered[1:] == ordered[:-1])) < _FEWEST_EVENTS


def _combinations(columns: list[Array]) -> Array:
    """A number for each combination of values, in order of first appearance."""
    hashed = np.zeros(len(columns[0]), dtype=np.uint64)
    for values in columns:
        hashed = pd.util.hash_array(hashed ^ (values + 0.0).view(np.uint64))  # adding 0.0 makes -0.0 into 0.0
    return pd.factorize(hashed)[0]


def _firsts(codes: Array) -> Array:
    """Where each code first appears, if they are numbered in that order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
