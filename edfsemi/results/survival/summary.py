"""A survival fit on one screen: the follow-up, and crude beside adjusted risks at a few times."""

from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.results.estimate import Estimate
from edfsemi.results.queries.arguments import treatment_values
from edfsemi.results.queries.solve import Source
from edfsemi.results.queries.summary import overview, summary_arms
from edfsemi.results.record import Record
from edfsemi.results.report.digits import number
from edfsemi.results.report.display import Section
from edfsemi.results.report.estimates import cells, decimals_of
from edfsemi.results.report.summary import Summary, warnings_section, weighting_lines
from edfsemi.results.report.table import Row, Table
from edfsemi.results.survival.curves import rows_at
from edfsemi.results.survival.horizons import at_horizons
from edfsemi.results.survival.times import censored_of, chances_uncensored, check_remaining
from edfsemi.results.words import label_text
from edfsemi.semiparametric.follow_up import CENSORED, EVENT, FollowUp

_SCALES = "difference", "ratio"


def summarise(record: Record, times: Array, reference: Any) -> Summary:
    """The usual overview at each time, set in one table of risks and one of effects."""
    censored, name = censored_of(record), record.labels.treatment
    arms = rows_at(record, treatment_values(record, summary_arms(record, reference).values))
    found = [overview(Source(each), "onestep", reference, "all", _SCALES) for each in at_horizons(record, times)]
    risks, effects, last = list[Row](), list[Row](), found[-1]
    for time, each in zip(times, found):
        heading, crude = Row(f"By {label_text(float(time))}"), each.arms["crude"]
        left = [f"{censored.follow_up.take(rows).remaining(time):,}" for rows in arms]
        places = decimals_of([each.means])[0] if each.means else [3] * len(arms)
        risks += [heading, *_rows(crude.index, left, map(number, crude, places), _cells(each.means))]
        asked = [each.effects.get(each.outcome.average_scale(scale)) for scale in _SCALES]
        effects += [heading, *_rows(asked[0].params.index if asked[0] else (), *map(_cells, asked))]

    notes = [*(text for each in found for text in each.warnings), *map(str, check_remaining(record, times[-1]))]
    lines = [] if record.trial else [*weighting_lines(last)]
    lines += [_censoring_line(record, times[-1])]
    return Summary(
        (
            *warnings_section(notes),
            Section(f"Effect of {name} on the time to {censored.name}", last.fitted),
            _follow_up(record, last.arms, arms),
            Table("", name, ("At risk", "Crude risk", "Adjusted risk (95% CI)"), tuple(risks)),
            Table("", name, ("Risk difference (95% CI)", "Risk ratio (95% CI)"), tuple(effects)),
            Section("", tuple(lines), more=("risk(t)", "restricted_mean(t)", "curves()", "plot()")),
        )
    )


def _rows(labels: Iterable[Any], *columns: Iterable[str]) -> list[Row]:
    return [Row(label_text(label), row, 1) for label, row in zip(labels, zip(*columns))]


def _cells(estimate: Estimate | None) -> Iterable[str]:
    return repeat("") if estimate is None else cells(estimate)


def _follow_up(record: Record, table: pd.DataFrame, arms: list[Array]) -> Table:
    censored, competing, is_dose = censored_of(record), len(censored_of(record).causes) > 1, record.sieve is not None

    def row(rows: Array) -> Iterator[str]:
        own = censored.follow_up.take(rows)
        kinds = [own.status >= 0, own.status == EVENT, *[own.status > EVENT] * competing, own.status == CENSORED]
        yield from (f"{kind.sum():,}" for kind in kinds)
        yield _median_follow_up(own, record.first.weights[rows])

    counts = (*["Doses seen"] * is_dose, "Rows", "Events", *["Competing"] * competing, "Censored")
    spans = [[span] for span in table["doses"]] if is_dose else [[]] * len(arms)
    body = tuple(Row(label_text(label), (*span, *row(rows))) for label, span, rows in zip(table.index, spans, arms))
    return Table("", record.labels.treatment, (*counts, "Median follow-up"), body)


def _median_follow_up(follow_up: FollowUp, weights: Array) -> str:
    """By the reverse Kaplan-Meier method: how long the rows would have been followed, had they had no event."""
    times, chances = follow_up.reverse_kaplan_meier(weights)
    reached = times[chances[1:] <= 0.5 + 1e-12]
    return np.format_float_positional(reached[0], 4, fractional=False, trim="-") if len(reached) else "not reached"


def _censoring_line(record: Record, time: float) -> str:
    least, middle = np.quantile(chances_uncensored(record, time), [0.01, 0.5])
    return (
        f"Censoring: the median chance of being uncensored at {label_text(float(time))} is {middle:.2f}, and 99% of "
        f"rows have {least:.2f} or more."
    )
