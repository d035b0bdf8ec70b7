"""Where a sieve's knots and nodes lie, when they follow the doses' own distribution."""

import math
from dataclasses import dataclass, replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.semiparametric.quadrature import distribution, dose_rule

_FEWEST_NODES = 24
_HEAP = 0.025  # of the rows: with so many at the furthest dose, the default range ends on it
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
    heaps : tuple of bool
        For each end, whether it is a heap with a function to itself, such as those who take none.
    """

    breaks: tuple[float, ...]
    origin: float | None
    nodes: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()
    heaps: tuple[bool, bool] = (False, False)


def rooted(doses: Array, origin: float | None, degree: int) -> tuple[Array, Array]:
    """The scale under the splines, and its slope.

    The root is that of the splines' degree, so that a straight line in the dose is still exactly a spline.
    """
    if origin is None:
        return doses, np.ones(len(doses))
    distance = np.abs(doses - origin)
    root = distance ** (1 / degree)
    return np.sign(doses - origin) * root, root / (degree * distance)


def end_heaps(doses: Array, weights: Array, domain: tuple[float, float]) -> tuple[bool, bool]:
    """For each end of the domain, whether it is a heap of non-users: the end nearer zero, with no dose beyond it."""
    is_low = abs(domain[0]) <= abs(domain[1])
    end, furthest = (domain[0], doses.min()) if is_low else (domain[1], doses.max())
    is_heap = bool(end == furthest and np.average(doses == end, weights=weights) >= _HEAP)
    return is_heap and is_low, is_heap and not is_low


def place_knots(
    distinct: Array, shares: Array, domain: tuple[float, float], degree: int, intervals: int, heaps: tuple[bool, bool]
) -> Placement:
    """Knots at quantiles of the doses within the domain. A heap counts for at most half an interval.

    An end that ``heaps`` marks gets an interval to itself, if there is one to spare. Its B-spline is then zero at every
    other dose.
    """
    heaps = heaps if intervals > sum(heaps) and degree else (False, False)
    capped = np.minimum(shares, shares.sum() / intervals / 2)
    for _ in range(20):
        capped = np.minimum(capped, max(capped.sum() / intervals / 2, capped.min()))
    ranks = np.cumsum(capped) - capped / 2
    quantiles = np.linspace(ranks[int(heaps[0])], ranks[-1 - heaps[1]], intervals + 1 - sum(heaps))
    inner = np.interp(quantiles[1 - heaps[0] : len(quantiles) - 1 + heaps[1]], ranks, distinct)

    low, high = domain
    median = np.interp(capped.sum() / 2, ranks, distinct)
    short, long = sorted([median - low, high - median])
    origin = None
    if degree > 1 and long > _SKEWED * short:
        # A logarithm of the distance from here would put the median half-way along the range.
        gap = max(short**2 / (long - short), _NEAREST_ORIGIN * (high - low))
        origin = float(low - gap if median - low == short else high + gap)
    return Placement((low, *inner.tolist(), high), origin, heaps=heaps)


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
    return replace(knots, nodes=tuple(nodes.tolist()), weights=tuple(masses.tolist()))


def fewer_knots(knots: Placement) -> Placement:
    """Some of the knots, with the same nodes: one to three intervals in place of up to 20, and those of any heaps."""
    first, last = int(knots.heaps[0]), len(knots.breaks) - 1 - knots.heaps[1]
    kept = np.linspace(first, last, max(math.isqrt((last - first) // 2), 1) + 1).round().astype(int)
    return replace(knots, breaks=tuple(knots.breaks[k] for k in sorted({0, *kept, len(knots.breaks) - 1})))


def greville_points(breaks: Array, degree: int) -> Array:
    """The mean of each B-spline's inner knots. They are the coefficients of a straight line."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(breaks, degree, mode="edge"), degree + 2)
    return windows[:, slice(1, -1) if degree else slice(None)].mean(axis=1)


def second_differences(rows: Array, places: Array) -> Array:
    """Of rows at some ordered places, scaled for their spacing. Those of evenly spaced rows are the plain ones."""
    steps = np.diff(places) / np.mean(np.diff(places))
    return np.diff(np.diff(rows, axis=0) / steps[:, None], axis=0) / np.sqrt((steps[1:] + steps[:-1]) / 2)[:, None]
