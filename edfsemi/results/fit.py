"""`Fit`: the documented methods, each handing on."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import QUESTIONS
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


@documented(QUESTIONS)
class Fit(Displayed):
    """Out-of-fold predictions, from which every estimate is closed-form array work. `edfsemi.fit` returns one.

    ``mu(x, a)`` is the outcome regression, ``E[Y | X = x, A = a]``, and ``g`` is the link. ``pi(a | x)`` is the
    propensity score: the probability of a level, or the density of a dose. `edfsemi.fit` says when the estimates are
    causal.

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
        return self._source.record.total_rows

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
        """``E[g(mu(X, a))]`` for each level, or along the dose: the dose-response curve.

        On the response scale this is ``E[Y(a)]``, the mean of the potential outcome: what it would be if everyone got
        ``a``.

        Returns
        -------
        Estimate
            A mean for each value of ``at``.

        References
        ----------
        Li, Yang, Xu, Hua, Zou, Zhen and Guo
        Kennedy, Ma, McHugh and Small (2017)

        Examples
        --------
        >>> import edfsemi
        >>> design = edfsemi.simulate.linear("bernoulli", "dose")
        >>> fitted = edfsemi.fit(design.formula, design.sample(1000), "a", "bernoulli")
        >>> fitted.means(at=[0.2, 0.5, 0.8], scale="response").conf_int(simultaneous=True).shape
        (3, 2)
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
        """Compare levels or doses with a reference: by default, the average treatment effect (ATE) on the link scale.

        Parameters
        ----------
        scale : {"link", "difference", "ratio", "odds_ratio"}
            ``"link"`` is ``E[g(mu(X, treated)) - g(mu(X, reference))]``, an average of conditional effects such as log
            odds ratios. The others are marginal: they compare the means of the two potential outcomes. They are doubly
            robust, that is, consistent if either the outcome regression or the propensity score is. ``"link"`` is so
            only for the identity link.

        Returns
        -------
        Estimate
            An effect for each value of ``treated``, labelled as in ``"1 vs 0"``. With ``by`` these are conditional
            average treatment effects (CATEs), with a joint covariance.

        References
        ----------
        Li, Yang, Xu, Hua, Zou, Zhen and Guo
        Robins, Rotnitzky and Zhao (1994)
        van der Laan and Rubin (2006)
        Li, Morgan and Zaslavsky (2018)

        Examples
        --------
        >>> import edfsemi
        >>> design = edfsemi.simulate.linear("poisson")  # treatment multiplies every rate by 1.82
        >>> fitted = edfsemi.fit(design.formula, design.sample(20_000), "a", "poisson")
        >>> fitted.effect(scale="ratio", population="treated").params.round(1)
        1 vs 0    1.8
        dtype: float64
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

        Returns
        -------
        Estimate
            One for each other level, or per unit of a dose. ``transform(np.exp)`` makes a log ratio a ratio.

        References
        ----------
        Gao and Hastie (2025)
        Vansteelandt and Dukes (2022)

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
        method : {"onestep", "plugin"}
            The one-step estimator, or the plug-in estimator, which has no standard errors.

        Returns
        -------
        Estimate
            The slope, per unit of dose.

        References
        ----------
        Vansteelandt and Dukes (2022)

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

        For a dose this is a modified treatment policy, and for two levels an incremental propensity score intervention.
        Give one of ``delta`` and ``odds``.

        Parameters
        ----------
        delta : float or list of float
            For a dose, what to add to it. A dose that would then pass the range of those seen stays as it is.
        scale : {"link", "difference", "ratio", "odds_ratio"}
            As in `effect`, with the natural course (the treatments as they happened) as the reference.
        odds : float or list of float
            For two levels, what to multiply each unit's odds of the second by.
        method : {"onestep", "plugin", "tmle"}
            As in `effect`. TMLE is for ``delta`` alone.

        Returns
        -------
        Estimate
            An effect for each value of ``delta`` or ``odds``.

        References
        ----------
        Díaz and van der Laan (2012)
        Haneuse and Rotnitzky (2013)
        Kennedy (2019)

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

        Returns
        -------
        Estimate
            The fraction.

        References
        ----------
        Greenland and Drescher (1993)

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
        """How an effect varies: the best linear projection of the conditional average treatment effect (CATE).

        The CATE is projected by least squares on an intercept and some effect modifiers. The result's
        ``homogeneity_test()`` tests that all their coefficients are zero.

        Parameters
        ----------
        modifiers : list of str, or DataFrame
            Covariates' names, or a frame of functions of the covariates, such as spline columns. A category gets a
            term for each of its values but the first.
        scale : {"link", "difference"}
            Project ``g(mu(X, treated)) - g(mu(X, reference))``, or the difference of the two means themselves.
        treated, reference : level or dose, optional
            As in `effect`. A dose needs ``treated``.
        method : {"onestep", "plugin", "tmle"}
            As in `effect`.

        Returns
        -------
        Estimate
            The intercept, and a coefficient for each of the modifiers' terms.

        References
        ----------
        Semenova and Chernozhukov (2021)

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
        method : {"onestep", "plugin"}
            The one-step estimator, or the plug-in estimator, which has no standard errors.
        names : sequence, optional
            A label for each parameter.

        Returns
        -------
        Estimate
            A parameter for each column of the terms.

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
        """The dose-response curve's derivative.

        Parameters
        ----------
        at : float or list of float, optional
            The doses; by default 25 across ``dose_range``.

        Returns
        -------
        Estimate
            The slope at each dose, per unit of dose.
        """
        return self._answer(curve.slopes(self._record, at, by, Estimator(scale, method, subtract_remainder)))

    def sieve_coefficients(
        self, scale: str = "link", method: str = "onestep", *, by: Any = None, subtract_remainder: bool | str = "auto"
    ) -> Estimate:
        """``beta``, after any penalty, so that the curve is ``sieve(a) @ beta``.

        Returns
        -------
        Estimate
            A coefficient for each B-spline. For levels these are the means.
        """
        return self._answer(curve.sieve_coefficients(self._record, by, Estimator(scale, method, subtract_remainder)))

    def flatness_test(
        self, scale: str = "link", method: str = "onestep", *, by: Any = None, subtract_remainder: bool | str = "auto"
    ) -> WaldTest:
        """Test that the curve is flat, or that all levels have one mean; with ``by``, within every subgroup.

        Returns
        -------
        WaldTest
            Its ``statistic``, ``pvalue``, ``df`` and ``df_denom``. No penalty plays a part in them.
        """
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
        """How far targeted means are from solving the score equation, that the influence function has mean zero.

        Parameters
        ----------
        at : array_like, optional
            Levels or doses; by default every level, or a few doses.

        Returns
        -------
        DataFrame
            For each mean, that ``gap``, the standard error ``se``, and ``gap_over_se``.
        """
        return score_table(self._source, at, Estimator(scale, method))

    def summary(self, method: str = "onestep", *, reference: Any = None, population: str = "all") -> Summary:
        """One screen: warnings, each arm's rows and adjusted mean, the effects, and a line for each diagnostic.

        Printing the fit shows the same. A dose is shown at a few round values, each beside the rows whose doses are
        near it. The adjusted means, the effects, overlap and balance are all for the ``population``; each arm's rows
        and crude mean are as they were seen.

        Parameters
        ----------
        reference : level or dose, optional
            By default the first level; or a dose that a fifth of the rows have, or else the middle one of those shown.

        Returns
        -------
        Summary
            Print it, read its ``tables``, or write it with ``to_latex()``, ``to_markdown()`` or ``to_html()``.
        """
        return summarise(overview(self._source, method, reference, population))

    def overlap(
        self, population: str = "all", by: Any = None, *, treated: Any = None, reference: Any = None
    ) -> Overlap:
        """Check positivity, or overlap: that every unit had some chance of each treatment that is compared.

        The arguments choose the population that the inverse-propensity weights aim at.

        Returns
        -------
        Overlap
            Tables of the ``weights``, and of covariate ``balance`` before and after them.
        """
        groups, whom = populations(self._record, population, by, treated, reference)
        tallies = self._source.tally(groups, np.empty(0))
        return overlap(tallies, group_labels(self._record, groups), self.sieve is not None, whom)

    def table_one(
        self, population: str = "all", by: Any = None, *, treated: Any = None, reference: Any = None
    ) -> Table:
        """A paper's "Table 1": the covariates in each arm, or each third of the doses, before and after weighting.

        The arguments choose the population that the inverse-propensity weights aim at. A randomised trial's table has
        the arms as they are.

        Returns
        -------
        Table
            Print it, or write it with ``to_latex()``, ``to_markdown()`` or ``to_html()``.
        """
        record, (arms, cuts) = self._record, table_one_arms(self._record)
        groups, whom = populations(record, population, by, treated, reference)
        tallies, names = self._source.tally(groups, cuts), group_labels(record, groups).index
        weights = record.labels.columns.get("weights")
        return table_one(tallies, names, arms, record.covariates, weights, whom, record.trial is not None)

    def stack_weights(self) -> pd.DataFrame:
        """What each super learner, or stack, made of its members.

        Returns
        -------
        DataFrame
            For each model and member, its ``weight`` and held-out ``deviance``, averaged over the folds.
        """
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
        """How the networks' training went.

        Returns
        -------
        DataFrame
            The ``training_deviance`` and ``validation_deviance`` of each ``head`` at each ``epoch``, for each model,
            repeat and fold. ``kept`` marks the epoch whose weights were used.
        """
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
        """Sensitivity to unmeasured confounding: bounds on differences of means, and E-values for their ratios.

        Parameters
        ----------
        treated : level, dose or list of them, optional
            What to compare with the reference; by default every other level, or a few doses.
        method : {"onestep", "tmle", "treg"}
            As in `effect`.
        outcome_share : float
            The share of the outcome's residual variance that an omitted confounder explains.
        treatment_share : float
            The share that is owed to it of the mean square of the true weights, the Riesz representer.
        correlation : float
            How closely its two effects line up: 1 is the worst case.
        benchmark : str or list, optional
            Observed covariates to measure against: each gives the bounds under an omitted confounder as strong
            as itself. A list within the list is taken together.

        Returns
        -------
        Sensitivity
            Tables of ``bounds`` with robustness values, ``e_values`` and ``benchmarks``, and a ``plot()``.

        References
        ----------
        Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022)
        VanderWeele and Ding (2017)
        """
        shares = {"outcome_share": outcome_share, "treatment_share": treatment_share}
        assumed = {"correlation": correlation, "alpha": alpha, "benchmark": benchmark}
        found = omitted_confounder(self._source, treated, reference, method, population, by, **shares, **assumed)
        _issue(found.warnings)
        return sensitivity(found, (outcome_share, treatment_share), alpha)

    def plot(self, kind: str = "auto", ax: "Axes | None" = None, *, alpha: float = 0.05, **query: Any) -> "Axes":
        """Draw an estimate or a diagnostic.

        Parameters
        ----------
        kind : str
            ``"effects"``, ``"curve"`` (of a dose's means), ``"slopes"``, ``"shift"``, ``"heterogeneity"``,
            ``"overlap"``, ``"balance"``, ``"sensitivity"``, or ``"variance"``, which sets squared residuals beside the
            family's variance function. ``"auto"`` is the effects, but for a dose the curve unless ``query`` asks for
            a comparison. With ``scale="response"`` it is the means.
        **query
            Passed to the method of that name, or to `effect` for the effects, `means` for the curve and `overlap` for
            the balance: ``scale``, ``population``, ``by`` and so on. ``"heterogeneity"`` also takes ``along``, the
            covariate to draw the effect against, and ``"sensitivity"`` the ``row`` and ``confidence`` of its own plot.

        Returns
        -------
        matplotlib Axes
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
