"""Whether weighting balances the covariates, in the population that was asked about."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.results.diagnostics.overlap import pooled_weights, weights_table
from edfsemi.results.questions import Group, value_text
from edfsemi.results.record import Record
from edfsemi.results.report.display import Displayed, Section
from edfsemi.results.solver import Solver

BALANCED = 0.1  # the customary limit for a standardised difference


@dataclass(frozen=True, eq=False, repr=False)
class Overlap(Displayed):
    """Overlap and balance. With subgroups, or several groups of treated, they label the outer level of each index.

    Attributes
    ----------
    weights : DataFrame
        For each level or basis function: its ``rows``; their effective sample size ``ess`` after weighting;
        the share of the population whose propensity for it was ``clipped``; the mean weight, ``mass``, which is 1
        with overlap and falls where the estimate is extrapolation; and whether that makes it ``weak``.
    balance : DataFrame
        For each covariate, ``before`` and ``after`` weighting: the largest standardised difference between
        levels, or the size of its correlation with the dose.
    """

    weights: pd.DataFrame
    balance: pd.DataFrame
    _is_dose: bool
    _population: str = ""

    def _sections(self) -> Iterator[Section]:
        weights = self.weights.round({"ess": 1, "clipped": 3, "mass": 3}).rename(columns={"mass": "mean weight"})
        yield Section(f"Overlap {self._population}".strip(), table=weights)
        if len(self.balance):
            measure = "correlation with the dose" if self._is_dose else "largest standardised difference"
            yield Section(f"Balance: {measure}", table=self.balance.round(3))


@dataclass(frozen=True)
class Moments:
    """Weighted sums over each arm's rows, before and after weighting. Those of several blocks of rows add up.

    Attributes
    ----------
    sums : ndarray, shape (3, 3, arms, 2 + covariates)
        The first axis is the weight: 1, the sampling weight, and that times the inverse propensity. With ``z`` for
        the columns ``1, a, x - centre``, the second is ``sum w z``, ``sum w z^2`` and ``sum w a z``.
    squares : ndarray, shape (3, arms)
        ``sum w^2``.
    centre : Series
        What was taken from each covariate, so that large values lose no digits.
    """

    sums: Array
    squares: Array
    centre: pd.Series

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(self.sums + other.sums, self.squares + other.squares, self.centre)

    def weighted(self, factor: float) -> "Moments":
        """With the sampling weights multiplied."""
        factors = np.array([1, factor, factor])[:, None]
        return Moments(self.sums * factors[:, None, None], self.squares * factors**2, self.centre)

    @property
    def rows(self) -> Array:
        return self.sums[0, 0, :, 0]

    @property
    def effective_rows(self) -> Array:
        return self.sums[:, 0, :, 0] ** 2 / np.maximum(self.squares, 1e-300)

    @property
    def means(self) -> Array:
        """Of each covariate, by weight and arm."""
        return _averages(self.sums)[:, 0, :, 2:] + self.centre.to_numpy()

    @property
    def variances(self) -> Array:
        averages = _averages(self.sums)[..., 2:]
        return np.maximum(averages[:, 1] - averages[:, 0] ** 2, 0)

    def imbalance(self, is_dose: bool) -> pd.DataFrame:
        """The ``balance`` of `Overlap`, for the covariates that vary in these rows."""
        first, second, product = np.moveaxis(_averages(self.sums.sum(axis=2))[1:], 1, 0)
        spread = np.maximum(second - first**2, 0)
        varies = spread[0, 2:] > 1e-12 * second[0, 2:]
        if is_dose:
            size, unit = np.abs(product - first[:, [1]] * first)[:, 2:], spread[:, [1]] * spread[:, 2:]
        else:  # the range of the levels' means, over the deviation pooled within levels before weighting
            present = self.rows > 0
            size = np.ptp(_averages(self.sums)[1:, 0][:, present, 2:], axis=1)
            unit = np.maximum(self.variances[1, present].mean(axis=0), 1e-12 * spread[0, 2:])
        values = size / np.sqrt(np.maximum(unit, 1e-300))
        return pd.DataFrame(values.T, self.centre.index, ["before", "after"])[varies]


def _averages(sums: Array) -> Array:
    total = sums[:, :1, ..., :1]
    return sums / np.where(total > 0, total, np.nan)


def arm_numbers(record: Record, cuts: Array) -> Array:
    """Each row's level; or its band of doses, which end at ``cuts``, and -1 outside the dose range."""
    a = record.first.a
    if record.sieve is None:
        return a.astype(int)
    low, high = record.sieve.domain
    return np.where((a < low) | (a > high), -1, np.searchsorted(cuts, a))


