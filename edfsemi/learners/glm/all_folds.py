"""Fit a GLM without each fold in turn, with all the folds stepping together.

On a large sample the folds' solutions are close to each other, and one information matrix for each serves
every step. Then most steps cost a single reading of the design matrix.
"""

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.data.whitening import whiten
from edfsemi.families import Link
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import inside, unbounded_link
from edfsemi.learners.glm.newton import fit_glm, weighted_gram, working

_BLOCK = 2560  # rows; these passes read each block twice, so it must stay in the cache
_MOST_STEPS = 100
_TOLERANCE = 1e-19  # of the null deviance: an error near 1e-9 in the linear predictor


class _Problem:
    def __init__(self, z: Array, likelihood: Likelihood, link: Link, folds: Array) -> None:
        self.z, self.likelihood, self.link, self.folds = z, likelihood, link, folds
        self.numbers = np.arange(folds.max() + 1)[:, None]
        probe = unbounded_link(*likelihood.family.mean_range).inverse(np.array([-1.0, 0.3, 2.0]))
        slopes = likelihood.family.variance(probe) * link.derivative(probe)
        self.canonical = likelihood.exposure is None and np.allclose(slopes, 1, rtol=1e-13, atol=0)

    def _scores(self, coefficients: Array, rows: slice) -> Array:
        eta = coefficients @ self.z[rows].T
        if self.canonical:  # the variance and the link's slope cancel
            residuals = np.subtract(self.likelihood.y[rows], self.link.inverse(eta), out=eta)
            return np.multiply(residuals, self.likelihood.weights[rows], out=residuals)
        return working(eta, self.likelihood.take(rows), self.link)[0]

    def score(self, coefficients: Array) -> Array:
        """The whole sample's score."""
        return np.sum(in_blocks(lambda rows: self._scores(coefficients, rows) @ self.z[rows], len(self.z)), axis=0)

    def fold_scores(self, coefficients: Array) -> Array:
        """The score without each fold, at that fold's row of coefficients."""

        def block(rows: slice) -> Array:
            scores = self._scores(coefficients, rows)
            scores[self.folds[rows], np.arange(scores.shape[1])] = 0
            return scores @ self.z[rows]

        return np.sum(in_blocks(block, len(self.z), _BLOCK), axis=0)

    def fold_derivatives(self, shared: Array) -> tuple[Array, Array]:
        """The score and the information without each fold, all at the same coefficients."""

        def block(rows: slice) -> tuple[Array, Array]:
            z, member = self.z[rows], self.folds[rows] == self.numbers
            score, weight = working(z @ shared, self.likelihood.take(rows), self.link)
            rooted = np.multiply(z, np.sqrt(weight)[:, None], order="C")
            return (score * member) @ z, np.array([part.T @ part for part in (rooted[mask] for mask in member)])

        scores, information = (np.sum(part, axis=0) for part in zip(*in_blocks(block, len(self.z), _BLOCK)))
        return scores.sum(axis=0) - scores, information.sum(axis=0) - information


def fit_all_folds(matrix: Array, likelihood: Likelihood, link: Link, folds: Array) -> Array | None:
    """A row of coefficients for each fold, or None where ``fit_glm``'s care is needed. May overwrite ``matrix``."""
    stride = int(np.clip(len(matrix) // (60 * matrix.shape[1]), 1, 30))
    few, pilot = likelihood.take(slice(None, None, stride)), np.array(matrix[::stride], order="F")
    lengths = np.linalg.norm(pilot, axis=0)
    pilot, transform = whiten(pilot)
    with np.errstate(all="ignore"):  # anything that overflows fails the tests for progress
        if transform.shape[1] == matrix.shape[1] and np.linalg.cond(lengths[:, None] * transform) < 300:
            return _step(_Problem(matrix, likelihood, link, folds), pilot, few, transform)
        # Only a matrix with nearly or exactly redundant columns is worth the two passes that whiten all of it.
        z, transform = whiten(matrix)
        found = _step(_Problem(z, likelihood, link, folds), np.asfortranarray(z[::stride]), few, np.eye(z.shape[1]))
    return None if found is None else found @ transform.T


def _step(problem: _Problem, pilot: Array, few: Likelihood, transform: Array) -> Array | None:
    """Start from a fit to the ``pilot`` rows, which are some of the problem's, whitened by ``transform``."""
    link, multiple = problem.link, len(problem.z) / len(pilot)
    scale = multiple * few.deviance(inside(np.full(len(pilot), few.average()), few.family.mean_range)).sum()

    start = fit_glm(pilot, few, link, tolerance=1e-2).coefficients
    rough = _inverse(multiple * weighted_gram(pilot, working(pilot @ start, few, link)[1]), transform)
    shared = transform @ start
    if rough is None:  # the pilot's rows miss a rare category
        shared = transform @ fit_glm(problem.z @ transform, problem.likelihood, link, tolerance=1e-4).coefficients
    else:
        for _ in range(2):
            shared = shared + rough @ problem.score(shared)

    scores, information = problem.fold_derivatives(shared)
    inverses = _inverse(transform.T @ information @ transform, transform)
    if inverses is None:
        return None
    coefficients, promised = np.tile(shared, (len(scores), 1)), np.inf
    for _ in range(_MOST_STEPS):
        steps = np.einsum("fjk,fk->fj", inverses, scores)
        coefficients += steps
        previously, promised = promised, np.sum(scores * steps, axis=1).max()
        if not promised < previously:
            break
        # The error that is left is this step's, times the rate at which steps are shrinking.
        if promised <= _TOLERANCE * scale or promised**2 <= _TOLERANCE * scale * previously < np.inf:
            return coefficients
        scores = problem.fold_scores(coefficients)
    return None


def _inverse(whitened: Array, transform: Array) -> Array | None:
    """The inverse information, from its whitened form. None if that is near singular, as under separation."""
    if not np.isfinite(whitened).all():
        return None
    values = np.linalg.eigvalsh(whitened)
    regular = np.all(values[..., 0] > 1e-5 * values[..., -1])
    return transform @ np.linalg.inv(whitened) @ transform.T if regular else None
