"""Make a learner of means into a learner of the treatment's distribution."""

from functools import partial

import numpy as np

from edfsemi._typing import Array
from edfsemi.data.rows import Rows
from edfsemi.families import Bernoulli
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, pick_levels


def treatment_by_regression(learner: OutcomeLearner, task: Task) -> Model:
    """For levels, regress each one's indicator and normalise. For a dose, regress its location."""
    levels = task.rows.treatment.levels
    if levels is None:
        from edfsemi.nuisance.densities import LocationScale  # which is built on learners that call this

        return LocationScale(learner).fit_treatment(task)

    def indicator(level: int) -> Task:
        return task.towards(Bernoulli(), (task.likelihood.y == level).astype(float))

    modelled = [1] if len(levels) == 2 else range(len(levels))
    models = [learner.fit_outcome(task.once(("level", level), partial(indicator, level))) for level in modelled]

    def predict(rows: Rows, at: Array | None) -> Array:
        p = np.clip(np.column_stack([model.predict(rows, None) for model in models]), 1e-12, 1)
        return pick_levels(np.hstack([1 - p, p]) if len(levels) == 2 else p / p.sum(axis=1, keepdims=True), rows, at)

    return Model(predict, notes=tuple(note for model in models for note in model.notes))
