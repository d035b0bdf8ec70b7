"""A fit's summary: what was estimated, in words; the estimates; and the diagnostics."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edfsemi.errors import EdfsemiError, collecting
from edfsemi.families.base import parameters_of
from edfsemi.results.answers import Answers
from edfsemi.results.diagnostics.balance import overlap
from edfsemi.results.estimate import Estimate
from edfsemi.results.queries import Estimator
from edfsemi.results.questions import (
    apart_from,
    few_values,
    reference_value,
    treatment_values,
    value_label,
    value_text,
)
from edfsemi.results.record import Record
from edfsemi.results.report.display import Displayed, Section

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


def stack_table(record: Record) -> pd.DataFrame:
    """Each member's weight and held-out deviance, averaged over folds."""
    report = record.reports["stack"]
    return report.groupby(["model", "member"], sort=False)[["weight", "deviance"]].mean()


def summarise(fit: Answers, method: str, reference: Any) -> Summary:
    """Ask the usual questions. One that cannot be answered becomes a note, so that a summary always prints."""
    record = fit._record
    fit._queries.score_gap(Estimator("response", method))  # refuses an unknown method, which no note should excuse
    sections, notes = [headline(record, reference)], [str(note) for note in record.notes]
    values = few_values(record)
    others = apart_from(record, treatment_values(record, values), reference_value(record, reference))
    treated = [value_label(record, value) for value in others]

    def add(answer: Callable[[], Estimate], *sentences: str) -> bool:
        try:
            with collecting() as warnings:
                estimate = answer()
        except EdfsemiError as error:
            notes.append(str(error))
            return False
        sections.extend(dataclasses.replace(section, sentences=sentences) for section in estimate._sections())
        notes.extend(str(warning) for warning in warnings)
        return True

    def add_effects(scale: str, *sentences: str) -> bool:
        return add(lambda: fit.effect(treated, reference, scale, method), *sentences)

    add(lambda: fit.means(values, "response", method))
    add_effects("difference")
    if record.family.mean_range[0] >= 0:
        add_effects("ratio")
    if record.family.mean_range == (0, 1):
        add_effects("odds_ratio")
    conditional = "This is scale='link'. It averages over units on the link's scale, so it depends on the covariates X."
    has_link = record.link.name != "identity" and add_effects("link", conditional)

    with collecting():
        sections += _diagnostics(fit, has_link)
    if notes:
        # Warnings that differ only in a figure say the same thing.
        distinct = {"".join(filter(str.isalpha, note)): note for note in notes}
        sections.append(Section("Warnings", tuple(f"- {note}" for note in distinct.values())))
    return Summary(tuple(sections))


def _diagnostics(fit: Answers, has_link: bool) -> list[Section]:
    record = fit._record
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
        table = fit.remainder().dropna(axis=1, how="all").round(4).round({"bias_over_se": 2})
        sections.append(Section("Second-order bias on the link scale", table=table))
    if has_link and record.fluctuated:
        sections.append(Section("Targeted regularization: distance from the score equation", table=fit.score_gap()))
    return sections
