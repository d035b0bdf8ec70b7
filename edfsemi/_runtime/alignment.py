"""Match values that come beside the data to the data's rows."""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi.errors import EdfsemiError


def as_series(values: Any, name: str) -> pd.Series:
    """A pandas column from one of pandas, polars, Arrow or NumPy, or from a list."""
    if isinstance(values, pd.Series):
        return values
    if type(values).__module__.startswith("polars"):
        declared = type(values.dtype).__name__ == "Enum"
        values = pd.Categorical(values.to_list(), values.dtype.categories) if declared else values.to_numpy()
    elif type(values).__module__.startswith("pyarrow"):
        return values.to_pandas()
    nested = isinstance(values, list | tuple) and len(values) > 0 and isinstance(values[0], tuple | np.ndarray)
    ordered = pd.api.types.is_list_like(values, allow_sets=False) and not isinstance(values, dict)
    if nested or not ordered or getattr(values, "ndim", 1) != 1:
        raise EdfsemiError(f"{name} must be one value for each row; got a {type(values).__name__} that is not.")
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    return pd.Series(values)


def require_aligned(values: Any, index: pd.Index, name: str) -> None:
    """Refuse values of another length, or pandas values with another index, which might be in another order."""
    if len(values) != len(index):
        raise EdfsemiError(f"{name} has {len(values):,} values, but the data have {len(index):,} rows.")
    if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(index):
        raise EdfsemiError(
            f"The index of {name} differs from the data's. Reindex it, or pass .to_numpy() if the order is right."
        )


def aligned_series(values: Any, index: pd.Index, name: str) -> pd.Series:
    """One value for each row of the data, indexed by position."""
    series = as_series(values, name)
    require_aligned(values, index, name)
    return series.reset_index(drop=True)


def plain_label(value: Any) -> Any:
    """A level as Python holds it, with a whole number as an ``int``."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value
