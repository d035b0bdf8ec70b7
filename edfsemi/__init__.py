"""Causal effects and dose-response curves for exponential dispersion family outcomes.

Start with `edfsemi.fit`. The public interface is the names in ``__all__``, here and in ``edfsemi.families``,
``edfsemi.semiparametric``, ``edfsemi.nuisance`` and ``edfsemi.simulate``. Other modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from edfsemi.errors import (
    DataWarning,
    EdfsemiError,
    EdfsemiWarning,
    ModelWarning,
    OverlapWarning,
    RemainderWarning,
    TargetingWarning,
)

if TYPE_CHECKING:
    from edfsemi import families, nuisance, semiparametric, simulate
    from edfsemi.families import Family, Link, Support, check_family
    from edfsemi.fitting.fit import fit
    from edfsemi.fitting.survival import fit_survival
    from edfsemi.learners.boost import Boost
    from edfsemi.learners.choose import LocationScale, PerLevel, Stack
    from edfsemi.learners.densities.log_density import LogDensity
    from edfsemi.learners.glm.learner import GLM
    from edfsemi.learners.nets import Net
    from edfsemi.learners.rct import RCT
    from edfsemi.learners.shallow_net import ShallowNet
    from edfsemi.learners.spline.learner import Spline
    from edfsemi.nuisance.known import Known
    from edfsemi.nuisance.statsmodels import Statsmodels
    from edfsemi.results.combine import pool
    from edfsemi.results.estimate import Estimate
    from edfsemi.results.fit import Fit
    from edfsemi.results.join import join
    from edfsemi.results.loading import load
    from edfsemi.results.report.comparison import compare
    from edfsemi.results.survival.fit import SurvivalFit
    from edfsemi.semiparametric import Sieve

__version__ = "0.1.0"

__all__ = [
    "GLM",
    "RCT",
    "Boost",
    "DataWarning",
    "EdfsemiError",
    "EdfsemiWarning",
    "Estimate",
    "Family",
    "Fit",
    "Known",
    "Link",
    "LocationScale",
    "LogDensity",
    "ModelWarning",
    "Net",
    "OverlapWarning",
    "PerLevel",
    "RemainderWarning",
    "ShallowNet",
    "Sieve",
    "Spline",
    "Stack",
    "Statsmodels",
    "Support",
    "SurvivalFit",
    "TargetingWarning",
    "check_family",
    "compare",
    "families",
    "fit",
    "fit_survival",
    "join",
    "load",
    "nuisance",
    "pool",
    "semiparametric",
    "simulate",
]

# Each is imported when it is first used, so that a plug-in family or a saved fit does not wait for the learners.
_HOMES = {
    "fit": "fitting.fit",
    "fit_survival": "fitting.survival",
    **dict.fromkeys(["Family", "Link", "Support", "check_family"], "families"),
    "Boost": "learners.boost",
    **dict.fromkeys(["LocationScale", "PerLevel", "Stack"], "learners.choose"),
    "LogDensity": "learners.densities.log_density",
    "GLM": "learners.glm.learner",
    "Known": "nuisance.known",
    "Net": "learners.nets",
    "RCT": "learners.rct",
    "ShallowNet": "learners.shallow_net",
    "Spline": "learners.spline.learner",
    "Statsmodels": "nuisance.statsmodels",
    "Estimate": "results.estimate",
    "Fit": "results.fit",
    "SurvivalFit": "results.survival.fit",
    "load": "results.loading",
    "join": "results.join",
    "pool": "results.combine",
    "compare": "results.report.comparison",
    "Sieve": "semiparametric",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"edfsemi.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"edfsemi.{name}")
    raise AttributeError(f"module 'edfsemi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
