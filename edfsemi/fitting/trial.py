"""What makes a finished cross-fit that of a randomised trial."""

from dataclasses import replace
from typing import Any

from edfsemi.data.sample import Sample
from edfsemi.errors import EdfsemiError, EdfsemiWarning, ModelWarning
from edfsemi.nuisance.known import Known
from edfsemi.results.record import Record, Trial
from edfsemi.semiparametric.randomisation import Randomised

_HEAVY_LEVERAGE = 0.25  # useless terms then add a third to the variance


def as_trial(record: Record, sample: Sample, outcome_learner: Any) -> Record:
    """The record with its randomisation, and with what the adjustment cost in degrees of freedom.

    Predictions that the user supplied are taken as they are, and so are those of a model that was fitted to every row,
    which is what a trial's protocol usually names. Cross-fitted ones are shrunk.
    """
    trial = Trial(sample.trial_strata)
    units = replace(record, trial=trial).units
    assert isinstance(units, Randomised)
    is_known = isinstance(outcome_learner, Known)
    if record.labels.folds == 1 and not is_known:
        trial = replace(trial, leverage=units.leverage_of(sample.outcome_rows.matrix()))
        record = replace(record, notes=(*record.notes, *_check_leverage(trial.leverage, units.df)))
    if record.censored is not None:  # it has no means until a time is asked for
        return replace(record, trial=trial)
    return record.randomised(trial, shrink=record.labels.folds > 1 and not is_known)


def _check_leverage(leverage: float, df: float) -> list[EdfsemiWarning]:
    if leverage <= _HEAVY_LEVERAGE:
        return []
    spent = f"The outcome model's terms use {min(leverage, 1):.0%} of the trial's {df:.0f} degrees of freedom"
    way_out = "Use fewer terms, or cross-fit with folds=5, which adjusts only as far as that helps."
    if round(df * (1 - leverage), 6) < 1:
        raise EdfsemiError(f"{spent}, which leaves none for a standard error. {way_out}")
    return [ModelWarning(f"{spent}, so adjusting may cost more than it gains. The limits allow for that. {way_out}")]
