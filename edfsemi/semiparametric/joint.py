"""The joint uncertainty of estimates from several fits to the same rows.

Their covariance is that of their influence values side by side. A row that one fit dropped has influence zero there,
and the others count for ``n / n_k``, since that fit's error is a mean over its own ``n_k`` rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from edfsemi._runtime.arrays import Array
from edfsemi.families import Link
from edfsemi.semiparametric.inference import UNBOUNDED, Inference
from edfsemi.semiparametric.small_samples import Tilt
from edfsemi.semiparametric.uncertainty import Uncertainty
from edfsemi.semiparametric.variance import Units


def joined(members: Sequence[Inference], rows: Sequence[Array], units: Units) -> Inference:
    """The members' estimates end to end. Each keeps its own covariance, limits and tests.

    ``units`` is how all the rows came to be, and ``rows`` holds the positions among them of each member's.
    """
    placed, scales, starts = [], [], np.cumsum([0, *(len(each.values) for each in members)])
    for each, positions in zip(members, rows):
        own, influence = each.uncertainty.design, each.uncertainty.influence(each.jacobian)
        assert own is not None
        placed.append(_placed(own.centred(influence), positions, units.rows))
        # Small-sample factors differ a little between a member's own rows and all of them.
        scales.append(_carrying(units.covariance(placed[-1:]), own.covariance([influence])))
    scale = linalg.block_diag(*scales)
    cov = scale @ units.covariance(placed) @ scale.T
    for each, start, end in zip(members, starts, starts[1:]):
        cov[start:end, start:end] = each.cov  # with what repeats or a penalty add, which is its own
    spread = linalg.block_diag(*(each.jacobian @ each.uncertainty.spread @ each.jacobian.T for each in members))
    low, high = np.hstack([_bounds(each) for each in members])
    plain = [each.unpenalised or each for each in members]
    has_curves = any(each.linearised is not None for each in members)
    linearised = [np.eye(len(each.values)) if each.linearised is None else each.linearised for each in members]
    return Inference(
        np.concatenate([each.values for each in members]),
        np.eye(len(cov)),
        Joint(cov, spread, tuple(members), tuple(rows), units),
        bounds=(low, high),
        monotone={int(start + j): curve for each, start in zip(members, starts) for j, curve in each.monotone.items()},
        unpenalised=joined(plain, rows, units) if any(each.unpenalised for each in members) else None,
        linearised=linalg.block_diag(*linearised) if has_curves else None,
    )


@dataclass(frozen=True, eq=False)
class Joint(Uncertainty):
    """The uncertainty of joined estimates, which are their own coefficients."""

    members: tuple[Inference, ...]
    rows: tuple[Array, ...]
    units: Units

    @property
    def design(self) -> Units:
        return self.units

    @property
    def optimism(self) -> Array:
        return np.concatenate([(each.judged_se / np.maximum(each.se, 1e-150)) ** 2 for each in self.members])

    def influence(self, jacobian: Array) -> Array:
        values = np.zeros((self.units.rows, len(jacobian)))
        for (each, own), rows in zip(self._split(jacobian), self.rows):
            values += _placed(each.uncertainty.influence(own @ each.jacobian), rows, self.units.rows)
        return values

    def df(self, jacobian: Array, *, jointly: bool = False) -> Array:
        """The least of any member that a function draws on."""
        found = np.full(len(jacobian), np.inf)
        for each, own in self._split(jacobian):
            if (used := own.any(axis=1)).any():
                found[used] = np.minimum(found[used], each.uncertainty.df(own[used] @ each.jacobian))
        return found.min(keepdims=True) if jointly else found

    def tilt(self, jacobian: Array, variance: Array, through: Link | None) -> Tilt:
        """A function of one member has that member's allowance for skewness. No working model spans several."""
        terms = Tilt(variance).terms
        for each, own in self._split(jacobian):
            alone = own.any(axis=1) & (np.count_nonzero(own, axis=1) == np.count_nonzero(jacobian, axis=1))
            if alone.any() and not each.symmetric:
                terms[:, alone] = each.uncertainty.tilt(own[alone] @ each.jacobian, variance[alone], each.through).terms
        return Tilt(*terms)

    def joint_variance(self, whitened: Array, distance: Array) -> Array:
        """A test of several members judges each direction by the allowances of the estimates that it is made of."""
        moves = self.cov @ whitened.T @ distance  # each estimate's likeliest part in that distance
        variance = np.maximum(np.diag(self.cov) * self.optimism, 1e-300)
        ratios = self.tilt(np.eye(len(moves)), variance, None).at(moves) / variance
        scaled = whitened * np.sqrt(self.optimism * ratios)
        return scaled @ self.cov @ scaled.T

    def _split(self, jacobian: Array) -> Iterator[tuple[Inference, Array]]:
        ends = np.cumsum([len(each.values) for each in self.members])
        return zip(self.members, np.split(jacobian, ends[:-1], axis=1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Portion(Inference):
    """Some of the estimates of a ``whole``, whose simultaneous limits hold for all of that."""

    whole: Inference
    own: slice

    @classmethod
    def of(cls, whole: Inference, own: slice) -> "Portion":
        return cls(**vars(_plain(whole, own)), whole=whole, own=own)

    def limits(self, alpha: float, simultaneous: bool) -> Array:
        return self.whole.limits(alpha, simultaneous)[:, self.own]

    def mapped(self, values: Array, slopes: Array) -> Any:
        return _plain(self.whole, self.own).mapped(values, slopes)


def _plain(whole: Inference, own: slice) -> Inference:
    low, high = _bounds(whole)[:, own.start]
    monotone = {j - own.start: curve for j, curve in whole.monotone.items() if own.start <= j < own.stop}
    part = replace(whole, values=whole.values[own], jacobian=whole.jacobian[own], bounds=(low, high), monotone=monotone)
    linearised = None if whole.linearised is None else whole.linearised[own]
    return replace(part, unpenalised=whole.unpenalised and _plain(whole.unpenalised, own), linearised=linearised)


def _bounds(member: Inference) -> Array:
    bounds = UNBOUNDED if member.symmetric else member.bounds
    return np.array([np.broadcast_to(bound, len(member.values)) for bound in bounds])


def _placed(values: Array, positions: Array, rows: int) -> Array:
    placed = np.zeros((rows, values.shape[1]))
    placed[positions] = values * rows / len(values)
    return placed


def _carrying(cov: Array, wanted: Array) -> Array:
    """The matrix ``M``, near the identity, with ``M cov M' = wanted``. Either may be singular."""
    se = np.sqrt(np.maximum(np.diag(wanted), 1e-300))

    def power(matrix: Array, exponent: float) -> Array:
        values, vectors = np.linalg.eigh(matrix / se / se[:, None])
        kept = values > 1e-12
        return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T

    return se[:, None] * (power(wanted, 1 / 2) @ power(cov, -1 / 2)) / se
