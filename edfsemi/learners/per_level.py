"""A separate outcome model for each level of the treatment."""

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, joined


def fit_per_level(learner: OutcomeLearner, task: Task) -> Model:
    """Fit the learner to each level's rows apart."""
    levels = task.rows.treatment.levels
    if levels is None:
        raise EdfsemiError(f"PerLevel needs levels, but {task.rows.treatment.name!r} is a dose.")
    a = task.rows.a()
    models = [learner.fit_outcome(task.take(a == level)) for level in range(len(levels))]

    def predict(rows: Rows, at: Array | None) -> Array:
        if at is not None:
            return np.hstack([models[int(level)].predict(rows, np.array([level])) for level in at])
        mu, got = np.empty(len(rows)), rows.a()
        for level in np.unique(got):
            mu[got == level] = models[int(level)].predict(rows.take(got == level), None)
        return mu

    return joined(predict, models)
