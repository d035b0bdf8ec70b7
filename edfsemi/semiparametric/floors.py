"""Floors on what the estimators divide by."""

from dataclasses import replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.semiparametric.basis import Basis, Sieve
from edfsemi.semiparametric.tables import Tables


def propensity_floor(clip: float, basis: Basis) -> float:
    """``clip`` in the units of ``pi``: for a dose, it is a density of the dose rescaled to [0, 1]."""
    return float(max(clip, 1e-12) / (np.ptp(basis.domain) if isinstance(basis, Sieve) else 1))


def floored(tables: Tables, floor: float, clip: float) -> Tables:
    """The tables with their probabilities kept from zero. ``pi`` is overwritten, to save a copy of it."""
    return replace(
        tables,
        pi=np.maximum(tables.pi, floor, out=tables.pi),
        pi_observed=np.maximum(tables.pi_observed, floor),
        rho=None if tables.rho is None else np.clip(tables.rho, max(clip, 1e-12), 1),
    )


def relative_exposure(exposure: Array, expected: Array, seen: Array) -> Array:
    """``T / E[T | X, A]``, with the expectation kept among the exposures that were seen."""
    return exposure / np.clip(expected, exposure[seen].min(), exposure[seen].max())
