"""What a family must say about itself, and what follows from that."""

from abc import ABC
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property, partial, wraps
from inspect import isfunction
from typing import Any, Self

import numpy as np

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import FAMILIES
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families.derived.axis import axis_of
from edfsemi.families.derived.from_cumulant import Walk, variance_through
from edfsemi.families.derived.from_variance import Derived
from edfsemi.families.links import Link, inside


@documented(FAMILIES)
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

    def __post_init__(self) -> None:
        # Text such as pandas' closed="neither" would count as true.
        if not all(isinstance(flag, bool | np.bool_ | int) for flag in (self.closed, self.ends_only)):
            raise EdfsemiError(
                "A Support's closed and ends_only must be True or False. closed=True lets an outcome equal either "
                f"finite end; got closed={self.closed!r}, ends_only={self.ends_only!r}."
            )

    def contains(self, y: Array) -> Array:
        """Which outcomes are possible.

        Returns
        -------
        ndarray of bool
        """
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


def _one_for_each_mean(variance: Callable[..., Any]) -> Callable[..., Array]:
    """Let a constant variance be written as a number."""

    @wraps(variance)
    def shaped(self: "Family", mu: Array) -> Array:
        value = variance(self, mu)
        return (
            np.full(np.shape(mu), value, dtype=float)
            if not getattr(value, "ndim", 0) and np.ndim(value) < np.ndim(mu)
            else value
        )

    return shaped


@documented(FAMILIES)
class Family(ABC):
    """An exponential dispersion family, with density proportional to ``exp((y theta - kappa(theta)) / phi)``.

    A subclass gives ``name``, ``support``, and ``variance`` or ``cumulant`` as an elementwise NumPy function.
    Whichever other functions it leaves out are derived numerically. Make it a frozen dataclass: its fields
    are its parameters, and are what a saved fit records.

    Attributes
    ----------
    name : str
        The name of its entry point in the group ``edfsemi.families``.
    support : Support
        The possible outcomes.
    default_link : str or Link
        The scale that people read, used when ``fit`` is given no link.
    dispersion : float or None
        ``phi`` where the family fixes it. None where it is free; no estimate needs it.

    References
    ----------
    McCullagh and Nelder (1989)

    Examples
    --------
    >>> class Geometric(Family):
    ...     name, support = "geometric", Support(low=1, closed=True)
    ...     def variance(self, mu):
    ...         return mu * (mu - 1)
    >>> Geometric().canonical(np.array([2.0])).round(6)  # log(1 - 1 / mu)
    array([-0.693147])
    """

    name: str
    support: Support
    default_link: str | Link = "canonical"
    dispersion: float | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if isfunction(variance := vars(cls).get("variance")):
            cls.variance = _one_for_each_mean(variance)  # type: ignore[method-assign]

    def cumulant(self, theta: Array) -> Array:
        """The cumulant function.

        Returns
        -------
        ndarray
            ``kappa(theta)``.
        """
        return self._derived.cumulant(theta)

    def mean(self, theta: Array) -> Array:
        """The mean at each canonical parameter.

        Returns
        -------
        ndarray
            ``kappa'(theta)``.
        """
        return self._derived.mean(theta)

    def canonical(self, mu: Array) -> Array:
        """The canonical link, the inverse of `mean`.

        Returns
        -------
        ndarray
            ``theta = h(mu)``.
        """
        return self._derived.canonical(mu)

    def variance(self, mu: Array) -> Array:
        """The variance function.

        Returns
        -------
        ndarray
            ``V(mu) = kappa''(h(mu))``.
        """
        return self._derived.variance(mu)

    def variance_derivative(self, mu: Array) -> Array:
        """The variance function's derivative.

        Returns
        -------
        ndarray
            ``V'(mu)``.
        """
        return self._derived.variance_derivative(mu)

    @property
    def mean_range(self) -> tuple[float, float]:
        """The open interval in which means lie."""
        return float(self.support.low), float(self.support.high)

    @property
    def canonical_link(self) -> Link:
        """``h`` as a link, with ``h' = 1 / V`` and ``h'' = -V' / V^2``."""
        return CanonicalLink(self)

    def deviance(self, y: Array, mu: Array) -> Array:
        """The unit deviance. Override it where a closed form loses fewer digits.

        Returns
        -------
        ndarray
            For each outcome, twice the log-likelihood that ``mu`` loses against a perfect fit, at a dispersion of 1.
        """
        if not _has_closed_likelihood(self):
            return self._derived.deviance(y, mu)
        theta, saturated = self.canonical(mu), self.canonical(inside(y, self.mean_range))
        return 2 * (y * (saturated - theta) - self.cumulant(saturated) + self.cumulant(theta))

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        """Draw one outcome for each mean. Only ``edfsemi.simulate`` needs this.

        Returns
        -------
        ndarray
        """
        raise EdfsemiError(f"The {self.name} family cannot be simulated: give it a sample(mu, rng) method.")

    @property
    def needs_estimate(self) -> bool:
        """Whether a parameter of the variance function is still to be estimated, by ``estimated``."""
        return False

    def estimated(self, y: Array, mu: Array, weights: Array) -> Self:
        """This family with its unknown parameters estimated from outcomes and their fitted means.

        Parameters
        ----------
        weights : ndarray
            The weight of each outcome.

        Returns
        -------
        Family
        """
        return self

    @cached_property
    def _derived(self) -> Derived:
        return _derive(self)

    # The derived tables follow from the parameters: they go when one changes, and are not sent to workers.
    def __setattr__(self, name: str, value: object) -> None:
        vars(self).pop("_derived", None)
        super().__setattr__(name, value)

    def __getstate__(self) -> object:
        vars_and_slots = super().__getstate__()
        if isinstance(vars_and_slots, dict):
            return {name: value for name, value in vars_and_slots.items() if name != "_derived"} or None
        return vars_and_slots


