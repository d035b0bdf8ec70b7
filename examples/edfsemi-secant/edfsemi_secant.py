"""The hyperbolic secant family: real outcomes whose spread grows with the size of their mean."""

from dataclasses import dataclass

import numpy as np

from edfsemi import Family, Support


@dataclass(frozen=True)
class HyperbolicSecant(Family):
    name = "secant"
    support = Support()
    default_link = "identity"
    dispersion = 1.0

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        return -np.log(np.cos(theta))

    def mean(self, theta: np.ndarray) -> np.ndarray:
        return np.tan(theta)

    def canonical(self, mu: np.ndarray) -> np.ndarray:
        return np.arctan(mu)

    def variance(self, mu: np.ndarray) -> np.ndarray:
        return 1 + mu**2

    def variance_derivative(self, mu: np.ndarray) -> np.ndarray:
        return 2 * mu

    def sample(self, mu: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        tilt = self.canonical(mu) / np.pi
        return np.log(rng.gamma(0.5 + tilt) / rng.gamma(0.5 - tilt)) / np.pi
