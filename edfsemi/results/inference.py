"""Estimates with their joint uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, EdfsemiWarning, require_between, warn
from edfsemi.families import Link
from edfsemi.semiparametric.inference import correlation_root, critical_values, tail_area
from edfsemi.semiparametric.small_samples import Shares, Tilt, combined


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The sampling error of the coefficients, of which every estimate is a smooth function.

    Attributes
    ----------
    influence, weights : list of ndarray
        For each part that was asked about, the influence values of its coefficients, and the weights on the
        residuals in those.
    cov : ndarray, shape (K, K)
        It includes ``spread``, the covariance between repeats.
    most_freedom : float
        The degrees of freedom if every unit has the same share of the variance.
    rows : pandas.Index
    shares : Shares or None
        The shares that they do have, unless those are too even to matter.
    """

    influence: list[Array]
    weights: list[Array]
    cov: Array
    spread: Array
    most_freedom: float
    rows: pd.Index
    shares: Shares | None

    def influence_values(self, jacobian: Array) -> Array:
        """Rows by functions of the coefficients."""
        return combined(self.influence, jacobian)

    def freedom(self, jacobian: Array, *, jointly: bool = False) -> Array:
        """Degrees of freedom for each of some functions of the coefficients, or for a test of them all."""
        if self.shares is None or self.shares.units.cluster is None:
            return np.full(1 if jointly else len(jacobian), self.most_freedom)
        return self.shares.of(jacobian).degrees_of_freedom(self.most_freedom, jointly=jointly)


class WaldTest(NamedTuple):
    """A chi-squared statistic on ``df`` degrees of freedom; with few units, an F statistic on ``df, df_denom``."""

    statistic: float
    pvalue: float
    df: int
    df_denom: float


