"""What a family must say about itself, and what follows from that."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families.links import Link, inside


@dataclass(frozen=True)
class Support:
    """The values that an outcome may take. Means lie strictly between ``low`` and ``high``.

    Parameters
    ----------
    low, high : float
        The ends of the interval.
    closed : bool
        Whether an outcome may equal a finite end, as a count may equal zero.
    ends_only : bool
        Whether an outcome must equal an end, as a binary one does.

    Examples
    --------
    >>> print(Support(low=0, closed=True))
    [0, inf)
    """

    low: float = -np.inf
    high: float = np.inf
    closed: bool = False
    ends_only: bool = False

    def contains(self, y: Array) -> Array:
        """Which outcomes are possible."""
        on_an_end = np.isfinite(y) & ((y == self.low) | (y == self.high))
        if self.ends_only:
            return on_an_end
        return ((y > self.low) & (y < self.high)) | (on_an_end & self.closed)

    def __str__(self) -> str:
        if self.ends_only:
            return f"{{{self.low:g}, {self.high:g}}}"
        opening = "[" if self.closed and np.isfinite(self.low) else "("
        closing = "]" if self.closed and np.isfinite(self.high) else ")"
        return f"{opening}{self.low:g}, {self.high:g}{closing}"


class Family(ABC):
    """An exponential dispersion family, with density proportional to ``exp((y theta - kappa(theta)) / phi)``.

    A subclass gives ``name``, ``support`` and five elementwise NumPy functions. Make it a frozen
    dataclass: its fields are its parameters, and are what a saved fit records.

    Attributes
    ----------
    name : str
        The name of its entry point in the group ``edfsemi.families``.
    support : Support
        The possible outcomes.
    default_link : str
        The scale that people read, used when ``fit`` is given no link.
    dispersion : float or None
        ``phi`` where the family fixes it. None where it is free; no estimate needs it.
    """

    name: str
    support: Support
    default_link: str = "canonical"
    dispersion: float | None = None

    @abstractmethod
    def cumulant(self, theta: Array) -> Array:
        """``kappa(theta)``."""

    @abstractmethod
    def mean(self, theta: Array) -> Array:
        """``kappa'(theta)``."""

    @abstractmethod
    def canonical(self, mu: Array) -> Array:
        """``h(mu)``, the inverse of ``mean``."""

    @abstractmethod
    def variance(self, mu: Array) -> Array:
        """``V(mu) = kappa''(h(mu))``."""

    @abstractmethod
    def variance_derivative(self, mu: Array) -> Array:
        """``V'(mu)``."""

    @property
    def mean_range(self) -> tuple[float, float]:
        """The open interval in which means lie."""
        return float(self.support.low), float(self.support.high)

    @property
    def canonical_link(self) -> Link:
        """``h`` as a link, with ``h' = 1 / V`` and ``h'' = -V' / V^2``."""
        return CanonicalLink(self)

    def deviance(self, y: Array, mu: Array) -> Array:
        """The unit deviance. Override it where a closed form loses fewer digits."""
        theta, saturated = self.canonical(mu), self.canonical(inside(y, self.mean_range))
        return 2 * (y * (saturated - theta) - self.cumulant(saturated) + self.cumulant(theta))

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        """Draw one outcome for each mean. Only ``edfsemi.simulate`` needs this."""
        raise EdfsemiError(f"The {self.name} family cannot be simulated: give it a sample(mu, rng) method.")

    @property
    def needs_estimate(self) -> bool:
        """Whether a parameter of the variance function is still to be estimated, by ``estimated``."""
        return False

    def estimated(self, y: Array, mu: Array, weights: Array) -> Self:
        """This family with its unknown parameters estimated from outcomes and their fitted means."""
        return self


def parameters_of(family: Any) -> dict[str, Any]:
    """A family's dataclass fields, with NumPy numbers as Python's own."""
    names = [field.name for field in fields(family) if field.init] if is_dataclass(family) else []
    values = {name: getattr(family, name) for name in names}
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}


@dataclass(frozen=True)
class CanonicalLink(Link):
    family: Family
    name = "canonical"

    def __post_init__(self) -> None:
        object.__setattr__(self, "domain", self.family.mean_range)

    def __call__(self, mu: Array) -> Array:
        return self.family.canonical(mu)

    def inverse(self, eta: Array) -> Array:
        return self.family.mean(eta)

    def derivative(self, mu: Array) -> Array:
        return 1 / self.family.variance(mu)

    def second_derivative(self, mu: Array) -> Array:
        return -self.family.variance_derivative(mu) / self.family.variance(mu) ** 2
