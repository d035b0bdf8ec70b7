"""The three rules by which our learners bound their means."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.families.bounds import Bounds
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import inside, unbounded_link
from edfsemi.learners.glm.newton import working
from edfsemi.learners.shrinkage import estimate_dispersion
from edfsemi.nuisance.protocols import Model, Task

AnyModel = TypeVar("AnyModel", bound=Model)

CLEAR_GAIN = 3.0  # the difference in held-out deviance, over the dispersion, that is not put down to chance
_SHARE_OF_ERROR = 0.33
_FURTHEST = 0.5  # of the way from an edge to the average
_DOSE_CUTS = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)


def bounded(model: AnyModel, bounds: Bounds, mu: Array | None = None, a: Array | None = None) -> AnyModel:
    """The model with its predictions held within the bounds, and a report on its training means if they are given."""
    predict = model.predict
    return replace(
        model,
        predict=lambda rows, at: bounds.clip(predict(rows, at), rows.a() if at is None else at),
        bounds=model.bounds + (() if mu is None else bounds.report(mu, a)),
    )


def resolvable_bounds(task: Task) -> Bounds:
    """For every flexible learner: the means that the data can tell from an edge of the family's range.

    A probability of treatment may go nearer, to half a row's worth, so that a lack of overlap shows.
    """
    family = task.likelihood.family
    lower, upper = task.once(resolvable_bounds, task.likelihood.resolvable_range)
    if family.support.ends_only and not task.rows.has_treatment:
        lower, upper = (edge + (limit - edge) / 20 for edge, limit in zip(family.mean_range, (lower, upper)))
    return Bounds.between("resolvable", lower, upper)


def span_bounds(held_out: Array, task: Task) -> Bounds:
    """For the members of a stack: near the span of their held-out predictions, which vouch for no other means.

    A prediction may pass the span of the members' median by half as much again, and may go only half-way from it to an
    edge of the family's range.
    """
    edges = task.likelihood.family.mean_range
    low, high = np.median(held_out.min(axis=1)), np.median(held_out.max(axis=1))
    reach = max(high - low, np.std(task.likelihood.y)) / 2
    wide = np.array([max(low - reach, (low + edges[0]) / 2), min(high + reach, (high + edges[1]) / 2)])
    return Bounds.between("span", *inside(resolvable_bounds(task).clip(wide), edges))


def variance_bounds(mu: Array, df: float, task: Task) -> Bounds:
    """For the default stack: as far from the edges as its held-out means ``mu`` and its degrees of freedom allow.

    The estimators divide by a probability of treatment, and on the link scale by a mean's distance from the edge. A
    risk of 0.005 where the truth is 0.02 costs next to no deviance, so nothing else in a fit guards against it, but it
    multiplies that row's variance by 16. A bound brings bias instead. So it may move the predictor by only a part of
    the mean squared error that the fit has anyway, which fades as the data grow, and the held-out outcomes must not
    reject it. It is a share of the average at each treatment, so that it never lifts a whole arm.
    """
    likelihood, edges = task.likelihood, task.likelihood.family.mean_range
    link = unbounded_link(*edges)
    dispersion = estimate_dispersion(task, *working(link(mu), likelihood, link), 0, likelihood.weights)
    typical = _average_by_treatment(mu, task)
    depths = [_least_depth(mu, typical(task.rows.a()), likelihood, edge, df, dispersion) for edge in edges]

    def limits(a: Array | None) -> tuple[Array | float, Array | float]:
        assert a is not None
        lower, upper = (edge + depth * (typical(a) - edge) if depth else edge for edge, depth in zip(edges, depths))
        return lower, upper

    return Bounds("variance", limits)


def _average_by_treatment(mu: Array, task: Task) -> Callable[[Array], Array]:
    """The average of ``mu`` at each level, or about each dose."""
    a, sizes = task.rows.a(), task.likelihood.sizes
    if not task.rows.has_treatment:
        return lambda at: np.full(len(at), sizes @ mu / sizes.sum())
    is_dose = task.rows.treatment.levels is None
    bins = np.unique(np.searchsorted(np.quantile(a, _DOSE_CUTS), a) if is_dose else a, return_inverse=True)[1]
    centres, averages = (np.bincount(bins, sizes * values) / np.bincount(bins, sizes) for values in (a, mu))
    return lambda at: np.interp(at, centres, averages)


def _least_depth(mu: Array, typical: Array, likelihood: Likelihood, edge: float, df: float, dispersion: float) -> float:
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
    # With equal leverages, a row's predictor has variance dispersion * df / (n * information).
    unit = _SHARE_OF_ERROR * dispersion * df / len(mu)
    elsewhere = shares[~near] @ (1 / working(eta, likelihood, link)[1][~near])
    likelihood = likelihood.take(near)
    depth, inward, eta, shares, on_edge = (values[near] for values in (depth, typical - edge, eta, shares, on_edge))

    allowed, least = 0.0, np.inf
    for floor in np.geomspace(max(depth.min(), 1e-12), _FURTHEST, 24):
        raised = edge + inward * np.maximum(depth, floor)
        deviance, moved = likelihood.deviance(raised).sum(), link(raised)
        least, error = min(least, deviance), unit * (elsewhere + shares @ (1 / working(moved, likelihood, link)[1]))
        rejected = deviance > least + CLEAR_GAIN * dispersion
        if rejected and on_edge[depth <= floor].all():
            return 0.0  # these rows may truly be on the edge, and a floor would hide that from the diagnostics
        if rejected or shares @ (moved - eta) ** 2 > error:
            break
        allowed = float(floor)
    return allowed
