"""Keep predicted means as far from the edges of their range as the data allow."""

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import unbounded_link
from edfsemi.learners.glm.newton import working
from edfsemi.learners.held_out import SelfJudged
from edfsemi.learners.shrinkage import Noise
from edfsemi.nuisance.protocols import Model, Task

_FURTHEST = 0.5  # of the way from an edge to the average
_TRIALS = 24


def off_the_edges(model: SelfJudged, task: Task, tolerance: float) -> Model:
    """The model with the highest floor, and the lowest ceiling, that its held-out predictions do not reject.

    The estimators divide by a probability of treatment, and on the link scale by a mean's distance from the edge. A
    risk of 0.005 where the truth is 0.02 costs next to no deviance, so nothing else in a fit guards against it, but it
    multiplies that row's variance by 16. The bound may cost ``tolerance`` times the dispersion in deviance, so it
    fades as the data grow.
    """
    likelihood, mu, predict = task.likelihood, model.held_out(), model.predict
    link = unbounded_link(*likelihood.family.mean_range)
    score, weight = working(link(mu), likelihood, link)
    dispersion = Noise.of(task).dispersion(score, weight, likelihood.weights, freedom=0)
    low, high = (_bound(mu, likelihood, edge, tolerance * dispersion) for edge in likelihood.family.mean_range)
    return Model(lambda rows, at: np.clip(predict(rows, at), low, high), model.reports, model.notes)


def _bound(mu: Array, likelihood: Likelihood, edge: float, tolerance: float) -> float:
    if np.isinf(edge):
        return edge
    inward = likelihood.average() - edge
    depth = (mu - edge) / (inward or 1.0)
    near = depth < _FURTHEST
    if not near.any():
        return edge
    likelihood, depth = likelihood.take(near), depth[near]
    floors = np.geomspace(max(depth.min(), 1e-12), _FURTHEST, _TRIALS)
    deviances = np.array([likelihood.deviance(edge + inward * np.maximum(depth, floor)).sum() for floor in floors])
    return float(edge + inward * floors[deviances <= deviances.min() + tolerance].max())
