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

    def variance(self, mu: np.ndarray) -> np.ndarray:
        return 1 + mu**2

    def sample(self, mu: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        tilt = np.arctan(mu) / np.pi
        return np.log(rng.gamma(0.5 + tilt) / rng.gamma(0.5 - tilt)) / np.pi
