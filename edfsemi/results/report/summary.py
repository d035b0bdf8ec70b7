"""A fit on one screen: warnings, what was fitted, the arms, the effects, and a line for each diagnostic."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, collecting, require_choice
from edfsemi.families.base import parameters_of
from edfsemi.results.answers import Answers
from edfsemi.results.diagnostics.balance import BALANCED, Overlap, arm_numbers
from edfsemi.results.estimate import Estimate
from edfsemi.results.questions import apart_from, reference_value, treatment_values, value_label, value_text
from edfsemi.results.record import Record
from edfsemi.results.report.digits import label_text, number, p_clause, p_value, round_doses
from edfsemi.results.report.display import Displayed, Section
from edfsemi.results.report.estimates import cells, decimals_of
from edfsemi.results.report.table import Row, Table
from edfsemi.results.report.wording import METHODS, capital, effect_name, mean_word

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Displayed):
    """Print it, or let a notebook show it. Its ``tables`` can be written for a paper."""

    _content: tuple[Section | Table, ...]

    @property
    def tables(self) -> tuple[Table, ...]:
        """The table of the arms, and the table of the effects if any could be estimated."""
        return tuple(part for part in self._content if isinstance(part, Table))

    def _sections(self) -> Iterator[Section | Table]:
        return iter(self._content)


class _Asker:
    """Asks questions and keeps their warnings. A refusal becomes one more, so that a summary always prints."""

    def __init__(self, fit: Answers) -> None:
        self.notes = [str(note) for note in fit.warnings]

    def __call__(self, query: Callable[..., T], *arguments: Any, quietly: bool = False, **options: Any) -> T | None:
        answer = None
        with collecting() as warnings:
            try:
                answer = query(*arguments, **options)
                notes = list(map(str, warnings))
            except EdfsemiError as error:
                notes = [str(error)]
        self.notes += [] if quietly else notes
        return answer

    def sections(self) -> list[Section]:
        distinct: dict[str, str] = {}
        for note in self.notes:  # the same few rows carry every scale's variance, and saying so once is enough
            distinct.setdefault("few rows" if "% of the variance" in note else note, note)
        return [Section("Warnings", tuple(f"- {note}" for note in distinct.values()))] if distinct else []


def summarise(fit: Answers, method: str, reference: Any, overlap: Overlap, count: Callable[[Array], Array]) -> Summary:
    """Ask the usual questions. ``count`` is `arm_totals` for all of the fit's rows."""
    record, ask = fit._record, _Asker(fit)
    require_choice("method", method, METHODS)
    if method == "treg":
        ask(fit.score_gap) if record.fluctuated else fit.means(method=method)  # a refusal that no note should excuse
    values = list(fit.levels) if fit.levels else round_doses(*fit.dose_range or ())
    at = treatment_values(record, values)
    totals = count((at[1:] + at[:-1]) / 2)
    if reference is None and fit.dose_range:  # the most usual dose, where the curve is best known
        reference = values[totals[0, :-1].argmax()]
    treated = [value_label(record, value) for value in apart_from(record, at, reference_value(record, reference))]
    scales = ["difference"] + ["ratio"] * (record.family.mean_range[0] >= 0)
    scales += ["odds_ratio"] * (record.family.mean_range == (0, 1)) + ["link"] * (record.link.name != "identity")

    tables = [_arms(record, at, totals, ask(fit.means, values, "response", method), method)]
    effects = {s: found for s in scales if (found := ask(fit.effect, treated, reference, s, method)) is not None}
    tables += [_effects(record, effects, method)] if effects else []
    checks = Section("", tuple(_diagnostics(fit, ask, overlap, effects, method)))
    return Summary((*ask.sections(), _headline(fit, reference, int(totals[-1].sum())), *tables, checks))


