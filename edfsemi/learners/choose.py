"""The one place where what the user passed as a model becomes a learner.

`Stack`, `PerLevel` and `LocationScale` live here because they too take names and scikit-learn estimators. Each
hands learners to the code that does its work.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from edfsemi._docstrings import documented
from edfsemi.data.sample import Sample
from edfsemi.errors import EdfsemiError, require_choice, require_count
from edfsemi.learners.boost import Boost
from edfsemi.learners.defaults import Auto
from edfsemi.learners.densities.location_scale import CentredOn
from edfsemi.learners.glm.learner import GLM
from edfsemi.learners.nets import Net
from edfsemi.learners.per_level import fit_per_level
from edfsemi.learners.rct import RCT, ObservedShares
from edfsemi.learners.spline.learner import SPREAD, Spline
from edfsemi.learners.stack import WeightedAverage
from edfsemi.nuisance.functions import Nuisance
from edfsemi.nuisance.known import Known
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, TreatmentLearner, describe
from edfsemi.nuisance.scikit import Scikit
from edfsemi.nuisance.scikit_fitting import predicts
from edfsemi.nuisance.statsmodels import Statsmodels

_NAMED = {"auto": Auto, "glm": GLM, "spline": Spline, "boost": Boost, "net": Net}


@documented(OutcomeLearner, TreatmentLearner)
@dataclass(frozen=True)
class Stack:
    """A super learner: a weighted average of learners, for the outcome or for the treatment.

    Inside each training fold, the weights are chosen to minimise the held-out deviance (for a treatment,
    minus twice the log-likelihood), and the members that have weight are fitted again on the whole fold.
    Probabilities of treatment levels are then calibrated on the same held-out rows. A member's means are kept
    near the span of the held-out predictions, so that one wild extrapolation cannot decide an estimate.

    Parameters
    ----------
    members : sequence
        Anything that ``outcome_model`` or ``treatment_model`` takes.
    folds : int
        The number of inner folds. Once 2,500 rows have been held out, the remaining folds are skipped.

    References
    ----------
    van der Laan, Polley and Hubbard (2007)

    Examples
    --------
    >>> from sklearn.ensemble import RandomForestRegressor
    >>> Stack(["glm", "spline", RandomForestRegressor(min_samples_leaf=10)]).folds
    3
    """

    members: Sequence[Any]
    folds: int = 3
    label = "stack"

    def __post_init__(self) -> None:
        if not isinstance(self.members, list | tuple) or not self.members:
            raise EdfsemiError(f"A Stack takes a list of one or more members; got {self.members!r}.")
        object.__setattr__(self, "members", tuple(self.members))
        require_count("A Stack's folds", self.folds, least=2)

    def fit_outcome(self, task: Task) -> Model:
        return WeightedAverage(_members(self, outcome_learner), self.folds).fit_outcome(task)

    def fit_treatment(self, task: Task) -> Model:
        return WeightedAverage(_members(self, treatment_learner), self.folds).fit_treatment(task)


@documented(OutcomeLearner)
@dataclass(frozen=True)
class PerLevel:
    """Fit an outcome model to each treatment level's rows apart: a T-learner, as in DoubleML.

    Parameters
    ----------
    learner : str, learner or scikit-learn estimator
        Anything that ``outcome_model`` takes.
    """

    learner: Any

    @property
    def label(self) -> str:
        return f"{self.learner if isinstance(self.learner, str) else describe(self.learner)} per level"

    def fit_outcome(self, task: Task) -> Model:
        return fit_per_level(outcome_learner(self.learner), task)


@documented(TreatmentLearner)
@dataclass(frozen=True)
class LocationScale:
    """A dose as ``m(X) + s(X) * error``, with a kernel estimate of the error's density.

    Parameters
    ----------
    location : str, learner or scikit-learn regressor
        The model of ``m``. The scale ``s`` is a spline model of the absolute residuals.
    """

    location: Any = "spline"

    @property
    def label(self) -> str:
        return f"location-scale ({self.location if isinstance(self.location, str) else describe(self.location)})"

    def fit_treatment(self, task: Task) -> Model:
        return CentredOn(outcome_learner(self.location)).fit_treatment(task)


def choose_learners(functions: list[Nuisance], sample: Sample) -> list[Nuisance]:
    """The functions with their learners. A network that serves the outcome and the treatment is one object in both."""
    outcome, treatment, *others = functions
    is_trial = isinstance(treatment.learner, RCT)
    propensity = ObservedShares.of(treatment.learner, sample) if is_trial else treatment_learner(treatment.learner)
    learners: list[Any] = [outcome_learner(outcome.learner), propensity]
    if all(isinstance(learner, Net) for learner in learners):
        chosen = [each.learner for each in (outcome, treatment) if isinstance(each.learner, Net)] or [Net()]
        learners = [chosen[0]] * 2 if chosen[0] == chosen[-1] else learners
    default = "glm" if isinstance(learners[0 if is_trial else 1], GLM) else "auto"
    learners += [outcome_learner(default if each.learner is None else each.learner, each.argument) for each in others]
    return [
        replace(each, learner=one.on(sample, for_treatment=each.is_propensity) if isinstance(one, Known) else one)
        for each, one in zip(functions, learners)
    ]


def reads_frames(model: Any) -> bool:
    """Whether a model is a function of the user's, which may look at columns that no formula names."""
    if isinstance(model, Stack):
        return any(map(reads_frames, model.members))
    return isinstance(model, Known) and callable(model.values)


