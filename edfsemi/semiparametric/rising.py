"""Inference for curves in time that cannot fall, from an estimate at each time.

Estimates and limits are each projected on the rising curves by least squares. That never moves a curve further from a
rising truth, and a band that held the truth still does (Westling, van der Laan and Carone, 2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy import linalg

from edfsemi._runtime.arrays import Array
from edfsemi.families import Link
from edfsemi.semiparametric.inference import Inference
from edfsemi.semiparametric.small_samples import Tilt, combined
from edfsemi.semiparametric.uncertainty import Sandwich, Uncertainty


@dataclass(frozen=True, eq=False)
class Rising(Inference):
    """Estimates that form ``curves`` runs of equal length. A function of them need not rise, and has none."""

    curves: int = 0

    @classmethod
    def through_time(cls, each: Sequence[Inference]) -> Self:
        """From the same estimates, on the same rows, at increasing times. The result runs curve by curve."""
        count = len(each[0].values)
        order = np.arange(len(each) * count).reshape(-1, count).T.ravel()
        values, jacobian = (
            np.concatenate([one.values for one in each]),
            linalg.block_diag(*(one.jacobian for one in each)),
        )
        uncertainty = _AtEachTime.of([one.uncertainty for one in each])
        return cls(_projected(values[order], count), jacobian[order], uncertainty, bounds=each[0].bounds, curves=count)

    def mapped(self, values: Array, slopes: Array) -> Self:
        return replace(super().mapped(values, slopes), curves=0)

    def limits(self, alpha: float, simultaneous: bool) -> Array:
        limits = super().limits(alpha, simultaneous)
        return np.array([_projected(side, self.curves) for side in limits]) if self.curves else limits


def _projected(values: Array, curves: int) -> Array:
    from scipy.optimize import isotonic_regression

    return np.concatenate([isotonic_regression(curve).x for curve in np.split(values, curves)])


@dataclass(frozen=True, eq=False)
class _AtEachTime(Uncertainty):
    """A function of one time's coefficients keeps the corrections for small samples that it has there."""

    parts: list[Sandwich]

    @classmethod
    def of(cls, given: Sequence[Uncertainty]) -> Self:
        parts = [part for part in given if isinstance(part, Sandwich)]
        spread = linalg.block_diag(*(part.spread for part in parts))
        joint = parts[-1].units.covariance([values for part in parts for values in part.values]) + spread
        # A trial's variance is settled time by time, so only the correlations are taken from the last time's.
        scale = np.sqrt(np.concatenate([np.diag(part.cov) for part in parts]) / np.maximum(np.diag(joint), 1e-300))
        return cls(joint * np.outer(scale, scale), spread, parts)

    @property
    def optimism(self) -> float:
        return max(part.optimism for part in self.parts)

    def influence(self, jacobian: Array) -> Array:
        return combined([values for part in self.parts for values in part.values], jacobian)

    def df(self, jacobian: Array, *, jointly: bool = False) -> Array:
        df = np.full(len(jacobian), np.inf)
        for part, own, rows in self._by_time(jacobian):
            df[rows] = np.minimum(df[rows], part.df(own[rows]))
        return df.min(keepdims=True) if jointly else df

    def tilt(self, jacobian: Array, variance: Array, through: Link | None) -> Tilt:
        terms, found = np.zeros((3, len(variance))), self._by_time(jacobian)
        alone = np.sum([rows for _, _, rows in found], axis=0) == 1
        for part, own, rows in found:
            if (rows := rows & alone).any():
                tilt = part.tilt(own[rows], variance[rows], through)
                for term, field in zip(terms, fields(Tilt)[1:]):
                    term[rows] = getattr(tilt, field.name)
        return Tilt(variance, *terms)

    def _by_time(self, jacobian: Array) -> list[tuple[Sandwich, Array, Array]]:
        """Each time that is drawn on, with its columns of the Jacobian and the functions that draw on it."""
        columns = np.split(jacobian, len(self.parts), axis=1)
        return [(part, own, np.count_nonzero(own, axis=1) > 0) for part, own in zip(self.parts, columns) if own.any()]
