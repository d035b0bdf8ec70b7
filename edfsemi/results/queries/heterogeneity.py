"""How an effect varies: the least-squares projection of the CATE on some modifiers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.description import Axis, Description, Estimator
from edfsemi.results.diagnostics.checks import check_defined_by_covariates
from edfsemi.results.diagnostics.edges import require_finite_fluctuation
from edfsemi.results.estimate import Estimate, Named
from edfsemi.results.groups import Group, Subgroup
from edfsemi.results.queries.arguments import names_in, require_estimator, subgroups
from edfsemi.results.queries.effect import read_pairs
from edfsemi.results.queries.modifiers import (
    categories_seen,
    cells_of,
    is_continuous,
    modifier_values,
    read_along,
    read_modifiers,
    terms_along,
)
from edfsemi.results.queries.query import Part, Query
from edfsemi.results.record import Record
from edfsemi.semiparametric import estimands
from edfsemi.semiparametric.equation import Solution
from edfsemi.semiparametric.tables import Tables


def heterogeneity(record: Record, modifiers: Any, treated: Any, reference: Any, by: Any, estimator: Estimator) -> Query:
    """A linear model for each pair of treatments."""
    estimator = replace(estimator, scale="difference") if estimator.scale == "response" else estimator
    require_estimator(estimator, "heterogeneity", ("link", "difference"), "tmle")
    if treated is None and record.sieve is not None:
        raise EdfsemiError("For a dose, heterogeneity compares two doses: give treated= and reference=.")
    name, pairs, within = record.labels.treatment, read_pairs(record, treated, reference), subgroups(record, by)
    v, notes = read_modifiers(record, modifiers, within), pairs.warnings
    if not names_in(record, modifiers):
        notes = notes + check_defined_by_covariates(record, "modifiers", (v - v.mean()).to_numpy(), estimator)
    read = partial(modifier_values, modifiers, categories_seen(record, modifiers))
    parts = [Part(partial(_projection, read, at, pairs.reference), pairs.groups[0]) for at in pairs.treated]
    estimand = f"linear model of the {_conditional_effect(record, estimator)}"
    description = Description(estimand, name, estimator, terms=v.shape[1])
    if len(parts) == 1:
        labels, description = v.columns, replace(description, detail=f"{name} = {pairs.labels[0]}")
    else:
        labels = pd.Index([f"{pair}: {term}" for pair in pairs.labels for term in v.columns])
        description = replace(description, comparison="doses" if record.sieve else "levels")
    cells = [[replace(pairs.groups[0], subgroup=x) for x in each] for each in cells_of(record, modifiers, within)]
    return Query(parts, within, labels, description, cells=cells, warnings=notes)


def effects_along(record: Record, fitted: Estimate, along: Any, asked: dict[str, Any]) -> list[Named]:
    """For each subgroup and pair, the effect along one modifier. ``asked`` holds the arguments behind ``fitted``."""
    modifiers, within = asked["modifiers"], subgroups(record, asked.get("by"))
    pairs = read_pairs(record, asked.get("treated"), asked.get("reference")).labels
    terms, x = read_modifiers(record, modifiers, within).to_numpy(), read_along(record, modifiers, along)
    estimand = _conditional_effect(record, fitted.description.estimator)
    models, named = iter(np.split(np.eye(len(fitted.params)), len(within) * len(pairs))), []
    for subgroup in within:
        rows = subgroup.rows
        index, design, held = terms_along(x[rows], terms[rows], record.first.weights[rows], is_continuous(x))
        description = replace(
            fitted.description,
            estimand=estimand,
            along=Axis(index, str(x.name)) if is_continuous(x) else None,
            terms=0,
            subgroups=(),
            remarks=("at the other modifiers' means",) * held,
        )
        for pair in pairs:
            effect = Estimate(fitted.contrast(design @ next(models)).inference, index, description)
            named.append((", ".join(filter(None, [subgroup.name, pair * (len(pairs) > 1)])) or None, effect))
    return named


def _conditional_effect(record: Record, estimator: Estimator) -> str:
    return record.outcome.of(record.outcome.scale(estimator.scale))


def _projection(
    read: Callable[[Record, Subgroup], Array],
    treated: float,
    reference: float,
    record: Record,
    tables: Tables,
    group: Group,
    estimator: Estimator,
) -> Solution:
    link, member = record.link_on(estimator.scale), group.population(tables).member
    modifiers = read(record, group.subgroup)
    if estimator.method == "tmle":
        before, tables = tables, estimands.fluctuate_along(tables, link, record.family, modifiers, member)
        require_finite_fluctuation(record, link, before, tables)
    found = estimands.heterogeneity(tables, link, modifiers, treated, reference, member)
    is_coarsely_targeted = estimator.method == "tmle" and tables.coarse is not tables
    return found.corrected() if is_coarsely_targeted else found
