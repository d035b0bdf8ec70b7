"""Read the arguments that the questions share: which treatment values, which subgroups, and which method."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import as_read
from edfsemi.errors import EdfsemiError, nearest_hint, require_between, require_choice
from edfsemi.results.description import Estimator
from edfsemi.results.groups import WHOLE_SAMPLE, Subgroup
from edfsemi.results.record import Record, savable
from edfsemi.semiparametric.surface import Surface

MEAN_SCALES = ("link", "response")
EFFECT_SCALES = ("link", "difference", "ratio", "odds_ratio")
_GRID = 25
_FEWEST_DOSES = 3
_MOST_SUBGROUPS = 50


def require_estimator(estimator: Estimator, question: str, scales: tuple[str, ...], *targeted: str) -> None:
    """Refuse a scale that a question lacks, and a targeting method other than those named."""
    require_choice("scale", estimator.scale, scales)
    if estimator.method in ("tmle", "treg") and estimator.method not in targeted:
        raise EdfsemiError(
            f"{question} has no method={estimator.method!r}: no fluctuation targets it. Use method='onestep'."
        )


def require_surface(record: Record, question: str, for_levels: str) -> Surface:
    """The predictions at every dose, which some questions need."""
    if record.sieve is None:
        name = record.labels.treatment
        raise EdfsemiError(f"{question} is for a dose, but {name!r} is discrete: {for_levels}.{as_dose_hint(record)}")
    if record.first.surface is None:
        raise EdfsemiError(
            f"{question} needs predictions at every dose, which a file of format version 1 does not hold. Fit again."
        )
    return record.first.surface


def as_dose_hint(record: Record) -> str:
    """How to ask about a dose that has so few values that they were read as levels; or nothing."""
    levels, name = record.labels.levels or (), record.labels.treatment
    if len(levels) < _FEWEST_DOSES or not all(isinstance(level, int | float) for level in levels):
        return ""
    return f" To take {name!r} as a dose, fit it as a numeric column without C(), with treatment_type='continuous'."


def treatment_values(record: Record, at: Any, argument: str = "at") -> Array:
    """Level numbers or doses. By default every level, or an even grid over the dose range."""
    name, sieve = record.labels.treatment, record.sieve
    if at is None:
        return record.basis.nodes if sieve is None else np.linspace(*sieve.domain, _GRID)
    asked = list(at) if is_list_like(at) else [at]
    if not asked or any(map(is_list_like, asked)):
        raise EdfsemiError(f"{argument} must be one value of {name!r}, or a list of them.")
    if sieve is None:
        return np.array([_level_number(record, value, argument) for value in asked])
    try:
        doses = np.array(asked, dtype=float)
    except (TypeError, ValueError) as error:
        raise EdfsemiError(f"{argument} must be doses of {name!r}; got {at!r}.") from error
    low, high = sieve.domain
    outside = doses[
        ~(np.abs(doses - np.clip(doses, low, high)) <= 1e-9 * (high - low) + 6e-8 * max(abs(low), abs(high)))
    ]
    if len(outside):
        raise EdfsemiError(
            f"{name} = {outside[0]:g} is outside dose_range, ({low:.10g}, {high:.10g}), and the curve is not "
            "estimated there. Fit again with a wider dose_range if the data reach that far."
        )
    return np.clip(doses, low, high)


def few_values(record: Record, *, treated: bool = False) -> list[Any]:
    """The levels or five doses, to show in a table; with ``treated``, all but the default reference."""
    if record.sieve is None:
        return list(record.labels.levels or ())[treated:]
    return np.linspace(*record.sieve.domain, 5)[[0, 1, 3, 4] if treated else slice(None)].tolist()


def _level_number(record: Record, value: Any, argument: str) -> int:
    name, levels = record.labels.treatment, record.labels.levels or ()
    value = as_read(value, levels)
    if savable(value) not in levels:
        is_scale = savable(value) in ("link", "response", "difference", "ratio", "odds_ratio")
        hint = f" Did you mean scale={value!r}?" if is_scale else as_dose_hint(record) or nearest_hint(value, levels)
        raise EdfsemiError(f"{argument}={value!r} is not a level of {name!r}, which are {list(levels)}.{hint}")
    return levels.index(savable(value))


def reference_value(record: Record, reference: Any = None) -> float:
    """By default the first level, or the middle dose: the ends of a curve are its least certain points."""
    if reference is None:
        return 0 if record.sieve is None else treatment_values(record, None)[_GRID // 2]
    if is_list_like(reference):
        raise EdfsemiError("reference must be one level or dose.")
    return treatment_values(record, reference, "reference")[0]


def apart_from(record: Record, values: Array, reference: float) -> Array:
    """The values that are not the reference."""
    return values[np.abs(values - reference) > 1e-9 * np.ptp(record.basis.nodes)]


def subgroups(record: Record, by: Any) -> list[Subgroup]:
    """Each combination of ``by``'s values that occurs. Without ``by`` there is one subgroup, the whole sample."""
    if by is None:
        return [WHOLE_SAMPLE]
    given = names_in(record, by)
    columns = [covariate(record, name, "by") for name in given] or [record.analysed(by, "by")]
    return divided(record, columns, by_name=bool(given), most=_MOST_SUBGROUPS)


