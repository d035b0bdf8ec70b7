"""Newton's method for any family's GLM, safe under collinearity and separation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.families import Link
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import inside

MOST_STEPS = 100
MOST_HALVINGS = 25
_LONGEST_PULL = 20.0  # a working residual, on a log or logit scale
_PINNED = 30.0  # no log or logit nearer to 0 than this is rounded to an edge


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search ended. ``separated`` means that the likelihood still rises, towards infinite coefficients."""

    coefficients: Array
    converged: bool
    separated: bool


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
    for _ in range(MOST_STEPS):
        score, information = derivatives(coefficients)
        values, vectors = np.linalg.eigh(information)
        least_information.append(values[0])
        kept = values > 1e-13 * values[-1]
        step = vectors[:, kept] @ (score @ vectors[:, kept] / values[kept])
        previously, promised = promised, score @ step
        for _ in range(MOST_HALVINGS):
            trial = loss(coefficients + step)
            if trial <= current - score @ step / 10 + 1e-11 * scale:  # or it would swing about the optimum
                coefficients, current = coefficients + step, trial
                break
            step = step / 2
        else:  # the search is pressed against the edge of the link's range
            break
        # With a skewed outcome, Fisher's scoring gains its last digits slowly, and they are not worth a warning.
        converged = promised <= 1e-9 * scale
        if promised <= tolerance * scale or 1e-13 * scale > promised > 0.9 * previously:  # or rounding has stalled it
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


def cautious_working(eta: Array, likelihood: Likelihood, link: Link) -> tuple[Array, Array]:
    """As `working`, but a row whose outcome belies a mean near an edge gets enough information to limit its pull.

    It would otherwise promise an endless gain, and a flexible model would leap to collect it.
    """
    score, weight = working(eta, likelihood, link)
    bounded = np.isfinite(likelihood.family.mean_range).any()
    return score, np.maximum(weight, np.abs(score) / _LONGEST_PULL) if bounded else weight


def total_deviance(eta: Array, likelihood: Likelihood, link: Link) -> float:
    """The deviance of a linear predictor, which goes on rising where rounding has pinned a mean to an edge."""
    mu = means(eta, likelihood, link)
    total = likelihood.deviance(mu).sum()
    pinned = np.flatnonzero(np.abs(eta) > _PINNED)
    if len(pinned) and np.isfinite(likelihood.family.mean_range).any():
        total -= 2 * working(eta[pinned], likelihood.take(pinned), link)[0] @ (eta[pinned] - link(mu[pinned]))
    return float(total)


def weighted_gram(z: Array, weight: Array) -> Array:
    """``z' diag(weight) z``."""
    rooted = z * np.sqrt(weight)[:, None]
    return rooted.T @ rooted


def null_predictor(likelihood: Likelihood, link: Link) -> float:
    """The linear predictor of the average outcome."""
    return float(link(inside(np.array(likelihood.average()), likelihood.family.mean_range)))


def fit_glm(z: Array, likelihood: Likelihood, link: Link, tolerance: float = 1e-20, ridge: float = 0.0) -> Optimum:
    """Maximise the likelihood over ``link(mu) = z @ coefficients``, where ``z`` is whitened.

    ``ridge`` is the precision of a normal prior, centred on the coefficients that give every row the average outcome.
    """
    low, high = likelihood.family.mean_range
    null = z.mean(axis=0) * null_predictor(likelihood, link)

    def loss(coefficients: Array) -> float:
        with np.errstate(all="ignore"):  # a trial step may leave the link's range
            mu = link.inverse(z @ coefficients)
            if not np.all((mu >= low) & (mu <= high)):
                return np.inf
            deviance = likelihood.deviance(inside(mu, (low, high))).sum()
        return float(deviance + ridge * np.sum((coefficients - null) ** 2)) / 2

    def derivatives(coefficients: Array) -> tuple[Array, Array]:
        score, weight = working(z @ coefficients, likelihood, link)
        information = np.sum(in_blocks(lambda rows: weighted_gram(z[rows], weight[rows]), len(z)), axis=0)
        return score @ z - ridge * (coefficients - null), information + ridge * np.eye(len(null))

    return minimise(loss, derivatives, null, tolerance)
