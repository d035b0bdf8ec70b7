"""Read ``Surv(time, status)``: when each row left, and how."""

import ast
import datetime
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import label_key, plain_label
from edfsemi.data.columns import read_column, read_numbers
from edfsemi.data.formulas.derived import Derivations
from edfsemi.data.formulas.evaluation import Variable, evaluate
from edfsemi.data.formulas.expressions import Categories, Expression, Scope
from edfsemi.data.formulas.roles import read_formulas
from edfsemi.data.frames import as_frame
from edfsemi.data.numbers_as_text import DATE
from edfsemi.data.spellings import listed
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning, nearest_hint

_MOST_CAUSES = 10
_NO_EVENT = {"0", "false", "no", "none", "no event", "event-free", "alive", "living"}
_NAMES_OF_CENSORING = {"cnsr", "censored", "is_censored"}  # not "cens" or "censor", in which 1 is often the event
_DATES_AS_NUMBERS = (1900_01_01, 2100_12_31)


@dataclass(frozen=True, eq=False)
class EventTimes:
    """For every row of the data.

    Attributes
    ----------
    time : Series
        Named as the formula writes it. Time differences become days.
    status : ndarray
        0 for censoring, 1 for the event, and from 2 up for competing events.
    causes : tuple of str
        The event in words, and then each competing event.
    in_days : bool
        Whether the times were time differences.
    caller : mapping
        The names that the formula may use, ``Surv`` among them.
    notes : list of EdfsemiWarning
    """

    time: pd.Series
    status: Array
    causes: tuple[str, ...]
    in_days: bool
    caller: Mapping[str, Any]
    notes: list[EdfsemiWarning]


def read_event_times(
    formula: Any, data: Any, treatment: Any, event: Any, censored: Any, caller: Mapping[str, Any]
) -> EventTimes:
    """The left of the formula. ``event`` and ``censored`` are values of the status."""
    frame, notes, caller = as_frame(data), list[EdfsemiWarning](), ChainMap({"Surv": _surv}, dict(caller))
    parsed, name, own = read_formulas(formula, treatment, Scope(frame, caller), [])
    time, status = _arguments(parsed.response)
    for column in {time.column, *status.columns.values()} & {*parsed.variables, *(own.variables if own else ())}:
        raise EdfsemiError(f"{column!r} is part of the outcome. Remove it from the right of '~'.")
    derivations = Derivations(frame, name, notes)
    times, in_days = _durations(_values(time, derivations), notes)
    codes, causes = _statuses(_values(status, derivations), event, censored, notes)
    return EventTimes(times, codes, causes, in_days, caller, notes)


def _surv() -> None:
    """Stands for ``Surv`` while the formula's names are settled. Its arguments are evaluated apart."""


def _arguments(response: Expression) -> tuple[Expression, Expression]:
    call = response.tree()
    if not (isinstance(call, ast.Call) and ast.unparse(call.func) == "Surv"):
        raise EdfsemiError(
            f"Left of '~', write Surv(time, status), not {response.text!r}. For other outcomes, use edfsemi.fit."
        )
    named = {str(keyword.arg): keyword.value for keyword in call.keywords}
    if "type" in named:
        raise EdfsemiError(
            "Surv takes no type=. Right censoring is supported, with competing risks; left and interval censoring are "
            "not. For competing risks, give the status a value for each cause."
        )
    if len(call.args) + len(named) > 2 or {"time2", "origin"} & set(named):
        raise EdfsemiError(
            "Late entry (left truncation) and covariates that change over time, as in Surv(start, stop, status), are "
            "not supported. Give one row for each person, followed from the start of treatment: Surv(time, status)."
        )
    given = dict(zip(("time", "event"), call.args)) | {key.replace("status", "event"): v for key, v in named.items()}
    if set(given) != {"time", "event"} or not all(map(response.columns_in, given.values())):
        raise EdfsemiError(f"{response.text!r} needs a column of times and one of statuses: Surv(time, status).")
    return response.part(given["time"]), response.part(given["event"])


def _values(expression: Expression, derivations: Derivations) -> pd.Series:
    """On the user's own columns, so that one date can be taken from another. It is missing where one of them is."""
    text, expression = expression.text, derivations.rewrite(expression)
    columns = {name: derivations.column(name).reset_index(drop=True) for name in expression.columns.values()}
    if expression.column is not None:
        return columns[expression.column].rename(
            text if expression.column in derivations.columns else expression.column
        )
    _, result = evaluate(expression, {name: Variable(own.array, None, slice(None)) for name, own in columns.items()})
    result = result.data if isinstance(result, Categories) else result
    if np.shape(result) != (len(derivations.frame),):
        raise EdfsemiError(f"{text!r} does not give one value for each row.")
    values = pd.Series(result, name=text).reset_index(drop=True)
    gaps = np.logical_or.reduce([own.isna() for own in columns.values()])
    return values.astype(object).mask(gaps) if gaps.any() and values.dtype == bool else values


