"""What follows from ``V``: ``theta = integral of 1 / V``, and ``kappa = integral of mu / V``."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families.derived.axis import axis_of, origin_of
from edfsemi.families.derived.integrals import WIDTH, Function, Grid, Integral, Place

_BLOCK = 16_384  # values; a table's many passes over them then stay in the cache
_NEAREST = 12.0  # on the axis: stands in for an outcome on an end that its family gives no chance

# The rule for the integral of (1 - s) f(s) over [0, 1].
_POINTS, _WEIGHTS = legendre.leggauss(5)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS * (1 - _POINTS) / 4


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


def require_variance(variance: Function, low: float, high: float) -> None:
    """Refuse a function that is no variance function on this range. It may overflow far out."""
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
    if wrong.any():
        raise EdfsemiError(
            f"The variance function must be positive at every mean in ({low:g}, {high:g}), but "
            f"V({mu[wrong][0]:.4g}) = {values[wrong][0]:.4g}. Give the support on which it is, such as "
            "Support(low=0, closed=True) for counts."
        )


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
        self.bounded = bool(np.isfinite([low, high]).all())

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self.variance, self.axis)

    # y - mu = p(y) q(mu) - q(y) p(mu), where p and q vanish at the finite ends of the range. So the deviance
    # needs two integrals, and an outcome on an end needs only the one that converges there.
    def _p(self, mu: Array) -> Array:
        return mu - self.origin

    def _q(self, mu: Array) -> Array:
        return (self.high - mu) / (self.high - self.low) if self.bounded else np.ones_like(mu)

    @cached_property
    def _theta(self) -> Integral:
        return Integral(self._grid, np.ones_like)

    @cached_property
    def _of_p(self) -> Integral:
        return Integral(self._grid, self._p)

    @cached_property
    def _of_q(self) -> Integral:
        return Integral(self._grid, self._q) if self.bounded else self._theta

    @cached_property
    def _constant(self) -> float:
        if self.known is None:
            return 0.0
        theta, mu = self.known
        ours = self._theta(self._locate(mu))
        best = np.nanargmin(np.abs(ours))
        constant = float(theta[best] - ours[best])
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
        return self.origin * theta + self._of_p(self._grid.locate(self._theta.inverse(theta - self._constant)))

    @_elementwise
    def variance_derivative(self, mu: Array) -> Array:
        # A power of two is added without rounding.
        step = np.exp2(np.floor(np.log2(np.maximum(2e-4 / self.axis.derivative(mu), np.spacing(np.abs(mu))))))
        near, far = (self.variance(mu + k * step) - self.variance(mu - k * step) for k in (1, 2))
        return (8 * near - far) / (12 * step)

    @_elementwise
    def deviance(self, y: Array, mu: Array) -> Array:
        """Twice the integral of ``(y - s) / V(s)`` from ``mu`` to ``y``."""
        seen, fitted = self._locate(y), self._locate(mu)
        half = self._p(y) * (self._saturated(self._of_q, seen) - self._of_q(fitted))
        half -= self._q(y) * (self._saturated(self._of_p, seen) - self._of_p(fitted))

        # Where the two are close those terms cancel, but a short quadrature is exact.
        close = np.flatnonzero(np.abs(seen.t - fitted.t) * fitted.splits < WIDTH)
        if len(close):
            start, gap = mu[close], y[close] - mu[close]
            between = (start + _POINTS[:, None] * gap).ravel()
            half[close] = gap**2 * (_WEIGHTS @ (1 / self.variance(between)).reshape(len(_POINTS), -1))
        return 2 * half

    def _saturated(self, integral: Integral, seen: Place) -> Array:
        """The integral at the outcomes, kept finite on the ends.

        An infinity there is either multiplied by zero, or is a term in ``y`` alone that no fit depends on,
        as with zeros under ``V = mu^2``.
        """
        values = integral(seen)
        infinite = seen.beyond[np.isinf(values[seen.beyond])]
        if len(infinite):
            near_ends = integral(self._grid.locate(np.array([-_NEAREST, _NEAREST])))
            values[infinite] = np.where(seen.t[infinite] < 0, *near_ends)
        return values
