"""Run an expression, so that it means what it does in pandas on the user's own columns."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import label_key
from edfsemi.data.formulas.expressions import Categories, Expression
from edfsemi.data.formulas.foreign_syntax import failure_hint
from edfsemi.errors import EdfsemiError

Columns = Mapping[str, Any]  # arrays or Categoricals of one length, which are far quicker to look up than a frame's


@dataclass(frozen=True, eq=False)
class Variable:
    """A column on some rows, in the forms that an expression may need.

    Attributes
    ----------
    read : array_like
        As numbers, truth values or categories.
    given : Series or None
        The user's whole column. None if only ``read`` will do, as for a dose, which is asked about between its values.
    rows : ndarray or slice
        Where those rows are in ``given``.
    """

    read: Any
    given: pd.Series | None
    rows: Array | slice

    @cached_property
    def own(self) -> Any:
        """As the user holds it, but with room for whole numbers to grow: Stata's ages would overflow when squared."""
        if self.given is None or self.given.dtype.kind == "f":
            return self.read
        values = self.given.iloc[self.rows].infer_objects()
        if values.dtype.kind in "iub" and not values.hasnans:
            return values.to_numpy(dtype=bool if values.dtype.kind == "b" else np.int64)
        return values.array

    def usual(self, *, as_text: bool) -> Any:
        """Numbers as floats, unless they are used as text or are too long; labels in their own kind of column."""
        if self.given is None:
            return self.read
        if not isinstance(self.read, pd.Categorical):
            too_long = self.given.dtype.kind in "iu" and np.any(np.abs(self.read) > 2**53)
            return self.own if as_text or too_long else self.read
        if not isinstance(self.given.dtype, pd.CategoricalDtype):
            return np.asarray(self.read)
        untouched = set(self.own.remove_unused_categories().categories) == set(self.read.categories)
        return self.own if untouched else self.read

    def as_typed(self) -> Any:
        """With labels as a keyboard gives them, where the data have a non-breaking space or a curly quote."""
        if not isinstance(self.read, pd.Categorical):
            return self.read
        return self.read.rename_categories(lambda label: label_key(label) if isinstance(label, str) else label)


class Evaluator:
    """Runs an expression, with transforms such as ``bs()`` and ``center()`` fixed on the whole sample."""

    def __init__(self, expression: Expression, sample: Columns) -> None:
        self.expression, self.sample = expression, sample
        self._memory: tuple[patsy.EvalFactor, dict[str, Any]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # patsy's state cannot be pickled. A worker learns it again from the same rows.
        return {**self.__dict__, "_memory": None}

    def __call__(self, columns: Columns) -> Any:
        if self.expression.column is not None:
            return columns[self.expression.column]
        try:
            with np.errstate(all="ignore"):
                factor, state = self._memory or self._memorize()
                return factor.eval(state, self._series(columns))
        except Exception as error:
            cause = error.__cause__ or error
            raise EdfsemiError(
                f"The term {self.expression.text!r} cannot be evaluated: {cause!r}.{failure_hint(cause)}"
            ) from error

    def _series(self, columns: Columns) -> dict[str, pd.Series]:
        # Copies, because the user's own function might write to its argument.
        return {key: pd.Series(columns[name], name=name, copy=True) for key, name in self.expression.columns.items()}

    def _memorize(self) -> tuple[patsy.EvalFactor, dict[str, Any]]:
        factor = patsy.EvalFactor(self.expression.code)
        state: dict[str, Any] = {}
        for number in range(factor.memorize_passes_needed(state, patsy.EvalEnvironment([self.expression.names]))):
            factor.memorize_chunk(state, number, self._series(self.sample))
            factor.memorize_finish(state, number)
        self._memory = factor, state
        return self._memory


def evaluate(expression: Expression, variables: Mapping[str, Variable]) -> tuple[Columns, Any]:
    """The columns in the first form on which the expression makes sense, and its value on them."""
    failures, constant = [], []
    for columns in _forms(expression, variables):
        try:
            result = Evaluator(expression, columns)(columns)
        except EdfsemiError as error:
            failures.append(error)
            continue
        # A label that matches no row may be spelt as the user's column has it, before it was tidied.
        if expression.column is not None or not (_has_text(expression.tree()) and is_constant(result)):
            return columns, result
        constant.append((columns, result))
    if constant:
        return constant[0]
    raise failures[0]


def is_constant(result: Any) -> bool:
    """Whether an expression's value is the same in every row."""
    data = result.data if isinstance(result, Categories) else result
    values = data.codes if isinstance(data, pd.Categorical) else np.asarray(data)
    try:
        return values.ndim > 0 and bool(np.all(values[:100] == values[:1]) and np.all(values == values[:1]))
    except TypeError:  # pandas.NA is neither equal nor unequal
        return False


def _forms(expression: Expression, variables: Mapping[str, Variable]) -> Iterator[Columns]:
    used = {name: variables[name] for name in expression.columns.values()}
    if expression.column is None and expression.categorical is None:
        as_text = _used_as_text(expression)
        yield {name: variable.usual(as_text=name in as_text) for name, variable in used.items()}
    yield {name: variable.read for name, variable in used.items()}
    yield {name: variable.own for name, variable in used.items()}
    yield {name: variable.as_typed() for name, variable in used.items()}


def _used_as_text(expression: Expression) -> set[str]:
    """The columns that are compared with text, or whose methods are given text or make it."""
    direct: list[ast.expr] = []
    for node in ast.walk(expression.tree()):
        if isinstance(node, ast.Compare) and _has_text(node):
            direct += [node.left, *node.comparators]
        elif isinstance(node, ast.Attribute) and node.attr == "str":
            direct.append(node.value)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and any(map(_has_text, node.args)):
            direct += [node.func.value, *node.args]
    return {expression.columns[n.id] for n in direct if isinstance(n, ast.Name) and n.id in expression.columns}


def _has_text(tree: ast.AST) -> bool:
    return any(
        isinstance(node.value, str | bytes) if isinstance(node, ast.Constant) else getattr(node, "id", "") == "str"
        for node in ast.walk(tree)
    )
