"""A question, as data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiWarning
from edfsemi.results.description import Description, Estimator
from edfsemi.results.groups import Group, Subgroup
from edfsemi.results.record import Record
from edfsemi.semiparametric.equation import Solution
from edfsemi.semiparametric.tables import Tables

# In one repeat's tables, the plug-in estimate: at targeted means, if the method has them.
Estimand = Callable[[Record, Tables, Group, Estimator], Solution]


class Part(NamedTuple):
    """An estimand in a group. Solving it gives some coefficients."""

    estimand: Estimand
    group: Group


@dataclass(frozen=True, eq=False)
class Query:
    """What to solve in each subgroup, and what to make of it.

    With ``beta`` for the parts' coefficients end to end, the estimates are ``contrast @ beta - baseline @ beta``.
    For a ratio, each of the two goes through its link first.
    """

    parts: Sequence[Part]
    subgroups: Sequence[Subgroup]
    labels: pd.Index | None  # one for each estimate; without any, they are numbered
    description: Description
    contrast: Array | None = None  # without one, the estimates are beta itself
    baseline: Array | None = None
    means: Sequence[str] = ()  # for a ratio, each row of the contrast and then of the baseline, in words
    are_means: bool = False  # whether the estimates are mean outcomes, which the family's range bounds
    cells: Sequence[Sequence[Group]] = ()  # other ways to split the rows, whose groups have parameters of their own
    warnings: Sequence[EdfsemiWarning] = ()  # about the arguments

    @property
    def every_part(self) -> list[Part]:
        """The parts, subgroup by subgroup."""
        return [
            Part(part.estimand, replace(part.group, subgroup=each)) for each in self.subgroups for part in self.parts
        ]


def groups_of(parts: Sequence[Part]) -> list[Group]:
    """The distinct groups that are asked about, in order."""
    return list(dict.fromkeys(part.group for part in parts))
