"""Merge the spellings of a label, and point out the labels that are kept apart though they may be one."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

from edfsemi._runtime.labels import label_key, plain_label, plainest, spellings_of
from edfsemi.errors import DataWarning, EdfsemiWarning

NO_VALUE = {"na", "n/a", "#n/a", "nan", "nat", "null", "<na>", ".", "?"}  # not "none" or "-", which often mean zero
_SHOWN = 4
_QUOTED = re.compile(r"""^['"](.+?)['"]?$""")  # a spreadsheet marks text with an apostrophe in front
_PADDING = re.compile(r"(?<![\d.,])0+(?=\d)|(?<=\d)\.0+$")
# Not between digits, where 1.12 and 11.2 differ, nor a sign, as in the blood group A-.
_SEPARATOR = re.compile(r"(?<=\D)[ _.']+|[ _.']+(?!\d)|(?<=[^\W\d])-(?=\w)|(?<=\d)-(?=[^\W\d])")
_MARKS = re.compile(r"^0+\B|[-_ .']")  # the commonest of those three, in a form that Arrow's strings take too
_LOOK_ALIKES = str.maketrans("АВЕКМНОРСТХаеорсухΑΒΕΖΗΙΚΜΝΟΡΤΥΧο", "ABEKMHOPCTXaeopcyxABEZHIKMNOPTYXo")  # noqa: RUF001


def merge_spellings(
    labels: Sequence[Any], where: str, notes: list[EdfsemiWarning], key: Callable[[Any], str] = label_key
) -> list[Any]:
    """For each of some distinct labels, the spelling that stands for it; None for a blank one."""
    keys = list(map(key, labels))
    spellings = spellings_of(labels, keys)
    chosen = {each: plainest(variants) for each, variants in spellings.items() if each}
    if merged := [each for each in chosen if len(spellings[each]) > 1]:
        more = f", and likewise for {len(merged) - 1:,} more" if len(merged) > 1 else ""
        notes.append(
            DataWarning(
                f"In {where}, {listed(spellings[merged[0]])} were merged as {chosen[merged[0]]!r}{more}. They differ "
                "only in spaces, in type, or in characters that look alike.",
                fault=("spellings", where),
            )
        )
    if absent := [label for each, label in chosen.items() if each.casefold() in NO_VALUE]:
        notes.append(DataWarning(f"In {where}, {absent[0]!r} was kept as a level. If it is missing, use NaN."))
    if similar := _sharing_a_key(chosen, map(_skeleton, chosen)):
        more = f", and likewise for {len(similar) - 1:,} more" * (len(similar) > 1)
        notes.append(
            DataWarning(
                f"In {where}, {listed([chosen[each] for each in similar[0]])} look alike, and were kept apart{more}. "
                f"If they are the same, merge them with {_way_to_merge(similar, spellings)}.",
                fault=("look-alikes", where),
            )
        )
    return [chosen.get(each) for each in keys]


def _way_to_merge(similar: list[list[str]], spellings: dict[str, list[Any]]) -> str:
    """Code that merges each group of keys and no others: a rule, if they are many and it does that, or else a list."""
    merging = {label: spellings[first][0] for first, *others in similar for key in others for label in spellings[key]}
    if len(merging) > _SHOWN:
        pairs = {
            (_skeleton(key), label_key(_MARKS.sub("", str(each)))) for key, own in spellings.items() for each in own
        }
        if all(len(set(side)) == len(pairs) for side in zip(*pairs)):
            return f'.astype("string").str.replace(r"{_MARKS.pattern}", "", regex=True)'
    return f".replace({merging!a})"


def _skeleton(key: str) -> str:
    """What is left of a label without the marks that people type in several ways, but that may have a meaning."""
    if not key.isascii():
        with suppress(UnicodeError):  # UTF-8 that was read as Latin-1
            key = key.encode("latin-1").decode()
        letters = unicodedata.normalize("NFD", key.translate(_LOOK_ALIKES))
        key = re.sub("(?<=[a-zA-Z])[\u0300-\u036f]+", "", letters)
    return _SEPARATOR.sub("", _PADDING.sub("", _QUOTED.sub(r"\1", key))) or key


def differing_in_case(labels: Iterable[Any]) -> list[Any]:
    """The first labels that differ in case alone. That can carry meaning, as in the genotypes AA and Aa."""
    text = [label for label in dict.fromkeys(labels) if isinstance(label, str)]
    return next(iter(_sharing_a_key(text, (label_key(label).casefold() for label in text))), [])


def _sharing_a_key(labels: Iterable[Any], keys: Iterable[str]) -> list[list[Any]]:
    return [group for group in spellings_of(labels, keys).values() if len(group) > 1]


def listed(labels: Sequence[Any], most: int = _SHOWN) -> str:
    """The first few labels, for a message."""
    return ", ".join(repr(plain_label(label)) for label in labels[:most]) + (", ..." if len(labels) > most else "")
