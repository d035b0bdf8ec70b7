"""`fit_survival`, as the user calls it."""

import sys
from collections import ChainMap
from dataclasses import replace
from typing import Any

import numpy as np

from edfsemi._docstrings import documented
from edfsemi._runtime.threads import one_blas_thread
from edfsemi.data.event_times import EventTimes, read_event_times
from edfsemi.data.sample import Sample
from edfsemi.errors import EdfsemiError, warn
from edfsemi.families import Gaussian, Link
from edfsemi.families.likelihood import Likelihood
from edfsemi.fitting.blocks import is_dask_frame
from edfsemi.fitting.fit import fit
from edfsemi.fitting.hazards import HazardModels
from edfsemi.fitting.options import Options
from edfsemi.fitting.pipeline import fit_sample, read_sample
from edfsemi.results.survival.fit import SurvivalFit
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.follow_up import EVENT


@documented(fit)
def fit_survival(
    formula: str,
    data: Any,
    treatment: str,
    event: Any = 1,
    *,
    censored: Any = None,
    link: str | Link | None = None,
    hazard_model: Any = "auto",
    censoring_model: Any = "auto",
    treatment_model: Any = "auto",
    treatment_type: str = "auto",
    dose_range: tuple[float, float] | None = None,
    sieve: Sieve | None = None,
    folds: Any = 5,
    repeats: int = 1,
    clip: float | str = "auto",
    weights: Any = None,
    frequencies: Any = None,
    cluster: Any = None,
    strata: Any = None,
    missing: str = "drop",
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SurvivalFit:
    """Cross-fit the models of a censored time to an event, ready to estimate risks and restricted means at any time.

    Beside the assumptions of `fit`, censoring must be independent of the event given the treatment and covariates. With
    levels and no covariates, the estimates are Kaplan and Meier's, or under competing risks Aalen and Johansen's, and
    nothing is cross-fitted.

    Parameters
    ----------
    formula : str
        As in ``"Surv(time, status) ~ a + x"``. The time is a number or a time difference, which is read in days. The
        status is a number, a truth value or a label. Either may be an expression, as in ``Surv(end - start, died)``.
    data : DataFrame
        pandas, polars or Arrow, or a dict of columns, with one row for each person. It is never changed.
    event : int or str
        The status whose risk is estimated. Any other that is not censoring is a competing event.
    censored : int, str or list of them, optional
        The statuses that mean no event. By default it is 0, False, or a label such as "censored" or "alive".
    link : str or Link, optional
        The link scale of a risk: by default the logit. Under proportional hazards and no competing events, effects on
        the scale of ``"cloglog"`` are log hazard ratios.
    hazard_model, censoring_model : str, learner or scikit-learn regressor
        Anything that `fit` takes as a Poisson outcome's model. It learns a relative risk for each cause, or for
        censoring, which has the terms of both formulas. ``"glm"`` is Cox's model. Flexible learners get a baseline
        for each arm, and are fitted apart in up to four periods if the data call for that, so that hazards can cross.
    clip : float or "auto"
        The floor on a propensity score, as in `fit`, and on the chance of being uncensored.
    missing : {"drop", "raise"}
        What to do about rows that lack a covariate. A missing time or status is always refused.

    Returns
    -------
    SurvivalFit
        Print it for a summary, or ask it for a ``risk(t)``, a ``restricted_mean(t)`` or the ``curves()``.

    References
    ----------
    Westling, Luedtke, Gilbert and Carone (2024)
    Ozenne, Scheike, Staerk and Gerds (2020)

    Examples
    --------
    >>> import edfsemi
    >>> design = edfsemi.simulate.survival()
    >>> survival = edfsemi.fit_survival(design.formula, design.sample(1000), "a", hazard_model="glm")
    >>> list(survival.risk(2).effect(scale="difference").params.index)
    ['1 vs 0']
    """
    arguments, frame = dict(locals()), sys._getframe(1)
    _refuse_what_is_not_built(data, missing)
    read = read_event_times(formula, data, treatment, event, censored, ChainMap(frame.f_locals, frame.f_globals))
    arguments = {name: given for name, given in arguments.items() if name not in ("data", "event", "censored")}
    options = Options.read(**arguments, family="bernoulli", outcome_model=None, caller=read.caller)
    sample = _sample(data, options, read)
    if sample.treatment.levels is not None and not sample.covariates:
        sample, options = _saturated(sample, options)
    with one_blas_thread():
        models = HazardModels.of(sample, read, options.models)
    fitted = SurvivalFit(fit_sample(sample, options, hazards=models))
    for note in fitted.warnings:
        warn(note)
    return fitted


def _refuse_what_is_not_built(data: Any, missing: str) -> None:
    if is_dask_frame(data):
        raise EdfsemiError("fit_survival does not take a Dask frame. Pass data[columns].compute().")
    if isinstance(missing, str) and missing == "model":
        raise EdfsemiError("fit_survival has no missing='model': a row that is lost to follow-up is censored.")


def _sample(data: Any, options: Options, read: EventTimes) -> Sample:
    """The rows are checked with the time for their outcome, and kept with the event."""
    sample = read_sample(data, replace(options, family=Gaussian()), outcome=read.time)
    had_event, treatment = read.status[sample.kept] == EVENT, sample.treatment
    arms = np.zeros(len(sample), dtype=int) if treatment.levels is None else treatment.values.astype(int)
    for arm in np.flatnonzero(np.bincount(arms, had_event) == 0).tolist():
        rows = f"the {np.sum(arms == arm):,} rows" + (f" with {treatment.describe(arm)}" if treatment.levels else "")
        raise EdfsemiError(
            f"There are no events ({read.causes[0]}) in {rows}, so their hazard cannot be estimated. Check event=, or "
            f"merge or drop that level.{sample.why_few}"
        )
    likelihood = Likelihood(options.family, had_event.astype(float), sample.weights)
    return replace(sample, outcome_name=read.causes[0], likelihood=likelihood, notes=(*read.notes, *sample.notes))


def _saturated(sample: Sample, options: Options) -> tuple[Sample, Options]:
    """Without covariates, each arm's share and its Kaplan-Meier curves are the models, and cannot overfit."""
    named = {"treatment_model": "glm"} if isinstance(options.models["treatment_model"], str) else {}
    return replace(sample, fold_labels=None), replace(options, folds=1, repeats=1, models=options.models | named)
