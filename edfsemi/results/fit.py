"""`Fit`: the documented methods, each handing on."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from edfsemi.errors import EdfsemiError, EdfsemiWarning, warn
from edfsemi.families import Family, Link
from edfsemi.results.blocks.block import Blocks
from edfsemi.results.blocks.source import BlockSource
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.balance import group_labels, table_one_arms
from edfsemi.results.diagnostics.bounds import bounds_table
from edfsemi.results.diagnostics.overview import stack_table
from edfsemi.results.diagnostics.remainder import check_remainder
from edfsemi.results.estimate import Estimate
from edfsemi.results.queries import curve
from edfsemi.results.queries.attributable import fraction, share_left
from edfsemi.results.queries.bias import remainder_table, score_table
from edfsemi.results.queries.coefficient import coefficient
from edfsemi.results.queries.effect import effect, populations
from edfsemi.results.queries.evaluate import evaluate
from edfsemi.results.queries.heterogeneity import heterogeneity
from edfsemi.results.queries.query import Query
from edfsemi.results.queries.sensitivity import omitted_confounder
from edfsemi.results.queries.shift import shift
from edfsemi.results.queries.solve import Source
from edfsemi.results.queries.summary import overview
from edfsemi.results.queries.terms import own_estimand
from edfsemi.results.queries.trend import trend
from edfsemi.results.record import Record
from edfsemi.results.report.display import Displayed, Section
from edfsemi.results.report.overlap import Overlap, overlap
from edfsemi.results.report.sensitivity import Sensitivity, sensitivity
from edfsemi.results.report.summary import Summary, summarise
from edfsemi.results.report.table import Table
from edfsemi.results.report.table_one import table_one
from edfsemi.results.saving import format as saving
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.equation import Terms
from edfsemi.semiparametric.inference import WaldTest
from edfsemi.semiparametric.tables import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Displayed):
    """Out-of-fold predictions, from which every estimate is closed-form array work. `edfsemi.fit` returns one.

    The questions share these arguments:

    method : {"onestep", "tmle", "treg", "plugin"}
        ``"tmle"`` stays within the family's range. ``"treg"`` uses the shared network's own fluctuation.
        ``"plugin"`` has no standard errors.
    by : str, list of str or array_like, optional
        Subgroups, with a joint covariance: a covariate's name, several to cross, or a label for each row of the
        data that is a function of the covariates.
    subtract_remainder : {"auto", True, False}
        What to do about the link scale's second-order bias, which is the outcome model's squared error. ``"auto"``
        subtracts the part that is the model's variance, as a jackknife over the folds measures it. ``True`` subtracts
        all spread beyond the family's variance function, which is too much if there is overdispersion. ``False`` gives
        the paper's estimator.

    Examples
    --------
    >>> import edfsemi
    >>> design = edfsemi.simulate.linear("bernoulli", "dose")
    >>> fitted = edfsemi.fit(design.formula, design.sample(1000), "a", "bernoulli", dose_range=(0, 1))
    >>> list(fitted.effect(treated=[0.5, 0.8], reference=0.2, scale="ratio").params.index)
    ['0.5 vs 0.2', '0.8 vs 0.2']
    """

    def __init__(self, record: Record, blocks: Blocks | None = None, rows: int = 0) -> None:
        self._source = Source(record) if blocks is None else BlockSource(record, blocks, rows)
        self._record, self._blocks = self._source.record, blocks

    def __reduce__(self) -> tuple[Any, ...]:
        self._record.require_every_row("A pickle", "Use save().")
        return Fit, (self._record,)

    @property
    def family(self) -> Family:
        """The outcome's family, with any estimated parameter filled in."""
        return self._record.family

    @property
    def link(self) -> Link:
        """The ``g`` of the link scale."""
        return self._record.link

    @property
    def nobs(self) -> int:
        """The number of rows analysed."""
        return self._source.nobs

    @property
    def index(self) -> pd.Index:
        """The labels of the rows that were analysed, in the order of `tables` and of an estimate's ``influence``.

        Examples
        --------
        >>> import edfsemi
        >>> data = edfsemi.simulate.linear("poisson").sample(500)
        >>> fitted = edfsemi.fit("y ~ a + x1", data, "a", "poisson", weights=1.0 * (data.index != 1))
        >>> list(fitted.index[:3])
        [0, 2, 3]
        """
        self._record.require_every_row("index")
        return self._record.rows.copy()

    @property
    def levels(self) -> tuple[Any, ...] | None:
        """The treatment's levels, the reference first; None for a dose."""
        return self._record.labels.levels

    @property
    def sieve(self) -> Sieve | None:
        """The B-splines that a dose curve is projected on."""
        return self._record.sieve

    @property
    def dose_range(self) -> tuple[float, float] | None:
        """The doses that the curve spans."""
        return None if self.sieve is None else self.sieve.domain

    @property
    def tables(self) -> tuple[Tables, ...]:
        """A copy of each repeat's out-of-fold predictions, as `edfsemi.semiparametric` takes them."""
        self._record.require_every_row("tables")
        return tuple(tables.take(np.arange(self.nobs)) for tables in self._record.repeats)

    @property
    def warnings(self) -> tuple[EdfsemiWarning, ...]:
        """The warnings that fitting gave."""
        return self._record.notes

    def means(
        self,
        at: Any = None,
        scale: str = "link",
        method: str = "onestep",
        *,
        by: Any = None,
        subtract_remainder: bool | str = "auto",
        conditional: bool = False,
    ) -> Estimate:
        """``E[g(mu(X, a))]`` for each level, or along the dose.

        Parameters
        ----------
        at : level, dose or list of them, optional
            By default every level, or 25 doses across ``dose_range``.
        scale : {"link", "response"}
            On the response scale ``g`` is the identity: the mean outcome if everyone got ``a``.
        conditional : bool
            As in `effect`.
        """
        return self._answer(
            curve.means(self._record, at, by, Estimator(scale, method, subtract_remainder, conditional))
        )

    def effect(
        self,
        treated: Any = None,
        reference: Any = None,
        scale: str = "link",
        method: str = "onestep",
        population: str = "all",
        by: Any = None,
        *,
        subtract_remainder: bool | str = "auto",
        conditional: bool = False,
    ) -> Estimate:
        """Compare levels or doses with a reference.

        Parameters
        ----------
        treated : level, dose or list of them, optional
            By default every other level, or a grid of doses.
        reference : level or dose, optional
            By default the first level, or the middle of ``dose_range``.
        scale : {"link", "difference", "ratio", "odds_ratio"}
            ``"link"`` is ``E[g(mu(X, treated)) - g(mu(X, reference))]``. The others compare the
            response-scale means, and are doubly robust.
        population : {"all", "treated", "untreated", "overlap"}
            Average over everyone, over those who got ``treated``, over those who got ``reference``, or with the most
            weight on those who could have had any level. The last needs little overlap.
        conditional : bool
            Give the interval for the effect in the rows at hand, and not in the population that they were drawn from.
            It is narrower when the effect varies with the covariates. The estimate is the same.
        """
        estimator = Estimator(scale, method, subtract_remainder, conditional)
        return self._answer(effect(self._record, treated, reference, population, by, estimator))

    def coefficient(self, reference: Any = None, by: Any = None) -> Estimate:
        """The treatment's coefficient in a GLM, without assuming that the GLM is right.

        It is on the link scale, as `effect` is by default. But it counts each unit by its information, as a GLM does,
        and not all alike. So it is as precise as a GLM's, needs little overlap, and is not swayed by units whose mean
        is near an edge. The covariates may act in any way. If the effect varies with them, this is a weighted average.

        Parameters
        ----------
        reference : level, optional
            By default the first. A dose has one slope, and no reference.
        by : str, list of str or array_like, optional
            Subgroups.

        Returns
        -------
        Estimate
            One for each other level, or per unit of a dose. ``transform(np.exp)`` makes a log ratio a ratio.

        Examples
        --------
        >>> import edfsemi
        >>> design = edfsemi.simulate.linear("poisson", "normal_dose")  # the log rate rises by 0.6 for each unit
        >>> edfsemi.fit(design.formula, design.sample(20_000), "a", "poisson").coefficient().params.round(1)
        a    0.6
        dtype: float64
        """
        return self._answer(coefficient(self._record, reference, by))

    def trend(
        self, scale: str = "link", by: Any = None, *, method: str = "onestep", subtract_remainder: bool | str = "auto"
    ) -> Estimate:
        """One slope for a dose, ``E[Cov(A, g(mu) | X)] / E[Var(A | X)]``, which needs little overlap.

        It is the dose's coefficient in a GLM if that GLM is right, and an average of the slopes if it is not.

        Parameters
        ----------
        scale : {"link", "response"}
        method : {"onestep", "plugin"}

        Examples
        --------
        >>> import edfsemi
        >>> design = edfsemi.simulate.linear("poisson", "normal_dose")  # the log rate rises by 0.6 for each unit
        >>> edfsemi.fit(design.formula, design.sample(20_000), "a", "poisson").trend().params.round(1)
        a    0.6
        dtype: float64
        """
        return self._answer(trend(self._record, by, Estimator(scale, method, subtract_remainder)))

    def shift(
        self,
        delta: Any = None,
        scale: str = "link",
        by: Any = None,
        *,
        odds: Any = None,
        method: str = "onestep",
        subtract_remainder: bool | str = "auto",
    ) -> Estimate:
        """The effect of moving everyone's treatment a little from what it was, which needs little overlap.

        Parameters
        ----------
        delta : float or list of float
            For a dose, what to add to it. A dose that would then pass the range of those seen stays as it is.
        scale : {"link", "difference", "ratio", "odds_ratio"}
            As in `effect`, with what happened as the reference.
        odds : float or list of float
            For two levels, what to multiply each unit's odds of the second by.
        method : {"onestep", "plugin", "tmle"}
            TMLE is for ``delta`` alone.

        Examples
        --------
        >>> import edfsemi
        >>> design = edfsemi.simulate.linear("bernoulli")
        >>> fitted = edfsemi.fit(design.formula, design.sample(1000), "a", "bernoulli")
        >>> list(fitted.shift(odds=[0.5, 2], scale="ratio").params > 1)
        [False, True]
        """
        return self._answer(shift(self._record, delta, odds, by, Estimator(scale, method, subtract_remainder)))

    def attributable_fraction(self, reference: Any = None, by: Any = None, *, method: str = "onestep") -> Estimate:
        """The share of the outcome's total that would go if everyone had the reference: ``1 - E[Y(reference)] / E[Y]``.

        This is the population attributable fraction. It is negative if the treatment prevents the outcome. Its limits
        come from those of the ratio's log, and so stay below 1.

        Parameters
        ----------
        reference : level or dose, optional
            By default the first level, or the lowest dose of ``dose_range``.
        method : {"onestep", "tmle", "treg", "plugin"}

        References
        ----------
        Greenland, S. and Drescher, K. (1993). Maximum likelihood estimation of the attributable fraction from logistic
        models. Biometrics, 49, 865-872.

        Examples
        --------
        >>> import edfsemi
        >>> design = edfsemi.simulate.linear("poisson")
        >>> fitted = edfsemi.fit(design.formula, design.sample(2000), "a", "poisson")
        >>> lower, upper = fitted.attributable_fraction().conf_int().iloc[0]
        >>> bool(0 < lower < upper < 1)
        True
        """
        return fraction(self._answer(share_left(self._record, reference, by, method)))

    def heterogeneity(
        self,
        modifiers: Any,
        scale: str = "link",
        treated: Any = None,
        reference: Any = None,
        *,
        method: str = "onestep",
        by: Any = None,
        subtract_remainder: bool | str = "auto",
    ) -> Estimate:
        """How an effect varies: its least-squares projection on an intercept and some modifiers.

        The result's ``homogeneity_test()`` tests that it does not vary with any of them.

        Parameters
        ----------
        modifiers : list of str, or DataFrame
            Covariates' names, or a frame of functions of the covariates, such as spline columns. A category gets a
            term for each of its values but the first.
        scale : {"link", "difference"}
        treated, reference : level or dose, optional
            As in `effect`. A dose needs ``treated``.
        method : {"onestep", "plugin", "tmle"}

        Examples
        --------
        >>> import edfsemi
        >>> design = edfsemi.simulate.linear("poisson")
        >>> fitted = edfsemi.fit(design.formula, design.sample(1000), "a", "poisson")
        >>> list(fitted.heterogeneity(["x1", "x5"]).params.index)
        ['intercept', 'x1', 'x5']
        """
        estimator = Estimator(scale, method, subtract_remainder)
        return self._answer(heterogeneity(self._record, modifiers, treated, reference, by, estimator))

    def estimate(
        self,
        estimand: Callable[[Tables, Link], Terms],
        scale: str = "link",
        by: Any = None,
        *,
        method: str = "onestep",
        names: Sequence[Any] | None = None,
        subtract_remainder: bool | str = "auto",
    ) -> Estimate:
        """An estimand of your own, with this fit's weights, clusters, repeats and corrections for small samples.

        Parameters
        ----------
        estimand : callable
            From one repeat's `Tables` and the scale's link, to the `edfsemi.semiparametric.Terms` of its influence
            function. Columns of your own must be cut to the analysed rows, as in ``data.loc[fit.index]``.
        scale : {"link", "response"}
        method : {"onestep", "plugin"}
        names : sequence, optional
            A label for each parameter.

        Examples
        --------
        >>> import edfsemi
        >>> data = edfsemi.simulate.linear("poisson").sample(500)
        >>> fitted = edfsemi.fit("y ~ a + x1", data, "a", "poisson")
        >>> mean = fitted.estimate(edfsemi.semiparametric.as_happened, "response").params.iloc[0]
        >>> bool(np.isclose(mean, data["y"].mean()))
        True
        """
        return self._answer(
            own_estimand(self._record, estimand, names, by, Estimator(scale, method, subtract_remainder))
        )

    def slopes(
        self,
        at: Any = None,
        scale: str = "link",
        method: str = "onestep",
        *,
        by: Any = None,
        subtract_remainder: bool | str = "auto",
    ) -> Estimate:
        """The dose curve's derivative, per unit of dose. The arguments are those of `means`."""
        return self._answer(curve.slopes(self._record, at, by, Estimator(scale, method, subtract_remainder)))

    def sieve_coefficients(
        self, scale: str = "link", method: str = "onestep", *, by: Any = None, subtract_remainder: bool | str = "auto"
    ) -> Estimate:
        """``beta``, after any penalty, so that the curve is ``sieve(a) @ beta``. For levels these are the means."""
        return self._answer(curve.sieve_coefficients(self._record, by, Estimator(scale, method, subtract_remainder)))

    def flatness_test(
        self, scale: str = "link", method: str = "onestep", *, by: Any = None, subtract_remainder: bool | str = "auto"
    ) -> WaldTest:
        """Test that the curve is flat, or that all levels have one mean; with ``by``, within every subgroup."""
        coefficients = self.sieve_coefficients(scale, method, by=by, subtract_remainder=subtract_remainder)
        return curve.flatness_test(self._record, coefficients)

    def remainder(self, at: Any = None) -> pd.DataFrame:
        """The second-order bias of link-scale means and effects: what was subtracted, and what may be left.

        Parameters
        ----------
        at : array_like, optional
            Levels or doses; by default every level, or a few doses.

        Returns
        -------
        DataFrame
            ``subtracted`` is the part that the outcome model's variance causes, which is taken off by default.
            ``bias`` is what may be left. It comes from the structure still to be found in out-of-fold residuals, and
            can miss some. ``matters`` marks a ``bias`` that, less twice its own standard error, is more than 0.4 of
            the estimate's ``se``. ``bound`` is for both parts together. It counts all spread beyond the family's
            variance as model error, and errs high; it is NaN where the family does not fix that variance.
        """
        table = remainder_table(self._source, at)
        _issue(check_remainder(table))
        return table

    def score_gap(self, at: Any = None, scale: str = "link", method: str = "treg") -> pd.DataFrame:
        """How far targeted means are from solving the score equation, beside their standard errors."""
        return score_table(self._source, at, Estimator(scale, method))

    def summary(self, method: str = "onestep", *, reference: Any = None, population: str = "all") -> Summary:
        """One screen: warnings, each arm's rows and adjusted mean, the effects, and a line for each diagnostic.

        Printing the fit shows the same. A dose is shown at a few round values, each beside the rows whose doses are
        near it. Its default reference is a dose that a fifth of the rows have, or else the middle one of those values.
        The arguments are those of `effect`. The adjusted means, the effects, overlap and balance are all for the
        ``population``; each arm's rows and crude mean are as they were seen.
        """
        return summarise(overview(self._source, method, reference, population))

    def overlap(
        self, population: str = "all", by: Any = None, *, treated: Any = None, reference: Any = None
    ) -> Overlap:
        """Tables of the inverse-propensity ``weights``, and of covariate ``balance`` before and after them.

        The arguments are those of `effect`, and choose the population that the weights aim at.
        """
        groups, whom = populations(self._record, population, by, treated, reference)
        tallies = self._source.tally(groups, np.empty(0))
        return overlap(tallies, group_labels(self._record, groups), self.sieve is not None, whom)

    def table_one(
        self, population: str = "all", by: Any = None, *, treated: Any = None, reference: Any = None
    ) -> Table:
        """A paper's "Table 1": the covariates in each arm, or each third of the doses, before and after weighting.

        A randomised trial's has the arms as they are.
        The arguments are those of `effect`, and choose the population that the weights aim at.
        """
        record, (arms, cuts) = self._record, table_one_arms(self._record)
        groups, whom = populations(record, population, by, treated, reference)
        tallies, names = self._source.tally(groups, cuts), group_labels(record, groups).index
        weights = record.labels.columns.get("weights")
        return table_one(tallies, names, arms, record.covariates, weights, whom, record.trial is not None)

    def stack_weights(self) -> pd.DataFrame:
        """Each stack member's weight and held-out deviance, averaged over the folds."""
        self._report("stack", "a stack, such as 'auto'")
        return stack_table(self._record)

    def bounds(self) -> pd.DataFrame:
        """The bounds that were put on each model's predictions, averaged over the folds.

        Returns
        -------
        DataFrame
            A row for each model and rule, with its ``lower`` and ``upper`` limits, and the ``share`` of the predictions
            that reached them. A limit that varies with the treatment is averaged, but ``clip`` is given at its least.
            A file of version 1 or 2 kept only ``clip``.

        Examples
        --------
        >>> import edfsemi
        >>> design = edfsemi.simulate.linear("bernoulli")
        >>> fit = edfsemi.fit(design.formula, design.sample(300), "a", "bernoulli", clip=0.05)
        >>> float(fit.bounds().loc[("treatment", "clip"), "lower"])
        0.05
        """
        return self._record.averaged(bounds_table)

    def history(self) -> pd.DataFrame:
        """The networks' losses at each epoch, for each model, repeat and fold."""
        return self._report("history", "a network").copy()

    def sensitivity(
        self,
        treated: Any = None,
        reference: Any = None,
        method: str = "onestep",
        population: str = "all",
        by: Any = None,
        *,
        outcome_share: float = 0.03,
        treatment_share: float = 0.03,
        correlation: float = 1.0,
        alpha: float = 0.05,
        benchmark: Any = None,
    ) -> Sensitivity:
        """Bounds on differences of means under an omitted confounder, and E-values for their ratios.

        The first five arguments are those of `effect`.

        Parameters
        ----------
        outcome_share : float
            The share of the outcome's residual variance that the confounder explains.
        treatment_share : float
            The share of the true weights' mean square that is owed to it.
        correlation : float
            How closely its two effects line up: 1 is the worst case.
        alpha : float
            One less the confidence level.
        benchmark : str or list, optional
            Observed covariates to measure against: each gives the bounds under an omitted confounder as strong
            as itself. A list within the list is taken together.
        """
        shares = {"outcome_share": outcome_share, "treatment_share": treatment_share}
        assumed = {"correlation": correlation, "alpha": alpha, "benchmark": benchmark}
        found = omitted_confounder(self._source, treated, reference, method, population, by, **shares, **assumed)
        _issue(found.warnings)
        return sensitivity(found, (outcome_share, treatment_share), alpha)

    def plot(self, kind: str = "auto", ax: "Axes | None" = None, *, alpha: float = 0.05, **query: Any) -> "Axes":
        """Draw on ``ax``, or on new axes, and return them.

        Parameters
        ----------
        kind : str
            ``"effects"``, ``"curve"`` (of a dose's means), ``"slopes"``, ``"shift"``, ``"heterogeneity"``,
            ``"overlap"``, ``"balance"``, ``"sensitivity"``, or ``"variance"``, which sets squared residuals beside the
            family's variance function. ``"auto"`` is the effects, but for a dose the curve unless ``query`` asks for
            a comparison.
        ax : matplotlib Axes, optional
        alpha : float
            One less the confidence level.
        **query
            Passed to the method of that name, or to `effect` for the effects, `means` for the curve and `overlap` for
            the balance: ``scale``, ``population``, ``by`` and so on. ``"heterogeneity"`` also takes ``along``, the
            covariate to draw the effect against, and ``"sensitivity"`` the ``row`` and ``confidence`` of its own plot.
        """
        from edfsemi.results.pictures import draw

        return draw(self, self._record, kind, ax, alpha, query)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, without pickle, for `edfsemi.load`. An old file is replaced whole or not at all."""
        saving.save(self._record, path, self._blocks, self.nobs)

    def _report(self, title: str, source: str) -> pd.DataFrame:
        if title not in self._record.reports:
            raise EdfsemiError(f"None of this fit's models is {source}.")
        return self._record.reports[title]

    def _answer(self, query: Query) -> Estimate:
        estimate = evaluate(query, self._source)
        _issue(estimate.warnings)
        return estimate

    def _sections(self) -> Iterator[Section | Table]:
        return self.summary()._sections()


def _issue(notes: Sequence[EdfsemiWarning]) -> None:
    for note in notes:
        warn(note)
