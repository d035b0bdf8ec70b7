"""Which rows are analysed."""

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.columns import settle
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning


def rows_to_keep(
    needed: dict[str, pd.Series], weights: pd.Series | None, missing: str, notes: list[EdfsemiWarning]
) -> Array:
    """The positions of the rows that have every needed value, and some weight."""
    gaps = {name: pd.isna(values.values) for name, values in needed.items()}
    counted = np.ones(len(next(iter(gaps.values()))), dtype=bool) if weights is None else weights.to_numpy() != 0
    incomplete = np.logical_or.reduce(list(gaps.values())) & counted
    kept = np.flatnonzero(counted & ~incomplete)
    if incomplete.any():
        counts = ", ".join(f"{name}: {np.sum(gap & counted):,}" for name, gap in gaps.items() if (gap & counted).any())
        found = f"{incomplete.sum():,} of {len(counted):,} rows have missing values ({counts})"
        if missing == "raise":
            raise EdfsemiError(f"{found}. Fill or remove them, or use missing='drop'.")
        if len(kept) == 0:
            raise EdfsemiError(f"{found}, which leaves none to analyse.")
        notes.append(DataWarning(f"{found}, and were dropped."))
    if len(kept) == 0:
        raise EdfsemiError("All the weights are zero.")
    return kept


def on_rows(columns: dict[str, pd.Series], kept: Array) -> dict[str, pd.Series]:
    """Read columns on the kept rows, in their plain dtypes."""
    settled = {}
    for name, values in columns.items():
        settled[name] = values = settle(
            values if len(kept) == len(values) else values.iloc[kept].reset_index(drop=True)
        )
        infinite = np.isinf(values.values).sum() if values.dtype == float else 0
        if infinite:
            raise EdfsemiError(f"{name!r} is infinite in {infinite:,} rows. Correct them, or set them to NaN.")
    return settled
