"""A survival fit on one screen: the follow-up, and crude beside adjusted risks at a few times."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.overview import arms_table, what_was_fitted
from edfsemi.results.estimate import Estimate
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import apart_from, reference_value, treatment_values
from edfsemi.results.queries.curve import means
from edfsemi.results.queries.effect import effect
from edfsemi.results.queries.evaluate import evaluate
from edfsemi.results.queries.query import Query
from edfsemi.results.queries.solve import Source
from edfsemi.results.record import Record
from edfsemi.results.report.digits import number
from edfsemi.results.report.display import Section
from edfsemi.results.report.estimates import cells, decimals_of
from edfsemi.results.report.summary import Summary, warnings_section, weighting_lines
from edfsemi.results.report.table import Row, Table
from edfsemi.results.survival.curves import rows_at, shown_treatments
from edfsemi.results.survival.horizons import at_horizons
from edfsemi.results.survival.times import censored_of, check_remaining
from edfsemi.results.words import label_text
from edfsemi.semiparametric.follow_up import CENSORED, EVENT, FollowUp


def summarise(record: Record, times: Array, reference: Any) -> Summary:
    """A refusal becomes one more warning, so that a summary always prints."""
    censored, name, shown = censored_of(record), record.labels.treatment, shown_treatments(record)
    values, notes = treatment_values(record, shown), [*record.notes, *check_remaining(record, times[-1])]
    arms, cuts = rows_at(record, values), (values[1:] + values[:-1]) / 2
    if reference is None and record.sieve:  # the most usual dose, where the curve is best known
        reference = shown[np.argmax(np.sum(arms, axis=1))]
    base = reference_value(record, reference)
    treated, texts = list(map(record.label, apart_from(record, values, base))), list(map(str, notes))

    def ask(query: Query, source: Source) -> Estimate | None:
        try:
            estimate = evaluate(query, source)
        except EdfsemiError as error:
            texts.append(str(error))
            return None
        texts.extend(map(str, estimate.warnings))
        return estimate

    risks, effects = list[Row](), list[Row]()
    for time, source in zip(times, map(Source, at_horizons(record, times))):
        heading, (tally,) = Row(f"By {label_text(float(time))}"), source.tally([Group()], cuts)
        adjusted = ask(means(source.record, shown, None, Estimator("response")), source)
        crude, places = (
            arms_table(record, values, tally)["crude"],
            decimals_of([adjusted])[0] if adjusted else [3] * len(arms),
        )
        left = [f"{censored.follow_up.take(rows).remaining(time):,}" for rows in arms]
        columns = left, map(number, crude, places), _cells(adjusted, len(arms))
        risks += [heading, *(Row(label_text(label), row, 1) for label, row in zip(crude.index, zip(*columns)))]
        asked = [effect(source.record, treated, reference, "all", None, Estimator(s)) for s in ("difference", "ratio")]
        pairs = zip(*(_cells(ask(query, source), len(treated)) for query in asked))
        labels = [f"{record.text(value)} vs {record.text(base)}" for value in apart_from(record, values, base)]
        effects += [heading, *(Row(label_text(label), row, 1) for label, row in zip(labels, pairs))]

    weights = tally.weights.set_axis([record.describe_cell(k) for k in range(len(tally.weights))])
    is_dose = record.sieve is not None
    lines = [] if record.trial else [*weighting_lines(weights, tally.balance(is_dose), is_dose)]
    lines += [_censoring_line(record, times[-1])]
    return Summary(
        (
            *warnings_section(texts),
            Section(
                f"Effect of {name} on the time to {censored.name}", what_was_fitted(record, len(record), base, tally)
            ),
            _follow_up(record, list(crude.index), arms),
            Table("", name, ("At risk", "Crude risk", "Adjusted risk (95% CI)"), tuple(risks)),
            Table("", name, ("Risk difference (95% CI)", "Risk ratio (95% CI)"), tuple(effects)),
            Section("", tuple(lines), more=("risk(t)", "restricted_mean(t)", "curves()", "plot()")),
        )
    )


def _cells(estimate: Estimate | None, count: int) -> list[str]:
    return [""] * count if estimate is None else cells(estimate)


def _follow_up(record: Record, labels: list[str], arms: list[Array]) -> Table:
    censored, competing = censored_of(record), len(censored_of(record).causes) > 1

    def row(rows: Array) -> Iterator[str]:
        own = censored.follow_up.take(rows)
        kinds = [own.status >= 0, own.status == EVENT, *[own.status > EVENT] * competing, own.status == CENSORED]
        yield from (f"{kind.sum():,}" for kind in kinds)
        yield _median_follow_up(own, record.first.weights[rows])

    counts = ("Rows nearest" if record.sieve else "Rows", "Events", *["Competing"] * competing, "Censored")
    body = tuple(Row(label_text(label), tuple(row(rows))) for label, rows in zip(labels, arms))
    return Table("", record.labels.treatment, (*counts, "Median follow-up"), body)


def _median_follow_up(follow_up: FollowUp, weights: Array) -> str:
    """By the reverse Kaplan-Meier method: how long the rows would have been followed, had they had no event."""
    times, chances = follow_up.reverse_kaplan_meier(weights)
    reached = times[chances[1:] <= 0.5 + 1e-12]
    return np.format_float_positional(reached[0], 4, fractional=False, trim="-") if len(reached) else "not reached"


def _censoring_line(record: Record, time: float) -> str:
    chances = censored_of(record).hazards[0].uncensored(np.full(len(record), time), record.arms)
    least, middle = np.quantile(chances, [0.01, 0.5])
    return (
        f"Censoring: the median chance of being uncensored at {label_text(float(time))} is {middle:.2f}, and 99% of "
        f"rows have {least:.2f} or more."
    )
