"""Parts of terms that become columns of their own, before any row is dropped.

Flexible learners see a formula's columns and not its terms. So where a column cannot stand as it is, the part of the
term that mends it takes its place: ``x.fillna(0)``, ``x.replace(-99, np.nan)``, or ``visit.dt.year`` for a date.
"""

import ast
from collections.abc import Callable, Iterator
from dataclasses import replace
from types import FunctionType

import numpy as np
import pandas as pd

from edfsemi.data.columns import read_column, settle
from edfsemi.data.formulas.evaluation import Variable, evaluate
from edfsemi.data.formulas.expressions import Expression
from edfsemi.data.frames import Frame, column
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

_FILLS = {"fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num", "fmin", "fmax"}
_FILLS |= {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}


class Derivations:
    """Rewrites expressions to use derived columns, which it gathers in ``columns``."""

    def __init__(self, frame: Frame, treatment: str, notes: list[EdfsemiWarning]) -> None:
        self.frame, self.treatment, self.notes = frame, treatment, notes
        self.columns: dict[str, pd.Series] = {}

    def column(self, name: str) -> pd.Series:
        """A derived column, or one of the data's."""
        return self.columns[name] if name in self.columns else column(self.frame, name)

    def rewrite(self, expression: Expression) -> Expression:
        """The expression, with its parts that mend a column replaced by their results."""
        if expression.column is not None or expression.categorical is not None:
            return expression
        variables, unreadable = {}, set()
        for name in expression.columns.values():
            given = column(self.frame, name)
            try:
                variables[name] = Variable(settle(read_column(given, name, [])).values, given, slice(None))
            except EdfsemiError:  # which is raised again later, unless the column is replaced
                variables[name] = Variable(given.array, None, slice(None))
                unreadable.add(name)
        gaps = {name: gap for name, variable in variables.items() if (gap := pd.isna(variable.read)).any()}

        def result(node: ast.AST) -> pd.Series | None:
            return self._result(expression.part(node), variables, gaps, _filled(expression, node))

        tree = expression.tree()
        lifted: dict[ast.AST, pd.Series] = {}
        for name, around in _uses(expression, tree):
            if name in unreadable:
                lifted |= _first(around, result, numeric=True)
            elif name in gaps or any(map(_blanks, around)):
                # The last of a chain of such calls has the last word. Else one is beside this use, as in np.where.
                calls = [n for n in around if _blanks(n) or (isinstance(n, ast.Call) and _fills(expression, n))]
                lifted |= _first(calls[::-1] + [n for n in around if name in _filled(expression, n)], result)
        rewritten = self._replaced(expression, tree, lifted)
        for name in gaps.keys() & _filled(expression, expression.tree()) & set(rewritten.columns.values()):
            self.notes.append(
                DataWarning(
                    f"Rows that lack {name!r} are dropped before the term {expression.text!r} can deal with them. "
                    "To keep them, fill the column in the data."
                )
            )
        return rewritten

    def _result(
        self, part: Expression, variables: dict[str, Variable], gaps: dict[str, np.ndarray], filled: set[str]
    ) -> pd.Series | None:
        """A part's value on every row, if it can be a column."""
        if self.treatment in part.columns.values():
            return None
        try:
            values = evaluate(part, variables)[1]
        except EdfsemiError:
            return None
        if getattr(values, "shape", None) != (len(self.frame),) or values.dtype.kind in "mM":
            return None
        # A comparison with a missing value is False, which is not to have dealt with it.
        lacking = [gaps[name] for name in part.columns.values() if name in gaps and name not in filled]
        values = pd.Series(values).reset_index(drop=True)
        values = values.astype("boolean") if values.dtype == bool else values
        return values.mask(np.logical_or.reduce(lacking)) if lacking else values

    def _replaced(self, expression: Expression, tree: ast.AST, lifted: dict[ast.AST, pd.Series]) -> Expression:
        derived, columns = self.columns, dict(expression.columns)

        class Replacer(ast.NodeTransformer):
            def visit(self, node: ast.AST) -> ast.AST:
                if node not in lifted:
                    return self.generic_visit(node)
                name = expression.part(node).text
                placeholder = f"_derived_{name.encode().hex()}"
                derived[name], columns[placeholder] = lifted[node], name
                return ast.Name(placeholder)

        tree = Replacer().visit(tree)
        return replace(replace(expression, columns=columns).part(tree), text=expression.text) if lifted else expression


def _uses(
    expression: Expression, node: ast.AST, around: tuple[ast.AST, ...] = ()
) -> Iterator[tuple[str, list[ast.AST]]]:
    """Each use of a column, with the expressions around it from the innermost out."""
    if isinstance(node, ast.Name) and node.id in expression.columns:
        yield expression.columns[node.id], [each for each in around if isinstance(each, ast.expr)]
    for child in ast.iter_child_nodes(node):
        yield from _uses(expression, child, (node, *around))


def _first(
    nodes: list[ast.AST], result: Callable[[ast.AST], pd.Series | None], *, numeric: bool = False
) -> dict[ast.AST, pd.Series]:
    """The first node that gives a column. With ``numeric``, labels will do only if no later one gives numbers."""
    found = {}
    for node in nodes:
        if (values := result(node)) is not None:
            found = {node: values}
            if not numeric or values.dtype.kind in "fiub":
                break
    return found


def _filled(expression: Expression, tree: ast.AST) -> set[str]:
    """The columns that are handed to something which looks out for missing values."""
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return {name for call in calls if _fills(expression, call) for name in expression.columns_in(call).values()}


def _fills(expression: Expression, call: ast.Call) -> bool:
    name = _called(call)
    if name in _FILLS or any(keyword.arg in ("fill_value", "na") for keyword in call.keywords):
        return True
    if name in ("replace", "map") and call.args and any(map(_is_nan, getattr(call.args[0], "keys", call.args[:1]))):
        return True
    # A function of the user's counts if it calls one of them, whether it is called itself or given to apply().
    functions = [expression.names.get(getattr(node, "id", "")) for node in (call.func, *call.args)]
    return any(not _FILLS.isdisjoint(f.__code__.co_names) for f in functions if isinstance(f, FunctionType))


def _blanks(node: ast.AST) -> bool:
    """Whether a call is written to make some values missing."""
    if not isinstance(node, ast.Call):
        return False
    if _called(node) in ("where", "mask") and len(node.args) + len(node.keywords) == 1:
        return True
    written = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
    written += [value for argument in node.args if isinstance(argument, ast.Dict) for value in argument.values]
    return any(map(_is_nan, written))


def _called(call: ast.Call) -> str:
    return getattr(call.func, "attr", getattr(call.func, "id", ""))


def _is_nan(node: ast.AST) -> bool:
    return getattr(node, "attr", "") in ("nan", "NA") or ast.unparse(node) == "float('nan')"
