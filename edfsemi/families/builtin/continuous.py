"""Families for measurements and amounts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, require_between
from edfsemi.families.base import Family, Support
from edfsemi.families.builtin.tweedie_power import estimate_power


def _check_dispersion(dispersion: float | None) -> None:
    if dispersion is not None:
        require_between("dispersion", dispersion, 0, np.inf)


@dataclass(frozen=True)
class Gaussian(Family):
    """Real outcomes: ``V(mu) = 1``.

    Parameters
    ----------
    dispersion : float, optional
        The residual variance, if it is known.
    """

    dispersion: float | None = None
    name = "gaussian"
    support = Support()
    default_link = "identity"

    def __post_init__(self) -> None:
        _check_dispersion(self.dispersion)

    def cumulant(self, theta: Array) -> Array:
        return theta**2 / 2

    def mean(self, theta: Array) -> Array:
        return np.asarray(theta, dtype=float)

    def canonical(self, mu: Array) -> Array:
        return np.asarray(mu, dtype=float)

    def variance(self, mu: Array) -> Array:
        return np.ones_like(mu, dtype=float)

    def variance_derivative(self, mu: Array) -> Array:
        return np.zeros_like(mu, dtype=float)

    def deviance(self, y: Array, mu: Array) -> Array:
        return (y - mu) ** 2

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        return rng.normal(mu, np.sqrt(self.dispersion or 1.0))


@dataclass(frozen=True)
class Gamma(Family):
    """Positive, skewed outcomes: ``V(mu) = mu^2``.

    Parameters
    ----------
    dispersion : float, optional
        The squared coefficient of variation, if it is known.
    """

    dispersion: float | None = None
    name = "gamma"
    support = Support(low=0)
    default_link = "log"

    def __post_init__(self) -> None:
        _check_dispersion(self.dispersion)

    def cumulant(self, theta: Array) -> Array:
        return -np.log(-theta)

    def mean(self, theta: Array) -> Array:
        return -1 / theta

    def canonical(self, mu: Array) -> Array:
        return -1 / mu

    def variance(self, mu: Array) -> Array:
        return mu**2

    def variance_derivative(self, mu: Array) -> Array:
        return 2 * mu

    def deviance(self, y: Array, mu: Array) -> Array:
        return 2 * (y / mu - 1 - np.log(y / mu))

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        dispersion = self.dispersion or 1.0
        return rng.gamma(1 / dispersion, mu * dispersion)


@dataclass(frozen=True)
class InverseGaussian(Family):
    """Positive, very skewed outcomes: ``V(mu) = mu^3``.

    Parameters
    ----------
    dispersion : float, optional
        The reciprocal of the shape, if it is known.
    """

    dispersion: float | None = None
    name = "inverse_gaussian"
    support = Support(low=0)
    default_link = "log"

    def __post_init__(self) -> None:
        _check_dispersion(self.dispersion)

    def cumulant(self, theta: Array) -> Array:
        return -np.sqrt(-2 * theta)

    def mean(self, theta: Array) -> Array:
        return 1 / np.sqrt(-2 * theta)

    def canonical(self, mu: Array) -> Array:
        return -1 / (2 * mu**2)

    def variance(self, mu: Array) -> Array:
        return mu**3

    def variance_derivative(self, mu: Array) -> Array:
        return 3 * mu**2

    def deviance(self, y: Array, mu: Array) -> Array:
        return (y / mu - 1) ** 2 / y

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        return rng.wald(mu, 1 / (self.dispersion or 1.0))


@dataclass(frozen=True)
class Tweedie(Family):
    """Non-negative outcomes with exact zeros, such as costs: ``V(mu) = mu^power``.

    Parameters
    ----------
    power : float or None
        Between 1 (Poisson) and 2 (Gamma). With None, ``fit`` estimates it by maximum likelihood.
    dispersion : float, optional
        ``phi``, if it is known.
    """

    power: float | None = 1.5
    dispersion: float | None = None
    name = "tweedie"
    support = Support(low=0, closed=True)
    default_link = "log"

    def __post_init__(self) -> None:
        if self.power in (1, 2):
            same = "poisson" if self.power == 1 else "gamma"
            raise EdfsemiError(f"Tweedie with power {self.power} is family={same!r}: use that.")
        require_between("power", self._power, 1, 2)
        _check_dispersion(self.dispersion)
        if self.power is None and self.dispersion is not None:
            raise EdfsemiError("A Tweedie dispersion has no meaning without its power: give both, or leave it out.")

    @property
    def _power(self) -> float:
        # Until it is estimated, the middle of its range stands in.
        return 1.5 if self.power is None else self.power

    def cumulant(self, theta: Array) -> Array:
        return self.mean(theta) ** (2 - self._power) / (2 - self._power)

    def mean(self, theta: Array) -> Array:
        return ((1 - self._power) * theta) ** (1 / (1 - self._power))

    def canonical(self, mu: Array) -> Array:
        return mu ** (1 - self._power) / (1 - self._power)

    def variance(self, mu: Array) -> Array:
        return mu**self._power

    def variance_derivative(self, mu: Array) -> Array:
        return self._power * mu ** (self._power - 1)

    def deviance(self, y: Array, mu: Array) -> Array:
        p = self._power
        return 2 * (y ** (2 - p) / ((1 - p) * (2 - p)) - y * self.canonical(mu) + mu ** (2 - p) / (2 - p))

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        p, dispersion = self._power, self.dispersion or 1.0
        claims = rng.poisson(mu ** (2 - p) / (dispersion * (2 - p)))
        return rng.gamma(claims * (2 - p) / (p - 1), dispersion * (p - 1) * mu ** (p - 1))

    @property
    def needs_estimate(self) -> bool:
        return self.power is None

    def estimated(self, y: Array, mu: Array, weights: Array) -> Self:
        return replace(self, power=estimate_power(y, mu, weights)) if self.needs_estimate else self
