"""The tables of `Fit.remainder` and `Fit.score_gap`."""

from typing import Any

import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.results.diagnostics import remainder
from edfsemi.results.queries import Estimator, Queries
from edfsemi.results.questions import Group, Question, apart_from, few_values, reference_value, treatment_values
from edfsemi.results.record import Record


def _contrasts(record: Record, values: Array, reference: Any) -> list[Question]:
    everyone, base = Group(), reference_value(record, reference)
    return [Question(everyone, value, base) for value in apart_from(record, values, base)]


def remainder_table(queries: Queries, at: Any) -> pd.DataFrame:
    """The table that ``Fit.remainder`` returns: the means, then their differences from the reference."""
    record, everyone = queries.record, Group()
    values = treatment_values(record, few_values(record) if at is None else at)
    estimates = [queries.means([Question(everyone, value) for value in values], None, Estimator())]
    if contrasts := _contrasts(record, values, None):
        estimates.append(queries.effects(contrasts, None, Estimator()))
    parts = [
        pd.concat([queries.structure.table(estimate), remainder.bound_columns(record, estimate)], axis=1)
        for estimate in estimates
    ]
    return pd.concat(parts).rename_axis(record.labels.treatment)


def score_table(queries: Queries, at: Any = None, scale: str = "link", method: str = "treg") -> pd.DataFrame:
    """The table that ``Fit.score_gap`` returns."""
    record, estimator, everyone = queries.record, Estimator(scale, method), Group()
    values = treatment_values(record, few_values(record) if at is None else at)
    se = queries.means([Question(everyone, value) for value in values], None, estimator).bse
    gap = record.basis(values) @ queries.score_gap(estimator)
    return pd.DataFrame({"gap": gap, "se": se, "gap_over_se": gap / se})
