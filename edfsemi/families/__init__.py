"""Exponential dispersion families, links, and the registry that other packages add to."""

from edfsemi.families.base import Family, Support
from edfsemi.families.builtin import (
    Bernoulli,
    Binomial,
    Fractional,
    Gamma,
    Gaussian,
    InverseGaussian,
    NegativeBinomial,
    Poisson,
    QuasiPoisson,
    Tweedie,
    ZeroTruncatedPoisson,
)
from edfsemi.families.contract import check_family
from edfsemi.families.links import Link
from edfsemi.families.quasi import Quasi
from edfsemi.families.registry import family_names, get_family, get_link

__all__ = [
    "Bernoulli",
    "Binomial",
    "Family",
    "Fractional",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "Link",
    "NegativeBinomial",
    "Poisson",
    "Quasi",
    "QuasiPoisson",
    "Support",
    "Tweedie",
    "ZeroTruncatedPoisson",
    "check_family",
    "family_names",
    "get_family",
    "get_link",
]
