"""Read statsmodels' families and links. They are known by their classes' names, so nothing is imported."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import builtin
from edfsemi.families.base import Family, Support
from edfsemi.families.links import NAMED_LINKS, Link, Power
from edfsemi.families.quasi import Quasi

_PLAIN = {
    "Gaussian": builtin.Gaussian,
    "Binomial": builtin.Binomial,
    "Poisson": builtin.Poisson,
    "Gamma": builtin.Gamma,
    "InverseGaussian": builtin.InverseGaussian,
}
_POWERS = {0: builtin.Gaussian, 1: builtin.QuasiPoisson, 2: builtin.Gamma, 3: builtin.InverseGaussian}
_MEANS = np.array([0.05, 0.3, 0.6, 0.9])


def _lineage(thing: object, module: str) -> list[str]:
    classes = thing.__mro__ if isinstance(thing, type) else type(thing).__mro__
    return [kind.__name__ for kind in classes if kind.__module__ == f"statsmodels.genmod.families.{module}"]


def is_statsmodels_family(thing: object) -> bool:
    """Whether it is one of statsmodels' families, or the class of one."""
    return bool(_lineage(thing, "family"))


def is_statsmodels_link(thing: object) -> bool:
    """Whether it is one of statsmodels' links."""
    return not isinstance(thing, type) and bool(_lineage(thing, "links"))


def read_family(peer: Any) -> Family:
    """The family with the same variance function."""
    kind = _lineage(peer, "family")[0]
    family: Family | None = None
    if kind == "NegativeBinomial":
        family = builtin.NegativeBinomial(float(peer.alpha))
    elif kind == "Tweedie":
        family = _power_family(float(peer.var_power))
    elif kind in _PLAIN:
        family = _PLAIN[kind]()
    if family is None or not np.allclose(peer.variance(_MEANS), family.variance(_MEANS)):
        raise EdfsemiError(
            f"The statsmodels family {type(peer).__name__} has a variance function of its own, and does not say which "
            "outcomes it takes. Pass edfsemi.families.Quasi(family.variance, support=...) instead."
        )
    return family


def _power_family(power: float) -> Family:
    if power in _POWERS:
        return _POWERS[int(power)]()
    if 1 < power < 2:
        return builtin.Tweedie(power)
    return Quasi(Power(power, "variance"), Support(low=0, closed=power < 2), name=f"tweedie({power:g})")


def read_link(peer: Any) -> Link:
    """The link with the same values: one of ours if there is one, since a saved fit can name those."""
    values, kinds = peer(_MEANS), _lineage(peer, "links")
    for link in NAMED_LINKS.values():
        if np.allclose(link(_MEANS), values, rtol=1e-10, atol=0):
            return link
    if "Power" in kinds:
        return NAMED_LINKS["log"] if peer.power == 0 else Power(float(peer.power), f"power({peer.power:g})")
    if "NegativeBinomial" in kinds:
        return _Borrowed(peer, f"negative_binomial({peer.alpha:g})", (0.0, np.inf))
    domain = (0.0, 1.0) if "Logit" in kinds else (-np.inf, 1.0) if "LogC" in kinds else (-np.inf, np.inf)
    return _Borrowed(peer, type(peer).__name__.lower(), domain)


@dataclass(frozen=True)
class _Borrowed(Link):
    peer: Any
    name: str
    domain: tuple[float, float]

    def __call__(self, mu: Array) -> Array:
        return self.peer(mu)

    def inverse(self, eta: Array) -> Array:
        return self.peer.inverse(eta)

    def derivative(self, mu: Array) -> Array:
        return self.peer.deriv(mu)

    def second_derivative(self, mu: Array) -> Array:
        return np.reshape(self.peer.deriv2(np.ravel(mu)), np.shape(mu))
