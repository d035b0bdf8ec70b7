"""A working model of the outcome's noise, which the corrections for small samples lean on.

It starts from the family's variance function, and is rescaled wherever the residuals show that to be wrong.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from edfsemi._runtime.arrays import Array, Positions
from edfsemi._runtime.threads import in_blocks
from edfsemi.families import Family
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.tables import Tables, expected_exposure

_GROUPS = 5


@dataclass(frozen=True, eq=False)
class Noise:
    """Each row's working variance, and how it would change with the row's mean.

    Attributes
    ----------
    mu, variance : ndarray
        The variance is zero for a missing outcome.
    slope : ndarray
        Its derivative in the mean. That is the third cumulant over the second: about the size of one event.
    bend : ndarray
        Half its second derivative.
    correlation : float
        Of the standardised residuals within clusters.
    """

    mu: Array
    variance: Array
    slope: Array
    bend: Array
    correlation: float

    @classmethod
    def of(
        cls,
        repeats: Sequence[Tables],
        family: Family,
        resolvable: tuple[float, float],
        *,
        trials: Array | None = None,
        times: Array | None = None,
        cluster: Array | None = None,
        subgroups: Array | None = None,
    ) -> Self:
        """From the predicted means, kept within a ``resolvable`` range, and any trials or ``times`` of exposure.

        The dispersion may differ between ``subgroups``, which are numbered from 0, between treatments, and along the
        means, the weights, the trials and the exposure.
        """
        tables, residuals = repeats[0], np.mean([each.residuals for each in repeats], axis=0)
        mu = np.clip(np.mean([each.mu_observed for each in repeats], axis=0), *resolvable)
        sizes = trials, expected_exposure(tables, times)
        tries, exposure = (1.0 if size is None else size for size in sizes)
        observed, count = ~np.isnan(tables.y), mu * exposure
        rows = slice(None) if observed.all() else observed
        errors, parts = _without_treatment(tables, residuals, observed)
        shape, rise = family.variance(count), family.variance_derivative(count)
        features = [mu, tables.pi_observed / tables.weights, *(size for size in sizes if size is not None)]
        groups = [*(_quantile_groups(np.asarray(feature)[rows]) for feature in features), parts[rows]]
        groups = groups if subgroups is None else [subgroups[rows], *groups]
        event = (family.dispersion or 0.0) * float(np.median((rise**2 / shape / tries)[rows]))
        dispersion, z = np.zeros(len(mu)), np.zeros(len(mu))
        dispersion[rows], z[rows] = _dispersion((errors * exposure * np.sqrt(tries / shape))[rows], groups, event)

        scale = dispersion / tries
        sd, slope = np.sqrt(scale * shape) / exposure, scale * rise / exposure
        skewness = slope / np.where(sd > 0, sd, np.inf)
        steadiness = observed * (1 + skewness**2) ** -1.5  # a rare event's cube says little
        slope += sd * (steadiness @ (z**3 - skewness)) / steadiness.sum()

        step = 1e-4 * np.min([np.abs(count - edge) for edge in family.mean_range] + [np.abs(count) + 1], axis=0)
        bend = scale * (family.variance_derivative(count + step) - rise) / step / 2
        return cls(mu, sd**2, slope, bend, 0.0 if cluster is None else _within_clusters(z[rows], cluster[rows]))

    def take(self, rows: Positions) -> Self:
        """The model of some rows."""
        return type(self)(self.mu[rows], self.variance[rows], self.slope[rows], self.bend[rows], self.correlation)

    def scaled(self, factor: float) -> Self:
        """The model with its dispersion multiplied, for noise of which a design removes the rest."""
        return replace(self, variance=factor * self.variance, slope=factor * self.slope, bend=factor * self.bend)


def _without_treatment(tables: Tables, residuals: Array, observed: Array) -> tuple[Array, Array]:
    """Residuals less the outcome model's miss of the curve, which is no noise; and the levels or stretches of dose."""
    basis = tables.basis
    if not isinstance(basis, Sieve):
        levels = tables.a.astype(int)
        return residuals - (np.bincount(levels, residuals) / np.maximum(np.bincount(levels, observed), 1))[
            levels
        ], levels
    doses = np.clip(tables.a, *basis.domain)
    blocks = in_blocks(lambda rows: (rows, basis(doses[rows]) * observed[rows, None]), len(doses))
    gram, products = sum(b.T @ b for _, b in blocks), sum(residuals[rows] @ b for rows, b in blocks)
    beta = np.linalg.lstsq(gram, products, rcond=1e-10)[0]
    return residuals - np.concatenate([b @ beta for _, b in blocks]), _quantile_groups(tables.a)


def _dispersion(pearson: Array, groupings: Sequence[Array], event: float) -> tuple[Array, Array]:
    """Each row's dispersion and its standardised residual.

    An outlier counts for a twenty-fifth of the rows at most. A rare event, whose square is about ``event``, is none.
    """
    squares = np.maximum(pearson**2, 1e-100)
    cap, most = np.inf, max(25, len(squares) / 25, 5 * event)
    for _ in range(4):
        cap = most * np.minimum(squares, cap).mean()
    squares, dispersion = np.minimum(squares, cap), np.ones(len(squares))
    for groups in groupings:
        factors = _group_factors(squares, groups)
        squares, dispersion = squares / factors, dispersion * factors
    return dispersion, np.sign(pearson) * np.sqrt(squares)


def _quantile_groups(feature: Array) -> Array:
    cuts = np.quantile(feature[:: 1 + len(feature) // 10_000], np.arange(1, _GROUPS) / _GROUPS, method="lower")
    return np.sum([feature > cut + 1e-9 * abs(cut) for cut in cuts], axis=0)


def _group_factors(squares: Array, groups: Array) -> Array:
    """Each row's mean square: the overall one, moved towards its group's as far as the groups evidently differ."""
    counts, overall = np.bincount(groups), squares.mean()
    means = np.bincount(groups, squares) / np.maximum(counts, 1)
    evidence = counts @ (means - overall) ** 2
    chance = special.chdtri(max(np.count_nonzero(counts) - 1, 1), 0.05) * squares.var()
    shrink = min(1 - chance / evidence, 1 - 1e-9) if evidence > chance else 0.0
    return (overall + shrink * (means - overall))[groups]


def _within_clusters(z: Array, cluster: Array) -> float:
    """The mean product of two rows of one cluster. A large cluster counts for little more than a middling one."""
    sizes = np.bincount(cluster)
    products = (np.bincount(cluster, z) ** 2 - np.bincount(cluster, z**2)) / np.maximum(sizes * (sizes - 1), 1)
    weights = np.clip(sizes - 1, 0, 10)
    return float(np.clip(weights @ products / max(weights.sum(), 1), 0, 1))
