"""A finished fit, and the questions that it answers."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from edfsemi.errors import EdfsemiError, EdfsemiWarning, require_between, warn
from edfsemi.families import Family, Link
from edfsemi.results import remainder, saving, summary
from edfsemi.results.arguments import Question, comparisons, few_values, subgroups, treatment_values
from edfsemi.results.display import Displayed, Section
from edfsemi.results.estimate import Estimate, WaldTest
from edfsemi.results.overlap import Overlap, overlap
from edfsemi.results.queries import Answer, Estimator, Queries
from edfsemi.results.record import Record
from edfsemi.results.sensitivity import Sensitivity, bounds_table, e_values_table
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.confounding import strength
from edfsemi.semiparametric.tables import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Displayed):
    """Out-of-fold predictions, from which every estimate is closed-form array work. `edfsemi.fit` returns one.

    The queries share these arguments:

    method : {"onestep", "tmle", "treg", "plugin"}
        ``"tmle"`` stays within the family's range. ``"treg"`` uses the shared network's own fluctuation.
        ``"plugin"`` has no standard errors.
    by : str or array_like, optional
        Subgroups, with a joint covariance: a covariate's name, or a label for each row of the data that is a
        function of the covariates.
    subtract_remainder : bool
        On the link scale, subtract the second-order bias as the variance function measures it. This is right
        only if that variance function is: overdispersion makes it subtract too much.

    Examples
    --------
    >>> import edfsemi
    >>> design = edfsemi.simulate.linear("bernoulli", "dose")
    >>> fitted = edfsemi.fit(design.formula, design.sample(1000), "a", "bernoulli", dose_range=(0, 1))
    >>> list(fitted.effect(treated=[0.5, 0.8], reference=0.2, scale="ratio").params.index)
    ['0.5 vs 0.2', '0.8 vs 0.2']
    """

    def __init__(self, record: Record) -> None:
        self._record, self._queries = record, Queries(record)

    def __reduce__(self) -> tuple[Any, ...]:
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
        return len(self._record)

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
    ) -> Estimate:
        """``E[g(mu(X, a))]`` for each level, or along the dose.

        Parameters
        ----------
        at : level, dose or list of them, optional
            By default every level, or 25 doses across ``dose_range``.
        scale : {"link", "response"}
            On the response scale ``g`` is the identity: the mean outcome if everyone got ``a``.
        """
        return _warned(self._queries.means(*self._questions(at, by), Estimator(scale, method, subtract_remainder)))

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
        population : {"all", "treated", "untreated"}
            Average over everyone, over those who got ``treated``, or over those who got ``reference``.
        """
        name, groups = subgroups(self._record, by)
        questions = comparisons(self._record, treated, reference, population, groups)
        return _warned(self._queries.effects(questions, name, Estimator(scale, method, subtract_remainder), population))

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
        return _warned(self._queries.slopes(*self._questions(at, by), Estimator(scale, method, subtract_remainder)))

    def sieve_coefficients(
        self, scale: str = "link", method: str = "onestep", *, by: Any = None, subtract_remainder: bool = False
    ) -> Estimate:
        """``beta = G^-1 gamma``, so that the curve is ``sieve(a) @ beta``. For levels these are the means."""
        name, groups = subgroups(self._record, by)
        return _warned(self._queries.coefficients(groups, name, Estimator(scale, method, subtract_remainder)))

    def flatness_test(self, scale: str = "link", method: str = "onestep", *, by: Any = None) -> WaldTest:
        """Test that the curve is flat, or that all levels have one mean; with ``by``, within every subgroup."""
        beta, size = self.sieve_coefficients(scale, method, by=by), self._record.basis.dimension
        if size == 1:
            raise EdfsemiError("A sieve of dimension 1 is flat by construction.")
        # B-splines sum to one, so the curve is flat just when its coefficients are equal.
        return beta.contrast(np.kron(np.eye(len(beta.params) // size), np.diff(np.eye(size), axis=0))).wald_test()

    def summary(self, method: str = "onestep", *, reference: Any = None) -> summary.Summary:
        """What was estimated, in words; means and effects with 95% intervals; diagnostics; and all warnings."""
        return summary.summarise(self._queries, method, reference)

    def overlap(self) -> Overlap:
        """Tables of the inverse-propensity ``weights``, and of covariate ``balance`` before and after them."""
        return overlap(self._record)

    def remainder(self, at: Any = None) -> pd.DataFrame:
        """The second-order bias that may be left in link-scale means and effects.

        Returns
        -------
        DataFrame
            ``bias`` comes from the structure still to be found in out-of-fold residuals, and can miss some.
            ``bound`` counts all spread beyond the family's variance as model error, and errs high; it is NaN
            where the family does not fix that variance. ``matters`` marks a ``bias`` that, less its own
            standard error, is more than 0.4 of the estimate's ``se``.
        """
        table = summary.remainder_table(self._queries, at)
        for note in remainder.notes(table):
            warn(note)
        return table

    def score_gap(self, at: Any = None, scale: str = "link", method: str = "treg") -> pd.DataFrame:
        """How far targeted means are from solving the score equation, beside their standard errors."""
        return summary.score_table(self._queries, at, scale, method)

    def stack_weights(self) -> pd.DataFrame:
        """Each stack member's weight and held-out deviance, averaged over the folds."""
        self._report("stack", "a stack, such as 'auto'")
        return summary.stack_table(self._record)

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
        """
        for name, share in (("outcome_share", outcome_share), ("treatment_share", treatment_share)):
            require_between(name, share, 0, 1, from_low=True)
        require_between("alpha", alpha, 0, 0.5)
        require_between("correlation", correlation, 0, np.nextafter(1, 2))
        if method == "plugin":
            raise EdfsemiError("sensitivity needs standard errors, and method='plugin' has none.")
        record, (name_of_groups, groups) = self._record, subgroups(self._record, by)
        if treated is None and self.sieve is not None:
            treated = few_values(record, treated=True)
        questions = comparisons(record, treated, reference, population, groups)

        def effects(scale: str) -> Estimate:
            return _warned(self._queries.effects(questions, name_of_groups, Estimator(scale, method), population))

        assumed = strength(outcome_share, treatment_share, correlation)
        found = Sensitivity(
            bounds_table(record, questions, effects("difference"), assumed, correlation, alpha),
            None,
            f"If an omitted confounder explains {outcome_share:.1%} of the outcome's residual variance and "
            f"{treatment_share:.1%} of the weights' mean square. Confidence limits are one-sided, at {1 - alpha:.1%}.",
        )
        if self.family.mean_range[0] >= 0:
            with suppress(EdfsemiError):  # an arm without events has a difference, but no ratio
                return replace(found, e_values=e_values_table(effects("ratio"), alpha))
        return found

    def plot(self, kind: str = "auto", ax: "Axes | None" = None, *, alpha: float = 0.05, **query: Any) -> "Axes":
        """Draw on ``ax``, or on new axes, and return them.

        Parameters
        ----------
        kind : {"auto", "curve", "effects", "overlap", "balance"}
            ``"auto"`` is the curve for a dose, and a forest plot of the effects for levels.
        ax : matplotlib Axes, optional
        alpha : float
            One less the confidence level.
        **query
            Passed to `means` for the curve, or to `effect` for the effects: ``scale``, ``method``, ``by``.
        """
        from edfsemi.results.plots import draw

        return draw(self._record, self.means, self.effect, kind, ax, alpha, query)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, without pickle, for `edfsemi.load`. An old file is replaced whole or not at all."""
        saving.save(self._record, path)

    def _questions(self, at: Any, by: Any) -> tuple[list[Question], str | None]:
        name, groups = subgroups(self._record, by)
        return [Question(group, value) for group in groups for value in treatment_values(self._record, at)], name

    def _report(self, title: str, source: str) -> pd.DataFrame:
        if title not in self._record.reports:
            raise EdfsemiError(f"None of this fit's models is {source}.")
        return self._record.reports[title]

    def _sections(self) -> Iterator[Section]:
        top = summary.headline(self._record)
        count = f", and this fit's {len(self.warnings)} warning(s)" if self.warnings else ""
        yield replace(top, sentences=(*top.sentences, f"summary() shows the estimates and diagnostics{count}."))


def _warned(answer: Answer) -> Estimate:
    estimate, notes = answer
    for note in notes:
        warn(note)
    return estimate


def load(path: str | os.PathLike[str], *, family: Family | None = None, link: Link | None = None) -> Fit:
    """Read a fit that `Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : path-like
    family, link : Family, Link, optional
        Needed only if the fit used one of your own that is not registered, since a file holds no code.
    """
    return Fit(saving.load(path, family, link))
