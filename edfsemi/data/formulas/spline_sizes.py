"""Read the width of a formula's splines from their arguments, before any of them is made."""

import ast
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from edfsemi.data.formulas.evaluation import Variable, evaluate
from edfsemi.data.formulas.expressions import Expression
from edfsemi.data.size_limits import require_memory
from edfsemi.errors import EdfsemiError

_SIZES = {"bs": ("df", "knots", "degree"), "cr": ("df", "knots"), "cc": ("df", "knots")}  # after the variable


def require_room_for_splines(expressions: Iterable[Expression], variables: Mapping[str, Variable], rows: int) -> None:
    """Refuse a spline that is too large, or splines that are so together."""
    total = 0
    for expression in (each for each in expressions if each.column is None):
        width = max(_width(node, expression, variables) for node in ast.walk(expression.tree()))
        require_memory(f"The term {expression.text!r}", rows, width)
        total += width
    require_memory("The table of the formula's splines", rows, total)


def _width(node: ast.AST, expression: Expression, variables: Mapping[str, Variable]) -> int:
    """About how many columns a call of one of patsy's splines makes; 0 for anything else."""
    if not isinstance(node, ast.Call):
        return 0
    function = getattr(node.func, "attr", getattr(node.func, "id", ""))
    if function == "te":
        return math.prod(max(_width(margin, expression, variables), 1) for margin in node.args)
    names = _SIZES.get(function, ())
    given = dict(zip(names, node.args[1:])) | {each.arg: each.value for each in node.keywords if each.arg in names}
    with suppress(EdfsemiError, TypeError, ValueError, OverflowError):  # the term's own evaluation names such faults
        values: dict[Any, Any] = {name: evaluate(expression.part(part), variables)[1] for name, part in given.items()}
        knots = 0 if values.get("knots") is None else len(values["knots"])
        return max(int(values.get("df") or 0), knots + int(values.get("degree", 0)))
    return 0
