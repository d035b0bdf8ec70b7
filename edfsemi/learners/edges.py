"""Keep predicted means as far from the edges of their range as the data allow."""

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import unbounded_link
from edfsemi.learners.glm.newton import working
from edfsemi.learners.shrinkage import Noise
from edfsemi.nuisance.protocols import Task

_SHARE_OF_ERROR = 0.33
_TOLERANCE = 3.0  # in held-out deviance, over the dispersion
_FURTHEST = 0.5  # of the way from an edge to the average
_TRIALS = 24


def widest_range(task: Task) -> tuple[float, float]:
    """The means that a flexible learner may predict: those that the data can tell from an edge.

    A probability of treatment may go nearer, to half a row's worth, so that a lack of overlap shows.
    """
    edges, resolvable = task.likelihood.family.mean_range, task.likelihood.resolvable_range()
    if task.rows.has_treatment or not task.likelihood.family.support.ends_only:
        return resolvable
    return edges[0] + (resolvable[0] - edges[0]) / 20, edges[1] + (resolvable[1] - edges[1]) / 20


def safe_range(held_out: Array, freedom: float, task: Task) -> tuple[float, float]:
    """A floor and a ceiling for a model with these held-out predictions and degrees of freedom.

    The estimators divide by a probability of treatment, and on the link scale by a mean's distance from the edge. A
    risk of 0.005 where the truth is 0.02 costs next to no deviance, so nothing else in a fit guards against it, but it
    multiplies that row's variance by 16. A bound brings bias instead. So it may move the predictor by only a part of
    the mean squared error that the fit has anyway, which fades as the data grow, and the held-out outcomes must not
    reject it.
    """
    likelihood, link = task.likelihood, unbounded_link(*task.likelihood.family.mean_range)
    score, weight = working(link(held_out), likelihood, link)
    dispersion = Noise.of(task).dispersion(score, weight, likelihood.weights, freedom=0)
    low, high = (_bound(held_out, likelihood, edge, freedom, dispersion) for edge in likelihood.family.mean_range)
    return low, high


def _bound(mu: Array, likelihood: Likelihood, edge: float, freedom: float, dispersion: float) -> float:
    inward = likelihood.average() - edge
    if not (inward and np.any(likelihood.y == edge)):  # only an outcome on the edge makes its neighbourhood noisy
        return edge
    link, depth = unbounded_link(*likelihood.family.mean_range), (mu - edge) / inward
    eta, shares, near = link(mu), likelihood.sizes / likelihood.sizes.sum(), depth < _FURTHEST
    if np.all(likelihood.y[near] == edge):
        return edge
    # With equal leverages, a row's predictor has variance dispersion * freedom / (n * information).
    unit = _SHARE_OF_ERROR * dispersion * freedom / len(mu)
    elsewhere = shares[~near] @ (1 / working(eta, likelihood, link)[1][~near])
    likelihood, depth, eta, shares = likelihood.take(near), depth[near], eta[near], shares[near]

    bound, least = edge, np.inf
    for floor in np.geomspace(max(depth.min(), 1e-12), _FURTHEST, _TRIALS):
        raised = edge + inward * np.maximum(depth, floor)
        deviance, moved = likelihood.deviance(raised).sum(), link(raised)
        least, error = min(least, deviance), unit * (elsewhere + shares @ (1 / working(moved, likelihood, link)[1]))
        rejected = deviance > least + _TOLERANCE * dispersion
        if rejected and np.all(likelihood.y[depth <= floor] == edge):
            return edge  # these rows may truly be on the edge, and a floor would hide that from the diagnostics
        if rejected or shares @ (moved - eta) ** 2 > error:
            break
        bound = edge + inward * floor
    return float(bound)
