"""Parse patsy formulas, and settle what each name in them means before anything is evaluated."""

import ast
import builtins
import keyword
import re
import types
import unicodedata
from collections.abc import Mapping, Sized
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from edfsemi.errors import EdfsemiError, nearest_hint


@dataclass(frozen=True)
class Categories:
    """What ``C(...)`` returns here. patsy's own version is private, and slow on long columns."""

    data: Any
    contrast: Any = None
    levels: Any = None


_FUNCTIONS: dict[str, Any] = {"np": np, "numpy": np, "pd": pd, "C": Categories}


@dataclass(frozen=True)
class Expression:
    """One factor of a formula.

    Attributes
    ----------
    text : str
        As the user wrote it.
    code : str
        With each column replaced by a placeholder, so that a column's name is never evaluated.
    columns : dict
        Placeholder to column name.
    names : dict
        The functions, modules and constants that the code uses.
    categorical : str or None
        The column, if the expression is ``C(column, ...)``.
    """

    text: str
    code: str
    columns: dict[str, str] = field(compare=False)
    names: dict[str, Any] = field(compare=False)
    categorical: str | None = field(compare=False)

    @property
    def column(self) -> str | None:
        """The column, if the expression is nothing more."""
        return self.columns.get(self.code)


Term = tuple[Expression, ...]


@dataclass(frozen=True)
class Formula:
    """A response, and the terms that predict it. The intercept is the empty term."""

    response: Expression
    terms: tuple[Term, ...]

    @property
    def factors(self) -> list[Expression]:
        """The distinct factors on the right."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def variables(self) -> list[str]:
        """The columns used on the right."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns.values()))

    def without(self, name: str) -> "Formula":
        """An intercept, and the terms that do not involve a column."""
        kept = [term for term in self.terms if term and not any(name in f.columns.values() for f in term)]
        return replace(self, terms=((), *kept))


def parse_formula(formula: Any, frame: pd.DataFrame, caller: Mapping[str, Any]) -> Formula:
    """Parse ``response ~ terms``. ``caller`` holds the functions and constants that the user can see."""
    if not isinstance(formula, str):
        raise EdfsemiError(f"The formula must be text, such as 'y ~ a + x'; got a {type(formula).__name__}.")
    try:
        description = patsy.ModelDesc.from_formula(_composed(formula))
    except Exception as error:
        cause = getattr(error, "message", error)
        raise EdfsemiError(f"Cannot parse {formula!r}: {cause}.{_quoting_hint(formula, frame)}") from error
    left = description.lhs_termlist
    if len(left) != 1 or len(left[0].factors) != 1:
        raise EdfsemiError(
            f"{formula!r} needs exactly one response, left of '~'. For binomial counts, put the successes "
            f"there and give trials=.{_quoting_hint(formula, frame)}"
        )

    # Python normalises identifiers, so an accent typed as two characters must still find its column.
    names = [name for name in frame.columns.tolist() if isinstance(name, str)]
    spellings = {unicodedata.normalize("NFKC", name): (number, name) for number, name in enumerate(names)}
    spellings |= {name: (number, name) for number, name in enumerate(names)}

    @cache
    def resolve(factor: patsy.EvalFactor) -> Expression:
        try:
            return _Resolver(frame, spellings, caller).resolve(factor.code)
        except EdfsemiError as error:
            raise EdfsemiError(f"{error}{_quoting_hint(formula, frame)}") from None

    terms = tuple(tuple(map(resolve, term.factors)) for term in description.rhs_termlist)
    return Formula(resolve(left[0].factors[0]), terms)


def _composed(formula: str) -> str:
    """Join each accent to its letter outside quotes, where patsy's tokenizer would stop at a loose one."""
    pieces = re.split(r"""("[^"]*"|'[^']*')""", formula)
    return "".join(piece if number % 2 else unicodedata.normalize("NFC", piece) for number, piece in enumerate(pieces))


def _quoting_hint(formula: str, frame: pd.DataFrame) -> str:
    for name in frame.columns:
        awkward = isinstance(name, str) and (not name.isidentifier() or keyword.iskeyword(name))
        if awkward and name in formula and f'"{name}"' not in formula and f"'{name}'" not in formula:
            return f" To use the column {name!r}, write Q({name!r})."
    return ""


