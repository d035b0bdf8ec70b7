"""One block's fit, and where the blocks are kept."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.record import Record

Result = TypeVar("Result")

MOST_DOSES = 200_000  # that are gathered in one place
_ODD = np.uint64(0x9E3779B97F4A7C15)  # a multiplier that mixes bits


@dataclass(frozen=True, eq=False, kw_only=True)
class Block(Record):
    """The record of one of ``count`` blocks, with the total of its rows' sampling weights."""

    count: int
    weight: float
    is_recentred: bool = True  # in the pooled variance. A fit from a version 2 file keeps the one that it had.

    @classmethod
    def of(cls, record: Record, count: int, weight: float, is_recentred: bool = True) -> Self:
        own = {field.name: getattr(record, field.name) for field in fields(Record)}
        return cls(**own, count=count, weight=weight, is_recentred=is_recentred)

    def require_every_row(self, what: str, instead: str = "") -> None:
        instead = instead or "Fit a sample, as with data.sample(frac=0.1).compute()."
        raise EdfsemiError(f"{what} needs every row in one place, and a Dask frame's rows stay in blocks. {instead}")

    @cached_property
    def sums(self) -> Array:
        """Checksums that add up over blocks, however the rows fell: of whole rows, the outcome and each covariate."""
        rows, sums = np.zeros(len(self), dtype=np.uint64), []
        for values in self.variables.values():
            hashed = pd.util.hash_array(values if isinstance(values, pd.Categorical) else np.asarray(values))
            rows = (rows ^ hashed) * _ODD
            sums.append(hashed.sum())
        return np.array([rows.sum(), *sums[1:]])

    def __sizeof__(self) -> int:
        """Dask goes by this in deciding what to spill."""
        holders = [self, *self.repeats, *self.fluctuated]
        holders += [tables.surface for tables in self.repeats if tables.surface]
        arrays = {id(value): value for holder in holders for value in vars(holder).values()}
        size = sum(value.nbytes for value in arrays.values() if isinstance(value, np.ndarray))
        return size + int(self.covariates.memory_usage().sum()) + self.index.nbytes


class Blocks(Protocol):
    """Blocks, wherever they are kept: on a Dask cluster, or in a file."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Block]:
        """Bring them here, one at a time."""

    def map(self, function: Callable[[Block], Result]) -> list[Result]:
        """Take a function to each."""


@dataclass(frozen=True)
class Changed:
    """Blocks that are changed as they are used."""

    blocks: Blocks
    change: Callable[[Any], Any]

    def __len__(self) -> int:
        return len(self.blocks)

    def __iter__(self) -> Iterator[Block]:
        return map(self.change, self.blocks)

    def map(self, function: Callable[[Block], Any]) -> list[Any]:
        change = self.change  # which travels without the blocks
        return self.blocks.map(lambda block: function(change(block)))


def evenly(doses: Array, stride: int) -> Array:
    """The positions of every so many doses in order, whose quantiles are those of them all."""
    return np.argsort(doses)[stride // 2 :: stride]
