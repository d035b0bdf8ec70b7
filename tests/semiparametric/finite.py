"""Distributions on a few atoms, on which estimands and expectations are exact sums."""

from dataclasses import dataclass, replace

import numpy as np
from hypothesis import strategies as st

from edfsemi.families import get_family
from edfsemi.families.links import unbounded_link
from edfsemi.semiparametric import Levels, Population, Sieve, Tables

seeds = st.integers(0, 2**32 - 1)
bases = st.sampled_from([Levels(2), Levels(3), Sieve(1, 3), Sieve(3, 5, (-2.0, 7.0))])
links = st.sampled_from([None, "canonical", "identity"])


@dataclass(frozen=True)
class Finite:
    """``p[x, a, k]`` is the chance of covariate x, node a and the outcome ``y[k]``, which may be NaN (missing)."""

    basis: object
    y: np.ndarray
    p: np.ndarray

    @classmethod
    def draw(cls, family, basis, seed, missing=False):
        rng, family = np.random.default_rng(seed), get_family(family)
        y = [0.0, 1.0] if family.support.ends_only else unbounded_link(*family.mean_range).inverse(np.array([-1, 1]))
        y = np.append(y, [np.nan] * missing)
        p = rng.uniform(0.3, 1, (3, len(basis.nodes), len(y)))
        return cls(basis, y, p / p.sum())

    def towards(self, other, t):
        return replace(self, p=(1 - t) * self.p + t * other)

    @property
    def mu(self):
        return self.p[:, :, :2] @ self.y[:2] / self.p[:, :, :2].sum(axis=2)

    @property
    def pi(self):
        return self.p.sum(axis=2) / self.p.sum(axis=(1, 2))[:, None] / self.basis.node_weights

    def gamma(self, link, subgroup=(1, 1, 1), level=None):
        """The estimand, straight from its definition."""
        among = (self.p.sum(axis=(1, 2)) if level is None else self.p[:, level].sum(axis=1)) * np.array(subgroup)
        curve = among @ link(self.mu) / among.sum()
        return (curve * self.basis.node_weights) @ self.basis(self.basis.nodes)

    def tables(self, weights=None):
        """A row for each atom, with this distribution's nuisances."""
        x, a, k = np.indices(self.p.shape).reshape(3, -1)
        rho = 1 - (self.p[:, :, 2] / self.p.sum(axis=2))[x, a] if len(self.y) > 2 else None
        nuisances = self.mu[x], self.pi[x], self.mu[x, a], self.pi[x, a]
        weights = (self.p if weights is None else weights).ravel()
        return Tables.for_dose(self.basis, self.y[k], self.basis.nodes[a], *nuisances, weights=weights, rho=rho)

    def population(self, subgroup=(1, 1, 1), level=None):
        x, a, _ = np.indices(self.p.shape).reshape(3, -1)
        inside = np.array(subgroup, dtype=float)[x]
        return (
            Population(inside, inside)
            if level is None
            else Population(inside * (a == level), inside * self.pi[x, level])
        )
