"""Evaluate a formula's factors once, and again only where the treatment changes them."""

import ast
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.formulas.evaluation import Columns, Evaluator, Variable, evaluate
from edfsemi.data.formulas.expressions import Categories, Expression
from edfsemi.data.treatment import Treatment
from edfsemi.errors import EdfsemiError


class Factor:
    """A factor's values on the sample: a matrix of numbers, or codes into ``levels``."""

    def __init__(self, expression: Expression, variables: Mapping[str, Variable], treatment: Treatment) -> None:
        self.text, self.treatment = expression.text, treatment
        self.variables = list(expression.columns.values())
        self.varies = treatment.name in self.variables
        sample, result = evaluate(expression, variables)
        self._evaluate = Evaluator(freeze_summaries(expression, sample) if self.varies else expression, sample)
        self._by_treatment: dict[float, Array] = {}

        self.contrast = result.contrast if isinstance(result, Categories) else None
        self.levels = _levels(result)
        self.values = self._checked(result, len(treatment.values))
        if self.varies:
            self._require_rowwise()

    def __getstate__(self) -> dict[str, Any]:
        # patsy's contrasts cannot be pickled, and a design has already turned them into matrices.
        return {**self.__dict__, "contrast": None}

    @property
    def columns(self) -> Columns:
        """The columns that it was evaluated on."""
        return self._evaluate.sample

    def at(self, index: Array, at: float) -> Array:
        """Values on some rows, had they all got one treatment. One row stands for all if they are the same."""
        if len(self.variables) > 1:
            return self._evaluated_at(index, at)
        if at not in self._by_treatment:
            self._by_treatment[at] = self._evaluated_at(index[:1], at)
        return self._by_treatment[at]

    def _evaluated_at(self, index: Array, at: float) -> Array:
        sample, name = self._evaluate.sample, self.treatment.name
        rows = {other: sample[other][index] for other in self.variables}
        if self.treatment.levels is None:
            rows[name] = np.full(len(index), at)
        else:  # copied from a row that has the level, so that it is in the form that the term was evaluated on
            rows[name] = sample[name][np.full(len(index), np.argmax(self.treatment.values == at))]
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


def freeze_summaries(expression: Expression, sample: Columns) -> Expression:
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

    return replace(expression, code=ast.unparse(Freezer().generic_visit(expression.tree())))
