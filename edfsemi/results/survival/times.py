"""Which times can be asked about, and which are shown if none is asked for."""

import datetime
import numbers
from bisect import bisect
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning, OverlapWarning
from edfsemi.results.censored import Censored
from edfsemi.results.record import Record
from edfsemi.results.words import label_text
from edfsemi.semiparametric.follow_up import EVENT, FollowUp

_FEW_AT_RISK = 10
_FEW_UNCENSORED = 0.05
_MOST_ON_FLOOR = 0.02
_MOST_TIMES = 500
_IN_A_SUMMARY = 4


def censored_of(record: Record) -> Censored:
    """A survival fit's follow-up and hazards."""
    assert record.censored is not None
    return record.censored


def read_times(record: Record, given: Any, argument: str) -> Array:
    """One time or several, as increasing numbers within every arm's follow-up."""
    asked = list(given) if is_list_like(given) else [given]
    times = np.unique([_number(record, each, argument) for each in asked or [given]])
    if len(times) > _MOST_TIMES:
        raise EdfsemiError(f"{argument} has {len(times):,} values, and the limit is {_MOST_TIMES}. Use a coarser grid.")
    where, shortest, _ = min(_by_arm(record), key=lambda arm: arm[1].time.max())
    if times[-1] > shortest.time.max():
        raise EdfsemiError(
            f"The time {label_text(float(times[-1]))} is beyond the follow-up{where}, which ends at "
            f"{censored_of(record).clock} = {shortest.time.max():.10g}. Ask about an earlier time, in the same units."
        )
    return times


def times_of_events(record: Record) -> Array:
    """When the event that is asked about happened, leaving out those that compete with it."""
    follow_up = censored_of(record).follow_up
    return follow_up.time[follow_up.status == EVENT]


def summary_times(record: Record, given: Any) -> Array:
    """Those that are given, or a few round ones, from the first event: until then there is nothing to compare."""
    first = times_of_events(record).min()
    times = round_times(record, _IN_A_SUMMARY) if given is None else read_times(record, given, "times")
    if given is not None and times[-1] < first:
        raise EdfsemiError(f"The first event is at {censored_of(record).clock} = {first:.10g}. Ask about a later time.")
    return times[times >= min(first, times[-1])]


def _number(record: Record, given: Any, argument: str) -> float:
    time = given
    if isinstance(given, datetime.timedelta | np.timedelta64):
        if not censored_of(record).in_days:
            raise EdfsemiError(f"{argument} must be a number, in the units of {censored_of(record).clock!r}.")
        time = pd.Timedelta(given) / pd.Timedelta(days=1)
    if isinstance(time, bool) or not isinstance(time, numbers.Real) or not float(time) >= 0:
        raise EdfsemiError(f"{argument} must be a time since the start of follow-up, 0 or more; got {given!r}.")
    return float(time)


def check_remaining(record: Record, time: float) -> list[EdfsemiWarning]:
    """A warning, if censoring has left few to stand for an arm, or for rows with some covariates."""
    at, when = np.array([time]), f"At {censored_of(record).clock} = {label_text(float(time))}"
    way_out = "so estimates are unstable and intervals may not cover. Ask about an earlier time."
    for where, follow_up, weights in _by_arm(record):
        left, chance = follow_up.remaining(at)[0], follow_up.uncensored(at, weights)[0]
        if chance < _FEW_UNCENSORED or (left < _FEW_AT_RISK and chance < 0.5):
            found = f"{left:,} of the {len(weights):,} rows{where} are at risk"
            lost = f"the chance of being censored is {1 - chance:.0%}"
            return [DataWarning(f"{when}, few remain uncensored: {found}, and {lost}, {way_out}")]
    if (share := _on_floor(record, time)) > _MOST_ON_FLOOR:
        return [OverlapWarning(f"{when}, {share:.1%} of rows had next to no chance of being uncensored, {way_out}")]
    return []


def chances_uncensored(record: Record, time: float) -> Array:
    """Each row's, by the first repeat's model."""
    return censored_of(record).hazards[0].uncensored(np.full(len(record), time), record.arms)


def _on_floor(record: Record, time: float) -> float:
    return float(np.mean(chances_uncensored(record, time) <= censored_of(record).hazards[0].floor))


def round_times(record: Record, most: int) -> Array:
    """Up to so many round times, evenly spaced for as long as every arm is well followed.

    If the events fall on fewer times than that, as they do at planned visits, it is those times.
    """
    event_times, last = censored_of(record).follow_up.event_times, _well_followed(record)
    if 0 < (seen := np.sum(event_times <= last)) <= most:
        return event_times[:seen]
    steps = 10 ** np.floor(np.log10(last / (most + 1))) * np.array([1, 2, 2.5, 5, 10, 20]) if last else np.ones(1)
    step = steps[last // steps <= most][0]
    return np.array([float(f"{time:.12g}") for time in step * np.arange(1, (last + step * 1e-9) // step + 1)] or [last])


def _well_followed(record: Record) -> float:
    """The last time with ten rows at risk in every arm, and no warning of censoring in sight."""
    ends = []
    for _, follow_up, weights in _by_arm(record):
        times, chances = follow_up.reverse_kaplan_meier(weights)
        ends += [np.sort(follow_up.time)[-min(_FEW_AT_RISK, (len(weights) + 1) // 2)]]
        ends += list(times[chances[1:] < 2 * _FEW_UNCENSORED][:1])
    later_half = np.linspace(0.5, 1, 100) * min(ends)
    kept = bisect(later_half, _MOST_ON_FLOOR, key=partial(_on_floor, record))
    return float(later_half[kept - 1 if kept else -1])  # a want of overlap that comes sooner is warned of, not hidden


def _by_arm(record: Record) -> list[tuple[str, FollowUp, Array]]:
    """Each level in words, with its rows' follow-up and weights. All the doses are one arm."""
    follow_up, arms = censored_of(record).follow_up, record.arms
    names = [""] if record.sieve else [f" with {record.describe_cell(k)}" for k in range(record.basis.dimension)]
    return [(name, follow_up.take(arms == k), record.first.weights[arms == k]) for k, name in enumerate(names)]
