"""`SurvivalFit`: the documented methods, each handing on."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd
from pandas.api.types import is_list_like

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import QUESTIONS
from edfsemi.errors import EdfsemiError, EdfsemiWarning, require_choice, warn
from edfsemi.families import Link
from edfsemi.results.diagnostics.checks import check_outcomes
from edfsemi.results.estimate import Estimate
from edfsemi.results.fit import Fit
from edfsemi.results.record import Record
from edfsemi.results.report.display import Displayed, Section
from edfsemi.results.report.summary import Summary
from edfsemi.results.report.table import Table
from edfsemi.results.saving import format as saving
from edfsemi.results.survival.curves import risk_curves
from edfsemi.results.survival.horizons import at_horizon
from edfsemi.results.survival.summary import summarise
from edfsemi.results.survival.times import censored_of, check_remaining, read_times, round_times, summary_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_IN_CURVES, _IN_A_PLOT = 50, 120  # the most times
_MANY_ROWS = 200_000  # each time keeps an influence value for every row and curve


@documented(QUESTIONS)
class SurvivalFit(Displayed):
    """Out-of-fold hazards, from which any time can be asked about. `edfsemi.fit_survival` returns one.

    Times are in the data's units. If those were time differences, a time is one too, or a number of days.

    Examples
    --------
    >>> import edfsemi
    >>> design, models = edfsemi.simulate.survival(), {"hazard_model": "glm", "censoring_model": "glm"}
    >>> survival = edfsemi.fit_survival(design.formula, design.sample(1000), "a", **models)
    >>> survival.risk(2).effect(scale="ratio", by="x5").params.shape
    (2,)
    >>> survival.restricted_mean(2).effect().description.title
    'Restricted mean difference for survival time to 2, between levels of a, in the whole population (one-step)'
    >>> survival.curves([1, 2, 3]).params.unstack().shape
    (2, 3)
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    def __getattr__(self, name: str) -> Any:
        hint = f" It is for one time, as in risk(t).{name}." * (name[0] != "_" and hasattr(Fit, name))
        raise AttributeError(f"A SurvivalFit has no {name!r}.{hint}")

    @property
    def nobs(self) -> int:
        """The number of rows analysed."""
        return len(self._record)

    @property
    def index(self) -> pd.Index:
        """The labels of the rows that were analysed."""
        return self._record.rows.copy()

    @property
    def levels(self) -> tuple[Any, ...] | None:
        """The treatment's levels, the reference first; None for a dose."""
        return self._record.labels.levels

    @property
    def warnings(self) -> tuple[EdfsemiWarning, ...]:
        """The warnings that fitting gave."""
        return self._record.notes

    def risk(self, t: Any) -> Fit:
        """The fit of a binary outcome: whether the event came by ``t``, had no one been censored.

        Under competing risks this is the cumulative incidence. In its ``tables``, ``mu`` is the predicted risk and
        ``y`` is the pseudo-outcome of `edfsemi.semiparametric.risk_pseudo_outcome`.

        Parameters
        ----------
        t : float or time difference
            The time horizon.

        Returns
        -------
        Fit
            Ask it any question, as in ``risk(t).effect(scale="difference")``.

        References
        ----------
        Robins and Rotnitzky (1992)
        Ozenne, Scheike, Staerk and Gerds (2020)
        """
        return self._at(t, restricted=False)

    def restricted_mean(self, t: Any, *, link: str | Link | None = None) -> Fit:
        """The fit of the time free of any event until ``t``: the restricted mean survival time (RMST).

        Parameters
        ----------
        t : float or time difference
            The time horizon.
        link : str or Link, optional
            The link scale: by default the identity, so that an effect is a difference in time.

        Returns
        -------
        Fit
            Ask it any question, as in ``restricted_mean(t).effect()``.
        """
        return self._at(t, restricted=True, link=link)

    def curves(self, times: Any = None, *, at: Any = None, by: Any = None, method: str = "onestep") -> Estimate:
        """The adjusted risk, or cumulative incidence, by treatment and time. It never falls, and never leaves [0, 1].

        The result's ``conf_int(simultaneous=True)`` is a band that holds every curve at all these times at once, and
        its ``plot()`` has the numbers at risk beneath.

        Parameters
        ----------
        times : list, optional
            By default up to 50 round times, for as long as every arm has ten rows at risk, and a tenth would be
            uncensored.
        at : level, dose or list of them, optional
            By default every level, or a few round doses.
        method : {"onestep", "tmle"}
            The one-step estimator (AIPW) or TMLE. Each time is estimated as by ``risk(t).means``.

        Returns
        -------
        Estimate
            A risk for each treatment and time.

        References
        ----------
        Westling, Luedtke, Gilbert and Carone (2024)
        Westling, van der Laan and Carone (2020)
        """
        require_choice("method", method, ("onestep", "tmle"))
        record = self._record
        asked = round_times(record, _IN_CURVES) if times is None else read_times(record, times, "times")
        estimate = risk_curves(record, asked, at, by, method)
        for note in estimate.warnings:
            warn(note)
        return estimate

    def summary(self, times: Any = None, *, reference: Any = None) -> Summary:
        """One screen: warnings, events and follow-up, crude beside adjusted risks, their effects, and diagnostics.

        Printing the fit shows the same. Crude risks are Kaplan and Meier's, or Aalen and Johansen's.

        Parameters
        ----------
        times : float or list, optional
            By default a few round times. Those before the first event are left out.
        reference : level or dose, optional
            The control, as in `Fit.summary`.

        Returns
        -------
        Summary
            Print it, read its ``tables``, or write it with ``to_latex()``, ``to_markdown()`` or ``to_html()``.
        """
        return summarise(self._record, summary_times(self._record, times), reference)

    def plot(
        self, ax: "Axes | None" = None, *, alpha: float = 0.05, times: Any = None, survival: bool = False, **query: Any
    ) -> "Axes":
        """Draw `curves` inside their simultaneous band, with the numbers at risk beneath.

        Parameters
        ----------
        times : list, optional
            By default those of `curves`, but finer unless there are very many rows.
        survival : bool
            Draw 1 less the risk, which falls as Kaplan and Meier's curve does. With competing events that is not the
            chance of surviving, and is refused.
        **query
            Passed to `curves`: ``at``, ``by`` and ``method``.

        Returns
        -------
        matplotlib Axes
        """
        from edfsemi.results.report.risk_curves import risk_plot

        if survival and len(censored_of(self._record).causes) > 1:
            raise EdfsemiError(
                "With competing events, 1 less one event's risk is not survival. Plot the risk, or fit the time to any "
                "event, as in Surv(time, status > 0)."
            )
        most = _IN_A_PLOT if self.nobs <= _MANY_ROWS else _IN_CURVES
        curves = self.curves(round_times(self._record, most) if times is None else times, **query)
        return risk_plot(curves, alpha, ax, survival=survival)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, without pickle, for `edfsemi.load`. An old file is replaced whole or not at all."""
        saving.save(self._record, path, None, self.nobs)

    def _at(self, t: Any, *, restricted: bool, link: str | Link | None = None) -> Fit:
        if is_list_like(t):
            raise EdfsemiError("t must be one time. For several, use curves().")
        if (times := read_times(self._record, t, "t"))[0] == 0 and restricted:
            raise EdfsemiError("A restricted mean needs a time above 0.")
        record = at_horizon(self._record, times[0], restricted=restricted, link=link)
        notes = check_remaining(self._record, times[0]) + check_outcomes(record)
        for note in notes:
            warn(note)
        return Fit(replace(record, notes=(*record.notes, *notes)))

    def _sections(self) -> Iterator[Section | Table]:
        return self.summary()._sections()
