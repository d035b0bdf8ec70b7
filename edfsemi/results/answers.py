"""The questions that a fit answers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from edfsemi.errors import EdfsemiError, EdfsemiWarning, collecting, require_choice, warn
from edfsemi.families import Family, Link
from edfsemi.results import solver
from edfsemi.results.blocks import Blocks
from edfsemi.results.diagnostics import remainder
from edfsemi.results.diagnostics.bias_tables import remainder_table, score_table
from edfsemi.results.diagnostics.overlap import shift_notes
from edfsemi.results.diagnostics.reference import check_reference
from edfsemi.results.estimate import Estimate
from edfsemi.results.inference import WaldTest
from edfsemi.results.modifiers import modifier_values, read_modifiers
from edfsemi.results.pooled_solver import PooledSolver
from edfsemi.results.queries import EFFECT_SCALES, Queries
from edfsemi.results.questions import (
    Group,
    Question,
    comparisons,
    numbers_between,
    population_text,
    question_index,
    subgroups,
    treatment_values,
)
from edfsemi.results.record import Record
from edfsemi.results.solver import Estimator, Solver
from edfsemi.semiparametric import estimands
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.equation import Terms
from edfsemi.semiparametric.surface import Surface
from edfsemi.semiparametric.tables import Tables


class Answers:
    """The queries of a `Fit`."""

    def __init__(self, record: Record, blocks: Blocks | None = None, rows: int | None = None) -> None:
        self._record, self._blocks, self._rows = record, blocks, rows or len(record)
        self._queries = Queries(Solver(record) if blocks is None else PooledSolver(record, blocks))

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
        return self._rows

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
        self._record.require_whole("tables")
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
        subtract_remainder: bool = False,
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
        return self._queries.means(*self._questions(at, by), Estimator(scale, method, subtract_remainder, conditional))

    def effect(
        self,
        treated: Any = None,
        reference: Any = None,
        scale: str = "link",
        method: str = "onestep",
        population: str = "all",
        by: Any = None,
        *,
        subtract_remainder: bool = False,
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
        name, groups = subgroups(self._record, by)
        questions = comparisons(self._record, treated, reference, population, groups)
        check_reference(self._record, questions, reference)
        estimator = Estimator(scale, method, subtract_remainder, conditional)
        return self._queries.effects(questions, name, estimator, population_text(self._record, questions, population))

    def trend(self, scale: str = "link", by: Any = None, *, method: str = "onestep") -> Estimate:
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
        require_choice("scale", scale, ("link", "response"))
        _require_method("trend", method)
        self._require_surface("trend()", "effect(population='overlap') is its counterpart")
        name, groups = subgroups(self._record, by)
        estimand, labels = partial(solver.from_terms, estimands.trend), pd.Index([self._record.labels.treatment])
        return self._queries.others("trend", [estimand], labels, groups, name, Estimator(scale, method))

    def shift(
        self, delta: Any = None, scale: str = "link", by: Any = None, *, odds: Any = None, method: str = "onestep"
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
        record, scale = self._record, "difference" if scale == "response" else scale
        require_choice("scale", scale, EFFECT_SCALES)
        if (delta is None) == (odds is None):
            raise EdfsemiError("shift takes one of delta, for a dose, and odds=, for a treatment with two levels.")
        name, groups = subgroups(record, by)
        if odds is None:
            _require_method("shift", method, "tmle")
            span = float(np.ptp(self._require_surface("shift(delta)", "for two levels, use shift(odds=...)").doses))
            labels = pd.Index(numbers_between("delta", delta, -span, span), name="shift")
            parts, query, detail = [partial(solver.dose_shift, value) for value in labels], "shift", ""
            for note in shift_notes(record, labels.to_numpy()):
                warn(note)
        else:
            _require_method("shift(odds=...)", method)
            if self.levels is None or len(self.levels) != 2:
                instead = "shift(delta)" if self.levels is None else "effect(population='overlap')"
                raise EdfsemiError(f"shift(odds=...) needs a treatment with two levels. Use {instead}.")
            labels = pd.Index(numbers_between("odds", odds, 0, np.inf), name="odds")
            parts = [partial(solver.from_terms, partial(estimands.odds_shift, odds=value)) for value in labels]
            query, detail = "odds_shift", ""
        estimator = Estimator(scale, method)
        return self._queries.others(query, parts, labels, groups, name, estimator, detail=detail, paired=True)

    def heterogeneity(
        self,
        modifiers: Any,
        scale: str = "link",
        treated: Any = None,
        reference: Any = None,
        *,
        method: str = "onestep",
        by: Any = None,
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
        record, scale = self._record, "difference" if scale == "response" else scale
        require_choice("scale", scale, ("link", "difference"))
        _require_method("heterogeneity", method, "tmle")
        if treated is None and self.sieve is not None:
            raise EdfsemiError("For a dose, heterogeneity compares two doses: give treated= and reference=.")
        name, groups = subgroups(record, by)
        pairs, v = comparisons(record, treated, reference, "all", [Group()]), read_modifiers(record, modifiers, groups)
        check_reference(record, pairs, reference)
        read = partial(modifier_values, modifiers, v.columns)
        parts = [partial(solver.heterogeneity, read, pair.at, pair.reference or 0) for pair in pairs]
        names = question_index(record, pairs, None)
        if len(pairs) == 1:
            labels, detail = v.columns, f"{record.labels.treatment} = {names[0]}"
        else:
            labels, detail = pd.Index([f"{pair}: {term}" for pair in names for term in v.columns]), ""
        asked = [replace(pair, group=group) for group in groups for pair in pairs]
        found = self._queries.others(
            "heterogeneity", parts, labels, groups, name, Estimator(scale, method), detail=detail, questions=asked
        )
        return replace(
            found, _constancy=np.kron(np.eye(len(asked)), np.eye(v.shape[1])[1:]) if v.shape[1] > 1 else None
        )

    def estimate(
        self,
        estimand: Callable[[Tables, Link], Terms],
        scale: str = "link",
        by: Any = None,
        *,
        method: str = "onestep",
        names: Sequence[Any] | None = None,
    ) -> Estimate:
        """An estimand of your own, with this fit's weights, clusters, repeats and corrections for small samples.

        Parameters
        ----------
        estimand : callable
            From one repeat's `Tables` and the scale's link, to the `edfsemi.semiparametric.Terms` of its influence
            function.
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
        require_choice("scale", scale, ("link", "response"))
        _require_method("estimate", method)
        if not callable(estimand) or not (names is None or is_list_like(names)):
            raise EdfsemiError("estimate takes a function of the tables and a link, and names= takes a list.")
        name, groups = subgroups(self._record, by)
        labels, parts = None if names is None else pd.Index(names), [partial(solver.from_terms, estimand)]
        detail = getattr(estimand, "__name__", "")
        return self._queries.others("estimate", parts, labels, groups, name, Estimator(scale, method), detail=detail)

    def slopes(
        self,
        at: Any = None,
        scale: str = "link",
        method: str = "onestep",
        *,
        by: Any = None,
        subtract_remainder: bool = False,
    ) -> Estimate:
        """The dose curve's derivative, per unit of dose. The arguments are those of `means`."""
        return self._queries.slopes(*self._questions(at, by), Estimator(scale, method, subtract_remainder))

    def sieve_coefficients(
        self, scale: str = "link", method: str = "onestep", *, by: Any = None, subtract_remainder: bool = False
    ) -> Estimate:
        """``beta = G^-1 gamma``, so that the curve is ``sieve(a) @ beta``. For levels these are the means."""
        name, groups = subgroups(self._record, by)
        return self._queries.coefficients(groups, name, Estimator(scale, method, subtract_remainder))

    def flatness_test(self, scale: str = "link", method: str = "onestep", *, by: Any = None) -> WaldTest:
        """Test that the curve is flat, or that all levels have one mean; with ``by``, within every subgroup."""
        beta, size = self.sieve_coefficients(scale, method, by=by), self._record.basis.dimension
        if size == 1:
            raise EdfsemiError("A sieve of dimension 1 is flat by construction.")
        # B-splines sum to one, so the curve is flat just when its coefficients are equal.
        return beta.contrast(np.kron(np.eye(len(beta.params) // size), np.diff(np.eye(size), axis=0))).wald_test()

    def remainder(self, at: Any = None) -> pd.DataFrame:
        """The second-order bias that may be left in link-scale means and effects.

        Returns
        -------
        DataFrame
            ``bias`` comes from the structure still to be found in out-of-fold residuals, and can miss some.
            ``bound`` counts all spread beyond the family's variance as model error, and errs high; it is NaN
            where the family does not fix that variance. ``matters`` marks a ``bias`` that, less twice its own
            standard error, is more than 0.4 of the estimate's ``se``.
        """
        with collecting():  # those of the queries behind it
            table = remainder_table(self._queries, at)
        for note in remainder.notes(table):
            warn(note)
        return table

    def score_gap(self, at: Any = None, scale: str = "link", method: str = "treg") -> pd.DataFrame:
        """How far targeted means are from solving the score equation, beside their standard errors."""
        with collecting():
            return score_table(self._queries, at, scale, method)

    def _require_surface(self, query: str, for_levels: str) -> Surface:
        if self.sieve is None:
            raise EdfsemiError(
                f"{query} is for a dose, but {self._record.labels.treatment!r} is discrete: {for_levels}."
            )
        if self._record.first.surface is None:
            raise EdfsemiError(
                f"{query} needs predictions at every dose, which a file of format version 1 does not hold. Fit again."
            )
        return self._record.first.surface

    def _questions(self, at: Any, by: Any) -> tuple[list[Question], str | None]:
        name, groups = subgroups(self._record, by)
        return [Question(group, value) for group in groups for value in treatment_values(self._record, at)], name


def _require_method(query: str, method: str, *also: str) -> None:
    if method in ("tmle", "treg") and method not in also:
        raise EdfsemiError(f"{query} has no method={method!r}: no fluctuation targets it. Use method='onestep'.")
