"""The curve ``psi(a) = E[g(mu(X, a))]``: its values, its slopes and its coefficients."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, require_choice
from edfsemi.results.description import Axis, Description, Estimator
from edfsemi.results.diagnostics.edges import check_control_mean, require_finite_fluctuation
from edfsemi.results.estimate import Estimate
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import MEAN_SCALES, as_dose_hint, subgroups, treatment_values
from edfsemi.results.queries.query import Part, Query
from edfsemi.results.record import Record
from edfsemi.semiparametric.equation import Solution
from edfsemi.semiparametric.estimators import substitution
from edfsemi.semiparametric.inference import WaldTest
from edfsemi.semiparametric.tables import Tables
from edfsemi.semiparametric.targeting import fluctuate, targeted_solution


def curve(record: Record, tables: Tables, group: Group, estimator: Estimator) -> Solution:
    """The estimand of the coefficients ``beta``, for which ``psi(a) = B(a)' beta``."""
    link, family, population = record.link_on(estimator.scale), record.family, group.population(tables)
    if estimator.method not in ("tmle", "treg"):
        return substitution(tables, link, population, estimator.conditional)
    targeted = fluctuate(tables, link, family, population) if estimator.method == "tmle" else tables
    require_finite_fluctuation(record, link, tables, targeted)
    solution = targeted_solution(targeted, link, family, population, estimator.conditional)
    if targeted is tables or record.sieve is None or not record.corrects_small_samples:
        return solution
    # A curve's fluctuation fits the few rows at its ends, and leaves their residuals too small to give its variance.
    before = substitution(tables, link, population, estimator.conditional)
    return replace(solution, influence=before.influence, residual_weights=before.residual_weights)


def means(record: Record, at: Any, by: Any, estimator: Estimator) -> Query:
    """``B(a)' beta`` at each level or dose."""
    name, values = record.labels.treatment, treatment_values(record, at)
    estimand, setting = record.outcome.average(estimator.scale), f"with everyone at each value of {name}"
    description = Description(estimand, name, estimator, population="", intervention=setting, has_null=False)
    query = _on_curve(record, values, record.basis(values), by, description)
    return replace(query, are_means=estimator.scale == "response", warnings=check_control_mean(record, values))


def slopes(record: Record, at: Any, by: Any, estimator: Estimator) -> Query:
    """``B'(a)' beta`` at each dose."""
    sieve, name = record.sieve, record.labels.treatment
    if sieve is None:
        raise EdfsemiError(f"{name!r} is discrete, so it has no slopes. Use effect().{as_dose_hint(record)}")
    if sieve.degree == 0:
        raise EdfsemiError("A sieve of degree 0 is a step function, and has no slopes.")
    doses, estimand = treatment_values(record, at), f"slope of the {record.outcome.average(estimator.scale)}"
    description = Description(estimand, name, estimator, detail=f"per unit of {name}")
    return _on_curve(record, doses, sieve.derivative(doses), by, description)


def sieve_coefficients(record: Record, by: Any, estimator: Estimator) -> Query:
    """``beta`` itself."""
    count, estimand = record.basis.dimension, f"sieve coefficients of the {record.outcome.average(estimator.scale)}"
    description = Description(estimand, record.labels.treatment, estimator, has_null=False, sieve=record.sieve)
    query = _on_curve(record, np.arange(count), np.eye(count), by, description)
    numbered = replace(query, labels=pd.RangeIndex(count, name="basis"), description=description)
    return query if record.sieve is None else numbered


def flatness_test(record: Record, coefficients: Estimate) -> WaldTest:
    """B-splines sum to one, so a curve is flat just when its coefficients are equal. No penalty plays a part."""
    size = record.basis.dimension
    if size == 1:
        raise EdfsemiError("A sieve of dimension 1 is flat by construction.")
    steps = np.kron(np.eye(len(coefficients.params) // size), np.diff(np.eye(size), axis=0))
    inference = coefficients.contrast(steps).inference
    return (inference.unpenalised or inference).wald_test(np.zeros(len(steps)))


def _on_curve(record: Record, at: Array, rows: Array, by: Any, description: Description) -> Query:
    require_choice("scale", description.estimator.scale, MEAN_SCALES)
    labels = pd.Index([record.label(value) for value in at], name=record.labels.treatment)
    description = replace(description, along=Axis(labels, labels.name) if record.sieve else None)
    return Query([Part(curve, Group(tuple(at)))], subgroups(record, by), labels, description, rows)
