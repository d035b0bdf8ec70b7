"""Penalise a sieve's coefficients for roughness, in closed form.

With ``b`` for the unpenalised coefficients, ``W`` for a working covariance of theirs and ``P`` for the roughness,

    beta = (W^-1 + lambda P)^-1 W^-1 b

That is a posterior mean, if the curve's bends have the precision ``lambda P``. So the same model gives a posterior for
``lambda``, over which ``beta`` is averaged, and the likely size of what the penalty has smoothed away, which is added
to the covariance (Wahba, 1983). A skewed dose has a ``P`` for each of three scales, and the average is over those too.

``W`` follows from the inverse propensities alone. The sandwich ``V`` gives its scale and the sampling error, but would
not do in its place: a stretch of doses with few events has both a low mean and a low sandwich variance, and would pull
the curve down to it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.tables import Tables
from edfsemi.semiparametric.variance import standard_errors

_PRIOR_SCALE = 30.0  # the half-Cauchy prior's median for the broadest bend, in standard errors
_LEAST_KEPT = 1e-8  # of any shape: the allowance is divided by it, and any less would be lost to rounding
_STEP = 0.4  # in log(lambda)
_BEYOND = 8.0  # how far the grid of log(lambda) reaches past the values at which any bend is half kept


@dataclass(frozen=True, eq=False)
class Smoothing:
    """``beta = matrix @ b``, with the covariance ``matrix @ (V + allowance) @ matrix.T``."""

    matrix: Array
    allowance: Array

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.eye(count), np.zeros((count, count)))

    @classmethod
    def of(cls, sieve: Sieve, b: Array, cov: Array, inflation: Array) -> Self:
        """For a sieve with a penalty, given its unpenalised coefficients, their covariance, and `weight_inflation`."""
        is_auto = sieve.penalty == "auto"
        if not (bends := sieve.bends if is_auto else sieve.bends[:1]) or not np.isfinite(cov).all():
            return cls.none(len(b))
        # In these coordinates W is a multiple of the identity, and a coefficient counts for about 1.
        root = np.linalg.cholesky(sieve.projection.T * (inflation / sieve.node_weights) @ sieve.projection)
        root *= np.sqrt(np.mean(np.linalg.solve(root, np.ones(len(b))) ** 2))
        read = np.linalg.inv(root)
        # Demmler and Reinsch's bases: uncorrelated shapes, with the roots of their roughness.
        bases = [np.linalg.svd(each @ root, full_matrices=False)[1:] for each in bends]
        noise = np.mean(np.diag(bases[0][1] @ read @ cov @ read.T @ bases[0][1].T))
        if not noise > 0:
            return cls.none(len(b))

        z, smoothers, evidence = read @ b / np.sqrt(noise), [], []
        for roots, shapes in bases:
            if is_auto:
                penalties, support = _log_posterior(shapes @ z, roots**2)
            else:
                penalties, support = np.array([sieve.penalty]), np.zeros(1)
            lost = 1 - np.maximum(1 / (1 + np.outer(penalties, roots**2)), _LEAST_KEPT)
            smoothers.append(np.eye(len(b)) - shapes.T * lost[:, None] @ shapes)
            evidence.append(support)
        chances, each = special.softmax(np.concatenate(evidence)), np.concatenate(smoothers)
        mean = np.tensordot(chances, each, 1)
        departures = (each - mean) @ z
        # The posterior's covariance, less the sampling error of its mean.
        unknown = noise * (mean - mean @ mean + (departures.T * chances) @ departures)
        back = root @ np.linalg.inv(mean)
        return cls(root @ mean @ read, back @ unknown @ back.T)

    def curve(self, sieve: Sieve, b: Array, cov: Array, bounds: Array) -> Array:
        """``beta``, kept half a standard error inside some ``bounds``, as adding half an event would keep a risk.

        A mean any nearer to zero would leave a ratio without limits. The margin is never more than a quarter of the
        way to the curve's average.
        """
        beta, margin = self.matrix @ b, standard_errors(self.matrix, cov + self.allowance) / 2
        room = np.abs(np.clip(np.average(beta, weights=sieve.gram.sum(axis=0)), *bounds) - bounds) / 4
        low, high = bounds[0] + np.minimum(margin, room[0]), bounds[1] - np.minimum(margin, room[1])
        return nearest_within(sieve, beta, low, high) if np.any((beta < low) | (beta > high)) else beta


def nearest_within(sieve: Sieve, beta: Array, low: Array | float, high: Array | float) -> Array:
    """The nearest curve whose coefficients lie between some limits. A spline lies between its extreme coefficients."""
    from scipy.optimize import lsq_linear

    root, unit = np.linalg.cholesky(sieve.gram / sieve.gram.max()).T, np.abs(beta).max() or 1.0
    found = lsq_linear(root, root @ beta / unit, bounds=(low / unit, high / unit), method="bvls")
    return np.clip(unit * found.x, low, high)


def weight_inflation(tables: Tables, member: Array | float = 1.0) -> Array:
    """At each node, the mean squared weight of the rows that have that dose, in an average over some members."""
    return np.average(1 / tables.pi, axis=0, weights=tables.weights * member)


def _log_posterior(z: Array, roughness: Array) -> tuple[Array, Array]:
    """A grid of ``lambda``, with its log posterior. Each ``z`` has the variance ``1 + 1 / (lambda roughness)``."""
    least = -np.log(roughness.max()) - np.log1p(np.max(z**2)) - _BEYOND
    penalties = np.exp(np.arange(-np.log(roughness.min()) + _BEYOND, least, -_STEP))
    signal = 1 / np.outer(penalties, roughness)
    broadest = signal.max(axis=1) / _PRIOR_SCALE**2
    likelihood = -np.sum(np.log1p(signal) + z**2 / (1 + signal), axis=1) / 2
    return penalties, likelihood + np.log(broadest) / 2 - np.log1p(broadest)


def broad_part(sieve: Sieve) -> Array:
    """The matrix that takes a curve's coefficients to those of its projection on the sieve's coarse functions."""
    coarse = sieve.coarse
    return sieve.project(coarse.project(sieve.at_nodes.T) @ coarse.at_nodes.T).T
