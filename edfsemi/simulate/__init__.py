"""Designs with known truth, and Monte Carlo studies on them."""

from edfsemi.simulate.design import Design, Dose, Independent, Multinomial, Resampled
from edfsemi.simulate.paper import paper
from edfsemi.simulate.standard import linear, nonlinear

__all__ = ["Design", "Dose", "Independent", "Multinomial", "Resampled", "linear", "nonlinear", "paper"]
