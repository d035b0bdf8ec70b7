"""A few rows that stand for many, in the corrections for small samples.

Those corrections follow from the units' expected shares of a variance, and only large shares matter. So units are
drawn with probability proportional to their largest share, and weighted as by Horvitz and Thompson. Whatever is scarce
is then kept whole: a small subgroup, a large cluster, the end of a curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.semiparametric.domains import Domains
from edfsemi.semiparametric.noise import Noise
from edfsemi.semiparametric.small_samples import Moments
from edfsemi.semiparametric.uncertainty import Sandwich
from edfsemi.semiparametric.variance import Units, cluster_totals

SIZE = 5000  # units for each coefficient, in all the samples together


@dataclass(frozen=True, eq=False)
class Sketch:
    """Each array has an entry for each row that was drawn.

    Attributes
    ----------
    c : ndarray
        The weights on the row's residual in the coefficients of its own subgroup.
    sums : ndarray
        Summed over a cluster, these are its total of ``c`` times the noise's standard deviation, on all its rows.
    subgroups, arms, cluster : ndarray
        Numbered from 0. Without clusters, the last is -1.
    noise : Noise
    """

    c: Array
    sums: Array
    subgroups: Array
    arms: Array
    cluster: Array
    noise: Noise

    @classmethod
    def of(cls, whole: Sandwich, subgroups: Array, arms: Array, size: float) -> Self:
        """Of a sample whose subgroups have as many coefficients each, end to end. Rows in none are numbered -1."""
        noise, units, rng = whole.noise, whole.units, np.random.default_rng(0)
        assert noise is not None
        c = _own_columns(whole.residual_weights, subgroups) / units.rows
        scaled, inside, subgroups = c * np.sqrt(noise.variance)[:, None], subgroups >= 0, np.maximum(subgroups, 0)
        squares = scaled**2
        shares = np.max(squares / np.maximum(cluster_totals(squares, subgroups), 1e-300)[subgroups], axis=1)
        shares = np.maximum(shares, inside / np.bincount(subgroups, inside)[subgroups])

        # A cluster that is drawn keeps a row in each of its subgroups and arms, which are what limit the df.
        cluster, chance, sums = np.full(units.rows, -1), np.ones(units.rows), np.zeros_like(c)
        within, drawn = np.minimum(size * shares, 1), np.ones(units.rows, dtype=bool)
        if units.cluster is not None:
            cluster = units.cluster
            chance = np.minimum(size * np.bincount(cluster, shares), 1)[cluster]
            drawn, within = (
                rng.random(units.count)[cluster] < chance,
                np.minimum(size * shares / np.maximum(chance, 1e-300), 1),
            )
            key = (cluster * (subgroups.max() + 1) + subgroups) * (arms.max() + 1) + arms
            key[~inside] = -1
            _, firsts, cells = np.unique(key, return_index=True, return_inverse=True)
            within[firsts], sums[firsts] = 1, cluster_totals(scaled, cells)
        rows = np.flatnonzero(inside & drawn & (rng.random(units.rows) < within))

        # A row that stands for k is as their mean would be: it has k times the weight, and a k-th of the variance.
        k = 1 / (chance * within)[rows]
        thinned = {name: getattr(noise, name)[rows] / k for name in ("variance", "slope", "bend")}
        kept = replace(noise, mu=noise.mu[rows], **thinned)
        sums = sums[rows] / np.sqrt(chance[rows, None])
        return cls(c[rows] * k[:, None], sums, subgroups[rows], arms[rows], cluster[rows], kept)

    def within(self, subgroups: Array, shares: Array) -> Self:
        """As part of an average, in which its subgroups have these numbers, and its coefficients these shares."""
        factors = shares.reshape(len(subgroups), -1)[self.subgroups]
        return replace(self, c=self.c * factors, sums=self.sums * factors, subgroups=subgroups[self.subgroups])


def joined(sketches: Sequence[Sketch], cov: Array, spread: Array) -> Sandwich:
    """What gives the degrees of freedom and the allowance for skewness of the samples together."""
    c, sums, subgroups, arms, cluster = (
        np.concatenate([getattr(each, field.name) for each in sketches]) for field in fields(Sketch)[:-1]
    )
    noises = [each.noise for each in sketches]
    arrays = {
        name: np.concatenate([getattr(one, name) for one in noises]) for name in ("mu", "variance", "slope", "bend")
    }
    noise = replace(noises[0], **arrays, correlation=float(np.mean([one.correlation for one in noises])))
    if cluster.min() < 0:
        return _Sketched(cov, spread, [], [c], Units(len(c)), None, noise, sums, subgroups)
    sample = np.repeat(np.arange(len(sketches)), [len(each.c) for each in sketches])
    units = Units(len(c), np.unique(cluster * len(sketches) + sample, return_inverse=True)[1])
    return _Sketched(cov, spread, [], [c], units, Domains(units, subgroups, arms), noise, sums, subgroups)


def _own_columns(parts: list[Array], subgroups: Array) -> Array:
    """Of tables side by side, each row's entries in those of its own subgroup."""
    count = subgroups.max() + 1
    each = len(parts) // count
    own = np.zeros((len(subgroups), sum(part.shape[1] for part in parts[:each])))
    for number in range(count):
        rows = np.flatnonzero(subgroups == number)
        own[rows] = np.hstack([part[rows] for part in parts[number * each : (number + 1) * each]])
    return own


@dataclass(frozen=True, eq=False)
class _Sketched(Sandwich):
    sums: Array
    subgroups: Array

    @cached_property
    def _parts(self) -> list[Moments]:
        """One for each subgroup."""
        assert self.noise is not None
        (c,), n = self.residual_weights, self.units.rows
        each = [np.flatnonzero(self.subgroups == number) for number in range(len(self.cov) // c.shape[1])]
        return [_SketchedMoments(n * c[k], self.noise.take(k), self.units, n * self.sums[k], where=k) for k in each]


@dataclass(frozen=True, eq=False)
class _SketchedMoments(Moments):
    sums: Array

    def mapped(self, jacobian: Array) -> Self:
        return replace(super().mapped(jacobian), sums=self.sums @ jacobian.T)

    @classmethod
    def added(cls, parts: Sequence[Self], noise: Noise) -> Self:
        return replace(super().added(parts, noise), sums=cls._sum(parts, [part.sums for part in parts]))

    def _cluster_sums(self) -> Array:
        return self._totals(self.sums)
