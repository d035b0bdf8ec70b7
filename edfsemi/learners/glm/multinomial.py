"""Log-linear models of which class a row falls in: a treatment level, or a bin of doses."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.learners.glm.newton import Optimum, minimise


def softmax(logits: Array) -> Array:
    """Rows of probabilities."""
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class LogLinear:
    """``log P(class | z) = offset[class] + z @ coefficients @ traits[class]``, less a normalising constant."""

    traits: Array
    offset: Array

    def probabilities(self, linear_predictor: Array) -> Array:
        """Rows by classes, from ``z @ coefficients``."""
        return softmax(self.offset + linear_predictor @ self.traits.T)

    def fit(
        self, z: Array, classes: Array, weights: Array, penalty: Array | float = 0.0, tolerance: float = 1e-20
    ) -> Optimum:
        """Maximise the likelihood less ``sum(penalty * coefficients**2) / 2``."""
        shape = z.shape[1], self.traits.shape[1]
        ridge = np.broadcast_to(penalty, shape).ravel()

        def loss(flat: Array) -> float:
            own = self.probabilities(z @ flat.reshape(shape))[np.arange(len(z)), classes]
            return float(ridge @ flat**2 / 2 - weights @ np.log(np.maximum(own, 1e-300)))

        def derivatives(flat: Array) -> tuple[Array, Array]:
            p = self.probabilities(z @ flat.reshape(shape))
            expected = p @ self.traits
            score = (z.T * weights) @ (self.traits[classes] - expected)
            information = np.empty(shape + shape)
            for j, k in combinations_with_replacement(range(shape[1]), 2):
                covariance = p @ (self.traits[:, j] * self.traits[:, k]) - expected[:, j] * expected[:, k]
                information[:, j, :, k] = information[:, k, :, j] = (z.T * (weights * covariance)) @ z
            return score.ravel() - ridge * flat, information.reshape(len(flat), -1) + np.diag(ridge)

        found = minimise(loss, derivatives, np.zeros(len(ridge)), tolerance)
        return Optimum(found.coefficients.reshape(shape), found.converged, found.separated)
