"""The maximum-likelihood power of a Tweedie family."""

import numpy as np
from scipy import special

from edfsemi._runtime.arrays import Array

_POWERS = (1.01, 1.99)
_MOST_ROWS = 5000  # these fix the power to about 0.01, and it only weights the rows
_MANY_CLAIMS = 12
_CLAIMS = np.arange(1.0, 41.0)


def log_density(y: Array, mu: Array, power: float, dispersion: float) -> Array:
    """The log density of a Poisson number of gamma claims; at zero, the log of its probability."""
    result = (y * mu ** (1 - power) / (1 - power) - mu ** (2 - power) / (2 - power)) / dispersion
    shape, likeliest = (2 - power) / (power - 1), y ** (2 - power) / (dispersion * (2 - power))

    # Sum over the number of claims where few are likely.
    few = (y > 0) & (likeliest < _MANY_CLAIMS)
    each = shape * np.log(y[few] / (dispersion * (power - 1))) - np.log(dispersion * (2 - power))
    terms = np.outer(_CLAIMS, each) - (special.gammaln(_CLAIMS + 1) + special.gammaln(_CLAIMS * shape))[:, None]
    largest = terms.max(axis=0)
    result[few] += largest + np.log(np.exp(np.maximum(terms - largest, -50)).sum(axis=0) / y[few])

    # Where many are, the saddlepoint approximation with its first correction is as good.
    many = likeliest >= _MANY_CLAIMS
    correction = power * (power - 3) / (24 * (2 - power) * likeliest[many])
    result[many] += likeliest[many] / (power - 1) - np.log(2 * np.pi * dispersion * y[many] ** power) / 2 + correction
    return result


def estimate_power(y: Array, mu: Array, weights: Array) -> float:
    """The power that, with the best dispersion, makes the outcomes likeliest at these means."""
    from scipy.optimize import minimize  # slow to import

    if len(y) > _MOST_ROWS:
        rows = np.lexsort((y, mu))[np.linspace(0, len(y) - 1, _MOST_ROWS).astype(int)]
        y, mu, weights = y[rows], mu[rows], weights[rows]
    unit = np.average(mu, weights=weights)
    y, mu, weights = y / unit, mu / unit, weights / weights.sum()

    def loss(guess: Array) -> float:
        return -weights @ log_density(y, mu, guess[0], np.exp(guess[1]))

    start = np.array([1.5, np.log(weights @ (y - mu) ** 2 / (weights @ mu**1.5) + 1e-12)])
    options = {"initial_simplex": start + np.array([[0, 0], [0.15, 0], [0, -0.3]]), "xatol": 1e-4, "fatol": 1e-8}
    return float(minimize(loss, start, method="Nelder-Mead", bounds=[_POWERS, (-40, 40)], options=options).x[0])
