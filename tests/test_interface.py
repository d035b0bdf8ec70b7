"""The first promise: whatever was released keeps its name, and its parameters their names, order and defaults.

``released.json`` only grows. To add a release's new names to it, run this file as a script.
"""

import inspect
import json
from pathlib import Path

import pytest

import edfsemi

FILE = Path(__file__).with_name("released.json")
MODULES = [edfsemi, edfsemi.families, edfsemi.semiparametric, edfsemi.nuisance, edfsemi.simulate]


def parameters(thing):
    """Each public parameter as ``[name, kind, default]``; None for what is not called."""
    if not callable(thing) or (isinstance(thing, type) and issubclass(thing, BaseException)):
        return None
    found = inspect.signature(thing).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found if p.name[0] != "_"]


def interface():
    found = {}
    for module in MODULES:
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(thing)
            if isinstance(thing, type) and not issubclass(thing, BaseException):
                members = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
                for member in sorted(member for member in members if member[0] != "_"):
                    found[f"{path}.{member}"] = parameters(getattr(thing, member, None))
    return found


def breaks(released, present):
    """What would go wrong for a call that was written against the released parameters."""
    if present is None:
        return ["it cannot be called"]
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(present)}
    faults = []
    for position, (name, kind, default) in enumerate(released):
        if name not in now:
            faults.append(f"{name} is gone")
        elif kind == "POSITIONAL_OR_KEYWORD" and now[name][:2] != (position, kind):
            faults.append(f"{name} has moved")
        elif default is not None and now[name][2] != default:
            faults.append(f"{name} has another default")
    added = set(now) - {name for name, _, _ in released}
    return faults + [f"{name} is required" for name in added if now[name][2] is None and "VAR" not in now[name][1]]


def test_what_was_released_can_be_called_as_before():
    released, present = json.loads(FILE.read_text()), interface()
    assert not set(released) - set(present)
    faults = {name: breaks(given, present[name]) for name, given in released.items() if given is not None}
    assert not {name: found for name, found in faults.items() if found}


@pytest.mark.parametrize(
    ("changed", "harmless"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, True),
        (lambda a, c=2, b=1: 0, False),
        (lambda a, b=2: 0, False),
        (lambda a, *, b=1: 0, False),
        (lambda a, b=1, *, c: 0, False),
        (lambda a: 0, False),
    ],
)
def test_the_check_tells_an_addition_from_a_break(changed, harmless):
    assert (not breaks(parameters(lambda a, b=1: 0), parameters(changed))) == harmless


if __name__ == "__main__":
    entries = interface() | (json.loads(FILE.read_text()) if FILE.exists() else {})
    lines = [f"{json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries)]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
