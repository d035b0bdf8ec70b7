"""Notice the strata of a randomised trial that were given as a survey's."""

import numpy as np
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.errors import FALSE_ALARMS, DataWarning, EdfsemiWarning
from edfsemi.results.record import Record

_PLAUSIBLE = 0.99  # a quantile of the imbalance under simple randomisation
_WORTH_HAVING = 0.1  # of the residuals' variance


def check_strata(record: Record) -> list[EdfsemiWarning]:
    """``strata=`` adjusts for nothing, so a trial that uses it has needlessly wide intervals.

    That matters only if the strata's outcomes differ. Without weights, there are then two signs of a trial: arms that
    are more even within strata than chance leaves them, and arms as even as chance in strata that explain much.
    """
    if record.strata is None or record.strata.max() == 0 or record.sieve or record.trial:
        return []
    name, strata, arms = record.labels.columns["strata"], record.strata, record.arms
    if np.ptp(record.first.weights) > 0 or name in record.covariates:
        return []
    units = np.arange(len(record)) if record.cluster is None else record.cluster
    first = np.unique(units, return_index=True)[1]
    assigned = first if np.array_equal(arms[first][units], arms) else slice(None)
    imbalance = _imbalance(strata[assigned], arms[assigned])
    residuals = record.first.residuals if record.censored is None else record.outcomes
    explained = _explained(strata[first], np.bincount(units, residuals) / np.bincount(units))
    if imbalance < FALSE_ALARMS and explained > 0:
        sign = "more even than chance would leave them"
    elif imbalance < _PLAUSIBLE and explained > _WORTH_HAVING:
        sign = f"as even as if randomised, and the strata explain {explained:.0%} of the residual variance"
    else:
        return []
    return [
        DataWarning(
            f"Within the strata of {name}, the arms are {sign}. strata= is for a survey's sampling, and earns none of "
            "a blocked trial's precision. If the treatment was randomised within them, use "
            "treatment_model=edfsemi.RCT(strata=...) in its place. Otherwise, add them to the formula, in C()."
        )
    ]


def _imbalance(strata: Array, arms: Array) -> float:
    """Pearson's chi-squared, as a quantile. Whole counts can tie by chance, so each gets a rounding's variance."""
    shape = strata.max() + 1, arms.max() + 1
    counts = np.bincount(strata * shape[1] + arms, minlength=shape[0] * shape[1]).reshape(shape)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    statistic = np.sum(((counts - expected) ** 2 + 1 / 12) / expected)
    return float(special.chdtr((shape[0] - 1) * (shape[1] - 1), statistic))


def _explained(strata: Array, residuals: Array) -> float:
    """The strata's adjusted R squared, or zero unless an F test shows it to be real."""
    sizes, n = np.bincount(strata), len(strata)
    within = np.sum((residuals - (np.bincount(strata, residuals) / sizes)[strata]) ** 2)
    total, df = n * residuals.var(), n - len(sizes)
    if df < 1 or within == 0:
        return 0.0
    is_real = special.fdtrc(len(sizes) - 1, df, (total - within) / (len(sizes) - 1) / (within / df)) < FALSE_ALARMS
    return float(is_real * (1 - within / df / (total / (n - 1))))