def gives(family: Family, function: str) -> bool:
    """Whether a family has its own form of one of ``Family``'s functions."""
    return function in vars(family) or getattr(type(family), function) is not getattr(Family, function)


def _has_closed_likelihood(family: Family) -> bool:
    return gives(family, "cumulant") and gives(family, "canonical")


def deviance_from(family: Family, y: Array) -> Callable[[Array], Array]:
    """The deviance of these outcomes, as a function of their means that is quick to call again."""
    if gives(family, "deviance") or _has_closed_likelihood(family):
        return partial(family.deviance, y)
    return family._derived.deviance_from(y)


def require_complete(family: Family) -> None:
    """Refuse a family that does not say enough to derive the rest."""
    lacking = [attribute for attribute in ("name", "support") if not hasattr(family, attribute)]
    if not (gives(family, "variance") or gives(family, "cumulant")):
        lacking.append("variance(mu) or cumulant(theta)")
    if lacking:
        raise EdfsemiError(f"The family {type(family).__name__} must define {', and '.join(lacking)}.")


def _derive(family: Family) -> Derived:
    """The tables of a family's functions, with the constant in theta that its closed forms imply."""
    require_complete(family)
    ends, has_mean = family.mean_range, gives(family, "mean")
    walk = Walk(family.mean if has_mean else family.cumulant, has_mean, *ends)
    if not gives(family, "variance"):
        points = walk.points()
        return Derived(variance_through(points, *ends), *ends, known=(points.theta, points.mu))
    if gives(family, "canonical"):
        mu = axis_of(*ends).inverse(np.linspace(-15, 15, 31))
        with np.errstate(all="ignore"):
            return Derived(family.variance, *ends, known=(family.canonical(mu), mu))
    if has_mean or gives(family, "cumulant"):
        points = walk.points()
        return Derived(family.variance, *ends, known=(points.theta, points.mu))
    return Derived(family.variance, *ends)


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
