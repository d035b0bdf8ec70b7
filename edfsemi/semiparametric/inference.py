"""Limits and tests for smooth functions of the coefficients, by the delta method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.semiparametric.critical_values import correlation_root, critical_values, tail_area
from edfsemi.semiparametric.monotone import CRITICAL_VALUES, ConfidenceCurve, Limits
from edfsemi.semiparametric.small_samples import Tilt
from edfsemi.semiparametric.uncertainty import Uncertainty
from edfsemi.semiparametric.variance import standard_errors

UNBOUNDED = (-np.inf, np.inf)
_SIDES = np.array([[-1.0], [1.0]])
_USUAL_ALPHAS = (0.1, 0.05, 0.01)


class WaldTest(NamedTuple):
    """A chi-squared statistic on ``df`` degrees of freedom; with few units, an F statistic on ``df, df_denom``.

    Attributes
    ----------
    statistic : float
        The chi-squared or F statistic.
    pvalue : float
        The chance of so large a statistic under the null hypothesis.
    df : int
        The number of independent restrictions.
    df_denom : float
        The denominator's degrees of freedom; infinite for chi-squared.
    """

    statistic: float
    pvalue: float
    df: int
    df_denom: float


@dataclass(frozen=True, eq=False)
class Inference:
    """Estimates, on the scale on which they are nearly normal: for ratios, their logs.

    Attributes
    ----------
    values : ndarray
    jacobian : ndarray
        Of the values, in the coefficients.
    uncertainty : Uncertainty
        Of the coefficients.
    through : Link or None
        The link that was taken of estimated means: a ratio's, or the link scale's.
    bounds : tuple of float
        For means on the response scale, the family's range. Joined estimates have one for each value.
    symmetric : bool
        Whether limits and tests make no allowance for skewness, nor for the family's range.
    monotone : mapping of int to Limits
        The limits of those values that have their own: a monotone function of one other estimate, or a ratio.
    unpenalised : Inference or None
        For functions of a penalised curve, the same functions of its projection on a few splines.
    linearised : ndarray or None
        For functions of a dose curve, their Jacobian had it been flat. Its rank is how many of them a test can set
        apart: any more directions come from a ratio's curvature or from imputations' knots, and are not normal.
    """

    values: Array
    jacobian: Array
    uncertainty: Uncertainty
    through: Link | None = None
    bounds: tuple[Any, Any] = UNBOUNDED
    symmetric: bool = False
    monotone: Mapping[int, Limits] = field(default_factory=dict)
    unpenalised: "Inference | None" = None
    linearised: Array | None = None

    @property
    def cov(self) -> Array:
        return self.jacobian @ self.uncertainty.cov @ self.jacobian.T

    @property
    def se(self) -> Array:
        return standard_errors(self.jacobian, self.uncertainty.cov)

    @property
    def judged_cov(self) -> Array:
        """The covariance as limits and tests take it, which is larger after a fit in sample."""
        jacobian = self.jacobian * np.sqrt(self.uncertainty.optimism)
        return jacobian @ self.uncertainty.cov @ jacobian.T

    @property
    def judged_se(self) -> Array:
        return standard_errors(self.jacobian * np.sqrt(self.uncertainty.optimism), self.uncertainty.cov)

    @property
    def rank(self) -> int:
        """How many of the values a joint test can set apart."""
        matrices = (
            [self.judged_cov] if self.linearised is None else [self.judged_cov, self.linearised @ self.linearised.T]
        )
        return max(min(correlation_root(each)[1].shape[1] for each in matrices), 1)

    @cached_property
    def df(self) -> Array:
        return self.uncertainty.df(self.jacobian)

    @cached_property
    def tilt(self) -> Tilt:
        variance = self.judged_se**2
        return Tilt(variance) if self.symmetric else self.uncertainty.tilt(self.jacobian, variance, self.through)

    def mapped(self, values: Array, slopes: Array) -> Self:
        """A function of these estimates, given its values and its derivatives."""
        plain = self.unpenalised
        plain = plain and plain.mapped(values + slopes @ (plain.values - self.values), slopes)
        found = replace(self, values=values, jacobian=slopes @ self.jacobian, bounds=UNBOUNDED, monotone={})
        linearised = None if self.linearised is None else slopes @ self.linearised
        return replace(found, unpenalised=plain, linearised=linearised)

    def contrasted(self, weights: Array) -> Self:
        """Linear combinations. A multiple of one estimate, as in a change of units, keeps any limits of its own."""
        alone = np.flatnonzero(np.count_nonzero(weights, axis=1) == 1)
        pairs = zip(alone.tolist(), np.abs(weights[alone]).argmax(axis=1).tolist())
        monotone = {j: self.monotone[k].scaled(weights[j, k]) for j, k in pairs if k in self.monotone}
        return replace(self.mapped(weights @ self.values, weights), monotone=monotone)

    def wald(self) -> Self:
        """The same estimates, with limits that are a multiple of the standard error on either side."""
        return replace(self, symmetric=True, monotone={}, unpenalised=self.unpenalised and self.unpenalised.wald())

    def transformed(self, function: Callable[[Array], Array]) -> Self:
        """A smooth function of these estimates, with numerical derivatives. It gives NaN where it is not defined."""
        # A step that is small beside the standard error is small on the scale where the function must be smooth.
        at, se = self.values, np.nan_to_num(self.se)
        steps = np.diag(np.maximum(1e-4 * se, 1e-7 * np.abs(at)) + 1e-8 * (se + np.abs(at) == 0))
        slopes = np.column_stack([(function(at + step) - function(at - step)) / (2 * step.sum()) for step in steps])
        values = function(at)
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            raise EdfsemiError("The function's result, at and near the estimates, must be finite.")
        return replace(self.mapped(values, slopes), symmetric=True, monotone=self._images(function, slopes))

    def _images(self, function: Callable[[Array], Array], slopes: Array) -> dict[int, ConfidenceCurve]:
        """For each of a function's results that depends on just one uncertain estimate, its values at its limits."""
        alone = np.flatnonzero((np.count_nonzero(slopes, axis=1) == 1) & (np.abs(slopes) @ self.se > 0))
        if len(alone) == 0:
            return {}
        usual = [self._critical_values(alpha, simultaneous=False) for alpha in _USUAL_ALPHAS]
        z = np.array([np.broadcast_to(each, len(self.values)) for each in (*CRITICAL_VALUES, *usual)])
        lower, upper = np.swapaxes(self._limits_at(z[:, None]), 0, 1)
        images = np.array([function(values) for values in (*lower, self.values, *upper)])
        signed = np.vstack([-z, 0 * z[0], z])
        return {int(j): ConfidenceCurve.through(signed[:, np.abs(slopes[j]).argmax()], images[:, j]) for j in alone}

    def limits(self, alpha: float, simultaneous: bool) -> Array:
        """A row of lower limits, and a row of upper ones."""
        return self._limits_at(self._critical_values(alpha, simultaneous))

    def not_monotone(self, alpha: float) -> list[int]:
        """Which functions of one estimate turn, or are not defined, between its limits. They get the delta method's."""
        z = np.broadcast_to(self._critical_values(alpha, simultaneous=False), len(self.values))
        return [j for j, curve in self.monotone.items() if np.isnan(curve.at(_SIDES * z[j])).any()]

    def _critical_values(self, alpha: float, simultaneous: bool) -> Array:
        return critical_values(self.cov if simultaneous else np.ones((1, 1)), alpha, self.df, simultaneous=simultaneous)

    def _limits_at(self, z: Array) -> Array:
        limits = np.clip(self.values, *self.bounds) + self.tilt.reach(z)
        signed = np.broadcast_to(_SIDES * z, limits.shape)
        for j, curve in self.monotone.items():
            images = curve.at(signed[..., j])
            limits[..., j] = np.where(np.isnan(images).any(axis=-1, keepdims=True), limits[..., j], images)
        return limits if self.symmetric else np.clip(limits, *self.bounds)

    def pvalues(self) -> Array:
        """Two-sided, for zero. They agree with the limits."""
        with np.errstate(divide="ignore", invalid="ignore"):
            z = self.values / np.sqrt(self.tilt.at(-self.values))
        for j, curve in self.monotone.items():
            z[j] = curve.reaching(0.0, otherwise=z[j])
        return 2 * tail_area(z, self.df)

    def wald_test(self, null: Array) -> WaldTest:
        """Test that all the values are ``null``. Those that repeat others add no degrees of freedom.

        A penalty all but removes a curve's wiggles, and counting them would leave a test with no power. So a test of
        more values than the `unpenalised` curve can set apart is a test of that curve.
        """
        cov = self.judged_cov
        if np.isnan(cov).any() or not cov.any():
            raise EdfsemiError("These estimates have no standard errors, so they cannot be tested.")
        (se, root), rank = correlation_root(cov), self.rank
        if self.unpenalised and self.unpenalised.rank < rank:
            return self.unpenalised.wald_test(null)
        units = np.where(se > 0, se, np.inf)
        distance = (self.values - null) / units
        for j, curve in self.monotone.items():
            distance[j] = -curve.reaching(np.broadcast_to(null, len(se))[j], otherwise=-distance[j])
        scores = np.linalg.lstsq(root, distance, rcond=None)[0]
        may_be_out_of_line = self.linearised is None or np.any(null)  # a curve can always have no effect
        if may_be_out_of_line and np.abs(root @ scores - distance).max() > 0.25:
            raise EdfsemiError(
                f"These {len(se)} estimates vary in only {rank} directions, and value is not in line with them. "
                "Test fewer of them, or use conf_int(simultaneous=True)."
            )
        return self._whitened_test(np.linalg.pinv(root[:, -rank:]) / units @ self.jacobian, scores[-rank:])

    def _whitened_test(self, whitened: Array, scores: Array) -> WaldTest:
        """Of functions of the coefficients that have the identity as their covariance, and these values."""
        chi2, rank = float(scores @ np.linalg.solve(self._judged_by(whitened, -scores), scores)), len(scores)
        df = float(self.uncertainty.df(whitened, jointly=True)[0])
        if np.isinf(df):
            return WaldTest(chi2, float(special.chdtrc(rank, chi2)), rank, np.inf)
        denominator = hotelling_df(df, rank)
        statistic = chi2 * denominator / (df * rank)
        return WaldTest(statistic, float(special.fdtrc(rank, denominator, statistic)), rank, denominator)

    def _judged_by(self, whitened: Array, distance: Array) -> Array:
        """The covariance for a test at this distance, of functions of the coefficients that have the identity."""
        if len(distance) == 1 and not self.symmetric:
            return self.uncertainty.tilt(whitened, np.ones(1), self.through).at(distance)[:, None]
        return np.eye(len(distance)) if self.symmetric else self.uncertainty.joint_variance(whitened, distance)


def hotelling_df(df: float, rank: int) -> float:
    """The denominator's degrees of freedom in Hotelling's F, which allows for the covariance being estimated."""
    if df < rank:
        raise EdfsemiError(f"The units count for {df + 1:.0f}, too few to test {rank} parameters at once. Test fewer.")
    return df - rank + 1
