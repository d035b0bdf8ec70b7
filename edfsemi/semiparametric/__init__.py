"""The statistics, as pure functions of arrays. Nothing here knows where a prediction came from."""

from edfsemi.semiparametric.basis import Levels, Sieve
from edfsemi.semiparametric.estimators import Solution, influence_function, one_step, plug_in
from edfsemi.semiparametric.inference import confidence_limits, covariance, critical_value
from edfsemi.semiparametric.remainder import Remainder, von_mises_remainder
from edfsemi.semiparametric.tables import Population, Tables
from edfsemi.semiparametric.targeting import fluctuate, tmle

__all__ = [
    "Levels",
    "Population",
    "Remainder",
    "Sieve",
    "Solution",
    "Tables",
    "confidence_limits",
    "covariance",
    "critical_value",
    "fluctuate",
    "influence_function",
    "one_step",
    "plug_in",
    "tmle",
    "von_mises_remainder",
]