class _Resolver(ast.NodeTransformer):
    """Rewrites one factor, sorting its names into columns and everything else."""

    def __init__(self, frame: pd.DataFrame, spellings: dict[str, tuple[int, str]], caller: Mapping[str, Any]) -> None:
        self.frame, self.spellings, self.caller = frame, spellings, caller
        self.columns: dict[str, str] = {}
        self.names: dict[str, Any] = {}
        self.bound: set[str] = set()

    def resolve(self, text: str) -> Expression:
        try:
            tree = ast.parse(text, mode="eval").body
        except SyntaxError:
            if text == ".":
                raise EdfsemiError("patsy has no '.' for every other column: list the columns.") from None
            raise EdfsemiError(f"The term {text!r} is not a valid expression.") from None
        if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr) and isinstance(tree.left, ast.Constant):
            raise EdfsemiError(f"There are no random effects such as ({text}). Pass the grouping as cluster=.")
        for node in ast.walk(tree):
            if isinstance(node, ast.arg):
                self.bound.add(node.arg)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                self.bound.add(node.id)
        tree = self.visit(tree)
        if not self.columns:
            hint = nearest_hint(text, self.frame.columns)
            raise EdfsemiError(f"The term {text!r} uses no column of the data, and only columns are used.{hint}")
        is_c = isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C" and tree.args
        categorical = self.columns.get(ast.unparse(tree.args[0])) if is_c else None
        return Expression(text, ast.unparse(tree), self.columns, self.names, categorical)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        if node.func.id == "Q":
            quoted = node.args[0] if len(node.args) == 1 else None
            if not (isinstance(quoted, ast.Constant) and isinstance(quoted.value, str)):
                raise EdfsemiError("Q() takes a column's name in quotes.")
            return self._column(quoted.value) or self._refuse_unknown(quoted.value)
        # What is called is a function, even where a column has the same name.
        self._outside(node.func.id, called=True)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(argument) for argument in node.keywords]
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        base = node.value.id if isinstance(node.value, ast.Name) else ""
        module = self.caller.get(base, _FUNCTIONS.get(base))
        if isinstance(module, types.ModuleType) and hasattr(module, node.attr):
            self.names[base] = module
            return node
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.bound:
            return node
        placeholder = self._column(node.id)
        if placeholder is None:
            self._outside(node.id, called=False)
        return placeholder or node

    def _column(self, name: str) -> ast.Name | None:
        found = self.spellings.get(name) or self.spellings.get(unicodedata.normalize("NFKC", name))
        if found is None:
            return None
        placeholder = f"_column_{found[0]}"
        self.columns[placeholder] = found[1]
        return ast.Name(placeholder)

    def _outside(self, name: str, *, called: bool) -> None:
        value = self.caller.get(name)
        if name in self.bound:
            return
        if name != "C" and name in self.caller and (callable(value) or not called):
            per_row = isinstance(value, Sized) and not isinstance(value, str | type)
            if per_row and getattr(value, "shape", True) != () and len(value) == len(self.frame):  # type: ignore[arg-type]
                raise EdfsemiError(
                    f"{name!r} is a variable of yours, not a column of the data, so its rows might not match. "
                    "Add it to the data."
                )
            self.names[name] = value
        elif name in _FUNCTIONS:
            self.names[name] = _FUNCTIONS[name]
        elif name not in patsy.builtins.__all__ and not hasattr(builtins, name):
            if called:
                prefix = f" Did you mean np.{name}?" if hasattr(np, name) else ""
                prefix = " Pass the exposure itself, not its log, as exposure=." if name == "offset" else prefix
                raise EdfsemiError(f"The function {name!r} in the formula is not defined.{prefix}")
            self._refuse_unknown(name)

    def _refuse_unknown(self, name: str) -> ast.AST:
        hint = nearest_hint(name, self.frame.columns)
        if name in self.frame.index.names:
            hint = " It is in the index: call reset_index() first."
        raise EdfsemiError(f"{name!r} in the formula is not a column of the data.{hint}")
