"""Designs with known truth, and Monte Carlo studies on them."""

from edfsemi.simulate.design import Design, Dose, Independent, Multinomial, Resampled
from edfsemi.simulate.montecarlo import Study, study
from edfsemi.simulate.own_rows import on_rows
from edfsemi.simulate.paper import paper
from edfsemi.simulate.semi_synthetic import read_covariates, semi_synthetic
from edfsemi.simulate.standard import linear, nonlinear
from edfsemi.simulate.times import SurvivalDesign, survival

__all__ = [
    "Design",
    "Dose",
    "Independent",
    "Multinomial",
    "Resampled",
    "Study",
    "SurvivalDesign",
    "linear",
    "nonlinear",
    "on_rows",
    "paper",
    "read_covariates",
    "semi_synthetic",
    "study",
    "survival",
]
