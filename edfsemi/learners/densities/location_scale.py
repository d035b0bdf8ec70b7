"""A dose as a predicted centre, plus an error of predicted spread."""

from dataclasses import dataclass

from edfsemi.learners.spline.learner import SPREAD
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, describe
from edfsemi.nuisance.treatment_models import location_scale, require_dose


@dataclass(frozen=True)
class CentredOn:
    """What a `LocationScale` becomes once its location is a learner."""

    location: OutcomeLearner

    @property
    def label(self) -> str:
        return f"location-scale ({describe(self.location)})"

    def fit_treatment(self, task: Task) -> Model:
        require_dose("LocationScale", task)
        return location_scale(self.location, SPREAD, task)
