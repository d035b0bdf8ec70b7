"""Parse a formula against the data's columns."""

import keyword
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from edfsemi.data.formulas.expressions import Expression, Scope
from edfsemi.data.formulas.foreign_syntax import syntax_hint
from edfsemi.data.formulas.operators import Expansion, expand
from edfsemi.data.frames import Frame, column
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

_QUOTED = re.compile(r"""("[^"]*"|'[^']*')""")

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

    def rewritten(self, change: Callable[[Expression], Expression]) -> "Formula":
        """The formula with each of its expressions changed."""
        return Formula(change(self.response), tuple(tuple(map(change, term)) for term in self.terms))


def parse_formula(formula: Any, scope: Scope, notes: list[EdfsemiWarning]) -> Formula:
    """Parse ``response ~ terms``."""
    if not isinstance(formula, str):
        raise EdfsemiError(f"The formula must be text, such as 'y ~ a + x'; got a {type(formula).__name__}.")
    hidden, resolve = _unquoted_names(formula, scope.frame), cache(scope.resolve)
    try:
        expansion = expand(_composed(formula))
        response = resolve(expansion.response)
        for text in expansion.written:
            resolve(text)
    except EdfsemiError as error:
        hint = syntax_hint(_QUOTED.sub("", formula)) if str(error).startswith("Cannot parse") else ""
        quote = f" To use the column {hidden[0]!r}, write Q({hidden[0]!r})." if hidden else ""
        raise EdfsemiError(f"{error}{quote or hint}") from None
    notes += expansion.notes + _hidden_columns(hidden, expansion, scope.frame)
    for text, left in expansion.quotients:
        if _is_measured(resolve(left), scope.frame):
            notes.append(DataWarning(f"In {text!r}, / nests one term in another. To divide, write I({text})."))
    return Formula(response, tuple(tuple(map(resolve, term)) for term in expansion.terms))


def _composed(formula: str) -> str:
    """Join each accent to its letter outside quotes, where patsy's tokenizer would stop at a loose one."""
    pieces = _QUOTED.split(formula)
    return "".join(piece if number % 2 else unicodedata.normalize("NFC", piece) for number, piece in enumerate(pieces))


def _unquoted_names(formula: str, frame: Frame) -> list[str]:
    """The columns whose names stand in the formula as they are, but cannot be read there as one name."""
    bare = _QUOTED.sub(lambda quoted: "''" if quoted[0][1:-1] in frame.columns else quoted[0], formula)
    names = [name for name in frame.columns.tolist() if isinstance(name, str) and re.search(r"\w", name)]
    awkward = [name for name in names if (not name.strip().isidentifier() or keyword.iskeyword(name)) and name in bare]
    found = [name for name in awkward if re.search(rf"(?<![\w.'\"]){re.escape(name)}(?![\w'\"])", bare)]
    return sorted(found, key=len, reverse=True)


def _hidden_columns(hidden: list[str], expansion: Expansion, frame: Frame) -> list[EdfsemiWarning]:
    notes: list[EdfsemiWarning] = [
        DataWarning(f"{name} in the formula was read as code, but is also a column. For the column, write Q({name!r}).")
        for name in hidden
        if not re.fullmatch(r"-?[\d.]+", name)
    ]
    for number in sorted(expansion.numbers & set(map(str, frame.columns))):
        notes.append(
            DataWarning(
                f"{number} in the formula was read as the intercept, but is also a column. For the column, rename it, "
                "as with data.add_prefix('x')."
            )
        )
    return notes


def _is_measured(expression: Expression, frame: Frame) -> bool:
    """Whether a factor is a quantity, in which nothing can be nested."""
    columns = [column(frame, name) for name in expression.columns.values()]
    return not expression.code.startswith("C(") and all(c.dtype.kind in "fiu" and c.nunique() > 2 for c in columns)
