"""Accept the user's data in the forms that people hold it, and read just the columns that are named."""

import os
import statistics
from collections.abc import Callable, Iterable, Mapping, Sized
from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from edfsemi._runtime.alignment import aligned_series, from_another_library
from edfsemi._runtime.arrays import Array
from edfsemi.data.frame_faults import absence_hint
from edfsemi.errors import EdfsemiError

_MOST_CROSSED = 10  # a longer list is values, of the wrong length
_TOP = 20, 200  # the rows and columns in which to look for a header


class Frame:
    """The user's data. A column is converted when it is first asked for, so one that nothing names cannot matter.

    Parameters
    ----------
    columns : iterable
        The columns' labels.
    index : pandas.Index
        The labels of the user's rows.
    native : callable
        From a column's position, to the column as its own library holds it.
    origin : ndarray, optional
        Each row's position in the user's data, if some are repeated. Values are still given for the user's rows.
    """

    def __init__(
        self, columns: Iterable[Any], index: pd.Index, native: Callable[[int], Any], origin: Array | None = None
    ) -> None:
        # Objects are quicker to look up than pandas' Arrow strings.
        self.columns = pd.Index(list(columns), dtype=object, tupleize_cols=False)
        self.index, self._native, self._origin = index, native, origin
        self._converted: dict[int, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.index if self._origin is None else self._origin)

    def at(self, position: int) -> pd.Series:
        """A column, indexed by position."""
        if position not in self._converted:
            label = self.columns[position]
            values = self.aligned(self._native(position), f"column {label!r}")
            values.name = label
            self._converted[position] = values
        return self._converted[position]

    def aligned(self, values: Any, name: str) -> pd.Series:
        """From a value for each row of the user's data, one for each row here."""
        series = aligned_series(values, self.index, name)
        return series if self._origin is None else series.iloc[self._origin].reset_index(drop=True)

    def repeated(self, rows: Array) -> "Frame":
        """The rows at these positions, which may recur."""
        return Frame(self.columns, self.index, self._native, self.origin(rows))

    def origin(self, rows: Any) -> Any:
        """Where some of these rows are in the user's data."""
        return rows if self._origin is None else self._origin[rows]

    def to_pandas(self, rows: Any, width: int | None = None) -> pd.DataFrame:
        """Some rows of all the columns that pandas can hold, or of those among the first ``width``."""
        held = {}
        for position in range(len(self.columns[:width])):
            with suppress(EdfsemiError):
                held[position] = self.at(position).iloc[rows]
        return pd.DataFrame(held).set_axis(self.columns[list(held)], axis=1).set_axis(self.index[self.origin(rows)])

    def absence_hint(self, name: str) -> str:
        """A sentence on why there is no column of this name, or nothing."""
        return absence_hint(name, self.columns, self.to_pandas(slice(_TOP[0]), _TOP[1]))


def as_frame(data: Any) -> Frame:
    """From any frame that narwhals knows, an Arrow stream, a dict of columns, or a record array."""
    if isinstance(data, pd.DataFrame):
        frame = Frame(data.columns, data.index, lambda position: data.iloc[:, position])
    elif isinstance(data, np.ndarray) and data.dtype.names:
        frame = _from_columns({name: data[name] for name in data.dtype.names})
    elif isinstance(data, Mapping):
        frame = _from_columns(data)
    else:
        frame = _from_another_library(data)
    if len(frame) == 0:
        raise EdfsemiError("The data have no rows.")
    return frame


