"""The models named ``"auto"``: a stack whose members judge themselves, so that each is fitted only once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edfsemi.learners.averaging import average, best_weights, mean_deviance, plausible_range, weights_table
from edfsemi.learners.boost import Boost
from edfsemi.learners.densities.default import fit_default_density
from edfsemi.learners.edges import off_the_edges
from edfsemi.learners.glm.learner import SteadyGLM
from edfsemi.learners.held_out import SelfJudged
from edfsemi.learners.shallow_net import ShallowNet
from edfsemi.learners.single_index import SingleIndex
from edfsemi.learners.spline.learner import Spline, grown
from edfsemi.learners.surfaces import GaussianProcess, Ridge
from edfsemi.nuisance.protocols import Model, Task
from edfsemi.nuisance.treatment_models import treatment_by_regression

_FEWEST_ROWS_FOR_SHAPES = 250
_ROWS_FOR_A_WIDE_NET = 1_500
_MOST_JUDGES = 100_000
_EVENNESS = 0.6  # the Dirichlet prior's strength, in units of the dispersion


@dataclass(frozen=True)
class Auto:
    """The default stacks."""

    label = "auto"

    def fit_outcome(self, task: Task) -> Model:
        rows, of_outcome = len(task.rows), task.rows.has_treatment
        # Where the spline has rows enough and finds only straight lines, the curved members would add time and noise.
        # A small sample hides its curves from the spline, and is too small for hidden units and trees.
        small = rows < _FEWEST_ROWS_FOR_SHAPES
        shapes = not small and any(term.variables for term in grown(task).terms)
        members = {SteadyGLM(): True, Spline(): True, Ridge(): True, GaussianProcess(): shapes or small}
        if of_outcome:
            members |= {SingleIndex(): shapes or small, ShallowNet(8 if rows >= _ROWS_FOR_A_WIDE_NET else 4): shapes}
        model = _blend(members, task)
        return off_the_edges(_with_trees(model, task) if shapes else model, task)

    def fit_treatment(self, task: Task) -> Model:
        if task.rows.treatment.levels is None:
            return fit_default_density(task)
        return treatment_by_regression(self, task)


def _blend(members: dict[Any, bool], task: Task) -> SelfJudged:
    """The average, of the members marked as wanted, whose leave-one-out predictions have the least deviance."""
    models = [member.fit_outcome(task) for member, wanted in members.items() if wanted]
    held_out = np.array([model.held_out() for model in models])
    bounds = plausible_range(held_out, task)
    held_out = np.clip(held_out, *bounds)

    judges = slice(None, None, 1 + len(task.rows) // _MOST_JUDGES)
    likelihood, judged = task.likelihood.take(judges), held_out[:, judges]
    deviance = mean_deviance(likelihood)
    alone = [deviance(mu)[0] for mu in judged]
    shares = likelihood.weights / likelihood.weights.sum()
    weights = best_weights(judged, deviance, _EVENNESS * min(alone) * shares @ shares)

    chosen = [(weight, model) for weight, model in zip(weights, models) if weight > 0]
    every, fitted = np.array([[0.0], [np.nan]]).repeat(len(members), axis=1), list(members.values())
    every[:, fitted] = weights, alone
    model, blended = average(chosen, bounds, weights_table(list(members), *every)), weights @ held_out
    freedom = weights @ [model.freedom for model in models]
    return SelfJudged(model.predict, model.reports, model.notes, held_out=lambda: blended, freedom=freedom)


def _with_trees(model: SelfJudged, task: Task) -> SelfJudged:
    """Boost trees from the average, for what smooth members cannot draw."""
    boosted = Boost().improve(task, model, model.held_out())
    return model if boosted is None else replace(model, predict=boosted[0].predict, held_out=lambda: boosted[1])
