"""Limits for a ratio ``a / b``: the values ``t`` at which a test of ``a - t b = 0`` does not reject (Fieller, 1954).

    (a - t b)^2  <=  z^2 (V_aa - 2 t V_ab + t^2 V_bb)

That is an interval just when ``b`` differs from zero at the same level. Otherwise it is unbounded: the whole line, or
all but a gap.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.semiparametric.critical_values import critical_values
from edfsemi.semiparametric.inference import Inference
from edfsemi.semiparametric.monotone import Limits
from edfsemi.semiparametric.small_samples import Tilt


def ratios(inference: Inference, numerators: Array | None, denominators: Array) -> Inference:
    """The ratios of the estimates at these positions; without numerators, the reciprocals."""
    each = np.eye(len(inference.values))
    below, b = each[denominators], inference.values[denominators]
    above, a = (0 * below, np.ones(len(b))) if numerators is None else (each[numerators], inference.values[numerators])
    if numerators is None:
        tilts = [inference.mapped(b[[k]], below[[k]]).tilt for k in range(len(b))]
        curves: list[Fieller | Reciprocal] = list(
            map(Reciprocal, a, b, tilts, map(inference.monotone.get, denominators))
        )
    else:
        scale = np.sqrt(inference.tilt.variance) / np.maximum(inference.se, 1e-150)  # as each one's own limits take it
        pairs, cov = np.column_stack([numerators, denominators]), inference.cov * np.outer(scale, scale)
        curves = list(map(Fieller, a, b, (cov[np.ix_(pair, pair)] for pair in pairs)))
    found = inference.mapped(a / b, (above - (a / b)[:, None] * below) / b[:, None])
    return replace(found, symmetric=True, monotone={} if np.isnan(found.se).any() else dict(enumerate(curves)))


def ratio_limits(inference: Inference) -> "dict[int, Fieller | Reciprocal]":
    """Those of the estimates that have Fieller's limits, by position."""
    return {j: curve for j, curve in inference.monotone.items() if isinstance(curve, Fieller | Reciprocal)}


def gaps(inference: Inference, alpha: float) -> dict[int, Array]:
    """For each ratio whose limits are unbounded, the ends of the values that are ruled out; NaN if none is."""
    z = critical_values(np.ones((1, 1)), alpha, inference.df, simultaneous=False)
    return {j: curve.roots(z[j]) for j, curve in ratio_limits(inference).items() if np.isinf(curve.at(z[j]))}


@dataclass(frozen=True, eq=False)
class Fieller:
    """The limits of ``a / b`` at each critical value, negative for the lower one."""

    a: float
    b: float
    cov: Array

    def at(self, z: Array) -> Array:
        lower, upper = self.roots(np.abs(z))
        return np.where(self.b**2 > z**2 * self.cov[1, 1], np.where(z < 0, lower, upper), np.copysign(np.inf, z))

    def reaching(self, value: float, otherwise: float) -> float:
        weights = np.array([1, -value])
        return float(np.sign(self.b) * (value * self.b - self.a) / np.sqrt(max(weights @ self.cov @ weights, 1e-300)))

    def scaled(self, factor: float) -> Self:
        return replace(self, a=factor * self.a, cov=self.cov * np.outer([factor, 1], [factor, 1]))

    def roots(self, z: Array) -> Array:
        """Where the test begins to reject, the lower first; NaN if it never does."""
        (aa, ab), (_, bb) = self.cov
        square, linear = self.b**2 - z**2 * bb, self.a * self.b - z**2 * ab
        # The discriminant, with its largest terms cancelled by hand.
        spread = self.b**2 * aa - 2 * self.a * self.b * ab + self.a**2 * bb - z**2 * (aa * bb - ab**2)
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = z * np.sqrt(np.where(square > 0, np.maximum(spread, 0), spread))
            return np.sort([(linear - reach) / square, (linear + reach) / square], axis=0)


@dataclass(frozen=True, eq=False)
class Reciprocal:
    """The same for a known ``a``: it is divided by the limits of ``b``, its ``own`` or those that its tilt gives."""

    a: float
    b: float
    tilt: Tilt
    own: Limits | None

    def at(self, z: Array) -> Array:
        lower, upper = self.roots(np.abs(z))
        return np.where(lower * upper > 0, np.where(z < 0, lower, upper), np.copysign(np.inf, z))

    def reaching(self, value: float, otherwise: float) -> float:
        """Zero is no reciprocal. It stands for no effect, which is a ``b`` of zero."""
        divisor = self.a / value if value else 0.0
        z = (divisor - self.b) / np.sqrt(self.tilt.at(np.array([divisor - self.b])))[0]
        z = z if self.own is None else self.own.reaching(divisor, z)
        return float(abs(z) * np.sign(value - self.a / self.b))

    def scaled(self, factor: float) -> Self:
        return replace(self, a=factor * self.a)

    def roots(self, z: Array) -> Array:
        limits = self.b + self.tilt.reach(np.ravel(z))
        if self.own is not None:
            own = self.own.at(np.outer([-1, 1], z))
            limits = np.select([np.isnan(own).any(axis=0), np.isinf(own)], [limits, np.nan], own)
        with np.errstate(divide="ignore"):
            return np.sort(self.a / limits, axis=0).reshape(2, *np.shape(z))
