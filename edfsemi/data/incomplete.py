"""Which rows are analysed."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import plain_label
from edfsemi.data.columns import settle
from edfsemi.data.spellings import listed
from edfsemi.data.treatment import MOST_AUTOMATIC_LEVELS
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

_DOSE_BANDS = 10
_FEWEST_EXPECTED = 12  # rows of an arm, for the loss of most of them to be more than chance
_GUTTED = 0.25  # an arm's share of complete rows, over that of the others


@dataclass(frozen=True)
class Gaps:
    """How many of some ``rows`` are ``incomplete``, and how many lack each column."""

    rows: int
    incomplete: int
    by_column: Counter[str] = field(hash=False)

    def __str__(self) -> str:
        return f"{self.incomplete:,} of {self.rows:,} rows have missing values ({_listed(self.by_column)})"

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
    found = Gaps(len(counted), int(incomplete.sum()), _counts(gaps, counted))
    if missing == "raise":
        raise EdfsemiError(f"{found}. Fill or remove them, or use missing='drop'.")
    if len(kept) == 0:
        raise EdfsemiError(f"{found}, which leaves none to analyse.")
    return kept, [found.dropped()]


def check_arms(
    name: str, treatment: pd.Series, gaps: dict[str, Array], counted: Array, *, discrete: bool
) -> list[EdfsemiWarning]:
    """Name the arms, or the doses, whose rows are all or mostly incomplete. Refuse if just one arm is left."""
    complete = ~np.logical_or.reduce(list(gaps.values()))
    if complete.all() and counted.all():
        return []
    known = treatment.notna().to_numpy()
    treatment, complete, counted = treatment[known], complete[known], counted[known]
    arms, distinct = pd.factorize(treatment, sort=True)
    is_dose = treatment.dtype == float and not discrete and len(distinct) > MOST_AUTOMATIC_LEVELS
    if len(distinct) > 1 and counted.any() and np.ptp(arms[counted]) == 0:
        only = plain_label(distinct[arms[counted][0]])
        raise EdfsemiError(f"Only rows with {name} = {only!r} have a weight above zero, and an effect needs others.")
    if is_dose:
        cuts = np.quantile(arms, np.arange(1, _DOSE_BANDS) / _DOSE_BANDS, method="lower")
        arms = np.searchsorted(cuts, arms)
    sizes, left = np.bincount(arms, counted), np.bincount(arms, counted & complete)
    expected = sizes * (left.sum() - left) / np.maximum(sizes.sum() - sizes, 1)
    lost = (expected >= _FEWEST_EXPECTED) & (left < _GUTTED * expected)
    lost |= (left == 0) & (sizes > 0) & (not is_dose)
    if not lost.any() or not left.any():
        return []

    rows = np.zeros(len(known), dtype=bool)
    rows[known] = lost[arms] & counted
    values = [plain_label(value) for value in pd.factorize(treatment[rows[known]], sort=True)[1]]
    which = f"from {values[0]:g} to {values[-1]:g}" if is_dose and len(values) > 1 else f"= {listed(values)}"
    share = "All" if not left[lost].any() else f"{int((sizes - left)[lost].sum()):,} of"
    found = f"{share} the {rows.sum():,} rows with {name} {which} have missing values ({_listed(_counts(gaps, rows))})"
    advice = (
        "A column that is recorded only under some treatments is no confounder: leave it out. Otherwise, fill it in."
    )
    if np.count_nonzero(left) < 2 and not is_dose:
        raise EdfsemiError(f"{found}, which leaves one arm and nothing to compare it with. {advice}")
    return [
        DataWarning(f"{found}, so the estimates say little or nothing of that treatment. {advice}", fault="lost arm")
    ]


def _counts(gaps: dict[str, Array], rows: Array) -> Counter[str]:
    return Counter({name: int(np.sum(gap & rows)) for name, gap in gaps.items()})


def _listed(counts: Counter[str]) -> str:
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
