"""Move everyone's treatment a little, and compare with the natural course.

For a dose that is a modified treatment policy, and for two levels an incremental intervention on the odds.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning
from edfsemi.results.description import Axis, Description, Estimator
from edfsemi.results.diagnostics.overlap import check_shifts
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import (
    EFFECT_SCALES,
    numbers_between,
    require_estimator,
    require_surface,
    subgroups,
)
from edfsemi.results.queries.query import Estimand, Part, Query
from edfsemi.results.queries.terms import estimand_of, from_terms
from edfsemi.results.record import Record
from edfsemi.semiparametric import estimands
from edfsemi.semiparametric.equation import Solution
from edfsemi.semiparametric.surface import Surface
from edfsemi.semiparametric.tables import Tables

_FEWEST_POINTS = 3
_FEW, _NEARLY_ALL = 0.2, 0.9  # shares of the rows


def shift(record: Record, delta: Any, odds: Any, by: Any, estimator: Estimator) -> Query:
    """The question of ``Fit.shift``."""
    estimator = replace(estimator, scale="difference") if estimator.scale == "response" else estimator
    if (delta is None) == (odds is None):
        raise EdfsemiError("shift takes one of delta, for a dose, and odds=, for a treatment with two levels.")
    return _of_dose(record, delta, by, estimator) if odds is None else _of_odds(record, odds, by, estimator)


def _of_dose(record: Record, delta: Any, by: Any, estimator: Estimator) -> Query:
    require_estimator(estimator, "shift", EFFECT_SCALES, "tmle")
    surface = require_surface(record, "shift(delta)", "for two levels, use shift(odds=...)")
    span = float(np.ptp(surface.doses))
    name, deltas = record.labels.treatment, numbers_between("delta", delta, -span, span)
    moved = _moved(surface, record.all_doses, deltas)
    whose = f"everyone's {name}" if moved.min() >= _NEARLY_ALL else name
    along = Axis(pd.Index(deltas, name="shift"), f"Change in {whose}", origin=0, fewest=_FEWEST_POINTS)
    each = [estimand_of(partial(estimands.dose_shift, delta=value), by) for value in deltas]
    if estimator.method == "tmle":
        each = [partial(_targeted_shift, value) for value in deltas]
    query = _against_what_happened(record, each, along, f"with {whose} shifted", by, estimator)
    notes = _check_moved(deltas, moved, _count(record), "")
    for own in query.subgroups if by is not None and record.has_every_row and not notes else ():
        doses = record.first.a[own.rows]
        notes += _check_moved(deltas, _moved(surface, doses, deltas), len(doses), own.where)
    notes += record.in_all_rows(partial(check_shifts, deltas=deltas))
    return replace(query, description=replace(query.description, footnotes=_who_moves(record, moved)), warnings=notes)


def _moved(surface: Surface, doses: Array, deltas: Array) -> Array:
    """The share of these doses that each shift moves."""
    return np.array([surface.spans(doses + delta).mean() for delta in deltas])


def _count(record: Record) -> int | None:
    """Of the rows, unless only a selection of their doses is at hand."""
    return record.total_rows if len(record.all_doses) == record.total_rows else None


def _who_moves(record: Record, moved: Array) -> tuple[str, ...]:
    if moved.min() == 1:
        return ()
    share = _of_the_rows(moved, _count(record))
    return (f"This moves {share}. A dose that would pass those that were seen stays as it is.",)


def _check_moved(deltas: Array, moved: Array, count: int | None, where: str) -> list[EdfsemiWarning]:
    if moved.min() >= _FEW:
        return []
    delta, few = deltas[moved.argmin()], _of_the_rows(moved.min(keepdims=True), count)
    return [
        DataWarning(
            f"A shift of {delta:g} moves only {few}{where}: it would take the others "
            f"{'below the least' if delta < 0 else 'above the greatest'} dose that was seen. The effect is spread over "
            "everyone, and so is small. Ask about a smaller shift, or compare two doses with effect()."
        )
    ]


def _of_the_rows(shares: Array, count: int | None) -> str:
    """As in "13 of 212 rows", or "13 to 200 of 212 rows". Without a count, as shares."""
    ends = dict.fromkeys([shares.min(), shares.max()])
    if count is None:
        return f"{' to '.join(f'{share:.1%}' for share in ends)} of the rows"
    return f"{' to '.join(f'{share * count:,.0f}' for share in ends)} of {count:,} rows"


def _of_odds(record: Record, odds: Any, by: Any, estimator: Estimator) -> Query:
    require_estimator(estimator, "shift(odds=...)", EFFECT_SCALES)
    levels = record.labels.levels
    if levels is None or len(levels) != 2:
        instead = "shift(delta)" if levels is None else "effect(population='overlap')"
        raise EdfsemiError(f"shift(odds=...) needs a treatment with two levels. Use {instead}.")
    what, factors = (
        f"everyone's odds of {record.labels.treatment} = {levels[1]}",
        numbers_between("odds", odds, 0, np.inf),
    )
    along = Axis(pd.Index(factors, name="odds"), f"Factor on {what}", origin=1, logarithmic=True, fewest=_FEWEST_POINTS)
    each = [estimand_of(partial(estimands.odds_shift, odds=value), by) for value in factors]
    return _against_what_happened(record, each, along, f"with {what} multiplied", by, estimator)


def _targeted_shift(delta: float, record: Record, tables: Tables, group: Group, estimator: Estimator) -> Solution:
    member = group.population(tables).member
    terms = partial(estimands.targeted_dose_shift, family=record.family, delta=delta, member=member)
    return from_terms(terms, record, tables, group, estimator)


def _against_what_happened(
    record: Record, each: list[Estimand], along: Axis, intervention: str, by: Any, estimator: Estimator
) -> Query:
    """Each estimand has two means: after its shift, and as it happened."""
    rows, outcome = np.eye(2 * len(each)), record.outcome
    description = Description(
        outcome.of(outcome.average_scale(estimator.scale)),
        record.labels.treatment,
        estimator,
        population="",
        intervention=intervention,
        detail="against what happened",
        along=along,
    )
    parts, means = [Part(one, Group()) for one in each], np.repeat(["after the shift", "as it happened"], len(each))
    return Query(parts, subgroups(record, by), along.points, description, rows[::2], rows[1::2], list(means))
