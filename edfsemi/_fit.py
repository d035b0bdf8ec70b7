"""`fit`, the one place where the layers meet."""

import numbers
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edfsemi._fit_blocks import fit_blocks, is_dask_frame
from edfsemi._runtime.progress import wants_progress
from edfsemi._runtime.threads import one_blas_thread
from edfsemi.data.folds import make_folds
from edfsemi.data.sample import Sample, make_sample
from edfsemi.data.size_limits import require_memory
from edfsemi.errors import EdfsemiError, EdfsemiWarning, ModelWarning, require_between, require_count, warn
from edfsemi.families import Family, Link, get_link
from edfsemi.families.registry import family_and_link
from edfsemi.learners.choose import choose_learners, reads_frames
from edfsemi.learners.glm.learner import pilot_family
from edfsemi.nuisance.crossfit import Plan, Predictions, cross_fit
from edfsemi.nuisance.protocols import JointLearner, Target, describe
from edfsemi.results.diagnostics.edges import notes_on_fit
from edfsemi.results.fit import Fit
from edfsemi.results.record import Labels, Record, plain_categories, savable
from edfsemi.semiparametric.basis import Basis, Levels, Sieve, UnsetDomain
from edfsemi.semiparametric.dimension import choose_sieve
from edfsemi.semiparametric.floors import Floors, floored_tables, relative_exposure
from edfsemi.semiparametric.surface import Grid


