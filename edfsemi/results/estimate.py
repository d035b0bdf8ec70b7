"""`Estimate`: numbers, their uncertainty and their description."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import REPORTS
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, EdfsemiWarning, require_between, warn
from edfsemi.results.description import Description, Member
from edfsemi.results.ratio import check_bounded, read_ratio, require_divisors
from edfsemi.semiparametric.fieller import ratios
from edfsemi.semiparametric.inference import Inference, WaldTest
from edfsemi.semiparametric.joint import Portion
from edfsemi.semiparametric.rising import rising
from edfsemi.semiparametric.variance import standard_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from edfsemi.results.report.table import Table

Named = tuple[str | None, "Estimate"]


@documented(REPORTS)
class Tabulated:
    """The tables of one estimate or of several."""

    def _named(self) -> Sequence[Named]:
        raise NotImplementedError

    def summary(self, alpha: float = 0.05, simultaneous: bool = False, *, digits: int | None = None) -> "Table":
        """A table with cells such as "0.99 (0.79, 1.23)". Subgroups show their rows and a test that they are equal.

        Returns
        -------
        Table
            Print it, or let a notebook show it.
        """
        from edfsemi.results.report.estimates import estimates_table

        return estimates_table(self._named(), alpha, simultaneous, digits)

    def to_latex(self, alpha: float = 0.05, simultaneous: bool = False, *, digits: int | None = None) -> str:
        """The table of `summary` in LaTeX. It needs the package ``booktabs``, and ``graphicx`` if it is wide.

        Returns
        -------
        str
        """
        return self.summary(alpha, simultaneous, digits=digits).to_latex()

    def to_markdown(self, alpha: float = 0.05, simultaneous: bool = False, *, digits: int | None = None) -> str:
        """The table of `summary` in Markdown.

        Returns
        -------
        str
        """
        return self.summary(alpha, simultaneous, digits=digits).to_markdown()

    def to_html(self, alpha: float = 0.05, simultaneous: bool = False, *, digits: int | None = None) -> str:
        """The table of `summary` in HTML, which a word processor can paste.

        Returns
        -------
        str
        """
        return self.summary(alpha, simultaneous, digits=digits).to_html()

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.to_html()


@documented(REPORTS)
@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Tabulated):
    """Estimates with their joint uncertainty, in statsmodels' vocabulary. A `Fit`'s questions return these.

    For ratios, ``params`` and ``conf_int`` are on the ratio scale, and all else is on the log scale.

    Examples
    --------
    >>> import edfsemi
    >>> design = edfsemi.simulate.linear("poisson", "three_levels")
    >>> means = edfsemi.fit(design.formula, design.sample(1000), "a", "poisson").means(scale="response")
    >>> means.conf_int().shape
    (3, 2)
    >>> bool(means.contrast([-1, 0, 1]).pvalues.iloc[0] < 0.001)
    True
    """

    _inference: Inference
    _index: pd.Index
    _description: Description
    _warnings: tuple[EdfsemiWarning, ...] = ()

    @property
    def description(self) -> Description:
        """What was estimated. Its ``title`` says so in a line; its other members are internal."""
        return self._description

    @property
    def inference(self) -> Inference:
        """The arrays behind the estimates, without their labels. Its members are internal."""
        return self._inference

    @property
    def warnings(self) -> tuple[EdfsemiWarning, ...]:
        """The warnings that the question gave."""
        return self._warnings

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._shown(self._inference.values))

    @property
    def bse(self) -> pd.Series:
        """Standard errors. They are NaN for the plug-in estimator, which has no valid ones."""
        return self._series(self._inference.se)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate (for a ratio, its log) over its standard error."""
        return self._series(self._inference.values) / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for zero, or for a ratio of one. They agree with `conf_int`."""
        return self._series(self._inference.pvalues())

    @property
    def df(self) -> float:
        """The reference distribution's degrees of freedom, infinite for the normal. Of several, the least."""
        return float(self._inference.df.min())

    @property
    def split_sd(self) -> pd.Series:
        """The standard deviation between repeats. Its square is part of the variance."""
        return self._series(standard_errors(self._inference.jacobian, self._inference.uncertainty.spread))

    @property
    def influence(self) -> pd.DataFrame:
        """The efficient influence function's centred values, times any sampling weights: rows by parameters."""
        values = self._inference.uncertainty.influence(self._inference.jacobian)
        return pd.DataFrame(values, self._description.rows, self._index, copy=False)

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance matrix; for ratios, that of their logs.

        Returns
        -------
        DataFrame
            Parameters by parameters.
        """
        return pd.DataFrame(self._inference.cov, self._index, self._index)

    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Confidence limits.

        Where few rows or events carry an estimate, its limits allow for skewness, and are not symmetric about it.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, for each parameter.

        References
        ----------
        Montiel Olea and Plagborg-Møller (2019)
        Satterthwaite (1946)
        """
        return pd.DataFrame(self._limits(alpha, simultaneous), self._index)

    def summary_frame(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """The estimates and their inference, as numbers.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``p``, for each parameter; with repeats, also ``split_sd``.
        """
        columns = {"estimate": self.params, "se": self.bse, **self._limits(alpha, simultaneous), "p": self.pvalues}
        columns |= {"split_sd": self.split_sd} if self._inference.uncertainty.spread.any() else {}
        return pd.DataFrame({name: np.asarray(values) for name, values in columns.items()}, self._index)

    def contrast(self, matrix: ArrayLike | pd.DataFrame) -> Self:
        """Linear combinations of the parameters; for ratios, of their logs, giving ratios again.

        A multiple of one parameter has the same multiple of its limits, whether those are Fieller's or a transform's.

        Parameters
        ----------
        matrix : array_like
            A row of weights for each combination. A DataFrame's index names the results. A Series' index, or
            a DataFrame's columns, are matched to the parameters' labels.

        Returns
        -------
        Estimate
            A parameter for each combination.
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
        is_ratio = self._are_ratios(np.flatnonzero(weights.any(axis=0)))
        description = self._description.derived("Contrasts", has_null=True, is_ratio=is_ratio)
        return type(self)(self._inference.contrasted(weights), index, description, self._warnings)

    def ratio(self, numerator: Any, denominator: Any) -> Self:
        """One parameter over another, with Fieller's limits, which stay right when the denominator is uncertain.

        If the denominator's own interval holds zero, the limits are infinite, and a warning says which values the data
        still rule out. The p-value tests that the numerator is zero. A ratio of two ratios is a `contrast`.

        Parameters
        ----------
        numerator, denominator : label
            Parameters' labels, or keys of `edfsemi.join`. Keys with several parameters are divided one by one.
            A numerator of None stands for 1, as in a number needed to treat; the p-value is then the denominator's.

        Returns
        -------
        Estimate
            The ratios.

        References
        ----------
        Fieller (1954)

        Examples
        --------
        >>> import edfsemi
        >>> data = edfsemi.simulate.linear("poisson").sample(2000).eval("visited = y > 0")
        >>> visits = edfsemi.fit("y ~ a + x1", data, "a", "poisson").effect(scale="difference")
        >>> visitors = edfsemi.fit("visited ~ a + x1", data, "a", "bernoulli").effect(scale="difference")
        >>> list(edfsemi.join({"visits": visits, "visitors": visitors}).ratio("visits", "visitors").params.index)
        ['visits / visitors']
        >>> list(visitors.ratio(None, "1 vs 0").params.index)
        ['1 / (1 vs 0)']
        """
        above, below, index = read_ratio(self._index, numerator, denominator)
        if self._are_ratios(below if above is None else np.append(above, below)):
            each = np.eye(len(self._index))
            weights = -each[below] if above is None else each[above] - each[below]
            return self.contrast(pd.DataFrame(weights, index, self._index))
        require_divisors(self.params.iloc[below])
        inference = ratios(self._inference, above, below)
        notes = check_bounded(inference, index)
        for note in notes:
            warn(note)
        description = self._description.derived("Reciprocal" if above is None else "Ratio", is_ratio=False)
        return type(self)(inference, index, description, (*self._warnings, *notes))

    def transform(self, function: Callable[[pd.Series], Any]) -> Self:
        """A smooth function of ``params``, with standard errors by the delta method.

        A monotone function of one parameter, such as ``np.exp``, gets the function of that parameter's limits.

        Parameters
        ----------
        function : callable
            From the Series ``params`` to one number or several, as in ``np.log`` or ``lambda p: p[1] / p[0]``.

        Returns
        -------
        Estimate
            A parameter for each number that the function gives.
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
            try:
                return np.asarray(call(values), dtype=float).reshape(size)
            except Exception:  # such as math.log's, for a limit below zero
                return np.full(size, np.nan)

        result = call(self._inference.values)
        size = _numbers(result, "The function's result, at and near the estimates,").size
        inference = self._inference.transformed(numbers)
        index = result.index if isinstance(result, pd.Series) else pd.RangeIndex(len(inference.values))
        description = self._description.derived("Transformed", has_null=False, is_ratio=False)
        notes = [
            EdfsemiWarning(
                f"The function is not monotone, or not defined, between the 95% limits behind {index[j]!r}. Its own "
                "limits are the delta method's, and are unreliable: report the estimate before it was transformed."
            )
            for j in inference.not_monotone(0.05)[:1]
        ]
        for note in notes:
            warn(note)
        return type(self)(inference, index, description, (*self._warnings, *notes))

    def wald(self) -> Self:
        """The same estimates with Wald's limits and p-values, as R and Stata print them.

        The limits are ``params`` plus and minus a multiple of ``bse``; for ratios, on the log scale. They make no
        allowance for skewness or for the outcome's range, and so cover less well when events are few.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import edfsemi
        >>> data = edfsemi.simulate.linear("poisson").sample(200)
        >>> effect = edfsemi.fit("y ~ a + x1", data, "a", "poisson").effect(scale="difference").wald()
        >>> float(((effect.conf_int()["upper"] - effect.params) / effect.bse).iloc[0].round(2))
        1.96
        """
        remarks = tuple(dict.fromkeys([*self._description.remarks, "with Wald limits"]))
        return type(self)(
            self._inference.wald(), self._index, replace(self._description, remarks=remarks), self._warnings
        )

    def wald_test(self, value: ArrayLike | None = None) -> WaldTest:
        """A joint Wald test that all the parameters equal ``value``.

        Parameters that repeat others, as on a fine grid of doses, add no degrees of freedom.

        Parameters
        ----------
        value : float or array_like, optional
            The null hypothesis, for all the parameters or for each: by default zero, or one for ratios.

        Returns
        -------
        WaldTest
            Its ``statistic``, ``pvalue``, ``df`` and ``df_denom``.
        """
        is_ratio = np.array(self._description.ratios)
        null = 1.0 * is_ratio if value is None else _numbers(value, "value")
        if null.size not in (1, len(self._index)) or np.any(is_ratio & (null <= 0)):
            raise EdfsemiError(f"value must be one number or {len(self._index)}, and positive for ratios.")
        return self._inference.wald_test(np.where(is_ratio, np.log(np.where(is_ratio, null, 1)), null))

    def homogeneity_test(self) -> WaldTest:
        """Test for no effect modification: equal effects in the subgroups of ``by``, or no slope in any modifier.

        Returns
        -------
        WaldTest
            Its ``statistic``, ``pvalue``, ``df`` and ``df_denom``.
        """
        count, terms, subgroups = len(self._index), self._description.terms, len(self._description.subgroups)
        if terms > 1:
            return self.contrast(np.kron(np.eye(count // terms), np.eye(terms)[1:])).wald_test()
        if subgroups < 2:
            raise EdfsemiError("homogeneity_test compares subgroups or modifiers: use by=, or heterogeneity().")
        return self.contrast(np.kron(np.diff(np.eye(subgroups), axis=0), np.eye(count // subgroups))).wald_test()

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05, label: str | None = None) -> "Axes":
        """Draw a curve with its bands for six or more doses, or three or more shifts, and otherwise a forest plot.

        Risks over time are drawn inside their simultaneous band, with the numbers at risk beneath.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw; by default on new axes. If they already show estimates, these join them.
        label : str, optional
            What to call these estimates beside others.

        Returns
        -------
        matplotlib Axes
        """
        from edfsemi.results.report.curves import curves, is_curve
        from edfsemi.results.report.forest import forest
        from edfsemi.results.report.risk_curves import risk_plot

        if self._description.cohorts:
            return risk_plot(self, alpha, ax, label)
        named = [(": ".join(filter(None, [label, name])) or None, each) for name, each in self._named()]
        if not all(is_curve(each) and not each.description.cohorts for _, each in named):
            return forest(named, alpha, ax)
        return curves(named, alpha, ax)

    def _named(self) -> Sequence[Named]:
        """Joined estimates are shown one by one, each in its own words."""
        named = []
        for place, (name, own, labels) in self._members():
            description = replace(own, remarks=(*own.remarks, *self._description.remarks))
            named.append((name, Estimate(Portion.of(self._inference, place), labels, description)))
        return named or [(None, self)]

    def _members(self) -> list[tuple[slice, Member]]:
        """Any estimates that were joined, and the place of each among the parameters."""
        members = self._description.members
        ends = accumulate(len(each.labels) for each in members)
        return [(slice(end - len(each.labels), end), each) for end, each in zip(ends, members)]

    def _limits(self, alpha: float, simultaneous: bool) -> dict[str, Array]:
        require_between("alpha", alpha, 0, 1)
        if alpha >= 0.8:
            warn(
                EdfsemiWarning(
                    f"alpha={alpha:g} gives a {1 - alpha:.0%} interval. For {alpha:.0%}, pass {1 - alpha:g}."
                )
            )
        limits = np.array(self._inference.limits(alpha, simultaneous))
        for own, (_, description, _) in self._members() or [(slice(None), Member("", self._description, self._index))]:
            if curves := len(description.cohorts):
                limits[:, own] = [rising(side, curves) for side in limits[:, own]]
        return dict(zip(("lower", "upper"), self._shown(limits)))

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, self._index, copy=True)

    def _shown(self, values: Array) -> Array:
        is_ratio = np.array(self._description.ratios)
        return np.where(is_ratio, np.exp(np.where(is_ratio, values, 0)), np.clip(values, *self._inference.bounds))

    def _are_ratios(self, positions: Array) -> bool:
        """Whether some parameters, which are to be combined, are held as logs."""
        kinds = np.broadcast_to(self._description.ratios, len(self._index))[positions]
        if kinds.any() and not kinds.all():
            ratio, other = self._index[positions[kinds][0]], self._index[positions[~kinds][0]]
            raise EdfsemiError(
                f"{ratio!r} is a ratio and {other!r} is not, so they cannot be combined. Ask for both on one scale, "
                "or use transform."
            )
        return bool(kinds.any()) if len(kinds) else self._description.is_ratio


def _numbers(values: Any, what: str) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise EdfsemiError(f"{what} must be numbers: {error}") from error
    if not np.isfinite(array).all():
        raise EdfsemiError(f"{what} must be finite.")
    return array
