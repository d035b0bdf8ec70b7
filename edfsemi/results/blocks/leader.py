"""The first block, which labels every answer, and asks the others what it cannot know alone."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiWarning
from edfsemi.results.blocks.block import MOST_DOSES, Block, Blocks, evenly
from edfsemi.results.blocks.faults import of_the_whole
from edfsemi.results.record import Record


@dataclass(frozen=True, eq=False, kw_only=True)
class Leader(Block):
    """It has the warnings and the categories of all the ``blocks``, which hold ``nobs`` rows."""

    blocks: Blocks
    nobs: int
    _combinations: dict[tuple[Any, ...], list[pd.DataFrame]] = field(default_factory=dict)

    @classmethod
    def over(cls, first: Record, blocks: Blocks, nobs: int) -> Self:
        return cls(**{each.name: getattr(first, each.name) for each in fields(Block)}, blocks=blocks, nobs=nobs)

    def in_all_rows(self, check: Callable[[Record], list[EdfsemiWarning]]) -> list[EdfsemiWarning]:
        return of_the_whole(self.blocks.map(check))

    def averaged(self, table: Callable[[Record], pd.DataFrame]) -> pd.DataFrame:
        each = pd.concat(self.blocks.map(table))
        return each.groupby(each.index.names, sort=False).mean()

    def with_all_values(self, columns: list[pd.Series]) -> list[pd.Series]:
        names = tuple(dict.fromkeys(column.name for column in columns))
        if names not in self._combinations:
            self._combinations[names] = self.blocks.map(partial(_distinct, list(names)))
        return [_followed(column, [found[column.name] for found in self._combinations[names]]) for column in columns]

    @property
    def total_rows(self) -> int:
        return self.nobs

    @cached_property
    def all_doses(self) -> Array:
        return np.concatenate(self.blocks.map(partial(_even_doses, -(-self.nobs // MOST_DOSES))))


def _distinct(names: list[Any], block: Block) -> pd.DataFrame:
    return block.covariates[names].drop_duplicates().iloc[:1000]  # which is more than any question allows


def _followed(column: pd.Series, others: list[pd.Series]) -> pd.Series:
    """Categories keep the order that the column gives them."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        alike = [pd.Categorical.from_codes(x.cat.codes, x.cat.categories.astype(object)) for x in (column, *others)]
        return pd.Series(pd.api.types.union_categoricals(alike))
    return pd.concat([column, *others])


def _even_doses(stride: int, block: Block) -> Array:
    return block.first.a[evenly(block.first.a, stride)]
