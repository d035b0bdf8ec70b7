"""The variance function of a cumulant: ``V(kappa'(theta)) = kappa''(theta)``.

Nobody says where ``theta`` may lie, so a walk finds out. It starts where the cumulant is convex, and follows
the mean towards each end of its range for as long as differences of the cumulant can be trusted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import polynomial
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families.derived.axis import axis_of, origin_of
from edfsemi.families.derived.integrals import Function

_TRUSTED = 1e-7  # the largest relative error of a variance that is kept
_REACH = 28.0  # on the axis: means from 1e-12 to 1e12
_SPACING = 1 / 64  # of the table of log V, on the axis
_SETTLING = 12.0  # on the axis: how far past the points the slope of log V may still change

# Central differences of order eight, on a ladder of steps.
_STENCIL = np.arange(-4.0, 5.0)
_FIRST = np.array([3, -32, 168, -672, 0, 672, -168, 32, -3]) / 840
_SECOND = np.array([-9, 128, -1008, 8064, -14350, 8064, -1008, 128, -9]) / 5040
_LADDER = 0.5 ** np.arange(1, 11)


class Points(NamedTuple):
    """Values of ``theta`` with their means, their places on the axis, and their variances and errors."""

    theta: Array
    mu: Array
    t: Array
    variance: Array
    error: Array

    def take(self, rows: Array) -> "Points":
        return Points(*(column[rows] for column in self))


class Walk:
    """Differentiates a cumulant twice or, where a family has it in closed form, the mean once."""

    def __init__(self, function: Function, is_mean: bool, low: float, high: float) -> None:
        self.function, self.is_mean, self.low, self.high = function, is_mean, low, high
        self.axis = axis_of(low, high)

    def points(self) -> Points:
        """Trusted points in order, about a twelfth apart on the axis."""
        with np.errstate(all="ignore"):
            start = self._start()
            coarse = Points(*map(np.concatenate, zip(start, *self._onwards(start, -1), *self._onwards(start, 1))))
            coarse = coarse.take(np.argsort(coarse.theta))
            steps, finer = np.arange(len(coarse.t)), np.arange(0, len(coarse.t) - 0.9, 1 / 6)
            found = self._at(np.interp(finer, steps, coarse.theta), np.interp(finer, steps, self._scale(coarse)))
        # Two noisy differences can agree by chance, so a point is trusted no more than its neighbours.
        worst = sliding_window_view(np.pad(found.error, 3, mode="edge"), 7).max(axis=1)
        # Far out, the first point to fail marks where noise takes over, and those past it passed by luck.
        failed, offset = worst >= _TRUSTED, found.theta - start.theta
        ends = offset[failed & ~(np.abs(found.t - start.t) < 3)]
        within = (offset > ends[ends < 0].max(initial=-np.inf)) & (offset < ends[ends > 0].min(initial=np.inf))
        found = found._replace(error=worst).take(within & ~failed)
        if len(found.t) < 16 or np.any(np.diff(found.t) <= 0):
            raise self._refusal()
        return found

    def _refusal(self) -> EdfsemiError:
        return EdfsemiError(
            f"No theta was found around which the cumulant is smooth and convex, with a slope in ({self.low:g}, "
            f"{self.high:g}). Check its formula and the family's support, or give the variance function instead."
        )

    def _scale(self, points: Points) -> Array:
        """The change in theta that moves the mean by one unit of the axis."""
        return 1 / (points.variance * self.axis.derivative(points.mu))

    def _at(self, theta: Array, scale: Array) -> Points:
        """Each point's derivatives, from the step at which halving it changes them least."""
        steps = np.exp2(np.round(np.log2(scale)))[:, None] * _LADDER
        around = theta[:, None, None] + steps[..., None] * _STENCIL
        values = np.asarray(self.function(around.ravel()), dtype=float).reshape(around.shape)
        rounding, changes = 1e-15 * np.abs(values[..., 4]) / steps, values - values[..., 4:5]
        if self.is_mean:
            mu, variance = values[..., 4], changes @ _FIRST / steps
        else:
            mu, variance, rounding = changes @ _FIRST / steps, changes @ _SECOND / steps**2, rounding / steps
        error = (np.abs(np.diff(variance)) + rounding[:, :-1]) / variance[:, :-1]
        error[~((error > 0) & (mu[:, :-1] > self.low) & (mu[:, :-1] < self.high))] = np.inf
        best = np.arange(len(theta)), error.argmin(axis=1)
        return Points(theta, mu[best], self.axis(mu[best]), variance[best], error[best])

    def _start(self) -> Points:
        sizes = np.exp2(np.arange(-30, 30, 0.5))
        tried = self._at(np.concatenate([-sizes[::-1], [0], sizes]), np.concatenate([sizes[::-1], [1], sizes]))
        tried = tried.take(tried.error < _TRUSTED)
        if not len(tried.t):
            raise self._refusal()
        # A formula may be convex on several branches, along each of which the mean rises. The family's own is
        # taken to be the one that spans most orders of magnitude, which for a periodic formula is around zero.
        branch = np.cumsum(np.diff(tried.t, prepend=-np.inf) < -1e-3)
        tried = tried.take(branch == np.bincount(branch).argmax())
        return tried.take(np.argmin(np.abs(tried.t) + np.log1p(np.abs(tried.theta)), keepdims=True))

    def _onwards(self, here: Points, direction: int) -> list[Points]:
        """Leaps of several strides, each aimed as if the variance kept to the power law that it last showed."""
        leaps: list[Points] = []
        stride, rate = 0.5, 0.0
        while direction * here.t[0] < _REACH and stride > 0.01 and len(leaps) < 200:
            ahead, scale = stride * np.arange(1, 25), self._scale(here)
            theta = here.theta + direction * scale * ahead * special.exprel(rate * ahead)
            tried = self._at(theta, scale * np.exp(rate * ahead))
            gains = direction * np.diff(np.append(here.t, tried.t))
            good = np.logical_and.accumulate((tried.error < _TRUSTED) & (gains > stride / 4) & (gains < 0.8))
            if not good[0]:
                stride /= 2
                continue
            leaps.append(leap := tried.take(good))
            rate = np.diff(np.log(np.append(scale, self._scale(leap))))[-1] / gains[good][-1]
            here, stride = leap.take(np.array([-1])), min(2 * stride, 0.5)
        return leaps


