"""The statistics, as pure functions of arrays. Nothing here knows where a prediction came from."""

from edfsemi.semiparametric.basis import Levels, Sieve
from edfsemi.semiparametric.censoring import EventCurves, restricted_mean_pseudo_outcome, risk_pseudo_outcome
from edfsemi.semiparametric.critical_values import confidence_limits, critical_value
from edfsemi.semiparametric.equation import Solution, Terms
from edfsemi.semiparametric.estimands import (
    as_happened,
    dose_shift,
    heterogeneity,
    odds_shift,
    overlap_population,
    trend,
)
from edfsemi.semiparametric.estimators import influence_function, one_step, plug_in
from edfsemi.semiparametric.projection import coefficient
from edfsemi.semiparametric.randomisation import trial_covariance
from edfsemi.semiparametric.remainder import Remainder, curvature_bias, jackknife_variance, von_mises_remainder
from edfsemi.semiparametric.tables import Population, Tables
from edfsemi.semiparametric.targeting import fluctuate, tmle
from edfsemi.semiparametric.variance import covariance

__all__ = [
    "EventCurves",
    "Levels",
    "Population",
    "Remainder",
    "Sieve",
    "Solution",
    "Tables",
    "Terms",
    "as_happened",
    "coefficient",
    "confidence_limits",
    "covariance",
    "critical_value",
    "curvature_bias",
    "dose_shift",
    "fluctuate",
    "heterogeneity",
    "influence_function",
    "jackknife_variance",
    "odds_shift",
    "one_step",
    "overlap_population",
    "plug_in",
    "restricted_mean_pseudo_outcome",
    "risk_pseudo_outcome",
    "tmle",
    "trend",
    "trial_covariance",
    "von_mises_remainder",
]
