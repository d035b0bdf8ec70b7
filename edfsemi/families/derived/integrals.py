"""Integrals of ``w(mu) / V(mu)``, as tables that keep their relative accuracy in the tails."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.families.links import Link

Function = Callable[[Array], Array]

WIDTH = 1 / 8  # of a cell, on the axis
_REACH = 60  # on the axis: means from 1e-26 to 1e26
_TOLERANCE = 1e-9  # of the integrand; its integral has about two more digits
_MOST_PIECES = 50_000
_SLOWEST_DECAY = 1e-3  # a tail that falls more slowly is taken not to converge

_NODES = legendre.leggauss(6)[0] / 2
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, 5))
_AT_CENTRE = _TO_POWERS[0]


def horner(powers: Array, x: Array) -> Array:
    """A polynomial for each ``x``, with the constant first. ``powers`` is overwritten."""
    value = powers[-1]
    for power in powers[-2::-1]:
        value *= x
        value += power
    return value


class Place(NamedTuple):
    """Points ``t`` of the axis: each one's piece, its place in it from -1/2 to 1/2, and the pieces in its cell."""

    t: Array
    piece: Array
    within: Array
    splits: Array | int
    beyond: Array


class Grid:
    """Equal cells along the axis, each split until a quintic follows ``1 / V`` on every piece.

    Finding a point's piece takes no search. The cells stop where ``V`` overflows, or where rounding blurs a
    mean's distance from the end of its range.
    """

    def __init__(self, variance: Function, axis: Link) -> None:
        self.variance, self.axis = variance, axis
        corners = np.arange(-_REACH, _REACH + WIDTH / 2, WIDTH)
        mu, density = self.density(corners)
        blur = np.spacing(np.abs(mu)) * axis.derivative(mu)
        usable = (density > 1e-250) & (density < 1e250) & (blur < 1e-7)
        middle, stops = len(corners) // 2, np.flatnonzero(~usable)
        first, last = stops[stops < middle].max(initial=-1) + 1, stops[stops > middle].min(initial=len(corners)) - 1
        self.ends = corners[first], corners[last]

        noise = 20 * np.maximum(blur[first:last], blur[first + 1 : last + 1])
        self.splits = self._splits(corners[first:last], _TOLERANCE + noise)
        self.firsts = np.cumsum(self.splits) - self.splits
        self.widths = np.repeat(WIDTH / self.splits, self.splits)
        self.centres = self.ends[0] + np.cumsum(self.widths) - self.widths / 2
        self.means, self.densities = self.density(self.centres[:, None] + self.widths[:, None] * _NODES)

    def density(self, t: Array) -> tuple[Array, Array]:
        """The means at these points, and ``d theta / dt`` there."""
        mu = self.axis.inverse(t)
        return mu, 1 / (self.variance(mu.ravel()).reshape(mu.shape) * self.axis.derivative(mu))

    def _splits(self, starts: Array, tolerance: Array) -> Array:
        splits, rough, count = np.ones(len(starts), dtype=np.intp), np.arange(len(starts)), 1
        while len(rough) and count <= 4096 and len(rough) * count <= _MOST_PIECES:
            splits[rough] = count
            points = (np.arange(count)[:, None] + 0.5 + np.append(_NODES, 0)) * WIDTH / count
            _, density = self.density(starts[rough, None, None] + points)
            error = np.abs(density[..., :-1] @ _AT_CENTRE / density[..., -1] - 1).max(axis=1)
            rough, count = rough[error > tolerance[rough]], 2 * count
        return splits

    def locate(self, t: Array) -> Place:
        """Where the points of a vector lie."""
        # fmax and fmin send NaN to a real cell. It counts as beyond the table, and comes back as NaN.
        held = np.fmin(np.fmax(t, self.ends[0]), self.ends[1] - 1e-13)
        beyond = (held != t).nonzero()[0]
        within = (held - self.ends[0]) / WIDTH
        piece = within.astype(np.intp)
        within -= piece
        splits: Array | int = 1
        if len(self.widths) > len(self.splits):
            splits = self.splits.take(piece)
            within *= splits
            part = within.astype(np.intp)
            piece, within = self.firsts.take(piece) + part, within - part
        within -= 0.5
        return Place(t, piece, within, splits, beyond)


