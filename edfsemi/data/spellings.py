"""Merge the spellings of a label, and point out the labels that are kept apart though they may be one."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from edfsemi._runtime.labels import label_key, trimmed
from edfsemi.errors import DataWarning, EdfsemiWarning

NO_VALUE = {"na", "n/a", "#n/a", "nan", "nat", "null", "<na>", ".", "?"}  # not "none" or "-", which often mean zero
_LEADING_ZEROS = re.compile(r"^0+(?=\d+$)")


def merge_spellings(
    labels: Sequence[Any], where: str, notes: list[EdfsemiWarning], key: Callable[[Any], str] = label_key
) -> list[Any]:
    """For each of some distinct labels, the spelling that stands for it; None for a blank one."""
    keys = list(map(key, labels))
    spellings = _grouped(labels, keys)
    chosen = {each: _plainest(variants) for each, variants in spellings.items() if each}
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
    if padded := alike(chosen.values(), (_LEADING_ZEROS.sub("", each) for each in chosen)):
        notes.append(
            DataWarning(
                f"In {where}, {listed(padded)} differ only in leading zeros, and were kept apart. If they are the "
                "same, merge them with .astype('string').str.zfill(20).",
                fault=("leading zeros", where),
            )
        )
    return [chosen.get(each) for each in keys]


def differing_in_case(labels: Iterable[Any]) -> list[Any]:
    """The first labels that differ in case alone. That can carry meaning, as in the genotypes AA and Aa."""
    text = [label for label in dict.fromkeys(labels) if isinstance(label, str)]
    return alike(text, (label_key(label).casefold() for label in text))


def alike(labels: Iterable[Any], keys: Iterable[str]) -> list[Any]:
    """The first labels that share a key, if any do."""
    return next((group for group in _grouped(labels, keys).values() if len(group) > 1), [])


def listed(labels: Sequence[Any], most: int = 4) -> str:
    """The first few labels, for a message."""
    return ", ".join(map(repr, labels[:most])) + (", ..." if len(labels) > most else "")


def _grouped(labels: Iterable[Any], keys: Iterable[str]) -> dict[str, list[Any]]:
    groups = defaultdict(list)
    for label, key in zip(labels, keys):
        groups[key].append(label)
    return groups


def _plainest(variants: list[Any]) -> Any:
    """The one that is easiest to type, whatever the order of the rows."""
    if len(variants) == 1:
        return trimmed(variants[0])
    return max(
        map(trimmed, variants), key=lambda each: (str(each) == label_key(each), isinstance(each, str), str(each))
    )
