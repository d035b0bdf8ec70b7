"""What every stack shares: weights that minimise a held-out deviance, and a guard against wild predictions."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import optimize

from edfsemi._runtime.arrays import Array
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import inside
from edfsemi.learners.edges import widest_range
from edfsemi.learners.glm.multinomial import softmax
from edfsemi.nuisance.protocols import Model, Task, describe

Deviance = Callable[[Array], tuple[float, Array]]  # of some rows' predictions, with its gradient

_LEAST_WEIGHT = 0.03


def mean_deviance(likelihood: Likelihood) -> Deviance:
    """The deviance of means, for each unit of weight."""
    total = likelihood.weights.sum()

    def deviance(mu: Array) -> tuple[float, Array]:
        return likelihood.deviance(mu).sum() / total, -2 * likelihood.precision(mu) * (likelihood.y - mu) / total

    return deviance


def best_weights(held_out: Array, deviance: Deviance, evenness: float = 0.0) -> Array:
    """The weights of the members' best average.

    ``evenness`` multiplies the log of a Dirichlet prior, which shares the weight among members that the data cannot
    tell apart.
    """
    # A member that only repeats an earlier one, as boosting does when it finds nothing, gets no weight.
    usable = [
        not any(np.allclose(row, other, rtol=1e-9, atol=0) for other in held_out[:i]) for i, row in enumerate(held_out)
    ]
    predictions, count = held_out[usable], sum(usable)
    alone = np.array([deviance(row)[0] for row in predictions])
    unit = max(np.median(alone) - alone.min(), evenness) or 1.0

    def objective(sizes: Array) -> tuple[float, Array]:
        weights = sizes / sizes.sum()
        value, gradient = deviance(weights @ predictions)
        value, slopes = value - evenness * np.log(weights).sum(), predictions @ gradient - evenness / weights
        return (value - alone.min()) / unit, (slopes - slopes @ weights) / (sizes.sum() * unit)

    # The average is the same for any multiple of the weights, so bounds alone keep it convex. A start near the best
    # member keeps a wild one's steep gradient from ending the search.
    start = np.where(alone == alone.min(), 1.0, np.where(alone - alone.min() > 100 * unit, 1e-9, 0.3))
    best = optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=[(1e-9, 1)] * count, options={"ftol": 1e-5}
    )
    weights = np.zeros(len(held_out))
    weights[usable] = best.x / best.x.sum()
    weights[weights < min(_LEAST_WEIGHT, weights.max())] = 0
    return weights / weights.sum()


def plausible_range(held_out: Array, task: Task) -> tuple[float, float]:
    """The means that a member may predict, given the members' held-out predictions.

    Held-out rows vouch for a member only over the means that they span. So a prediction may pass the span of the
    members' median by half as much again, and may go only half-way from it to an edge of the family's range.
    """
    edges, (floor, ceiling) = task.likelihood.family.mean_range, widest_range(task)
    low, high = np.median(held_out.min(axis=1)), np.median(held_out.max(axis=1))
    reach = max(high - low, np.std(task.likelihood.y)) / 2
    wide = max(low - reach, (low + edges[0]) / 2, floor), min(high + reach, (high + edges[1]) / 2, ceiling)
    return tuple(inside(np.array(wide), edges).tolist())


def average(models: Sequence[tuple[float, Model]], bounds: tuple[float, float], report: pd.DataFrame) -> Model:
    """The weighted average of the models' predictions, each held within the bounds."""
    predictors = [(weight, model.predict) for weight, model in models]
    return Model(
        lambda rows, at: np.sum([weight * np.clip(predict(rows, at), *bounds) for weight, predict in predictors], 0),
        reports={"stack": report},
        notes=tuple(note for weight, model in models if weight > 0.5 for note in model.notes),
    )


def weights_table(members: Sequence[object], weights: Array, deviances: Sequence[float] | Array) -> pd.DataFrame:
    """A stack's report. Members of the same name are numbered."""
    names = list(map(describe, members))
    numbered = [f"{name} {copy + 1}" if (copy := names[:i].count(name)) else name for i, name in enumerate(names)]
    return pd.DataFrame({"member": numbered, "weight": weights, "deviance": deviances})


def calibration(held_out: Array, got: Array, weights: Array) -> Callable[[Array], Array]:
    """Temperature scaling about the overall shares: the one power that makes the probabilities most likely."""
    centre = np.log(np.maximum(np.bincount(got, weights, minlength=held_out.shape[1]), 1e-12))

    def scaled(p: Array, power: float) -> Array:
        return softmax(centre + power * (np.log(np.maximum(p, 1e-12)) - centre))

    def loss(power: float) -> float:
        return -float(weights @ np.log(scaled(held_out, power)[np.arange(len(got)), got] + 1e-6))

    power = optimize.minimize_scalar(loss, bounds=(0, 1.5), method="bounded", options={"xatol": 1e-3}).x
    return lambda p: scaled(p, power)
