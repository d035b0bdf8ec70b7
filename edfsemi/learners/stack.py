"""A weighted average of learners, with weights chosen on held-out rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError
from edfsemi.families.links import inside
from edfsemi.learners.glm.multinomial import softmax
from edfsemi.nuisance.protocols import Model, Task, describe, pick_levels

_ENOUGH_HELD_OUT = 2_500
_LEAST_WEIGHT = 0.03


@dataclass(frozen=True)
class WeightedAverage:
    """What a `Stack` becomes once its members are learners."""

    members: Sequence[Any]
    folds: int = 3

    def fit_outcome(self, task: Task) -> Model:
        fitters = [learner.fit_outcome for learner in self.members]
        bounds = task.likelihood.resolvable_range()

        def bound(mu: Array) -> Array:
            return inside(np.clip(mu, *bounds), task.likelihood.family.mean_range)

        rows, held_out = self._held_out(fitters, task, lambda model, rows: bound(model.predict(rows, None)))
        likelihood = task.likelihood.take(rows)
        total = likelihood.weights.sum()

        def deviance(mu: Array) -> tuple[float, Array]:
            return likelihood.deviance(mu).sum() / total, -2 * likelihood.precision(mu) * (likelihood.y - mu) / total

        return _average(self.members, fitters, task, held_out, deviance, bound)[0]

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

        model, shares = _average(self.members, fitters, task, own, deviance, lambda density: density)
        if every_level is None:
            return model
        calibrate = _calibration(np.tensordot(shares, held_out, 1), got, weights)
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
        return np.concatenate(rows), np.concatenate(predictions, axis=1)


def _average(
    learners: Sequence[object],
    fitters: Sequence[Callable[[Task], Model]],
    task: Task,
    held_out: Array,
    deviance: Callable[[Array], tuple[float, Array]],
    bound: Callable[[Array], Array],
) -> tuple[Model, Array]:
    """The best average of the members, and their weights. ``deviance`` also gives its gradient."""
    for learner, predictions in zip(learners, held_out):
        if not np.isfinite(predictions).all():
            raise EdfsemiError(f"The stack's member {describe(learner)!r} predicted missing or infinite values.")
    alone = np.array([deviance(predictions)[0] for predictions in held_out])
    weights = _best_weights(held_out, deviance, alone)
    chosen = [(weight, fit(task)) for weight, fit in zip(weights, fitters) if weight > 0]
    report = pd.DataFrame({"member": list(map(describe, learners)), "weight": weights, "deviance": alone})
    report["member"] += report.groupby("member").cumcount().map(lambda copy: f" {copy + 1}" if copy else "")
    model = Model(
        lambda rows, at: np.sum([weight * bound(model.predict(rows, at)) for weight, model in chosen], axis=0),
        reports={"stack": report},
        notes=tuple(note for weight, model in chosen if weight > 0.5 for note in model.notes),
    )
    return model, weights


def _best_weights(held_out: Array, deviance: Callable[[Array], tuple[float, Array]], alone: Array) -> Array:
    # A member that only repeats an earlier one, as boosting does when it finds nothing, gets no weight.
    usable = [
        not any(np.allclose(row, other, rtol=1e-9, atol=0) for other in held_out[:i]) for i, row in enumerate(held_out)
    ]
    predictions, count = held_out[usable], sum(usable)
    unit = np.ptp(alone) or 1.0

    def objective(weights: Array) -> tuple[float, Array]:
        value, gradient = deviance(weights @ predictions / weights.sum())
        slopes = predictions @ gradient
        return (value - alone.min()) / unit, (slopes - slopes @ weights / weights.sum()) / (weights.sum() * unit)

    # The average is the same for any multiple of the weights, so bounds alone keep it convex.
    best = optimize.minimize(
        objective, np.full(count, 1 / count), jac=True, method="L-BFGS-B", bounds=[(1e-9, 1)] * count
    )
    weights = np.zeros(len(held_out))
    weights[usable] = best.x / best.x.sum()
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0
    return weights / weights.sum()


def _calibration(held_out: Array, got: Array, weights: Array) -> Callable[[Array], Array]:
    """Temperature scaling about the overall shares: the one power that makes the probabilities most likely."""
    centre = np.log(np.maximum(np.bincount(got, weights, minlength=held_out.shape[1]), 1e-12))

    def scaled(p: Array, power: float) -> Array:
        return softmax(centre + power * (np.log(np.maximum(p, 1e-12)) - centre))

    def loss(power: float) -> float:
        return -float(weights @ np.log(scaled(held_out, power)[np.arange(len(got)), got] + 1e-6))

    power = optimize.minimize_scalar(loss, bounds=(0, 1.5), method="bounded", options={"xatol": 1e-3}).x
    return lambda p: scaled(p, power)
