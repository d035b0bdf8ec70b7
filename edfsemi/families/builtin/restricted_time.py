"""The family of a restricted mean survival time."""

from dataclasses import dataclass

from edfsemi._runtime.arrays import Array
from edfsemi.families.base import Family, Support


@dataclass(frozen=True)
class RestrictedTime(Family):
    """Times from 0 to a horizon: ``V(mu) = mu (horizon - mu)``, with a free dispersion."""

    horizon: float = 1.0

    name = "restricted_time"
    default_link = "identity"

    @property
    def support(self) -> Support:  # type: ignore[override]
        return Support(0, self.horizon, closed=True)

    def variance(self, mu: Array) -> Array:
        return mu * (self.horizon - mu)

    def variance_derivative(self, mu: Array) -> Array:
        return self.horizon - 2 * mu
