"""Frequency weights: each row of a table stands for so many units, and is repeated that often before it is read.

Folds, learners, variances and counts then need no second form, and give exactly what the units' own rows give.
"""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.columns import as_floats, read_numbers
from edfsemi.data.frames import Frame, column_or_values
from edfsemi.data.incomplete import rows_to_keep
from edfsemi.data.outcome import fractional
from edfsemi.data.size_limits import require_memory
from edfsemi.data.treatment import Treatment
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

_OWN_COLUMNS = 12  # that a fit keeps for each row, beside the formulas' variables
_FEWEST_UNITS = 10
_UNLIKELY = 0.01
_IF_SAMPLING_WEIGHTS = "If they are sampling weights, pass them as weights=."


def expanded(table: Frame, given: Any, variables: int, missing: str, notes: list[EdfsemiWarning]) -> Frame:
    """A row for each unit, if there is memory for so many ``variables``."""
    counts = read_numbers(column_or_values(table, given, "frequencies"), "frequencies", notes).to_numpy()
    if not np.any(counts != 0):
        raise EdfsemiError("All the frequencies are zero.")
    kept, dropped = rows_to_keep({"frequencies": np.isnan(counts)}, counts != 0, missing)
    notes += dropped
    counts = counts[kept]
    if len(wrong := counts[np.isinf(counts) | (counts < 0)]):
        raise EdfsemiError(f"{len(wrong):,} frequencies are negative or infinite. Correct or remove those rows.")
    if len(wrong := counts[fractional(counts) | (counts < 0.5)]):
        raise EdfsemiError(
            f"frequencies count units, but {len(wrong):,} are not whole numbers, such as {wrong[0]:.6g}. "
            + _IF_SAMPLING_WEIGHTS
        )
    advice = (
        f"{_IF_SAMPLING_WEIGHTS} Otherwise, divide large counts by 100 and round them: the estimates then hardly "
        "change, and their standard errors are 10 times too large."
    )
    what = "A row for each unit that frequencies= counts"
    require_memory(what, round(counts.sum()), variables + _OWN_COLUMNS, advice=advice)
    return table.repeated(np.repeat(kept, counts.round().astype(int)))


def check_units(
    y: Array,
    treatment: Treatment,
    covariates: dict[str, pd.Series],
    sizes: dict[str, Array],
    cluster: Array | None,
    origin: Array,
) -> list[EdfsemiWarning]:
    """Warn if the table's rows seem to hold their units' mean or total, where each unit's own outcome is needed.

    ``origin`` is each unit's row of the table. Units that agree in the treatment and every covariate seldom all have
    one outcome, unless most others have it too.
    """
    observed = np.flatnonzero(~np.isnan(y))
    _, first, counts = np.unique(origin[observed], return_index=True, return_counts=True)
    rows = observed[first]
    for key in ("trials", "exposure"):
        if key in sizes and counts.max() > 1 and np.array_equal(sizes[key][rows], counts):
            raise EdfsemiError(
                f"frequencies and {key} are the same numbers, which counts every unit many times over. For a row of "
                f"events out of so many, pass them as {key}= and weights=."
            )
    if cluster is not None:  # whose units may share an outcome
        return []
    columns = [treatment.values, *map(as_floats, covariates.values())]
    cell = np.unique(np.column_stack([values[rows] for values in columns]), axis=0, return_inverse=True)[1].ravel()
    outcome = pd.factorize(y[rows])[0]
    units, is_pure = np.bincount(cell, counts), pd.Series(outcome).groupby(cell).nunique().to_numpy() == 1
    share = np.bincount(outcome, counts)[outcome] / counts.sum()
    telling = is_pure[cell] & (units[cell] >= _FEWEST_UNITS) & (share ** (units[cell] - 1) < _UNLIKELY)
    # That units share the usual outcome, as they do if events are rare, says nothing either way.
    judged = telling | (share < 0.5)
    if counts @ telling <= counts @ judged / 2:
        return []
    return [
        DataWarning(
            "Nearly all the units that share a treatment and covariates have the same outcome. frequencies= takes "
            "a row's outcome as that of each of its units, so if it is their mean or their total, their spread is "
            f"lost and intervals are too narrow. Give a row for each outcome that occurred. {_IF_SAMPLING_WEIGHTS}"
        )
    ]
