"""Rubin's rules for multiple imputation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.semiparametric.critical_values import correlation_root
from edfsemi.semiparametric.inference import Inference, WaldTest, hotelling_df
from edfsemi.semiparametric.monotone import ConfidenceCurve
from edfsemi.semiparametric.small_samples import Tilt
from edfsemi.semiparametric.uncertainty import Uncertainty
from edfsemi.semiparametric.variance import standard_errors


def rubin(imputations: Sequence[Inference]) -> Inference:
    """The mean of ``m`` estimates. Its covariance is that within them, plus ``1 + 1/m`` times that between them."""
    m, values, first = len(imputations), np.array([each.values for each in imputations]), imputations[0]
    departures = values - values.mean(axis=0)
    within = np.mean([each.cov for each in imputations], axis=0)
    between = (1 + 1 / m) * departures.T @ departures / (m - 1)
    uncertainty = Imputed(within + between, 0 * within, tuple(imputations), between)
    pooled = Pooled(values.mean(axis=0), np.eye(len(within)), uncertainty, first.through, first.bounds, first.symmetric)
    pooled = replace(pooled, monotone=_pooled_curves(imputations, within, between))
    plain = [each.unpenalised for each in imputations if each.unpenalised]
    return replace(pooled, unpenalised=rubin(plain) if len(plain) == m else None, linearised=first.linearised)


def _pooled_curves(imputations: Sequence[Inference], within: Array, between: Array) -> dict[int, ConfidenceCurve]:
    """The limits of monotone functions keep their shape, and widen as the standard error does."""
    stretch, found = np.sqrt(1 + np.diag(between) / np.maximum(np.diag(within), 1e-300)), {}
    for j in imputations[0].monotone:
        curves = [curve for each in imputations if isinstance(curve := each.monotone.get(j), ConfidenceCurve)]
        if len(curves) == len(imputations):
            found[j] = ConfidenceCurve.averaged(curves, stretch[j])
    return found


@dataclass(frozen=True, eq=False)
class Imputed(Uncertainty):
    """The uncertainty of pooled estimates, which are their own coefficients."""

    imputations: tuple[Inference, ...]
    between: Array

    @property
    def optimism(self) -> Array:
        extra = np.mean([each.judged_se**2 - each.se**2 for each in self.imputations], axis=0)
        return 1 + extra / np.maximum(np.diag(self.cov), 1e-300)

    def influence(self, jacobian: Array) -> Array:
        raise EdfsemiError("Pooled estimates have no influence values: much of their variance is between imputations.")

    def df(self, jacobian: Array, *, jointly: bool = False) -> Array:
        """Barnard and Rubin's, for each function alone. `Pooled` has those of a joint test."""
        complete = _harmonic_mean([each.uncertainty.df(jacobian @ each.jacobian) for each in self.imputations])
        # With next to no events, limits are judged by a floor on the variance, and little of that is missing.
        total = np.maximum(standard_errors(jacobian, self.cov) ** 2, 1e-300)
        missing = self._share(jacobian, self.between) / np.maximum(self.tilt(jacobian, total, None).least / total, 1)
        return barnard_rubin(missing**2 / (len(self.imputations) - 1), missing, complete)

    def tilt(self, jacobian: Array, variance: Array, through: Link | None) -> Tilt:
        """The imputations' mean allowance for skewness, with the variance between them added at every distance."""
        tilts = [
            each.uncertainty.tilt(jacobian @ each.jacobian, variance * self._share(jacobian, each.cov), through)
            for each in self.imputations
        ]
        mean, between = Tilt.averaged(tilts), variance * self._share(jacobian, self.between)
        return replace(mean, variance=mean.variance + between, least=mean.least + between * (mean.least > 0))

    def _share(self, jacobian: Array, cov: Array) -> Array:
        return (standard_errors(jacobian, cov) / np.maximum(standard_errors(jacobian, self.cov), 1e-150)) ** 2


@dataclass(frozen=True, eq=False)
class Pooled(Inference):
    """Pooled estimates, whose joint test is D1 (Li, Raghunathan and Rubin, 1991).

    A few imputations give too rough a covariance between them to invert. D1 takes it as ``r`` times that within them:

        D1 = distance' within^-1 distance / (k (1 + r)),    r = trace(within^-1 between) / k
    """

    uncertainty: Imputed

    def _whitened_test(self, whitened: Array, scores: Array) -> WaldTest:
        k, imputations = len(scores), self.uncertainty.imputations
        if k == 1:
            return super()._whitened_test(whitened, scores)
        within, judged, complete = zip(*(self._complete(each, whitened, scores) for each in imputations))
        between = whitened @ self.uncertainty.between @ whitened.T
        r = np.trace(np.linalg.lstsq(np.mean(within, axis=0), between, rcond=None)[0]) / k
        statistic = scores @ np.linalg.lstsq(np.mean(judged, axis=0), scores, rcond=None)[0] / (k * (1 + r))

        df = float(_harmonic_mean(complete))
        if np.isfinite(df):  # Hotelling's, as with nothing missing
            statistic *= hotelling_df(df, k) / df
        inverse_df = _inverse_d1_df(r, k, len(imputations))
        denominator = min(float(barnard_rubin(inverse_df, r / (1 + r), hotelling_df(df, k))), 1e9)
        return WaldTest(float(statistic), float(special.fdtrc(k, denominator, statistic)), k, denominator)

    def _complete(self, imputation: Inference, whitened: Array, scores: Array) -> tuple[Array, Array, float]:
        """One imputation's covariance of some functions; that by which its own test would judge them; and its df."""
        within = whitened @ imputation.judged_cov @ whitened.T
        se, root = correlation_root(within)
        root = se[:, None] * root
        inverse = np.linalg.pinv(root)
        own = inverse @ whitened @ imputation.jacobian
        judged = replace(imputation, symmetric=self.symmetric)._judged_by(own, -inverse @ scores)
        return within, root @ judged @ root.T, float(imputation.uncertainty.df(own, jointly=True)[0])


def barnard_rubin(inverse_df: Array | float, missing: Array | float, complete: Array | float) -> Array:
    """Degrees of freedom, from the reciprocal of those that a large sample would have.

    ``missing`` is the share of the variance that is between imputations. ``complete`` is the degrees of freedom with no
    value missing, and may be infinite.
    """
    observed = (1 - 2 / (complete + 3)) * complete * np.maximum(1 - missing, 1e-12)
    with np.errstate(divide="ignore"):
        return 1 / (inverse_df + 1 / observed)


def _inverse_d1_df(r: float, k: int, m: int) -> float:
    t = k * (m - 1)
    return r**2 / (4 * r**2 + (t - 4) * (r + 1 - 2 / t) ** 2 if t > 4 else t * (1 + 1 / k) * (r + 1) ** 2 / 2)


def _harmonic_mean(dfs: Sequence[Array | float]) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / np.mean(1 / np.array(dfs), axis=0)