def frame_of(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A frame that shares its columns' memory."""
    frame = pd.DataFrame(dict(enumerate(columns.values())), copy=False)
    frame.columns = pd.Index(list(columns), dtype=object)
    return frame


def _from_another_library(data: Any) -> Frame:
    try:
        from_arrow = type(data).__module__.startswith("pyarrow")
        table = None if from_arrow else nw.from_native(data, eager_only=True, pass_through=True)
        if isinstance(table, nw.DataFrame):
            return Frame(table.columns, pd.RangeIndex(len(table)), lambda position: table[:, position].to_native())
        if hasattr(data, "__arrow_c_stream__") and getattr(data, "ndim", 2) == 2:
            import pyarrow

            return _from_arrow(pyarrow.table(data))
    except Exception as error:
        raise EdfsemiError(f"The data, a {type(data).__name__}, cannot be read as a frame: {error}") from error
    raise EdfsemiError(f"data must be a data frame or a dict of columns; got a {type(data).__name__}.{_way_in(data)}")


def _from_arrow(table: Any) -> Frame:
    index = pd.RangeIndex(len(table))
    if marks := table.schema.pandas_metadata:
        # A table that came from pandas remembers its index, which other arguments may be lined up with.
        stored = [name for name in marks["index_columns"] if name in table.column_names]
        remembered = table.select(stored).to_pandas().index
        if len(remembered) == len(table):
            table, index = table.drop_columns(stored), remembered
    return Frame(table.column_names, index, table.column)


def _way_in(data: Any) -> str:
    if hasattr(data, "collect") or hasattr(data, "compute"):
        return " Call .collect() or .compute() on a lazy frame first."
    if isinstance(data, str | os.PathLike):
        return " Read the file first, as with pandas.read_csv."
    if isinstance(data, np.ndarray | list):
        return " A formula needs names: pass pandas.DataFrame(data, columns=[...])."
    return " Call .read() on a file's reader first." if hasattr(data, "read") else ""


def _from_columns(columns: Mapping[Any, Any]) -> Frame:
    """The rows are those of most of the entries, so that a note or a short list among them does not matter."""
    held = list(columns.values())
    sized = [each for each in held if isinstance(each, Sized) and not isinstance(each, str | Mapping)]
    sized = [each for each in sized if getattr(each, "ndim", 1)]
    if held and not sized:
        raise EdfsemiError(
            "Each column must be one value for each row. For a dict of dicts, pass pandas.DataFrame(data)."
        )
    rows = statistics.mode(map(len, sized or [[]]))
    indexes = (each.index for each in sized if isinstance(each, pd.Series) and len(each) == rows)
    return Frame(columns, next(indexes, pd.RangeIndex(rows)), held.__getitem__)


def column(frame: Frame, name: str, role: str = "column") -> pd.Series:
    """The column of that name, indexed by position."""
    if name not in frame.columns:
        raise EdfsemiError(f"The {role} {name!r} is not in the data.{frame.absence_hint(name)}")
    positions = np.atleast_1d(np.arange(len(frame.columns))[frame.columns.get_loc(name)])
    if len(positions) > 1:
        raise EdfsemiError(f"The data have {len(positions)} columns named {name!r}: rename or drop all but one.")
    return frame.at(int(positions[0]))


def column_or_values(frame: Frame, given: Any, argument: str) -> pd.Series:
    """An argument that is a column's name, or one value for each row."""
    if isinstance(given, str):
        return column(frame, given, f"{argument} column")
    return frame.aligned(given, argument)


def columns_or_values(frame: Frame, given: Any, argument: str) -> list[pd.Series]:
    """An argument that may also be several columns: a list of them, by name or as values, or a frame."""
    if isinstance(given, pd.MultiIndex):
        given = [given.get_level_values(level) for level in range(given.nlevels)]
    elif isinstance(given, pd.DataFrame):
        given = [values for _, values in given.items()]
    elif (table := from_another_library(given)) is not None:
        given = [values.array for _, values in table.items()]
    short = isinstance(given, list | tuple) and 0 < len(given) <= min(_MOST_CROSSED, len(frame.index) - 1)
    if not (short and all(isinstance(each, str) or pd.api.types.is_list_like(each) for each in given)):
        given = [given]
    return [column_or_values(frame, each, argument) for each in given]
