"""Newton's method for any family's GLM, safe under collinearity and separation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edfsemi._typing import Array
from edfsemi.families import Link
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import inside

_MOST_STEPS = 100
_BLOCK = 4096  # rows at a time, so that each pass reads the matrix from memory once
_PILOT_ROWS = 30_000


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search ended. ``separated`` means that the likelihood still rises, towards infinite coefficients."""

    coefficients: Array
    converged: bool
    separated: bool


def _blocks(n: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, n, _BLOCK)]


def whiten(matrix: Array) -> tuple[Array, Array]:
    """Uncorrelated columns of unit size with the matrix's span, and the ``T`` that makes them as ``matrix @ T``.

    Redundant directions are left out. The matrix is overwritten, to save a copy of it.
    """
    n, width = matrix.shape
    gram = matrix.T @ matrix
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1
    squares, directions = np.linalg.eigh(gram / np.outer(lengths, lengths))
    if squares[0] > 1e-8:
        singular = np.sqrt(squares)
    else:  # Squaring has lost half the digits: too few to tell a near copy of a column from an exact one.
        triangle = np.empty((0, width))
        for rows in _blocks(n):
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, matrix[rows] / lengths]), mode="r"))
        _, singular, transposed = np.linalg.svd(triangle, full_matrices=False)
        kept = singular > 1e-12 * singular[0]
        singular, directions = singular[kept], transposed[kept].T
    transform = directions / singular / lengths[:, None] * np.sqrt(n)
    for rows in _blocks(n):
        matrix[rows, : len(singular)] = (transform.T @ matrix[rows].T).T
    return matrix[:, : len(singular)], transform


def minimise(
    loss: Callable[[Array], float],
    derivatives: Callable[[Array], tuple[Array, Array]],
    start: Array,
    tolerance: float = 1e-20,
) -> Optimum:
    """Minimise a loss by Newton steps, halved until they lower it.

    ``derivatives`` gives the score (minus the gradient) and the information. The search ends when a step
    promises a fall of less than ``tolerance`` times the starting loss.
    """
    coefficients, current = start, loss(start)
    scale, promised, converged = abs(current) + 1e-300, np.inf, False
    least_information = []
    for _ in range(_MOST_STEPS):
        score, information = derivatives(coefficients)
        values, vectors = np.linalg.eigh(information)
        least_information.append(values[0])
        kept = values > 1e-13 * values[-1]
        step = vectors[:, kept] @ (score @ vectors[:, kept] / values[kept])
        previously, promised = promised, score @ step
        for _ in range(40):
            trial = loss(coefficients + step)
            if trial <= current + 1e-11 * scale:
                coefficients, current = coefficients + step, trial
                break
            step = step / 2
        stalled_by_rounding = 1e-13 * scale > promised > 0.9 * previously
        if promised <= tolerance * scale or stalled_by_rounding:
            converged = True
            break
    return Optimum(coefficients, converged, separated=least_information[-1] < 1e-8 * least_information[0])


def means(eta: Array, likelihood: Likelihood, link: Link) -> Array:
    """The means of a linear predictor, strictly within the family's range."""
    return inside(link.inverse(eta), likelihood.family.mean_range)


def working(eta: Array, likelihood: Likelihood, link: Link) -> tuple[Array, Array]:
    """Each row's score and Fisher information, for its linear predictor."""
    mu = means(eta, likelihood, link)
    slope = 1 / link.derivative(mu)
    leverage = likelihood.precision(mu) * slope
    return leverage * (likelihood.y - mu), leverage * slope


def null_predictor(likelihood: Likelihood, link: Link) -> float:
    """The linear predictor of the average outcome."""
    return float(link(inside(np.array(likelihood.average()), likelihood.family.mean_range)))


def fit_glm(z: Array, likelihood: Likelihood, link: Link, tolerance: float = 1e-20) -> Optimum:
    """Maximise the likelihood over ``link(mu) = z @ coefficients``, where ``z`` is whitened."""
    low, high = likelihood.family.mean_range

    def loss(coefficients: Array) -> float:
        with np.errstate(all="ignore"):  # a trial step may leave the link's range
            mu = link.inverse(z @ coefficients)
            if not np.all((mu >= low) & (mu <= high)):
                return np.inf
            return float(likelihood.deviance(inside(mu, (low, high))).sum() / 2)

    def derivatives(coefficients: Array) -> tuple[Array, Array]:
        score, weight = working(z @ coefficients, likelihood, link)
        rooted = (z[rows] * np.sqrt(weight[rows])[:, None] for rows in _blocks(len(z)))
        return score @ z, sum((block.T @ block for block in rooted), np.zeros((z.shape[1], z.shape[1])))

    return minimise(loss, derivatives, z.mean(axis=0) * null_predictor(likelihood, link), tolerance)


def fit_glm_folds(z: Array, likelihood: Likelihood, link: Link, folds: Array) -> Array | None:
    """The coefficients without each fold in turn, as rows; None where the problem needs ``fit_glm``'s care.

    All folds start from one pilot fit and step together. Their information matrices are worked out at that
    start, and again only if progress is slow, so that most steps cost one reading of ``z``.
    """
    stride = slice(None, None, 1 + len(z) // _PILOT_ROWS)
    few = likelihood.take(stride)
    pilot = fit_glm(np.asfortranarray(z[stride]), few, link, tolerance=1e-3)
    numbers = np.arange(folds.max() + 1)
    coefficients = np.tile(pilot.coefficients, (len(numbers), 1))
    average = inside(np.full(len(few.y), likelihood.average()), likelihood.family.mean_range)
    scale = few.deviance(average).mean() * len(z)

    inverses, promised, renewals = None, np.inf, 0
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if inverses is None:
                information = _information_without_each_fold(z, likelihood, link, folds, coefficients.mean(axis=0))
                values = np.linalg.eigvalsh(information) if np.isfinite(information).all() else np.zeros((1, 1))
                renewals += 1
                if np.any(values[:, 0] <= 1e-5 * values[:, -1]):
                    return None
                inverses = np.linalg.inv(information)
            scores = np.zeros_like(coefficients)
            for rows in _blocks(len(z)):
                score, _ = working(coefficients @ z[rows].T, likelihood.take(rows), link)
                scores += (score * (folds[rows] != numbers[:, None])) @ z[rows]
            steps = np.einsum("fjk,fk->fj", inverses, scores)
            coefficients += steps
            previously, promised = promised, np.sum(scores * steps, axis=1).max()
            # The error that is left is this step's, times the rate at which steps are shrinking.
            if promised <= 1e-20 * scale or promised**2 <= 1e-20 * scale * previously < np.inf:
                return coefficients
            if not promised < previously:
                return None
            if promised > 0.1 * previously and renewals < 3:
                inverses = None
    return None


def _information_without_each_fold(z: Array, likelihood: Likelihood, link: Link, folds: Array, at: Array) -> Array:
    within = np.zeros((folds.max() + 1, z.shape[1], z.shape[1]))
    for rows in _blocks(len(z)):
        _, weight = working(z[rows] @ at, likelihood.take(rows), link)
        rooted = np.multiply(z[rows], np.sqrt(weight)[:, None], order="C")
        for number, total in enumerate(within):
            part = rooted[folds[rows] == number]
            total += part.T @ part
    return within.sum(axis=0) - within
