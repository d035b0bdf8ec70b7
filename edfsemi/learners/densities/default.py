"""The default treatment model for a dose."""

from edfsemi.learners.densities.location_scale import CentredOn
from edfsemi.learners.densities.log_density import LogDensity
from edfsemi.learners.glm.learner import GLM
from edfsemi.learners.spline.learner import Spline
from edfsemi.learners.stack import WeightedAverage
from edfsemi.nuisance.protocols import Model, Task

_FEWEST_ROWS_FOR_SHAPES = 250


def fit_default_density(task: Task) -> Model:
    """A stack of densities. The one of any shape needs data, and is left out of small samples."""
    shapes = [LogDensity()] if len(task.rows) >= _FEWEST_ROWS_FOR_SHAPES else []
    return WeightedAverage([GLM(), CentredOn(Spline()), *shapes]).fit_treatment(task)
