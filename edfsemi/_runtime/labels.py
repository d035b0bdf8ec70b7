"""When two labels are the same, for treatments, categories, clusters, strata and folds alike."""

import datetime
import decimal
import numbers
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

# What word processors put in place of the keyboard's dash and quotes.
_TYPOGRAPHY = dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-") | dict.fromkeys("\u2018\u2019\u02bc", "'")
_TYPOGRAPHY |= dict.fromkeys("\u201c\u201d", '"')
_MEANINGFUL_FORMS = ("<super>", "<sub>", "<fraction>", "<circle>")  # ten squared is not 102
_PRINTED_FLOAT = re.compile(r"-?(0|[1-9]\d*)\.0")


def label_key(label: Any) -> str:
    """Text that is equal for two labels just when they are the same, and empty for one that is missing or blank.

    Spaces of any kind, invisible characters, Unicode forms and types do not count, so ``7``, ``7.0``, ``"7"`` and
    ``b" 7"`` are one label. Nor does a float's rounding error. Case and leading zeros do count. A key depends on
    nothing but its label, so it can be hashed in any process.

    Examples
    --------
    >>> label_key(7.0), label_key("St\\u00a0Mary\\u200b "), label_key("007"), label_key(float("nan"))
    ('7', 'St Mary', '007', '')
    """
    label = plain_label(decoded(label) if isinstance(label, bytes) else label)
    if isinstance(label, str):
        if not (label.isascii() and label.isprintable()):
            label = unicodedata.normalize("NFC", "".join(map(_plain_character, label)))
        label = " ".join(label.split())
        return label[:-2] if label.endswith(".0") and _PRINTED_FLOAT.fullmatch(label) else label
    if isinstance(label, tuple):
        return repr(tuple(map(label_key, label)))
    if pd.isna(label):
        return ""
    if isinstance(label, float):
        return str(plain_label(float(f"{label:.15g}")))
    if isinstance(label, datetime.date | np.datetime64):
        time = pd.Timestamp(label)
        return str(time.tz_convert("UTC") if time.tz else time).removesuffix(" 00:00:00")
    if isinstance(label, decimal.Decimal) and label.is_finite():
        return str(int(label)) if label == int(label) else format(label, "f").rstrip("0")
    return str(label)


def _plain_character(character: str) -> str:
    if character.isspace():
        return " "
    if is_invisible(character):
        return ""
    if unicodedata.decomposition(character).startswith(_MEANINGFUL_FORMS):
        return character
    return _TYPOGRAPHY.get(character) or unicodedata.normalize("NFKC", character)


def is_invisible(character: str) -> bool:
    """Whether it is a control, a zero-width space, a byte-order mark, a soft hyphen, a variation selector or such."""
    return unicodedata.category(character) in ("Cc", "Cf") or "\ufe00" <= character <= "\ufe0f"


def trimmed(label: Any) -> Any:
    """A label as it is shown: text has nothing blank at its ends, and each accent in its one-character form."""
    label = plain_label(decoded(label) if isinstance(label, bytes) else label)
    if not isinstance(label, str):
        return label
    blank = "".join(character for character in label if character.isspace() or is_invisible(character))
    return unicodedata.normalize("NFC", label.strip(blank))


def spellings_of(labels: Iterable[Any], keys: Iterable[str]) -> dict[str, list[Any]]:
    """The labels that have each key."""
    groups = defaultdict(list)
    for label, key in zip(labels, keys):
        groups[key].append(label)
    return groups


def plainest(spellings: Sequence[Any]) -> Any:
    """The spelling of a label that is easiest to type, whatever the order of the rows."""
    if len(spellings) == 1:
        return trimmed(spellings[0])
    return max(
        map(trimmed, spellings), key=lambda each: (str(each) == label_key(each), isinstance(each, str), str(each))
    )


def spelt_one_way(values: pd.Series) -> pd.Series:
    """A column with one spelling of each label, and blanks missing. One that is so already comes back as it is."""
    if values.dtype.kind not in "Of":
        return values
    codes, distinct = pd.factorize(values, sort=isinstance(values.dtype, pd.CategoricalDtype))
    if values.dtype.kind == "f":
        ordered = np.sort(np.asarray(distinct))
        if not np.any(np.diff(ordered) <= 1e-14 * np.abs(ordered[1:])):
            return values
    keys = list(map(label_key, distinct))
    chosen = {key: plainest(spellings) for key, spellings in spellings_of(distinct, keys).items() if key}
    if len(chosen) == len(keys):
        return values
    merged = pd.Series([*map(chosen.get, keys), None], dtype=object).iloc[codes].set_axis(values.index)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return merged.astype(pd.CategoricalDtype(list(chosen.values()), values.cat.ordered)).rename(values.name)
    return (merged.astype(float) if values.dtype.kind == "f" else merged).rename(values.name)


def plain_label(value: Any) -> Any:
    """A level as Python holds it, with a whole number as an ``int``."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def as_read(value: Any, levels: Collection[Any]) -> Any:
    """The level that a value of the user's column became: the same label, or a float32's decimal."""
    if not isinstance(value, str | bytes | numbers.Number) or plain_label(value) in levels:
        return value
    same = [level for level in levels if label_key(level) == label_key(value) or level == str(value)]
    if isinstance(value, float | np.floating):
        with np.errstate(over="ignore"):
            same += [level for level in levels if isinstance(level, float) and np.float32(level) == np.float32(value)]
    return same[0] if same else value


def decoded(label: bytes) -> str:
    """Bytes as text. Those that are not UTF-8 are shown as escapes, which keeps them apart without a guess."""
    return label.decode(errors="backslashreplace").rstrip("\0")
