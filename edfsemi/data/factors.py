"""Evaluate a formula's factors once, and again only where the treatment changes them."""

import ast
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from edfsemi._runtime.arrays import Array
from edfsemi.data.formula import Categories, Expression
from edfsemi.data.treatment import Treatment
from edfsemi.errors import EdfsemiError

Columns = Mapping[str, Any]  # arrays or Categoricals of one length, which are far quicker to look up than a frame's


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
            raise EdfsemiError(f"The term {self.expression.text!r} cannot be evaluated: {cause!r}") from error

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


class Factor:
    """A factor's values on the sample: a matrix of numbers, or codes into ``levels``."""

    def __init__(self, expression: Expression, sample: Columns, treatment: Treatment) -> None:
        self.text, self.treatment = expression.text, treatment
        self.variables = list(expression.columns.values())
        self.varies = treatment.name in self.variables
        self._evaluate = Evaluator(_freeze_summaries(expression, sample) if self.varies else expression, sample)
        self._by_treatment: dict[float, Array] = {}

        result = self._evaluate(sample)
        self.contrast = result.contrast if isinstance(result, Categories) else None
        self.levels = _levels(result)
        self.values = self._checked(result, len(treatment.values))
        if self.varies:
            self._require_rowwise()

    def __getstate__(self) -> dict[str, Any]:
        # patsy's contrasts cannot be pickled, and a design has already turned them into matrices.
        return {**self.__dict__, "contrast": None}

    def at(self, index: Array, at: float) -> Array:
        """Values on some rows, had they all got one treatment. One row stands for all if they are the same."""
        if len(self.variables) > 1:
            return self._evaluated_at(index, at)
        if at not in self._by_treatment:
            self._by_treatment[at] = self._evaluated_at(index[:1], at)
        return self._by_treatment[at]

    def _evaluated_at(self, index: Array, at: float) -> Array:
        others = {name: self._evaluate.sample[name][index] for name in self.variables}
        rows = others | {self.treatment.name: self.treatment.column(np.full(len(index), at))}
        return self._checked(self._evaluate(rows), len(index), f" at {self.treatment.describe(at)}")

    def _checked(self, result: Any, n: int, where: str = "") -> Array:
        data = result.data if isinstance(result, Categories) else result
        if np.ndim(data) not in ((1, 2) if self.levels is None else (1,)) or len(data) != n:
            raise EdfsemiError(f"The term {self.text!r} does not give one value for each row.")
        if self.levels is not None:
            codes = self.levels.get_indexer(pd.Index(data, tupleize_cols=False))
            if codes.min() < 0:
                raise EdfsemiError(
                    f"The term {self.text!r} is missing or none of its levels in {np.sum(codes < 0):,} rows{where}."
                )
            return codes
        if np.asarray(data).dtype.kind not in "fiub":
            raise EdfsemiError(f"The term {self.text!r} gives neither numbers nor categories.")
        values = np.asarray(data, dtype=float).reshape(n, -1)
        if not np.isfinite(values).all():
            raise EdfsemiError(
                f"The term {self.text!r} is infinite or undefined in {np.sum(~np.isfinite(values).all(axis=1)):,} "
                f"rows{where}. Change the term (np.log1p for np.log, say), or remove those rows."
            )
        return values

    def _require_rowwise(self) -> None:
        """Refuse a term such as ``a.rank()``, whose value in one row depends on the treatments in others."""
        if self._evaluate.expression.column is not None:
            return
        order = np.argsort(self.treatment.values[:10_000], kind="stable")
        for row in order[np.linspace(0, len(order) - 1, 5).astype(int)]:
            try:
                alone = self._evaluated_at(np.array([row]), self.treatment.values[row])
                same = np.allclose(alone[0], self.values[row], rtol=1e-9, atol=1e-12 * np.abs(self.values).max())
            except EdfsemiError:
                same = False
            if not same:
                raise EdfsemiError(
                    f"The term {self.text!r} depends on other rows' values, so it has no value at another "
                    f"{self.treatment.name!r}. Use center(), standardize() or bs(), or fixed numbers."
                )


def _levels(result: Any) -> pd.Index | None:
    """The levels of a categorical result, in patsy's order; None for numbers."""
    declared = isinstance(result, Categories)
    if declared and result.levels is not None:
        return pd.Index(list(result.levels), tupleize_cols=False).unique()
    data = result.data if declared else result
    if isinstance(getattr(data, "dtype", None), pd.CategoricalDtype):
        return data.dtype.categories
    kind = np.asarray(data).dtype.kind
    if np.ndim(data) != 1 or not (declared or kind in "bOUS"):
        return None
    return pd.Index([False, True]) if kind == "b" else pd.Categorical(data).categories


def _freeze_summaries(expression: Expression, sample: Columns) -> Expression:
    """Replace each summary of the sample, such as ``a.mean()``, by its value.

    Worked out again on rows that all have one dose, ``a - a.mean()`` would be zero.
    """

    class Freezer(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            try:
                value = Evaluator(replace(expression, code=ast.unparse(node)), sample)(sample)
            except EdfsemiError:  # the whole term is evaluated next, and reports any real fault
                return node
            if isinstance(value, float | int | np.floating | np.integer) and np.isfinite(value):
                return ast.parse(repr(np.asarray(value).item()), mode="eval").body
            return self.generic_visit(node)

    tree = ast.parse(expression.code, mode="eval").body
    return replace(expression, code=ast.unparse(Freezer().generic_visit(tree)))
