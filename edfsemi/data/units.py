"""How the rows were sampled: clusters and strata. Fold labels are read in the same way."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.alignment import plain_label
from edfsemi._runtime.arrays import Array
from edfsemi.data.frames import columns_or_values
from edfsemi.errors import EdfsemiError


@dataclass(frozen=True, eq=False)
class Grouping:
    """A group for each row of the data.

    Attributes
    ----------
    codes : ndarray
        From 0, and -1 where a label is missing or blank.
    columns : list of Series
        The labels, whose combinations are the groups.
    """

    codes: Array
    columns: list[pd.Series]

    def label(self, code: int) -> str:
        """One group, as the user wrote it."""
        row = int(np.argmax(self.codes == code))
        parts = tuple(plain_label(values.iloc[row]) for values in self.columns)
        return repr(parts if len(parts) > 1 else parts[0])


def read_grouping(frame: pd.DataFrame, given: Any, argument: str) -> Grouping:
    """The groups in a column, in values, or in a list of columns."""
    columns = columns_or_values(frame, given, argument)
    codes = _codes(columns[0], argument)
    for values in columns[1:]:
        codes = _crossed(codes, _codes(values, argument))
    return Grouping(codes, columns)


def sampling_design(
    cluster: Grouping | None, strata: Grouping | None, kept: Array
) -> tuple[Array | None, Array | None, Array | None]:
    """The kept rows' clusters and strata, numbered from 0, and the units that were sampled in each stratum."""
    units = None if cluster is None else cluster.codes
    homes = sizes = None
    if strata is not None:
        # Surveys number their units afresh in each stratum.
        units = None if units is None else _crossed(strata.codes, units)
        homes, present = pd.factorize(strata.codes[kept])
        sizes = _units_in_strata(strata.codes, units)[present]
        _require_two_units(strata, present[sizes < 2], "row" if units is None else "cluster")
    if units is not None:
        units = pd.factorize(units[kept])[0]
        if units.max() == 0:
            raise EdfsemiError("Every row is in one cluster, and a standard error needs at least two.")
    return units, homes, sizes


def _codes(values: pd.Series, argument: str) -> Array:
    # IDs are taken as they are: they may well differ in case alone, or be too long for a float.
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError) as error:
        raise EdfsemiError(f"{argument} must be one label for each row: {error}") from error
    blank = [isinstance(label, str | bytes) and not label.strip() for label in distinct.tolist()]
    return np.where(np.append(blank, True)[codes], -1, codes)


def _crossed(first: Array, second: Array) -> Array:
    pairs = pd.factorize(first * (second.max() + 2) + second)[0]
    return np.where((first < 0) | (second < 0), -1, pairs)


def _units_in_strata(strata: Array, units: Array | None) -> Array:
    """Rows that the analysis drops count too: they were sampled, and a survey's variance depends on that."""
    if units is None:
        return np.bincount(strata[strata >= 0])
    distinct, first = np.unique(units, return_index=True)
    return np.bincount(strata[first[distinct >= 0]])


def _require_two_units(strata: Grouping, lonely: Array, unit: str) -> None:
    if len(lonely):
        listed = ", ".join(map(strata.label, lonely[:5])) + (", ..." if len(lonely) > 5 else "")
        which = f"The stratum {listed} has" if len(lonely) == 1 else f"{len(lonely):,} strata ({listed}) have"
        raise EdfsemiError(
            f"{which} only one {unit}, and a variance within a stratum needs two. Merge such a stratum with a "
            f"neighbour{', keeping their clusters apart' if unit == 'cluster' else ''}. If these data are part of "
            "a survey, pass all of it, with a weight of zero for the rows to leave out."
        )
