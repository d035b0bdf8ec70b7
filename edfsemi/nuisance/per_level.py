"""A separate outcome model for each level of the treatment."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edfsemi._typing import Array
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError
from edfsemi.nuisance.protocols import Model, Task, describe


@dataclass(frozen=True)
class PerLevel:
    """Fit an outcome model to each treatment level's rows apart, as DoubleML does.

    Parameters
    ----------
    learner : str, learner or scikit-learn estimator
    """

    learner: Any

    @property
    def label(self) -> str:
        return f"{self.learner if isinstance(self.learner, str) else describe(self.learner)} per level"

    def fit_outcome(self, task: Task) -> Model:
        from edfsemi.nuisance.choose import outcome_learner  # which is given this class among its choices

        levels = task.rows.treatment.levels
        if levels is None:
            raise EdfsemiError(f"PerLevel needs levels, but {task.rows.treatment.name!r} is a dose.")
        learner, a = outcome_learner(self.learner), task.rows.a()
        models = [learner.fit_outcome(task.take(a == level)) for level in range(len(levels))]

        def predict(rows: Rows, at: Array | None) -> Array:
            if at is not None:
                return np.hstack([models[int(level)].predict(rows, np.array([level])) for level in at])
            mu, got = np.empty(len(rows)), rows.a()
            for level in np.unique(got):
                mu[got == level] = models[int(level)].predict(rows.take(got == level), None)
            return mu

        return Model(predict, notes=tuple(note for model in models for note in model.notes))
