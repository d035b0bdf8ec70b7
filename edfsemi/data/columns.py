"""Give each column its one reading: numbers, truth values or categories."""

import datetime
import keyword
import numbers
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import decoded, label_key, plain_label, spelt_one_way
from edfsemi.data.numbers_as_text import DATE, as_numbers, unit_hint
from edfsemi.data.spellings import NO_VALUE, differing_in_case, listed, merge_spellings
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

MOST_TEXT_LEVELS = 100
_MOST_UNLABELLED = 10
_ROWS_IN_A_CATEGORY = 5  # on average, for C() to be worth offering
_SAS_ZERO = 16.0**-65  # what pandas.read_sas makes of a zero in a transport file
_TRUTH = {"no": False, "yes": True, "false": False, "true": True}


def read_column(values: pd.Series, name: str, notes: list[EdfsemiWarning], *, as_labels: bool = False) -> pd.Series:
    """A column as ``float64``, nullable ``boolean`` or ``category``, with blanks missing.

    With ``as_labels`` the user has said that it holds categories, so text and dates are taken as they are.
    """
    too_long = as_labels and types.is_integer_dtype(values.dtype) and (values.astype(float).abs() > 2**53).any()
    if not too_long and (typed := _by_its_type(values, name)) is not None:
        return spelt_one_way(typed) if as_labels else typed
    declared = values.dtype if isinstance(values.dtype, pd.CategoricalDtype) else None
    codes, levels = _distinct(values, name)
    if declared is None and levels and all(isinstance(level, bool) for level in levels):
        return values.astype("boolean")
    if not as_labels:
        few = _ROWS_IN_A_CATEGORY * len(levels) <= len(values)
        way_out = f" For a category of each value, write C({in_formula(name)})." * few
        if declared is not None:
            _refuse_partly_labelled(levels, name, way_out)
        elif (converted := as_numbers(levels, name, _source(values), way_out, notes)) is not None:
            return _expanded(converted, codes)
        else:
            _refuse_unlikely_categories(values, levels, name, way_out)
            notes += _check_measurements(values, levels, name, way_out)
    return _as_categories(codes, levels, name, notes, declared)


def read_numbers(values: pd.Series, name: str, notes: list[EdfsemiWarning], *, term: str | None = None) -> pd.Series:
    """A column that must be numbers. Truth values, also as yes/no or true/false, become 0 and 1.

    ``term`` is how the formula writes an outcome, which can be recoded there.
    """
    if (typed := _by_its_type(values, name)) is not None:
        return typed if typed.dtype == float else pd.Series(typed.to_numpy(dtype=float, na_value=np.nan))
    codes, levels = _distinct(values, name)
    if (converted := as_numbers(levels, name, _source(values), "", notes)) is not None:
        return _expanded(converted, codes)
    words = [label_key(level).casefold() for level in levels]
    answers = [word for word in words if word and word not in NO_VALUE]
    if answers and all(word in _TRUTH for word in answers):
        return _expanded([float(_TRUTH.get(word, np.nan)) for word in words], codes)
    held = [level for level, word in zip(levels, words) if word in answers[:MOST_TEXT_LEVELS]]
    advice = _time_hint(values, levels) or unit_hint(levels, _source(values)) or _recoding_hint(values, held, term)
    raise EdfsemiError(f"{name!r} must be numbers, but holds {listed(held or levels)}.{advice}")


