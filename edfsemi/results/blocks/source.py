"""Solve in every block of rows, and pool the coefficients before any ratio is taken."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.blocks.block import Blocks, Changed
from edfsemi.results.blocks.counts import census_in, check_thinness, tallies_in, total_census, total_tally
from edfsemi.results.blocks.faults import of_the_whole
from edfsemi.results.blocks.leader import Leader
from edfsemi.results.blocks.reply import Answer, Reply, reply
from edfsemi.results.blocks.summed import Summed
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.balance import Tally
from edfsemi.results.diagnostics.census import Census
from edfsemi.results.diagnostics.checks import check_census
from edfsemi.results.groups import Group
from edfsemi.results.queries.query import Part, groups_of
from edfsemi.results.queries.solve import Solved, Source, is_shared
from edfsemi.results.record import Record
from edfsemi.semiparametric.curvature import Bias


class BlockSource(Source):
    """Its ``record`` is the first block, which labels the answers."""

    record: Leader

    def __init__(self, first: Record, blocks: Blocks, nobs: int) -> None:
        super().__init__(Leader.over(first, blocks, nobs))
        self._checksums: tuple[int, ...] = ()
        self._replies: dict[Hashable, list[Reply]] = {}

    def solve(self, parts: Sequence[Part], estimator: Estimator) -> Solved:
        record, groups = self.record, groups_of(parts)
        kept, key = self._replies if is_shared(parts) else {}, (estimator.before_contrast, *groups[0].cells(record))
        if key not in kept:
            portable = dict(zip(groups, _portable(groups)))
            sent = [Part(part.estimand, portable[part.group]) for part in parts]
            kept[key] = record.blocks.map(partial(reply, sent, estimator.before_contrast))
        replies = kept[key]
        self._checksums = tuple(np.sum([one.checksums for one in replies], axis=0).tolist())
        each = zip(groups, zip(*(one.census for one in replies)), np.transpose([one.sizes for one in replies]))
        census = {group: total_census(counted, sizes) for group, counted, sizes in each}
        notes = check_census(record, census, estimator) + check_thinness(record, census)
        pooled = _pooled(replies)
        return replace(pooled, warnings=(*notes, *pooled.warnings))

    @property
    def checksums(self) -> tuple[int, ...]:
        return self._checksums  # which come with any solution, to spare a visit to every block

    def census(self, groups: Sequence[Group]) -> dict[Group, Census]:
        found = self.record.blocks.map(partial(census_in, _portable(groups)))
        return {group: total_census(*zip(*each)) for group, each in zip(groups, zip(*found))}

    def tally(self, groups: Sequence[Group], cuts: Array) -> list[Tally]:
        record = self.record
        found = record.blocks.map(partial(tallies_in, _portable(groups), cuts, record.indicators().mean()))
        return [total_tally(record, [one for one in each if one]) for each in zip(*found)]

    def changed(self, change: Callable[[Record], Record]) -> Source:
        return BlockSource(change(self.record), Changed(self.record.blocks, change), self.record.total_rows)


def _portable(groups: Sequence[Group]) -> list[Group]:
    """Without the first block's rows."""
    bare = {group.subgroup: replace(group.subgroup, mask=None) for group in groups}
    return [replace(group, subgroup=bare[group.subgroup]) for group in groups]


def _pooled(replies: list[Reply]) -> Solved:
    """The average of the blocks' coefficients, by the weight that each one's population has in them."""
    for refusal in (one.answer for one in replies if isinstance(one.answer, EdfsemiError)):
        raise refusal
    answers, weights = zip(*((one.answer, one.weight) for one in replies if isinstance(one.answer, Answer)))
    count = len(answers[0].solved.beta) // len(answers[0].summand.subgroups) * replies[0].subgroups
    masses, betas, scores = np.zeros((3, len(answers), count))
    for number, (answer, weight) in enumerate(zip(answers, weights)):
        own, solved = answer.summand.columns, answer.solved
        masses[number, own], betas[number, own], scores[number, own] = weight * solved.masses, solved.beta, solved.score
    if not masses.any(axis=0).all():
        raise EdfsemiError("A subgroup is too small for any block to have every treatment in it. Use larger subgroups.")
    shares = masses / masses.sum(axis=0)
    beta, score = np.sum(shares * betas, axis=0), np.sum(shares * scores, axis=0)
    uncertainty = Summed.of([answer.summand for answer in answers], shares, betas - beta)
    notes = of_the_whole([answer.solved.warnings for answer in answers])
    mass, sizes = masses.sum(axis=0) / sum(one.weight for one in replies), np.sum([one.rows for one in replies], axis=0)
    return Solved(beta, score, mass, sizes, uncertainty, _bias(answers, shares), tuple(notes))


def _bias(answers: Sequence[Answer], shares: Array) -> Bias | None:
    """It is evident if it is so in most of the blocks."""
    values, cov, evident = np.zeros(shares.shape[1]), np.zeros((shares.shape[1],) * 2), []
    for answer, share in zip(answers, shares):
        if (bias := answer.solved.bias) is None:
            return None
        own = answer.summand.columns
        values[own] += share[own] * bias.values
        cov[np.ix_(own, own)] += np.outer(share[own], share[own]) * bias.cov
        evident.append(bias.evident)
    return Bias(values, cov, bool(np.mean(evident) >= 0.5))
