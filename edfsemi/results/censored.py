"""What a record keeps besides, when its outcome is a time to an event."""

from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.families import Bernoulli, Family
from edfsemi.families.builtin.restricted_time import RestrictedTime
from edfsemi.results.words import label_text
from edfsemi.semiparametric.follow_up import CENSORED, EVENT, FollowUp
from edfsemi.semiparametric.hazards import Hazards


@dataclass(frozen=True, eq=False)
class Censored:
    """The follow-up, and what is asked of it.

    A survival fit's own record has ``hazards`` and no ``horizon``, and its tables have no means. Asking about a time
    makes a record with a ``horizon``. Its tables' outcomes are pseudo-outcomes, which can lie outside the family's
    support and count no events, so whatever describes the data reads them from here.
    """

    follow_up: FollowUp
    clock: str  # the name of the time
    causes: tuple[str, ...]  # the event in words, and then each competing event
    in_days: bool  # whether the times were time differences
    bounded: bool  # whether the hazard's model is flexible, so that means are kept where the data can resolve them
    hazards: tuple[Hazards, ...] = ()  # for each repeat
    horizon: float | None = None
    restricted: bool = False  # whether the outcome is the time free of any event, and not the event

    @property
    def family(self) -> Family:
        return RestrictedTime(self._until) if self.restricted else Bernoulli()

    @property
    def name(self) -> str:
        """The outcome, as in "death by 1826"."""
        if self.restricted:
            return f"{'survival' if len(self.causes) == 1 else 'event-free'} time to {label_text(self._until)}"
        return self.causes[0] + ("" if self.horizon is None else f" by {label_text(self.horizon)}")

    @property
    def axis(self) -> str:
        """The time, with its unit if that is known."""
        return self.clock + " (days)" * self.in_days

    @property
    def events(self) -> Array:
        """Which rows were seen to have an event that moves the outcome."""
        time, status = self.follow_up.time, self.follow_up.status
        return (
            (status != CENSORED) & (time < self._until)
            if self.restricted
            else (status == EVENT) & (time <= self._until)
        )

    @property
    def outcomes(self) -> Array:
        """As they were seen, with censoring taken for no event."""
        return np.where(self.events, self.follow_up.time, self._until) if self.restricted else self.events * 1.0

    def crude(self, weights: Array, arms: Array) -> Array:
        """Pseudo-outcomes without covariates. Their mean in an arm is Kaplan and Meier's, or Aalen and Johansen's."""
        arms = np.unique(arms, return_inverse=True)[1]
        hazards, horizon = Hazards.crude(self.follow_up, weights, arms), np.array([self._until])
        return hazards.pseudo_outcomes(horizon, self.follow_up, arms, restricted=self.restricted)[:, 0]

    @property
    def _until(self) -> float:
        return np.inf if self.horizon is None else self.horizon
