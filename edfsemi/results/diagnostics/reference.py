"""Notice when the alphabet has made the wrong level the reference."""

import re

from edfsemi.errors import DataWarning, EdfsemiWarning
from edfsemi.results.record import Record

# Labels of a comparison group, the surest first.
_COMPARISONS = [
    re.compile(rf"\b({words})\b")
    for words in (
        "placebo|pbo|controls?|ctrl|ctl|sham|vehicle|reference|ref|comparator|comparison|wait(ing)? ?list|holdout",
        "usual|standard|std|soc|tau|conventional|baseline|before|pre|untreated|unexposed|unvaccinated|wild ?type",
        "no|none|not|non|never|nothing|without|absent|off|false",
    )
]


def check_reference(record: Record) -> list[EdfsemiWarning]:
    """For when nobody chose the reference: a warning, if another level reads more like one than the first."""
    levels = record.labels.levels or ()
    if not levels or not all(isinstance(level, str) for level in levels):
        return []
    ranks = [_rank(level, levels) for level in levels]
    # Any order but the alphabet's was the user's own.
    if list(levels) != sorted(levels) or min(ranks) == ranks[0] or ranks[0] < len(_COMPARISONS):
        return []
    likelier = levels[ranks.index(min(ranks))]
    return [
        DataWarning(
            f"The reference is {levels[0]!r} only because it sorts first, and {likelier!r} reads like the "
            f"comparison group. Pass reference={likelier!r}, or reference={levels[0]!r} if you mean that."
        )
    ]


def _rank(label: str, levels: tuple[str, ...]) -> int:
    """How much a label reads like a comparison group's, from 0; beyond the last pattern if it does not."""
    words, plain = _words(label), {_words(level).replace(" ", "") for level in levels}
    negates = any(words.replace(" ", "") == prefix + other for prefix in ("un", "non", "no", "in") for other in plain)
    matches = [bool(pattern.search(words)) for pattern in _COMPARISONS]
    return [matches[0], matches[1] or negates, *matches[2:], True].index(True)


def _words(label: str) -> str:
    return re.sub(r"[\W_\d]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)).strip().casefold()