def arm_totals(record: Record, cuts: Array) -> Array:
    """Sums for each arm, which add over blocks of rows. A last column holds the doses outside the range.

    They are the rows, the events, the numerator and the denominator of the crude mean, and the missing outcomes.
    """
    first, arms = record.first, arm_numbers(record, cuts)
    seen, y = ~np.isnan(first.y), np.nan_to_num(first.y)
    time = 1.0 if record.exposure is None else record.exposure
    events = y * time * (1.0 if record.trials is None else record.trials)
    counted = record.family.support.ends_only or record.trials is not None or _is_count(record.family.name)
    events = events if counted and np.allclose(events, events.round()) else np.full(len(y), np.nan)
    terms = [np.ones(len(y)), events, first.weights * time * y, first.weights * time * seen, ~seen]
    return np.array([np.bincount(arms % (len(cuts) + 2), term, len(cuts) + 2) for term in terms])


def _is_count(family: str) -> bool:
    return "poisson" in family or family == "negative_binomial"


def stack_table(record: Record) -> pd.DataFrame:
    """Each member's weight and held-out deviance, averaged over folds."""
    report = record.reports["stack"]
    return report.groupby(["model", "member"], sort=False)[["weight", "deviance"]].mean()


def _headline(fit: Answers, reference: Any, missing: int) -> Section:
    """What was estimated, from which rows, and with which models."""
    record = fit._record
    labels, sieve, columns = record.labels, record.sieve, record.labels.columns
    parameters = parameters_of(record.family).items()
    known = ", ".join(f"{name} = {_short(value)}" for name, value in parameters if isinstance(value, int | float))
    known += ", estimated" if labels.family_estimated else ""
    family = f"{record.family.name} family{f' ({known})' if known else ''}, {record.link.name} link"
    base = f"the reference is {value_text(record, reference_value(record, reference))}"
    if sieve is not None:
        low, high = (value_text(record, end) for end in sieve.domain)
        base = f"a dose from {low} to {high}, on {sieve.dimension} B-splines"
        base += f" of degree {sieve.degree}" * bool(sieve.degree != 3)

    whole = fit.nobs == len(record)  # or the record is one block of many, whose own counts would mislead
    rows = f"{fit.nobs:,}" + (f" of {len(record.index):,}" if whole and len(record) < len(record.index) else "")
    for role, kind in (("cluster", "clusters"), ("strata", "strata")):
        if role in columns:
            size = f"{len(np.unique(getattr(record, role))):,} " if whole else ""
            rows += f", in {size}{kind} of {columns[role]}"
    rows += f", weighted by {columns['weights']}" if "weights" in columns else ""
    rows += f"; {missing:,} missing outcomes are weighted for" if missing else ""
    names = list(map(str, record.covariates.columns))
    shown = max(1, int(np.searchsorted(np.cumsum([len(name) + 2 for name in names]), 160)))
    adjusted = ", ".join(names[:shown]) + (f" and {len(names) - shown} more" if len(names) > shown else "")
    folds = f"{labels.folds} folds" if labels.folds > 1 else "no cross-fitting"
    repeats = f", {len(record.repeats)} repeats" if len(record.repeats) > 1 else ""
    return Section(
        f"Effect of {labels.treatment} on {labels.mean_of}",
        (
            f"Outcome: {family}. Treatment: {base}.",
            f"Rows: {rows}. Adjusted for: {adjusted or 'nothing'}.",
            f"Models: {', '.join(f'{role} {name}' for role, name in labels.models.items())}; {folds}{repeats}.",
        ),
    )


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _arms(record: Record, at: Array, totals: Array, means: Estimate | None, method: str) -> Table:
    rows, events, total, size, _ = totals[:, :-1]
    crude, word = total / np.where(size > 0, size, np.nan), mean_word(record.labels, record.family)
    places = [3] * len(at) if means is None else decimals_of([means])[0]
    columns = {"Rows nearest" if record.sieve else "Rows": [f"{count:,.0f}" for count in rows]}
    columns |= {} if np.isnan(events).any() else {"Events": [f"{count:,.0f}" for count in events]}
    columns[f"Crude {word}"] = list(map(number, crude, places))
    columns |= {} if means is None else {f"Adjusted {word}{_level(method)}": cells(means)}
    body = tuple(Row(label_text(value_text(record, value)), row) for value, row in zip(at, zip(*columns.values())))
    return Table("", record.labels.treatment, tuple(columns), body)


