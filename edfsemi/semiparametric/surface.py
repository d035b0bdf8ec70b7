"""Predictions across every dose that was seen, and the stabilised weights that come from them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.families.links import inside, unbounded_link
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.quadrature import bracket, distribution, dose_rule, interpolate

_CUTS = np.array([0.025, 0.15, 0.38, 0.62, 0.85, 0.975])  # quantiles
_NODES_BETWEEN_CUTS = 4
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Grid:
    """The doses at which to predict.

    Attributes
    ----------
    doses, shares : ndarray
        From the least dose that was seen to the greatest, with weights that average over their distribution.
    asked : ndarray
        ``doses``, and after them the sieve's nodes, unless those are among them.
    nodes : slice
        Where the sieve's nodes are in ``asked``.
    """

    doses: Array
    shares: Array
    asked: Array
    nodes: slice

    @classmethod
    def around(cls, sieve: Sieve, doses: Array, weights: Array, span: tuple[float, ...] = ()) -> Self:
        """The grid for some doses and their sieve. It also reaches the doses in ``span``."""
        distinct, shares = distribution(doses, weights)
        cuts = distinct[np.searchsorted(np.cumsum(shares), _CUTS)]

        def rule(part: Array | slice) -> tuple[Array, Array]:
            return dose_rule(distinct[part], shares[part], cuts, _NODES_BETWEEN_CUTS, tied=2 * len(shares) < len(doses))

        if sieve.measure == "doses":
            low, high = sieve.domain
            rules = [rule(distinct < low), (sieve.nodes, sieve.node_weights), rule(distinct > high)]
        else:
            rules = [rule(slice(None))]
        nodes, masses = map(np.concatenate, zip(*rules))
        ends = np.array([np.nanmin([distinct[0], *span]), np.nanmax([distinct[-1], *span])])
        before, after = ends[ends < nodes[0]], ends[ends > nodes[-1]]
        grid, masses = np.concatenate([before, nodes, after]), np.pad(masses, (len(before), len(after)))
        if sieve.measure == "doses":
            start = len(before) + len(rules[0][0])
            return cls(grid, masses, grid, slice(start, start + len(sieve.nodes)))
        return cls(grid, masses, np.concatenate([grid, sieve.nodes]), slice(len(grid), None))


@dataclass(frozen=True, eq=False)
class Surface:
    """Both nuisance functions of a dose, from the least that was seen to the greatest.

    Attributes
    ----------
    doses, shares : ndarray, shape (m,)
        Increasing doses, with weights that average over the doses' distribution ``P``.
    mu : ndarray, shape (n, m)
    density : ndarray, shape (n, m)
        The treatment model's ``pi(a | X)``, with no floor.
    marginal : ndarray, shape (m,)
        Its average over the rows.
    mean_range : tuple of float
        The family's.
    """

    doses: Array
    shares: Array
    mu: Array
    density: Array
    marginal: Array
    mean_range: tuple[float, float]

    @classmethod
    def of(cls, grid: Grid, mu: Array, pi: Array, weights: Array, mean_range: tuple[float, float]) -> Self:
        """From tables of predictions at ``grid.asked``."""
        own = slice(len(grid.doses))
        marginal = np.maximum(weights @ pi[:, own] / weights.sum(), _TINY)
        return cls(grid.doses, grid.shares, mu[:, own], pi[:, own], marginal, mean_range)

    def take(self, rows: Array | slice) -> Self:
        """The surface on some of its rows."""
        return replace(self, mu=self.mu[rows], density=self.density[rows])

    def spans(self, a: Array) -> Array:
        """Whether each dose is between the least and the greatest that were seen."""
        slack = 1e-9 * np.ptp(self.doses)
        return (a >= self.doses[0] - slack) & (a <= self.doses[-1] + slack)

    def conditional_law(self) -> Array:
        """Rows of probabilities on ``doses``: ``P``, tilted by the model's ratio of densities.

        Any smoothing over heaps is in both densities, and cancels.
        """
        masses = np.maximum(self.density / self.marginal, _TINY) * self.shares
        return masses / masses.sum(axis=1, keepdims=True)

    def marginal_at(self, a: Array) -> Array:
        """The model's density of the doses overall."""
        return np.exp(np.interp(a, self.doses, np.log(self.marginal)))

    def relative_density(self, a: Array, density: Array) -> Array:
        """``pi(A | X) / mean_i pi(A | X_i)``, the reciprocal of the stabilised weight, given ``pi(A | X)``.

        It is held between the row's ratios at the two nearest nodes, where the denominator is exact.
        """
        rows, left = np.arange(len(a)), bracket(self.doses, a)
        first, second = (self.density[rows, node] / self.marginal[node] for node in (left, left + 1))
        return np.clip(density / self.marginal_at(a), np.minimum(first, second), np.maximum(first, second))

    def log_density_at(self, a: Array) -> Array:
        """``log pi(a | X)``, with a dose for each row."""

        def block(rows: slice) -> Array:
            return interpolate(self.doses, np.log(np.maximum(self.density[rows], 1e-30 * self.marginal.max())), a[rows])

        return np.concatenate(in_blocks(block, len(a)))

    def mean_at(self, a: Array, observed: Array, mu_observed: Array) -> Array:
        """``mu(X, a)``, with a dose for each row: its change along the surface, from the row's own dose."""
        free = unbounded_link(*self.mean_range)

        def change(rows: slice) -> Array:
            table = free(self.mu[rows])
            return interpolate(self.doses, table, a[rows]) - interpolate(self.doses, table, observed[rows])

        return inside(free.inverse(free(mu_observed) + np.concatenate(in_blocks(change, len(a)))), self.mean_range)
