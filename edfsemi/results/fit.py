"""`Fit`: the queries of `Answers`, with summaries, diagnostics, pictures and files."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, require_between, require_choice
from edfsemi.families import Family, Link
from edfsemi.results.answers import Answers
from edfsemi.results.diagnostics.balance import Overlap, overlap
from edfsemi.results.diagnostics.sensitivity import Sensitivity, sensitivity
from edfsemi.results.estimate import Estimate
from edfsemi.results.questions import Group, comparisons, few_values, population_text, subgroups
from edfsemi.results.report import summary
from edfsemi.results.report.display import Displayed, Section
from edfsemi.results.report.table import Table
from edfsemi.results.report.table_one import table_one
from edfsemi.results.saving import format as saving

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ESTIMATES = ("auto", "curve", "effects", "slopes", "shift", "heterogeneity")
_DIAGNOSTICS = ("overlap", "balance", "sensitivity", "variance")
_POINTS = 101
_SHIFTS = 16


class Fit(Answers, Displayed):
    """Out-of-fold predictions, from which every estimate is closed-form array work. `edfsemi.fit` returns one.

    The queries share these arguments:

    method : {"onestep", "tmle", "treg", "plugin"}
        ``"tmle"`` stays within the family's range. ``"treg"`` uses the shared network's own fluctuation.
        ``"plugin"`` has no standard errors.
    by : str, list of str or array_like, optional
        Subgroups, with a joint covariance: a covariate's name, several to cross, or a label for each row of the
        data that is a function of the covariates.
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

    def __reduce__(self) -> tuple[Any, ...]:
        self._record.require_whole("A pickle", "Use save().")
        return Fit, (self._record,)

    def summary(self, method: str = "onestep", *, reference: Any = None) -> summary.Summary:
        """One screen: warnings, each arm's rows and adjusted mean, the effects, and a line for each diagnostic.

        Printing the fit shows the same. A dose is shown at a few round values, by default against the most usual.
        """
        return summary.summarise(self, method, reference, self.overlap(), self._arm_totals)

    def overlap(
        self, population: str = "all", by: Any = None, *, treated: Any = None, reference: Any = None
    ) -> Overlap:
        """Tables of the inverse-propensity ``weights``, and of covariate ``balance`` before and after them.

        The arguments are those of `effect`, and choose the population that the weights aim at.
        """
        return overlap(self._queries.solver, *self._populations(population, by, treated, reference))

    def table_one(
        self, population: str = "all", by: Any = None, *, treated: Any = None, reference: Any = None
    ) -> Table:
        """A paper's "Table 1": the covariates in each arm, or each third of the doses, before and after weighting.

        The arguments are those of `effect`, and choose the population that the weights aim at.
        """
        return table_one(self._queries.solver, *self._populations(population, by, treated, reference))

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
        self._record.require_whole("sensitivity()")
        for name, share in (("outcome_share", outcome_share), ("treatment_share", treatment_share)):
            require_between(name, share, 0, 1, from_low=True)
        require_between("alpha", alpha, 0, 0.5)
        require_between("correlation", correlation, 0, np.nextafter(1, 2))
        if method == "plugin":
            raise EdfsemiError("sensitivity needs standard errors, and method='plugin' has none.")
        record, (_, groups) = self._record, subgroups(self._record, by)
        if treated is None and self.sieve is not None:
            treated = few_values(record, treated=True)
        questions = comparisons(record, treated, reference, population, groups)
        difference, ratio = self.effect(treated, reference, "difference", method, population, by), None
        if self.family.mean_range[0] >= 0:
            with suppress(EdfsemiError):  # an arm without events has a difference, but no ratio
                ratio = self.effect(treated, reference, "ratio", method, population, by)
        shares = (outcome_share, treatment_share)
        return sensitivity(record, questions, difference, ratio, shares, correlation, alpha, benchmark)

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
        from edfsemi.results.report import curves, dose_strip, modification, overlap_plots, variance_plot

        require_choice("kind", kind, _ESTIMATES + _DIAGNOSTICS)
        record = self._record
        if kind == "variance":
            _require_only(kind, query)
            return variance_plot.variance_plot(record, ax)
        if kind in ("overlap", "balance"):
            _require_only(kind, query, "population", "by", "treated", "reference")
            if kind == "overlap":
                return overlap_plots.overlap_plot(record, *self._populations(**query), ax)
            return overlap_plots.balance_plot(self.overlap(**query), record.labels.treatment, ax)
        if kind == "sensitivity":
            options = {key: query.pop(key) for key in ("row", "confidence") if key in query}
            return self.sensitivity(alpha=alpha, **query).plot(ax, **options)
        if kind == "heterogeneity":
            if "modifiers" not in query:
                raise EdfsemiError('The heterogeneity plot needs modifiers, as in modifiers=["age"].')
            along = query.pop("along", None)
            fitted = self.heterogeneity(**query)
            return modification.effect_along(record, fitted, query["modifiers"], along, query.get("by"), alpha, ax)
        if kind == "shift":
            return self.shift(**self._shifts(query) | query).plot(ax, alpha=alpha)
        estimate = self._to_draw(kind, query)
        ax = estimate.plot(ax, alpha=alpha)
        if curves.is_curve(estimate):
            dose_strip.under_curve(record, subgroups(record, query.get("by"))[1], ax)
        return ax

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, without pickle, for `edfsemi.load`. An old file is replaced whole or not at all."""
        saving.save(self._record, path, self._blocks, self.nobs)

    def _report(self, title: str, source: str) -> pd.DataFrame:
        if title not in self._record.reports:
            raise EdfsemiError(f"None of this fit's models is {source}.")
        return self._record.reports[title]

    def _populations(
        self, population: str = "all", by: Any = None, treated: Any = None, reference: Any = None
    ) -> tuple[list[Group], str | None, str]:
        """The groups that `effect` would average over, what defines their subgroups, and their population in words."""
        name, groups = subgroups(self._record, by)
        questions = comparisons(self._record, treated, reference, population, groups)
        distinct = {(question.group.label, question.group.level): question.group for question in questions}
        return list(distinct.values()), name, population_text(self._record, questions, population)

    def _to_draw(self, kind: str, query: dict[str, Any]) -> Estimate:
        """Means, effects or slopes; for a dose, by default on a fine grid."""
        if self.dose_range is None and kind == "curve":
            raise EdfsemiError(
                f"{self._record.labels.treatment!r} is discrete, so it has no curve: use means().plot()."
            )
        if kind == "auto":
            compares = query.get("scale", "link") not in ("link", "response") or {"treated", "reference"} & set(query)
            kind = "effects" if self.dose_range is None or compares else "curve"
        if self.dose_range is not None:
            query = {"treated" if kind == "effects" else "at": np.linspace(*self.dose_range, _POINTS)} | query
        answer: Any = {"curve": self.means, "effects": self.effect, "slopes": self.slopes}[kind]
        return answer(**query)

    def _shifts(self, query: dict[str, Any]) -> dict[str, Any]:
        """The shifts to draw if none is asked for: odds from a fifth to five times, or an eighth of the dose range."""
        if {"delta", "odds"} & set(query):
            return {}
        if self.dose_range is None:
            return {"odds": np.geomspace(0.2, 5, _SHIFTS)}
        deltas, doses = np.linspace(-1, 1, _SHIFTS) * np.ptp(self.dose_range) / 8, self._record.first.a
        if np.all(doses == doses.round()):  # nobody takes a fraction of such a dose
            deltas = np.unique(np.sign(deltas) * np.ceil(np.abs(deltas)))
        return {"delta": deltas}

    def _arm_totals(self, cuts: Array) -> Array:
        return np.sum(self._queries.solver.each(lambda record, _: summary.arm_totals(record, cuts), [Group()])[0], 0)

    def _sections(self) -> Iterator[Section | Table]:
        return self.summary()._sections()


def _require_only(kind: str, query: dict[str, Any], *known: str) -> None:
    if unused := sorted(set(query) - set(known)):
        raise EdfsemiError(f"The {kind} plot does not depend on {', '.join(unused)}.")


def load(path: str | os.PathLike[str], *, family: Family | None = None, link: Link | None = None) -> Fit:
    """Read a fit that `Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : path-like
    family, link : Family, Link, optional
        Needed only if the fit used one of your own that is not registered, since a file holds no code.
    """
    return Fit(*saving.load(path, family, link))
