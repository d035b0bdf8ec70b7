"""The models named ``"auto"``."""

from dataclasses import dataclass
from typing import Any

from edfsemi.learners.boost import Boost
from edfsemi.learners.densities.default import fit_default_density
from edfsemi.learners.glm.learner import GLM
from edfsemi.learners.shallow_net import ShallowNet
from edfsemi.learners.spline.learner import Spline
from edfsemi.learners.stack import WeightedAverage
from edfsemi.nuisance.protocols import Model, Task

_FEWEST_ROWS_FOR_SHAPES = 250


@dataclass(frozen=True)
class Auto:
    """The default stacks. Trees and hidden units need data, and are left out of small samples."""

    label = "auto"

    def fit_outcome(self, task: Task) -> Model:
        return self._stack(task, [GLM(), Spline()], [Boost(start=Spline()), ShallowNet()]).fit_outcome(task)

    def fit_treatment(self, task: Task) -> Model:
        if task.rows.treatment.levels is None:
            return fit_default_density(task)
        return self._stack(task, [GLM(), Spline()], [Boost(start=Spline())]).fit_treatment(task)

    @staticmethod
    def _stack(task: Task, simple: list[Any], hungry: list[Any]) -> WeightedAverage:
        return WeightedAverage(simple + hungry if len(task.rows) >= _FEWEST_ROWS_FOR_SHAPES else simple)
