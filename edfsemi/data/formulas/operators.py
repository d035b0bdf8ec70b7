"""Multiply out a formula's operators, and notice those that do not do what their writer meant.

patsy reads the text, and the algebra is patsy's too. It is done here because patsy drops what has no effect without
a word, and recurses once for each ``+``, which ends at a few hundred columns.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from patsy.parse_formula import parse_formula

from edfsemi.data.size_limits import MOST_COLUMNS
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

Node = Any  # of patsy's parse tree, with a `type`, `args`, a `token` and an `origin`
Terms = dict[frozenset[str], tuple[str, ...]]  # each term's factors, in the order written

_INTERCEPT: frozenset[str] = frozenset()


@dataclass
class Expansion:
    """A formula as the text of its factors.

    Attributes
    ----------
    response : str
    terms : list of tuple of str
        The intercept is the empty term.
    written : list of str
        Every factor on the right, with those that were taken away again.
    numbers : set of str
        The ``0`` and ``1`` that were written for the intercept.
    quotients : list of tuple of str
        The text of each ``/``, and the factor to its left.
    notes : list of EdfsemiWarning
    """

    response: str
    terms: list[tuple[str, ...]] = field(default_factory=list)
    written: list[str] = field(default_factory=list)
    numbers: set[str] = field(default_factory=set)
    quotients: list[tuple[str, str]] = field(default_factory=list)
    notes: list[EdfsemiWarning] = field(default_factory=list)


def expand(formula: str) -> Expansion:
    """The response and the terms of ``response ~ terms``."""
    try:
        tree = parse_formula(formula)
    except Exception as error:
        raise EdfsemiError(f"Cannot parse {_short(formula)!r}: {getattr(error, 'message', error)}.") from error
    if len(tree.args) != 2:
        raise EdfsemiError(f"{_short(formula)!r} needs exactly one response, left of '~'.")
    left, right = tree.args
    if left.type != "PYTHON_EXPR":
        arithmetic = f"For arithmetic, write I({_text(left)}). " if left.args and left.type != "~" else ""
        raise EdfsemiError(
            f"A formula needs exactly one response, and {_text(left)!r} is not one. {arithmetic}For binomial counts, "
            "put the successes left of '~' and give trials=."
        )
    expansion = Expansion(left.token.extra)
    try:
        terms = _Algebra(expansion).sum(right, outermost=True)
    except RecursionError:
        raise EdfsemiError("The formula's products or brackets are nested too deeply. Write it as a sum.") from None
    expansion.terms = sorted(terms.values(), key=bool)
    return expansion


class _Algebra:
    def __init__(self, expansion: Expansion) -> None:
        self.found = expansion

    def terms(self, node: Node, within: str) -> Terms:
        """A node's terms. ``within`` is the text around it, for messages."""
        if node.type == "PYTHON_EXPR":
            self.found.written.append(node.token.extra)
            return {frozenset([node.token.extra]): (node.token.extra,)}
        if node.type in ("+", "-"):
            return self.sum(node)
        if node.type == "~":
            raise EdfsemiError("A formula has just one '~'.")
        if not node.args:
            raise EdfsemiError(f"The number {_text(node)} is not a term. For arithmetic, write I({within}).")
        return self.power(node) if node.type == "**" else self.product(node)

    def sum(self, node: Node, *, outermost: bool = False) -> Terms:
        terms: Terms = {_INTERCEPT: ()} if outermost else {}
        seen, wishes = set(), set()
        for sign, part, before in _summands(node):
            written = f"{before} {sign} {_text(part)}".strip()
            if part.type in ("ZERO", "ONE"):
                self.found.numbers.add(part.token.extra)
                wanted = (sign == "+") == (part.type == "ONE")
                wishes.add(wanted)
                if not (outermost or wanted):
                    self.warn(f"In {_text(node)!r}, the {_text(part)} has no effect. For arithmetic, use I().")
                terms = terms | {_INTERCEPT: ()} if wanted else {k: v for k, v in terms.items() if k}
            elif sign == "+":
                added = self.terms(part, written)
                if _text(part) in seen and added.keys() <= terms.keys():
                    self.warn(f"{_text(part)!r} is in the formula twice, and counts once. Was another column meant?")
                seen.add(_text(part))
                terms.update({key: term for key, term in added.items() if key not in terms})
            else:
                self._remove(terms, self.terms(part, written), part, written)
            _require_narrow(terms)
        if len(wishes) > 1:
            self.warn("The formula both adds the intercept (1) and removes it (0 or -1), and the last one holds.")
        return terms

    def _remove(self, terms: Terms, removed: Terms, node: Node, written: str) -> None:
        present = [terms.pop(key) for key in removed if key in terms]
        if not present:
            self.warn(
                f"'- {_text(node)}' has no effect: in a formula, a minus removes a term that is already there. "
                f"To subtract, write I({written})."
            )
        elif lost := sorted(set(chain(*present)) - set(chain(*terms))):
            self.warn(
                f"The minus takes {', '.join(map(repr, lost))} out of the formula altogether. To subtract, use "
                "I(); to leave a term out, delete it."
            )

    def product(self, node: Node) -> Terms:
        left, right = (self._operand(side, node) for side in node.args)
        if node.type == "/":
            if node.args[0].type == "PYTHON_EXPR":
                self.found.quotients.append((_text(node), node.args[0].token.extra))
            terms = _union(left.values(), _interactions([tuple(chain(*left.values()))], right.values()))
        else:
            mains = [*left.values(), *right.values()] if node.type == "*" else []
            terms = _union(mains, _interactions(left.values(), right.values()))
        if terms.keys() == left.keys() or terms.keys() == right.keys():
            self.warn(
                f"Part of {_text(node)!r} has no effect, since a factor crossed with itself is that factor. "
                "For a square, write I(x**2)."
            )
        return terms

    def power(self, node: Node) -> Terms:
        order = "" if node.args[1].args else node.args[1].token.extra
        if not (order.isdecimal() and int(order) > 0):
            raise EdfsemiError(f"In a formula, ** crosses terms. For a power, write I({_text(node)}).")
        terms = base = self._operand(node.args[0], node)
        for _ in range(min(int(order), len(base)) - 1):
            terms = _union(terms.values(), _interactions(base.values(), terms.values()))
        if len(terms) == len(base):
            self.warn(
                f"The ** in {_text(node)!r} has no effect: in a formula, it crosses terms. "
                f"For a power, write I({_text(node)})."
            )
        return terms

    def _operand(self, node: Node, within: Node) -> Terms:
        terms = self.terms(node, _text(within))
        if _INTERCEPT in terms:
            raise EdfsemiError(
                f"The intercept cannot be crossed with a term. For arithmetic, write I({_text(within)})."
            )
        return terms

    def warn(self, message: str) -> None:
        self.found.notes.append(DataWarning(message))


