"""The deviance of a variance function: twice the integral of ``(y - s) / V(s)`` from ``mu`` to ``y``.

Learners ask for it thousands of times in a fit, with the same outcomes and new means. So whatever depends on
the outcomes alone is worked out once.
"""

import numpy as np
from numpy.polynomial import legendre

from edfsemi._runtime.arrays import Array
from edfsemi.families.derived.axis import origin_of
from edfsemi.families.derived.integrals import WIDTH, Grid, Integral, Place, horner

_NEAREST = 12.0  # on the axis: stands in for an outcome on an end that its family gives no chance

# The rule for twice the integral of (1 - s) f(s) over [0, 1].
_POINTS, _WEIGHTS = legendre.leggauss(4)
_POINTS, _WEIGHTS = (_POINTS[:, None] + 1) / 2, _WEIGHTS * (1 - _POINTS) / 2


class Deviance:
    """``y - s = p(y) q(s) - q(y) p(s)``, where ``p`` and ``q`` are linear and vanish at the range's finite ends.

    So the deviance needs the integrals of ``q / V`` and ``p / V``, and an outcome on an end needs only the one
    that converges there.
    """

    def __init__(self, grid: Grid, low: float, high: float) -> None:
        self.grid, self.low, self.high = grid, low, high
        self.integrals = Integral(grid, self._q), Integral(grid, self._p)
        self.powers = np.stack([integral.powers for integral in self.integrals], axis=1)
        with np.errstate(all="ignore"):
            limits = np.array([[tail.limit for tail in integral.tails] for integral in self.integrals])
        # An infinite limit is either multiplied by zero, or is a term in y alone that no fit depends on, as
        # with zeros under V = mu^2.
        self.on_ends = np.where(np.isinf(limits), self._at(grid.locate(np.array([-_NEAREST, _NEAREST]))), limits)

    def _p(self, mu: Array) -> Array:
        return mu - origin_of(self.low, self.high)

    def _q(self, mu: Array) -> Array:
        width = self.high - self.low
        return (self.high - mu) / width if width < np.inf else np.ones(mu.shape)

    def _at(self, place: Place) -> Array:
        """Both integrals, as two rows."""
        if len(place.beyond):
            return np.array([integral(place) for integral in self.integrals])
        return horner(self.powers.take(place.piece, axis=2), place.within)

    def outcome_terms(self, y: Array) -> Array:
        """Six rows for a vector of outcomes: ``y``, its place, the integrals' two factors, and their values."""
        t = self.grid.axis(y)
        saturated = self._at(self.grid.locate(np.where(np.isinf(t), 0, t)))
        for end, limits in zip((-np.inf, np.inf), self.on_ends.T):
            saturated[:, t == end] = limits[:, None]
        return np.array([y, t, 2 * self._p(y), -2 * self._q(y), *saturated])

    def __call__(self, terms: Array, mu: Array) -> Array:
        """The deviance of a vector of means, given ``outcome_terms``."""
        fitted = self.grid.locate(self.grid.axis(mu))
        parts = terms[4:] - self._at(fitted)
        parts *= terms[2:4]
        deviance = parts[0] + parts[1]

        # Where outcome and mean are close the parts cancel, but a short quadrature is exact.
        close = (abs(terms[1] - fitted.t) < WIDTH / 2 / fitted.splits).nonzero()[0]
        if len(close):
            start = mu.take(close)
            gap = terms[0].take(close) - start
            variances = self.grid.variance((start + _POINTS * gap).ravel()).reshape(len(_POINTS), -1)
            deviance[close] = gap * gap * (_WEIGHTS @ (1 / variances))
        return deviance
