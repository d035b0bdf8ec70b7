"""Newton's method for any family's GLM, safe under collinearity and separation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edfsemi._threads import in_blocks
from edfsemi._typing import Array
from edfsemi.families import Link
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import inside

_MOST_STEPS = 100
_MOST_HALVINGS = 25


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search ended. ``separated`` means that the likelihood still rises, towards infinite coefficients."""

    coefficients: Array
    converged: bool
    separated: bool


def whiten(matrix: Array) -> tuple[Array, Array]:
    """Uncorrelated columns of unit size with the matrix's span, and the ``T`` that makes them as ``matrix @ T``.

    Redundant directions are left out. The matrix is overwritten, to save a copy of it.
    """
    n = len(matrix)
    gram = np.sum(in_blocks(lambda rows: matrix[rows].T @ matrix[rows], n), axis=0)
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1
    squares, directions = np.linalg.eigh(gram / np.outer(lengths, lengths))
    if squares[0] > 1e-8:
        singular = np.sqrt(squares)
    else:  # Squaring has lost half the digits: too few to tell a near copy of a column from an exact one.
        triangles = in_blocks(lambda rows: np.asarray(np.linalg.qr(matrix[rows] / lengths, mode="r")), n)
        _, singular, transposed = np.linalg.svd(np.vstack(triangles), full_matrices=False)
        kept = singular > 1e-13 * singular[0]
        singular, directions = singular[kept], transposed[kept].T
    transform = directions / singular / lengths[:, None] * np.sqrt(n)
    z = matrix[:, : len(singular)]
    in_blocks(lambda rows: np.copyto(z[rows].T, transform.T @ matrix[rows].T), n)
    return z, transform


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
        for _ in range(_MOST_HALVINGS):
            trial = loss(coefficients + step)
            if trial <= current + 1e-11 * scale:
                coefficients, current = coefficients + step, trial
                break
            step = step / 2
        else:  # the search is pressed against the edge of the link's range
            break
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


def weighted_gram(z: Array, weight: Array) -> Array:
    """``z' diag(weight) z``."""
    rooted = z * np.sqrt(weight)[:, None]
    return rooted.T @ rooted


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
        return score @ z, np.sum(in_blocks(lambda rows: weighted_gram(z[rows], weight[rows]), len(z)), axis=0)

    return minimise(loss, derivatives, z.mean(axis=0) * null_predictor(likelihood, link), tolerance)