def fit(
    formula: str,
    data: Any,
    treatment: str,
    family: str | Family,
    *,
    link: str | Link | None = None,
    outcome_model: Any = "auto",
    treatment_model: Any = "auto",
    missing_model: Any = None,
    exposure_model: Any = None,
    treatment_type: str = "auto",
    dose_range: tuple[float, float] | None = None,
    sieve: Sieve | None = None,
    folds: Any = 5,
    repeats: int = 1,
    clip: float | str = "auto",
    weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    exposure: Any = None,
    trials: Any = None,
    missing: str = "drop",
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Fit:
    """Cross-fit the outcome and treatment models, ready to estimate ``E[g(mu(X, a))]`` and its contrasts.

    Parameters
    ----------
    formula : str
        A patsy formula for the outcome, with the treatment and the confounders on the right.
    data : DataFrame
        pandas, polars or Arrow, or a dict of columns; or Dask, for more rows than memory. It is never changed.
    treatment : str
        A column, or a formula for it. With a column alone, its model takes the outcome formula's terms
        that do not involve the treatment.
    family : str or Family
        The outcome's family: see ``edfsemi.families.family_names()``.
    link : str or Link, optional
        The ``g`` of the estimand: ``"canonical"``, a name such as ``"log"``, or by default the family's own.
    outcome_model, treatment_model : str, learner or scikit-learn estimator
        ``"auto"`` (a stack), ``"glm"``, ``"spline"``, ``"boost"`` or ``"net"``. A network for both is one
        shared network, with targeted regularization.
    missing_model, exposure_model : str, learner or scikit-learn estimator, optional
        Where they are needed, the models of whether the outcome is seen and of the mean exposure, on the terms
        of both formulas. By default ``"glm"`` if that is the treatment's model, and otherwise ``"auto"``.
    treatment_type : {"auto", "discrete", "continuous"}
        ``"auto"`` reads a numeric column with more than 10 values as a dose, unless it is in ``C()``.
    dose_range : tuple of float, optional
        The doses that the curve spans; by default from the 2.5% to the 97.5% quantile.
    sieve : Sieve, optional
        The B-splines that the curve is projected on. By default they are cubic and follow the doses' own
        distribution, and the data choose how many.
    folds : int, str or array_like
        The number of folds (1 for no cross-fitting), or a label for each row.
    repeats : int
        The number of splits into folds to average over.
    clip : float or "auto"
        The floor on a probability, and on a density of the dose rescaled to [0, 1]. ``"auto"`` is 0.01, or less for
        a level with under a quarter of the rows. For a dose, it caps the stabilised weights instead.
    weights, cluster, exposure, trials : str or array_like, optional
        Sampling weights; independent groups of rows; the time at risk of a count; a binomial's trials.
    strata : str or array_like, optional
        A survey's strata, in which its clusters are nested. This and ``cluster`` also take a list of columns.
    missing : {"drop", "raise", "model"}
        What to do about incomplete rows. ``"model"`` keeps those that lack only the outcome, and weights for it.
    random_state : int or None
        Seeds the folds, and every learner that has no seed of its own.
    n_jobs : int, optional
        Parallel workers, as in joblib. It does not change the numbers.
    progress : bool or "auto"
        ``"auto"`` shows the progress of long fits in a terminal or a notebook.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import edfsemi
    >>> data = edfsemi.simulate.linear("poisson").sample(2000)  # the true log rate ratio is 0.6
    >>> fitted = edfsemi.fit("y ~ a + x1 + x2 + x3 + x4 + x5", data, treatment="a", family="poisson")
    >>> fitted.effect().params.round(1)
    1 vs 0    0.6
    dtype: float64
    """
    caller = sys._getframe(1)
    family, link = family_and_link(family, link)
    _check_options(folds, repeats, clip, random_state, n_jobs, sieve)
    beside = {"weights": weights, "cluster": cluster, "strata": strata, "exposure": exposure, "trials": trials}
    models = outcome_model, treatment_model, missing_model, exposure_model
    arguments: dict[str, Any] = {
        "formula": formula,
        "treatment": treatment,
        "family": family,
        "link": link,
        "models": models,
        "treatment_type": treatment_type,
        "dose_range": dose_range,
        "sieve": sieve,
        "folds": folds if isinstance(folds, numbers.Number) else 0,
        "repeats": repeats,
        "clip": None if isinstance(clip, str) else clip,
        "beside": beside | ({} if isinstance(folds, numbers.Number) else {"folds": folds}),
        "missing": missing,
        "caller": ChainMap(caller.f_locals, caller.f_globals),
        "random_state": random_state,
        "n_jobs": n_jobs,
        "progress": wants_progress(progress),
    }
    if is_dask_frame(data):
        fitted = fit_blocks(_cross_fitted, data, arguments, keep_all_columns=any(map(reads_frames, models)))
    else:
        fitted = Fit(_cross_fitted(data, **arguments))
    for note in fitted.warnings:
        warn(note)
    return fitted


def _cross_fitted(
    data: Any,
    *,
    formula: str,
    treatment: str,
    family: Family,
    link: str | Link | None,
    models: tuple[Any, ...],
    treatment_type: str,
    dose_range: Any,
    sieve: Sieve | None,
    folds: int,
    repeats: int,
    clip: float | None,
    beside: dict[str, Any],
    missing: str,
    caller: Mapping[str, Any],
    random_state: int | None,
    n_jobs: int | None,
    progress: bool,
    blocks: int = 1,
    span: tuple[float, ...] = (),
) -> Record:
    """The fit of rows that are in memory. They may be one of several like ``blocks``, whose doses have a ``span``."""
    sample = make_sample(
        formula,
        data,
        treatment,
        family,
        caller=caller,
        treatment_type="continuous" if sieve is not None and treatment_type == "auto" else treatment_type,
        dose_range=_dose_range(dose_range, sieve),
        missing=missing,
        beside=beside,
        keep_all_columns=any(map(reads_frames, models)),
    )
    learners = choose_learners(sample, *models)
    rng = np.random.default_rng(random_state)
    splits = [make_folds(sample, folds, rng) for _ in range(repeats)]

    with one_blas_thread():
        basis = _basis(sample, sieve, blocks)
        if family.needs_estimate:
            pilot = pilot_family(sample.outcome_rows.take(sample.seen), sample.likelihood.take(sample.seen))
            sample = replace(sample, likelihood=replace(sample.likelihood, family=pilot))
    a = sample.treatment.values
    grid = Grid.around(basis, a, sample.weights, span) if isinstance(basis, Sieve) else None
    nodes = basis.nodes if grid is None else grid.asked
    require_memory("The table of predictions", 2 * repeats * len(sample), len(nodes))
    floors = Floors.of(clip, basis, a, sample.seen, sample.weights)
    shared = isinstance(learners["outcome"], JointLearner) and learners["outcome"] is learners["treatment"]
    likelihood = sample.likelihood
    score_weights = sample.weights if likelihood.exposure is None else likelihood.sizes / likelihood.sizes.mean()
    target = Target(get_link(link, sample.likelihood.family), basis, floors.least(basis), score_weights)
    plan = Plan(
        sample=sample,
        learners=learners,
        nodes=nodes,
        folds=splits,
        seed=int(rng.integers(2**31)),
        target=target if shared and sample.seen.all() else None,
        progress=progress,
        stabilised=basis.is_stabilised,
    )
    predictions = cross_fit(plan, n_jobs)

    given = {key: value for key, value in beside.items() if value is not None and key != "folds"}
    names = {key: _name(key, value, len(sample.index)) for key, value in given.items()}
    with one_blas_thread():
        record = _record(plan, predictions, basis, grid, floors, family, link, formula, names)
        return replace(record, notes=(*record.notes, *notes_on_fit(record)))


def _check_options(folds: Any, repeats: int, clip: Any, random_state: Any, n_jobs: Any, sieve: Any) -> None:
    require_count("repeats", repeats)
    if not (isinstance(clip, str) and clip == "auto"):
        require_between("clip", clip, 0, 0.5, from_low=True)
    if folds is None or isinstance(folds, numbers.Number):
        require_count("folds", folds)
    elif repeats > 1:
        raise EdfsemiError("repeats draws new folds each time, so it cannot be used with fold labels.")
    if random_state is not None:
        require_count("random_state", random_state, least=0)
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise EdfsemiError(f"n_jobs must be a number of workers, or -1 for one on each core; got {n_jobs!r}.")
    if sieve is not None and not isinstance(sieve, Sieve):
        raise EdfsemiError(f"sieve must be an edfsemi.Sieve, such as Sieve(degree=3, dimension=6); got {sieve!r}.")


def _dose_range(given: Any, sieve: Sieve | None) -> Any:
    if sieve is None or isinstance(sieve.domain, UnsetDomain):
        return given
    if given is not None and not np.array_equal(given, sieve.domain):
        raise EdfsemiError(f"dose_range is {given}, but the sieve's domain is {sieve.domain}. Give just one.")
    return sieve.domain


def _basis(sample: Sample, sieve: Sieve | None, blocks: int) -> Basis:
    treatment, seen = sample.treatment, sample.seen
    if treatment.levels is not None:
        if sieve is not None:
            raise EdfsemiError(f"sieve is for a dose, but {treatment.name!r} is discrete.")
        return Levels(len(treatment.levels))
    if sieve is None:
        sieve = choose_sieve(
            sample.likelihood.y[seen],
            treatment.values[seen],
            lambda rows: sample.outcome_rows.take(np.flatnonzero(seen)[rows]).covariates,
            treatment.dose_range,
            None if sample.cluster is None else sample.cluster[seen],
            measure="doses",
            blocks=blocks,
        )
    sieve = replace(sieve, domain=treatment.dose_range)
    if sieve.is_stabilised:
        return sieve.placed_on(treatment.values, sample.weights)
    distinct = len(np.unique(treatment.values[:100_000]))
    if sieve.dimension > distinct:
        raise EdfsemiError(f"The sieve has {sieve.dimension} functions, but there are only {distinct} doses.")
    return sieve


def _name(key: str, given: Any, rows: int) -> str:
    """What to call an argument that is a column, a list of columns, or values."""
    if isinstance(given, list | tuple) and len(given) != rows:
        return ", ".join(map(str, given))
    return given if isinstance(given, str) else key


def _record(
    plan: Plan,
    predictions: Predictions,
    basis: Basis,
    grid: Grid | None,
    floors: Floors,
    family: Family,
    link: str | Link | None,
    formula: str,
    names: dict[str, str],
) -> Record:
    sample, treatment, times = plan.sample, plan.sample.treatment, plan.sample.likelihood.exposure
    estimated = family.needs_estimate
    if estimated:
        mu = np.mean([repeat["mu_observed"][sample.seen] for repeat in predictions.repeats], axis=0)
        family = replace(sample.likelihood, family=family).take(sample.seen).estimated_family(mu)

    repeats, fluctuated, floor, a = [], [], [], treatment.values.copy()
    for repeat in predictions.repeats:
        tables, under = floored_tables(
            basis, sample.likelihood.y, a, sample.weights, repeat, floors, grid, family.mean_range
        )
        if times is not None and "exposure_observed" in repeat:
            tables = replace(
                tables, relative_exposure=relative_exposure(times, repeat["exposure_observed"], sample.seen)
            )
        repeats.append(tables)
        floor.append(under)
        if "mu_star" in repeat:
            star = repeat["mu_star"][:, slice(None) if grid is None else grid.nodes]
            fluctuated.append(replace(tables, mu=star, mu_observed=repeat["mu_star_observed"], surface=None))

    labels = Labels(
        formula=formula,
        outcome=sample.outcome_name,
        treatment=treatment.name,
        levels=None if treatment.levels is None else tuple(map(savable, treatment.levels)),
        models={role: describe(learner) for role, learner in plan.learners.items()},
        columns=names,
        folds=int(plan.folds[0].max()) + 1,
        clip=floors.rho,
        floor=tuple(np.max(floor, axis=0).tolist()),
        family_estimated=estimated,
    )
    return Record(
        labels=labels,
        family=family,
        link=get_link(link, family),
        repeats=tuple(repeats),
        fluctuated=tuple(fluctuated),
        covariates=plain_categories(sample.covariates, len(sample)),
        cluster=sample.cluster,
        exposure=times,
        trials=sample.trials,
        index=sample.index,
        kept=sample.kept,
        reports=predictions.reports,
        notes=(*sample.notes, *predictions.notes, *_overfitting_notes(plan)),
        strata=sample.strata,
        stratum_sizes=sample.stratum_sizes,
    )


def _overfitting_notes(plan: Plan) -> list[EdfsemiWarning]:
    flexible = [describe(model) for model in plan.learners.values() if not getattr(model, "parametric", False)]
    if plan.folds[0].max() > 0 or not flexible:
        return []
    return [
        ModelWarning(
            f"With folds=1, a flexible model ({flexible[0]}) predicts the rows that it was fitted to, "
            "which can make intervals too narrow. Use folds=5."
        )
    ]
