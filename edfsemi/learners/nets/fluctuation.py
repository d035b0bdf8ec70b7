"""The fluctuation and its targeted term, for any family and link. All of it is NumPy.

With ``f`` the scale of ``MeanScale`` and ``kappa`` its cumulant,

    f(mu*) = f(mu) + epsilon(a) * g'(mu) / pi(a|x) * s,        s = V(mu) f'(mu)
    R      = (kappa(f(mu*)) - y f(mu*)) / s

Where ``f`` is the canonical link, ``s = 1`` and these are the paper's formulas. Elsewhere the path leaves
``mu`` in the paper's direction, but cannot leave the family's range. Either way ``R`` is convex in
``epsilon``, and its slope there is minus the score, ``g'(mu) / pi * (y - mu*)``.
"""

from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.families import Family
from edfsemi.learners.glm.newton import MOST_STEPS
from edfsemi.learners.nets.scales import MeanScale
from edfsemi.nuisance.protocols import Target

_TOLERANCE = 1e-9  # of the largest move, in the network's own units


@dataclass(frozen=True, eq=False)
class Fluctuation:
    """Its methods act elementwise, and their ``epsilon`` is ``epsilon(a)``, unless they say otherwise."""

    family: Family
    target: Target
    scale: MeanScale

    def lever(self, mu: Array, pi: Array) -> Array:
        """How far ``f(mu*)`` moves for each unit of ``epsilon``."""
        slope = self.target.link.derivative(self.scale.limits.clip(mu))
        return slope / self._floored(pi) * self._stretch(mu)

    def means(self, mu: Array, pi: Array, epsilon: Array) -> Array:
        """``mu*``."""
        return self.scale.limits.clip(self.scale.inverse(self.scale.link(mu) + epsilon * self.lever(mu, pi)))

    def loss(self, y: Array, mu: Array, pi: Array, epsilon: Array) -> tuple[Array, Array, Array]:
        """``R``, and its slopes in ``mu`` and in ``epsilon``.

        The lever and ``s`` count as constants. Otherwise the network could lower ``R`` by bending ``pi``,
        which only the treatment's own likelihood should shape.
        """
        lever, stretch = self.lever(mu, pi), self._stretch(mu)
        eta = self.scale.link(mu) + epsilon * lever
        slope = (self.scale.inverse(eta) - y) / stretch
        return (
            (self.scale.cumulant(eta) - y * eta) / stretch,
            slope * self.scale.link.derivative(mu),
            slope * lever,
        )

    def restraint(self, mu: Array, pi: Array, weights: Array, nodes: Array, node_weights: Array) -> Array:
        """A ridge on ``epsilon`` for treatments that units had next to no chance of. With overlap it is zero.

        Where ``pi`` is below its floor, ``mu*`` moves a long way, and no row is there to object. The minimum
        of ``R`` then multiplies the noise in the score many times over. The ridge is the curvature that the
        absent rows would add, had they been seen at the floor's rate with residuals of zero. To first order
        the estimate then moves by the score, as the one-step estimator does.

        As the share of units that lack a treatment grows, its score speaks for fewer of them, and is more the
        noise of the largest weights. So the rate rises to that share of the treatment's overall rate.

        ``mu`` and ``pi`` are tables of rows by ``nodes``. The ridge is a matrix, for epsilon's coefficients.
        """
        lacking = 1 - pi / self._floored(pi)
        share, overall = (np.average(table, axis=0, weights=weights) for table in (lacking, pi))
        absent = lacking * self._floored(share * overall)
        curvature = self.lever(mu, pi) ** 2 / (self._stretch(mu) * self.scale.link.derivative(mu))
        basis = self.target.basis(nodes)
        return (basis.T * node_weights * np.average(absent * curvature, axis=0, weights=weights)) @ basis

    def solve(self, y: Array, a: Array, mu: Array, pi: Array, restraint: Array, start: Array) -> Array:
        """The coefficients ``c`` that minimise ``mean(R) + c' restraint c / 2``, by Newton's method."""
        f, coefficients = self.scale.link, start
        moves = self.target.basis(a) * self.lever(mu, pi)[:, None]
        weighted = moves.T * self.target.weights / self.target.weights.sum() / self._stretch(mu)
        for _ in range(MOST_STEPS):
            star = self.scale.inverse(f(mu) + moves @ coefficients)
            score = weighted @ (y - star) - restraint @ coefficients
            step = np.linalg.lstsq(weighted / f.derivative(star) @ moves + restraint, score, rcond=None)[0]
            longest = np.abs(moves @ step).max()
            # On a log or logit scale, the curvature holds for about one unit.
            coefficients = coefficients + step / (1 if self.scale.is_identity else max(longest, 1))
            if longest <= _TOLERANCE * self.scale.spread:
                break
        return coefficients

    def _stretch(self, mu: Array) -> Array:
        mu = self.scale.limits.clip(mu)
        return self.family.variance(mu) * self.scale.link.derivative(mu)

    def _floored(self, pi: Array) -> Array:
        return np.maximum(pi, self.target.floor or 1e-30)
