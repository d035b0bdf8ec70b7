"""The eight families that ship with edfsemi."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, require_between
from edfsemi.families.base import Family, Support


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
        return -2 * np.log(y * mu + (1 - y) * (1 - mu))


@dataclass(frozen=True)
class Poisson(Family):
    """Counts, or any non-negative outcome: ``V(mu) = mu``."""

    name = "poisson"
    support = Support(low=0, closed=True)
    default_link = "log"
    dispersion = 1.0

    def cumulant(self, theta: Array) -> Array:
        return np.exp(theta)

    def mean(self, theta: Array) -> Array:
        return np.exp(theta)

    def canonical(self, mu: Array) -> Array:
        return np.log(mu)

    def variance(self, mu: Array) -> Array:
        return np.asarray(mu, dtype=float)

    def variance_derivative(self, mu: Array) -> Array:
        return np.ones_like(mu, dtype=float)

    def deviance(self, y: Array, mu: Array) -> Array:
        return 2 * special.kl_div(y, mu)

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.poisson(mu), dtype=float)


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
class NegativeBinomial(Family):
    """Overdispersed counts: ``V(mu) = mu + alpha mu^2``.

    Parameters
    ----------
    alpha : float, optional
        The overdispersion. By default ``fit`` estimates it by maximum likelihood.
    """

    alpha: float | None = None
    name = "negative_binomial"
    support = Support(low=0, closed=True)
    default_link = "log"
    dispersion = 1.0

    def __post_init__(self) -> None:
        if self.alpha is not None:
            require_between("alpha", self.alpha, 0, np.inf)

    @property
    def _alpha(self) -> float:
        # Until it is estimated, the geometric distribution stands in.
        return 1.0 if self.alpha is None else self.alpha

    def cumulant(self, theta: Array) -> Array:
        return np.log1p(self._alpha * self.mean(theta)) / self._alpha

    def mean(self, theta: Array) -> Array:
        return -np.exp(theta) / (self._alpha * np.expm1(theta))

    def canonical(self, mu: Array) -> Array:
        return -np.log1p(1 / (self._alpha * mu))

    def variance(self, mu: Array) -> Array:
        return mu + self._alpha * mu**2

    def variance_derivative(self, mu: Array) -> Array:
        return 1 + 2 * self._alpha * mu

    def deviance(self, y: Array, mu: Array) -> Array:
        alpha = self._alpha
        return 2 * (special.rel_entr(y, mu) - (y + 1 / alpha) * (np.log1p(alpha * y) - np.log1p(alpha * mu)))

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.poisson(rng.gamma(1 / self._alpha, self._alpha * mu)), dtype=float)

    @property
    def needs_estimate(self) -> bool:
        return self.alpha is None

    def estimated(self, y: Array, mu: Array, weights: Array) -> Self:
        from scipy.optimize import minimize_scalar  # slow to import, and needed nowhere else in this layer

        def loss(log_alpha: float) -> float:
            size = np.exp(-log_alpha)
            combinations = -special.betaln(size, y + 1) - np.log(size + y)
            return -weights @ (combinations - size * np.log1p(mu / size) - y * np.log1p(size / mu))

        # At the lower bound the family is Poisson for every purpose, and its canonical link is still finite.
        bounds = np.log([1e-8, 1e4])
        best = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-9})
        return replace(self, alpha=float(np.exp(best.x)))


@dataclass(frozen=True)
class Tweedie(Family):
    """Non-negative outcomes with exact zeros, such as costs: ``V(mu) = mu^power``.

    Parameters
    ----------
    power : float
        Between 1 (Poisson) and 2 (Gamma).
    dispersion : float, optional
        ``phi``, if it is known.
    """

    power: float = 1.5
    dispersion: float | None = None
    name = "tweedie"
    support = Support(low=0, closed=True)
    default_link = "log"

    def __post_init__(self) -> None:
        if self.power in (1, 2):
            same = "poisson" if self.power == 1 else "gamma"
            raise EdfsemiError(f"Tweedie with power {self.power} is family={same!r}: use that.")
        require_between("power", self.power, 1, 2)
        _check_dispersion(self.dispersion)

    def cumulant(self, theta: Array) -> Array:
        return self.mean(theta) ** (2 - self.power) / (2 - self.power)

    def mean(self, theta: Array) -> Array:
        return ((1 - self.power) * theta) ** (1 / (1 - self.power))

    def canonical(self, mu: Array) -> Array:
        return mu ** (1 - self.power) / (1 - self.power)

    def variance(self, mu: Array) -> Array:
        return mu**self.power

    def variance_derivative(self, mu: Array) -> Array:
        return self.power * mu ** (self.power - 1)

    def deviance(self, y: Array, mu: Array) -> Array:
        p = self.power
        return 2 * (y ** (2 - p) / ((1 - p) * (2 - p)) - y * self.canonical(mu) + mu ** (2 - p) / (2 - p))

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        p, dispersion = self.power, self.dispersion or 1.0
        claims = rng.poisson(mu ** (2 - p) / (dispersion * (2 - p)))
        return rng.gamma(claims * (2 - p) / (p - 1), dispersion * (p - 1) * mu ** (p - 1))
