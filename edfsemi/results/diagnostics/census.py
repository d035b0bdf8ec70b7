"""What the checks of a question count in each of its groups."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.results.diagnostics.edges import off_edge
from edfsemi.results.diagnostics.overlap import weighting
from edfsemi.results.groups import Group
from edfsemi.results.record import Record


@dataclass(frozen=True, eq=False)
class Census:
    """The counts are of the group's subgroup, and those of several sets of rows add up.

    Attributes
    ----------
    observed : int
        The rows with an outcome.
    outcomes : ndarray
        The same, for each level or basis function.
    events : dict
        For each finite edge of the family's range, those of them that are not on it.
    clusters : ndarray
        In each arm. It is empty without clusters.
    weighting : DataFrame or None
        For a group that has members, is asked about some treatments, and is not everyone.
    """

    observed: int
    outcomes: Array
    events: dict[float, Array]
    clusters: Array
    weighting: pd.DataFrame | None

    @classmethod
    def of(cls, record: Record, group: Group) -> Self:
        first, rows = record.first, group.subgroup.rows
        observed = first.a[rows][~np.isnan(first.y[rows])]
        edges = filter(np.isfinite, record.family.mean_range)
        return cls(
            len(observed),
            record.basis.coarse.counts(observed),
            {edge: off_edge(record, group.subgroup, edge) for edge in edges},
            np.empty(0) if record.cluster is None else record.units.clusters_by_arm(record.arms, rows),
            weighting(record, group) if group.at and not group.is_everyone and group.count(record) else None,
        )
