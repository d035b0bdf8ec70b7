"""What the formulas need of a Dask frame, and whether their terms can be worked out a block at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.columns import read_column, settle
from edfsemi.data.formulas.evaluation import Columns, Evaluator, Variable, evaluate
from edfsemi.data.formulas.expressions import Categories, Expression, Scope
from edfsemi.data.formulas.factors import freeze_summaries
from edfsemi.data.formulas.roles import read_formulas
from edfsemi.data.frames import Frame, column
from edfsemi.errors import EdfsemiError, EdfsemiWarning
from edfsemi.fitting.options import Options


@dataclass(frozen=True, eq=False)
class Needs:
    """What the formulas use.

    Attributes
    ----------
    treatment : str
    columns : set of str
    required : set of str
        The columns without which a row is sure to be dropped.
    variables : dict
        The user's own functions and constants, which go to the workers.
    notes : list of EdfsemiWarning
        About the formulas, beside all the frame's columns.
    """

    treatment: str
    columns: set[str]
    required: set[str]
    variables: dict[str, Any]
    notes: list[EdfsemiWarning]

    @classmethod
    def of(cls, empty: pd.DataFrame, options: Options) -> Self:
        """From a frame without rows, so that a bad formula is refused before any is read."""
        frame = Frame(empty.columns, empty.index, lambda position: empty.iloc[:, position])
        scope, notes = _Recorder(frame, options.caller), list[EdfsemiWarning]()
        outcome, treatment, own = read_formulas(options.formula, options.treatment, scope, notes)
        needed = outcome.factors + (own.factors if own else []) + [outcome.response] * (options.missing != "model")
        return cls(
            treatment,
            {treatment, *(name for each in scope.written for name in each.columns.values())},
            {treatment, *filter(None, (each.column or each.categorical for each in needed))},
            {name: value for each in scope.written for name, value in each.names.items() if name in options.caller},
            notes,
        )


class _Recorder(Scope):
    """Keeps every factor that is written, also one that a minus sign removes."""

    def __init__(self, frame: Frame, caller: Mapping[str, Any]) -> None:
        super().__init__(frame, caller)
        self.written: list[Expression] = []

    def resolve(self, text: str) -> Expression:
        self.written.append(super().resolve(text))
        return self.written[-1]


def require_own_rows(block: Frame, options: Options, units: Array) -> None:
    """Refuse a term that reads rows which the shuffle has taken elsewhere, as a lag or a group's mean does.

    The block is halved as the frame was cut, by its ``units``, and each term must keep its values. A predictor may
    still use summaries, as ``bs(x, df=5)`` and ``x > x.median()`` do, or be any monotone function of its one column,
    as ``pd.qcut(x, 4)`` is: each block's models then adjust for the same thing. The outcome may do neither.
    """
    outcome, _, own = read_formulas(options.formula, options.treatment, Scope(block, options.caller), [])
    in_half = np.random.default_rng(0).random(units.max() + 2)[units] < 0.5
    for expression in dict.fromkeys([outcome.response, *outcome.factors, *(own.factors if own else ())]):
        if expression.column or expression.categorical:
            continue
        is_outcome = expression is outcome.response
        for rows, columns in _readings(block, expression):
            if not _keeps_its_values(expression, columns, in_half[rows], strictly=is_outcome):
                raise EdfsemiError(
                    f"The {'outcome' if is_outcome else 'term'} {expression.text!r} reads other rows, and a Dask "
                    "frame's rows are shuffled into blocks. Work it out on the whole frame, with data.assign(...), "
                    "and name that column."
                )


def _readings(block: Frame, expression: Expression) -> Iterator[tuple[Array, Columns]]:
    """An expression's columns on all the rows, where it may fill gaps, and on those that have none."""
    given = {name: column(block, name) for name in expression.columns.values()}
    read = {name: _read(values, name) for name, values in given.items()}
    complete = np.logical_and.reduce([values.notna().to_numpy() for values in read.values()])
    for rows in [np.arange(len(block))] + [np.flatnonzero(complete)] * (not complete.all()):
        variables = {name: Variable(settle(read[name].iloc[rows]).values, given[name], rows) for name in given}
        try:
            yield rows, evaluate(expression, variables)[0]
        except EdfsemiError:  # which the fit reports, if it is a fault
            continue


def _read(values: pd.Series, name: str) -> pd.Series:
    try:
        return read_column(values, name, [])
    except EdfsemiError:  # a date, say, which the term makes a number of
        return values


def _keeps_its_values(expression: Expression, columns: Columns, in_half: Array, *, strictly: bool) -> bool:
    fixed = Evaluator(expression if strictly else freeze_summaries(expression, columns), columns)
    whole = _table(fixed(columns))
    if len(whole) != len(in_half) or in_half.all() or not in_half.any():
        return True
    if not strictly and len(columns) == 1 and _is_monotone(whole, *columns.values()):
        return True
    for rows in (in_half, ~in_half):
        half = {name: values[rows] for name, values in columns.items()}
        try:
            found = _table((Evaluator(expression, half) if strictly else fixed)(half))
        except EdfsemiError:
            return False
        if not _same(found, whole[rows]):
            return False
    return True


def _table(result: Any) -> pd.DataFrame:
    data = result.data if isinstance(result, Categories) else result
    return pd.DataFrame(data if np.ndim(data) in (1, 2) else []).reset_index(drop=True)


def _same(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    if first.shape != second.shape:
        return False
    if not all(kind.kind in "fiub" for kind in (*first.dtypes, *second.dtypes)):
        return np.array_equal(*(each.to_numpy(dtype=object, na_value=None) for each in (first, second)))
    x, y = (each.to_numpy(dtype=float, na_value=np.nan) for each in (first, second))
    return np.allclose(x, y, atol=1e-9 * np.abs(y[np.isfinite(y)]).max(initial=0), rtol=1e-9, equal_nan=True)


def _is_monotone(table: pd.DataFrame, x: Any) -> bool:
    """Whether one column of values only rises, or only falls, with the numbers ``x``, and has their ties and gaps."""
    if table.shape[1] != 1 or x.dtype.kind not in "fiu":
        return False
    values, known = table.iloc[:, 0], ~pd.isna(x)
    if not np.array_equal(values.notna(), known):
        return False
    values = values.cat.codes if isinstance(values.dtype, pd.CategoricalDtype) else values
    if values.dtype.kind not in "fiub":
        return False
    order = np.flatnonzero(known)[np.argsort(x[known])]
    steps = np.diff(values.iloc[order].to_numpy(dtype=float))
    return bool((np.all(steps >= 0) or np.all(steps <= 0)) and not steps[np.diff(x[order]) == 0].any())
