"""Give each column its one reading: numbers, truth values or categories."""

import datetime
import decimal
import numbers
import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

from edfsemi._runtime.alignment import decoded, plain_label
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

MOST_TEXT_LEVELS = 100
_MOST_UNLABELLED = 10
_SAS_ZERO = 16.0**-65  # what pandas.read_sas makes of a zero in a transport file

_NO_VALUE = {"na", "n/a", "#n/a", "nan", "null", "<na>", ".", "?"}  # not "none" or "-", which often mean zero
_TRUTH = {"no": False, "yes": True, "false": False, "true": True}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_DRESSED_NUMBER = re.compile(r"[<>(+\-\u2212$€£\s]*\d[\d.,'\s]*[%$€£)]?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")


def read_column(values: pd.Series, name: str, notes: list[EdfsemiWarning], *, as_labels: bool = False) -> pd.Series:
    """A column as ``float64``, nullable ``boolean`` or ``category``, with blanks missing.

    With ``as_labels`` the user has said that it holds categories, so text and dates are taken as they are.
    """
    dtype = values.dtype
    if dtype == np.float64:
        return _without_sas_zeros(values)
    if types.is_bool_dtype(dtype) and not isinstance(dtype, pd.CategoricalDtype):
        return values.astype("boolean")
    if types.is_complex_dtype(dtype):
        raise EdfsemiError(f"Column {name!r} holds complex numbers.")
    if types.is_numeric_dtype(dtype):
        numbers_ = values.to_numpy(dtype=float, na_value=np.nan)
        rounded = types.is_integer_dtype(dtype) and np.any(np.abs(numbers_) > 2**53)
        if not (as_labels and rounded):
            single = types.is_float_dtype(dtype) and getattr(dtype, "itemsize", 8) == 4
            return _without_sas_zeros(pd.Series(_as_typed(numbers_) if single else numbers_, copy=False))

    declared = isinstance(dtype, pd.CategoricalDtype)
    try:
        codes, distinct = (values.cat.codes, values.cat.categories) if declared else _factorized(values)
    except (TypeError, NotImplementedError) as error:
        raise EdfsemiError(f"Column {name!r} holds lists or other containers, not single values.") from error
    codes, levels = np.asarray(codes), [_label(level) for level in distinct]
    if declared and not as_labels:
        _refuse_partly_labelled(levels, name)
    if not (declared or as_labels):
        converted = _as_numbers(levels, name, notes)
        if converted is not None:
            return _without_sas_zeros(pd.Series(np.append(converted, np.nan)[codes]))
        _refuse_unlikely_categories(levels, name)
    if not declared and levels and all(isinstance(level, bool) for level in distinct.tolist()):
        return values.astype("boolean")
    return _as_categories(codes, levels, name, notes, declared=dtype if declared else None)


def read_numbers(values: pd.Series, name: str, notes: list[EdfsemiWarning]) -> pd.Series:
    """A column that must be numbers. Truth values, also as yes/no or true/false, become 0 and 1."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    read = read_column(values, name, notes)
    if not isinstance(read.dtype, pd.CategoricalDtype):
        return pd.Series(read.to_numpy(dtype=float, na_value=np.nan), copy=False)
    levels = list(read.cat.categories)
    if not all(str(level).casefold() in _TRUTH for level in levels):
        event = f" For a binary outcome, name the event: I({name} == {levels[-1]!r})." if len(levels) == 2 else ""
        raise EdfsemiError(f"{name!r} must be numbers, but holds {_sample(levels)}.{event}")
    truth = [float(_TRUTH[str(level).casefold()]) for level in levels]
    return pd.Series(np.append(truth, np.nan)[read.cat.codes])


def settle(values: pd.Series) -> pd.Series:
    """A read column in the plain dtype that formulas expect, once its missing rows are gone."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories()
    return values.astype(bool) if isinstance(values.dtype, pd.BooleanDtype) and not values.hasnans else values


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