@dataclass(frozen=True, eq=False, repr=False)
class Inference:
    """The numbers of an `Estimate`."""

    _values: Array
    _jacobian: Array  # of the values, in the coefficients
    _uncertainty: Uncertainty
    _index: pd.Index
    _title: str
    _is_ratio: bool = False
    _has_null: bool = True  # whether zero, or a ratio of one, means no effect
    _along: pd.Index | None = None  # for the points of a curve, each one's dose or shift
    _sizes: pd.Series | None = None  # for subgroups, the rows in each
    _range: tuple[float, float] = (-np.inf, np.inf)  # for means on the response scale, the family's
    _through: Link | None = None  # for ratios, the link that was taken of the means
    _is_transformed: bool = False
    _constancy: Array | None = None  # for an effect's modifiers, the contrasts that are zero if it does not vary

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._shown(self._values))

    @property
    def bse(self) -> pd.Series:
        """Standard errors. They are NaN for the plug-in estimator, which has no valid ones."""
        return self._series(self._deviations(self._uncertainty.cov))

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate (for a ratio, its log) over its standard error."""
        return self._series(self._values) / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for zero, or for a ratio of one. They agree with `conf_int`."""
        statistics = self._series(self._values) / np.sqrt(self._tilt.at(-self._values))
        return self._series(2 * tail_area(statistics.to_numpy(), self._freedom))

    @property
    def df(self) -> float:
        """The reference distribution's degrees of freedom, infinite for the normal. Of several, the least."""
        return float(self._freedom.min())

    @cached_property
    def _freedom(self) -> Array:
        return self._uncertainty.freedom(self._jacobian)

    @cached_property
    def _tilt(self) -> Tilt:
        shares, variance = self._uncertainty.shares, self.bse.to_numpy() ** 2
        if shares is None or self._is_transformed:
            return Tilt(variance)
        return shares.of(self._jacobian).tilt(variance, self._through)

    @property
    def split_sd(self) -> pd.Series:
        """The standard deviation between repeats. Its square is part of the variance."""
        return self._series(self._deviations(self._uncertainty.spread))

    @property
    def influence(self) -> pd.DataFrame:
        """Centred influence values, times any sampling weights: rows by parameters, made when they are asked for."""
        values = self._uncertainty.influence_values(self._jacobian)
        return pd.DataFrame(values, self._uncertainty.rows, self._index, copy=False)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix."""
        return pd.DataFrame(self._jacobian @ self._uncertainty.cov @ self._jacobian.T, self._index, self._index)

    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Confidence limits, in the columns ``lower`` and ``upper``.

        Where few rows or events carry an estimate, its limits allow for skewness, and are not symmetric about it.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        simultaneous : bool
            Cover every parameter at once (a sup-t band), and not each alone.
        """
        return pd.DataFrame(self._limits(alpha, simultaneous), self._index)

    def summary_frame(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Estimates, standard errors, confidence limits and p-values; with repeats, also ``split_sd``."""
        columns = {"estimate": self.params, "se": self.bse, **self._limits(alpha, simultaneous), "p": self.pvalues}
        columns |= {"split_sd": self.split_sd} if self._uncertainty.spread.any() else {}
        return pd.DataFrame({name: np.asarray(values) for name, values in columns.items()}, self._index)

    def contrast(self, matrix: ArrayLike | pd.DataFrame) -> Self:
        """Linear combinations of the parameters; for ratios, of their logs, giving ratios again.

        Parameters
        ----------
        matrix : array_like
            A row of weights for each combination. A DataFrame's index names the results. A Series' index, or
            a DataFrame's columns, are matched to the parameters' labels.
        """
        if isinstance(matrix, pd.Series):
            matrix = matrix.to_frame().T
        if isinstance(matrix, pd.DataFrame) and matrix.columns.isin(self._index).all():
            matrix = matrix.reindex(columns=self._index, fill_value=0.0)
        elif isinstance(matrix, pd.DataFrame) and not isinstance(matrix.columns, pd.RangeIndex):
            raise EdfsemiError(f"The contrast's labels must be among the parameters': {list(self._index)}.")
        weights = np.atleast_2d(_numbers(matrix, "A contrast"))
        if weights.ndim != 2 or weights.shape[1] != len(self._index):
            raise EdfsemiError(f"A contrast needs {len(self._index)} weights in a row; got shape {weights.shape}.")
        index = matrix.index if isinstance(matrix, pd.DataFrame) else pd.RangeIndex(len(weights), name="contrast")
        return self._derived(weights @ self._values, weights, index, f"Contrasts. {self._title}", self._is_ratio)

    def transform(self, function: Callable[[pd.Series], Any]) -> Self:
        """A smooth function of ``params``, with its uncertainty by the delta method.

        Parameters
        ----------
        function : callable
            From the Series ``params`` to one number or several, as in ``np.log`` or ``lambda p: p[1] / p[0]``.
        """

        def call(values: Array) -> Any:
            params = self._series(self._shown(values))
            with np.errstate(all="ignore"):
                try:
                    return function(params)
                except KeyError as error:
                    # p[1] can only mean a position if no label is a number.
                    position = isinstance(error.args[0], int) and error.args[0] < len(params)
                    if position and not pd.api.types.is_numeric_dtype(self._index):
                        return function(params.to_numpy())
                    raise EdfsemiError(
                        f"{error} is not among the parameters {list(self._index)}. For a position, use .iloc."
                    ) from None

        def numbers(values: Array) -> Array:
            return _numbers(call(values), "The function's result, at and near the estimates,").ravel()

        result, values = call(self._values), numbers(self._values)
        # A step that is small beside the standard error is small on the scale where the function must be smooth.
        se, size = np.nan_to_num(self.bse.to_numpy()), np.abs(self._values)
        steps = np.diag(np.maximum(1e-4 * se, 1e-7 * size) + 1e-8 * (se + size == 0))
        slopes = [(numbers(self._values + step) - numbers(self._values - step)) / (2 * step.sum()) for step in steps]
        index = result.index if isinstance(result, pd.Series) else pd.RangeIndex(len(values))
        transformed = self._derived(values, np.column_stack(slopes), index, f"Transformed. {self._title}", False)
        return replace(transformed, _has_null=False, _is_transformed=True)

    def wald_test(self, value: ArrayLike | None = None) -> WaldTest:
        """Test that all the parameters equal ``value``: by default zero, or one for ratios.

        Parameters that repeat others, as on a fine grid of doses, add no degrees of freedom.
        """
        null = np.asarray(np.full(1, float(self._is_ratio)) if value is None else _numbers(value, "value"))
        if null.size not in (1, len(self._index)) or (self._is_ratio and null.min() <= 0):
            raise EdfsemiError(f"value must be one number or {len(self._index)}, and positive for ratios.")
        cov = self.cov_params().to_numpy()
        if np.isnan(cov).any() or not cov.any():
            raise EdfsemiError("These estimates have no standard errors, so they cannot be tested.")
        se, root = correlation_root(cov)
        distance = (self._values - (np.log(null) if self._is_ratio else null)) / np.where(se > 0, se, np.inf)
        scores, rank = np.linalg.lstsq(root, distance, rcond=None)[0], root.shape[1]
        if np.abs(root @ scores - distance).max() > 0.25:
            raise EdfsemiError(
                f"These {len(se)} estimates vary in only {rank} directions, and value is not in line with them. "
                "Test fewer of them, or use conf_int(simultaneous=True)."
            )
        whitened = np.linalg.pinv(root) / np.where(se > 0, se, np.inf) @ self._jacobian
        chi2 = float(scores @ np.linalg.solve(self._judged_by(whitened, -scores), scores))
        df = float(self._uncertainty.freedom(whitened, jointly=True)[0])
        if np.isinf(df):
            return WaldTest(chi2, float(special.chdtrc(rank, chi2)), rank, np.inf)
        denominator = df - rank + 1  # Hotelling's, which allows for the covariance being estimated
        if denominator < 1:
            raise EdfsemiError(
                f"The units count for {df + 1:.0f}, too few to test {rank} parameters at once. Test fewer."
            )
        statistic = chi2 * denominator / (df * rank)
        return WaldTest(statistic, float(special.fdtrc(rank, denominator, statistic)), rank, denominator)

    def homogeneity_test(self) -> WaldTest:
        """Test that an effect is the same in each subgroup of ``by``, or at any value of its modifiers."""
        if self._constancy is not None:
            return self.contrast(self._constancy).wald_test()
        if self._sizes is None or len(self._sizes) < 2:
            raise EdfsemiError("homogeneity_test compares subgroups or modifiers: use by=, or heterogeneity().")
        steps = np.diff(np.eye(len(self._sizes)), axis=0)
        return self.contrast(np.kron(steps, np.eye(len(self._values) // len(self._sizes)))).wald_test()

    def _judged_by(self, whitened: Array, distance: Array) -> Array:
        """The covariance for a test at this distance, of functions of the coefficients that have the identity."""
        shares = self._uncertainty.shares
        if shares is not None and not self._is_transformed and len(distance) == 1:
            return shares.of(whitened).tilt(np.ones(1), self._through).at(distance)[:, None]
        if shares is None or self._is_transformed or self._through is not None:
            return np.eye(len(distance))
        return shares.of(whitened).joint_variance(distance)

    def _derived(self, values: Array, slopes: Array, index: pd.Index, title: str, is_ratio: bool) -> Self:
        """A function of these values, given its derivatives."""
        return replace(
            self,
            _values=values,
            _jacobian=slopes @ self._jacobian,
            _index=index,
            _title=title,
            _is_ratio=is_ratio,
            _has_null=True,
            _along=None,
            _sizes=None,
            _range=(-np.inf, np.inf),
            _constancy=None,
        )

    def _limits(self, alpha: float, simultaneous: bool) -> dict[str, Array]:
        require_between("alpha", alpha, 0, 1)
        if alpha >= 0.8:
            warn(
                EdfsemiWarning(
                    f"alpha={alpha:g} gives a {1 - alpha:.0%} interval. For {alpha:.0%}, pass {1 - alpha:g}."
                )
            )
        cov = self.cov_params().to_numpy() if simultaneous else np.ones((1, 1))
        z = critical_values(cov, alpha, self._freedom, simultaneous=simultaneous)
        limits = np.clip(self._values, *self._range) + self._tilt.reach(z)
        return {"lower": self._shown(limits[0]), "upper": self._shown(limits[1])}

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, self._index, copy=True)

    def _shown(self, values: Array) -> Array:
        return np.exp(values) if self._is_ratio else np.clip(values, *self._range)

    def _deviations(self, cov: Array) -> Array:
        return np.sqrt(np.maximum(np.sum(self._jacobian @ cov * self._jacobian, axis=1), 0))


def _numbers(values: Any, what: str) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise EdfsemiError(f"{what} must be numbers: {error}") from error
    if not np.isfinite(array).all():
        raise EdfsemiError(f"{what} must be finite.")
    return array
