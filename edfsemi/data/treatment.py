"""The treatment: its levels, or its doses and their range."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import plain_label, spelt_one_way
from edfsemi.data.numbers_as_text import unit_hint
from edfsemi.errors import EdfsemiError

MOST_AUTOMATIC_LEVELS = 10
_MOST_LEVELS = 100
_FEWEST_DOSES = 3
_TIED = 0.01  # the share of repeats that rounding alone does not explain


@dataclass(frozen=True, eq=False)
class Treatment:
    """What each row got.

    Attributes
    ----------
    name : str
    values : ndarray
        Level numbers from 0, or doses.
    levels : tuple or None
        The levels' labels; None for a dose.
    dose_range : tuple of float
        The doses that the curve spans; for levels, the first and last level number.
    """

    name: str
    values: Array
    levels: tuple[Any, ...] | None
    dose_range: tuple[float, float]
    _as_column: Any = None  # each level as formulas see it

    @property
    def column(self) -> pd.Series:
        """What each row got, as formulas see it."""
        return pd.Series(self.values if self.levels is None else self._as_column[self.values.astype(int)], copy=False)

    def labels(self, values: Array) -> Any:
        """Level numbers or doses, as the user wrote them."""
        return values if self.levels is None else pd.Series(self.levels).to_numpy()[values.astype(int)]

    def describe(self, value: float) -> str:
        """One level number or dose, in words."""
        return f"{self.name} = {value:g}" if self.levels is None else f"{self.name} = {self.levels[int(value)]!r}"

    def strata(self, index: Array) -> Array:
        """Groups of rows to spread evenly over folds: the levels, or tenths of the doses."""
        values = self.values[index]
        if self.levels is not None:
            return values.astype(int)
        return np.searchsorted(np.quantile(values, np.linspace(0.1, 0.9, 9), method="lower"), values)


def read_treatment(name: str, values: pd.Series, kind: str, dose_range: Any) -> Treatment:
    """The treatment in a settled column. ``kind`` is ``"auto"``, ``"discrete"`` or ``"continuous"``."""
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    codes, distinct = (values.cat.codes, values.cat.categories) if categorical else pd.factorize(values, sort=True)
    if not categorical and len(distinct) <= _MOST_LEVELS:  # 0.1 + 0.2 is the level 0.3
        codes, distinct = pd.factorize(spelt_one_way(values), sort=True)
    if len(distinct) < 2:
        raise EdfsemiError(
            f"The treatment {name!r} is {plain_label(distinct[0])!r} in all {len(values):,} rows, "
            "so there is nothing to compare it with."
        )
    numeric = distinct.dtype.kind in "fiub"
    if kind == "continuous" or (kind == "auto" and not categorical and len(distinct) > MOST_AUTOMATIC_LEVELS):
        if not numeric or len(distinct) < _FEWEST_DOSES:
            raise EdfsemiError(
                f"A dose needs {_FEWEST_DOSES} or more different numbers, but {name!r} has {len(distinct)} "
                f"{'values' if numeric else 'labels'}. Use treatment_type='discrete', with no sieve or dose_range."
                f"{_as_numbers_hint(name, distinct.tolist()) if len(distinct) >= _FEWEST_DOSES else ''}"
            )
        doses = values.to_numpy(dtype=float)
        return Treatment(name, doses, None, _dose_range(name, doses, dose_range))

    if dose_range is not None:
        as_dose = ", or set treatment_type='continuous'" * (numeric and len(distinct) >= _FEWEST_DOSES)
        raise EdfsemiError(
            f"dose_range is for a dose, but {name!r} is read as {len(distinct)} levels. Leave it out{as_dose}."
        )
    if len(distinct) > _MOST_LEVELS:
        raise EdfsemiError(
            f"The treatment {name!r} has {len(distinct):,} levels, and the limit is {_MOST_LEVELS}. "
            "Group them, or treat it as a dose: a numeric column, without C()."
        )
    # However 0 and 1 are held, a formula sees the same numbers.
    as_numbers = numeric and (not categorical or set(distinct) == {0, 1})
    as_column = distinct.to_numpy(dtype=float) if as_numbers else pd.Categorical(distinct, dtype=values.dtype)
    levels = tuple(plain_label(level) for level in distinct)
    return Treatment(name, np.asarray(codes, dtype=float), levels, (0, len(levels) - 1), as_column)


def _as_numbers_hint(name: str, labels: list[Any]) -> str:
    source = f"data[{name!r}]"
    if all(str(label).replace(".", "", 1).isdigit() for label in labels):
        return f" If they are doses, use {source}.astype(float), and no C()."
    return unit_hint(labels, source)


def _dose_range(name: str, doses: Array, given: Any) -> tuple[float, float]:
    if given is None:
        return _default_range(doses)
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise EdfsemiError(f"dose_range must be two finite numbers, (low, high); got {given!r}.")
    # An end that was taken from a float32 column must not leave out the dose that it stands for.
    with np.errstate(over="ignore"):
        single = doses.astype(np.float32).astype(float)
    low, high = float(doses[single == low].min(initial=low)), float(doses[single == high].max(initial=high))
    within = doses[(doses >= low) & (doses <= high)]
    # A little slack lets (0, 1) span doses that were drawn from it.
    slack = 0.1 * (high - low)
    if len(np.unique(within)) < _FEWEST_DOSES or low < doses.min() - slack or high > doses.max() + slack:
        raise EdfsemiError(
            f"dose_range is ({low:g}, {high:g}) and holds {len(within):,} rows, but {name!r} runs from "
            f"{doses.min():g} to {doses.max():g}. The curve cannot be estimated where there are no doses."
        )
    return low, high


def _default_range(doses: Array) -> tuple[float, float]:
    """The middle 95% of the doses. If that is mostly one dose, such as zero, it and the middle 95% of the others."""
    ordered = np.sort(doses)
    tied = bool(np.mean(ordered[1:] == ordered[:-1]) > _TIED)
    low, high = _ends(ordered, tied)
    usual = float(ordered[len(ordered) // 2])
    others = ordered[ordered != usual]
    within = others[(others >= low) & (others <= high)]
    if 2 * len(within) < len(others) or len(np.unique(within[:: 1 + len(within) // 10_000])) < _FEWEST_DOSES:
        low, high = _ends(others, tied)
    return min(low, usual), max(high, usual)


def _ends(ordered: Array, tied: bool) -> tuple[float, float]:
    """The 2.5% and 97.5% quantiles. Among tied doses they are doses that somebody had, and not points between."""
    low = np.quantile(ordered, 0.025, method="lower" if tied else "linear")
    return float(low), float(np.quantile(ordered, 0.975, method="higher" if tied else "linear"))
