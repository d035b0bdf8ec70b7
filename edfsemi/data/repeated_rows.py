"""Notice rows that are copies of others, and so are not one unit each.

Coarse variables repeat by chance, so repeats alone prove nothing. A *cell* is the rows that agree in the treatment
and the covariates, and a *pattern* is those of a cell that agree in the outcome too. Copies agree in the outcome
far more often than the outcomes of other cells suggest.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.columns import as_floats
from edfsemi.data.count_tables import check_table
from edfsemi.data.spellings import listed
from edfsemi.data.treatment import Treatment
from edfsemi.errors import DataWarning, EdfsemiWarning

_MATERIAL = 0.02  # of an arm's rows: fewer copies move a standard error by under 2%
_BEYOND_CHANCE = 10  # times
_BEYOND_NEAR_TIES = 3  # times
_FEWEST_EVENTS = 5
_FEWEST_CELLS = 20
_FEWEST_STEPS = 100  # between the outcomes of a cell, for the least to be their resolution
_HEAP = 0.05  # the share of rows with one outcome, such as zero, beyond which a tie is no sign
_AS_IF_DRAWN = 1.5  # the variance of the numbers of copies over their mean, which is 1 for draws and less for a merge
_REVISITS = 0.2  # the least share of later rows, if there is a row for each visit
_VARIED = 0.8  # the most that a covariate's commonest value may have, for agreement in it to be a sign
_GLANCE = 1000  # rows


def check_repeats(
    y: Array,
    treatment: Treatment,
    covariates: dict[str, pd.Series],
    sizes: dict[str, Array],
    cluster: Array | None,
    weights: Any,
    blocks: int = 1,
) -> list[EdfsemiWarning]:
    """Warn of copied rows outside one cluster, and of a table of counts. ``weights`` is the user's argument.

    In one of several random ``blocks``, a row seldom meets its copy, so that many times fewer are material.
    """
    observed = ~np.isnan(y)
    rows = slice(None) if observed.all() else observed
    y, a, cluster = y[rows], treatment.values[rows], None if cluster is None else cluster[rows]
    named = {name: as_floats(values)[rows] for name, values in covariates.items()}
    columns = [y, a, *named.values(), *(sizes[key][rows] for key in ("exposure", "trials") if key in sizes)]
    patterns = None if any(map(_never_repeats, columns)) else _combinations(columns)
    if cluster is None and (notes := check_table(columns, patterns, sizes, weights)):
        return notes

    copies = partial(_copies, treatment=treatment, cluster=cluster, material=_MATERIAL / blocks)
    found, alike = None if patterns is None else copies(columns, patterns), "every covariate"
    if not found and (shared := _shared_with_the_outcome(y, a, named)):
        columns, alike = [y, a, *map(named.__getitem__, shared)], listed(shared)
        found = copies(columns, _combinations(columns))
    if not found:
        return []
    return [
        DataWarning(
            f"{found[0]:,} of {len(observed):,} rows are copies of others{found[1]}: they are identical in the "
            f"outcome, the treatment and {alike}, far more often than by chance. Each counts as a new unit, which "
            "makes intervals too narrow. If oversampling or a merge duplicated them, drop the copies. If they share "
            "a person or a group, pass that as cluster=."
            + f" Copies in other blocks are not counted, so the share may be {blocks} times as large."
            * (blocks > 1),
            fault="copied rows",
        )
    ]


def _copies(
    columns: list[Array], patterns: Array, treatment: Treatment, cluster: Array | None, material: float
) -> tuple[int, str] | None:
    """How many rows are copies, and where. ``columns`` are the outcome, the treatment, and then the others."""
    units = np.arange(len(patterns)) if cluster is None else _firsts(_combinations([patterns, cluster]))
    counts, first = np.bincount(patterns[units]), units[_firsts(patterns[units])]
    arm = np.zeros(len(first), dtype=int) if treatment.levels is None else columns[1][first].astype(int)
    shares = np.bincount(arm, counts - 1) / np.maximum(np.bincount(arm, counts), 1)
    worst = int(shares.argmax())
    if shares[worst] < material:
        return None
    distinct = [values[first] for values in columns]
    cell = _combinations(distinct[1:])
    value = _ranks(distinct[0], cell)
    if not (
        _whole_data_repeat(cell, counts)
        or _fine_outcomes_tie(value, cell, counts, arm == worst)
        or _coarse_outcomes_agree(value, cell, counts)
        or _one_row_recurs(distinct, counts)
    ):
        return None
    where = "" if cluster is None else " in other clusters"
    if len(shares) > 1 and shares[worst] > 2 * np.delete(shares, worst).max():
        where += f", most often with {treatment.describe(worst)}"
    return len(units) - len(first), where


def _ranks(y: Array, cell: Array) -> Array:
    """Outcomes' ranks, as finely as a cell tells them apart. A change from a baseline looks finer than it is."""
    order = np.lexsort((y, cell))
    steps = np.diff(y[order])[np.diff(cell[order]) == 0]
    return np.unique(np.floor(y / steps.min() + 0.5) if len(steps) >= _FEWEST_STEPS else y, return_inverse=True)[1]


