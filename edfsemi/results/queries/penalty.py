"""Smooth a query's curves, once its subgroups, repeats and blocks have given their coefficients."""

from dataclasses import replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import subsample
from edfsemi.results.groups import Group
from edfsemi.results.queries.curve import curve
from edfsemi.results.queries.query import Query
from edfsemi.results.queries.solve import Solved
from edfsemi.results.record import Record
from edfsemi.semiparametric.smoothing import Smoothing, broad_part, weight_inflation
from edfsemi.semiparametric.targeting import linked_range


def penalised_curves(query: Query, solved: Solved, record: Record) -> list[slice]:
    """Where their coefficients are. Curves come first among each subgroup's parts."""
    sieve, count = record.sieve, sum(part.estimand is curve for part in query.parts)
    if sieve is None or not sieve.penalty or query.description.estimator.method == "plugin":
        return []
    subgroups = range(0, len(solved.beta), len(solved.beta) // len(query.subgroups))
    starts = [first + number * sieve.dimension for first in subgroups for number in range(count)]
    return [slice(start, start + sieve.dimension) for start in starts]


def smoothed(query: Query, solved: Solved, record: Record, curves: list[slice]) -> tuple[Solved, Array]:
    """The penalised coefficients, and their derivative in the unpenalised ones, whose uncertainty they keep."""
    assert record.sieve is not None
    beta, cov, smoother = solved.beta.copy(), solved.uncertainty.cov.copy(), np.eye(len(solved.beta))
    bounds = linked_range(record.link_on(query.description.estimator.scale), record.family)
    groups = [part.group for part in query.every_part if part.estimand is curve]
    for own, group in zip(curves, groups):
        found = Smoothing.of(record.sieve, beta[own], cov[own, own], _inflation(record, group))
        beta[own], smoother[own, own] = found.curve(record.sieve, beta[own], cov[own, own], bounds), found.matrix
        cov[own, own] += found.allowance
    return replace(solved, beta=beta, uncertainty=replace(solved.uncertainty, cov=cov)), smoother


def _inflation(record: Record, group: Group) -> Array:
    """From some of its rows. A Dask frame's first block may have none, and then speaks for everyone."""
    rows = np.arange(len(record))[group.subgroup.rows]
    rows = rows[subsample(len(rows))] if len(rows) else np.arange(len(record))
    return np.mean([weight_inflation(tables.take(rows)) for tables in record.repeats], axis=0)


def coarsened(solved: Solved, record: Record, curves: list[slice]) -> tuple[Solved, Array]:
    """The same for the curves' projections on the sieve's coarse functions, with no penalty."""
    assert record.sieve is not None
    projection = np.eye(len(solved.beta))
    for own in curves:
        projection[own, own] = broad_part(record.sieve)
    return replace(solved, beta=projection @ solved.beta), projection
