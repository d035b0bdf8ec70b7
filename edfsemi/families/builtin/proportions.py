"""Families whose mean is a probability or a share."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import FAMILIES
from edfsemi._runtime.arrays import Array
from edfsemi.families.base import Family, Support


@dataclass(frozen=True)
class Binomial(Family):
    """Successes out of ``trials``, or proportions. The mean is a probability: ``V(mu) = mu (1 - mu)``."""

    name = "binomial"
    support = Support(0, 1, closed=True)
    default_link = "logit"
    dispersion = 1.0

    def cumulant(self, theta: Array) -> Array:
        return np.logaddexp(0, theta)

    def mean(self, theta: Array) -> Array:
        return special.expit(theta)

    def canonical(self, mu: Array) -> Array:
        return special.logit(mu)

    def variance(self, mu: Array) -> Array:
        return mu * (1 - mu)

    def variance_derivative(self, mu: Array) -> Array:
        return 1 - 2 * mu

    def deviance(self, y: Array, mu: Array) -> Array:
        return 2 * (special.rel_entr(y, mu) + special.rel_entr(1 - y, 1 - mu))

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        return (rng.random(np.shape(mu)) < mu).astype(float)


@dataclass(frozen=True)
class Bernoulli(Binomial):
    """Binary outcomes: ``V(mu) = mu (1 - mu)``."""

    name = "bernoulli"
    support = Support(0, 1, closed=True, ends_only=True)

    def deviance(self, y: Array, mu: Array) -> Array:
        if np.any(y * (1 - y)):  # an average of outcomes
            return super().deviance(y, mu)
        return -2 * np.log(y * mu + (1 - y) * (1 - mu))


@documented(FAMILIES)
@dataclass(frozen=True)
class Fractional(Binomial):
    """Shares in [0, 1], exact zeros and ones included: ``V(mu) = mu (1 - mu)``, with a free dispersion.

    This is the variance of a beta outcome, and with ``trials`` that of an overdispersed binomial one.
    """

    name = "fractional"
    dispersion = None  # type: ignore[assignment]

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        """Beta draws, with a dispersion of 0.2.

        Returns
        -------
        ndarray
        """
        return rng.beta(4 * mu, 4 * (1 - mu))