def in_formula(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def settle(values: pd.Series) -> pd.Series:
    """A read column in the plain dtype that formulas expect, once its missing rows are gone."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    return values.astype(bool) if isinstance(values.dtype, pd.BooleanDtype) and not values.hasnans else values


def as_floats(values: pd.Series) -> Array:
    """A settled column's numbers, or its categories' codes."""
    return (values.cat.codes if isinstance(values.dtype, pd.CategoricalDtype) else values).to_numpy(dtype=float)


def _by_its_type(values: pd.Series, name: str) -> pd.Series | None:
    """A column whose dtype says that it holds numbers or truth values."""
    dtype = values.dtype
    if dtype == np.float64:
        return _without_sas_zeros(values)
    if types.is_bool_dtype(dtype) and not isinstance(dtype, pd.CategoricalDtype):
        return values.astype("boolean")
    if types.is_complex_dtype(dtype):
        raise EdfsemiError(f"Column {name!r} holds complex numbers.")
    if not types.is_numeric_dtype(dtype):
        return None
    x = values.to_numpy(dtype=float, na_value=np.nan)
    single = types.is_float_dtype(dtype) and getattr(dtype, "itemsize", 8) == 4
    return _without_sas_zeros(pd.Series(_as_typed(x) if single else x, copy=False))


def _expanded(converted: list[float], codes: Array) -> pd.Series:
    return _without_sas_zeros(pd.Series(np.append(converted, np.nan)[codes]))


def _without_sas_zeros(values: pd.Series) -> pd.Series:
    x = values.to_numpy()
    zeros = (x > 0.999 * _SAS_ZERO) & (x < 1.001 * _SAS_ZERO)
    return values.mask(zeros, 0.0) if zeros.any() else values


def _as_typed(x: np.ndarray) -> np.ndarray:
    """Single-precision numbers as the short decimals that they all stand for, if they do: 0.1, not 0.10000000149."""

    def rounded(part: np.ndarray, digits: int) -> np.ndarray | None:
        with np.errstate(all="ignore"):
            places = np.nan_to_num(digits - 1 - np.floor(np.log10(np.abs(part))), posinf=0, neginf=0)
            scale = 10.0 ** np.maximum(places, 0)
            short = np.round(part * scale) / scale
        return short if np.array_equal(short.astype(np.float32), part, equal_nan=True) else None

    for digits in (6, 7):
        if rounded(x[:1000], digits) is not None and (short := rounded(x, digits)) is not None:
            return short
    return x


def _distinct(values: pd.Series, name: str) -> tuple[Array, list[Any]]:
    """Each row's code, and the values that occur as Python holds them, with bytes as text."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        used = values.cat.remove_unused_categories()
        codes, distinct = used.cat.codes, used.cat.categories
    else:
        try:
            codes, distinct = _factorized(values)
        except (TypeError, NotImplementedError) as error:
            raise EdfsemiError(f"Column {name!r} holds lists or other containers, not single values.") from error
    return np.asarray(codes), [decoded(each) if isinstance(each, bytes) else plain_label(each) for each in distinct]


def _factorized(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    try:
        return pd.factorize(values)
    except TypeError:  # Stata's missing values, .a to .z, come as objects that cannot be hashed
        return pd.factorize(values.mask([isinstance(value, StataMissingValue) for value in values]))


def _source(values: pd.Series) -> str:
    """The user's code for a column, to build advice on."""
    return "values" if values.name is None else f"data[{values.name!r}]"


def _refuse_partly_labelled(levels: list[Any], name: str, way_out: str) -> None:
    """Stata and SPSS files label a few values of a number, and pandas then makes a category of every value."""
    words = [level for level in levels if isinstance(level, str) and level]
    if words and sum(isinstance(level, numbers.Real) for level in levels) > max(_MOST_UNLABELLED, len(words)):
        raise EdfsemiError(
            f"Column {name!r} holds numbers, of which some are labelled ({listed(words)}), so each would be a "
            f"category. Read the file with convert_categoricals=False.{way_out}"
        )


def _refuse_unlikely_categories(values: pd.Series, levels: list[Any], name: str, way_out: str) -> None:
    if advice := _time_hint(values, levels):
        raise EdfsemiError(f"Column {name!r} holds dates or times.{advice}{way_out}")
    if len(levels) > MOST_TEXT_LEVELS:
        raise EdfsemiError(
            f"Column {name!r} has {len(levels):,} different values ({listed(levels)}), and each would be a category. "
            f"If it is an ID, leave it out or move it to cluster=.{unit_hint(levels, _source(values))}{way_out}"
        )


def _check_measurements(values: pd.Series, levels: list[Any], name: str, way_out: str) -> list[EdfsemiWarning]:
    """Many labels that are numbers with a unit, as "45 years" is. "site 45" names a thing."""
    numbered = len(levels) > _MOST_UNLABELLED and str(levels[0]).strip()[:1].isdigit()
    if not (numbered and (advice := unit_hint(levels, _source(values)))):
        return []
    message = f"Column {name!r} is text, so each of its values is a category.{advice}{way_out}"
    return [DataWarning(message, fault=("unit", name))]


def _time_hint(values: pd.Series, levels: list[Any]) -> str:
    """How to make numbers of a column that is mostly dates or times; or nothing."""
    source, some = _source(values), levels[:1000]

    def mostly(*kinds: type) -> bool:
        return 2 * sum(isinstance(level, kinds) for level in some) > len(some)

    if mostly(datetime.timedelta):
        return f" For a number of days, use {source} / pandas.Timedelta(days=1)."
    if mostly(datetime.time):
        return f" For the hour, use {source}.map(lambda time: time.hour, na_action='ignore')."
    if mostly(pd.Period):
        dates = f"{source}.dt.start_time"
    elif mostly(datetime.date, np.datetime64):
        dates = f"pandas.to_datetime({source})"
    elif 2 * sum(bool(DATE.fullmatch(str(level))) for level in some) > len(some):
        dates = f"pandas.to_datetime({source}, format=...)"
    else:
        return ""
    return f" For the days since the first, use {dates}.pipe(lambda dates: (dates - dates.min()).dt.days)."


def _recoding_hint(values: pd.Series, levels: list[Any], term: str | None) -> str:
    """How to make an outcome of labels."""
    if term is None or not 1 < len(levels) < MOST_TEXT_LEVELS:
        return ""
    ordered = isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered
    # An interval, as from pandas.cut, cannot be typed in a formula.
    written = all(isinstance(level, str | numbers.Real) for level in levels)
    if ordered or not written:
        middle = len(levels) // 2
        event = f"{term} >= {levels[middle]!r}" if written else f"{term}.cat.codes >= {middle}"
        return f" For a binary outcome, name the event: I({event}). For a score from 0, write {term}.cat.codes."
    scores = f" For a score, give each a number: {term}.map({{{levels[0]!r}: 0, ...}})." * (len(levels) > 2)
    return f" For a binary outcome, name the event: I({term} == {_sorted(levels)[-1]!r}).{scores}"


def _as_categories(
    codes: Array, levels: list[Any], name: str, notes: list[EdfsemiWarning], declared: pd.CategoricalDtype | None
) -> pd.Series:
    merged = merge_spellings(levels, f"column {name!r}", notes, _category_key)
    if variants := differing_in_case(merged):
        raise EdfsemiError(
            f"Column {name!r} has levels that differ only in case: {listed(variants)}. "
            "Merge them with .astype('string').str.casefold(), or rename them if they are different."
        )
    categories = [level for level in dict.fromkeys(merged) if level is not None]
    if declared is None:
        categories = _sorted(categories)
    position = {category: number for number, category in enumerate(categories)}
    recoded = np.array([*(position.get(level, -1) for level in merged), -1])[codes]
    index = pd.Index(categories, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(recoded, index, declared is not None and declared.ordered))


def _category_key(level: Any) -> str:
    """In yes and no, case carries no meaning."""
    key = label_key(level)
    return key.casefold() if key.casefold() in _TRUTH else key


def _sorted(levels: list[Any]) -> list[Any]:
    if all(str(level).casefold() in _TRUTH for level in levels):
        return sorted(levels, key=lambda level: _TRUTH[str(level).casefold()])
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=str)