def variance_through(points: Points, low: float, high: float) -> Function:
    """The variance function through the points, for every mean in the range."""
    return _Polynomial.through(points, low, high) or _Interpolated(points, low, high)


@dataclass(frozen=True)
class _Polynomial:
    """A quadratic times the distances to the finite ends. Most families have this form, which holds to the end."""

    coefficients: tuple[float, ...]
    low: float
    high: float

    @classmethod
    def through(cls, points: Points, low: float, high: float) -> "_Polynomial | None":
        """The one that meets every point to within its error, if there is one."""
        terms = np.column_stack([cls(tuple(row), low, high)(points.mu) for row in np.eye(3)]) / points.variance[:, None]
        weight, size = 1 / (points.error + 1e-13), np.abs(terms).max(axis=0)
        shares = np.linalg.lstsq(terms / size * weight[:, None], weight, rcond=None)[0]
        # Digits beyond the tenth are the noise of differencing, and so is a term that never counts.
        kept = [float(f"{value:.10g}") for value in np.where(np.abs(shares) > _TRUSTED, shares / size, 0)]
        fits = np.all(np.abs(terms @ kept - 1) < 1e-8 + 1000 * points.error)
        return cls(tuple(polynomial.polytrim(kept)), low, high) if fits else None

    def __call__(self, mu: Array) -> Array:
        mu = np.asarray(mu, dtype=float)
        value: Array | float = self.coefficients[-1]
        for coefficient in self.coefficients[-2::-1]:
            value = value * (mu - origin_of(self.low, self.high)) + coefficient
        if self.low > -np.inf:
            value = value * (mu - self.low)
        if self.high < np.inf:
            value = value * (self.high - mu)
        return np.full(mu.shape, value) if np.ndim(value) < mu.ndim else np.asarray(value)


class _Interpolated:
    """``log V`` as a spline on the axis, which beyond the points settles to a straight line: a power law."""

    def __init__(self, points: Points, low: float, high: float) -> None:
        from scipy.interpolate import CubicSpline, make_interp_spline  # slow to import, and seldom needed

        self.axis, (first, last) = axis_of(low, high), points.t[[0, -1]]
        smooth = make_interp_spline(points.t, np.log(points.variance), k=7)
        # Equal cells need no search. One more at each end holds a straight line.
        knots = np.arange(first - _SETTLING, last + _SETTLING, _SPACING)
        values, span = smooth(knots.clip(first, last)), min(0.5, (last - first) / 8)
        for end, outwards in ((first, -span), (last, span)):
            spans = ((knots - end) / outwards).clip(min=0)
            values += _continued(smooth(end + outwards * np.arange(-3, 1)), spans)
        self.start, (below, above) = knots[0] - _SPACING, np.diff(values)[[0, -1]] / _SPACING
        lines = [0, 0, below, values[0] - below * _SPACING], [0, 0, above, values[-1]]
        self.powers = np.column_stack([lines[0], CubicSpline(knots, values).c, lines[1]])

    def __call__(self, mu: Array) -> Array:
        with np.errstate(all="ignore"):  # the ends of the range are infinitely far along the axis
            t = self.axis(np.asarray(mu, dtype=float)).clip(-1e3, 1e3) - self.start
            cell = np.fmin(np.fmax(t / _SPACING, 0), self.powers.shape[1] - 1).astype(np.intp)
            within, value = t - cell * _SPACING, self.powers[0].take(cell)
            for power in self.powers[1:]:
                value = value * within + power.take(cell)
            return np.exp(value)


def _continued(last: Array, spans: Array) -> Array:
    """How much a curve rises over further spans, if the slopes of its last four values settle geometrically."""
    rises = np.diff(last)
    earlier, later = np.diff(rises)
    if not 0 < later * np.sign(earlier) < 0.9 * abs(earlier):
        return rises[-1] * spans
    ratio = later / earlier
    to_come = later * ratio / (1 - ratio)
    return (rises[-1] + to_come) * spans - to_come * ratio * (1 - ratio**spans) / (1 - ratio)
