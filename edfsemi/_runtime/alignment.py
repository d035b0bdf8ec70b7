"""Match values that come beside the data to the data's rows."""

import sys
from types import ModuleType
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import plain_label
from edfsemi.errors import EdfsemiError


def as_series(values: Any, name: str) -> pd.Series:
    """A pandas column from one of pandas, polars, Arrow or NumPy, or from a list. Its values keep their meaning."""
    try:
        converted = _from_a_library(values)
    except (ValueError, TypeError, NotImplementedError, OverflowError) as error:
        raise EdfsemiError(f"pandas cannot hold {name}: {error}. Cast it to numbers or text.") from error
    if converted is not None:
        return converted
    nested = isinstance(values, list | tuple) and len(values) > 0 and isinstance(values[0], tuple | np.ndarray)
    ordered = pd.api.types.is_list_like(values, allow_sets=False) and not isinstance(values, dict)
    if nested or isinstance(values, pd.MultiIndex) or not ordered or getattr(values, "ndim", 1) != 1:
        raise EdfsemiError(f"{name} must be one value for each row; got a {type(values).__name__} that is not.")
    return pd.Series(_native_order(values))


def from_another_library(given: Any) -> pd.DataFrame | None:
    """A frame of polars, Arrow or the like as one of pandas, with each column's meaning; None for anything else."""
    table = None if isinstance(given, pd.DataFrame) else nw.from_native(given, eager_only=True, pass_through=True)
    if not isinstance(table, nw.DataFrame):
        return None
    return pd.DataFrame({each.name: as_series(each.to_native(), repr(each.name)) for each in table.iter_columns()})


def _native_order(values: Any) -> Any:
    """pandas cannot work on the big-endian arrays that some file formats give."""
    dtype = getattr(values, "dtype", None)
    return values.astype(dtype.newbyteorder("=")) if isinstance(dtype, np.dtype) and not dtype.isnative else values


def _from_a_library(values: Any) -> pd.Series | None:
    arrow = sys.modules.get("pyarrow")
    if isinstance(values, pd.Series):
        if arrow and isinstance(values.dtype, pd.ArrowDtype):
            return _from_arrow(arrow.array(values), arrow).set_axis(values.index).rename(values.name)
        return _native_order(values)
    if arrow and isinstance(values, arrow.Array | arrow.ChunkedArray):
        return _from_arrow(values, arrow)
    if not isinstance(column := nw.from_native(values, series_only=True, pass_through=True), nw.Series):
        return None
    return _from_polars(column) if column.implementation.is_polars() else column.to_pandas().rename(None)


def _from_arrow(values: Any, arrow: ModuleType) -> pd.Series:
    kind = values.type
    if arrow.types.is_run_end_encoded(kind):
        return _from_arrow(arrow.array(values.to_pylist(), kind.value_type), arrow)
    if arrow.types.is_dictionary(kind):
        whole = values.combine_chunks() if isinstance(values, arrow.ChunkedArray) else values
        # Unlike pandas' categories, a dictionary may hold a null, or a value twice.
        codes, categories = pd.factorize(_from_arrow(whole.dictionary, arrow))
        positions = whole.indices.cast("int64").fill_null(-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(np.append(codes, -1)[positions], categories, kind.ordered))
    if arrow.types.is_integer(kind) and values.null_count:
        return _with_gaps(np.asarray(values.fill_null(0)), np.asarray(values.is_null()))
    if arrow.types.is_time64(kind):  # Python's times of day stop at microseconds
        values = values.cast(arrow.time64("us"), safe=False)
    return values.to_pandas(date_as_object=False).rename(None)


def _from_polars(column: nw.Series) -> pd.Series:
    """By way of NumPy, since polars' own ``to_pandas`` needs pyarrow, which may not be installed."""
    kind = column.dtype
    if isinstance(kind, nw.Enum):
        return pd.Series(pd.Categorical(column.to_list(), kind.categories, ordered=True))
    if kind == nw.Categorical:
        return pd.Series(column.to_list(), dtype="category")
    if kind in (nw.Int128, nw.UInt128) or kind.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    if kind.is_integer() and column.null_count():
        return _with_gaps(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    values = pd.Series(column.to_native().to_numpy())
    zone = getattr(kind, "time_zone", None)
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values


def _with_gaps(integers: Array, missing: Array) -> pd.Series:
    """As floats, long IDs would run together."""
    return pd.Series(pd.arrays.IntegerArray(integers, missing))


def require_aligned(values: Any, index: pd.Index, name: str) -> None:
    """Refuse values of another length, or pandas values with another index, which might be in another order."""
    if len(values) != len(index):
        raise EdfsemiError(f"{name} has {len(values):,} values, but the data have {len(index):,} rows.")
    if isinstance(values, pd.Series | pd.DataFrame) and not _same_labels(values.index, index):
        raise EdfsemiError(
            f"The index of {name} differs from the data's. Reindex it, or pass .to_numpy() if the order is right."
        )


def _same_labels(first: pd.Index, second: pd.Index) -> bool:
    """Also where one has come back from a saved fit, which may keep a label as its text, or a time in another zone."""

    def texts(index: pd.Index, level: int) -> list[str]:
        labels = index.get_level_values(level)
        labels = labels.tz_convert("UTC") if getattr(labels, "tz", None) else labels
        return ["" if gap else str(plain_label(label)) for label, gap in zip(labels, pd.isna(labels))]

    if first.equals(second):
        return True
    return first.nlevels == second.nlevels and all(texts(first, i) == texts(second, i) for i in range(first.nlevels))


def aligned_series(values: Any, index: pd.Index, name: str) -> pd.Series:
    """One value for each row of the data, indexed by position."""
    series = as_series(values, name)
    require_aligned(values, index, name)
    return series.reset_index(drop=True)
