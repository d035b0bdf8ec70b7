"""Ask the usual questions, for a fit's summary."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from edfsemi.errors import EdfsemiError, OverlapWarning
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.arms import Arms
from edfsemi.results.diagnostics.overview import Overview, arms_table, stack_table, what_was_fitted
from edfsemi.results.estimate import Estimate
from edfsemi.results.groups import Group
from edfsemi.results.queries import curve
from edfsemi.results.queries.arguments import apart_from, reference_value, treatment_values
from edfsemi.results.queries.bias import remainder_table, score_table
from edfsemi.results.queries.coefficient import coefficient
from edfsemi.results.queries.crude import trial_overview
from edfsemi.results.queries.effect import effect, populations
from edfsemi.results.queries.evaluate import evaluate
from edfsemi.results.queries.query import Part, Query
from edfsemi.results.queries.solve import Source
from edfsemi.results.record import Record

T = TypeVar("T")


def overview(source: Source, method: str, reference: Any, population: str, only: Sequence[str] = ()) -> Overview:
    """The arms, the effects on each scale or ``only`` on some, and the diagnostics."""
    record, on_link_scale = source.record, Estimator("link", method)
    estimator, is_everyone = Estimator("response", method), population == "all"
    # The fit's warning of weak overlap is about everyone. Another population's questions bring their own.
    notes = [str(note) for note in record.notes if is_everyone or not isinstance(note, OverlapWarning)]
    if method == "treg" and not record.fluctuated:
        evaluate(curve.means(record, None, None, estimator), source)  # a refusal that no note should excuse

    def ask(query: Query) -> Estimate | None:
        """A refusal becomes one more warning, so that a summary always prints."""
        try:
            estimate = evaluate(query, source)
        except EdfsemiError as error:
            notes.append(str(error))
            return None
        notes.extend(map(str, estimate.warnings))
        return estimate

    def flatness() -> Any:
        if not is_everyone:
            return evaluate(queries["difference"], source).wald_test()
        return curve.flatness_test(record, evaluate(curve.sieve_coefficients(record, None, estimator), source))

    def regression() -> Estimate:
        return evaluate(coefficient(record, None if record.sieve else reference, None), source)

    shown = summary_arms(record, reference)
    values, reference = shown.values, shown.reference
    at = treatment_values(record, values)
    (tally,) = source.tally([Group()], shown.cuts)
    arms = arms_table(record, at, tally).assign(**{"doses": shown.spans} if shown.spans else {})
    base = reference_value(record, reference)
    treated, (low, high) = list(map(record.label, apart_from(record, at, base))), record.family.mean_range
    scales = ["difference"] + ["ratio"] * (low >= 0) + ["odds_ratio"] * ((low, high) == (0, 1))
    scales += ["link"] * (record.link.name != "identity" and record.trial is None)
    scales = [scale for scale in only or scales if scale in scales]

    groups, whom = populations(record, population, None, treated, reference)
    tallies = [tally] if is_everyone else source.tally(groups, np.empty(0))
    # Among the treated, several levels have as many populations, and no one column of means.
    means_in = replace(curve.means(record, values, None, estimator), parts=[Part(curve.curve, groups[0])])
    means = ask(means_in) if len(groups) == 1 else None
    queries = {
        scale: effect(record, treated, reference, population, None, Estimator(scale, method)) for scale in scales
    }
    asked = {scale: ask(query) for scale, query in queries.items()}
    effects = {record.outcome.average_scale(scale): each for scale, each in asked.items() if each is not None}
    has_coefficient = is_everyone and record.trial is None and method != "plugin" and not only
    has_score_gap = is_everyone and method == "treg"
    names = [record.describe_cell(k) for k in range(record.basis.coarse.dimension)]
    return Overview(
        outcome=record.outcome,
        treatment=record.labels.treatment,
        population=whom,
        is_dose=record.sieve is not None,
        estimator=estimator,
        warnings=notes,
        fitted=what_was_fitted(record, base, tally, means.description.curve_df if means else ()),
        arms=arms,
        means=means,
        effects=effects,
        coefficient=_unless_refused(regression) if has_coefficient else None,
        flatness=None if len(record.labels.levels or ()) == 2 else _unless_refused(flatness),
        weights=pd.concat(each.weights.set_axis(names).iloc[own.cells(record)] for each, own in zip(tallies, groups)),
        balance=pd.concat(each.balance(record.sieve is not None) for each in tallies).groupby(level=0).max(),
        remainder=_unless_refused(lambda: remainder_table(source, None)) if asked.get("link") and is_everyone else None,
        score_gap=_unless_refused(lambda: score_table(source, None, on_link_scale)) if has_score_gap else None,
        stack=stack_table(record) if "stack" in record.reports else None,
        has_sensitivity=record.has_every_row,
        trial=trial_overview(source, {record.outcome.average_scale(scale): each for scale, each in queries.items()}),
    )


def summary_arms(record: Record, reference: Any) -> Arms:
    """With a dose's reference checked, and as a number."""
    is_dose = record.sieve is not None and reference is not None
    return Arms.of(record, float(reference_value(record, reference)) if is_dose else reference)


def _unless_refused(call: Callable[[], T]) -> T | None:
    with suppress(EdfsemiError):
        return call()
    return None
