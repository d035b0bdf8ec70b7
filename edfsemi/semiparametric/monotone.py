"""Limits for a monotone function of one parameter: the function of that parameter's limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from edfsemi._runtime.arrays import Array

CRITICAL_VALUES = np.sinh(np.linspace(0, 4.5, 151))[1:]  # 0.06 apart near 2, and out to 45 for few degrees of freedom


class Limits(Protocol):
    """An estimate's own limits, in place of the delta method's. `ConfidenceCurve` describes the methods."""

    def at(self, z: Array) -> Array: ...

    def reaching(self, value: float, otherwise: float) -> float: ...

    def scaled(self, factor: float) -> Self: ...


@dataclass(frozen=True, eq=False)
class ConfidenceCurve:
    """An estimate's limit at each critical value ``z``, negative for lower limits, as far as it keeps rising.

    It is a table, so that an estimate need not keep the user's function, which might change or fail to pickle.
    """

    z: Array
    limits: Array

    @classmethod
    def through(cls, z: Array, images: Array) -> Self:
        """From a function's values at a parameter's limits, for critical values that include 0."""
        z, first = np.unique(z, return_index=True)
        images = images[first]
        middle = int(np.searchsorted(z, 0))
        if images[middle + 1] < images[middle - 1]:  # a falling function exchanges the limits
            z, images, middle = -z[::-1], images[::-1], len(z) - 1 - middle
        with np.errstate(invalid="ignore"):
            turns = np.flatnonzero(~((np.diff(images) >= 0) & np.isfinite(np.diff(images))))
        kept = slice(turns[turns < middle].max(initial=-1) + 1, turns[turns >= middle].min(initial=len(z) - 1) + 1)
        return cls(z[kept], images[kept])

    @classmethod
    def averaged(cls, curves: Sequence[Self], stretch: float) -> Self:
        """The mean of several, where they all reach, for a standard error that is ``stretch`` times theirs."""
        z = curves[0].z
        limits = np.mean([curves[0].limits, *(curve.at(z) for curve in curves[1:])], axis=0)
        kept = (z == 0) | ~np.isnan(limits)
        return cls(z[kept] / stretch, limits[kept])

    def scaled(self, factor: float) -> Self:
        """Those of the estimate times a number, which is not zero."""
        sign = 1 if factor > 0 else -1
        return type(self)(sign * self.z[::sign], factor * self.limits[::sign])

    def at(self, z: Array) -> Array:
        """The limits; NaN beyond the curve's ends."""
        from scipy.interpolate import PchipInterpolator

        if len(self.z) < 2:
            return np.full(np.shape(z), np.nan)
        return PchipInterpolator(self.z, self.limits, extrapolate=False)(z)

    def reaching(self, value: float, otherwise: float) -> float:
        """The critical value at which a limit is ``value``.

        If the curve never gets there, that is its end, or ``otherwise`` if it is further.
        """
        from scipy.optimize import brentq

        if not self.limits[0] < value < self.limits[-1]:
            end = self.z[0] if value <= self.limits[0] else self.z[-1]
            return float(np.copysign(max(abs(end), abs(otherwise)), end))
        return brentq(lambda z: self.at(z) - value, self.z[0], self.z[-1])