def _durations(values: pd.Series, notes: list[EdfsemiWarning]) -> tuple[pd.Series, bool]:
    name, some = str(values.name), values.iloc[:1000].dropna().tolist()
    in_days = bool(some) and all(isinstance(value, datetime.timedelta | np.timedelta64) for value in some)
    if in_days:
        values = pd.to_timedelta(values if values.dtype.kind == "m" else values.astype(object)) / pd.Timedelta(days=1)
    elif some and all(map(_is_date, some)):
        raise EdfsemiError(
            f"The times {name!r} are dates, and must be durations since the start of follow-up. Take one column of "
            "dates from another, as in Surv(end - start, status)."
        )
    times = read_numbers(values, name, notes).rename(name)
    faults = {
        "missing. Fill them in or remove those rows, whose follow-up is unknown": times.isna(),
        "infinite. A row that never had an event is censored at the time when it was last seen": np.isposinf(times),
        "negative. Times are durations since the start of follow-up": times < 0,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise EdfsemiError(f"{rows.sum():,} of the times {name!r} are {fault}.")
    return times, in_days


def _is_date(value: Any) -> bool:
    if isinstance(value, int | float):
        return _DATES_AS_NUMBERS[0] <= value <= _DATES_AS_NUMBERS[1] and value % 100 in range(1, 32)
    return isinstance(value, datetime.date | np.datetime64 | pd.Period) or bool(DATE.fullmatch(str(value)))


def _statuses(
    values: pd.Series, event: Any, censored: Any, notes: list[EdfsemiWarning]
) -> tuple[Array, tuple[str, ...]]:
    name = str(values.name)
    if is_list_like(event):
        raise EdfsemiError(
            f"event= takes one status; got {event!r}. For whichever of several comes first, give them one code."
        )
    read = read_column(values, name, notes, as_labels=True)
    codes, distinct = pd.factorize(read.astype(float) if read.dtype == "boolean" else read, sort=True)
    if gaps := np.sum(codes < 0):
        raise EdfsemiError(f"{gaps:,} of the statuses {name!r} are missing. Fill them in or remove those rows.")
    labels = [plain_label(label) for label in distinct]
    keys, shown = list(map(_key, labels)), listed(labels)
    if len(labels) > _MOST_CAUSES + 1 or any(isinstance(label, float) and label % 1 for label in labels):
        raise EdfsemiError(f"The status {name!r} holds {shown}, which are not codes. The order is Surv(time, status).")

    if censored is None:
        none = _censoring(keys, _key(event), f"The status {name!r} holds {shown}", notes)
        if name.casefold() in _NAMES_OF_CENSORING and {"0", "no", "false"} & set(none):
            notes.append(
                DataWarning(
                    f"The name {name!r} suggests that it marks censoring, but it was read as marking the event. If 1 "
                    "is censoring, pass event=0 and censored=1. If 1 is the event, say so with censored=0."
                )
            )
    else:
        given = list(censored) if is_list_like(censored) else [censored]
        for one in (one for one in given if _key(one) not in [*keys, "0"]):
            raise EdfsemiError(f"censored={one!r} is not among the statuses, {shown}.{nearest_hint(one, labels)}")
        none = list(map(_key, given))
    causes = [key for key in keys if key not in none]
    if not causes:
        raise EdfsemiError(f"Every row is censored: the status {name!r} holds only {shown}.")
    wanted = causes[0] if len(causes) == 1 and _key(event) == "1" and not causes[0].isdigit() else _key(event)
    if wanted not in causes:
        possible = [label for label, key in zip(labels, keys) if key in causes]
        hint = f" If {event!r} is the event, say what is not, with censored=." * (wanted in none and censored is None)
        raise EdfsemiError(
            f"event={event!r} is not among the events in {name!r}. Set event= to one of {listed(possible)}."
            f"{hint or nearest_hint(event, possible)}"
        )
    causes.sort(key=lambda key: key != wanted)

    def in_words(key: str) -> str:
        if key in ("1", "yes", "true") and len(causes) == 1:
            return name
        return f"{name} = {key}" if key.lstrip("-").isdigit() else str(labels[keys.index(key)])

    numbers = np.array([causes.index(key) + 1 if key in causes else 0 for key in keys], dtype=np.int8)
    return numbers[codes], tuple(map(in_words, causes))


def _key(label: Any) -> str:
    return label_key(int(label) if isinstance(label, bool | np.bool_) else label).casefold()


def _censoring(keys: list[str], event: str, found: str, notes: list[EdfsemiWarning]) -> list[str]:
    """The statuses that mean no event, if the user has not said."""
    if any(key.startswith("-") for key in keys):
        raise EdfsemiError(f"{found}. Remove the rows with a code for missing, or give the code for none as censored=.")
    none = [key for key in keys if key in _NO_EVENT or key.startswith(("cens", "lost"))]
    if none or len(keys) == 1:
        return none
    if all(map(str.isdigit, keys)):
        raise EdfsemiError(
            f"{found}, and no 0 for censoring. If 1 is censoring and 2 the event, as R allows, pass censored=1 and "
            "event=2. If these are competing events and no row is censored, pass censored=0."
        )
    if len(keys) > 2 or event not in keys:
        raise EdfsemiError(f"{found}. Say which is the event and which is censoring, with event= and censored=.")
    notes.append(
        DataWarning(f"{found}, and the one that is not the event was read as censoring. Say so with censored=.")
    )
    return [key for key in keys if key != event]
