"""Times to an event as they were recorded, and what they show without any model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array

CENSORED, EVENT = 0, 1


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Who could have left in one way, at each time at which someone did.

    Attributes
    ----------
    times : ndarray, shape (m,)
    reach : ndarray, shape (n,)
        At how many of those times each row was at risk, from the first on.
    happened : ndarray, shape (n,)
        Which rows left in this way.
    tied : ndarray, shape (n,)
        Which rows left at the last time that they reach: those, and any that had another event just then.
    """

    times: Array
    reach: Array
    happened: Array
    tied: Array

    def at_risk(self, values: Array) -> Array:
        """For each time, a sum over the rows at risk."""
        return np.cumsum(self.leaving(values)[::-1])[::-1]

    def leaving(self, values: Array) -> Array:
        """For each time, a sum over the rows that are at risk then for the last time."""
        return np.bincount(self.reach, values, len(self.times) + 1)[1:]


@dataclass(frozen=True, eq=False)
class FollowUp:
    """When each row left, and how: 0 by censoring, 1 by the event, and from 2 up by a competing event."""

    time: Array
    status: Array

    def take(self, rows: Array | slice) -> Self:
        """Some of the rows."""
        return type(self)(self.time[rows], self.status[rows])

    @cached_property
    def _ranks(self) -> tuple[Array, Array]:
        return np.unique(self.time, return_inverse=True)

    @cached_property
    def event_times(self) -> Array:
        """The distinct times of events of any kind."""
        return np.unique(self.time[self.status != CENSORED])

    def risk_sets(self, status: int) -> RiskSets:
        """For one way of leaving. At a tie events come first, so a row with an event could not then be censored."""
        (distinct, rank), happened = self._ranks, self.status == status
        occurs = np.bincount(rank[happened], minlength=len(distinct)) > 0
        reach, event_then = np.cumsum(occurs)[rank], occurs[rank] & (self.status != CENSORED)
        if status == CENSORED:
            return RiskSets(distinct[occurs], reach - event_then, happened, happened)
        return RiskSets(distinct[occurs], reach, happened, event_then)

    def remaining(self, at: Array) -> Array:
        """The numbers at risk: the rows that had not left before each time."""
        return len(self.time) - np.searchsorted(np.sort(self.time), at)

    def reverse_kaplan_meier(self, weights: Array) -> tuple[Array, Array]:
        """The times of censoring, and the chance of being uncensored: 1 at first, and then after each of them."""
        sets = self.risk_sets(CENSORED)
        return sets.times, np.cumprod(np.r_[1, 1 - sets.leaving(weights * sets.happened) / sets.at_risk(weights)])

    def uncensored(self, at: Array, weights: Array) -> Array:
        """``G(s-)`` at each time, without covariates."""
        times, chances = self.reverse_kaplan_meier(weights)
        return chances[np.searchsorted(times, at)]
