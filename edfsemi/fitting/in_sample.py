"""What it costs to fit the outcome's model to the very rows that it predicts, as ``folds=1`` does."""

from dataclasses import replace

from edfsemi.data.sample import Sample
from edfsemi.errors import EdfsemiError, ModelWarning
from edfsemi.results.record import Record
from edfsemi.semiparametric.variance import SLIGHT_LEVERAGE

_HEAVY_LEVERAGE = 0.25  # useless terms then add a third to the variance
_AGGREGATES = ("trials", "exposure", "weights")


def with_leverage(record: Record, sample: Sample, is_parametric: bool) -> Record:
    """The record with the share of its degrees of freedom that the model's terms used, for limits to allow for.

    Outside a trial, clusters have their own degrees of freedom, and a flexible model its own warning.
    """
    units, rows = record.units, sample.outcome_rows
    if record.trial is None:
        is_slight = rows.take(slice(1)).matrix().shape[1] <= SLIGHT_LEVERAGE * len(sample)
        if is_slight or record.cluster is not None or record.censored is not None or not is_parametric:
            return record
        leverage = units.leverage_of(rows.take(sample.observed).matrix())
    else:
        leverage = units.leverage_of(rows.matrix())
    if leverage <= _HEAVY_LEVERAGE:
        return replace(record, leverage=leverage)

    if record.trial is None:
        count = int(sample.observed.sum())
        spent = f"The outcome model has {round(leverage * count)} terms for {count} rows"
        effect, way_out = "so little is left to measure the noise by", "Use fewer terms."
        if any(name in record.labels.columns for name in _AGGREGATES):
            way_out += " A row is one unit, however many it sums up: give each outcome's count, with frequencies=."
    else:
        count = round(units.df)
        spent = f"The outcome model's terms use {min(leverage, 1):.0%} of the trial's {count} degrees of freedom"
        effect = "so adjusting may cost more than it gains"
        way_out = "Use fewer terms, or cross-fit with folds=5, which adjusts only as far as that helps."
    if round(count * (1 - leverage), 6) < 1:
        raise EdfsemiError(f"{spent}, which leaves none for a standard error. {way_out}")
    note = ModelWarning(f"{spent}, {effect}. The limits allow for that. {way_out}")
    return replace(record, leverage=leverage, notes=(*record.notes, note))
