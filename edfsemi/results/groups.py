"""Whom a question is about."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.results.record import Record
from edfsemi.results.words import equalities
from edfsemi.semiparametric.estimands import overlap_population
from edfsemi.semiparametric.floors import without_floor
from edfsemi.semiparametric.tables import Population, Tables, everyone


@dataclass(frozen=True, eq=False)
class Subgroup:
    """The rows that have some values of the variables in ``by``. Without any, it is the whole sample."""

    by: tuple[str, ...] = ()
    values: tuple[Any, ...] = ()  # one for each variable
    label: Any = None  # for an index: the one value, or the several as text
    mask: Array | None = None
    by_name: bool = True  # whether the variables are the fit's covariates, and not values that the user passed

    @property
    def rows(self) -> Array | slice:
        return slice(None) if self.mask is None else self.mask

    @property
    def name(self) -> str:
        """As in "sex = 1, race = 0"."""
        return equalities(self.by, self.values)

    @property
    def where(self) -> str:
        """What to add to a message about it."""
        return f" in the {self}" if self.by else ""

    def crossed(self, other: "Subgroup") -> "Subgroup":
        """The rows that are in both."""
        if self.mask is None:
            return other
        values = self.values + other.values
        return Subgroup(self.by + other.by, values, ", ".join(map(str, values)), self.mask & other.mask)

    def __str__(self) -> str:
        return f"subgroup {equalities(self.by, map(repr, self.values))}"


WHOLE_SAMPLE = Subgroup()


@dataclass(frozen=True)
class Group:
    """A target population, with the treatments that are asked about for it."""

    at: tuple[float, ...] = ()  # level numbers or doses; none for a question about no value in particular
    level: int | None = None  # for the ATT and the ATU, the level that its members got
    overlap: bool = False  # whether it is the overlap population
    subgroup: Subgroup = WHOLE_SAMPLE

    @property
    def is_everyone(self) -> bool:
        return not self.subgroup.by and self.level is None and not self.overlap

    def count(self, record: Record) -> int:
        """How many of these rows are in it."""
        a = record.first.a[self.subgroup.rows]
        return len(a) if self.level is None else int(np.count_nonzero(a == self.level))

    def population(self, tables: Tables, rows: Array | slice = slice(None)) -> Population:
        """The group in one repeat's tables, which hold ``rows`` of the sample."""
        if self.is_everyone:
            return everyone(len(tables.y))
        mask = self.subgroup.mask
        inside = np.ones(len(tables.y)) if mask is None else mask[rows].astype(float)
        if self.overlap:
            everywhere = overlap_population(without_floor(tables.pi), tables.a)
            return Population(inside * everywhere.member, inside * everywhere.chance)
        if self.level is None:
            return Population(inside, inside)
        return Population(inside * (tables.a == self.level), inside * tables.pi[:, self.level])

    def cells(self, record: Record) -> list[int]:
        """The levels that need rows; for points of a curve, every basis function, since the projection mixes them."""
        if record.sieve is None and self.at:
            return sorted(set(map(int, self.at)))
        return list(range(record.basis.coarse.dimension)) if record.sieve is None or self.at else []
