"""Solve in every block of rows, and pool the coefficients before any ratio is taken."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, EdfsemiWarning, collecting, warn
from edfsemi.results.blocks import Block, Blocks, in_one_of
from edfsemi.results.diagnostics.few_rows import pooled_notes
from edfsemi.results.inference import Uncertainty
from edfsemi.results.questions import Group, subgroups
from edfsemi.results.record import Record
from edfsemi.results.solver import Coefficients, Estimand, Estimator, Part, Solver
from edfsemi.semiparametric.inference import cluster_totals

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class _Reply:
    """One block's coefficients, with nothing as long as its rows.

    Attributes
    ----------
    freedom, largest : ndarray
        For each coefficient, its degrees of freedom, and the most that one row or cluster brings to its variance.
    labels : list
        A row of that unit.
    """

    found: Coefficients
    freedom: Array
    largest: Array
    labels: list[Any]


@dataclass(frozen=True, eq=False)
class _InBlocks(Uncertainty):
    """Its ``influence`` and ``weights`` are the first block's, which stands for them all in diagnostics."""

    def influence_values(self, jacobian: Array) -> Array:
        raise EdfsemiError("influence needs every row in one place, and a Dask frame's rows stay in their blocks.")


class PooledSolver(Solver):
    """Its ``record`` is the first block's, which labels the answers."""

    def __init__(self, record: Record, blocks: Blocks) -> None:
        super().__init__(record)
        self.blocks = blocks

    def each(
        self, function: Callable[[Record, list[Group]], Result], groups: list[Group]
    ) -> tuple[list[Result], Array]:
        if len(self.blocks) == 1:
            return super().each(function, groups)
        portable = [replace(group, mask=None) for group in groups]
        results, weights, notes = zip(*self.blocks.map(partial(_visit, function, portable)))
        for note in next(filter(None, notes), ()):
            warn(note)
        return list(results), np.array(weights) / np.sum(weights)

    def _solve(self, parts: list[Part], estimator: Estimator) -> Coefficients:
        with collecting() as notes:
            first = super()._solve(parts, estimator)
        own = _InBlocks(**vars(first.uncertainty))
        if len(self.blocks) == 1:
            for note in notes:
                warn(note)
            return replace(first, uncertainty=own)
        estimands, groups = map(list, zip(*parts))
        replies, weights = self.each(partial(_reply, estimands, estimator), groups)
        found = [reply.found for reply in replies]
        masses = weights[:, None] * [each.masses for each in found]
        shares = masses / masses.sum(axis=0)

        def mean(name: str) -> Array:
            return np.sum(shares * [getattr(each, name) for each in found], axis=0)

        def covariances(name: str) -> Array:
            return shares[:, :, None] * [getattr(each.uncertainty, name) for each in found] * shares[:, None, :]

        covs = covariances("cov")
        variances = np.einsum("bkk->bk", covs)
        total = np.maximum(variances.sum(axis=0), 1e-300)
        unsteadiness = np.sum((variances / total) ** 2 / [reply.freedom for reply in replies], axis=0)  # Satterthwaite
        freedom = 1 / unsteadiness.max() if unsteadiness.max() > 0 else np.inf
        carried = shares**2 * [reply.largest for reply in replies] / total
        for note in pooled_notes(self.record, carried, [reply.labels for reply in replies]):
            warn(note)
        spread = covariances("spread").sum(axis=0)
        pooled = replace(own, cov=covs.sum(axis=0), spread=spread, most_freedom=freedom, shares=None)
        sizes = np.sum([each.sizes for each in found], axis=0)
        return Coefficients(mean("beta"), mean("score"), masses.sum(axis=0), sizes, pooled)


def _visit(
    function: Callable[[Record, list[Group]], Result], groups: list[Group], block: Block
) -> tuple[Result, float, list[EdfsemiWarning]]:
    """Call a function in a block, with the groups as they fall there."""
    record = block.record
    with collecting() as notes, in_one_of(record.blocks):
        if groups[0].by:
            masks = {group.label: group.mask for group in subgroups(record, groups[0].by)[1]}
            for label in set(masks) ^ {group.label for group in groups}:
                raise EdfsemiError(f"The subgroup {label!r} is too small to have rows everywhere. Use larger ones.")
            groups = [replace(group, mask=masks[group.label]) for group in groups]
        result = function(record, groups)
    return result, block.weight, notes


def _reply(estimands: list[Estimand], estimator: Estimator, record: Record, groups: list[Group]) -> _Reply:
    found = Solver(record).coefficients(list(zip(estimands, groups)), estimator)
    own, cluster = found.uncertainty, record.cluster
    totals = np.abs(np.hstack([cluster_totals(part, cluster) for part in own.influence])) / len(record)
    units = totals.argmax(axis=0)
    rows = units if cluster is None else np.unique(cluster, return_index=True)[1][units]
    light = replace(own, influence=[], weights=[], rows=own.rows[:0].copy(deep=True), shares=None)
    freedom = own.freedom(np.eye(len(found.beta)))
    return _Reply(replace(found, uncertainty=light), freedom, totals.max(axis=0) ** 2, list(record.rows[rows]))