def tallies(solver: Solver, groups: list[Group], cuts: Array) -> tuple[list[Moments], list[pd.DataFrame]]:
    """Each group's sums and its table of weights, over all the blocks of rows."""
    centre = solver.record.indicators().mean()

    def tally(record: Record, own: list[Group]) -> list[tuple[Moments, pd.DataFrame]]:
        return [(_moments(record, group, cuts, centre), weights_table(record, group)) for group in own]

    found, shares = solver.each(lambda record, own: (tally(record, own), len(record)), groups)
    blocks, lengths = zip(*found)
    sizes = np.array(lengths) / sum(lengths)  # each block's weights have a mean of 1
    sums, tables = [], []
    for each in zip(*blocks):
        sums.append(reduce(add, (part.weighted(factor) for (part, _), factor in zip(each, shares / sizes))))
        tables.append(pooled_weights([table for _, table in each], shares))
    return sums, tables


def _moments(record: Record, group: Group, cuts: Array, centre: pd.Series) -> Moments:
    """A group's sums. Weights are averaged over repeats."""
    first, covariates = record.first, record.indicators(every=True).reindex(columns=centre.index, fill_value=0.0)
    weighted = np.mean([t.inverse_weights * group.population(t).chance for t in record.repeats], axis=0)
    weights = np.array([np.ones(len(record)), first.weights, first.weights * weighted])
    a = first.a - (0 if record.sieve is None else np.mean(record.sieve.domain))
    arms, sums, squares = arm_numbers(record, cuts), [], []
    for arm in range(len(record.labels.levels or ()) or len(cuts) + 1):
        rows = (arms == arm) if group.mask is None else (arms == arm) & group.mask
        w = weights[:, rows]
        z = np.column_stack([w[0], a[rows], covariates.to_numpy()[rows] - centre.to_numpy()])
        sums.append(np.stack([w @ z, w @ z**2, w * a[rows] @ z], axis=1))
        squares.append(np.sum(w**2, axis=1))
    return Moments(np.stack(sums, axis=2), np.stack(squares, axis=1), centre)


def group_labels(record: Record, groups: list[Group], by: str | None) -> pd.DataFrame:
    """What tells the groups apart: their subgroup, and the level that they got if there are several."""
    columns = {} if by is None else {by: [group.label for group in groups]}
    if len({group.level for group in groups}) > 1:
        columns["treated"] = [value_text(record, group.level or 0) for group in groups]
    return pd.DataFrame(columns, range(len(groups)), dtype=object)


def overlap(solver: Solver, groups: list[Group], by: str | None, whom: str) -> Overlap:
    """Both tables for these groups. ``whom`` names their population, unless that is everyone."""
    labels, is_dose = group_labels(solver.record, groups, by), solver.record.sieve is not None

    def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
        if labels.empty:
            return tables[0]
        return pd.concat(tables, keys=list(labels.itertuples(index=False, name=None)), names=list(labels))

    sums, weights = tallies(solver, groups, np.empty(0))
    return Overlap(stacked(weights), stacked([each.imbalance(is_dose) for each in sums]), is_dose, whom)
