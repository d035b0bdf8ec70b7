"""Type names that every layer uses, and the rows of long tables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Positions = Array | slice  # row numbers in order, or EVERY_ROW

EVERY_ROW = slice(None)


def rows_where(mask: Array) -> Positions:
    """If that is all of them, taking them copies nothing."""
    return EVERY_ROW if mask.all() else np.flatnonzero(mask)


def among(values: Array, rows: Positions, n: int) -> Array:
    """A table of ``n`` rows, with these values in some and zero in the others."""
    if isinstance(rows, slice):
        return values
    table = np.zeros((values.shape[1], n))
    for column, own in zip(table, values.T):
        column[rows] = own
    return table.T


def taken(table: Array, rows: Positions) -> Array:
    """``table[rows]``, stored by columns as `among` stores them: NumPy works along those far faster."""
    return table if isinstance(rows, slice) else table.T.take(rows, axis=1).T
