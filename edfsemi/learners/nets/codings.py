"""How a network sees the treatment: as an input to the outcome head, and as the treatment head's target."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows

_OUTCOME_DEGREE = 6
_DENSITY_DEGREE = 8
_GRID_INTERVALS = 32


class Coding(ABC):
    """Levels or doses, in one form. ``pi(a | x)`` is the mixture ``softmax(logits(x)) @ kernels(a)``."""

    @abstractmethod
    def features(self, a: Array) -> Array:
        """The ``phi_l(a)`` that the outcome head's last weights are a sum of. The first is constant."""

    @abstractmethod
    def kernels(self, a: Array) -> Array:
        """The mixture's components at each treatment. Each one sums, or integrates, to 1."""

    @property
    @abstractmethod
    def shapes(self) -> Array:
        """How covariates may move the logits: a row for each way, a column for each component."""

    @property
    @abstractmethod
    def quadrature(self) -> tuple[Array, Array]:
        """Nodes and weights, to sum over the levels or integrate over the doses."""

    def shares(self, a: Array, weights: Array) -> Array:
        """Mixture weights that follow the treatments' own distribution, none of them zero."""
        kernels = self.kernels(a) / self._peaks
        return (weights / weights.mean()) @ kernels + 0.5

    @property
    def _peaks(self) -> Array | float:
        return 1.0


@dataclass(frozen=True)
class LevelCoding(Coding):
    """A head for each level, written as its departure from a common one, and a softmax over the levels."""

    count: int

    def features(self, a: Array) -> Array:
        return np.column_stack([np.ones(len(a)), self.kernels(a) - 1 / self.count])

    def kernels(self, a: Array) -> Array:
        return np.eye(self.count)[a.astype(int)]

    @property
    def shapes(self) -> Array:
        return np.eye(self.count)

    @property
    def quadrature(self) -> tuple[Array, Array]:
        return np.arange(self.count, dtype=float), np.ones(self.count)


@dataclass(frozen=True, eq=False)
class DoseCoding(Coding):
    """Polynomials in the dose, and a density that is linear between grid points, with exponential tails.

    Attributes
    ----------
    grid : ndarray
        Increasing doses, from the least that was seen to the greatest.
    middle, width : float
        The centre and the length of the central 95% of the doses.
    """

    grid: Array
    middle: float
    width: float

    @classmethod
    def of(cls, doses: Array) -> Self:
        distinct, counts = np.unique(doses, return_counts=True)
        if len(distinct) == 1:
            distinct, counts = distinct + np.array([-0.5, 0.5]), np.array([1, 1])
        # Between equal spacing and equal counts: fine where doses crowd, and not too coarse elsewhere.
        ranks = counts.cumsum() - counts / 2
        position = (distinct - distinct[0]) / np.ptp(distinct) + (ranks - ranks[0]) / np.ptp(ranks)
        grid = np.unique(np.interp(np.linspace(0, 2, _GRID_INTERVALS + 1), position, distinct))
        low, high = np.quantile(doses, [0.025, 0.975])
        return cls(grid, (low + high) / 2, (high - low) or np.ptp(grid))

    def features(self, a: Array) -> Array:
        # Bends are smaller still than in the density: the outcome head has to extrapolate across doses.
        return self._polynomials(a, _OUTCOME_DEGREE) / np.maximum(np.arange(_OUTCOME_DEGREE + 1), 1)

    def kernels(self, a: Array) -> Array:
        """Triangles of unit area. The paper interpolates the softmax itself, which is then no density."""
        grid, gaps = self.grid, np.diff(self.grid)
        triangles = np.column_stack([np.interp(a, grid, corner) for corner in np.eye(len(grid))])
        beyond = np.maximum(grid[0] - a, 0) / gaps[0] + np.maximum(a - grid[-1], 0) / gaps[-1]
        return triangles * np.exp(-beyond)[:, None] * self._peaks

    @property
    def shapes(self) -> Array:
        return 3 * self._polynomials(self.grid, _DENSITY_DEGREE)[:, 1:].T

    @property
    def quadrature(self) -> tuple[Array, Array]:
        gaps = np.diff(self.grid)
        return (self.grid[:-1, None] + np.outer(gaps, [0.25, 0.75])).ravel(), np.repeat(gaps / 2, 2)

    @property
    def _peaks(self) -> Array:
        gaps = np.diff(self.grid)
        return 1 / (np.r_[gaps[0], gaps / 2] + np.r_[gaps / 2, gaps[-1]])

    def _polynomials(self, a: Array, degree: int) -> Array:
        # The arctangent stops one outlying dose from squeezing all the others into a point.
        angle, ends = (np.arctan((doses - self.middle) / self.width) for doses in (a, self.grid[[0, -1]]))
        orders = np.arange(degree + 1)
        # Higher orders are made smaller, so that they are learned later and penalised more.
        return legendre.legvander(np.interp(angle, ends, [-1, 1]), degree) * np.sqrt(2 * orders + 1) / (1 + orders)


def coding_of(rows: Rows) -> Coding:
    """The coding of these rows' treatment."""
    levels = rows.treatment.levels
    return DoseCoding.of(rows.a()) if levels is None else LevelCoding(len(levels))
