"""A few doses that stand for many: to integrate over their distribution, and to interpolate between."""

from itertools import pairwise

import numpy as np

from edfsemi._runtime.arrays import Array

_HEAP = 0.03  # the share of the rows at which a dose is always a node


def distribution(doses: Array, weights: Array) -> tuple[Array, Array]:
    """The distinct doses, and the share of the weight on each."""
    distinct, codes = np.unique(doses, return_inverse=True)
    return distinct, np.bincount(codes, weights) / weights.sum()


def dose_rule(distinct: Array, shares: Array, cuts: Array, count: int, *, tied: bool) -> tuple[Array, Array]:
    """Nodes and weights with which a sum is the average over the doses: about ``count`` between each two cuts.

    Heaps are nodes, as are all the doses of a stretch that has few. The rest get Gauss's rule for their own
    distribution. If doses are ``tied``, as whole numbers are, every node is a dose that someone had.
    """
    heaped = shares >= _HEAP
    rules = [(distinct[heaped], shares[heaped])]
    distinct, shares = distinct[~heaped], shares[~heaped]
    for start, end in pairwise([0, *np.searchsorted(distinct, cuts), len(distinct)]):
        points, masses = distinct[start:end], shares[start:end]
        rules.append((points, masses) if len(points) <= 2 * count else _gauss(points, masses, count, tied))
    nodes, weights = map(np.concatenate, zip(*rules))
    order = np.argsort(nodes, kind="stable")
    return nodes[order], weights[order]


def _gauss(points: Array, masses: Array, count: int, tied: bool) -> tuple[Array, Array]:
    """Golub and Welsch's rule, from the three-term recurrence of the distribution's orthogonal polynomials."""
    u = (points - points[0]) / np.ptp(points)
    jacobi = np.zeros((count + 1, count + 1))
    before, current = np.zeros(len(u)), np.sqrt(masses / masses.sum())
    for k in range(count):
        jacobi[k, k] = current @ (u * current)
        following = (u - jacobi[k, k]) * current - jacobi[k, k - 1] * before
        jacobi[k + 1, k] = np.linalg.norm(following)
        before, current = current, following / jacobi[k + 1, k]
    places, vectors = np.linalg.eigh(jacobi[:count, :count])
    if not tied:
        return points[0] + np.ptp(points) * np.clip(places, 0, 1), masses.sum() * vectors[0] ** 2

    nearest = np.unique(np.abs(u[:, None] - places).argmin(axis=0))
    powers = np.polynomial.legendre.legvander(2 * u - 1, len(nearest) - 1)
    weights = np.linalg.lstsq(powers[nearest].T, masses @ powers, rcond=None)[0]
    if weights.min() > 0:
        return points[nearest], weights
    return points[nearest], np.bincount(np.abs(u[:, None] - u[nearest]).argmin(axis=1), masses)


def bracket(nodes: Array, at: Array) -> Array:
    """For each dose, the number of the node at the start of the gap that holds it."""
    return np.clip(np.searchsorted(nodes, at, side="right") - 1, 0, len(nodes) - 2)


def interpolate(nodes: Array, table: Array, at: Array) -> Array:
    """Each row of a table of rows by nodes, at that row's own dose.

    The line between two nodes is bent by the lesser of the curvatures on either side. That is exact for a
    parabola, and does not overshoot at a step.
    """
    rows, left = np.arange(len(at)), bracket(nodes, at)

    def slope(start: Array) -> Array:
        return (table[rows, start + 1] - table[rows, start]) / (nodes[start + 1] - nodes[start])

    def curvature(start: Array) -> Array:
        start = np.clip(start, 0, len(nodes) - 3)
        return (slope(start + 1) - slope(start)) / (nodes[start + 2] - nodes[start])

    first, second = curvature(left - 1), curvature(left)
    bend = np.where(np.abs(first) < np.abs(second), first, second) * (first * second > 0)
    return table[rows, left] + (at - nodes[left]) * (slope(left) + bend * (at - nodes[left + 1]))
