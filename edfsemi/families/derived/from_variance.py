"""What follows from ``V``: ``theta = integral of 1 / V``, and ``kappa = integral of mu / V``."""

from collections.abc import Callable
from functools import cached_property, partial, wraps
from typing import Any

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families.derived.axis import axis_of, origin_of
from edfsemi.families.derived.deviance import Deviance
from edfsemi.families.derived.integrals import Function, Grid, Integral, Place

_BLOCK = 4096  # values; a table's many passes over them then stay in the cache
_MOST_KEPT = 200_000  # outcomes whose terms of the deviance are worth their memory


def _elementwise(method: Callable[..., Array]) -> Callable[..., Array]:
    """Let a method on vectors take any shapes. Infinities are its answers at the ends, and no cause to warn."""

    @wraps(method)
    def on_arrays(self: Any, *given: Array) -> Array:
        arrays = np.broadcast_arrays(*(np.asarray(array, dtype=float) for array in given))
        vectors, result = [array.ravel() for array in arrays], np.empty(arrays[0].size)
        with np.errstate(all="ignore"):
            for start in range(0, len(result), _BLOCK):
                block = slice(start, start + _BLOCK)
                result[block] = method(self, *(vector[block] for vector in vectors))
        return result.reshape(arrays[0].shape)[()]

    return on_arrays


_USUAL_SUPPORTS = {
    (0, np.inf): "low=0, closed=True",
    (0, 1): "low=0, high=1, closed=True",
    (1, np.inf): "low=1, closed=True",
}


def require_variance(variance: Callable[[Array], Array], low: float, high: float) -> None:
    """Refuse a function that is no variance function on this range, and name a usual range on which it is one."""
    if fault := _first_fault(variance, low, high):
        fitting = [text for ends, text in _USUAL_SUPPORTS.items() if not _first_fault(variance, *ends)]
        such_as = f", such as Support({fitting[0]})" if fitting else ", as Support(low, high, closed=True)"
        raise EdfsemiError(
            f"The variance function must be positive at every mean in ({low:g}, {high:g}), but {fault}. "
            f"Give the support on which it is{such_as}."
        )


def _first_fault(variance: Callable[[Array], Array], low: float, high: float) -> str:
    """A value that no variance has, or nothing. The function may overflow far out."""
    t = np.array(sorted(np.arange(-20, 20.1, 0.25), key=abs))
    mu = axis_of(low, high).inverse(t)
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(variance(mu), dtype=float).reshape(mu.shape)
    except Exception as error:
        raise EdfsemiError(
            "The variance function must take an array of means and give a variance for each, as NumPy's "
            f"functions do, but it raised {error!r}."
        ) from error
    wrong = (values < 0) | ((np.abs(t) <= 2) & ~((values > 0) & np.isfinite(values)))
    return f"V({mu[wrong][0]:.4g}) = {values[wrong][0]:.4g}" if wrong.any() else ""


class Derived:
    """A family's functions, from its variance function.

    Parameters
    ----------
    variance : callable
    low, high : float
        The range of the mean.
    known : tuple of ndarray, optional
        Some ``theta`` and their means, if a closed form has fixed the constant in ``theta``.
    """

    def __init__(self, variance: Function, low: float, high: float, known: tuple[Array, Array] | None = None) -> None:
        require_variance(variance, low, high)
        self.variance, self.low, self.high, self.known = variance, low, high, known
        self.axis, self.origin = axis_of(low, high), origin_of(low, high)

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self.variance, self.axis)

    @cached_property
    def _theta(self) -> Integral:
        return Integral(self._grid, np.ones_like)

    @cached_property
    def _kappa(self) -> Integral:
        return Integral(self._grid, lambda mu: mu - self.origin)

    @cached_property
    def _deviance(self) -> Deviance:
        return Deviance(self._grid, self.low, self.high)

    @cached_property
    def _constant(self) -> float:
        if self.known is None:
            return 0.0
        theta, mu = self.known
        ours = self._theta(self._locate(mu))
        best = np.nanargmin(np.abs(ours))
        constant = float(theta[best] - ours[best])
        middle = np.argsort(np.abs(self.axis(mu)))[: len(mu) // 8]
        drift = (theta - ours - constant)[middle] * self.variance(mu[middle]) * self.axis.derivative(mu[middle])
        if not np.abs(drift).max() < 1e-3:
            raise EdfsemiError(
                "The family's functions disagree: its variance must be the second derivative of its cumulant, "
                "and 1 / canonical'(mu). Correct them, or give the variance function alone."
            )
        # A domain that ends at zero must end there exactly, or a large mean would get a theta outside it.
        return constant if abs(constant) > 1e-5 * abs(ours[best]) else 0.0

    def _locate(self, mu: Array) -> Place:
        return self._grid.locate(self.axis(mu))

    @_elementwise
    def canonical(self, mu: Array) -> Array:
        return self._theta(self._locate(mu)) + self._constant

    @_elementwise
    def mean(self, theta: Array) -> Array:
        return self.axis.inverse(self._theta.inverse(theta - self._constant))

    @_elementwise
    def cumulant(self, theta: Array) -> Array:
        return self.origin * theta + self._kappa(self._grid.locate(self._theta.inverse(theta - self._constant)))

    @_elementwise
    def variance_derivative(self, mu: Array) -> Array:
        # A power of two is added without rounding.
        step = np.exp2(np.floor(np.log2(np.maximum(2e-4 / self.axis.derivative(mu), np.spacing(np.abs(mu))))))
        near, far = (self.variance(mu + k * step) - self.variance(mu - k * step) for k in (1, 2))
        return (8 * near - far) / (12 * step)

    @_elementwise
    def deviance(self, y: Array, mu: Array) -> Array:
        return self._deviance(self._deviance.outcome_terms(y), mu)

    def deviance_from(self, y: Array) -> Function:
        """``deviance`` as a function of the means alone, for many calls with the same outcomes."""
        if np.ndim(y) != 1 or len(y) > _MOST_KEPT:
            return partial(self.deviance, y)
        with np.errstate(all="ignore"):
            return partial(self._deviance_given, self._deviance.outcome_terms(np.asarray(y, dtype=float)))

    def _deviance_given(self, terms: Array, mu: Array) -> Array:
        if np.shape(mu) != terms.shape[1:]:
            return self.deviance(terms[0], mu)
        with np.errstate(all="ignore"):
            blocks = (slice(start, start + _BLOCK) for start in range(0, max(len(mu), 1), _BLOCK))
            return np.concatenate([self._deviance(terms[:, block], mu[block]) for block in blocks])