def divided(record: Record, columns: list[pd.Series], *, by_name: bool = True, most: float = np.inf) -> list[Subgroup]:
    """A subgroup for each combination of the columns' values, unless there are more than ``most``."""
    names = tuple("group" if column.name is None else str(column.name) for column in columns)
    require_fixed_beforehand(record, names, "by")
    each = [pd.Categorical(column) for column in record.with_all_values(columns)]
    if absent := np.sum(each[0].codes < 0):
        raise EdfsemiError(f"by has no value in {absent:,} of the analysed rows.")
    codes = np.zeros(len(each[0]), dtype=int)
    for column in each:  # in the columns' own order
        codes = pd.factorize(codes * len(column.categories) + column.codes, sort=True)[0]
    if codes.max() >= most:
        raise EdfsemiError(
            f"{', '.join(names)!r} has {codes.max() + 1:,} values, and the limit is {most} subgroups. "
            "Pass groups of them, such as by=pandas.qcut(data[...], 4)."
        )
    masks = [codes == code for code in range(codes.max() + 1)]
    values = [tuple(savable(column[mask.argmax()]) for column in each) for mask in masks]
    labels = [own[0] if len(own) == 1 else ", ".join(map(str, own)) for own in values]
    labels = labels if len(set(labels)) == len(labels) else list(map(repr, values))  # some values hold commas
    masks = [mask[: len(record)] for mask in masks]
    return [Subgroup(names, *found, by_name=by_name) for found in zip(values, labels, masks)]


def names_in(record: Record, given: Any) -> list[str]:
    """The names that an argument gives; none if it gives a value for each row."""
    names = [given] if isinstance(given, str) else given
    is_list = isinstance(names, list | tuple | pd.Index) and len(names) < len(record.index)
    return list(names) if is_list and all(isinstance(name, str) for name in names) else []


def covariate(record: Record, name: str, argument: str) -> pd.Series:
    """The covariate that an argument names."""
    if name not in record.covariates:
        raise EdfsemiError(
            f"{argument}={name!r} must be a covariate in the formulas, so that the models adjust for it."
            f"{nearest_hint(name, record.covariates)}"
        )
    return record.covariates[name]


def require_fixed_beforehand(record: Record, names: Iterable[Any], argument: str) -> None:
    """Refuse the outcome or the treatment, where only covariates will do."""
    for name in set(names) & {record.labels.outcome, record.labels.treatment}:
        raise EdfsemiError(f"{argument} cannot depend on {name!r}: it must be fixed before the treatment.")


def numbers_between(argument: str, given: Any, low: float, high: float) -> Array:
    """One number or several, each strictly between two bounds."""
    values = list(given) if is_list_like(given) else [given]
    for value in values or [given]:
        require_between(argument, value, low, high)
    return np.array(values, dtype=float)
