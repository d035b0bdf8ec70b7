"""For each variable, a few uncorrelated functions of it, from the smoothest to the roughest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import subsample

MOST_FUNCTIONS = 8
_HIGHEST = 4.0  # value of a function
_LONG_TAIL = 4  # times the distance between the outer deciles
_FIRST_CURVE = 0.3  # prior variance of the smoothest curve, beside the straight line's 1


@dataclass(frozen=True, eq=False)
class Margin:
    """Functions of one variable, with mean 0 and variance near 1, or less if they are peaked.

    Attributes
    ----------
    evaluate : callable
        From values to a table with a row for each function.
    prior : ndarray
        The relative prior variance of each function's coefficient: the reciprocal of its roughness.
    """

    evaluate: Callable[[Array], Array]
    prior: Array


def level_margin(a: Array, count: int) -> Margin:
    """Contrasts among the levels of a treatment, none of them favoured."""
    shares = np.bincount(a.astype(int), minlength=count) / len(a)
    contrasts = linalg.helmert(count) * np.sqrt(count)
    contrasts -= (contrasts @ shares)[:, None]
    return Margin(lambda values: contrasts[:, values.astype(int)], np.ones(count - 1))


def smooth_margin(x: Array, functions: int = MOST_FUNCTIONS) -> Margin:
    """A straight line, then the cubic splines that make the curvature penalty diagonal (Demmler and Reinsch).

    Every function is flat beyond the range of ``x``, so that no prediction runs away.
    """
    x = _without_strays(np.sort(x[subsample(len(x))]))
    if x[0] == x[-1]:
        return Margin(lambda values: np.empty((0, len(values))), np.empty(0))
    margin = _of_unit_variance(x, functions)
    # A function that lives on a few rows, such as a rare category's, would be huge there, and its products more so.
    distinct = np.unique(x)
    probes = np.append(distinct[:: 1 + len(distinct) // 200], x[-1])
    scale = np.minimum(1, _HIGHEST / np.abs(margin.evaluate(probes)).max(axis=1, keepdims=True))
    return Margin(lambda values: scale * margin.evaluate(values), margin.prior)


def _of_unit_variance(x: Array, functions: int) -> Margin:
    pull, plain = _pulling_in(x), _standardised(lambda values: values, x)
    if np.all((x == x[0]) | (x == x[-1])):
        return Margin(lambda values: plain(values)[None, :], np.ones(1))
    line = plain if pull is None else _standardised(pull, x)
    u = line(x)

    # Half-way between equal spacing and equal counts: knots follow the data, but the tails get some too.
    low, high = u[len(u) // 200], u[-1 - len(u) // 200]
    distinct, counts = np.unique(np.clip(u, low, high), return_counts=True)
    grid = np.linspace(0, 1, functions + 1)
    by_count = np.interp(grid * (len(distinct) - 1), np.arange(len(distinct)), distinct)
    knots = distinct if len(distinct) <= len(grid) else (by_count + low + (high - low) * grid) / 2
    if len(knots) < 3:
        return Margin(lambda values: line(values)[None, :], np.ones(1))

    cardinal = np.linalg.pinv(_cubics(knots, knots))  # the splines that are 1 at one knot, and 0 at the others
    values, bends = (cardinal @ basis(distinct, knots) * np.sqrt(counts / len(u)) for basis in (_cubics, _bends))
    gram = values @ values.T + 1e-4 / len(knots) * np.eye(len(knots))
    roughness, vectors = linalg.eigh(bends @ bends.T, gram, check_finite=False)
    curves = vectors[:, 2:].T @ cardinal  # the first two span the straight lines
    roughness = np.maximum(roughness[2:], 1e-9 * roughness[-1])

    # A long-tailed variable may still act through its own straight line.
    slope = 0.0 if pull is None else np.mean(plain(x) * u)
    extra = [] if pull is None else [_standardised(lambda values: plain(values) - slope * line(values), x)]

    def evaluate(values: Array) -> Array:
        straight = line(values)
        return np.vstack([straight, *(f(values) for f in extra), curves @ _cubics(straight.clip(low, high), knots)])

    return Margin(evaluate, np.r_[1.0, [_FIRST_CURVE] * len(extra), _FIRST_CURVE * roughness[0] / roughness])


def _cubics(u: Array, knots: Array) -> Array:
    """A basis of the not-a-knot cubic splines, as rows. It is several times quicker to evaluate than B-splines."""
    basis = np.empty((len(knots), len(u)))
    basis[0], basis[1], basis[2] = 1, u, u * u
    distances = np.abs(u - _centres(knots), out=basis[3:])
    distances *= distances * distances
    return basis


def _bends(u: Array, knots: Array) -> Array:
    """The second derivatives of `_cubics`."""
    return np.vstack([np.outer([0, 0, 2], np.ones(len(u))), 6 * np.abs(u - _centres(knots))])


def _centres(knots: Array) -> Array:
    # Within the knots, the cube of the distance from the first one is a plain cubic.
    return np.append(knots[0], knots[2:-2])[: len(knots) - 3, None]


def _without_strays(x: Array) -> Array:
    """Sorted values, with any few that lie far beyond all the others moved back to the last of those."""
    few, centre = 1 + len(x) // 100, x[len(x) // 2]
    ends = []
    for tail in (x[few::-1], x[-1 - few :]):  # each from the inside out
        distance = np.abs(tail - centre)
        leaps = np.flatnonzero(np.diff(distance) > x[-1 - few] - x[few] + distance[:-1] / 2)
        ends.append(tail[leaps[0]] if len(leaps) and x[few] < x[-1 - few] else tail[-1])
    return np.clip(x, *ends)


def _pulling_in(x: Array) -> Callable[[Array], Array] | None:
    """For sorted values with a long tail, a smooth map that draws it in, as a logarithm would."""
    low, centre, high = x[len(x) // 10], x[len(x) // 2], x[-1 - len(x) // 10]
    if high == low or max(centre - x[0], x[-1] - centre) <= _LONG_TAIL * (high - low):
        return None
    near, far = sorted([low - centre, high - centre], key=abs)
    if not 2 * abs(near) <= abs(far) < 1e7 * abs(near):  # beyond that, the origin is lost to rounding
        return lambda values: np.arcsinh(2 * (values - centre) / (high - low))
    # The logarithm of the distance from this origin puts the median half-way between the outer deciles.
    origin = centre + near * far / (near + far)
    scale = abs(centre + near - origin)
    return lambda values: np.arcsinh((values - origin) / scale)


def _standardised(function: Callable[[Array], Array], x: Array) -> Callable[[Array], Array]:
    """The function with mean 0 and variance 1 on the sorted values, and flat beyond them."""
    values, first, last = function(x), x[0], x[-1]
    mean, spread = values.mean(), values.std()
    return lambda values: (function(values.clip(first, last)) - mean) / spread
