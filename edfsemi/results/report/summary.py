"""A fit on one screen: warnings, what was fitted, the arms, the effects, and a line for each diagnostic."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from edfsemi.results.diagnostics.balance import BALANCED
from edfsemi.results.diagnostics.overview import Overview
from edfsemi.results.estimate import Estimate
from edfsemi.results.report.digits import number, p_clause, p_value
from edfsemi.results.report.display import Section, Written
from edfsemi.results.report.estimates import cells, decimals_of
from edfsemi.results.report.table import Row, Table
from edfsemi.results.report.trial import crude_and_adjusted, precision
from edfsemi.results.words import capital, label_text

_MOST_NAMED = 3


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Written):
    """Print it, let a notebook show it, or write it for a paper, whole or as its ``tables``."""

    _content: tuple[Section | Table, ...]

    @property
    def tables(self) -> tuple[Table, ...]:
        """The table of the arms, and the table of the effects if any could be estimated."""
        return tuple(part for part in self._content if isinstance(part, Table))

    def _sections(self) -> Iterator[Section | Table]:
        return iter(self._content)


def summarise(found: Overview) -> Summary:
    """Lay it out."""
    whom = found.population and f", {found.population}"
    headline = Section(f"Effect of {found.treatment} on {found.outcome.name}{whom}", found.fitted)
    tables = [_arms(found), _effects(found)] if found.effects else [_arms(found)]
    diagnostics = Section("", tuple(_diagnostics(found)), more=_more(found))
    return Summary((*warnings_section(found.warnings), headline, *tables, diagnostics))


def warnings_section(notes: list[str]) -> list[Section]:
    """Each distinct warning once, or nothing."""
    distinct: dict[str, str] = {}
    for note in notes:  # the same few rows carry every scale's variance, and saying so once is enough
        distinct.setdefault("few rows" if "% of the variance" in note else note, note)
    return [Section("Warnings", tuple(distinct.values()), label="Warning: ")] if distinct else []


def _arms(found: Overview) -> Table:
    arms, means, word = found.arms, found.means, found.outcome.measure
    places = [3] * len(arms) if means is None else decimals_of([means])[0]
    columns = {"Doses seen": list(arms["doses"])} if found.is_dose else {}
    columns["Rows"] = [f"{count:,.0f}" for count in arms["rows"]]
    columns |= {} if arms["events"].isna().any() else {"Events": [f"{count:,.0f}" for count in arms["events"]]}
    columns[f"Crude {word}"] = list(map(number, arms["crude"], places))
    columns |= {} if means is None else {f"Adjusted {word}{_level(found)}": cells(means)}
    body = tuple(Row(label_text(label), row) for label, row in zip(arms.index, zip(*columns.values())))
    return Table("", found.treatment, tuple(columns), body)


def _effects(found: Overview) -> Table:
    """A row for each scale if there is one comparison, and otherwise a column."""
    if found.trial is not None and _level(found):
        return crude_and_adjusted(found, found.trial)
    names, effects, method = list(map(capital, found.effects)), list(found.effects.values()), found.estimator.name
    labels, columns = list(map(label_text, effects[0].params.index)), list(map(cells, effects))
    if len(labels) > 1:
        rows = tuple(map(Row, labels, zip(*columns)))
        return Table("", capital(method), tuple(name + _level(found) for name in names), rows)
    headings = (f"Estimate{_level(found)}", "p") if _level(found) else ("Estimate",)
    both = [(text, p_value(effect.pvalues.iloc[0])) for (text,), effect in zip(columns, effects)]
    rows = tuple(Row(name, row[: len(headings)]) for name, row in zip(names, both))
    return Table("", f"{labels[0]} ({method})", headings, rows)


def _level(found: Overview) -> str:
    return "" if found.estimator.method == "plugin" else " (95% CI)"


def _diagnostics(found: Overview) -> Iterator[str]:
    if found.coefficient is not None:
        yield _coefficient(found, found.coefficient)
    if found.flatness is not None:
        yield f"Test of no effect at any {'dose' if found.is_dose else 'level'}: {p_clause(found.flatness.pvalue)}."
    if found.trial is None:
        yield from weighting_lines(found)
    elif _level(found):
        yield from precision(found, found.trial)
    if found.remainder is not None:
        yield _remainder(found.remainder)
    if found.score_gap is not None:
        gap = found.score_gap["gap_over_se"].abs().max()
        yield f"Targeting: the distance from the score equation is up to {gap:.2f} SE."
    if (share := max(((each.split_sd / each.bse).max() for each in found.effects.values()), default=0)) > 0:
        yield f"Repeats: the spread between them (split_sd) is up to {share:.0%} of a standard error."
    if found.stack is not None:
        members = found.stack["weight"].sort_values(ascending=False).groupby("model", sort=False).head(1)
        heaviest = (f"{role}, {name} ({share:.0%})" for (role, name), share in members.items())
        yield f"Stack's heaviest member: {'; '.join(heaviest)}."


def _more(found: Overview) -> tuple[str, ...]:
    more = {
        "overlap": found.trial is None,
        "sensitivity": found.has_sensitivity and found.trial is None,
        "remainder": found.remainder is not None,
        "stack_weights": found.stack is not None,
    }
    return tuple(f"{call}()" for call in ("table_one", *filter(more.get, more), "plot"))


def _coefficient(found: Overview, estimate: Estimate) -> str:
    what, shown = f"Coefficient, as in a GLM: {found.outcome.scale('link')}", cells(estimate)
    if len(shown) > 1:
        return f"{what} {'; '.join(f'{text} for {label}' for text, label in zip(shown, estimate.params.index))}."
    unit = f" per unit of {found.treatment}" if found.is_dose else ""
    return f"{what} {shown[0]}{unit}, {p_clause(estimate.pvalues.iloc[0])}."


def _remainder(table: pd.DataFrame) -> str:
    subtracted = (table["subtracted"] / table["se"]).abs().max()
    done = f"up to {subtracted:.1f} standard errors were subtracted; " * bool(subtracted >= 0.05)
    if table["matters"].any():
        left = table["bias_over_se"][table["matters"]].abs().max()
        return f"Remainder: {done}the link scale may {'still ' * bool(done)}be biased by {left:.1f} standard errors."
    return f"Remainder: {done}no sign of {'more' if done else 'second-order'} bias on the link scale."


def weighting_lines(found: Overview) -> Iterator[str]:
    """A line on overlap, and one on balance."""
    weights, balance = found.weights, found.balance
    least, verdict = weights.iloc[weights["ess"].argmin()], "weak" if weights["weak"].any() else "adequate"
    rows = f"the {least['rows']:,} rows behind the curve" if found.is_dose else f"{least['rows']:,} rows,"
    yield f"Overlap: {verdict}. The least effective sample size is {least['ess']:,.0f} of {rows} at {least.name}."
    if len(balance):
        before, after = balance.max()
        measure = "correlation with the dose" if found.is_dose else "standardised difference"
        over = list(map(str, balance["after"][balance["after"] > BALANCED].sort_values(ascending=False).index))
        worst = f", over {BALANCED:g} for {_some(over)}" if over else ""
        yield f"Balance: weighting takes the largest {measure} from {before:.2f} to {after:.2f}{worst}."


def _some(covariates: list[str]) -> str:
    *first, last = covariates[:_MOST_NAMED]
    named = f"{', '.join(first)} and {last}" if first else last
    return f"{len(covariates)} covariates, most for {named}" if len(covariates) > _MOST_NAMED else named
