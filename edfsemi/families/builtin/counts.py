"""Families for counts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import FAMILIES
from edfsemi._runtime.arrays import Array
from edfsemi.errors import require_between
from edfsemi.families.base import Family, Support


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


@documented(FAMILIES)
@dataclass(frozen=True)
class QuasiPoisson(Poisson):
    """Counts whose variance is any multiple of their mean: ``V(mu) = mu``, with a free dispersion."""

    name = "quasipoisson"
    dispersion = None  # type: ignore[assignment]

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        """Negative binomial draws, with a dispersion of 2.

        Returns
        -------
        ndarray
        """
        return np.asarray(rng.poisson(rng.gamma(mu)), dtype=float)


@dataclass(frozen=True)
class ZeroTruncatedPoisson(Family):
    """Counts that start at one, such as days in hospital: a Poisson count with rate ``exp(theta)``, if positive.

    Effects are on the mean of the counts as they are seen, and not on the rate before truncation.
    """

    name = "zero_truncated_poisson"
    support = Support(low=1, closed=True)
    default_link = "log"
    dispersion = 1.0

    def cumulant(self, theta: Array) -> Array:
        rate = np.exp(theta)
        return theta + rate + np.log(special.exprel(-rate))

    def mean(self, theta: Array) -> Array:
        return 1 / special.exprel(-np.exp(theta))

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        # The first event comes at some time in [0, 1], and the rest of that time has a plain Poisson count.
        rate = np.exp(self.canonical(mu))
        remaining = rate + np.log1p(rng.random(np.shape(mu)) * np.expm1(-rate))
        return 1.0 + rng.poisson(np.maximum(remaining, 0))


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
        from scipy.optimize import minimize_scalar  # slow to import

        def loss(log_alpha: float) -> float:
            size = np.exp(-log_alpha)
            combinations = -special.betaln(size, y + 1) - np.log(size + y)
            return -weights @ (combinations - size * np.log1p(mu / size) - y * np.log1p(size / mu))

        # At the lower bound the family is Poisson for every purpose, and its canonical link is still finite.
        bounds = np.log([1e-8, 1e4])
        best = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-9})
        return replace(self, alpha=float(np.exp(best.x)))
