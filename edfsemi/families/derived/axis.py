"""The coordinate on which variance functions are tabulated."""

from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.families.links import Link, unbounded_link


@dataclass(frozen=True)
class _Asinh(Link):
    def __call__(self, mu: Array) -> Array:
        return np.arcsinh(mu)

    def inverse(self, eta: Array) -> Array:
        return np.sinh(eta)

    def derivative(self, mu: Array) -> Array:
        return 1 / np.hypot(1, mu)

    def second_derivative(self, mu: Array) -> Array:
        return -mu * self.derivative(mu) ** 3


def axis_of(low: float, high: float) -> Link:
    """A map of (low, high) onto the line that is logarithmic towards both ends.

    Variance functions end in power laws, so on this axis their logarithms end in straight lines.
    """
    return _Asinh() if np.isinf([low, high]).all() else unbounded_link(low, high)


def origin_of(low: float, high: float) -> float:
    """The point from which means are measured, so that no digits are lost near a finite end."""
    return next((end for end in (low, high) if np.isfinite(end)), 0.0)
