"""Empirical Bayes for penalised fits: how noisy the scores are, and how far each group of coefficients is shrunk."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from edfsemi._runtime.arrays import Array
from edfsemi.families.likelihood import Likelihood
from edfsemi.nuisance.protocols import Task

WIDEST = 25.0  # prior variance, in typical effects: five are the most to expect
LEAST_FREEDOM = 0.05  # of a group of coefficients that has not been shrunk away
_MOST_PROBES = 24


def predictor_variance(likelihood: Likelihood) -> float:
    """The square of a typical effect: 1 on a log or logit scale, and the outcome's variance on the identity."""
    return 1.0 if np.isfinite(likelihood.family.mean_range).any() else float(np.var(likelihood.y)) or 1.0


@dataclass(frozen=True, eq=False)
class Noise:
    """Measures how noisy a task's scores are, so that weights, overdispersion and repeated rows do not pass for signal.

    Attributes
    ----------
    binary : bool
        Whether the outcome has two values, so that its mean fixes its variance.
    probes : ndarray
        With clusters, a few predictors as rows: the directions in which the clusters' effect is measured.
    members : sparse array or None
        Clusters by rows.
    """

    binary: bool
    probes: Array
    members: sparse.csr_array | None

    @staticmethod
    def of(task: Task) -> "Noise":
        """The one that every fit to the task shares."""

        def make() -> Noise:
            binary, n = task.likelihood.family.support.ends_only, len(task.rows)
            if task.groups is None:
                return Noise(binary, np.empty((0, n)), None)
            features = task.rows.features()
            features = features[:, :: 1 + features.shape[1] // _MOST_PROBES].T
            centred = features - features.mean(axis=1, keepdims=True)
            probes = np.vstack([np.ones(n), centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300)])
            return Noise(binary, probes, sparse.csr_array((np.ones(n), (task.groups, np.arange(n)))))

        return task.once(Noise, make)

    def dispersion(self, score: Array, weight: Array, prior_weights: Array, freedom: float) -> float:
        """The scores' variance over their information, for a fit with this many degrees of freedom."""
        n = len(score)
        if self.binary:  # the residuals of a fit that nears separation would say that there is no noise
            dispersion = prior_weights @ weight / weight.sum()
        else:
            dispersion = score @ score / weight.sum() * n / max(n - freedom, n / 10)
        if self.members is not None and score.any():
            by_row = self.probes * score
            dispersion *= max(np.sum((self.members @ by_row.T) ** 2) / np.sum(by_row**2), 1.0)
        return float(dispersion)


def posterior_root(information: Array, spread: Array) -> Array:
    """The lower triangle ``R`` for which ``R' R`` is the posterior covariance, in units of the prior's ``spread``."""
    precision = information * spread * spread[:, None]
    precision.flat[:: len(spread) + 1] += 1
    root, _ = linalg.lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
    return linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0]


def posterior(information: Array, spread: Array) -> tuple[Callable[[Array], Array], Array]:
    """For coefficients with normal priors of standard deviation ``spread``: a solver, and their degrees of freedom.

    The solver multiplies by the posterior covariance. MacKay's update sets a group's prior variance to its
    coefficients' sum of squares over their degrees of freedom.
    """
    inverse_root = posterior_root(information, spread)

    def solve(vector: Array) -> Array:
        return spread * (inverse_root.T @ (inverse_root @ (spread * vector)))

    return solve, 1 - np.einsum("ij,ij->j", inverse_root, inverse_root)


def tuning_freedom(freedom: Array, sizes: Array) -> float:
    """About how many degrees of freedom go on tuning the prior variances of groups with these freedoms and sizes.

    No deletion of a row undoes that tuning. For one coefficient with freedom ``f``, Stein's lemma gives ``2 (1 - f)``.
    """
    alone = 2 * (1 - freedom) * np.minimum(freedom / LEAST_FREEDOM, 1)
    return float(np.sum(np.where(sizes == 1, alone, np.minimum(freedom, 1.5))))
