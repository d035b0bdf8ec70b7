"""Accept the user's data in the forms that people hold it."""

import os
from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from edfsemi._runtime.alignment import aligned_series, as_series
from edfsemi.data.frame_faults import absence_hint
from edfsemi.errors import EdfsemiError

_MOST_CROSSED = 10  # a longer list is values, of the wrong length


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from any frame that narwhals knows, an Arrow stream, a dict of columns, or a record array."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, np.ndarray) and data.dtype.names:
        frame = _from_columns({name: data[name] for name in data.dtype.names})
    elif isinstance(data, Mapping):
        frame = _from_columns(data)
    else:
        frame = _from_another_library(data)
    if len(frame) == 0:
        raise EdfsemiError("The data have no rows.")
    # A shallow copy, whose labels are quicker to look up than pandas' Arrow strings.
    frame = frame.copy(deep=False)
    frame.columns = frame.columns.to_flat_index().astype(object)
    return frame


def frame_of(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A frame that shares its columns' memory."""
    frame = pd.DataFrame(dict(enumerate(columns.values())), copy=False)
    frame.columns = pd.Index(list(columns), dtype=object)
    return frame


def _from_another_library(data: Any) -> pd.DataFrame:
    try:
        table = nw.from_native(data, eager_only=True, pass_through=True)
        if (
            not isinstance(table, nw.DataFrame)
            and hasattr(data, "__arrow_c_stream__")
            and getattr(data, "ndim", 2) == 2
        ):
            table = nw.from_arrow(data, backend="pyarrow")
    except Exception as error:
        raise EdfsemiError(f"The data, a {type(data).__name__}, cannot be read as a frame: {error}") from error
    if not isinstance(table, nw.DataFrame):
        raise EdfsemiError(
            f"data must be a data frame or a dict of columns; got a {type(data).__name__}.{_way_in(data)}"
        )
    frame = _from_columns({each.name: each.to_native() for each in table.iter_columns() if not each.dtype.is_nested()})
    if table.implementation.is_pyarrow() and (marks := table.to_native().schema.pandas_metadata):
        # A table that came from pandas remembers its index, which other arguments may be lined up with.
        stored = [name for name in marks["index_columns"] if name in table.columns]
        index = table.to_native().select(stored).to_pandas().index
        frame = frame.drop(columns=stored).set_axis(index) if len(index) == len(frame) else frame
    return frame


def _way_in(data: Any) -> str:
    if hasattr(data, "collect") or hasattr(data, "compute"):
        return " Call .collect() or .compute() on a lazy frame first."
    if isinstance(data, str | os.PathLike):
        return " Read the file first, as with pandas.read_csv."
    if isinstance(data, np.ndarray | list):
        return " A formula needs names: pass pandas.DataFrame(data, columns=[...])."
    return " Call .read() on a file's reader first." if hasattr(data, "read") else ""


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    if not columns:
        return pd.DataFrame()
    first = next((c for c in columns.values() if isinstance(c, pd.Series)), next(iter(columns.values())))
    index = as_series(first, "Each column").index
    frame = pd.DataFrame({name: aligned_series(c, index, f"column {name!r}") for name, c in columns.items()})
    return frame.set_axis(index)


def column(frame: pd.DataFrame, name: str, role: str = "column") -> pd.Series:
    """The column of that name, indexed by position."""
    if name not in frame.columns:
        raise EdfsemiError(f"The {role} {name!r} is not in the data.{absence_hint(frame, name)}")
    if isinstance(frame[name], pd.DataFrame):
        raise EdfsemiError(f"The data have {frame[name].shape[1]} columns named {name!r}: rename or drop all but one.")
    values = as_series(frame[name], name).copy(deep=False)
    values.index = pd.RangeIndex(len(values))
    return values


def column_or_values(frame: pd.DataFrame, given: Any, argument: str) -> pd.Series:
    """An argument that is a column's name, or one value for each row."""
    if isinstance(given, str):
        return column(frame, given, f"{argument} column")
    return aligned_series(given, frame.index, argument)


def columns_or_values(frame: pd.DataFrame, given: Any, argument: str) -> list[pd.Series]:
    """An argument that may also be several columns: a list of them, by name or as values, or a frame."""
    if isinstance(given, pd.DataFrame):
        given = [values for _, values in given.items()]
    short = isinstance(given, list | tuple) and 0 < len(given) <= min(_MOST_CROSSED, len(frame) - 1)
    if not (short and all(isinstance(each, str) or pd.api.types.is_list_like(each) for each in given)):
        given = [given]
    return [column_or_values(frame, each, argument) for each in given]
