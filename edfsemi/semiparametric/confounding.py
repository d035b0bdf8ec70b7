"""How much an omitted confounder could change an effect.

The bounds for a difference of means are those of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, and
the E-value is that of VanderWeele and Ding.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.families.links import Link, unbounded_link
from edfsemi.semiparametric.basis import Levels
from edfsemi.semiparametric.tables import Population, Tables

_MOST_TERMS = 200
_ROWS_PER_TERM = 10
LIMITS = ["lower", "upper", "ci_lower", "ci_upper"]


@dataclass(frozen=True)
class Bound:
    """One difference of means, with the scale ``S`` of its bias and the covariance of the two."""

    estimate: float
    scale: float
    cov: Array
    quantile: float
    correlation: float

    def limit(self, shift: float, side: float, *, confidence: bool = True) -> float:
        """The bound on one side, or its confidence limit, for a confounder whose strength is ``shift``."""
        if np.isinf(shift):
            return side * np.inf
        direction = np.array([1, side * shift])
        reach = self.quantile * float(np.sqrt(direction @ self.cov @ direction)) if confidence else 0.0
        return self.estimate + side * (shift * self.scale + reach)

    def limits(self, outcome_share: float, treatment_share: float) -> dict[str, float]:
        shift = strength(outcome_share, treatment_share, self.correlation)
        return dict(zip(LIMITS, (self.limit(shift, side, confidence=c) for c in (False, True) for side in (-1, 1))))

    def robustness(self) -> dict[str, float]:
        from scipy import optimize

        side = -np.sign(self.estimate)  # the one on which zero lies
        to_zero = abs(self.estimate) / self.scale if self.scale > 0 else np.nan
        significant = side * self.limit(0, side) < 0 and self.scale > 0
        to_doubt = optimize.brentq(self.limit, 0, to_zero, args=(side,)) if significant else 0.0
        return {
            "robustness_value": equal_share(to_zero / self.correlation),
            "robustness_value_ci": equal_share(to_doubt / self.correlation),
        }


def residual_weights(tables: Tables, contrast: Array, population: Population) -> tuple[Array, Array]:
    """``alpha``, the weight of ``contrast @ beta`` on a residual, as a function of ``A`` times a positive weight."""
    side = tables.basis(tables.a) @ tables.basis.solve(contrast)
    return side, population.chance * tables.inverse_weights / population.share(tables.weights)


def bias_scale(tables: Tables, contrast: Array, population: Population) -> tuple[float, Array, bool]:
    """``S = sqrt(E[1(alpha != 0) (Y - mu)^2] E[alpha^2])`` for ``contrast @ beta``, with its influence values.

    The bias from an omitted confounder is at most ``S`` times ``strength``. Rows that the estimate gives no
    weight, in other subgroups or other arms, can hide none of it. The last value says whether two estimates of
    ``E[alpha^2]`` are far apart, as they are when the propensity is poor.
    """
    basis, weights, share = tables.basis, tables.weights, population.share(tables.weights)
    alpha = np.multiply(*residual_weights(tables, contrast, population))
    squared_weights, doubtful = alpha**2, False
    if tables.rho is None:
        # This form has the same mean, and is insensitive to small errors in the propensity.
        integral = (1 / tables.pi) @ (basis.node_weights * (basis(basis.nodes) @ basis.solve(contrast)) ** 2)
        debiased = 2 * population.member * population.chance * integral / share**2 - squared_weights
        doubtful = bool(weights @ debiased < 0.5 * (weights @ squared_weights))
        squared_weights = debiased if weights @ debiased > 0 else squared_weights
    squared_residuals, inside = tables.residuals**2 * (alpha != 0), population.chance > 0
    sigma2, nu2 = np.average(squared_residuals, weights=weights), np.average(squared_weights, weights=weights)
    scale = float(np.sqrt(sigma2 * nu2))
    centring = inside / np.average(inside, weights=weights)  # the subgroup's share is estimated too
    change = sigma2 * (squared_weights - nu2 * centring) + nu2 * (squared_residuals - sigma2 * centring)
    return scale, weights * change / (2 * scale or 1.0), doubtful


def observed_shares(
    tables: Tables, contrast: Array, population: Population, means: tuple[float, float], x: Array, dropped: Array
) -> tuple[float, float]:
    """What the columns ``dropped`` of ``x`` explain of the outcome and of the weights, given the other columns.

    Without them, ``mu`` and ``alpha`` would be their own expectations given ``A`` and the other columns. So no model
    is refitted: the shares are ``E[(mu - mu_short)^2] / E[(Y - mu)^2]`` and ``E[alpha^2] / E[alpha_short^2] - 1``.
    ``means`` is the family's range.
    """
    side, weight = residual_weights(tables, contrast, population)
    used, w, lost = side * weight != 0, tables.weights, np.zeros(2)
    if isinstance(tables.basis, Levels):
        parts = [used & (tables.a == level) for level in np.unique(tables.a[used])]
    else:
        parts, x, dropped = [used], np.column_stack([tables.a, x]), np.append(False, dropped)
    for rows in parts:
        terms, involved = _polynomials(x[rows], dropped)
        lost += [
            _explained(tables.mu_observed[rows], w[rows], unbounded_link(*means), terms, involved),
            _explained(weight[rows], (w * side**2)[rows], unbounded_link(0, np.inf), terms, involved),
        ]
    totals = np.array([w @ (used * tables.residuals**2), w @ (side * weight) ** 2 - lost[1]])
    outcome, treatment = np.clip(lost / np.maximum(totals, 1e-300), 0, 1)
    return float(outcome), float(treatment)


def _polynomials(x: Array, dropped: Array) -> tuple[Array, Array]:
    """Cubics in the columns and their products in pairs, as far as the rows allow; and which involve ``dropped``."""
    varies = np.ptp(x, axis=0) > 0
    x, dropped = x[:, varies], dropped[varies]
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    tame = np.tanh(x / 3)  # so that one far value does not own the higher powers
    columns, room = range(x.shape[1]), min(_MOST_TERMS, len(x) // _ROWS_PER_TERM) - x.shape[1]
    curved = [j for j in columns if len(np.unique(x[:, j])) > 2]
    products: list[tuple[int, ...]] = [(j,) * power for power in (2, 3) for j in curved]
    products = [*products, *combinations(columns, 2)][: max(room, 0)]
    terms = np.column_stack([np.ones(len(x)), x, *(tame[:, factors].prod(axis=1) for factors in products)])
    return terms, np.array([False, *dropped, *(dropped[list(factors)].any() for factors in products)])


def _explained(target: Array, weights: Array, link: Link, terms: Array, involved: Array) -> float:
    """The weighted sum of squares of ``target`` that only the ``involved`` terms explain."""
    if not involved.any() or np.ptp(target) == 0:
        return 0.0

    def unexplained(design: Array) -> float:
        fitted = (target + np.average(target, weights=weights)) / 2
        reach = link(np.array([target.min(), target.max()])).clip(-30, 30) if link.name != "identity" else None
        for _ in range(1 if reach is None else 8):  # reweighted least squares, with the link as the canonical one
            slope = link.derivative(fitted)
            weighted = design.T * (weights / np.abs(slope))
            working = link(fitted) + slope * (target - fitted)
            beta, _, rank, _ = np.linalg.lstsq(weighted @ design, weighted @ working, rcond=1e-11)
            fitted = link.inverse(design @ beta if reach is None else (design @ beta).clip(*np.sort(reach)))
        return float(weights @ (target - fitted) ** 2 * len(target) / max(len(target) - rank, 1))

    return max(unexplained(terms[:, ~involved]) - unexplained(terms), 0.0)


def strength(outcome_share: float, treatment_share: float, correlation: float = 1.0) -> float:
    """The multiple of ``S`` by which a confounder that explains these shares can bias the estimate."""
    if treatment_share >= 1:
        return np.inf if outcome_share > 0 else 0.0
    return abs(correlation) * float(np.sqrt(outcome_share * treatment_share / (1 - treatment_share)))


def equal_share(needed: float) -> float:
    """The share that, explained of both outcome and treatment, gives a ``strength`` of ``needed``."""
    return 0.0 if needed <= 0 else float(2 / (1 + np.sqrt(1 + 4 / needed**2)))


def e_value(ratio: Array) -> Array:
    """The least risk ratio, with both treatment and outcome, at which a confounder could explain ``ratio`` away."""
    away = np.maximum(ratio, 1 / ratio)
    return away + np.sqrt(away * (away - 1))