def _effects(record: Record, effects: dict[str, Estimate], method: str) -> Table:
    """A row for each scale if there is one comparison, and otherwise a column."""
    word = mean_word(record.labels, record.family)
    names = [capital(effect_name(scale, record.link.name, word)) for scale in effects]
    labels = list(map(label_text, next(iter(effects.values())).params.index))
    columns = [cells(effect) for effect in effects.values()]
    if len(labels) > 1:
        rows = tuple(map(Row, labels, zip(*columns)))
        return Table("", capital(METHODS[method]), tuple(name + _level(method) for name in names), rows)
    headings = (f"Estimate{_level(method)}", "p")[: 1 + (method != "plugin")]
    both = [(text, p_value(effect.pvalues.iloc[0])) for (text,), effect in zip(columns, effects.values())]
    rows = tuple(Row(name, row[: len(headings)]) for name, row in zip(names, both))
    return Table("", f"{labels[0]} ({METHODS[method]})", headings, rows)


def _level(method: str) -> str:
    return "" if method == "plugin" else " (95% CI)"


def _diagnostics(
    fit: Answers, ask: _Asker, overlap: Overlap, effects: dict[str, Estimate], method: str
) -> Iterator[str]:
    record, weights = fit._record, overlap.weights
    if len(fit.levels or ()) != 2 and (test := ask(fit.flatness_test, "response", method, quietly=True)):
        yield f"Test of no effect at any {'dose' if record.sieve else 'level'}: {p_clause(test.pvalue)}."
    least, verdict = int(weights["ess"].argmin()), "weak" if weights["weak"].any() else "adequate"
    yield (
        f"Overlap: {verdict}. The least effective sample size is {weights['ess'].iloc[least]:,.0f} of "
        f"{weights['rows'].iloc[least]:,} rows, at {record.describe_part(least)}."
    )
    if len(overlap.balance):
        before, after = overlap.balance.max()
        measure = "correlation with the dose" if record.sieve else "standardised difference"
        worst = f", over {BALANCED:g} for {overlap.balance['after'].idxmax()}" if after > BALANCED else ""
        yield f"Balance: weighting takes the largest {measure} from {before:.2f} to {after:.2f}{worst}."
    if "link" in effects and (table := ask(fit.remainder, quietly=True)) is not None:
        if table["matters"].any():
            size = table["bias_over_se"][table["matters"]].abs().max()
            yield f"Remainder: the link scale may be biased by {size:.1f} standard errors."
        else:
            yield "Remainder: no sign of second-order bias on the link scale."
    if method == "treg" and (table := ask(fit.score_gap, quietly=True)) is not None:
        yield f"Targeting: the distance from the score equation is up to {table['gap_over_se'].abs().max():.2f} SE."
    if len(record.repeats) > 1 and effects and method != "plugin":
        share = max((effect.split_sd / effect.bse).max() for effect in effects.values())
        yield f"Repeats: the spread between them (split_sd) is up to {share:.0%} of a standard error."
    if "stack" in record.reports:
        members = stack_table(record)["weight"].sort_values(ascending=False).groupby("model", sort=False).head(1)
        heaviest = (f"{role}, {name} ({share:.0%})" for (role, name), share in members.items())
        yield f"Stack's heaviest member: {'; '.join(heaviest)}."
    calls = ["table_one", "overlap"] + ["sensitivity"] * (fit.nobs == len(record)) + ["remainder"] * ("link" in effects)
    calls += ["stack_weights"] * ("stack" in record.reports) + ["plot"]
    yield f"More: {', '.join(f'{call}()' for call in calls)}."
