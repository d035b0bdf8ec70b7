"""How much an omitted confounder could change an effect.

The bounds for a difference of means are those of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, and
the E-value is that of VanderWeele and Ding.
"""

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.semiparametric.tables import Population, Tables


def bias_scale(tables: Tables, contrast: Array, population: Population) -> tuple[float, Array, bool]:
    """``S = sqrt(E[(Y - mu)^2] E[alpha^2])`` for the functional ``contrast @ beta``, with its influence values.

    ``alpha`` is the functional's weight on a residual. The bias from an omitted confounder is at most
    ``S`` times ``strength``. The last value says whether two estimates of ``E[alpha^2]`` are far apart, as
    they are when the propensity is poor.
    """
    basis, weights = tables.basis, tables.weights
    direction, share = basis.solve(contrast), population.share(weights)
    alpha = basis(tables.a) @ direction * population.chance * tables.inverse_weights / share
    squared_weights, doubtful = alpha**2, False
    if tables.rho is None:
        # This form has the same mean, and is insensitive to small errors in the propensity.
        integral = (1 / tables.pi) @ (basis.node_weights * (basis(basis.nodes) @ direction) ** 2)
        debiased = 2 * population.member * population.chance * integral / share**2 - squared_weights
        doubtful = bool(weights @ debiased < 0.5 * (weights @ squared_weights))
        squared_weights = debiased if weights @ debiased > 0 else squared_weights
    squared_residuals = tables.residuals**2
    sigma2, nu2 = np.average(squared_residuals, weights=weights), np.average(squared_weights, weights=weights)
    scale = float(np.sqrt(sigma2 * nu2))
    change = sigma2 * (squared_weights - nu2) + nu2 * (squared_residuals - sigma2)
    return scale, weights * change / (2 * scale or 1.0), doubtful


def strength(outcome_share: float, treatment_share: float, correlation: float = 1.0) -> float:
    """The multiple of ``S`` by which a confounder that explains these shares can bias the estimate."""
    return abs(correlation) * float(np.sqrt(outcome_share * treatment_share / (1 - treatment_share)))


def equal_share(needed: float) -> float:
    """The share that, explained of both outcome and treatment, gives a ``strength`` of ``needed``."""
    return 0.0 if needed <= 0 else float(2 / (1 + np.sqrt(1 + 4 / needed**2)))


def e_value(ratio: Array) -> Array:
    """The least risk ratio, with both treatment and outcome, at which a confounder could explain ``ratio`` away."""
    away = np.maximum(ratio, 1 / ratio)
    return away + np.sqrt(away * (away - 1))
