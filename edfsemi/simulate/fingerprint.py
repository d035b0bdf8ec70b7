"""Tell whether two studies are of the same models, though a ``repr`` may not show what they hold."""

import dataclasses
import dis
import functools
import hashlib
import inspect
import json
import re
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

_INSTALLED = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
_FIT_OPTIONS = re.compile(
    r"\w+_model|formula|treatment(_type)?|family|link|dose_range|sieve|folds|repeats|clip|weights"
)


def digest(value: Any) -> str:
    """A short text that is the same, in any process, for values that are set up alike."""
    return hashlib.sha256(json.dumps(_plain(value, ())).encode()).hexdigest()[:16]


def settings_of(fit: Callable[..., Any]) -> Any:
    """What a wrapper of ``edfsemi.fit`` adds to it. One that names none of its options, as a timer, adds nothing."""
    if isinstance(fit, functools.partial):
        return [settings_of(fit.func), fit.args, fit.keywords]
    if not isinstance(fit, types.FunctionType):
        return fit
    if _is_installed(fit):
        return None
    merged = [value for value in _free_values(fit).values() if isinstance(value, Mapping)]
    inner = [settings_of(v) for v in _free_values(fit).values() if isinstance(v, functools.partial)]
    words = [*_constants(fit.__code__), *(key for options in merged for key in options)]
    sets_options = any(isinstance(word, str) and _FIT_OPTIONS.fullmatch(word) for word in words)
    return fit if sets_options or inner or fit.__code__.co_argcount > 4 else None


def _plain(value: Any, within: tuple[int, ...]) -> Any:
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) in within:
        return "itself"

    def each(*values: Any) -> list[Any]:
        return [_plain(part, (*within, id(value))) for part in values]

    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.DataFrame):
        flat = np.asarray(value).ravel()
        hashed = pd.util.hash_array(np.array(list(map(str, flat)), dtype=object) if flat.dtype == object else flat)
        return [np.shape(value), hashlib.sha256(hashed.tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return sorted(each(*value.items()), key=json.dumps)
    if isinstance(value, list | tuple | set | frozenset):
        return each(*value) if isinstance(value, list | tuple) else sorted(each(*value), key=json.dumps)
    if isinstance(value, types.MethodType):
        return each(value.__self__, value.__func__)
    if isinstance(value, functools.partial):
        return each(value.func, value.args, value.keywords)
    if isinstance(value, types.CodeType):
        return each(value.co_code.hex(), value.co_consts, value.co_names)
    if isinstance(value, types.FunctionType):
        if _is_installed(value):  # its code may change with a release, and what it closes over may not
            return each(value.__qualname__, inspect.getclosurevars(value).nonlocals)
        return each(value.__code__, value.__defaults__, value.__kwdefaults__, _free_values(value))
    if isinstance(value, type) and not _is_installed(value):
        return each(value.__name__, {k: v for k, v in vars(value).items() if isinstance(v, types.FunctionType)})
    if isinstance(value, type | types.ModuleType | types.BuiltinFunctionType | np.ufunc):
        return value.__name__
    return each(type(value), _settings(value))


def _settings(value: Any) -> Any:
    """An object's attributes, less those at their defaults, so that a release which adds one changes nothing."""
    if hasattr(value, "get_params"):
        held = value.get_params(deep=False)
    elif dataclasses.is_dataclass(value):
        held = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif _is_installed(type(value)) or not hasattr(value, "__dict__"):  # private attributes are caches and generators
        held = {name: part for name, part in getattr(value, "__dict__", {}).items() if not name.startswith("_")}
        return [held, re.sub(r" at 0x\w+", "", repr(value))]
    else:
        held = vars(value)
    defaults = {name: given.default for name, given in inspect.signature(type(value).__init__).parameters.items()}
    return {name: part for name, part in held.items() if name not in defaults or repr(part) != repr(defaults[name])}


def _is_installed(value: Any) -> bool:
    module = value.__module__ or ""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return module.partition(".")[0] in ("edfsemi", "builtins") or file.startswith(_INSTALLED)


def _free_values(function: types.FunctionType) -> dict[str, Any]:
    """The variables that a function reads from around it, but not the counters and logs that it writes to."""
    steps = [step for code in _codes(function.__code__) for step in dis.get_instructions(code)]
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    written = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    written |= {str(step.argval) for step, then in pairwise(steps) if then.argval in ("append", "extend")}
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    found |= inspect.getclosurevars(function).nonlocals
    return {name: value for name, value in found.items() if name not in written}


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _codes(inner)


def _constants(code: types.CodeType) -> Iterator[Any]:
    for each in _codes(code):
        for constant in each.co_consts:
            yield from constant if isinstance(constant, tuple) else [constant]
