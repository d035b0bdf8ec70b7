"""The uncertainty of an average over independent samples, whose rows are never in one place."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.results.blocks.sketch import Sketch, joined
from edfsemi.semiparametric.small_samples import Tilt
from edfsemi.semiparametric.uncertainty import Heaviest, Sandwich, Uncertainty


@dataclass(frozen=True, eq=False)
class Summand:
    """What one sample brings.

    Its units' influence values ``phi`` are centred on its own estimate. On the average, which is ``d`` lower, they are
    ``phi + s d``, where ``s`` is a unit's share of the estimating equation. That matters where a sample has few units.

    Attributes
    ----------
    subgroups : ndarray
        The numbers of those that it has rows in. The other arrays are for their coefficients alone.
    squares, products, leverage : ndarray
        The sums over units of ``phi phi'``, ``phi s'`` and ``s s'``.
    spread : ndarray
    clusters : int
        For the factor ``C / (C - 1)``; zero if ``squares`` needs none.
    optimism : float
    sketch : Sketch or None
        None if its units' shares of the variance are too even to matter.
    heaviest : Heaviest
    """

    subgroups: Array
    squares: Array
    products: Array
    leverage: Array
    spread: Array
    clusters: int
    optimism: float
    sketch: Sketch | None
    heaviest: Heaviest

    @classmethod
    def of(
        cls,
        own: Sandwich,
        subgroups: Array,
        centring: tuple[Array, Array] | None,
        sketch: Sketch | None,
        heaviest: Heaviest,
    ) -> Self:
        """``centring`` is its ``products`` and ``leverage``. Without them, it keeps its own centre."""
        squares = own.cov - own.spread
        if centring is None:
            return cls(subgroups, squares, 0 * squares, 0 * squares, own.spread, 0, own.optimism, sketch, heaviest)
        squares, clusters = squares / own.units.inflation, 0 if own.units.cluster is None else own.units.count
        return cls(subgroups, squares, *centring, own.spread, clusters, own.optimism, sketch, heaviest)

    @property
    def columns(self) -> Array:
        """Where its coefficients are among those of every subgroup."""
        each = len(self.squares) // len(self.subgroups)
        return (self.subgroups[:, None] * each + np.arange(each)).ravel()


@dataclass(frozen=True, eq=False)
class Summed(Uncertainty):
    """Of rows that are elsewhere. A ``sketch`` of them gives the corrections for small samples, if any are needed."""

    sketch: Sandwich | None = None
    mean_optimism: float = 1.0
    candidates: Heaviest | None = None

    @property
    def optimism(self) -> float:
        return self.mean_optimism

    @property
    def heaviest(self) -> Heaviest | None:
        return self.candidates

    @classmethod
    def of(cls, samples: Sequence[Summand], shares: Array, departures: Array) -> Self:
        """Each sample has a row of ``shares`` of the average, and one of its estimate's ``departures`` from it."""
        cov, spread = np.zeros((2, shares.shape[1], shares.shape[1]))
        sketches, errors = [], [np.zeros((len(sample.heaviest.errors), len(cov))) for sample in samples]
        for sample, every_share, every_departure, placed in zip(samples, shares, departures, errors):
            own, cells = sample.columns, np.ix_(sample.columns, sample.columns)
            share, d = every_share[own], every_departure[own]
            crossed = sample.products * d
            cov[cells] += np.outer(share, share) * (
                sample.squares + crossed + crossed.T + sample.leverage * np.outer(d, d)
            )
            spread[cells] += np.outer(share, share) * sample.spread
            sketches += [sample.sketch.within(sample.subgroups, share)] if sample.sketch else []
            placed[:, own] = sample.heaviest.errors * share
        clusters = sum(sample.clusters for sample in samples)
        cov = cov * (clusters / (clusters - 1) if clusters else 1) + spread
        # What is even in a sample needs no correction, so the sketches of the others will do.
        sketch = joined(sketches, cov, spread) if sketches else None
        heaviest = Heaviest(np.vstack(errors), [unit for sample in samples for unit in sample.heaviest.members], sketch)
        return cls(cov, spread, sketch, float(np.mean([sample.optimism for sample in samples])), heaviest)

    def influence(self, jacobian: Array) -> Array:
        raise EdfsemiError("influence needs every row in one place, and a Dask frame's rows stay in their blocks.")

    def df(self, jacobian: Array, *, jointly: bool = False) -> Array:
        if self.sketch is None:
            return np.full(1 if jointly else len(jacobian), np.inf)
        return self.sketch.df(jacobian, jointly=jointly)

    def tilt(self, jacobian: Array, variance: Array, through: Link | None) -> Tilt:
        return Tilt(variance) if self.sketch is None else self.sketch.tilt(jacobian, variance, through)

    def joint_variance(self, whitened: Array, distance: Array) -> Array:
        return np.eye(len(distance)) if self.sketch is None else self.sketch.joint_variance(whitened, distance)
