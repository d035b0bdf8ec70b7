"""Complete the public docstrings with what they share, so that each argument and each paper is written once."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from edfsemi._docstrings.papers import PAPERS

T = TypeVar("T")

_HEADING = re.compile(r"\n\n(\w[\w ]*)\n-{4,}\n")
_ENTRY = re.compile(r"^(\S.*?)(?: : .*)?$(?:\n+ .*)*", re.MULTILINE)


def documented(*sources: Any) -> Callable[[T], T]:
    """Complete the docstring of a function, or those of a class and its public methods.

    A parameter that a docstring leaves out gets its entry from the first source that has one. A source is a text from
    `arguments`, or anything with a docstring. A method that has no docstring takes that of a source's method with its
    name. Each line under References names one of the `PAPERS`, and becomes its citation.
    """
    classes = [source for source in sources if inspect.isclass(source)]
    shared: dict[str, str] = {}
    for source in reversed(sources):
        shared |= entries(source if isinstance(source, str) else sections(source.__doc__).get("Parameters", ""))

    def complete(thing: Any) -> Any:
        for name, member in vars(thing).items() if inspect.isclass(thing) else ():
            method = getattr(member, "__func__", member)
            if inspect.isfunction(method) and (name[0] != "_" or name == "__call__"):
                alike = (vars(source)[name].__doc__ for source in classes if name in vars(source))
                method.__doc__ = _completed(method, shared) or next(alike, None)
        thing.__doc__ = _completed(thing, shared)
        return thing

    return complete


def sections(docstring: str | None) -> dict[str, str]:
    """A docstring's sections by their headings. That of the opening text is empty."""
    opening, *rest = _HEADING.split(inspect.cleandoc(docstring or ""))
    return {"": opening, **dict(zip(rest[::2], rest[1::2]))}


def entries(section: str) -> dict[str, str]:
    """The entry of each name in a section. Names that share an entry each have the whole of it."""
    return {name.lstrip("*"): entry[0] for entry in _ENTRY.finditer(section) for name in entry[1].split(", ")}


def _completed(thing: Any, shared: dict[str, str]) -> str | None:
    if not thing.__doc__:
        return None
    parts = sections(thing.__doc__)
    opening = parts.pop("")
    if "Parameters" in parts or not inspect.isclass(thing):
        own, names = entries(parts.pop("Parameters", "")), inspect.signature(thing).parameters
        known = shared | own  # an entry for no parameter stays, where a test can see it
        listed = dict.fromkeys(known[name] for name in [*names, *own] if name in known)
        parts = {"Parameters": "\n".join(listed), **parts}
    if cited := parts.get("References"):
        parts["References"] = "\n\n".join(textwrap.fill(PAPERS[line], 112) for line in cited.splitlines())
    return "\n\n".join([opening, *(f"{title}\n{'-' * len(title)}\n{text}" for title, text in parts.items() if text)])
