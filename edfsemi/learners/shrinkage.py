"""Empirical Bayes for penalised fits: how noisy the scores are, and how far each group of coefficients is shrunk."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg, sparse

from edfsemi._runtime.arrays import Array
from edfsemi.nuisance.protocols import Task

WIDEST = 25.0  # prior variance, in typical effects: five are the most to expect
LEAST_DF = 0.05  # of a group of coefficients that has not been shrunk away
_MOST_PROBES = 24


@dataclass(frozen=True, eq=False)
class Prior:
    """Normal priors on coefficients, in groups that share a variance.

    Attributes
    ----------
    group : ndarray
        Each coefficient's group.
    variances : ndarray
        Each group's variance, in typical effects.
    learned : ndarray
        For each group, whether the data choose its variance.
    relative : ndarray or float
        Each coefficient's variance, as a multiple of its group's.
    """

    group: Array
    variances: Array
    learned: Array
    relative: Array | float = 1.0

    @property
    def sd(self) -> Array:
        """Each coefficient's standard deviation."""
        return np.sqrt(self.variances[self.group] * self.relative)

    def by_group(self, values: Array) -> Array:
        """The sums of a value that each coefficient has."""
        return np.bincount(self.group, values, len(self.variances))

    def updated(self, coefficients: Array, df: Array) -> Self:
        """MacKay's step up the marginal likelihood: a group's sum of squares, over its degrees of freedom."""
        variances = self.by_group(coefficients**2 / self.relative) / np.maximum(df, 1e-12)
        return replace(self, variances=np.where(self.learned, variances.clip(1e-13, WIDEST), self.variances))

    def tuning_df(self, df: Array) -> float:
        """About how many degrees of freedom go on learning the variances, of groups that have ``df`` of their own.

        No deletion of a row undoes that tuning. For a group of one coefficient, Stein's lemma gives ``2 (1 - df)``.
        """
        alone = 2 * (1 - df) * np.minimum(df / LEAST_DF, 1)
        return float(self.learned @ np.where(self.by_group(np.ones(len(self.group))) == 1, alone, np.minimum(df, 1.5)))


def posterior_root(information: Array, sd: Array) -> Array:
    """The lower triangle ``R`` for which ``R' R`` is the posterior covariance, in units of the prior's ``sd``."""
    precision = information * sd * sd[:, None]
    precision.flat[:: len(sd) + 1] += 1
    root, _ = linalg.lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
    return linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0]


def posterior(information: Array, sd: Array) -> tuple[Callable[[Array], Array], Array]:
    """For coefficients with normal priors: what multiplies by their posterior covariance, and each one's df."""
    root = posterior_root(information, sd)
    return lambda vector: sd * (root.T @ (root @ (sd * vector))), 1 - np.einsum("ij,ij->j", root, root)


def estimate_dispersion(task: Task, score: Array, weight: Array, df: float, prior_weights: Array) -> float:
    """The scores' variance over their information, so that weights, overdispersion and clusters do not pass for signal.

    ``df`` is that of the fit which left these scores.
    """
    n = len(score)
    if task.likelihood.family.support.ends_only:  # the residuals of a fit that nears separation would show no noise
        dispersion = prior_weights @ weight / weight.sum()
    else:
        dispersion = score @ score / weight.sum() * n / max(n - df, n / 10)
    if task.groups is not None and score.any():
        probes, members = task.once(_cluster_probes, lambda: _cluster_probes(task))
        by_row = probes * score
        dispersion *= max(np.sum((members @ by_row.T) ** 2) / np.sum(by_row**2), 1.0)
    return float(dispersion)


def _cluster_probes(task: Task) -> tuple[Array, sparse.csr_array]:
    """A few predictors as rows, along which the design effect is measured; and a table of clusters by rows."""
    n, features = len(task.rows), task.rows.features()
    features = features[:, :: 1 + features.shape[1] // _MOST_PROBES].T
    centred = features - features.mean(axis=1, keepdims=True)
    probes = np.vstack([np.ones(n), centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-300)])
    return probes, sparse.csr_array((np.ones(n), (task.groups, np.arange(n))))
