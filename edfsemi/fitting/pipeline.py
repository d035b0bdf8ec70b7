"""From a frame in memory to a record. Each step is another layer's work."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import one_blas_thread
from edfsemi.data.folds import make_folds
from edfsemi.data.sample import Sample, make_sample
from edfsemi.data.size_limits import require_memory
from edfsemi.errors import EdfsemiError
from edfsemi.families import Family, get_link
from edfsemi.fitting.hazards import HazardModels
from edfsemi.fitting.in_sample import with_leverage
from edfsemi.fitting.options import Options
from edfsemi.learners.choose import choose_learners
from edfsemi.learners.glm.learner import pilot_family
from edfsemi.nuisance.crossfit import Plan, Predictions, cross_fit
from edfsemi.nuisance.functions import nuisance_functions
from edfsemi.nuisance.known import Known
from edfsemi.nuisance.protocols import JointLearner, Target, describe
from edfsemi.results.diagnostics.checks import check_fit
from edfsemi.results.record import Labels, Record, Trial, plain_categories, savable
from edfsemi.semiparametric.basis import Basis, Levels, Sieve
from edfsemi.semiparametric.dimension import default_sieve, settle_sieve
from edfsemi.semiparametric.floors import Floors, floored_tables, probability_floor
from edfsemi.semiparametric.remainder import jackknife_variance
from edfsemi.semiparametric.surface import Grid


class AllDoses(NamedTuple):
    """The doses of several like blocks of rows, which share their range, their knots and their ``span``."""

    values: Array
    weights: Array
    dose_range: tuple[float, float]
    span: tuple[float, float]


def cross_fitted(data: Any, options: Options, whole: AllDoses | None = None) -> Record:
    """The fit of some rows. They may be one block of a ``whole``."""
    return fit_sample(read_sample(data, options), options, whole)


def fit_sample(
    sample: Sample, options: Options, whole: AllDoses | None = None, hazards: HazardModels | None = None
) -> Record:
    """For a time to an event, ``hazards`` take the place of the outcome's model."""
    span = whole.span if whole else ()
    with one_blas_thread():
        basis = _basis(sample, options, whole)
        sample = _with_pilot_family(sample)
    grid = Grid.around(basis, sample.treatment.values, sample.weights, span) if isinstance(basis, Sieve) else None
    floors = Floors.of(options.clip, basis, sample.treatment.values, sample.weights, options.blocks)
    plan = _plan(sample, options, basis, grid, floors, hazards)
    predictions = cross_fit(plan, options.n_jobs)
    with one_blas_thread():
        censored = hazards.finished(plan, predictions, probability_floor(options.clip)) if hazards else None
        record = replace(_record(sample, options, plan, predictions, basis, grid, floors), censored=censored)
        record = _finished(record, sample, plan.functions[0].learner, options.is_trial)
        return replace(record, notes=(*record.notes, *check_fit(record)))


def read_sample(data: Any, options: Options, outcome: Any = None) -> Sample:
    """The rows that are analysed, checked."""
    return make_sample(
        options.formula,
        data,
        options.treatment,
        options.family,
        caller=options.caller,
        treatment_type=options.treatment_type,
        dose_range=options.dose_range,
        missing=options.missing,
        design_columns=options.design_columns,
        keep_all_columns=options.reads_any_column,
        outcome=outcome,
        blocks=options.blocks,
    )


def _basis(sample: Sample, options: Options, whole: AllDoses | None) -> Basis:
    treatment, observed, sieve = sample.treatment, sample.observed, options.sieve
    if treatment.levels is not None:
        if sieve is not None:
            raise EdfsemiError(f"sieve is for a dose, but {treatment.name!r} is discrete.")
        return Levels(len(treatment.levels))
    if sieve is None:
        cluster = None if sample.cluster is None else sample.cluster[observed]
        sieve = default_sieve(treatment.values[observed], treatment.dose_range, cluster, options.blocks)
    if whole is not None:  # The sieve keeps these knots.
        sieve = settle_sieve(sieve, treatment.dose_range, whole.values, whole.weights)
    return settle_sieve(sieve, treatment.dose_range, treatment.values, sample.weights)


def _with_pilot_family(sample: Sample) -> Sample:
    """The learners need values for the family's unknown parameters."""
    if not sample.likelihood.family.needs_estimate:
        return sample
    pilot = pilot_family(sample.outcome_rows.take(sample.observed), sample.likelihood.take(sample.observed))
    return replace(sample, likelihood=replace(sample.likelihood, family=pilot))


