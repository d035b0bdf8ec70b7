"""Lay estimates out in labelled rows, for a table or a forest plot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edfsemi.errors import EdfsemiError, require_count
from edfsemi.results.estimate import Estimate, Named
from edfsemi.results.report.digits import interval_decimals, intervals, p_clause, p_value, percent
from edfsemi.results.report.table import Row, Table
from edfsemi.results.words import capital, label_text
from edfsemi.semiparametric.fieller import ratio_limits


@dataclass(frozen=True)
class Line:
    """A parameter with its interval, or a heading over the deeper lines that follow."""

    label: str
    depth: int = 0
    values: tuple[float, float, float] | None = None  # the estimate and its limits
    text: str = ""
    p: str = ""
    rows: str = ""


@dataclass(frozen=True)
class Layout:
    """Lines, with what they have in common and the notes that go under them."""

    title: str
    stub: str
    lines: list[Line]
    notes: list[str]
    shared: list[str]  # the clauses of the title


def cells(estimate: Estimate, alpha: float = 0.05, simultaneous: bool = False, digits: int | None = None) -> list[str]:
    """Each parameter as "0.99 (0.79, 1.23)"."""
    return [line.text for line in _parameters([estimate], alpha, simultaneous, digits)[0]]


def lay_out(named: Sequence[Named], alpha: float, simultaneous: bool = False, digits: int | None = None) -> Layout:
    """One estimate's lines, or several estimates', each under its name or what sets its title apart."""
    estimates = [estimate for _, estimate in named]
    parts = list(map(_arranged, estimates, _parameters(estimates, alpha, simultaneous, digits)))
    if len(named) == 1 and named[0][0] is None:
        return parts[0]
    titles = [part.shared for part in parts]
    one_quantity = len({title[0] for title in titles}) == 1
    shared = [clause for clause in titles[0] if one_quantity and all(clause in title for title in titles)]
    singles = [part.lines[0].label for part in parts if len(part.lines) == 1]
    common = singles[0] if len(set(singles)) == 1 else ""  # a label that single estimates need not repeat
    lines, notes, stub = [], [], ""
    for number, ((given, _), part, title) in enumerate(zip(named, parts, titles), 1):
        own = capital(", ".join(clause for clause in title if clause not in shared))
        name = given or own or ("" if len(set(singles)) == len(parts) else f"Estimate {number}")
        explained = given and not one_quantity
        if len(part.lines) > 1:
            lines += [Line(name), *(replace(line, depth=line.depth + 1) for line in part.lines)]
            notes += [f"{name}: {part.title}."] if explained else []
        else:
            (line,) = part.lines
            label, stub = "" if line.label == common else line.label, common
            lines.append(replace(line, label=name if explained else ": ".join(filter(None, [name, label]))))
            notes += [f"{name}: {part.title}{label and ', '}{label}."] if explained else []
        notes += [f"{name}. {note}" for note in part.notes]
    return Layout(capital(", ".join(shared)), stub, lines, notes, shared)


def estimates_table(named: Sequence[Named], alpha: float, simultaneous: bool, digits: int | None) -> Table:
    """The table of `Estimate.summary`, for one estimate or several."""
    layout = lay_out(named, alpha, simultaneous, digits)
    columns = {"rows": "Rows", "text": interval_heading(layout, alpha, simultaneous), "p": "p"}
    used = [field for field in columns if any(getattr(line, field) for line in layout.lines)]
    rows = [
        Row(line.label, tuple(getattr(line, field) for field in used) if line.text or line.rows else (), line.depth)
        for line in layout.lines
    ]
    notes = layout.notes + ["The p-values are for each row alone."] * (simultaneous and "p" in used)
    return Table(layout.title, layout.stub, tuple(columns[field] for field in used), tuple(rows), tuple(notes))


def require_one_scale(named: Sequence[Named]) -> None:
    """For a picture."""
    if len({kind for _, estimate in named for kind in estimate.description.ratios}) > 1:
        raise EdfsemiError("Ratios and differences cannot share an axis. Draw them on two, or ask for one scale.")


def interval_heading(layout: Layout, alpha: float, simultaneous: bool = False) -> str:
    """The heading over the estimates."""
    if not any("(" in line.text for line in layout.lines):
        return "Estimate"
    return f"Estimate ({'simultaneous ' * simultaneous}{percent(alpha)} CI)"


def decimals_of(estimates: list[Estimate], alpha: float = 0.05) -> list[list[int]]:
    """The decimals for each estimate's parameters. Estimates of one quantity share them."""
    # One of Fieller's limits may be very far off, which says nothing of the precision of the other.
    even = [estimate.wald() if ratio_limits(estimate.inference) else estimate for estimate in estimates]
    numbers = [np.column_stack([estimate.params, estimate.conf_int(alpha)]) for estimate in even]
    quantities = [(estimate.description.is_ratio, estimate.description.clauses[0]) for estimate in estimates]
    found = []
    for estimate, own, quantity in zip(estimates, numbers, quantities):
        peers = [other for other, kind in zip(numbers, quantities) if other is not own and kind == quantity]
        options = {"is_ratio": estimate.description.is_ratio, "alike": estimate.description.along is not None}
        found.append(interval_decimals(np.vstack([own, *peers]), **options)[: len(own)])
    return found


