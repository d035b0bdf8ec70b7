"""Empirical Bayes for penalised fits: how noisy the scores are, and how far each group of coefficients is shrunk."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from edfsemi._runtime.arrays import Array
from edfsemi.families.likelihood import Likelihood


def predictor_variance(likelihood: Likelihood) -> float:
    """The square of a typical effect: 1 on a log or logit scale, and the outcome's variance on the identity."""
    return 1.0 if np.isfinite(likelihood.family.mean_range).any() else float(np.var(likelihood.y)) or 1.0


def score_dispersion(score: Array, weight: Array, freedom: float, columns: Array, groups: Array | None) -> float:
    """The scores' variance over their information, in the directions of ``columns`` (given as rows).

    It is measured from the scores, summed within clusters, so that sampling weights, overdispersion
    and repeated rows do not pass for signal.
    """
    n = len(score)
    dispersion = score @ score / weight.sum() * n / max(n - freedom, n / 10)
    if groups is not None and dispersion > 0:
        by_row = columns * score
        by_cluster = np.array([np.bincount(groups, column) for column in by_row])
        dispersion *= max(np.sum(by_cluster**2) / np.sum(by_row**2), 1.0)
    return float(dispersion)


def posterior(information: Array, spread: Array) -> tuple[Callable[[Array], Array], Array]:
    """For coefficients with normal priors of standard deviation ``spread``: a solver, and their degrees of freedom.

    The solver multiplies by the posterior covariance. MacKay's update sets a group's prior variance to its
    coefficients' sum of squares over their degrees of freedom.
    """
    root, _ = linalg.lapack.dpotrf(information * np.outer(spread, spread) + np.eye(len(spread)), lower=True)
    inverse_root, _ = linalg.lapack.dtrtri(root, lower=True)

    def solve(vector: Array) -> Array:
        return spread * (inverse_root.T @ (inverse_root @ (spread * vector)))

    return solve, 1 - np.einsum("ij,ij->j", inverse_root, inverse_root)
