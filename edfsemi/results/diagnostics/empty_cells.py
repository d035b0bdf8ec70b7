"""Notice a category of a covariate that has no events under one treatment, though it has under others.

A model that lacks their interaction predicts events there, and so hides that the link scale is infinite.
"""

from itertools import product

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiWarning
from edfsemi.results.record import Record, savable
from edfsemi.results.words import equalities

_EXPECTED = 12  # events; none is then a chance of 1 in 160,000
_GLANCE = 50  # rows


def check_empty_cells(record: Record) -> list[EdfsemiWarning]:
    """A warning that names the cell where the most events were to be expected."""
    if record.sieve:
        return []
    y, arms, found = record.outcomes, record.arms, []
    edges = [edge for edge in record.family.mean_range if np.isfinite(edge) and edge in record.link.domain]
    counted = {edge: (~np.isnan(y), np.abs(y - edge) > 0) for edge in edges if edge in y}
    for name, edge in product(record.covariates, counted):
        if (categories := _categories(record.covariates[name])) is None:
            continue
        shape = len(categories.categories), arms.max() + 1
        cells = np.ravel_multi_index((categories.codes, arms), shape)
        rows, events = (np.bincount(cells, each, shape[0] * shape[1]).reshape(shape) for each in counted[edge])
        expected = np.where(events == 0, _expected(rows, events), 0)
        category, arm = np.unravel_index(expected.argmax(), shape)
        where = f"{record.describe_cell(int(arm))} and {equalities([name], [savable(categories.categories[category])])}"
        found.append((expected.max(), f"is {edge:g} in all {rows[category, arm]:,.0f} rows with {where}", where))
    if not found or (worst := max(found))[0] < _EXPECTED:
        return []
    return [
        DataWarning(
            f"No events: {record.labels.outcome!r} {worst[1]}, where the other rows suggest that {worst[0]:,.0f} would "
            f"differ. Check how it was recorded. If it is right, the {record.link.name} link is infinite there, and "
            "so is its average: use scale='difference' or 'ratio'.",
            fault=("empty cell", worst[2]),
            shown_by="all",
        )
    ]


def _categories(values: pd.Series) -> pd.Categorical | None:
    """Those of a covariate that has categories, or two values."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return pd.Categorical(values)
    if len(set(values.to_numpy()[:_GLANCE])) > 2:
        return None
    codes, distinct = pd.factorize(values)
    return pd.Categorical.from_codes(codes, distinct) if len(distinct) == 2 else None


def _expected(rows: Array, events: Array) -> Array:
    """Each cell's events, if its arm and its category act by multiplying; at most by the lower of their own rates."""

    def elsewhere(x: Array) -> Array:
        in_arm, in_category = x.sum(axis=0) - x, x.sum(axis=1, keepdims=True) - x
        return np.array([in_arm, in_category, x.sum() - in_arm - in_category - x])

    rates = elsewhere(events) / np.maximum(elsewhere(rows), 1)
    return rows * rates[0] * rates[1] / np.maximum(rates.max(axis=0), 1e-300)