def _factorized(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    try:
        return pd.factorize(values)
    except TypeError:  # Stata's missing values, .a to .z, come as objects that cannot be hashed
        return pd.factorize(values.mask([isinstance(value, StataMissingValue) for value in values]))


def _label(level: Any) -> Any:
    """A distinct value as Python holds it, with bytes as text."""
    return decoded(level) if isinstance(level, bytes) else plain_label(level)


def _refuse_partly_labelled(levels: list[Any], name: str) -> None:
    """Stata and SPSS files label a few values of a number, and pandas then makes a category of every value."""
    words = [level for level in levels if isinstance(level, str) and level]
    if words and sum(isinstance(level, numbers.Real) for level in levels) > max(_MOST_UNLABELLED, len(words)):
        raise EdfsemiError(
            f"Column {name!r} holds numbers, of which some are labelled ({_sample(words)}), so each would be a "
            f"category. Read the file with convert_categoricals=False, or write C({name}) if you mean that."
        )


def _sample(levels: list[Any]) -> str:
    return ", ".join(map(repr, levels[:4])) + (", ..." if len(levels) > 4 else "")


def _as_numbers(levels: list[Any], name: str, notes: list[EdfsemiWarning]) -> list[float] | None:
    """The numbers that distinct values stand for, or None if they are not numbers."""
    if all(isinstance(level, bool) for level in levels) and levels:
        return None
    if not all(isinstance(level, str | numbers.Real | decimal.Decimal) for level in levels):
        return None
    text = [level.strip() for level in levels if isinstance(level, str)]
    words = [word for word in text if word and word.casefold() not in _NO_VALUE]
    with_commas = [word for word in words if "," in word]
    # "1,5" can only be one and a half, but "1,500" alone might be fifteen hundred.
    decimal_comma = not any("." in word for word in words) and not all(map(_THOUSANDS.fullmatch, with_commas))
    strays = [word for word in words if not _NUMBER.fullmatch(word.replace(",", ".") if decimal_comma else word)]
    numeric = len(levels) - len(text) + len(words) - len(strays)
    if strays:
        dressed = sum(bool(_DRESSED_NUMBER.fullmatch(word)) and not _DATE.fullmatch(word) for word in strays)
        if 2 * (numeric + dressed) <= len(levels):
            return None
        raise EdfsemiError(
            f"Column {name!r} looks like numbers, but {_sample(strays)} cannot be read as a number in just one "
            f"way. Convert it with pandas.to_numeric, or write C({name}) if it holds categories."
        )
    if text and not numeric:
        return None
    if words:
        notes.append(DataWarning(f"Column {name!r} holds numbers as text, and was read as numbers."))

    def number(level: Any) -> float:
        if not isinstance(level, str):
            return float(level)
        word = level.strip().replace(",", ".")
        return float(word) if _NUMBER.fullmatch(word) else np.nan

    return [number(level) for level in levels]


def _refuse_unlikely_categories(levels: list[Any], name: str) -> None:
    times = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)
    dated = sum(isinstance(level, times) or bool(_DATE.fullmatch(str(level))) for level in levels)
    if 2 * dated > len(levels):
        raise EdfsemiError(
            f"Column {name!r} holds dates or times. Make a numeric column of it, such as days since a start, "
            f"or write C({name}) for a category of each value."
        )
    if len(levels) > MOST_TEXT_LEVELS:
        raise EdfsemiError(
            f"Column {name!r} has {len(levels):,} different values ({_sample(levels)}), and each would be a "
            f"category. Leave it out, pass it as cluster= if it is an ID, or write C({name}) if you mean that."
        )


def _as_categories(
    codes: np.ndarray, levels: list[Any], name: str, notes: list[EdfsemiWarning], *, declared: Any
) -> pd.Series:
    used = np.bincount(codes[codes >= 0], minlength=len(levels)) > 0
    spellings = defaultdict(list)
    for level, is_used in zip(levels, used):
        if is_used and (not isinstance(level, str) or level.strip()):
            spellings[_tidy(level).casefold() if isinstance(level, str) else level].append(level)

    merged = {}
    for key, variants in spellings.items():
        trimmed = sorted(set(map(_tidy, variants))) if isinstance(key, str) else variants[:1]
        # Case alone can carry meaning, as in the genotypes AA and Aa; in yes and no it cannot.
        if len(trimmed) > 1 and key not in _TRUTH:
            raise EdfsemiError(
                f"Column {name!r} has levels that differ only in case: {_sample(variants)}. "
                "Merge them with .str.strip().str.lower(), or rename them if they are different."
            )
        if len(variants) > 1:
            notes.append(DataWarning(f"In column {name!r}, {_sample(variants)} were merged as {trimmed[-1]!r}."))
        if key in _NO_VALUE:
            notes.append(
                DataWarning(f"In column {name!r}, {trimmed[0]!r} was kept as a level. If it is missing, use NaN.")
            )
        merged.update(dict.fromkeys(variants, trimmed[-1]))

    categories = list(dict.fromkeys(merged[level] for level in levels if level in merged))
    if declared is None:
        categories = _sorted(categories)
    position = {category: number for number, category in enumerate(categories)}
    recode = [position[merged[level]] if level in merged else -1 for level in levels]
    index = pd.Index(categories, tupleize_cols=False)
    return pd.Series(
        pd.Categorical.from_codes(np.array([*recode, -1])[codes], index, declared is not None and declared.ordered)
    )


def _tidy(label: str) -> str:
    """Without outer spaces, and with each accent in its one-character form."""
    return unicodedata.normalize("NFC", label.strip())


def _sorted(levels: list[Any]) -> list[Any]:
    if all(str(level).casefold() in _TRUTH for level in levels):
        return sorted(levels, key=lambda level: _TRUTH[str(level).casefold()])
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=str)
