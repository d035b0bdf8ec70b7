"""What every stack is: a super learner, the average of some members whose held-out predictions have least deviance."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import MOST_ROWS, subsample
from edfsemi.data.rows import Rows
from edfsemi.families.likelihood import Likelihood
from edfsemi.learners.bounds import bounded, span_bounds
from edfsemi.nuisance.protocols import Model, Task, describe

Deviance = Callable[[Array], tuple[float, Array]]  # of some rows' predictions, with its gradient

EVENNESS = 0.6  # of the default stacks: the Dirichlet prior's strength, in rows' worth of deviance
_LEAST_WEIGHT = 0.03


def mean_deviance(likelihood: Likelihood) -> Deviance:
    """The deviance of means, for each unit of weight."""
    total = likelihood.weights.sum()

    def deviance(mu: Array) -> tuple[float, Array]:
        return likelihood.deviance(mu).sum() / total, -2 * likelihood.precision(mu) * (likelihood.y - mu) / total

    return deviance


def density_deviance(weights: Array, floor: float) -> Deviance:
    """Minus twice the mean log of densities. The floor keeps one stray row from deciding a member's weight."""
    shares = weights / weights.sum()
    return lambda density: (-2 * shares @ np.log(density + floor), -2 * shares / (density + floor))


def super_learner(
    members: Sequence[object], fit: Callable[[int], Model], held_out: Array, deviance: Deviance, evenness: float = 0.0
) -> tuple[Model, Array]:
    """The members' best average, and their weights. ``fit`` gives a member's model by its number, if it has weight.

    ``evenness`` multiplies the log of a Dirichlet prior, which shares the weight among members that the data cannot
    tell apart.
    """
    alone = np.array([deviance(predictions)[0] for predictions in held_out])
    weights = _best_weights(held_out, alone, deviance, evenness)
    chosen = [(weights[number], fit(number)) for number in np.flatnonzero(weights).tolist()]
    predictors = [(weight, model.predict) for weight, model in chosen]  # a whole model may hold its training rows

    def predict(rows: Rows, at: Array | None) -> Array:
        return np.sum([weight * own(rows, at) for weight, own in predictors], axis=0)

    names = list(map(describe, members))
    numbered = [f"{name} {copy + 1}" if (copy := names[:i].count(name)) else name for i, name in enumerate(names)]
    reports = {"stack": pd.DataFrame({"member": numbered, "weight": weights, "deviance": alone})}
    notes = tuple(note for weight, model in chosen if weight > 0.5 for note in model.notes)
    return Model(predict, reports, notes, bounds=sum((model.bounds for _, model in chosen), ())), weights


def super_learner_of_means(
    members: Sequence[object], fit: Callable[[int], Model], held_out: Array, rows: Array, task: Task, prior: float = 0.0
) -> tuple[Model, Array, Array]:
    """The `super_learner` of members that are held to `span_bounds`, their weights, and its own held-out means.

    ``held_out`` has a column for each of the task's ``rows``. ``prior`` is the evenness, in units of the dispersion.
    """
    bounds, judges = span_bounds(held_out, task), subsample(len(rows), 5 * MOST_ROWS)
    clipped, likelihood = bounds.clip(held_out), task.likelihood.take(rows[judges])
    deviance, shares = mean_deviance(likelihood), likelihood.weights / likelihood.weights.sum()
    judged = clipped[:, judges]
    evenness = prior * min(deviance(mu)[0] for mu in judged) * shares @ shares
    model, weights = super_learner(members, lambda i: bounded(fit(i), bounds), judged, deviance, evenness)
    return replace(model, bounds=model.bounds + bounds.report(held_out[weights > 0])), weights, weights @ clipped


def _best_weights(held_out: Array, alone: Array, deviance: Deviance, evenness: float) -> Array:
    # A member that only repeats an earlier one, as boosting does when it finds nothing, gets no weight.
    usable = [
        not any(np.allclose(row, other, rtol=1e-9, atol=0) for other in held_out[:i]) for i, row in enumerate(held_out)
    ]
    predictions, excess = held_out[usable], alone[usable] - alone.min()
    unit = max(np.median(excess), evenness) or 1.0

    def objective(sizes: Array) -> tuple[float, Array]:
        weights = sizes / sizes.sum()
        value, gradient = deviance(weights @ predictions)
        value, slopes = value - evenness * np.log(weights).sum(), predictions @ gradient - evenness / weights
        return (value - alone.min()) / unit, (slopes - slopes @ weights) / (sizes.sum() * unit)

    # The average is the same for any multiple of the weights, so bounds alone keep it convex. A start near the best
    # member keeps a wild one's steep gradient from ending the search.
    start = np.where(excess == excess.min(), 1.0, np.where(excess > 100 * unit, 1e-9, 0.3))
    best = optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=[(1e-9, 1)] * len(start), options={"ftol": 1e-5}
    )
    weights = np.zeros(len(held_out))
    weights[usable] = best.x / best.x.sum()
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0
    return weights / weights.sum()