def _summands(node: Node) -> list[tuple[str, Node, str]]:
    """Each part of a sum with its sign, and the text of the part before it."""
    parts = []
    while node.type in ("+", "-"):
        parts.append((node.type, node.args[-1]))
        if len(node.args) == 1:
            break
        node = node.args[0]
    else:
        parts.append(("+", node))
    parts.reverse()
    return [(sign, part, _text(parts[i - 1][1]) if i else "") for i, (sign, part) in enumerate(parts)]


def _interactions(left: Iterable[tuple[str, ...]], right: Iterable[tuple[str, ...]]) -> Iterable[tuple[str, ...]]:
    return (tuple(dict.fromkeys(first + second)) for first in left for second in right)


def _union(*groups: Iterable[tuple[str, ...]]) -> Terms:
    terms: Terms = {}
    for term in chain(*groups):
        terms.setdefault(frozenset(term), term)
        _require_narrow(terms)
    return terms


def _require_narrow(terms: Terms) -> None:
    if len(terms) > MOST_COLUMNS:
        raise EdfsemiError(
            f"The formula has over {MOST_COLUMNS:,} terms, and the limit is {MOST_COLUMNS:,} columns. Use fewer: "
            "the default models find interactions themselves."
        )


def _text(node: Node) -> str:
    """As it was written, with the brackets that patsy leaves off its ends."""
    text, depth, least = node.origin.relevant_code(), 0, 0
    for character in text if node.args else "":
        depth += (character == "(") - (character == ")")
        least = min(least, depth)
    return _short("(" * -least + text + ")" * (depth - least)) if node.args else text


def _short(text: str) -> str:
    return text if len(text) <= 200 else f"{text[:150]} ... {text[-40:]}"