def _plan(
    sample: Sample, options: Options, basis: Basis, grid: Grid | None, floors: Floors, hazards: HazardModels | None
) -> Plan:
    functions = nuisance_functions(sample, options.models, partial(probability_floor, options.clip))
    outcome, treatment, *_ = functions = choose_learners(hazards.around(functions[1]) if hazards else functions, sample)
    nodes, likelihood, target = basis.nodes if grid is None else grid.asked, sample.likelihood, None
    require_memory("The table of predictions", 2 * options.repeats * len(sample), len(nodes))
    link = get_link(options.link, likelihood.family)
    functions[0] = outcome = replace(outcome, jackknifed=link.name != "identity" or hazards is not None)
    is_shared = isinstance(outcome.learner, JointLearner) and outcome.learner is treatment.learner
    if is_shared and sample.observed.all() and not hazards:
        weights = sample.weights if likelihood.exposure is None else likelihood.sizes / likelihood.sizes.mean()
        target = Target(link, basis.coarse, floors.least(basis), weights)
        functions[0] = replace(outcome, rows=sample.joint_rows)
    rng = np.random.default_rng(options.random_state)
    folds = [make_folds(sample, options.folds, rng) for _ in range(options.repeats)]
    seed = int(rng.integers(2**31))
    return Plan(functions, nodes, folds, sample.cluster, seed, options.progress, basis.is_stabilised, target)


def _finished(record: Record, sample: Sample, outcome_learner: Any, is_trial: bool) -> Record:
    """The record with any randomisation, and with what a fit in sample cost in degrees of freedom.

    A trial takes predictions that the user supplied as they are, and so those of a model that was fitted to every row,
    which is what a protocol usually names. Cross-fitted ones are shrunk.
    """
    is_fitted, trial = not isinstance(outcome_learner, Known), Trial(sample.trial_strata) if is_trial else None
    record = replace(record, trial=trial)
    if is_fitted and record.labels.folds == 1:
        record = with_leverage(record, sample, getattr(outcome_learner, "parametric", False))
    if trial is None or record.censored is not None:  # the latter has no means until a time is asked for
        return record
    return record.randomised(trial, shrink=is_fitted and record.labels.folds > 1)


def _family(given: Family, sample: Sample, predictions: Predictions) -> Family:
    """The family, with its unknown parameters estimated from the out-of-fold means."""
    if not given.needs_estimate:
        return given
    mu = np.mean([repeat["mu_observed"][sample.observed] for repeat in predictions.repeats], axis=0)
    return replace(sample.likelihood, family=given).take(sample.observed).estimated_family(mu)


def _mu_variance(plan: Plan, predictions: Predictions, repeat: int) -> Array | None:
    """The outcome model's variance over the folds, unless it has none."""
    outcome = plan.functions[0]
    each = predictions.in_common.get((repeat, "mu"))
    if each is None or not np.ptp(each, axis=0).any():
        return None
    likelihood, rows = outcome.response, plan.jackknife_rows
    mu = np.clip(np.transpose(each), *likelihood.take(~np.isnan(likelihood.y)).resolvable_range())
    variance = np.full(len(likelihood.y), np.nan)
    variance[rows] = jackknife_variance(mu, plan.folds[repeat][rows], likelihood.family.mean_range)
    return variance


def _record(
    sample: Sample,
    options: Options,
    plan: Plan,
    predictions: Predictions,
    basis: Basis,
    grid: Grid | None,
    floors: Floors,
) -> Record:
    family, treatment = _family(options.family, sample, predictions), sample.treatment
    repeats, fluctuated, floor, y, a = [], [], [], sample.likelihood.y, treatment.values.copy()
    for number, repeat in enumerate(predictions.repeats):
        star, star_observed = repeat.pop("mu_star", None), repeat.pop("mu_star_observed", None)
        if sample.likelihood.exposure is not None and "size_observed" in repeat:
            repeat["relative_exposure"] = sample.likelihood.exposure / repeat["size_observed"]
        tables, under = floored_tables(basis, y, a, sample.weights, repeat, floors, grid, family.mean_range)
        tables = replace(tables, mu_variance=_mu_variance(plan, predictions, number))
        repeats.append(tables)
        floor.append(under)
        if star is not None and star_observed is not None:
            star = star if grid is None else star[:, grid.nodes]
            fluctuated.append(replace(tables, mu=star, mu_observed=star_observed, surface=None))

    labels = Labels(
        formula=options.formula,
        outcome=sample.outcome_name,
        treatment=treatment.name,
        levels=None if treatment.levels is None else tuple(map(savable, treatment.levels)),
        models={function.role: describe(function.learner) for function in plan.functions},
        columns=options.column_names(len(sample.index)),
        folds=int(plan.folds[0].max()) + 1,
        clip=probability_floor(options.clip, float(np.average(sample.observed, weights=sample.weights))),
        floor=tuple(np.max(floor, axis=0).tolist()),
        family_estimated=options.family.needs_estimate,
    )
    return Record(
        labels=labels,
        family=family,
        link=get_link(options.link, family),
        repeats=tuple(repeats),
        fluctuated=tuple(fluctuated),
        covariates=plain_categories(sample.covariates, len(sample)),
        cluster=sample.cluster,
        exposure=sample.likelihood.exposure,
        trials=sample.trials,
        index=sample.index,
        kept=sample.kept,
        reports=predictions.reports,
        notes=(*sample.notes, *predictions.notes),
        strata=sample.strata,
        stratum_sizes=sample.stratum_sizes,
    )