class _Tail(NamedTuple):
    """Past ``start``, the integral grows from ``value`` at ``slope * exp(rate * distance)``: a power law in mu."""

    start: float
    direction: int
    slope: float
    rate: float
    value: float = 0.0

    @property
    def converges(self) -> bool:
        return self.rate < -_SLOWEST_DECAY

    @property
    def limit(self) -> float:
        return self.value - self.slope / self.rate if self.converges else np.copysign(np.inf, self.slope)

    def __call__(self, t: Array) -> Array:
        distance = self.direction * (t - self.start)
        if self.converges:
            return self.limit + self.slope / self.rate * np.exp(self.rate * distance)
        grown = self.value + self.slope * distance * special.exprel(self.rate * distance)
        return np.where(np.isinf(t), self.limit, grown)

    def inverse(self, value: Array) -> Array:
        if self.converges:
            return self.start + self.direction * np.log((value - self.limit) * self.rate / self.slope) / self.rate
        steady = (value - self.value) / self.slope
        return self.start + self.direction * (np.log1p(self.rate * steady) / self.rate if self.rate else steady)


class Integral:
    """An antiderivative of ``weight(mu) / V(mu)``, as a function on the axis.

    If it converges at just one end of the range it is zero there, so that it keeps its digits as it nears
    that end, as ``-1 / mu`` does. Otherwise it is zero at the axis's own zero.
    """

    def __init__(self, grid: Grid, weight: Function) -> None:
        self.grid = grid
        integrand = weight(grid.means) * grid.densities * grid.widths[:, None]
        self.powers = polynomial.polyint(_TO_POWERS @ integrand.T)
        before, after = polynomial.polyval(np.array([-0.5, 0.5]), self.powers).T
        low, high = (self._tail(weight, end, direction) for end, direction in zip(grid.ends, (-1, 1)))

        anchor, value = int(np.searchsorted(grid.centres, 0)), 0.0
        if low.converges != high.converges:
            anchor, tail = (0, low) if low.converges else (len(before), high)
            value = tail.slope / tail.rate
        areas = after - before
        self.corners = value + np.concatenate([-np.cumsum(areas[:anchor][::-1])[::-1], [0], np.cumsum(areas[anchor:])])
        self.powers[0] = self.corners[:-1] - before
        self.tails = low._replace(value=self.corners[0]), high._replace(value=self.corners[-1])

    def _tail(self, weight: Function, end: float, direction: int) -> _Tail:
        mu, density = self.grid.density(np.array([end - direction, end]))
        (inner, outer), t = weight(mu) * density, self.grid.axis(mu)
        rate = np.log(outer / inner) / abs(t[1] - t[0])
        return _Tail(end, direction, direction * outer, rate if abs(rate) > 1e-7 else 0.0)

    def __call__(self, place: Place) -> Array:
        value = horner(self.powers.take(place.piece, axis=1), place.within)
        if len(place.beyond):
            t = place.t[place.beyond]
            value[place.beyond] = np.where(t < 0, self.tails[0](t), self.tails[1](t))
        return value

    def inverse(self, value: Array) -> Array:
        """The points at which an increasing integral takes a vector of values; NaN if it never does."""
        piece = np.searchsorted(self.corners[1:-1], value)
        left, right, powers = self.corners.take(piece), self.corners.take(piece + 1), self.powers.take(piece, axis=1)
        within = np.nan_to_num((value - left) / (right - left)).clip(0, 1) - 0.5
        for _ in range(3):  # Newton's method, on a piece that is nearly straight
            height, slope = powers[-1], 0.0
            for power in powers[-2::-1]:
                height, slope = height * within + power, slope * within + height
            within = (within - (height - value) / slope).clip(-0.5, 0.5)
        t = self.grid.centres.take(piece) + self.grid.widths.take(piece) * within
        for tail in self.tails:
            beyond = tail.direction * (value - tail.value) > 0
            if beyond.any():
                t[beyond] = tail.inverse(value[beyond])
        return t
