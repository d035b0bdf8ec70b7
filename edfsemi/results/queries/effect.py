"""Compare levels or doses with a reference: the ATE, the ATT, the ATU, or the effect in the overlap population."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, EdfsemiWarning, require_choice
from edfsemi.results.description import EVERYONE, Axis, Description, Estimator
from edfsemi.results.diagnostics.reference import check_reference
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import EFFECT_SCALES, apart_from, reference_value, subgroups, treatment_values
from edfsemi.results.queries.curve import curve
from edfsemi.results.queries.query import Part, Query
from edfsemi.results.record import Record
from edfsemi.results.words import label_text


def effect(record: Record, treated: Any, reference: Any, population: str, by: Any, estimator: Estimator) -> Query:
    """``B(treated)' beta`` against ``B(reference)' beta``, where ``beta`` is the population's curve."""
    require_choice("scale", estimator.scale, EFFECT_SCALES)
    name, outcome, pairs = record.labels.treatment, record.outcome, read_pairs(record, treated, reference, population)
    groups = list(dict.fromkeys(pairs.groups))
    sides = pairs.treated, np.full(len(pairs.treated), pairs.reference)
    # Each pair reads the coefficients of its own group.
    own = np.array([[each == group for group in groups] for each in pairs.groups])[:, :, None]
    contrast, baseline = ((own * record.basis(at)[:, None, :]).reshape(len(at), -1) for at in sides)
    against = f"against {name} = {label_text(float(pairs.reference))}"
    middle, is_middle = f"{name} = {record.text(pairs.reference)}", bool(record.sieve and reference is None)
    description = Description(
        outcome.of(outcome.average_scale(estimator.scale)),
        name,
        estimator,
        pairs.population,
        comparison="doses" if record.sieve else "levels",
        along=Axis(pd.Index(pairs.treated), name, pairs.reference, against) if record.sieve else None,
        footnotes=(f"The reference, {middle}, is the middle of the range. reference= sets another.",) * is_middle,
    )
    return Query(
        [Part(curve, group) for group in groups],
        subgroups(record, by),
        pd.Index(pairs.labels, name=None if by is None else name),
        description,
        contrast,
        baseline,
        means=[f"at {name} = {record.text(value)}" for value in np.concatenate(sides)],
        warnings=pairs.warnings,
    )


@dataclass(frozen=True, eq=False)
class Pairs:
    """Level numbers or doses to compare with one reference."""

    treated: Array
    reference: float
    labels: list[str]  # each pair, as "b vs a"
    groups: list[Group]  # each pair's population: among the treated, every pair has its own
    population: str  # the same in words
    warnings: list[EdfsemiWarning]


def read_pairs(record: Record, treated: Any, reference: Any, population: str = "all") -> Pairs:
    """From the arguments of ``effect``."""
    require_choice("population", population, ("all", "treated", "untreated", "overlap"))
    if population != "all" and record.sieve is not None:
        raise EdfsemiError(f"population={population!r} has no meaning for a dose. Use trend() or shift().")
    values, base = treatment_values(record, treated, "treated"), reference_value(record, reference)
    if reference is None and len(record.labels.levels or ()) == 2 and list(values) == [base]:
        base = 1  # the only other level
    if treated is None:
        values = apart_from(record, values, base)
    elif record.sieve is None and base in values:
        raise EdfsemiError(f"{record.label(base)!r} is both treated and the reference. Set reference=.")

    shared = Group((*values, base), int(base) if population == "untreated" else None, population == "overlap")
    groups = [Group((at, base), int(at)) if population == "treated" else shared for at in values]
    labels = [f"{record.text(at)} vs {record.text(base)}" for at in values]
    notes = check_reference(record) if reference is None and base == 0 else []
    return Pairs(values, base, labels, groups, _in_words(record, population, groups), notes)


def populations(record: Record, population: str, by: Any, treated: Any, reference: Any) -> tuple[list[Group], str]:
    """The distinct groups that ``effect`` would average over, and their population in words unless it is everyone."""
    pairs = read_pairs(record, treated, reference, population)
    groups = [replace(group, subgroup=each) for each in subgroups(record, by) for group in dict.fromkeys(pairs.groups)]
    return groups, "" if population == "all" else pairs.population


def _in_words(record: Record, population: str, groups: list[Group]) -> str:
    if population in ("all", "overlap"):
        return EVERYONE if population == "all" else "in the overlap population"
    levels = {group.level for group in groups}
    level = record.text(levels.pop() or 0) if len(levels) == 1 else "the first level of each pair"
    return f"among the {population} ({record.labels.treatment} = {level})"
