"""How the rows were sampled: clusters and strata. Fold labels are read in the same way."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import label_key, plain_label
from edfsemi.data.frames import Frame, columns_or_values
from edfsemi.data.spellings import differing_in_case, listed, merge_spellings
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

_REUSED = 0.9  # of the repeats that there would be, if every stratum took its labels from the same list
_SHORT_LIST = 4
_FIRST_OF_A_SERIES = re.compile(r"\D*0*[01]|[aA]")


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

    def label(self, code: int) -> Any:
        """One group, as the user wrote it."""
        row = int(np.argmax(self.codes == code))
        parts = tuple(plain_label(values.iloc[row]) for values in self.columns)
        return parts if len(parts) > 1 else parts[0]


def read_grouping(frame: Frame, given: Any, argument: str, notes: list[EdfsemiWarning]) -> Grouping:
    """The groups in a column, in values, or in a list of columns."""
    columns = columns_or_values(frame, given, argument)
    codes = _codes(columns[0], argument, notes)
    for values in columns[1:]:
        codes = _crossed(codes, _codes(values, argument, notes))
    return Grouping(codes, columns)


def sampling_design(
    cluster: Grouping | None, strata: Grouping | None, kept: Array, notes: list[EdfsemiWarning]
) -> tuple[Array | None, Array | None, Array | None]:
    """The kept rows' clusters and strata, numbered from 0, and the units that were sampled in each stratum."""
    units = None if cluster is None else cluster.codes
    homes = sizes = None
    if strata is not None:
        if cluster is not None:  # Surveys number their units afresh in each stratum.
            units = _crossed(strata.codes, cluster.codes)
            notes += _check_nesting(cluster, strata, units)
        homes, present = pd.factorize(strata.codes[kept])
        sizes = _units_in_strata(strata.codes, units)[present]
        _require_two_units(strata, present[sizes < 2], "row" if units is None else "cluster")
    if units is not None:
        units = pd.factorize(units[kept])[0]
        if units.max() == 0:
            raise EdfsemiError("Every row is in one cluster, and a standard error needs at least two.")
    return units, homes, sizes


def _codes(values: pd.Series, argument: str, notes: list[EdfsemiWarning]) -> Array:
    """IDs are never read as numbers: they may well be too long for a float."""
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError) as error:
        raise EdfsemiError(f"{argument} must be one label for each row: {error}") from error
    where = argument if values.name is None else f"{argument}={values.name!r}"
    if distinct.dtype.kind == "f" and np.any(np.spacing(np.abs(np.asarray(distinct))) > 1):
        notes.append(
            DataWarning(
                f"In {where}, the labels are floats too long to be exact, so some may have run together. "
                "Read them from the file as text."
            )
        )
    if distinct.dtype.kind != "O":
        return codes
    merged = merge_spellings(distinct.tolist(), where, notes)
    if variants := differing_in_case(merged):
        notes.append(
            DataWarning(
                f"In {where}, {listed(variants)} differ only in case, and were kept apart. If they are the same, "
                "merge them with .astype('string').str.casefold().",
                fault=("case", where),
            )
        )
    return np.append(pd.factorize(pd.Series(merged, dtype=object))[0], -1)[codes]


def _check_nesting(cluster: Grouping, strata: Grouping, units: Array) -> list[EdfsemiWarning]:
    """Warn of a label in several strata, unless the clusters are plainly numbered afresh in each."""
    distinct, rows = np.unique(units, return_index=True)
    rows = rows[distinct >= 0]
    labels, first, homes = np.unique(cluster.codes[rows], return_index=True, return_counts=True)
    sizes, repeats = np.bincount(strata.codes[rows]), len(rows) - len(labels)
    if repeats == 0:
        return []
    keys = (label_key(label) for label in cluster.columns[-1].iloc[rows[first]])
    serial = len(labels) <= max(_SHORT_LIST, int(np.sum(sizes > 0))) or any(map(_FIRST_OF_A_SERIES.fullmatch, keys))
    if serial and repeats >= _REUSED * (len(rows) - sizes.max()):
        return []
    shared = labels[homes > 1]
    one, other = strata.codes[rows][cluster.codes[rows] == shared[0]][:2]
    return [
        DataWarning(
            f"{len(shared):,} of {len(labels):,} cluster labels are in more than one stratum, as "
            f"{cluster.label(shared[0])!r} is in {strata.label(one)!r} and {strata.label(other)!r}. Clusters are "
            "nested in strata, so each part was taken as a cluster, which can make intervals too narrow. Give each "
            "cluster one stratum; or, if the parts are different clusters, list both columns in cluster=."
        )
    ]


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
        named = listed([strata.label(code) for code in lonely[:6]], 5)
        which = f"The stratum {named} has" if len(lonely) == 1 else f"{len(lonely):,} strata ({named}) have"
        raise EdfsemiError(
            f"{which} only one {unit}, and a variance within a stratum needs two. Merge such a stratum with a "
            f"neighbour{', keeping their clusters apart' if unit == 'cluster' else ''}. If these data are part of "
            "a survey, pass all of it, with a weight of zero for the rows to leave out."
        )
