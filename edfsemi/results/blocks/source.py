"""Solve in every block of rows, and pool the coefficients before any ratio is taken."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning
from edfsemi.results.blocks.block import Block, Blocks
from edfsemi.results.blocks.faults import of_the_whole
from edfsemi.results.blocks.leader import Leader
from edfsemi.results.blocks.reply import Answer, Reply, as_they_fall, reply, weight_of
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.balance import Tally, tally
from edfsemi.results.diagnostics.census import Census
from edfsemi.results.diagnostics.checks import check_census
from edfsemi.results.diagnostics.few_rows import FEW, MOST_OF_IT, ONE_CLUSTER, SURPRISE, named
from edfsemi.results.diagnostics.overlap import judged, weighting
from edfsemi.results.groups import Group
from edfsemi.results.queries.query import Part, groups_of
from edfsemi.results.queries.solve import Solved, Source, is_shared
from edfsemi.results.record import Record
from edfsemi.semiparametric.curvature import Bias
from edfsemi.semiparametric.summed import Summed


class BlockSource(Source):
    """Its ``record`` is the first block, which labels the answers."""

    record: Leader

    def __init__(self, first: Record, blocks: Blocks, nobs: int) -> None:
        super().__init__(Leader.over(first, blocks, nobs))
        self.nobs = nobs
        self._replies: dict[Hashable, list[Reply]] = {}

    def solve(self, parts: Sequence[Part], estimator: Estimator) -> Solved:
        record, groups = self.record, groups_of(parts)
        kept, key = self._replies if is_shared(parts) else {}, (estimator.before_contrast, *groups[0].cells(record))
        if key not in kept:
            portable = dict(zip(groups, _portable(groups)))
            sent = [Part(part.estimand, portable[part.group]) for part in parts]
            kept[key] = record.blocks.map(partial(reply, sent, estimator.before_contrast))
        replies = kept[key]
        each = zip(groups, zip(*(one.census for one in replies)), np.transpose([one.sizes for one in replies]))
        notes = check_census(record, {group: _census(counted, sizes) for group, counted, sizes in each}, estimator)
        pooled = _pooled(record, replies)
        return replace(pooled, warnings=(*notes, *pooled.warnings))

    def census(self, groups: Sequence[Group]) -> dict[Group, Census]:
        found = self.record.blocks.map(partial(_counted, _portable(groups)))
        return {group: _census(*zip(*each)) for group, each in zip(groups, zip(*found))}

    def tally(self, groups: Sequence[Group], cuts: Array) -> list[Tally]:
        record = self.record
        found = record.blocks.map(partial(_tallies, _portable(groups), cuts, record.indicators().mean()))
        return [_tally(record, [one for one in each if one]) for each in zip(*found)]


def _portable(groups: Sequence[Group]) -> list[Group]:
    """Without the first block's rows."""
    bare = {group.subgroup: replace(group.subgroup, mask=None) for group in groups}
    return [replace(group, subgroup=bare[group.subgroup]) for group in groups]


def _pooled(record: Leader, replies: list[Reply]) -> Solved:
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
    notes += _check_few_rows(record, answers, shares, uncertainty)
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


def _counted(groups: list[Group], block: Block) -> list[tuple[Census, float]]:
    return [(Census.of(block, group), weight_of(group, block)) for group in as_they_fall(groups, block)]


def _census(each: Sequence[Census], sizes: Sequence[float]) -> Census:
    figures = [(one.weighting, size) for one, size in zip(each, sizes) if one.weighting is not None]
    return Census(
        sum(one.observed for one in each),
        np.sum([one.outcomes for one in each], axis=0),
        {edge: np.sum([one.events[edge] for one in each], axis=0) for edge in each[0].events},
        np.sum([one.clusters for one in each], axis=0),
        _weighting(*zip(*figures)) if figures else None,
    )


def _weighting(each: Sequence[pd.DataFrame], sizes: Sequence[float]) -> pd.DataFrame:
    """That of all the rows, from the blocks', in which the population has these sizes."""
    rows, ess, clipped, mass, noise = (np.array([one[name] for one in each]) for name in each[0].columns)
    shares = np.array(sizes)[:, None] / sum(sizes)
    squares = np.sum((shares * mass) ** 2 / np.where(ess > 0, ess, np.inf), axis=0)
    mean = np.sum(shares * mass, axis=0)
    pooled = rows.sum(axis=0), mean**2 / np.maximum(squares, 1e-300), np.sum(shares * clipped, axis=0), mean
    return pd.DataFrame(dict(zip(each[0].columns, (*pooled, np.linalg.norm(shares * noise, axis=0)))))


def _tallies(
    groups: list[Group], cuts: Array, centre: pd.Series, block: Block
) -> list[tuple[Tally, pd.DataFrame, float] | None]:
    """For each group that has rows here: its tally in the user's own weights, its weighting, and its size."""

    def of(group: Group) -> tuple[Tally, pd.DataFrame, float]:
        found, factor = tally(block, group, cuts, centre), block.weight / len(block)
        outcomes = found.outcomes.assign(**{name: factor * found.outcomes[name] for name in ("total", "size")})
        weighted = replace(found, moments=found.moments.weighted(factor), outcomes=outcomes)
        return weighted, weighting(block, group), weight_of(group, block)

    with np.errstate(invalid="ignore", divide="ignore"):  # its population may have no members here
        return [of(group) if block.first.a[group.subgroup.rows].size else None for group in as_they_fall(groups, block)]


def _tally(record: Record, found: list[tuple[Tally, pd.DataFrame, float]]) -> Tally:
    tallies, figures, sizes = zip(*found)
    weights = judged(record, _weighting([each.fillna(0) for each in figures], sizes))
    moments, outcomes = (reduce(add, (getattr(one, name) for one in tallies)) for name in ("moments", "outcomes"))
    return Tally(tallies[0].covariates, moments, weights, outcomes)


def _check_few_rows(record: Record, answers: Sequence[Answer], shares: Array, pooled: Summed) -> list[EdfsemiWarning]:
    """As `check_few_rows` does for an estimate, but for the coefficients, and from each block's heaviest units."""
    squares = np.zeros((len(answers), FEW, shares.shape[1]))
    labels = np.empty(squares.shape, dtype=object)
    for number, (answer, share) in enumerate(zip(answers, shares)):
        cells = number, slice(len(answer.heaviest.squares)), answer.summand.columns
        squares[cells], labels[cells] = (share[cells[2]] ** 2 * answer.heaviest.squares).T, answer.heaviest.labels.T
    variance = np.diag(pooled.cov - pooled.spread)
    brought = np.nan_to_num(np.concatenate(squares) / np.maximum(variance, 1e-300))
    few, most = (FEW, MOST_OF_IT) if record.cluster is None else (1, ONE_CLUSTER)
    carried = np.sort(brought, axis=0)[-few:].sum(axis=0)
    if carried.max() > most and record.cluster is None and pooled.sketch is not None:
        carried *= variance > SURPRISE * len(variance) * pooled.sketch.moments(np.eye(len(variance))).likely_variance()
    if carried.max() <= most:
        return []
    column = brought[:, carried.argmax()]
    units = np.argsort(-column, kind="stable")[:few]
    units = units[column[units] > column.max() / 10]
    rows = named(np.concatenate(labels)[units, carried.argmax()])
    found = f"Row {rows} carries" if len(units) == 1 else f"Rows {rows} carry"
    return [
        DataWarning(
            f"{found if record.cluster is None else f'The cluster of row {rows} carries'} {column[units].sum():.0%} of "
            "the variance, so the interval is unreliable. Check for errors, and report the estimate without that too."
        )
    ]
