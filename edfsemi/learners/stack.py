"""A weighted average of learners, with weights chosen on held-out rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError
from edfsemi.learners.averaging import (
    Deviance,
    average,
    best_weights,
    calibration,
    mean_deviance,
    plausible_range,
    weights_table,
)
from edfsemi.nuisance.protocols import Model, Task, describe, pick_levels

_ENOUGH_HELD_OUT = 2_500


@dataclass(frozen=True)
class WeightedAverage:
    """What a `Stack` becomes once its members are learners."""

    members: Sequence[Any]
    folds: int = 3

    def fit_outcome(self, task: Task) -> Model:
        fitters = [learner.fit_outcome for learner in self.members]
        rows, held_out = self._held_out(fitters, task, lambda model, rows: model.predict(rows, None))
        bounds, deviance = plausible_range(held_out, task), mean_deviance(task.likelihood.take(rows))
        return _average(self.members, fitters, task, np.clip(held_out, *bounds), deviance, bounds)[0]

    def fit_treatment(self, task: Task) -> Model:
        fitters = [learner.fit_treatment for learner in self.members]
        treatment = task.rows.treatment
        every_level = None if treatment.levels is None else np.arange(len(treatment.levels))
        rows, held_out = self._held_out(fitters, task, lambda model, rows: model.predict(rows, every_level))
        weights = task.likelihood.weights[rows] / task.likelihood.weights[rows].sum()
        got = task.likelihood.y[rows].astype(int)
        own = held_out if every_level is None else held_out[:, np.arange(len(rows)), got]
        # The floor keeps one stray row, far outside a member's support, from deciding its weight.
        floor = 1e-3 / np.ptp(treatment.dose_range)

        def deviance(density: Array) -> tuple[float, Array]:
            return -2 * weights @ np.log(density + floor), -2 * weights / (density + floor)

        model, shares = _average(self.members, fitters, task, own, deviance, (0, np.inf))
        if every_level is None:
            return model
        calibrate = calibration(np.tensordot(shares, held_out, 1), got, weights)
        return Model(
            lambda rows, at: pick_levels(calibrate(model.predict(rows, every_level)), rows, at),
            model.reports,
            model.notes,
        )

    def _held_out(
        self, fitters: Sequence[Callable[[Task], Model]], task: Task, predict: Callable[[Model, Rows], Array]
    ) -> tuple[Array, Array]:
        """Some rows, and each member's predictions for them from a fit to the others."""
        parts = task.split(self.folds)
        if parts.max() == 0:
            raise EdfsemiError("A stack needs two clusters in each training fold. Use 'glm' models, or folds=1.")
        rows, predictions = [], []
        for part in np.unique(parts):
            rows.append(np.flatnonzero(parts == part))
            training, test = task.take(parts != part), task.rows.take(rows[-1])
            predictions.append(np.stack([predict(fit(training), test) for fit in fitters]))
            if sum(map(len, rows)) >= _ENOUGH_HELD_OUT:
                break
        held_out = np.concatenate(predictions, axis=1)
        for learner, own in zip(self.members, held_out):
            if not np.isfinite(own).all():
                raise EdfsemiError(f"The stack's member {describe(learner)!r} predicted missing or infinite values.")
        return np.concatenate(rows), held_out


def _average(
    learners: Sequence[object],
    fitters: Sequence[Callable[[Task], Model]],
    task: Task,
    held_out: Array,
    deviance: Deviance,
    bounds: tuple[float, float],
) -> tuple[Model, Array]:
    """The best average of the members, each fitted again to the whole task, and their weights."""
    weights = best_weights(held_out, deviance)
    chosen = [(weight, fit(task)) for weight, fit in zip(weights, fitters) if weight > 0]
    report = weights_table(learners, weights, [deviance(predictions)[0] for predictions in held_out])
    return average(chosen, bounds, report), weights
