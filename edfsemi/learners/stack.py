"""A weighted average of learners, with weights chosen on held-out rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError
from edfsemi.learners.glm.multinomial import softmax
from edfsemi.learners.super_learner import density_deviance, super_learner, super_learner_of_means
from edfsemi.nuisance.protocols import Model, Task, describe, pick_levels

ENOUGH_HELD_OUT = 2_500


@dataclass(frozen=True)
class WeightedAverage:
    """What a `Stack` becomes once its members are learners."""

    members: Sequence[Any]
    folds: int = 3

    def fit_outcome(self, task: Task) -> Model:
        fitters = [learner.fit_outcome for learner in self.members]
        rows, held_out = self._held_out(fitters, task, lambda model, rows: model.predict(rows, None))
        return super_learner_of_means(self.members, lambda i: fitters[i](task), held_out, rows, task)[0]

    def fit_treatment(self, task: Task) -> Model:
        fitters = [learner.fit_treatment for learner in self.members]
        treatment = task.rows.treatment
        every_level = None if treatment.levels is None else np.arange(len(treatment.levels))
        rows, held_out = self._held_out(fitters, task, lambda model, rows: model.predict(rows, every_level))
        weights = task.likelihood.weights[rows] / task.likelihood.weights[rows].sum()
        got = task.likelihood.y[rows].astype(int)
        own = held_out if every_level is None else held_out[:, np.arange(len(rows)), got]
        deviance = density_deviance(weights, floor=1e-3 / np.ptp(treatment.dose_range))
        model, shares = super_learner(self.members, lambda i: fitters[i](task), own, deviance)
        if every_level is None:
            return model
        calibrate = _calibration(np.tensordot(shares, held_out, 1), got, weights)
        return replace(
            model, predict=lambda rows, at: pick_levels(calibrate(model.predict(rows, every_level)), rows, at)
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
            if sum(map(len, rows)) >= ENOUGH_HELD_OUT:
                break
        held_out = np.concatenate(predictions, axis=1)
        for learner, own in zip(self.members, held_out):
            if not np.isfinite(own).all():
                raise EdfsemiError(f"The stack's member {describe(learner)!r} predicted missing or infinite values.")
        return np.concatenate(rows), held_out


def _calibration(held_out: Array, got: Array, weights: Array) -> Callable[[Array], Array]:
    """Temperature scaling about the overall shares: the one power that makes the probabilities most likely."""
    centre = np.log(np.maximum(np.bincount(got, weights, minlength=held_out.shape[1]), 1e-12))

    def scaled(p: Array, power: float) -> Array:
        return softmax(centre + power * (np.log(np.maximum(p, 1e-12)) - centre))

    def loss(power: float) -> float:
        return -float(weights @ np.log(scaled(held_out, power)[np.arange(len(got)), got] + 1e-6))

    power = optimize.minimize_scalar(loss, bounds=(0, 1.5), method="bounded", options={"xatol": 1e-3}).x
    return lambda p: scaled(p, power)
