"""Ask the usual questions, for a fit's summary."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from edfsemi.errors import EdfsemiError, OverlapWarning
from edfsemi.results.description import Estimator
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

    values = shown_treatments(record)
    at = treatment_values(record, values)
    (tally,) = source.tally([Group()], (at[1:] + at[:-1]) / 2)
    arms = arms_table(record, at, tally)
    if reference is None and record.sieve:  # the most usual dose, where the curve is best known
        reference = values[arms["rows"].argmax()]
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
    names = [record.describe_cell(k) for k in range(record.basis.dimension)]
    return Overview(
        outcome=record.outcome,
        treatment=record.labels.treatment,
        population=whom,
        is_dose=record.sieve is not None,
        estimator=estimator,
        warnings=notes,
        fitted=what_was_fitted(record, source.nobs, base, tally),
        arms=arms,
        means=means,
        effects=effects,
        coefficient=_unless_refused(regression) if has_coefficient else None,
        flatness=None if len(record.labels.levels or ()) == 2 else _unless_refused(flatness),
        weights=pd.concat(each.weights.set_axis(names).iloc[own.cells(record)] for each, own in zip(tallies, groups)),
        balance=pd.concat(each.balance(record.sieve is not None) for each in tallies).groupby(level=0).max(),
        remainder=_unless_refused(lambda: remainder_table(source, None)) if asked.get("link") and is_everyone else None,
        score_gap=_unless_refused(lambda: score_table(source, None, on_link_scale))
        if method == "treg" and is_everyone
        else None,
        stack=stack_table(record) if "stack" in record.reports else None,
        has_sensitivity=source.nobs == len(record),
        trial=trial_overview(source, {record.outcome.average_scale(scale): each for scale, each in queries.items()}),
    )


def shown_treatments(record: Record) -> list[Any]:
    """Every level, or a few round doses."""
    return list(record.labels.levels or ()) if record.sieve is None else round_doses(*record.sieve.domain)


def round_doses(low: float, high: float) -> list[float]:
    """Four to seven round numbers within a range."""
    power = 10 ** np.floor(np.log10(high - low) - 1)
    for step in power * np.array([20, 10, 5, 2.5, 2]):
        multiples = np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
        if len(multiples) >= 4:
            break
    return [float(f"{dose:z.12g}") for dose in step * multiples]


def _unless_refused(call: Callable[[], T]) -> T | None:
    with suppress(EdfsemiError):
        return call()
    return None
