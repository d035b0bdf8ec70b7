"""Exponential dispersion families, links, and the registry that other packages add to."""

from edfsemi.families.base import Family, Support
from edfsemi.families.builtin import (
    Bernoulli,
    Binomial,
    Gamma,
    Gaussian,
    InverseGaussian,
    NegativeBinomial,
    Poisson,
    Tweedie,
)
from edfsemi.families.contract import check_family
from edfsemi.families.links import Link
from edfsemi.families.registry import family_names, get_family, get_link

__all__ = [
    "Bernoulli",
    "Binomial",
    "Family",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "Link",
    "NegativeBinomial",
    "Poisson",
    "Support",
    "Tweedie",
    "check_family",
    "family_names",
    "get_family",
    "get_link",
]
