"""Notice numbers that stand for "missing", such as -99 and 999."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiWarning

# As in codebooks: 9, 99, 997, 8888, 999.9, their negatives, and -1 to -9.
_CODE = re.compile(r"-[1-9]|[789]|-?(9+[6-9]|9{2,}[0-5]|7{2,}|8{2,}|6{3,}|9{2,}\.9|9{3,}\.9+)")
_HUGE = 1e30  # Stata, SPSS and netCDF store a missing value as a number beyond this
_WORDS = {"missing", "unknown", "refused", "don't know", "dont know", "no answer", "not stated", "not recorded"}
_WIDEST = {-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1}  # what instruments write for no reading
_HEAP, _CROWD = 3, 25  # rows


def check_codes(name: str, values: pd.Series, terms: Iterable[str] = ()) -> list[EdfsemiWarning]:
    """Warn of codes at either end of a column, unless one of its terms names them and so deals with them."""
    if values.dtype != float:
        return []
    x = values.to_numpy()
    ends = np.fmin.reduce(x), np.fmax.reduce(x)
    if not any(map(is_code, ends)):
        return []
    distinct, counts = np.unique(x[~np.isnan(x)], return_counts=True)
    # A code at one end must not make the column look wide when the other end is judged.
    top = _codes_at_end(distinct, counts) or _codes_at_end(distinct[is_code(ends[0]) :], counts[is_code(ends[0]) :])
    rest = slice(len(distinct) - top)
    bottom = _codes_at_end(distinct[rest][::-1], counts[rest][::-1])
    named = {float(number) for term in terms for number in re.findall(r"(?<![\w.])\d+\.?\d*", term)}
    found = [i for i in (*range(bottom), *range(rest.stop, len(distinct))) if abs(distinct[i]) not in named]
    if not found:
        return []
    listed = " and ".join(f"{distinct[i]:.10g} in {counts[i]:,} row{'s' * int(counts[i] > 1)}" for i in found)
    return [
        DataWarning(
            f"{name!r} is {listed}, and otherwise runs from {distinct[bottom]:.4g} to {distinct[rest][-1]:.4g}. "
            "If that is a code for missing, set it to NaN: it was taken as a value.",
            fault=("code for missing", name),
        )
    ]


def check_levels(name: str, levels: tuple[object, ...]) -> list[EdfsemiWarning]:
    """Warn of a treatment level whose label says that the treatment is not known."""
    return [
        DataWarning(f"{level!r} was taken as a level of the treatment {name!r}. If it means missing, set it to NaN.")
        for level in levels
        if str(level).casefold() in _WORDS
    ]


def is_code(value: float) -> bool:
    """Whether codebooks use a number for missing."""
    return bool(abs(value) >= _HUGE or value in _WIDEST or _CODE.fullmatch(f"{value:.15g}"))


def _codes_at_end(distinct: Array, counts: Array) -> int:
    """How many of the last values are codes. The values are in order, rising or falling."""
    most = 0
    while most < len(distinct) - 2 and is_code(distinct[-1 - most]):
        most += 1
    sizes = [
        size
        for size in range(1, most + 1)
        if _stand_apart(distinct[-size:], counts[-size:], distinct[:-size], counts[:-size])
    ]
    return max(sizes, default=0)


def _stand_apart(codes: Array, heaps: Array, others: Array, counts: Array) -> bool:
    """Whether values that look like codes are no part of the others' tail."""
    gap, width = abs(codes[0] - others[-1]), abs(others[-1] - others[0])
    heaped, outward = heaps.sum() >= _HEAP, np.sign(codes[0] - others[-1])
    if np.any(np.sign(codes) != outward):  # between the others and zero, as 99 is for a year, and 9 for an age
        return bool(heaped and gap > width and np.abs(codes).min() >= 99)
    if outward < 0 and others.min() >= 0 and heaped:  # a quantity that is otherwise never negative
        piled = heaps.max() >= 2 * _HEAP if gap > 1 else len(others) > 10 and heaps.max() > 10 + 2 * counts[-1]
        return bool(gap > 3 or len(others) > 50 or piled)
    if np.abs(codes).max() < 10 and not np.any(others % 1):  # only beside a short list of answers, such as 1 to 5
        clear = heaps.sum() >= 2 * _HEAP and gap >= (3 if len(codes) == 1 else 2)
        return bool(len(others) == width + 1 and (clear or gap > 3 * width))
    # A long tail is full of gaps, so one counts only if as long a stretch before it is crowded.
    crowded = counts[np.abs(others - others[-1]) <= gap].sum() >= _CROWD
    sudden = crowded and gap > max(3 * np.abs(np.diff(others[-6:])).max(), width / 20)
    return bool(gap > 3 * width or (heaped and (gap > width or sudden)))
