"""Solve in every block of rows, and pool the coefficients before any ratio is taken."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning
from edfsemi.results.blocks.block import Block, Blocks
from edfsemi.results.blocks.faults import in_one_of, of_the_whole
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.balance import Tally, tally
from edfsemi.results.diagnostics.checks import check_question
from edfsemi.results.diagnostics.few_rows import MOST_OF_IT
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import subgroups
from edfsemi.results.queries.query import Estimand, Part
from edfsemi.results.queries.solve import Solved, Source, solve
from edfsemi.results.record import Record, savable
from edfsemi.semiparametric.uncertainty import Summed
from edfsemi.semiparametric.variance import cluster_totals

Result = TypeVar("Result")


class BlockSource(Source):
    """Its ``record`` is the first block, which labels the answers and stands for the others in checks."""

    def __init__(self, first: Record, blocks: Blocks, nobs: int) -> None:
        super().__init__(first)
        self.blocks, self.nobs = blocks, nobs

    def tally(self, groups: Sequence[Group], cuts: Array) -> list[Tally]:
        centre = self.record.indicators().mean()
        found, shares = self._each(
            lambda block, own: (len(block), [tally(block, g, cuts, centre) for g in own]), groups
        )
        lengths, tallies = zip(*found)
        factors = shares * sum(lengths) / lengths  # each block's weights have a mean of 1
        return [_added(each, shares, factors) for each in zip(*tallies)]

    def _check(self, groups: list[Group], estimator: Estimator) -> list[EdfsemiWarning]:
        return of_the_whole(self._each(partial(check_question, estimator=estimator), groups)[0])

    def _solve(self, parts: Sequence[Part], estimator: Estimator) -> Solved:
        estimands, groups = zip(*parts)
        replies, weights = self._each(partial(_reply, estimands, estimator), groups)
        found, largest, labels = zip(*replies)
        masses = weights[:, None] * [each.masses for each in found]
        shares = masses / masses.sum(axis=0)
        beta, score = np.sum(shares[:, None] * [[each.beta, each.score] for each in found], axis=0)
        pooled = Summed.pooled([each.uncertainty for each in found], shares)
        notes = of_the_whole([each.warnings for each in found])
        notes += _check_few_rows(self.record, shares**2 * largest / np.maximum(np.diag(pooled.cov), 1e-300), labels)
        sizes = np.sum([each.sizes for each in found], axis=0)
        return Solved(beta, score, masses.sum(axis=0), sizes, pooled, found[0].bias, tuple(notes))

    def _each(
        self, function: Callable[[Block, list[Group]], Result], groups: Sequence[Group]
    ) -> tuple[Sequence[Result], Array]:
        """``function(block, groups)`` in each block, and the blocks' weighted shares."""
        portable = [replace(group, subgroup=replace(group.subgroup, mask=None)) for group in groups]
        results, weights = zip(*self.blocks.map(partial(_visit, function, portable)))
        return results, np.array(weights) / np.sum(weights)


def _visit(function: Callable[[Block, list[Group]], Result], groups: list[Group], block: Block) -> tuple[Result, float]:
    """Call a function in a block, with the subgroups as they fall there."""
    with in_one_of(block.count):
        own = {each.label: each for each in subgroups(block, list(groups[0].subgroup.by) or None)}
        for label in set(own) ^ {group.subgroup.label for group in groups}:
            raise EdfsemiError(f"The subgroup {label!r} is too small to have rows everywhere. Use larger ones.")
        return function(block, [replace(group, subgroup=own[group.subgroup.label]) for group in groups]), block.weight


def _reply(
    estimands: Sequence[Estimand], estimator: Estimator, block: Block, groups: list[Group]
) -> tuple[Solved, Array, list[Any]]:
    """A block's coefficients; and for each, the most that one unit brings to its variance, and a row of that unit."""
    found = solve(block, list(map(Part, estimands, groups)), estimator)
    own, cluster, each = found.uncertainty, block.cluster, np.eye(len(found.beta))
    totals = np.abs(cluster_totals(own.influence(each), cluster)) / len(block)
    units = totals.argmax(axis=0)
    rows = units if cluster is None else np.unique(cluster, return_index=True)[1][units]
    light = replace(found, uncertainty=Summed(own.cov, own.spread, own.df(each)))
    return light, totals.max(axis=0) ** 2, list(block.rows[rows])


def _added(each: Sequence[Tally], shares: Array, factors: Array) -> Tally:
    """One tally from the blocks'. Overlap is weak where it is in most of them."""
    totals = reduce(add, (one.weights for one in each))
    means = reduce(add, (one.weights * share for one, share in zip(each, shares)))
    return Tally(
        each[0].covariates,
        reduce(add, (one.moments.weighted(factor) for one, factor in zip(each, factors))),
        means.assign(rows=totals["rows"], ess=totals["ess"], weak=means["weak"] >= 0.5),
        reduce(add, (one.outcomes for one in each)),
    )


def _check_few_rows(record: Record, carried: Array, labels: Sequence[list[Any]]) -> list[EdfsemiWarning]:
    """From each block's largest share of each coefficient's variance, and the row that has it."""
    block, coefficient = divmod(int(np.nan_to_num(carried).argmax()), carried.shape[1])
    if not carried[block, coefficient] > MOST_OF_IT:
        return []
    unit = "Row" if record.cluster is None else "The cluster of row"
    return [
        DataWarning(
            f"{unit} {savable(labels[block][coefficient])!r} carries {carried[block, coefficient]:.0%} of the "
            "variance, so the interval is unreliable. Check it for errors, and report the estimate without it too."
        )
    ]
