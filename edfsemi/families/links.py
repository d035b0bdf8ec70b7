"""Links: smooth monotone maps of the mean, each with its inverse and two derivatives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import FAMILIES
from edfsemi._runtime.arrays import Array

# exp() of anything larger overflows once it is squared, as variance functions do.
_LARGEST_EXPONENT = 200.0
LONGEST_STEP = 2.0  # of Newton's method on a log or logit scale, where a longer one overshoots


@documented(FAMILIES)
class Link(ABC):
    """The ``g`` of the estimand ``E[g(mu(X, a))]``.

    Subclass it to estimate on a scale of your own. Every method acts elementwise on arrays.

    Attributes
    ----------
    name : str
        Shown in summaries.
    domain : tuple of float
        The open interval of means on which the link is defined.
    """

    name: str = "link"
    domain: tuple[float, float] = (-np.inf, np.inf)

    @abstractmethod
    def __call__(self, mu: Array) -> Array:
        """Means on the link scale.

        Returns
        -------
        ndarray
            ``g(mu)``.
        """

    @abstractmethod
    def inverse(self, eta: Array) -> Array:
        """The inverse link.

        Parameters
        ----------
        eta : ndarray
            Values on the link scale.

        Returns
        -------
        ndarray
            The means at which ``g(mu) = eta``.
        """

    @abstractmethod
    def derivative(self, mu: Array) -> Array:
        """The link's derivative.

        Returns
        -------
        ndarray
            ``g'(mu)``.
        """

    @abstractmethod
    def second_derivative(self, mu: Array) -> Array:
        """The link's second derivative.

        Returns
        -------
        ndarray
            ``g''(mu)``.
        """


@dataclass(frozen=True)
class Identity(Link):
    name = "identity"

    def __call__(self, mu: Array) -> Array:
        return np.asarray(mu, dtype=float)

    def inverse(self, eta: Array) -> Array:
        return np.asarray(eta, dtype=float)

    def derivative(self, mu: Array) -> Array:
        return np.ones_like(mu, dtype=float)

    def second_derivative(self, mu: Array) -> Array:
        return np.zeros_like(mu, dtype=float)


@dataclass(frozen=True)
class Log(Link):
    name = "log"
    domain = (0.0, np.inf)

    def __call__(self, mu: Array) -> Array:
        return np.log(mu)

    def inverse(self, eta: Array) -> Array:
        return np.exp(np.clip(eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))

    def derivative(self, mu: Array) -> Array:
        return 1 / mu

    def second_derivative(self, mu: Array) -> Array:
        return -1 / mu**2


@dataclass(frozen=True)
class Logit(Link):
    name = "logit"
    domain = (0.0, 1.0)

    def __call__(self, mu: Array) -> Array:
        odds = np.asarray(1.0 - mu)  # one array serves every step, which matters on a million rows
        return np.log(np.divide(mu, odds, out=odds), out=odds)

    def inverse(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):  # an infinite denominator gives the right limit
            return 1 / (1 + np.exp(-eta))

    def derivative(self, mu: Array) -> Array:
        return 1 / (mu * (1 - mu))

    def second_derivative(self, mu: Array) -> Array:
        return (2 * mu - 1) / (mu * (1 - mu)) ** 2


@dataclass(frozen=True)
class Probit(Link):
    name = "probit"
    domain = (0.0, 1.0)

    def __call__(self, mu: Array) -> Array:
        return special.ndtri(mu)

    def inverse(self, eta: Array) -> Array:
        return special.ndtr(eta)

    def derivative(self, mu: Array) -> Array:
        return np.sqrt(2 * np.pi) * np.exp(self(mu) ** 2 / 2)

    def second_derivative(self, mu: Array) -> Array:
        return self(mu) * self.derivative(mu) ** 2


@dataclass(frozen=True)
class CLogLog(Link):
    name = "cloglog"
    domain = (0.0, 1.0)

    def __call__(self, mu: Array) -> Array:
        return np.log(-np.log1p(-mu))

    def inverse(self, eta: Array) -> Array:
        return -np.expm1(-Log().inverse(eta))

    def derivative(self, mu: Array) -> Array:
        return -1 / ((1 - mu) * np.log1p(-mu))

    def second_derivative(self, mu: Array) -> Array:
        return -(1 + np.log1p(-mu)) * self.derivative(mu) ** 2


@dataclass(frozen=True)
class LogLog(Link):
    name = "loglog"
    domain = (0.0, 1.0)

    def __call__(self, mu: Array) -> Array:
        return -np.log(-np.log(mu))

    def inverse(self, eta: Array) -> Array:
        return np.exp(-Log().inverse(-eta))

    def derivative(self, mu: Array) -> Array:
        return -1 / (mu * np.log(mu))

    def second_derivative(self, mu: Array) -> Array:
        return (1 + np.log(mu)) * self.derivative(mu) ** 2


@dataclass(frozen=True)
class Cauchit(Link):
    name = "cauchit"
    domain = (0.0, 1.0)

    def __call__(self, mu: Array) -> Array:
        return -1 / np.tan(np.pi * mu)

    def inverse(self, eta: Array) -> Array:
        return np.arctan2(1, -eta) / np.pi

    def derivative(self, mu: Array) -> Array:
        return np.pi / np.sin(np.pi * mu) ** 2

    def second_derivative(self, mu: Array) -> Array:
        return 2 * np.pi * self(mu) * self.derivative(mu)


@dataclass(frozen=True)
class Power(Link):
    exponent: float
    name: str
    domain = (0.0, np.inf)

    def __call__(self, mu: Array) -> Array:
        return mu**self.exponent

    def inverse(self, eta: Array) -> Array:
        return np.where(eta > 0, eta, np.nan) ** (1 / self.exponent)

    def derivative(self, mu: Array) -> Array:
        return self.exponent * mu ** (self.exponent - 1)

    def second_derivative(self, mu: Array) -> Array:
        return self.exponent * (self.exponent - 1) * mu ** (self.exponent - 2)


@dataclass(frozen=True)
class _Shifted(Link):
    """A link applied to ``(mu - origin) / unit``, which moves its domain."""

    standard: Link
    origin: float
    unit: float
    domain: tuple[float, float]

    def __call__(self, mu: Array) -> Array:
        return np.sign(self.unit) * self.standard((mu - self.origin) / self.unit)

    def inverse(self, eta: Array) -> Array:
        return self.origin + self.unit * self.standard.inverse(np.sign(self.unit) * eta)

    def derivative(self, mu: Array) -> Array:
        return self.standard.derivative((mu - self.origin) / self.unit) / abs(self.unit)

    def second_derivative(self, mu: Array) -> Array:
        return self.standard.second_derivative((mu - self.origin) / self.unit) / (abs(self.unit) * self.unit)


NAMED_LINKS: dict[str, Link] = {
    link.name: link
    for link in (
        Identity(),
        Log(),
        Logit(),
        Probit(),
        CLogLog(),
        LogLog(),
        Cauchit(),
        Power(0.5, "sqrt"),
        Power(-1.0, "inverse"),
        Power(-2.0, "inverse_squared"),
    )
}


def unbounded_link(low: float, high: float) -> Link:
    """An increasing map of (low, high) onto the whole line, so that no step on its scale leaves the range."""
    for link in (Identity(), Log(), Logit()):
        if link.domain == (low, high):
            return link
    if np.isinf(high):
        return _Shifted(Log(), low, 1.0, (low, high))
    if np.isinf(low):
        return _Shifted(Log(), high, -1.0, (low, high))
    return _Shifted(Logit(), low, high - low, (low, high))


def inside(mu: Array, bounds: tuple[float, float]) -> Array:
    """Move means that rounding has put on an edge to just within it, where links are finite."""
    low, high = bounds
    if np.isfinite(low):
        low += max(abs(low) * 1e-15, 1e-60)
    if np.isfinite(high):
        high -= max(abs(high) * 1e-15, 1e-60)
    return np.clip(mu, low, high)
