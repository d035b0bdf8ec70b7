"""The hazards of a time to an event, as nuisance functions.

Each way of leaving has a Poisson regression in each of its periods, which is cross-fitted like any other mean. The
baselines then come from the out-of-fold relative risks. A baseline is only a rising function of time, which cannot
overfit any one row, so it takes every fold's events.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.data.event_times import EventTimes
from edfsemi.data.rows import Rows
from edfsemi.data.sample import Sample
from edfsemi.data.whitening import whiten
from edfsemi.errors import EdfsemiError
from edfsemi.families import Poisson
from edfsemi.families.likelihood import Likelihood
from edfsemi.learners.choose import outcome_learner
from edfsemi.learners.cox import Cox, Period
from edfsemi.nuisance.crossfit import Plan, Predictions
from edfsemi.nuisance.functions import Nuisance
from edfsemi.nuisance.protocols import Model, Task
from edfsemi.results.censored import Censored
from edfsemi.semiparametric.follow_up import CENSORED, EVENT, FollowUp, RiskSets
from edfsemi.semiparametric.hazards import Hazard, Hazards

_FEWEST_EVENTS = 10  # from which to learn a relative risk


@dataclass(frozen=True)
class _Alike:
    """Gives every row a relative risk of 1, which leaves the hazard to each arm's baseline."""

    label = "Kaplan-Meier"
    parametric = True

    def fit_outcome(self, task: Task) -> Model:
        return Model(lambda rows, at: np.ones(len(rows) if at is None else (len(rows), len(at))))


@dataclass(frozen=True, eq=False)
class _Exit:
    """One way of leaving, with a nuisance function for each period."""

    sets: RiskSets
    ends: Array
    functions: list[Nuisance]
    by_arm: bool  # whether each arm has a baseline of its own

    @classmethod
    def of(cls, sample: Sample, follow_up: FollowUp, status: int, argument: str, model: Any) -> Self:
        rows = sample.joint_rows if status == CENSORED else sample.outcome_rows
        sets, learner = follow_up.risk_sets(status), _learner(model, argument)
        is_parametric = getattr(learner, "parametric", False)
        periods = _periods(sets, rows, sample.weights, flexible=not is_parametric)
        if not periods:
            periods, learner = [Period(len(sets.times), sets.happened, np.ones(len(rows)), 0.0)], _Alike()
        role = {CENSORED: "censoring", EVENT: "hazard"}.get(status, "competing hazard")

        def function(number: int, period: Period) -> Nuisance:
            rates = period.happened / np.where(period.exposure > 0, period.exposure, np.nan)
            response, table = Likelihood(Poisson(), rates, sample.weights, period.exposure), f"exit {status}, {number}"
            is_cause = status != CENSORED
            return Nuisance(
                role, argument, table, rows, response, learner, at_every_treatment=is_cause, jackknifed=is_cause
            )

        ends = np.array([0, *(period.end for period in periods[:-1]), len(sets.times)])
        by_arm = sample.treatment.levels is not None and (isinstance(learner, _Alike) or not is_parametric)
        return cls(sets, ends, [function(*each) for each in enumerate(periods)], by_arm)

    def hazard(self, predictions: Predictions, repeat: int, sample: Sample) -> Hazard:
        """Take one repeat's relative risks out of its tables."""
        tables, in_common = predictions.repeats[repeat], predictions.in_common

        def taken(suffix: str) -> Array:
            return np.stack([tables.pop(function.table + suffix) for function in self.functions], axis=1)

        own, every = (taken("_observed"), taken("")) if self.functions[0].at_every_treatment else (taken(""), None)
        arms = sample.treatment.values.astype(int) if self.by_arm else np.zeros(len(sample), dtype=int)
        hazard = Hazard.fitted(self.sets, self.ends, own, every, sample.weights, arms)
        if (repeat, self.functions[0].table) not in in_common:
            return hazard
        by_fold = np.stack([np.transpose(in_common[repeat, function.table]) for function in self.functions], axis=1)
        return replace(hazard, by_fold=np.maximum(by_fold, 0))


