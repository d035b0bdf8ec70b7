"""A small fit whose answer is known, to try a family as the learners will use it."""

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.families.base import Family
from edfsemi.families.derived.axis import axis_of
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import Link, inside
from edfsemi.families.registry import fitting_link


def trial_means(family: Family, side: int) -> Array:
    """Means that are linear on the fitting link, and run from the middle towards the low (-1) or high (1) end."""
    link = fitting_link(family)
    near, far = link(axis_of(*family.mean_range).inverse(side * np.array([1.0, 6.0])))
    return link.inverse(np.linspace(near, far, 12))


def recovers(family: Family, mu: Array) -> bool:
    """Whether a GLM finds these means again, from outcomes that average to them exactly."""
    link, axis = fitting_link(family), axis_of(*family.mean_range)
    likelihood, z = _outcomes(family, mu), np.vander(np.tile(np.linspace(-1, 1, len(mu)), 2), 2)
    fitted = _fisher_scoring(z, likelihood, link)[: len(mu)]
    return bool(np.all(np.abs(axis(fitted) - axis(mu)) < 1e-4))


def _outcomes(family: Family, mu: Array) -> Likelihood:
    """An outcome on each side of every mean, on the end itself where the support holds it."""
    axis = axis_of(*family.mean_range)
    below, above = (
        np.full(len(mu), end) if family.support.contains(np.array(end)) else axis.inverse(axis(mu) + side)
        for end, side in zip(family.mean_range, (-1, 1))
    )
    weights = np.concatenate([above - mu, mu - below]) / np.tile(above - below, 2)
    return Likelihood(family, np.concatenate([below, above]), weights)


def _fisher_scoring(z: Array, likelihood: Likelihood, link: Link) -> Array:
    def means(eta: Array) -> Array:
        return inside(link.inverse(eta), likelihood.family.mean_range)

    eta = link(np.full(len(z), likelihood.average()))
    for _ in range(100):
        mu, slope = means(eta), link.derivative(means(eta))
        root, loss = np.sqrt(likelihood.precision(mu)) / np.abs(slope), likelihood.deviance(mu).sum()
        if not np.isfinite([*root, loss]).all():
            break
        step = z @ np.linalg.lstsq(z * root[:, None], (likelihood.y - mu) * slope * root, rcond=None)[0]
        for _ in range(40):
            if likelihood.deviance(means(eta + step)).sum() <= loss + 1e-11 * abs(loss):
                break
            step /= 2
        eta = eta + step
        if np.abs(step).max() < 1e-9:
            break
    return means(eta)
