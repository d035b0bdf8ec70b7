"""Match values that come beside the data to the data's rows."""

import sys
from collections.abc import Collection
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from edfsemi.errors import EdfsemiError


def as_series(values: Any, name: str) -> pd.Series:
    """A pandas column from one of pandas, polars, Arrow or NumPy, or from a list."""
    if isinstance(values, pd.Series):
        return _native_order(values)
    if hasattr(values, "__arrow_c_array__") and hasattr(values, "to_pandas"):  # narwhals takes only chunked arrays
        values = sys.modules["pyarrow"].chunked_array([values])
    if isinstance(column := nw.from_native(values, series_only=True, pass_through=True), nw.Series):
        return _from_narwhals(column)
    nested = isinstance(values, list | tuple) and len(values) > 0 and isinstance(values[0], tuple | np.ndarray)
    ordered = pd.api.types.is_list_like(values, allow_sets=False) and not isinstance(values, dict)
    if nested or not ordered or getattr(values, "ndim", 1) != 1:
        raise EdfsemiError(f"{name} must be one value for each row; got a {type(values).__name__} that is not.")
    return pd.Series(_native_order(values))


def _native_order(values: Any) -> Any:
    """pandas cannot work on the big-endian arrays that some file formats give."""
    dtype = getattr(values, "dtype", None)
    return values.astype(dtype.newbyteorder("=")) if isinstance(dtype, np.dtype) and not dtype.isnative else values


def _from_narwhals(column: nw.Series) -> pd.Series:
    if column.dtype.is_integer() and column.null_count():  # as floats, long IDs would run together
        return pd.Series(pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy()))
    if isinstance(column.dtype, nw.Enum):
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories, ordered=True))
    # polars needs pyarrow for to_pandas, and may be installed without it.
    return pd.Series(column.to_numpy()) if column.implementation.is_polars() else column.to_pandas().rename(None)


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


def plain_label(value: Any) -> Any:
    """A level as Python holds it, with a whole number as an ``int``."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def as_read(value: Any, levels: Collection[Any]) -> Any:
    """The level that a value of the user's column became: bytes are read as text, and a float32 as its decimal."""
    if isinstance(value, bytes) and str(value) not in levels:
        return decoded(value).strip()
    if isinstance(value, float | np.floating) and float(value) not in levels:
        with np.errstate(over="ignore"):
            return next((x for x in levels if isinstance(x, float) and np.float32(x) == np.float32(value)), value)
    return value


def decoded(label: bytes) -> str:
    """Bytes as text. Those that are not UTF-8 are shown as escapes, which keeps them apart without a guess."""
    return label.decode(errors="backslashreplace").rstrip("\0")
