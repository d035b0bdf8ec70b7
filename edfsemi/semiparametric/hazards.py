"""From relative risks and baseline hazards to risks, restricted means and their pseudo-outcomes, at any time.

A hazard is a baseline, times a relative risk that is constant within each of a few periods. Tables of rows by times are
made for a block of rows at a time, and have a bounded number of times, so time and memory are linear in the rows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.semiparametric.censoring import EventCurves, restricted_mean_pseudo_outcome, risk_pseudo_outcome
from edfsemi.semiparametric.follow_up import FollowUp, RiskSets

_BUDGET = 2**23  # rows by steps by treatments, within which every event has a step of its own
_FEWEST_STEPS = 48
_BLOCK = 2**15  # rows by steps at a time
_NEARLY_ALL = 1 - 1e-12


@dataclass(frozen=True, eq=False)
class Hazard:
    """The hazard of one way of leaving.

    Attributes
    ----------
    times : ndarray, shape (m,)
    baseline : ndarray, shape (arms, m + 1)
        Cumulative: 0 at first, and then after each time. There is one row if the arms share it.
    ends : ndarray, shape (periods + 1,)
        0, and how many of the times have passed at the end of each period.
    own : ndarray, shape (n, periods)
        Relative risks at the treatment that each row got.
    every : ndarray, shape (n, periods, treatments), or None
        The same at each level or dose.
    by_fold : ndarray, shape (rows, periods, folds), or None
        The same from each fold's model, for the rows of the jackknife.
    """

    times: Array
    baseline: Array
    ends: Array
    own: Array
    every: Array | None
    by_fold: Array | None = None

    @classmethod
    def fitted(cls, sets: RiskSets, ends: Array, own: Array, every: Array | None, weights: Array, arms: Array) -> Self:
        """With the baseline that suits these relative risks in each arm.

        Breslow's step is ``d / R``: the events, over the relative risks of those at risk. Here ``R`` falls steadily by
        ``D``, the relative risks of those who leave, as in Efron's rule for ties, and the step is
        ``-d / D log(1 - D / R)``. Then ``exp(-hazard)`` is a probability for any relative risk, and for equal ones it
        is Kaplan and Meier's product. Without ties, this is Kalbfleisch and Prentice's estimator.
        """
        steps = np.zeros((arms.max() + 1, len(sets.times) + 1))
        for arm, row in enumerate(steps):
            counted = weights * (arms == arm)
            events = sets.leaving(counted * sets.happened)
            for start, end, relative in zip(ends, ends[1:], own.T):
                when = start + np.flatnonzero(events[start:end])
                at_risk, leaving = sets.at_risk(counted * relative), sets.leaving(counted * relative * sets.tied)
                share = np.minimum(leaving[when] / at_risk[when], _NEARLY_ALL)
                row[when + 1] = -events[when] / leaving[when] * np.log1p(-share)
        return cls(sets.times, steps.cumsum(axis=1), ends, own, every)

    def by_period(self, arm: int, at: Array, *, just_before: bool = False) -> Array:
        """Periods by times: how much of an arm's baseline has accrued in each period, by each time."""
        baseline = self.baseline[arm if len(self.baseline) > 1 else 0]
        accrued = baseline[np.searchsorted(self.times, at, "left" if just_before else "right")]
        starts, ends = baseline[self.ends[:-1], None], baseline[self.ends[1:], None]
        return np.clip(accrued, starts, ends) - starts

    def relative(self, rows: Array | slice, column: int | None) -> Array:
        """Rows by periods, at one treatment; for None, at the rows' own."""
        return self.own[rows] if column is None or self.every is None else self.every[rows, :, column]


@dataclass(frozen=True, eq=False)
class Steps:
    """The times at which predicted curves step.

    If there are very many events, the hazard of several in a row is put at their mean time. That changes the model of
    the hazard by a little, and a pseudo-outcome is unbiased under any such model: rows keep their exact times, and the
    chances of censoring are exact.
    """

    times: Array
    through: Array  # the last event that each step takes in

    @classmethod
    def until(cls, t: Array, event_times: Array, most: int) -> Self:
        """No step takes in events from both sides of any ``t``."""
        passed = np.searchsorted(event_times, t, "right")
        even = np.linspace(0, passed.max(), min(most, passed.max()) + 1).round().astype(int)
        edges = np.union1d(even, passed)
        totals = np.add.reduceat(event_times[: edges[-1]], edges[:-1]) if edges[-1] else np.empty(0)
        return cls(totals / np.diff(edges), event_times[edges[1:] - 1])


