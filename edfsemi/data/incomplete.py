"""Which rows are analysed."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.columns import settle
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning


@dataclass(frozen=True)
class Gaps:
    """How many of some ``rows`` are ``incomplete``, and how many lack each column."""

    rows: int
    incomplete: int
    by_column: Counter[str] = field(hash=False)

    def __str__(self) -> str:
        return f"{self.incomplete:,} of {self.rows:,} rows have missing values ({listed_gaps(self.by_column)})"

    def dropped(self) -> EdfsemiWarning:
        """The warning that they were."""
        return DataWarning(f"{self}, and were dropped.", fault=self)


def rows_to_keep(gaps: dict[str, Array], counted: Array, missing: str) -> tuple[Array, list[EdfsemiWarning]]:
    """The positions of the ``counted`` rows that lack no value, and a warning if any were dropped."""
    incomplete = np.logical_or.reduce(list(gaps.values())) & counted
    kept = np.flatnonzero(counted & ~incomplete)
    if not counted.any():
        raise EdfsemiError("All the weights are zero.")
    if not incomplete.any():
        return kept, []
    found = Gaps(len(counted), int(incomplete.sum()), count_gaps(gaps, counted))
    if missing == "raise":
        raise EdfsemiError(f"{found}. Fill or remove them, or use missing='drop'.")
    if len(kept) == 0:
        raise EdfsemiError(f"{found}, which leaves none to analyse.")
    return kept, [found.dropped()]


def count_gaps(gaps: dict[str, Array], rows: Array) -> Counter[str]:
    """How many of some rows lack each column."""
    return Counter({name: int(np.sum(gap & rows)) for name, gap in gaps.items()})


def listed_gaps(counts: Counter[str]) -> str:
    """Those counts, for a message."""
    return ", ".join(f"{name}: {count:,}" for name, count in counts.items() if count)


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
