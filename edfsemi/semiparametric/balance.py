"""What inverse-propensity weights achieve: their effective sample sizes, and the balance of the covariates."""

from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array, among
from edfsemi._runtime.threads import in_blocks
from edfsemi.semiparametric.tables import Population, Tables
from edfsemi.semiparametric.variance import Units


def weight_measures(tables: Tables, population: Population, cluster: Array | None) -> Array:
    """For each basis function: Kish's effective sample size, and the mean weight with its standard error.

    The weights aim at the population. Their mean is 1 if it has overlap.
    """
    n, own, integrals = len(tables.y), population.rows, tables.basis.quadrature.sum(axis=0)
    weights = (tables.weights * population.chance / population.share(tables.weights) * tables.inverse_weights)[own]
    a = tables.a[own]

    def sums(rows: slice) -> Array:
        functions = tables.basis(a[rows])
        return np.array([weights[rows] @ functions, weights[rows] ** 2 @ functions**2])

    total, squares = np.sum(in_blocks(sums, len(a)), axis=0)
    noise = np.sqrt(np.maximum(squares - total**2 / n, 0)) / n
    if cluster is not None:
        terms = among(weights[:, None] * tables.basis(a), own, n)
        noise = np.sqrt(np.diag(Units(n, cluster).covariance([terms - total / n])))
    return np.array([total**2 / np.maximum(squares, 1e-300), total / n / integrals, noise / integrals])


@dataclass(frozen=True)
class ArmMoments:
    """Weighted sums over each arm's rows, before and after weighting. Those of several sets of rows add up.

    Attributes
    ----------
    sums : ndarray, shape (3, 3, arms, 2 + covariates)
        The first axis is the weight: 1, the sampling weight, and that times the inverse propensity. With ``z`` for
        the columns ``1, a, x - centre``, the second is ``sum w z``, ``sum w z^2`` and ``sum w a z``.
    squares : ndarray, shape (3, arms)
        ``sum w^2``.
    centre : ndarray
        What was taken from each covariate, so that large values lose no digits.
    """

    sums: Array
    squares: Array
    centre: Array

    @classmethod
    def of(cls, weights: Array, inverse: Array, a: Array, x: Array, centre: Array, arms: list[Array]) -> "ArmMoments":
        """From sampling weights, inverse propensities, treatments and covariates, with a mask for each arm."""
        every, sums, squares = np.array([np.ones(len(a)), weights, weights * inverse]), [], []
        for rows in arms:
            w = every[:, rows]
            z = np.column_stack([w[0], a[rows], x[rows] - centre])
            sums.append(np.stack([w @ z, w @ z**2, w * a[rows] @ z], axis=1))
            squares.append(np.sum(w**2, axis=1))
        return cls(np.stack(sums, axis=2), np.stack(squares, axis=1), centre)

    def __add__(self, other: "ArmMoments") -> "ArmMoments":
        return ArmMoments(self.sums + other.sums, self.squares + other.squares, self.centre)

    def weighted(self, factor: float) -> "ArmMoments":
        """With the sampling weights multiplied."""
        factors = np.array([1, factor, factor])[:, None]
        return ArmMoments(self.sums * factors[:, None, None], self.squares * factors**2, self.centre)

    @property
    def rows(self) -> Array:
        return self.sums[0, 0, :, 0]

    @property
    def effective_rows(self) -> Array:
        return self.sums[:, 0, :, 0] ** 2 / np.maximum(self.squares, 1e-300)

    @property
    def means(self) -> Array:
        """Of each covariate, by weight and arm."""
        return _averages(self.sums)[:, 0, :, 2:] + self.centre

    @property
    def variances(self) -> Array:
        averages = _averages(self.sums)[..., 2:]
        return np.maximum(averages[:, 1] - averages[:, 0] ** 2, 0)

    def imbalance(self, is_dose: bool) -> tuple[Array, Array]:
        """Each covariate's imbalance before and after weighting, and whether it varies in these rows."""
        first, second, product = np.moveaxis(_averages(self.sums.sum(axis=2))[1:], 1, 0)
        spread = np.maximum(second - first**2, 0)
        varies = spread[0, 2:] > 1e-12 * second[0, 2:]
        if is_dose:
            size, unit = np.abs(product - first[:, [1]] * first)[:, 2:], spread[:, [1]] * spread[:, 2:]
        else:  # the range of the levels' means, over the deviation pooled within levels before weighting
            present = self.rows > 0
            size = np.ptp(_averages(self.sums)[1:, 0][:, present, 2:], axis=1)
            unit = np.maximum(self.variances[1, present].mean(axis=0), 1e-12 * spread[0, 2:])
        return (size / np.sqrt(np.maximum(unit, 1e-300))).T, varies


def _averages(sums: Array) -> Array:
    total = sums[:, :1, ..., :1]
    return sums / np.where(total > 0, total, np.nan)
