"""One factor of a formula, with each name in it settled before anything is evaluated."""

import ast
import builtins
import types
import unicodedata
from collections.abc import Mapping, Sized
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from edfsemi.data.formulas.foreign_syntax import function_hint, prefix_hint, refuse_misread_operators, syntax_hint
from edfsemi.data.frames import Frame
from edfsemi.errors import EdfsemiError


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
    """

    text: str
    code: str
    columns: dict[str, str] = field(compare=False)
    names: dict[str, Any] = field(compare=False)

    @property
    def column(self) -> str | None:
        """The column, if the expression is nothing more."""
        return self.columns.get(self.code)

    @cached_property
    def categorical(self) -> str | None:
        """The column, if the expression is ``C(column, ...)``."""
        tree = self.tree() if self.code.startswith("C(") else None
        is_c = isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) and tree.args
        return self.columns.get(ast.unparse(tree.args[0])) if is_c else None  # type: ignore[union-attr]

    def tree(self) -> ast.expr:
        """The code, parsed afresh."""
        return ast.parse(self.code, mode="eval").body

    def columns_in(self, node: ast.AST) -> dict[str, str]:
        """The columns that a part of the tree uses."""
        used = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
        return {key: name for key, name in self.columns.items() if key in used}

    def part(self, node: ast.AST) -> "Expression":
        """A part of the tree, as an expression of its own."""
        columns, written = self.columns_in(node), ast.parse(code := ast.unparse(node), mode="eval")
        for each in ast.walk(written):
            if isinstance(each, ast.Name):
                each.id = columns.get(each.id, each.id)
        return replace(self, text=ast.unparse(written), code=code, columns=columns)


class Scope:
    """The names that a formula can use: the data's columns, and the caller's functions and constants."""

    def __init__(self, frame: Frame, caller: Mapping[str, Any]) -> None:
        self.frame, self.caller = frame, caller
        # Python normalises identifiers, so an accent typed as two characters must still find its column.
        names = [name for name in frame.columns.tolist() if isinstance(name, str)]
        self.spellings = {unicodedata.normalize("NFKC", name): (number, name) for number, name in enumerate(names)}
        self.spellings |= {name: (number, name) for number, name in enumerate(names)}

    def resolve(self, text: str) -> Expression:
        """The factor that is written so."""
        try:
            return _Resolver(self).resolve(text)
        except RecursionError:
            raise EdfsemiError(f"The term {text[:40]!r}... is too long. Add it to the data as a column.") from None


class _Resolver(ast.NodeTransformer):
    """Rewrites one factor, sorting its names into columns and everything else."""

    def __init__(self, scope: Scope) -> None:
        self.frame, self.spellings, self.caller = scope.frame, scope.spellings, scope.caller
        self.columns: dict[str, str] = {}
        self.names: dict[str, Any] = {}
        self.bound: set[str] = set()

    def resolve(self, text: str) -> Expression:
        try:
            tree = ast.parse(text, mode="eval").body
        except SyntaxError:
            if text == ".":
                raise EdfsemiError("patsy has no '.' for every other column: list the columns.") from None
            raise EdfsemiError(f"The term {text!r} is not a valid expression.{syntax_hint(text)}") from None
        refuse_misread_operators(text, tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.arg):
                self.bound.add(node.arg)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                self.bound.add(node.id)
        tree = self.visit(tree)
        if not self.columns:
            hint = self.frame.absence_hint(text)
            raise EdfsemiError(f"The term {text!r} uses no column of the data, and only columns are used.{hint}")
        return Expression(text, ast.unparse(tree), self.columns, self.names)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        if node.func.id == "Q":
            quoted = node.args[0] if len(node.args) == 1 else None
            if not isinstance(quoted, ast.Constant):
                raise EdfsemiError("Q() takes a column's name in quotes.")
            return self._column(str(quoted.value)) or self._refuse_unknown(str(quoted.value))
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
        if base not in self.spellings and node.attr in self.spellings and (hint := prefix_hint(base, node.attr)):
            raise EdfsemiError(f"{base!r} in the formula is not a column of the data.{hint}")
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
                raise EdfsemiError(f"The function {name!r} in the formula is not defined.{function_hint(name)}")
            self._refuse_unknown(name)

    def _refuse_unknown(self, name: str) -> ast.AST:
        raise EdfsemiError(f"{name!r} in the formula is not a column of the data.{self.frame.absence_hint(name)}")
