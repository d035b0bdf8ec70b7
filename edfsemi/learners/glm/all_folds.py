"""Fit a GLM without each fold in turn, with all the folds stepping together.

On a large sample the folds' solutions are close to each other, and one information matrix for each serves
every step. Then most steps cost a single reading of the design matrix.
"""

from collections.abc import Callable

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.data.rows import Rows
from edfsemi.data.whitening import whiten
from edfsemi.families import Link
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import inside, unbounded_link
from edfsemi.learners.glm.newton import MOST_STEPS, fit_glm, weighted_gram, working

_BLOCK = 2560  # rows; these passes read each block twice, so it must stay in the cache
_TOLERANCES = {8: 1e-19, 4: 1e-14}  # of the null deviance, by the bytes in a number: nine digits, or seven
_ROWS_FOR_SINGLE_PRECISION = 50_000  # over which its rounding averages out


class _Problem:
    def __init__(self, z: Array, likelihood: Likelihood, link: Link, folds: Array) -> None:
        self.z, self.likelihood, self.link, self.folds = z, likelihood, link, folds
        self.numbers = np.arange(folds.max() + 1)[:, None]
        probe = unbounded_link(*likelihood.family.mean_range).inverse(np.array([-1.0, 0.3, 2.0]))
        slopes = likelihood.family.variance(probe) * link.derivative(probe)
        self.canonical = likelihood.exposure is None and np.allclose(slopes, 1, rtol=1e-13, atol=0)
        self._y, self._weights = (values.astype(z.dtype, copy=False) for values in (likelihood.y, likelihood.weights))

    def _scores(self, coefficients: Array, rows: slice) -> Array:
        eta = coefficients.astype(self.z.dtype) @ self.z[rows].T
        if self.canonical:  # the variance and the link's slope cancel
            residuals = np.subtract(self._y[rows], self.link.inverse(eta), out=eta)
            return np.multiply(residuals, self._weights[rows], out=residuals)
        return working(eta.astype(float), self.likelihood.take(rows), self.link)[0].astype(self.z.dtype)

    def _total(self, of_block: Callable[[slice], Array]) -> Array:
        return np.sum(in_blocks(of_block, len(self.z), _BLOCK), axis=0, dtype=float)

    def score(self, coefficients: Array) -> Array:
        """The whole sample's score."""
        return self._total(lambda rows: self._scores(coefficients, rows) @ self.z[rows])

    def fold_scores(self, coefficients: Array) -> Array:
        """The score without each fold, at that fold's row of coefficients."""

        def block(rows: slice) -> Array:
            scores = self._scores(coefficients, rows)
            scores *= self.folds[rows] != self.numbers
            return scores @ self.z[rows]

        return self._total(block)

    def fold_derivatives(self, shared: Array) -> tuple[Array, Array]:
        """The score and the information without each fold, all at the same coefficients."""

        def block(rows: slice) -> Array:
            z, member = self.z[rows], self.folds[rows] == self.numbers
            eta = (z @ shared.astype(z.dtype)).astype(float, copy=False)
            score, weight = working(eta, self.likelihood.take(rows), self.link)
            # With the working residuals as a last column, one product holds both.
            root, rooted = np.sqrt(weight), np.empty((z.shape[1] + 1, len(z)), z.dtype)
            np.multiply(z.T, root.astype(z.dtype, copy=False), out=rooted[:-1])
            rooted[-1] = score / root
            return np.array([part @ part.T for part in (rooted.compress(mask, axis=1) for mask in member)])

        within = self._total(block)
        without = within.sum(axis=0) - within
        return without[:, -1, :-1], without[:, :-1, :-1]


def fit_all_folds(rows: Rows, likelihood: Likelihood, link: Link, folds: Array) -> Array | None:
    """A row of coefficients for each fold, or None where ``fit_glm``'s care is needed."""
    some = slice(None, None, int(np.clip(len(rows) // (60 * rows.width), 1, 30)))
    few, pilot = likelihood.take(some), rows.take(some).matrix()
    lengths = np.linalg.norm(pilot, axis=0)
    pilot, transform = whiten(pilot)
    with np.errstate(all="ignore"):  # anything that overflows fails the tests for progress
        if transform.shape[1] == rows.width and np.linalg.cond(lengths[:, None] * transform) < 300:
            for dtype in [np.float32] * (len(rows) >= _ROWS_FOR_SINGLE_PRECISION) + [np.float64]:
                found = _step(_Problem(rows.matrix(dtype=dtype), likelihood, link, folds), pilot, few, transform)
                if found is not None:
                    break
            return found
        # Only a matrix with nearly or exactly redundant columns is worth the two passes that whiten all of it.
        z, transform = whiten(rows.matrix())
        found = _step(_Problem(z, likelihood, link, folds), np.asfortranarray(z[some]), few, np.eye(z.shape[1]))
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
    enough = scale * _TOLERANCES[problem.z.itemsize]
    for _ in range(MOST_STEPS):
        steps = np.einsum("fjk,fk->fj", inverses, scores)
        coefficients += steps
        previously, promised = promised, np.sum(scores * steps, axis=1).max()
        if not promised < previously:
            break
        # The error that is left is this step's, times the rate at which steps are shrinking.
        if promised <= enough or promised**2 <= enough * previously < np.inf:
            return coefficients
        coefficients = coefficients.astype(problem.z.dtype).astype(float)  # the point that the scores will be for
        scores = problem.fold_scores(coefficients)
    return None


def _inverse(whitened: Array, transform: Array) -> Array | None:
    """The inverse information, from its whitened form. None if that is near singular, as under separation."""
    if not np.isfinite(whitened).all():
        return None
    values = np.linalg.eigvalsh(whitened)
    regular = np.all(values[..., 0] > 1e-5 * values[..., -1])
    return transform @ np.linalg.inv(whitened) @ transform.T if regular else None
