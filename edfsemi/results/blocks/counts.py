"""Add up the blocks' counts and weights, for the checks, `overlap` and Table 1."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiWarning
from edfsemi.results.blocks.block import Block
from edfsemi.results.blocks.reply import as_they_fall, weight_of
from edfsemi.results.diagnostics.balance import Tally, tally
from edfsemi.results.diagnostics.census import Census
from edfsemi.results.diagnostics.overlap import judged, weighting
from edfsemi.results.groups import Group
from edfsemi.results.record import Record

_FEWEST_IN_A_BLOCK = 20  # outcomes of a subgroup at one treatment: with fewer, a block's models know little of it


def check_thinness(record: Block, census: dict[Group, Census]) -> list[EdfsemiWarning]:
    """A warning, if a subgroup is spread so thinly that the blocks do worse by it than one fit would."""
    for group, counted in census.items():
        fewest = min(counted.outcomes[group.cells(record)], default=counted.observed) / record.count
        if group.subgroup.by and fewest < _FEWEST_IN_A_BLOCK:
            each = -(-counted.observed // record.count)
            return [
                DataWarning(
                    f"The {group.subgroup} has about {each} outcomes in each of the {record.count} blocks that the "
                    "rows are fitted in. That is few for a block's models, so its estimate may be much less precise "
                    "than in memory, and biased on the link scale. Fit its rows alone, as with data[...].compute()."
                )
            ]
    return []


def census_in(groups: list[Group], block: Block) -> list[tuple[Census, float]]:
    """Each group's counts here, and its size."""
    return [(Census.of(block, group), weight_of(group, block)) for group in as_they_fall(groups, block)]


def total_census(each: Sequence[Census], sizes: Sequence[float]) -> Census:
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


def tallies_in(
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


def total_tally(record: Record, found: list[tuple[Tally, pd.DataFrame, float]]) -> Tally:
    tallies, figures, sizes = zip(*found)
    weights = judged(record, _weighting([each.fillna(0) for each in figures], sizes))
    moments, outcomes = (reduce(add, (getattr(one, name) for one in tallies)) for name in ("moments", "outcomes"))
    return Tally(tallies[0].covariates, moments, weights, outcomes)