@dataclass(frozen=True, eq=False)
class HazardModels:
    """What takes the place of the outcome's model."""

    sample: Sample
    exits: list[_Exit]  # by status
    censored: Censored

    @classmethod
    def of(cls, sample: Sample, read: EventTimes, models: dict[str, Any]) -> Self:
        """``models`` holds the arguments of ``fit_survival``."""
        status = read.status[sample.kept]
        present = np.union1d([CENSORED, EVENT], status)  # a rare cause may have gone with the incomplete rows
        follow_up = FollowUp(read.time.to_numpy()[sample.kept], np.searchsorted(present, status).astype(np.int8))
        arguments = ["censoring_model", *["hazard_model"] * (len(present) - 1)]
        exits = [_Exit.of(sample, follow_up, code, name, models[name]) for code, name in enumerate(arguments)]
        causes = tuple(read.causes[code - 1] for code in present[1:])
        is_flexible = not getattr(exits[EVENT].functions[0].learner, "parametric", False)
        return cls(sample, exits, Censored(follow_up, str(read.time.name), causes, read.in_days, is_flexible))

    def around(self, treatment: Nuisance) -> list[Nuisance]:
        """Every nuisance function, in the order of a `Plan`."""
        first, *others = (function for each in (*self.exits[1:], self.exits[0]) for function in each.functions)
        return [first, treatment, *others]

    def finished(self, plan: Plan, predictions: Predictions, floor: float) -> Censored:
        """Take the hazards out of each repeat's tables, and leave means that are unknown until a time is asked for."""
        found, rows = [], plan.jackknife_rows
        for repeat, tables in enumerate(predictions.repeats):
            censoring, *causes = (each.hazard(predictions, repeat, self.sample) for each in self.exits)
            vary = len(rows) and any(np.ptp(np.asarray(cause.by_fold), axis=2).any() for cause in causes)
            jackknife = np.array([rows, plan.folds[repeat][rows]]) if vary else None
            found.append(Hazards(tuple(causes), censoring, floor, jackknife))
            tables["mu"], tables["mu_observed"] = (
                np.broadcast_to(np.nan, tables[k].shape) for k in ("pi", "pi_observed")
            )
        return replace(self.censored, hazards=tuple(found))


def _learner(model: Any, argument: str) -> Any:
    if isinstance(model, str) and model.casefold().startswith("cox"):
        raise EdfsemiError(f"For Cox's model, pass {argument}='glm'.")
    if any(hasattr(type(model), name) for name in ("predict_survival_function", "predict_cumulative_hazard_function")):
        raise EdfsemiError(
            f"{argument} learns a relative risk by Poisson regression, and {type(model).__name__} is a model of whole "
            "curves, which is not supported. Pass a regressor, such as HistGradientBoostingRegressor(loss='poisson')."
        )
    return outcome_learner(model, argument)


def _periods(sets: RiskSets, rows: Rows, weights: Array, *, flexible: bool) -> list[Period]:
    """None at all, if there is nothing to learn a relative risk from.

    If everyone who is left goes at once, as at the end of a study, that says nothing of their relative risks.
    """
    count = len(sets.times) - int(len(sets.times) > 0 and sets.happened[sets.reach == len(sets.times)].all())
    happened = sets.happened & (sets.reach <= count)
    is_saturated = rows.treatment.levels is not None and rows.take(slice(1)).covariates.size == 0
    if is_saturated or happened.sum() < _FEWEST_EVENTS:
        return []
    z, _ = whiten(rows.matrix())
    arms = shared = np.zeros(len(rows), dtype=int)
    if not flexible:
        return [Cox(z, sets.reach, happened, weights, shared).fit(0, count)]
    if rows.treatment.levels is not None:  # An arm without events would have no exposure, and so go unseen.
        arms = rows.a().astype(int)
        arms = arms if np.bincount(arms, happened).min() >= _FEWEST_EVENTS else shared
    # A flexible learner may have more terms than Cox's model can bear. This prior gives the log hazard unit variance.
    return Cox(z, sets.reach, happened, weights, arms, ridge=z.shape[1]).periods(sets.times[:count])
