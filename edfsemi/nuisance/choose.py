"""Turn what the user passed as a model into a learner."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edfsemi.data.sample import Sample
from edfsemi.errors import EdfsemiError, require_choice
from edfsemi.nuisance.boost import Boost
from edfsemi.nuisance.densities import LocationScale, LogDensity
from edfsemi.nuisance.glm import GLM
from edfsemi.nuisance.known import Known
from edfsemi.nuisance.nets import Net
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, TreatmentLearner, describe
from edfsemi.nuisance.scikit import Scikit
from edfsemi.nuisance.shallow import ShallowNet
from edfsemi.nuisance.spline import Spline
from edfsemi.nuisance.stack import Stack
from edfsemi.nuisance.statsmodels import Statsmodels

_FEWEST_ROWS_FOR_SHAPES = 250


@dataclass(frozen=True)
class Auto:
    """The default stacks. Trees, hidden units and shape-free densities need data, and are left out of small samples."""

    label = "auto"

    def fit_outcome(self, task: Task) -> Model:
        return self._stack(task, [GLM(), Spline()], [Boost(start=Spline()), ShallowNet()]).fit_outcome(task)

    def fit_treatment(self, task: Task) -> Model:
        if task.rows.treatment.levels is None:
            return self._stack(task, [GLM(), LocationScale()], [LogDensity()]).fit_treatment(task)
        return self._stack(task, [GLM(), Spline()], [Boost(start=Spline())]).fit_treatment(task)

    @staticmethod
    def _stack(task: Task, simple: list[Any], hungry: list[Any]) -> Stack:
        return Stack(simple + hungry if len(task.rows) >= _FEWEST_ROWS_FOR_SHAPES else simple)


_NAMED = {"auto": Auto, "glm": GLM, "spline": Spline, "boost": Boost, "net": Net}


def choose_learners(sample: Sample, outcome: Any, treatment: Any, missingness: Any, exposure: Any) -> dict[str, Any]:
    """The learner for each role. A network that serves both models is the same object in both."""
    learners = {"outcome": outcome_learner(outcome), "treatment": treatment_learner(treatment)}
    if all(isinstance(learner, Net) for learner in learners.values()):
        chosen = [model for model in (outcome, treatment) if isinstance(model, Net)] or [Net()]
        if chosen[0] == chosen[-1]:
            learners = dict.fromkeys(learners, chosen[0])
    default, times = "glm" if isinstance(learners["treatment"], GLM) else "auto", sample.likelihood.exposure
    if not sample.seen.all():
        learners["missingness"] = outcome_learner(default if missingness is None else missingness, "missing_model")
    if times is not None and np.ptp(times[sample.seen]) > 0:
        learners["exposure"] = outcome_learner(default if exposure is None else exposure, "exposure_model")
    return {
        role: learner.on(sample, for_treatment=role == "treatment") if isinstance(learner, Known) else learner
        for role, learner in learners.items()
    }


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
    _check_members(learner, outcome_learner)
    return learner


def treatment_learner(model: Any, argument: str = "treatment_model") -> TreatmentLearner:
    """The learner of the treatment's distribution that ``model`` names or wraps."""
    learner = _learner(model, argument)
    if not isinstance(learner, TreatmentLearner):
        raise EdfsemiError(f"{describe(learner)} models an outcome, and cannot be {argument}.")
    _check_members(learner, treatment_learner)
    return learner


def _check_members(learner: object, resolve: Any) -> None:
    for member in learner.members if isinstance(learner, Stack) else ():
        if isinstance(member, Known) and not callable(member.values):
            raise EdfsemiError("In a Stack, Known takes a function, not an array.")
        resolve(member, "a Stack's member")


def _learner(model: Any, argument: str) -> object:
    if isinstance(model, str):
        require_choice(argument, model, _NAMED)
        model = _NAMED[model]()
    if isinstance(model, type):
        if model.__module__.startswith("statsmodels."):
            return Statsmodels(model)
        raise EdfsemiError(f"{argument} is the class {model.__name__}; pass an instance: {model.__name__}().")
    if isinstance(model, Net):
        model.require()
    if isinstance(model, OutcomeLearner | TreatmentLearner):
        return model
    if hasattr(model, "fit") and (hasattr(model, "predict") or hasattr(model, "predict_proba")):
        return Scikit(model)
    hint = " For a function or an array, use edfsemi.Known." if callable(model) or hasattr(model, "shape") else ""
    raise EdfsemiError(
        f"{argument} must be one of {', '.join(map(repr, _NAMED))}, a learner or a scikit-learn estimator; "
        f"got a {type(model).__name__}.{hint}"
    )