@dataclass(frozen=True, eq=False)
class Hazards:
    """One repeat's models of how rows leave.

    Attributes
    ----------
    causes : tuple of Hazard
        The event's, and then any competing events'.
    censoring : Hazard
    floor : float
        On the chance of being uncensored.
    jackknife : ndarray, shape (2, rows), or None
        The rows that every fold's models predict, and their own folds. None, unless those models differ.
    """

    causes: tuple[Hazard, ...]
    censoring: Hazard
    floor: float
    jackknife: Array | None = None

    @classmethod
    def crude(cls, follow_up: FollowUp, weights: Array, arms: Array) -> Self:
        """Each arm's own hazards, with no covariates."""
        ones, each = np.ones((len(arms), 1)), map(follow_up.risk_sets, range(follow_up.status.max() + 1))
        censoring, *causes = (
            Hazard.fitted(sets, np.array([0, len(sets.times)]), ones, None, weights, arms) for sets in each
        )
        return cls(tuple(causes), censoring, 1 - _NEARLY_ALL)

    def means(self, t: Array, follow_up: FollowUp, arm: int, column: int | None, *, restricted: bool) -> Array:
        """Rows by ``t``: the risk or the restricted mean at one treatment, which has the baseline of ``arm``."""
        every = self.causes[0].every
        assert every is not None
        most = max(_BUDGET // (len(every) * every.shape[2]), _FEWEST_STEPS)
        # A lone cause's risk is one less its survival, whatever the steps on the way.
        steps = Steps.until(t, follow_up.event_times, most if restricted or len(self.causes) > 1 else 1)
        curves, passed = self._curves(steps, arm, column), steps.times[:, None] <= t
        payoff = passed * (t - steps.times[:, None] if restricted else 1.0)

        def block(rows: slice) -> Array:
            risk, survival = curves(rows)
            return t - _rises(1 - survival) @ payoff if restricted else _rises(risk) @ payoff

        return np.concatenate(in_blocks(block, len(every), _rows_at_once(steps)))

    def by_fold(self, t: Array, follow_up: FollowUp, arms: Array, *, restricted: bool) -> Array:
        """The rows of the jackknife by the folds: the mean at one ``t`` that each fold's relative risks give."""
        assert self.jackknife is not None
        tables = [np.asarray(cause.by_fold) for cause in self.causes]
        found = np.empty_like(tables[0][:, 0])
        for (arm, rows), fold in product(_by_arm(arms[self.jackknife[0]]), range(found.shape[1])):
            causes = tuple(replace(cause, every=table[rows]) for cause, table in zip(self.causes, tables))
            found[rows, fold] = replace(self, causes=causes).means(t, follow_up, arm, fold, restricted=restricted)[:, 0]
        return found

    def pseudo_outcomes(self, t: Array, follow_up: FollowUp, arms: Array, *, restricted: bool) -> Array:
        """Rows by ``t``. A restricted mean has just one."""
        steps = Steps.until(t, follow_up.event_times, max(_BUDGET // len(arms), _FEWEST_STEPS))
        found = np.empty((len(arms), len(t)), order="F")
        for arm, rows in _by_arm(arms):
            found[rows] = self._in_arm(t, follow_up.take(rows), steps, arm, rows, restricted)
        return found

    def uncensored(self, at: Array, arms: Array) -> Array:
        """``G(s-)``, with a time for each row, and no floor."""
        found = np.empty(len(arms))
        for arm, rows in _by_arm(arms):
            found[rows] = self._uncensored(at[rows], arm, rows)
        return found

    def _uncensored(self, at: Array, arm: int, rows: Array) -> Array:
        accrued = self.censoring.by_period(arm, at, just_before=True)
        return np.exp(-np.einsum("ij,ji->i", self.censoring.own[rows], accrued))

    def _in_arm(self, t: Array, own: FollowUp, steps: Steps, arm: int, rows: Array, restricted: bool) -> Array:
        events, censoring = self._curves(steps, arm, None), self.censoring.by_period(arm, steps.times, just_before=True)
        at_exit = np.maximum(self._uncensored(own.time, arm, rows), self.floor)

        def block(some: slice) -> Array:
            uncensored = np.maximum(np.exp(np.dot(-self.censoring.own[rows[some]], censoring)), self.floor)
            given = (
                own.time[some],
                own.status[some],
                EventCurves(steps.times, *events(rows[some]), uncensored, at_exit[some]),
            )
            if restricted:
                return restricted_mean_pseudo_outcome(t.item(), *given)[:, None]
            return risk_pseudo_outcome(t, *given)

        return np.concatenate(in_blocks(block, len(rows), _rows_at_once(steps)))

    def _curves(self, steps: Steps, arm: int, column: int | None) -> Callable[[Array | slice], tuple[Array, Array]]:
        """From some rows to their ``F`` and ``S``. The causes share each fall in ``S`` as they share the hazard."""
        accrued = [cause.by_period(arm, steps.through) for cause in self.causes]

        def curves(rows: Array | slice) -> tuple[Array, Array]:
            first, *others = (np.dot(cause.relative(rows, column), own) for cause, own in zip(self.causes, accrued))
            total = sum(others, first)
            any_event = -np.expm1(-total)
            if not others:
                return any_event, 1 - any_event
            share = _rises(first) / np.maximum(_rises(total), 1e-300)
            return np.cumsum(_rises(any_event) * np.clip(share, 0, 1), axis=1), 1 - any_event

        return curves


def _rises(cumulative: Array) -> Array:
    return np.diff(cumulative, prepend=0)


def _by_arm(arms: Array) -> Iterator[tuple[int, Array]]:
    return ((arm, np.flatnonzero(arms == arm)) for arm in np.flatnonzero(np.bincount(arms)).tolist())


def _rows_at_once(steps: Steps) -> int:
    return max(_BLOCK // (len(steps.times) + 1), 1)
