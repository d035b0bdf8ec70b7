"""Floors on what the estimators divide by, and the tables that result."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.semiparametric.basis import Basis, Sieve
from edfsemi.semiparametric.surface import Grid, Surface
from edfsemi.semiparametric.tables import Tables

_USUAL = 0.01
_OF_A_SHARE = 0.04  # so that no row has over 25 times its level's typical weight
_MOST_ON_A_RATIO = 0.1
_LEAST = 1e-12


def probability_floor(clip: float | None, share: float = 1.0) -> float:
    """The user's ``clip``, or without one, a floor on the chance of something that befell this share of the rows."""
    return min(_USUAL, _OF_A_SHARE * share) if clip is None else max(clip, _LEAST)


@dataclass(frozen=True, eq=False)
class Floors:
    """The floors on the propensity, for one sample.

    Attributes
    ----------
    pi : ndarray or float
        On ``pi``: a probability for each level, or a density in the dose's units.
    ratio : float
        For a sieve on the doses' distribution, on ``pi`` relative to that distribution.
    """

    pi: Array | float
    ratio: float

    @classmethod
    def of(cls, clip: float | None, basis: Basis, a: Array, weights: Array, samples: int = 1) -> "Floors":
        """The user's ``clip``, or without one, floors that follow the shares of the levels.

        A dose's falls with the number of rows, in all the like ``samples`` whose estimates will be averaged.
        """
        if isinstance(basis, Sieve):
            if clip is None and basis.measure == "doses":
                return cls(0.0, min(_MOST_ON_A_RATIO, (samples * len(a)) ** (-1 / 3)))
            return cls(probability_floor(clip) / float(np.ptp(basis.domain)), _LEAST)
        shares = np.bincount(a.astype(int), weights) / weights.sum()
        return cls(np.array([probability_floor(clip, share) for share in shares]), _LEAST)

    def least(self, basis: Basis) -> float:
        """One floor for every treatment, on ``pi`` in the basis's measure."""
        if isinstance(basis, Sieve) and basis.is_stabilised:
            return max(self.ratio, float(self.pi * np.ptp(basis.domain)))
        return float(np.min(self.pi))


def floored_tables(
    basis: Basis,
    y: Array,
    a: Array,
    weights: Array,
    predictions: Mapping[str, Array],
    floors: Floors,
    grid: Grid | None,
    mean_range: tuple[float, float],
) -> tuple[Tables, Array]:
    """Tables with their probabilities kept from zero, and the floor under each column of ``pi``.

    The ``predictions`` are named as the tables' fields are, and may be overwritten. For a dose, their columns are
    ``grid.asked``.
    """
    mu, pi, observed = predictions["mu"], predictions["pi"], predictions["pi_observed"]
    others = dict(predictions)
    surface, floor = None, np.broadcast_to(floors.pi, len(basis.nodes))
    own_floor = floor[a.astype(int)] if grid is None else floors.pi
    if grid is not None:
        surface = Surface.of(grid, mu, pi, weights, mean_range)
        mu, pi = mu[:, grid.nodes], pi[:, grid.nodes]
        if "size" in others:
            others["size"] = others["size"][:, : len(grid.doses)]
        if basis.is_stabilised:
            marginal = surface.marginal[grid.nodes]
            pi, floor = pi / marginal, np.maximum(floors.ratio, floor / marginal)
            observed = surface.relative_density(a, observed)
            own_floor = np.maximum(floors.ratio, own_floor / surface.marginal_at(a))
    floored = {"mu": mu, "pi": np.maximum(pi, floor, out=pi), "pi_observed": np.maximum(observed, own_floor)}
    return Tables(basis, y, a, weights=weights, surface=surface, **others | floored), floor


def without_floor(pi: Array) -> Array:
    """Floored probabilities of levels, with those on the floor given back just what the others leave of 1."""
    clipped = pi <= pi.min(axis=0)
    raised = np.maximum(np.sum(pi * clipped, axis=1, keepdims=True), _LEAST)
    left = np.clip(1 - np.sum(pi * ~clipped, axis=1, keepdims=True), _LEAST, raised)
    return np.where(clipped, pi * left / raised, pi)
