"""A fit of more rows than one process holds: ordinary fits of blocks of rows, whose coefficients are pooled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from edfsemi.errors import EdfsemiError, collecting, warn
from edfsemi.results.record import Record

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Block:
    """One block's fit, with the total of its rows' sampling weights."""

    record: Record
    weight: float

    def __sizeof__(self) -> int:
        """Dask goes by this in deciding what to spill."""
        record, holders = self.record, [*self.record.repeats, *self.record.fluctuated]
        holders += [tables.surface for tables in record.repeats if tables.surface]  # type: ignore[misc]
        arrays = {id(value): value for holder in (record, *holders) for value in vars(holder).values()}
        size = sum(value.nbytes for value in arrays.values() if isinstance(value, np.ndarray))
        return size + int(record.covariates.memory_usage().sum()) + record.index.nbytes


class Blocks(Protocol):
    """Blocks, wherever they are kept: on a Dask cluster, or in a file."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Block]:
        """Bring them here, one at a time."""

    def map(self, function: Callable[[Block], Result]) -> list[Result]:
        """Take a function to each."""


def of_blocks(count: int) -> str:
    """What to add to a message whose numbers are one block's."""
    return f" (This is in one of the {count} like blocks that the rows are fitted in.)" if count > 1 else ""


@contextmanager
def in_one_of(count: int) -> Iterator[None]:
    """Say of any refusal or warning that it is about one block."""
    if count <= 1:
        yield
        return
    try:
        with collecting() as notes:
            yield
    except EdfsemiError as error:
        raise EdfsemiError(f"{error}{of_blocks(count)}") from error
    for note in notes:
        warn(type(note)(f"{note}{of_blocks(count)}"))
