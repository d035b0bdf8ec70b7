"""Inference for curves in time that cannot fall, from an estimate at each time.

Estimates and limits are each projected on the rising curves by least squares. That never moves a curve further from a
rising truth, and a band that held the truth still does (Westling, van der Laan and Carone, 2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg, special

from edfsemi._runtime.arrays import Array
from edfsemi.families import Link
from edfsemi.semiparametric.inference import Inference
from edfsemi.semiparametric.small_samples import Tilt, combined
from edfsemi.semiparametric.uncertainty import Sandwich, Uncertainty
from edfsemi.semiparametric.variance import Units

_FEWEST_EVENTS = 4  # as in Agresti and Coull's interval; with none seen, the upper limit is then close to the exact one


def compact(inference: Inference, earlier: Sequence[Inference]) -> Inference:
    """One time's estimates as their own coefficients, since a sieve has many more, and every time's are kept.

    The residuals' weights are often those of an ``earlier`` time, and one copy then does.
    """
    own, jacobian = inference.uncertainty, inference.jacobian
    assert isinstance(own, Sandwich)
    weights = [combined(own.residual_weights, jacobian)]
    for other in (each.uncertainty for each in earlier):
        if isinstance(other, Sandwich) and np.array_equal(other.residual_weights[0], weights[0]):
            weights = other.residual_weights
    cov, spread, values = inference.cov, jacobian @ own.spread @ jacobian.T, [own.influence(jacobian)]
    uncertainty = replace(own, cov=cov, spread=spread, values=values, residual_weights=weights)
    return Inference(inference.values, np.eye(len(jacobian)), uncertainty, bounds=inference.bounds)


def through_time(each: Sequence[Inference], event_sizes: Array) -> Inference:
    """From the same `compact` risks, on the same rows, at increasing times. The result runs curve by curve.

    ``event_sizes`` has, for each time, how many rows an event then stands for, since others were censored.
    """
    count = len(each[0].values)
    order = np.arange(len(each) * count).reshape(-1, count).T.ravel()
    values = rising(np.concatenate([one.values for one in each])[order], count)
    uncertainty = _AtEachTime.of([one.uncertainty for one in each], event_sizes)
    return Inference(values, np.eye(len(order))[order], uncertainty, bounds=each[0].bounds)


def rising(values: Array, curves: int) -> Array:
    """The nearest values that never fall within any of so many curves, which are of equal length."""
    from scipy.optimize import isotonic_regression

    return np.concatenate([isotonic_regression(curve).x for curve in np.split(values, curves)])


@dataclass(frozen=True, eq=False)
class _AtEachTime(Uncertainty):
    """A function of one time's coefficients keeps the corrections for small samples that it has there.

    Every curve begins where there have been no events, and so no residual shows its uncertainty. A limit is therefore
    never judged by less than the variance of a few events.
    """

    parts: list[Sandwich]
    event_sizes: Array

    @classmethod
    def of(cls, given: Sequence[Uncertainty], event_sizes: Array) -> Self:
        parts = [part for part in given if isinstance(part, Sandwich)]
        spread = linalg.block_diag(*(part.spread for part in parts))
        joint = parts[-1].units.covariance([values for part in parts for values in part.values]) + spread
        # A trial's variance is settled time by time, so only the correlations are taken from the last time's.
        scale = np.sqrt(np.concatenate([np.diag(part.cov) for part in parts]) / np.maximum(np.diag(joint), 1e-300))
        return cls(joint * np.outer(scale, scale), spread, parts, event_sizes)

    @property
    def optimism(self) -> float:
        return max(part.optimism for part in self.parts)

    @property
    def design(self) -> Units:
        return self.parts[-1].units

    def influence(self, jacobian: Array) -> Array:
        return combined([values for part in self.parts for values in part.values], jacobian)

    def df(self, jacobian: Array, *, jointly: bool = False) -> Array:
        df = np.full(len(jacobian), np.inf)
        for k, own, rows in self._by_time(jacobian):
            df[rows] = np.minimum(df[rows], self.parts[k].df(own[rows]))
        return df.min(keepdims=True) if jointly else df

    def tilt(self, jacobian: Array, variance: Array, through: Link | None) -> Tilt:
        (slope, bend, least), found = np.zeros((3, len(variance))), self._by_time(jacobian)
        alone = np.sum([rows for _, _, rows in found], axis=0) == 1
        for k, own, rows in found:
            if (rows := rows & alone).any() and (part := self.parts[k]).noise is not None:
                tilt, c = part.tilt(own[rows], variance[rows], through), np.abs(part.moments(own[rows]).c)
                # What a typical row's event adds: a geometric mean, which a few large weights hardly move.
                one_event = np.exp(special.xlogy(c, c).sum(axis=0) / np.maximum(c.sum(axis=0), 1e-300)) * c.any(axis=0)
                slope[rows], bend[rows] = tilt.slope, tilt.bend
                least[rows] = np.maximum(tilt.least, _FEWEST_EVENTS * (one_event * self.event_sizes[k]) ** 2)
        return Tilt(variance, slope, bend, least)

    def _by_time(self, jacobian: Array) -> list[tuple[int, Array, Array]]:
        """The number of each time that is drawn on, its columns of the Jacobian, and the functions that draw on it."""
        columns = np.split(jacobian, len(self.parts), axis=1)
        return [(k, own, np.count_nonzero(own, axis=1) > 0) for k, own in enumerate(columns) if own.any()]
