"""Read numbers as spreadsheets write them: with separators, a currency, a percent sign or brackets."""

import decimal
import numbers
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from edfsemi._runtime.labels import label_key
from edfsemi.data.spellings import NO_VALUE, listed
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")
_CURRENCIES = "".join(c for c in map(chr, range(0x2100)) if unicodedata.category(c) == "Sc")
_CODES = "USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|kr|zł|Kč"
_MARK = re.compile(rf" ?((?:US|[ACR])?[{_CURRENCIES}]|%|\b(?:{_CODES})\b) ?")
_MULTIPLES = {"k": "e3", "K": "e3", "M": "e6", "bn": "e9", "B": "e9"}
_NEARLY_A_NUMBER = re.compile(r"[<>(+\- ]*\d[\d.,' ]*\)?")
_WITH_A_UNIT = re.compile(r"([^\d+-]*)[+-]?\d[\d.,]*(\D*)")


def _number_pattern(point: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(([{separator} ']\d{{3}})+|(,\d\d)+,\d{{3}})"  # also in lakhs, as 12,34,567
    return re.compile(rf"[+-]?(((\d+|{grouped})(\{point}\d*)?|\{point}\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)


_BY_DECIMAL_MARK = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class _Written(NamedTuple):
    text: str
    digits: str  # with its sign and separators
    mark: str  # a currency, a percent sign or nothing


def as_numbers(levels: list[Any], name: str, source: str, way_out: str, notes: list[EdfsemiWarning]) -> Any:
    """The numbers that distinct values stand for, or None if they are not numbers.

    ``source`` is the code for the user's column, and ``way_out`` ends a refusal.
    """
    if not all(isinstance(level, str | numbers.Real | decimal.Decimal) for level in levels):
        return None
    keys = {level: label_key(level) for level in levels if isinstance(level, str)}
    words = [_split(level, key) for level, key in keys.items() if key and key.casefold() not in NO_VALUE]
    if not any(isinstance(level, numbers.Number) and not isinstance(level, bool) for level in levels) and not words:
        return None if levels else []

    if len(keys) < len(levels):  # .str would make the cells that are numbers missing
        source += ".astype('string')"

    def refuse(found: list[str], advice: str) -> EdfsemiError:
        return EdfsemiError(f"{name!r} looks like numbers, but {listed(found)} {advice}{way_out}")

    unread = {point: [w for w in words if not each.fullmatch(w.digits)] for point, each in _BY_DECIMAL_MARK.items()}
    point = min(unread, key=lambda each: len(unread[each]))
    if strays := unread[point]:
        wordy = [
            w for w in strays if not (_NEARLY_A_NUMBER.fullmatch(w.digits) or _multiple(w)) or DATE.fullmatch(w.digits)
        ]
        if 2 * (len(levels) - len(keys) + len(words) - len(wordy)) <= len(levels):
            return None
        found = [word.text for word in strays]
        raise refuse(found, f"cannot be read as the others are. {_mending(strays, words, source)}")
    if not any(unread.values()) and (doubtful := _with_two_readings(words)):
        separator = "," if "," in doubtful[0] else "."
        raise refuse(doubtful, f"can be read in two ways. {_settling(separator, source)}")
    marks = {word.mark for word in words if word.mark or word.digits.strip("0.,")}
    marks |= {"" for level in levels if not isinstance(level, str) and level != 0}
    if len(marks - {""}) > 1 or {"%", ""} <= marks:
        found = list({word.mark: word.text for word in words}.values())
        raise refuse(found, "may not be in the units of the others. Convert them all to one.")

    if words:
        scale = " Each percentage keeps its scale: 45% is 45." * ("%" in marks)
        notes.append(DataWarning(f"Column {name!r} holds numbers as text, and was read as numbers.{scale}"))
    plain = str.maketrans(dict.fromkeys(".,' ") | {point: "."})
    read = {word.text: float(word.digits.translate(plain)) for word in words}
    return [read.get(level, np.nan) if isinstance(level, str) else float(level) for level in levels]


def unit_hint(levels: list[Any], source: str) -> str:
    """How to take off a unit that every value has, as in "72.5 kg"; or nothing."""
    text = [level for level in levels if isinstance(level, str) and label_key(level).casefold() not in {"", *NO_VALUE}]
    around = {found and found.groups() for found in map(_WITH_A_UNIT.fullmatch, text)}
    if len(around) != 1 or not (unit := around.pop()):
        return ""
    removals = "".join(f".str.replace({part!r}, '')" for part in unit if part)
    return f" If they are measurements, take off the unit: {source}{removals}." if removals else ""


def _split(text: str, key: str) -> _Written:
    found = _MARK.search(key)
    digits = key
    if found and not (re.search(r"\d", key[: found.start()]) and re.search(r"\d", key[found.end() :])):
        digits = key[: found.start()] + key[found.end() :]
    if re.fullmatch(r"\([\d.,' ]+\)", digits) and (found or not digits[1:-1].isdigit()):  # an accountant's minus
        digits = f"-{digits[1:-1].strip()}"
    elif found and digits == "-":  # and an accountant's zero
        digits = "0"
    elif re.fullmatch(r"\d[\d.,' ]*-", digits) and (found or not digits[:-1].isdigit()):  # "65-" is a band of ages
        digits = f"-{digits[:-1]}"
    return _Written(text, digits, found[1] if found else "")


def _with_two_readings(words: list[_Written]) -> list[str]:
    """Where either mark could be the decimal one, as in "1,500". A bare "1.500" is what any program prints."""
    marks = {word.mark for word in words} - {""}
    if (
        marks
        and marks <= {"$", "US$", "USD", "£", "GBP", "¥", "JPY", "₹", "INR"}
        and not any("." in word.digits for word in words)
    ):
        return []
    doubtful = "," if marks <= {"%"} else ",."
    return [word.text for word in words if any(separator in word.digits for separator in doubtful)]


def _settling(separator: str, source: str) -> str:
    as_decimal = f"{source}.str.replace({separator!r}, '.').str.replace(r'[^\\d.-]', '', regex=True)"
    return (
        f"If {separator!r} marks thousands, use {source}.str.replace({separator!r}, ''). If it marks decimals, "
        f"use {as_decimal}."
    )


def _multiple(word: _Written) -> str:
    """The K of "$1.5K", or nothing."""
    unit = word.digits.lstrip("+-0123456789.")
    return unit if word.mark and unit in _MULTIPLES and unit != word.digits else ""


def _mending(unread: list[_Written], words: list[_Written], source: str) -> str:
    """Values that hold a number, such as "<5" and "7*", are not missing at random, so the advice keeps them."""
    strays = [word.text for word in unread]
    if all(units := dict.fromkeys(map(_multiple, unread))):
        return f"Write them out with {source}{''.join(f'.str.replace({u!r}, {_MULTIPLES[u]!r})' for u in units)}."
    marks = dict.fromkeys(mark for word in unread for mark in re.findall(r"[<>≤≥=~*+†]", word.digits))
    if marks and all(_BY_DECIMAL_MARK["."].fullmatch(word.digits.strip(" " + "".join(marks))) for word in unread):
        pattern = f"[{''.join(marks)}]"
        return f"To take each at its number, use {source}.replace({pattern!r}, '', regex=True)."
    if len(strays) <= 4:
        return f"Correct them, or make them missing with {source}.replace({dict.fromkeys(strays)!r})."
    others = {word.text for word in words}.difference(strays)
    if others and all(re.fullmatch(r" *[+-]?\d*\.?\d+ *", text) for text in others):
        return f"Correct them, or make them missing with pandas.to_numeric({source}, errors='coerce')."
    return f"Correct those {len(strays):,} values, or set them to NaN."
