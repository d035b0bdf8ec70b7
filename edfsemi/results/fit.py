"""`Fit`: the queries of `Answers`, with summaries, diagnostics, pictures and files."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from edfsemi.errors import EdfsemiError, require_between
from edfsemi.families import Family, Link
from edfsemi.results.answers import Answers
from edfsemi.results.diagnostics.balance import Overlap, overlap
from edfsemi.results.diagnostics.sensitivity import Sensitivity, bounds_table, e_values_table
from edfsemi.results.estimate import Estimate
from edfsemi.results.questions import comparisons, few_values, subgroups
from edfsemi.results.report import summary
from edfsemi.results.report.display import Displayed, Section
from edfsemi.results.saving import format as saving
from edfsemi.semiparametric.confounding import strength

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Answers, Displayed):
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

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self._record,)

    def summary(self, method: str = "onestep", *, reference: Any = None) -> summary.Summary:
        """What was estimated, in words; means and effects with 95% intervals; diagnostics; and all warnings."""
        return summary.summarise(self, method, reference)

    def overlap(self) -> Overlap:
        """Tables of the inverse-propensity ``weights``, and of covariate ``balance`` before and after them."""
        return overlap(self._record)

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
        record, (_, groups) = self._record, subgroups(self._record, by)
        if treated is None and self.sieve is not None:
            treated = few_values(record, treated=True)
        questions = comparisons(record, treated, reference, population, groups)

        def effects(scale: str) -> Estimate:
            return self.effect(treated, reference, scale, method, population, by)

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
        from edfsemi.results.report.plots import draw

        return draw(self._record, self.means, self.effect, kind, ax, alpha, query)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, without pickle, for `edfsemi.load`. An old file is replaced whole or not at all."""
        saving.save(self._record, path)

    def _report(self, title: str, source: str) -> pd.DataFrame:
        if title not in self._record.reports:
            raise EdfsemiError(f"None of this fit's models is {source}.")
        return self._record.reports[title]

    def _sections(self) -> Iterator[Section]:
        top = summary.headline(self._record)
        count = f", and this fit's {len(self.warnings)} warning(s)" if self.warnings else ""
        yield replace(top, sentences=(*top.sentences, f"summary() shows the estimates and diagnostics{count}."))


def load(path: str | os.PathLike[str], *, family: Family | None = None, link: Link | None = None) -> Fit:
    """Read a fit that `Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : path-like
    family, link : Family, Link, optional
        Needed only if the fit used one of your own that is not registered, since a file holds no code.
    """
    return Fit(saving.load(path, family, link))