def _parameters(estimates: list[Estimate], alpha: float, simultaneous: bool, digits: int | None) -> list[list[Line]]:
    """Each estimate's parameters, as yet without labels."""
    if digits is not None:
        require_count("digits", digits, 0)
    found = []
    for estimate, decimals in zip(estimates, decimals_of(estimates, alpha)):
        values = np.column_stack([estimate.params, estimate.conf_int(alpha, simultaneous)])
        texts = intervals(values, decimals if digits is None else [digits] * len(values))
        ps = [
            p_value(p) if estimate.description.has_null and "(" in text else ""
            for p, text in zip(estimate.pvalues, texts)
        ]
        found.append([Line("", 0, tuple(row), text, p) for row, text, p in zip(values, texts, ps)])
    return found


def _arranged(estimate: Estimate, lines: list[Line]) -> Layout:
    """Label an estimate's lines, and put them under their subgroups."""
    index, about = estimate.params.index, estimate.description
    notes = [*about.footnotes, *_homogeneity(estimate)]
    if not about.subgroups:
        labelled = [replace(line, label=label) for line, label in zip(lines, _labels(index))]
        return Layout(about.title, _names(index), labelled, notes, about.clauses)
    each, inner = len(lines) // len(about.subgroups), index.droplevel(0)
    labels, arranged = _labels(inner), []
    lines = [replace(line, rows=f"{count:,}") for line, count in zip(lines, about.counts)] or lines
    for number, (group, size) in enumerate(about.subgroups):
        own = range(number * each, (number + 1) * each)
        if each == 1:
            arranged.append(replace(lines[number], label=group, rows=f"{size:,}"))
        else:
            arranged += [Line(group, rows=f"{size:,}"), *(replace(lines[k], label=labels[k], depth=1) for k in own)]
    stub = _names(inner) if each > 1 else " = ".join(dict.fromkeys(filter(None, [_names(inner), labels[0]])))
    return Layout(about.title, stub, arranged, notes, about.clauses)


def _homogeneity(estimate: Estimate) -> list[str]:
    has_modifiers = estimate.description.terms > 1
    claim = "the effect does not vary with the modifiers" if has_modifiers else "the subgroups are equal"
    try:
        return [f"Test that {claim}: {p_clause(estimate.homogeneity_test().pvalue)}."]
    except EdfsemiError:  # there is nothing to compare, or there are no standard errors, or too few clusters
        return []


def _labels(index: pd.Index) -> list[str]:
    """Short labels, unless shortening would make two doses read alike."""
    if isinstance(index, pd.RangeIndex) and len(index) == 1:
        return [""]  # a lone contrast needs no number
    labels = list(map(label_text, index))
    return labels if len(set(labels)) == index.nunique() else list(map(str, index))


def _names(index: pd.Index) -> str:
    return ", ".join(str(name) for name in index.names if name is not None)
