"""A fit's summary: what was estimated, in words; the estimates; and the diagnostics."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._typing import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families.base import parameters_of
from edfsemi.results import remainder
from edfsemi.results.arguments import (
    Group,
    Question,
    apart_from,
    few_values,
    reference_value,
    treatment_values,
    value_text,
)
from edfsemi.results.display import Displayed, Section
from edfsemi.results.overlap import overlap
from edfsemi.results.queries import Answer, Estimator, Queries
from edfsemi.results.record import Record

_COVARIATES_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Displayed):
    """Print it, or let a notebook show it."""

    _content: tuple[Section, ...]

    def _sections(self) -> Iterator[Section]:
        return iter(self._content)


def headline(record: Record, reference: Any = None) -> Section:
    """What was estimated, from which rows, and with which models."""
    labels, sieve = record.labels, record.sieve
    base = value_text(record, reference_value(record, reference))
    parameters = parameters_of(record.family)
    known = ", ".join(f"{name} = {_short(value)}" for name, value in parameters.items() if value is not None)
    known += ", estimated" if labels.family_estimated else ""
    rows = f"{len(record):,}" + (f" of {len(record.index):,}" if len(record) < len(record.index) else "")
    if record.cluster is not None:
        rows += f", in {record.cluster.max() + 1:,} clusters of {labels.columns['cluster']} (t reference)"
    if "weights" in labels.columns:
        rows += f", weighted by {labels.columns['weights']}"
    if record.first.rho is not None:
        rows += f"; {np.isnan(record.first.y).sum():,} missing outcomes are weighted for"
    if sieve is None:
        treatment = f"levels {', '.join(map(str, labels.levels or ()))}; the reference is {base}"
    else:
        treatment = (
            f"a dose from {sieve.domain[0]:.4g} to {sieve.domain[1]:.4g}, on {sieve.dimension} B-splines of degree "
            f"{sieve.degree}; the reference is {base}"
        )
    folds = f"{labels.folds} folds" if labels.folds > 1 else "no cross-fitting"
    repeats = f", {len(record.repeats)} repeats" if len(record.repeats) > 1 else ""
    return Section(
        f"Effect of {labels.treatment} on {labels.mean_of}",
        (
            f"Outcome: {record.family.name} family{f' ({known})' if known else ''}, {record.link.name} link.",
            f"Treatment: {treatment}.",
            f"Adjusted for: {', '.join(map(str, record.covariates.columns)) or 'nothing'}.",
            f"Rows: {rows}.",
            f"Models: {', '.join(f'{role} {name}' for role, name in labels.models.items())}; {folds}{repeats}.",
        ),
    )


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _contrasts(record: Record, values: Array, reference: Any) -> list[Question]:
    everyone, base = Group(), reference_value(record, reference)
    return [Question(everyone, value, base) for value in apart_from(record, values, base)]


def remainder_table(queries: Queries, at: Any) -> pd.DataFrame:
    """The table that ``Fit.remainder`` returns: the means, then their differences from the reference."""
    record, everyone = queries.record, Group()
    values = treatment_values(record, few_values(record) if at is None else at)
    estimates = [queries.means([Question(everyone, value) for value in values], None, Estimator())[0]]
    if contrasts := _contrasts(record, values, None):
        estimates.append(queries.effects(contrasts, None, Estimator(), "all")[0])
    parts = [
        pd.concat([queries.structure.table(estimate, [everyone]), remainder.bound_columns(record, estimate)], axis=1)
        for estimate in estimates
    ]
    return pd.concat(parts).rename_axis(record.labels.treatment)


def stack_table(record: Record) -> pd.DataFrame:
    """Each member's weight and held-out deviance, averaged over folds."""
    report = record.reports["stack"]
    return report.groupby(["model", "member"], sort=False)[["weight", "deviance"]].mean()


def summarise(queries: Queries, method: str, reference: Any) -> Summary:
    """Ask the usual questions. One that cannot be answered becomes a note, so that a summary always prints."""
    record, everyone = queries.record, Group()
    queries.score_gap(Estimator("response", method))  # refuses an unknown method, which no note should excuse
    sections, notes = [headline(record, reference)], [str(note) for note in record.notes]
    values = treatment_values(record, few_values(record))
    means = [Question(everyone, value) for value in values]
    effects = _contrasts(record, values, reference)

    def add(answer: Callable[[], Answer], *sentences: str) -> bool:
        try:
            estimate, warnings = answer()
        except EdfsemiError as error:
            notes.append(str(error))
            return False
        sections.extend(dataclasses.replace(section, sentences=sentences) for section in estimate._sections())
        notes.extend(str(warning) for warning in warnings)
        return True

    def add_effects(scale: str, *sentences: str) -> bool:
        return add(lambda: queries.effects(effects, None, Estimator(scale, method), "all"), *sentences)

    add(lambda: queries.means(means, None, Estimator("response", method)))
    add_effects("difference")
    if record.family.mean_range[0] >= 0:
        add_effects("ratio")
    if record.family.mean_range == (0, 1):
        add_effects("odds_ratio")
    conditional = "This is scale='link'. It averages over units on the link's scale, so it depends on the covariates X."
    has_link = record.link.name != "identity" and add_effects("link", conditional)

    sections += _diagnostics(queries, has_link)
    if notes:
        # Warnings that differ only in a figure say the same thing.
        distinct = {"".join(filter(str.isalpha, note)): note for note in notes}
        sections.append(Section("Warnings", tuple(f"- {note}" for note in distinct.values())))
    return Summary(tuple(sections))


def _diagnostics(queries: Queries, has_link: bool) -> list[Section]:
    record = queries.record
    found = overlap(record)
    worst = found.balance.sort_values("after", ascending=False)
    sections = list(dataclasses.replace(found, balance=worst.head(_COVARIATES_SHOWN))._sections())
    if len(worst) > _COVARIATES_SHOWN:
        heading = f"{sections[-1].heading} (the {_COVARIATES_SHOWN} worst of {len(worst)})"
        sections[-1] = dataclasses.replace(sections[-1], heading=heading)
    if worst["after"].max() > 0.1:
        advice = "Over 0.1 after weighting, the estimate leans on the outcome model."
        sections[-1] = dataclasses.replace(sections[-1], sentences=(advice,))
    if "stack" in record.reports:
        sections.append(Section("Stack weights and held-out deviance", table=stack_table(record).round({"weight": 2})))
    if has_link:
        table = remainder_table(queries, None).dropna(axis=1, how="all").round(4).round({"bias_over_se": 2})
        sections.append(Section("Second-order bias on the link scale", table=table))
    if has_link and record.fluctuated:
        sections.append(
            Section("Targeted regularization: distance from the score equation", table=score_table(queries))
        )
    return sections


def score_table(queries: Queries, at: Any = None, scale: str = "link", method: str = "treg") -> pd.DataFrame:
    """The table that ``Fit.score_gap`` returns."""
    record, estimator, everyone = queries.record, Estimator(scale, method), Group()
    values = treatment_values(record, few_values(record) if at is None else at)
    se = queries.means([Question(everyone, value) for value in values], None, estimator)[0].bse
    gap = record.basis(values) @ queries.score_gap(estimator)
    return pd.DataFrame({"gap": gap, "se": se, "gap_over_se": gap / se})
