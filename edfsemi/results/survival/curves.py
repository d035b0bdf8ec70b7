"""The risk by treatment and time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import one_blas_thread
from edfsemi.results.description import Axis, Cohort, Estimator
from edfsemi.results.diagnostics.arms import Arms
from edfsemi.results.diagnostics.balance import arm_numbers
from edfsemi.results.estimate import Estimate
from edfsemi.results.queries.arguments import subgroups, treatment_values
from edfsemi.results.queries.curve import means
from edfsemi.results.queries.evaluate import evaluate
from edfsemi.results.queries.solve import Source
from edfsemi.results.record import Record
from edfsemi.results.survival.horizons import at_horizons
from edfsemi.results.survival.times import censored_of, check_remaining, times_of_events
from edfsemi.results.words import equalities
from edfsemi.semiparametric.inference import Inference
from edfsemi.semiparametric.rising import compact, through_time


def risk_curves(record: Record, times: Array, at: Any, by: Any, method: str) -> Estimate:
    """The mean risk at each time, asked as of any other outcome. It keeps the warnings of the last time."""
    censored, at = censored_of(record), Arms.of(record).values if at is None else at
    query, each = means(record, at, by, Estimator("response", method)), list[Inference]()
    for horizon in at_horizons(record, times):
        last = evaluate(query, Source(horizon))
        each.append(compact(last.inference, each[:1]))
    with one_blas_thread():
        inference = through_time(each, (times > 0) / censored.follow_up.uncensored(times, record.first.weights))

    curves, about = last.params.index, last.description
    levels = [curves.get_level_values(k).repeat(len(times)) for k in range(curves.nlevels)]
    index = pd.MultiIndex.from_arrays([*levels, points := pd.Index(np.tile(times, len(curves)), name="time")])
    events = times_of_events(record)
    axis = Axis(points, censored.axis, steps=bool(np.isin(events[events <= times[-1]], times).all()))
    description = replace(about, along=axis, cohorts=_cohorts(record, at, by))
    return Estimate(inference, index, description, (*last.warnings, *check_remaining(record, times[-1])))


def rows_at(record: Record, values: Array) -> list[Array]:
    """Which rows have each level, or are in each dose's band."""
    cuts = Arms.of(record).cuts
    arms = arm_numbers(record, cuts)
    return [arms == arm for arm in (values if record.sieve is None else np.searchsorted(cuts, values))]


def _cohorts(record: Record, at: Any, by: Any) -> tuple[Cohort, ...]:
    """Levels such as "Placebo" name their curves alone. Numbers, and short words such as "no", need their column."""
    time, values = censored_of(record).follow_up.time, treatment_values(record, at)
    labels = list(map(record.label, values))
    alone = by is None and all(isinstance(label, str) for label in labels) and max(map(len, labels)) > len("medium")
    return tuple(
        Cohort(
            label if alone else equalities([*group.by, record.labels.treatment], [*group.values, label]),
            np.sort(time[rows if group.mask is None else rows & group.mask]),
        )
        for group in subgroups(record, by)
        for label, rows in zip(labels, rows_at(record, values))
    )
