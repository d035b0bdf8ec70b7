"""Causal effects and dose-response curves for exponential dispersion family outcomes."""

__version__ = "0.1.0"
