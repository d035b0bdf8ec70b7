"""One list of categories, from those of several parts of a column."""

import graphlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import pandas as pd

from edfsemi.errors import EdfsemiError


def common_type(kinds: Sequence[pd.CategoricalDtype], name: Any) -> pd.CategoricalDtype:
    """The parts' categories, in an order that each of them keeps. Where that leaves a choice, they are sorted.

    The result is ordered if the parts are, and leave no choice.

    Examples
    --------
    >>> parts = [pd.CategoricalDtype(each, ordered=True) for each in (["mid", "high"], ["low", "mid"])]
    >>> list(common_type(parts, "grade").categories)
    ['low', 'mid', 'high']
    """
    held = [kind for kind in kinds if len(kind.categories)] or [kinds[0]]
    lists, ordered = [kind.categories for kind in held], any(kind.ordered for kind in held)
    if all(each.equals(lists[0]) for each in lists):
        return pd.CategoricalDtype(lists[0], ordered)
    union = pd.Categorical(lists[0].append(lists[1:])).categories
    if not ordered and all(each.is_monotonic_increasing for each in lists):
        return pd.CategoricalDtype(union)
    try:
        order, is_forced = _merged([union.get_indexer(each).tolist() for each in lists], len(union))
    except graphlib.CycleError:
        if not ordered:
            return pd.CategoricalDtype(union)
        raise EdfsemiError(
            f"The partitions put the ordered categories of {name!r} in different orders. Give them one, as with "
            f"data[{name!r}].cat.set_categories([...])."
        ) from None
    return pd.CategoricalDtype(union[order], ordered and is_forced)


def _merged(lists: list[list[int]], count: int) -> tuple[list[int], bool]:
    """A topological sort that takes the least number that it can, and whether it never had a choice."""
    sorter = graphlib.TopologicalSorter(dict.fromkeys(range(count), ()))
    for before, after in {pair for each in lists for pair in pairwise(each)}:
        sorter.add(after, before)
    sorter.prepare()
    order, ready, is_forced = [], list[int](), True
    while sorter.is_active():
        ready = sorted([*ready, *sorter.get_ready()], reverse=True)
        is_forced &= len(ready) == 1
        order.append(ready.pop())
        sorter.done(order[-1])
    return order, is_forced
