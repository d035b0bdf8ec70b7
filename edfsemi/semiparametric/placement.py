"""Where a sieve's knots and nodes lie, when they follow the doses' own distribution."""

from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.semiparametric.quadrature import distribution, dose_rule

_FEWEST_NODES = 24
_SKEWED = 1.5  # the longer side of the median, over the shorter
_NEAREST_ORIGIN = 0.005  # of the range; any nearer, and the slope at that end is all noise


@dataclass(frozen=True)
class Placement:
    """A sieve's knots, in the dose's units, and a rule for averaging over the doses within its domain.

    Attributes
    ----------
    breaks : tuple of float
        The distinct knots, ends included.
    origin : float or None
        For a skewed dose, a point beyond the crowded end. The splines are then of a root of the distance from it.
    nodes, weights : tuple of float
        The weights sum to the share of the doses that lie within the domain.
    """

    breaks: tuple[float, ...]
    origin: float | None
    nodes: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()


def rooted(doses: Array, origin: float | None, degree: int) -> tuple[Array, Array]:
    """The scale under the splines, and its slope.

    The root is that of the splines' degree, so that a straight line in the dose is still exactly a spline.
    """
    if origin is None:
        return doses, np.ones(len(doses))
    distance = np.abs(doses - origin)
    root = distance ** (1 / degree)
    return np.sign(doses - origin) * root, root / (degree * distance)


def place_knots(distinct: Array, shares: Array, domain: tuple[float, float], degree: int, intervals: int) -> Placement:
    """Knots at quantiles of the doses within the domain. A heap counts for at most half an interval."""
    capped = np.minimum(shares, shares.sum() / intervals / 2)
    for _ in range(20):
        capped = np.minimum(capped, max(capped.sum() / intervals / 2, capped.min()))
    ranks = np.cumsum(capped) - capped / 2
    inner = np.interp(np.linspace(ranks[0], ranks[-1], intervals + 1)[1:-1], ranks, distinct)

    low, high = domain
    median = np.interp(capped.sum() / 2, ranks, distinct)
    short, long = sorted([median - low, high - median])
    origin = None
    if degree > 1 and long > _SKEWED * short:
        # A logarithm of the distance from here would put the median half-way along the range.
        gap = max(short**2 / (long - short), _NEAREST_ORIGIN * (high - low))
        origin = float(low - gap if median - low == short else high + gap)
    return Placement((low, *inner.tolist(), high), origin)


def place_nodes(knots: Placement, degree: int, doses: Array, weights: Array) -> Placement:
    """The knots, with a rule that integrates any product of two of their splines over these doses."""
    distinct, shares = distribution(doses, weights)
    tied = 2 * len(distinct) < len(doses)
    within = (distinct >= knots.breaks[0]) & (distinct <= knots.breaks[-1])
    distinct, shares = distinct[within], shares[within]
    scale, cuts = (rooted(values, knots.origin, degree)[0] for values in (distinct, np.array(knots.breaks[1:-1])))
    count = max(degree + 1, -(-_FEWEST_NODES // (len(cuts) + 1)))
    places, masses = dose_rule(scale, shares, cuts, count, tied=tied)
    nodes = places if knots.origin is None else knots.origin + np.sign(places) * np.abs(places) ** degree
    own = np.minimum(np.searchsorted(scale, places), len(scale) - 1)
    nodes = np.where(scale[own] == places, distinct[own], np.clip(nodes, distinct[0], distinct[-1]))  # to the digit
    return Placement(knots.breaks, knots.origin, tuple(nodes.tolist()), tuple(masses.tolist()))
