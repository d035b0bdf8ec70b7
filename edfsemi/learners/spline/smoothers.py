"""For each variable, a few uncorrelated functions of it, from the smoothest to the roughest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline

from edfsemi._runtime.arrays import Array

MOST_FUNCTIONS = 8
_FIRST_CURVE = 0.3  # prior variance of the smoothest curve, beside the straight line's 1


@dataclass(frozen=True, eq=False)
class Margin:
    """Functions of one variable, with mean 0 and variance near 1.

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
    x = np.sort(x[:: 1 + len(x) // 20_000])
    if x[0] == x[-1]:
        return Margin(lambda values: np.empty((0, len(values))), np.empty(0))
    squash = _squashing(x)
    u = squash(x)

    def line(values: Array) -> Array:
        return np.clip(squash(values), u[0], u[-1])

    # Half-way between equal spacing and equal counts: knots follow the data, but the tails get some too.
    low, high = u[len(u) // 200], u[-1 - len(u) // 200]
    distinct = np.unique(u[(u >= low) & (u <= high)])
    grid = np.linspace(0, 1, functions + 1)
    knots = distinct if len(distinct) <= len(grid) else (np.quantile(distinct, grid) + low + (high - low) * grid) / 2
    if len(knots) < 3:
        return Margin(lambda values: line(values)[None, :], np.ones(1))

    cardinal = CubicSpline(knots, np.eye(len(knots)))
    within = np.clip(u, low, high)
    values, bends = cardinal(within), cardinal(within, 2)
    gram = values.T @ values / len(u) + 1e-4 / len(knots) * np.eye(len(knots))
    roughness, vectors = linalg.eigh(bends.T @ bends / len(u), gram)
    curves = CubicSpline(knots, vectors[:, 2:])  # the first two span the straight lines
    roughness = np.maximum(roughness[2:], 1e-9 * roughness[-1])

    def evaluate(values: Array) -> Array:
        straight = line(values)
        return np.vstack([straight, curves(np.clip(straight, low, high)).T])

    return Margin(evaluate, np.append(1.0, _FIRST_CURVE * roughness[0] / roughness))


def _squashing(x: Array) -> Callable[[Array], Array]:
    """Standardise sorted values; if their tails are long, pull those in first, as a logarithm would."""
    low, centre, high = x[len(x) // 10], x[len(x) // 2], x[-1 - len(x) // 10]
    long_tails = high > low and max(centre - x[0], x[-1] - centre) > 4 * (high - low)

    def pull(values: Array) -> Array:
        return np.arcsinh(2 * (values - centre) / (high - low)) if long_tails else values - centre

    mean, spread = pull(x).mean(), pull(x).std()
    return lambda values: (pull(values) - mean) / spread
