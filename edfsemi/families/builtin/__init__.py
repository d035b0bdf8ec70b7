"""The families that ship with edfsemi."""

from edfsemi.families.builtin.continuous import Gamma, Gaussian, InverseGaussian, Tweedie
from edfsemi.families.builtin.counts import NegativeBinomial, Poisson, QuasiPoisson, ZeroTruncatedPoisson
from edfsemi.families.builtin.proportions import Bernoulli, Binomial, Fractional

__all__ = [
    "Bernoulli",
    "Binomial",
    "Fractional",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "NegativeBinomial",
    "Poisson",
    "QuasiPoisson",
    "Tweedie",
    "ZeroTruncatedPoisson",
]