def outcome_learner(model: Any, argument: str = "outcome_model") -> OutcomeLearner:
    """The learner of a mean that ``model`` names or wraps."""
    learner = _learner(model, argument)
    if not isinstance(learner, OutcomeLearner):
        raise EdfsemiError(f"{describe(learner)} models a treatment, and cannot be {argument}.")
    _members(learner, outcome_learner)
    return learner


def treatment_learner(model: Any, argument: str = "treatment_model") -> TreatmentLearner:
    """The learner of the treatment's distribution that ``model`` names or wraps."""
    learner = _learner(model, argument)
    if not isinstance(learner, TreatmentLearner):
        raise EdfsemiError(f"{describe(learner)} models an outcome, and cannot be {argument}.")
    _members(learner, treatment_learner)
    return learner


def _members(learner: object, resolve: Any) -> list[Any]:
    members = learner.members if isinstance(learner, Stack) else ()
    if any(isinstance(member, Known) and not callable(member.values) for member in members):
        raise EdfsemiError("In a Stack, Known takes a function, not an array.")
    return [resolve(member, "a Stack's member") for member in members]


def _learner(model: Any, argument: str) -> object:
    if isinstance(model, str):
        require_choice(argument, model, _NAMED)
        model = _NAMED[model]()
    if isinstance(model, type):
        if model.__module__.startswith("statsmodels."):
            return Statsmodels(model)._with_spread(SPREAD)
        raise EdfsemiError(f"{argument} is the class {model.__name__}; pass an instance: {model.__name__}().")
    if isinstance(model, RCT):
        raise EdfsemiError(f"RCT describes the whole trial. It can be treatment_model, but not {argument}.")
    if isinstance(model, Statsmodels):
        return model._with_spread(SPREAD)
    if isinstance(model, Net):
        model.require()
    if isinstance(model, OutcomeLearner | TreatmentLearner):
        return model
    if predicts(model):
        return Scikit(model, SPREAD)
    hint = " For a function or an array, use edfsemi.Known." if callable(model) or hasattr(model, "shape") else ""
    raise EdfsemiError(
        f"{argument} must be one of {', '.join(map(repr, _NAMED))}, a learner or a scikit-learn estimator; "
        f"got a {type(model).__name__}.{hint}"
    )
