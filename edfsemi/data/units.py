"""How the rows were sampled: clusters and strata. Fold labels are read in the same way."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import label_key, plain_label, spelt_one_way
from edfsemi.data.frames import Frame, columns_or_values
from edfsemi.data.missing_codes import is_code
from edfsemi.data.spellings import differing_in_case, listed, merge_spellings
from edfsemi.data.treatment import Treatment
from edfsemi.errors import FALSE_ALARMS, DataWarning, EdfsemiError, EdfsemiWarning

_REUSED = 0.9  # of the repeats that there would be, if every stratum took its labels from the same list
_SHORT_LIST = 4
_SINGLE_ROWS = 0.9  # clusters for each row, above which they change nothing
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
    cluster: Grouping | None,
    strata: Grouping | None,
    kept: Array,
    y: Array,
    treatment: Treatment,
    notes: list[EdfsemiWarning],
) -> tuple[Array | None, Array | None, Array | None]:
    """The kept rows' clusters and strata, numbered from 0, and the units that were sampled in each stratum."""
    units = None if cluster is None else cluster.codes
    homes = sizes = None
    if strata is not None:
        if cluster is not None:  # Surveys number their units afresh in each stratum.
            units = _crossed(strata.codes, cluster.codes)
            notes += _check_nesting(cluster, strata, units, partial(_parts_agree, cluster, strata, kept, y, treatment))
        homes, present = pd.factorize(strata.codes[kept])
        sizes = _units_in_strata(strata.codes, units)[present]
        _require_two_units(strata, present[sizes < 2], "row" if units is None else "cluster")
    if cluster is not None and units is not None:
        notes += _check_crossing(cluster, kept)
        units = pd.factorize(units[kept])[0]
        if units.max() == 0:
            raise EdfsemiError("Every row is in one cluster, and a standard error needs at least two.")
    return units, homes, sizes


def _codes(values: pd.Series, argument: str, notes: list[EdfsemiWarning]) -> Array:
    """IDs are never read as numbers: they may well be too long for a float."""
    try:
        codes, distinct = pd.factorize(spelt_one_way(values) if values.dtype.kind == "f" else values)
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
    if distinct.dtype.kind in "if" and np.sum(distinct < 0) == 1 and distinct.min() < -1 and is_code(distinct.min()):
        notes.append(DataWarning(f"In {where}, {distinct.min():g} was kept as a level. If it is missing, use NaN."))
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


def _check_crossing(cluster: Grouping, kept: Array) -> list[EdfsemiWarning]:
    """Elsewhere, a firm and a year ask for two-way clustering. Here their combinations are single rows."""
    if len(cluster.columns) < 2 or len(np.unique(cluster.codes[kept])) < _SINGLE_ROWS * len(kept):
        return []
    return [
        DataWarning(
            "Each combination of the columns in cluster= is one cluster, and nearly every row is then alone in its "
            "own. That is not two-way clustering. Give the one column within which the rows are most alike.",
            shown_by="all",
        )
    ]


def _check_nesting(
    cluster: Grouping, strata: Grouping, units: Array, parts_agree: Callable[[], bool]
) -> list[EdfsemiWarning]:
    """Warn of a label in several strata, unless the clusters are plainly numbered afresh in each."""
    distinct, rows = np.unique(units, return_index=True)
    rows = rows[distinct >= 0]
    labels, first, homes = np.unique(cluster.codes[rows], return_index=True, return_counts=True)
    sizes, repeats = np.bincount(strata.codes[rows]), len(rows) - len(labels)
    if repeats == 0:
        return []
    keys = (label_key(label) for label in cluster.columns[-1].iloc[rows[first]])
    short = len(labels) <= max(_SHORT_LIST, int(np.sum(sizes > 0)))
    reused = repeats >= _REUSED * (len(rows) - sizes.max())
    if reused and (short or (any(map(_FIRST_OF_A_SERIES.fullmatch, keys)) and not parts_agree())):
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


def _parts_agree(cluster: Grouping, strata: Grouping, kept: Array, y: Array, treatment: Treatment) -> bool:
    """Whether the parts that share a label have like outcomes: an F test on their mean ranks within the arms."""
    ranks = pd.Series(y).groupby(treatment.strata(np.arange(len(y)))).rank(pct=True)
    parts = ranks.groupby([cluster.codes[kept], strata.codes[kept]]).mean().dropna()
    parts -= parts.groupby(level=1).transform("mean")
    shared = parts.groupby(level=0).transform("mean")
    labels, homes = (parts.index.get_level_values(level).nunique() for level in (0, 1))
    df = len(parts) - labels - homes + 1
    if df < 1 or labels < 2:
        return False
    between, within = np.sum(shared**2) / (labels - 1), np.sum((parts - shared) ** 2) / df
    return bool(fdtrc(labels - 1, df, between / max(within, np.finfo(float).eps)) < FALSE_ALARMS)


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
            "a survey, pass all of it, with a weight of zero for the rows to leave out. If they are a trial's, "
            "use treatment_model=RCT(strata=...)."
        )
