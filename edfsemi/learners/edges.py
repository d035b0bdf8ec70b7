"""Keep predicted means as far from the edges of their range as the data allow."""

from collections.abc import Callable

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import unbounded_link
from edfsemi.learners.glm.newton import working
from edfsemi.learners.held_out import SelfJudged
from edfsemi.learners.shrinkage import Noise
from edfsemi.nuisance.protocols import Model, Task

_SHARE_OF_ERROR = 0.33
_TOLERANCE = 3.0  # in held-out deviance, over the dispersion
_FURTHEST = 0.5  # of the way from an edge to the average
_TRIALS = 24
_DOSE_CUTS = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)


def widest_range(task: Task) -> tuple[float, float]:
    """The means that a flexible learner may predict: those that the data can tell from an edge.

    A probability of treatment may go nearer, to half a row's worth, so that a lack of overlap shows.
    """
    edges, resolvable = task.likelihood.family.mean_range, task.likelihood.resolvable_range()
    if task.rows.has_treatment or not task.likelihood.family.support.ends_only:
        return resolvable
    return edges[0] + (resolvable[0] - edges[0]) / 20, edges[1] + (resolvable[1] - edges[1]) / 20


def off_the_edges(model: SelfJudged, task: Task) -> Model:
    """The model, with a floor and a ceiling on its predictions.

    The estimators divide by a probability of treatment, and on the link scale by a mean's distance from the edge. A
    risk of 0.005 where the truth is 0.02 costs next to no deviance, so nothing else in a fit guards against it, but it
    multiplies that row's variance by 16. A bound brings bias instead. So it may move the predictor by only a part of
    the mean squared error that the fit has anyway, which fades as the data grow, and the held-out outcomes must not
    reject it. It is a share of the average at each treatment, so that it never lifts a whole arm.
    """
    likelihood, mu, predict = task.likelihood, model.held_out(), model.predict
    edges = likelihood.family.mean_range
    score, weight = working(unbounded_link(*edges)(mu), likelihood, unbounded_link(*edges))
    dispersion = Noise.of(task).dispersion(score, weight, likelihood.weights, freedom=0)
    typical = _average_by_treatment(mu, task)
    own = typical(task.rows.a())
    depths = [_least_depth(mu, own, likelihood, edge, model.freedom, dispersion) for edge in edges]

    def bounded(rows: Rows, at: Array | None) -> Array:
        average = typical(rows.a() if at is None else at)
        low, high = (edge + depth * (average - edge) if depth else edge for edge, depth in zip(edges, depths))
        return np.clip(predict(rows, at), low, high)

    return Model(bounded, model.reports, model.notes)


def _average_by_treatment(mu: Array, task: Task) -> Callable[[Array], Array]:
    """The average of ``mu`` at each level, or about each dose."""
    a, sizes = task.rows.a(), task.likelihood.sizes
    if not task.rows.has_treatment:
        return lambda at: np.full(len(at), sizes @ mu / sizes.sum())
    is_dose = task.rows.treatment.levels is None
    bins = np.unique(np.searchsorted(np.quantile(a, _DOSE_CUTS), a) if is_dose else a, return_inverse=True)[1]
    centres, averages = (np.bincount(bins, sizes * values) / np.bincount(bins, sizes) for values in (a, mu))
    return lambda at: np.interp(at, centres, averages)


def _least_depth(
    mu: Array, typical: Array, likelihood: Likelihood, edge: float, freedom: float, dispersion: float
) -> float:
    """How far to keep from an edge, as a share of the way to the typical mean."""
    on_edge = likelihood.y == edge
    if not on_edge.any():  # only an outcome on the edge makes its neighbourhood noisy
        return 0.0
    depth = (mu - edge) / (typical - edge)
    near = depth < _FURTHEST
    if on_edge[near].all():
        return 0.0
    link = unbounded_link(*likelihood.family.mean_range)
    eta, shares = link(mu), likelihood.sizes / likelihood.sizes.sum()
    # With equal leverages, a row's predictor has variance dispersion * freedom / (n * information).
    unit = _SHARE_OF_ERROR * dispersion * freedom / len(mu)
    elsewhere = shares[~near] @ (1 / working(eta, likelihood, link)[1][~near])
    likelihood = likelihood.take(near)
    depth, inward, eta, shares, on_edge = (values[near] for values in (depth, typical - edge, eta, shares, on_edge))

    allowed, least = 0.0, np.inf
    for floor in np.geomspace(max(depth.min(), 1e-12), _FURTHEST, _TRIALS):
        raised = edge + inward * np.maximum(depth, floor)
        deviance, moved = likelihood.deviance(raised).sum(), link(raised)
        least, error = min(least, deviance), unit * (elsewhere + shares @ (1 / working(moved, likelihood, link)[1]))
        rejected = deviance > least + _TOLERANCE * dispersion
        if rejected and on_edge[depth <= floor].all():
            return 0.0  # these rows may truly be on the edge, and a floor would hide that from the diagnostics
        if rejected or shares @ (moved - eta) ** 2 > error:
            break
        allowed = float(floor)
    return allowed