# These take, for each pattern, its outcome as a rank, its cell and its number of rows.


def _whole_data_repeat(cell: Array, counts: Array) -> bool:
    return bool(len(counts) >= _FEWEST_CELLS and np.gcd.reduce(counts) > 1 and cell.max() + 1 < len(counts))


def _fine_outcomes_tie(value: Array, cell: Array, counts: Array, among: Array) -> bool:
    """Whether a cell's outcomes tie far more often than those of other cells, and than they just miss a tie."""
    rows, chance = _chances(value, cell, counts)
    # Only where cells overlap do the others show how seldom an outcome ties.
    order = np.argsort(value, kind="stable")
    changes = np.diff(cell[order]) != 0
    judged = np.zeros(len(cell), dtype=bool)
    judged[order] = np.append(changes, False) | np.append(False, changes)
    judged &= among & (chance < _HEAP)
    extra = counts[among & (chance < _HEAP)] - 1
    if not judged.any() or (cell.max() < _FEWEST_CELLS and extra.var() > _AS_IF_DRAWN * extra.mean()):
        return False  # with so few cells, one may have heaps of its own, as wages do among those who work
    position = cell * (value.max() + 2) + value
    near_ties = np.count_nonzero(np.isin(position[judged] + 1, position))
    # A cell's units are its different outcomes, and all its rows with a common one, such as no event.
    units = np.bincount(cell, np.where(chance < _HEAP, 1, counts))[cell]
    expected = np.minimum(np.where(rows > 1, np.maximum(units - 1, 1), 0) * chance, 1)[judged].sum()
    needed = _FEWEST_EVENTS + max(
        _BEYOND_CHANCE * expected, _BEYOND_NEAR_TIES * near_ties * (cell.max() >= _FEWEST_CELLS)
    )
    return bool(np.count_nonzero(counts[judged] > 1) >= needed)


def _coarse_outcomes_agree(value: Array, cell: Array, counts: Array) -> bool:
    """A coarse outcome often differs within a cell, unless its rows are copies."""
    (rows, chance), outcomes = _chances(value, cell, counts), np.bincount(cell)[cell]
    mixed, expected = np.sum((outcomes > 1) / outcomes), np.sum((1 - chance ** (rows - 1)) * counts / rows)
    return bool(cell.max() >= _FEWEST_CELLS and expected >= _BEYOND_CHANCE * (mixed + 1))


def _chances(value: Array, cell: Array, counts: Array) -> tuple[Array, Array]:
    """The rows in a pattern's cell, and its outcome's share in the other cells."""
    rows = np.bincount(cell, counts)[cell]
    return rows, (np.bincount(value, counts)[value] - counts) / np.maximum(counts.sum() - rows, 1)


def _one_row_recurs(columns: list[Array], counts: Array) -> bool:
    """Whether a frequent pattern has an outcome, and a value of another fine column, that no other pattern has."""

    def its_own(values: Array) -> Array:
        codes = pd.factorize(values)[0]
        is_fine = codes.max() >= max(_FEWEST_CELLS, len(codes) / 2)
        return (np.bincount(codes)[codes] == 1) & (values != 0) & is_fine

    suspects = (counts >= _FEWEST_EVENTS) & its_own(columns[0])
    return bool(suspects.any()) and any((suspects & its_own(values)).any() for values in columns[1:])


def _shared_with_the_outcome(y: Array, a: Array, covariates: dict[str, Array]) -> list[str]:
    """The covariates that rows with one outcome and treatment share, where others, such as a visit's number, differ.

    It takes a fine outcome, and two covariates that seldom agree by chance, of which one is fine. One alone may have
    gone into the outcome, as a baseline does into a change.
    """
    if len(covariates) < 3 or len(np.unique(y[:_GLANCE])) < _FEWEST_CELLS or _never_repeats(y):
        return []
    group = _combinations([y, a])
    second = np.delete(np.arange(len(y)), first := _firsts(group))
    pairs = second[np.unique(group[second], return_index=True)[1][:_GLANCE]]
    if len(pairs) < _FEWEST_CELLS or len(second) < _REVISITS * len(y):
        return []
    shared = [name for name, x in covariates.items() if np.mean(x[pairs] == x[first[group[pairs]]]) > 1 - _HEAP]
    counts = [np.unique(covariates[name][pairs], return_counts=True)[1] for name in shared]
    telling = [len(each) for each in counts if each.max() < _VARIED * len(pairs)]
    return shared if len(telling) > 1 and max(telling) >= _FEWEST_CELLS and len(shared) < len(covariates) else []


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
