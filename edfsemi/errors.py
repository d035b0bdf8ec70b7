"""The errors and warnings that edfsemi raises."""

import difflib
import inspect
import numbers
import sys
import traceback
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

__all__ = [
    "DataWarning",
    "EdfsemiError",
    "EdfsemiWarning",
    "ModelWarning",
    "OverlapWarning",
    "RemainderWarning",
    "TargetingWarning",
]

FALSE_ALARMS = 0.001  # the level of a test that decides on a warning: how often clean data draw it


class EdfsemiError(ValueError):
    """The input cannot give a trustworthy answer. The message names the cause."""


class EdfsemiWarning(UserWarning):
    """Base of every edfsemi warning.

    A Dask frame is checked a block at a time, and these two let its blocks' warnings become one of each kind.

    Parameters
    ----------
    fault : hashable, optional
        What is wrong, for a message whose counts or examples vary with the rows. Otherwise the message says it.
    shown_by : {"any", "most", "all"}
        The blocks that must show it: any for a fault in some rows, most for a rate, and all for a lack of rows.
    """

    def __init__(self, *args: object, fault: Hashable = None, shown_by: Literal["any", "most", "all"] = "any") -> None:
        super().__init__(*args)
        self.fault, self.shown_by = fault, shown_by


class DataWarning(EdfsemiWarning):
    """Rows were dropped, or the data have a feature that bears on the answer."""


class ModelWarning(EdfsemiWarning):
    """A nuisance model separated the data, did not converge, or predicted out of range."""


class OverlapWarning(EdfsemiWarning):
    """Positivity is in doubt: some units had next to no chance of a treatment that is asked about."""


class RemainderWarning(EdfsemiWarning):
    """The second-order bias on the link scale may not be small beside the standard error."""


class TargetingWarning(EdfsemiWarning):
    """A targeted estimate does not solve its score equation."""


# What may stand between the user's line and ours: a decorator, a cached property, DataFrame.pipe, a root finder.
_INTERMEDIARIES = {*sys.stdlib_module_names, "dask", "joblib", "numpy", "pandas", "scipy", "sklearn", "torch"}
_collected: ContextVar[list[EdfsemiWarning] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting() -> Iterator[list[EdfsemiWarning]]:
    """Gather this thread's edfsemi warnings in a list, and issue none. ``catch_warnings`` would mix threads up."""
    found: list[EdfsemiWarning] = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


def warn(warning: EdfsemiWarning) -> None:
    """Issue a warning from the user's own line, where they can act on it."""
    if (found := _collected.get()) is not None:
        found.append(warning)
        return
    frames = traceback.walk_stack(inspect.currentframe())
    packages = [str(frame.f_globals.get("__name__")).partition(".")[0] for frame, _ in frames]
    outside = [level for level, package in enumerate(packages, 1) if package != "edfsemi"]
    # A pool's thread has no line of the user's, and the nearest caller must do.
    users = [level for level in outside if packages[level - 1] not in _INTERMEDIARIES]
    warnings.warn(warning, stacklevel=(users or outside or [1])[0])


def reworded(warning: EdfsemiWarning, message: str) -> EdfsemiWarning:
    """A warning of the same fault, in other words."""
    changed = type(warning)(message)
    vars(changed).update(vars(warning))
    return changed


def nearest_hint(name: object, known: Iterable[object]) -> str:
    """A sentence that suggests the known name nearest to a misspelt one, or nothing."""
    folded = {str(candidate).casefold().strip(): candidate for candidate in known}
    typed = str(name).casefold().strip()
    # "risk_ratio" is spelt more like "odds_ratio", but means "ratio".
    close = [word for word in folded if typed.endswith(f"_{word}")] or difflib.get_close_matches(typed, folded, 1, 0.7)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def require_choice(argument: str, value: object, choices: Collection[str]) -> None:
    """Refuse an argument that is not one of its named choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise EdfsemiError(f"{argument} must be one of {listed}; got {value!r}.{nearest_hint(value, choices)}")


def require_count(argument: str, value: object, least: int = 1) -> None:
    """Refuse an argument that is not a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise EdfsemiError(f"{argument} must be a whole number, {least} or more; got {value!r}.")


def require_between(argument: str, value: Any, low: float, high: float, *, from_low: bool = False) -> None:
    """Refuse an argument that is not a number in (low, high), or in [low, high) with ``from_low``."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and (low < value < high or (from_low and value == low))):
        interval = f"{'[' if from_low else '('}{low:g}, {high:g})"
        raise EdfsemiError(f"{argument} must be a number in {interval}; got {value!r}.")
