"""Accept the user's data in the forms that people hold it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.alignment import aligned_series, as_series
from edfsemi.errors import EdfsemiError, nearest_hint

_MOST_CROSSED = 10  # a longer list is values, of the wrong length


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from one of pandas, polars or Arrow, from a dict of columns, or from a record array."""
    library = type(data).__module__.partition(".")[0]
    if isinstance(data, pd.DataFrame):
        frame = data
    elif library == "polars" and hasattr(data, "get_columns"):
        frame = _from_columns({column.name: column for column in data.get_columns() if not column.dtype.is_nested()})
    elif library == "pyarrow":
        frame = data.to_pandas()
    elif isinstance(data, np.ndarray) and data.dtype.names:
        frame = _from_columns({name: data[name] for name in data.dtype.names})
    elif isinstance(data, Mapping):
        frame = _from_columns(data)
    else:
        lazy = " Call .collect() or .compute() on a lazy frame first." if library in ("polars", "dask") else ""
        raise EdfsemiError(f"data must be a data frame or a dict of columns; got a {type(data).__name__}.{lazy}")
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


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    if not columns:
        return pd.DataFrame()
    first = next((c for c in columns.values() if isinstance(c, pd.Series)), next(iter(columns.values())))
    index = as_series(first, "Each column").index
    frame = pd.DataFrame({name: aligned_series(c, index, f"column {name!r}") for name, c in columns.items()})
    return frame.set_axis(index)


def column(frame: pd.DataFrame, name: str, role: str = "column") -> pd.Series:
    """The column of that name, indexed by position."""
    matches = [position for position, label in enumerate(frame.columns.tolist()) if label == name]
    if not matches:
        where = " It is in the index: call reset_index() first." if name in frame.index.names else ""
        raise EdfsemiError(f"The {role} {name!r} is not in the data.{where or nearest_hint(name, frame.columns)}")
    if len(matches) > 1:
        raise EdfsemiError(f"The data have {len(matches)} columns named {name!r}: rename or drop all but one.")
    values = frame[name].copy(deep=False)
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
