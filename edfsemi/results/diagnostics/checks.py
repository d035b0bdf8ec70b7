"""The checks that all questions share: of a fit, of a question before it is solved, and of its answer.

Each returns its warnings, and raises its refusals.
"""

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning, TargetingWarning
from edfsemi.results.description import METHODS, Estimator
from edfsemi.results.diagnostics.census import Census
from edfsemi.results.diagnostics.edges import check_edges, check_event_counts, check_events, check_range, check_ratios
from edfsemi.results.diagnostics.empty_cells import check_empty_cells
from edfsemi.results.diagnostics.few_rows import check_few_rows
from edfsemi.results.diagnostics.overlap import check_overlap, weighting
from edfsemi.results.diagnostics.remainder import bias_table, check_remainder
from edfsemi.results.diagnostics.strata import check_strata
from edfsemi.results.estimate import Estimate
from edfsemi.results.groups import Group
from edfsemi.results.record import Record
from edfsemi.semiparametric.curvature import Bias
from edfsemi.semiparametric.variance import cluster_totals

_FEW_UNITS = 10
_FEWEST_ROWS = 5


def check_fit(record: Record) -> list[EdfsemiWarning]:
    """What holds for every question."""
    everyone = Group(tuple(record.basis.nodes))
    notes = check_overlap(record, everyone, weighting(record, everyone))
    notes += [] if record.censored else check_outcomes(record)  # a survival fit has none until a time is asked for
    return notes + _mass_points(record) + _few_units(record) + check_strata(record)


def check_outcomes(record: Record) -> list[EdfsemiWarning]:
    """Whether some arm, or some cell of one, has no events."""
    return check_events(record) + check_empty_cells(record)


def check_census(record: Record, census: dict[Group, Census], estimator: Estimator) -> list[EdfsemiWarning]:
    """Whether a question's groups have the rows, the events and the overlap. The fit has spoken for everyone's."""
    for group, counted in census.items():
        if lack := _lack_of_rows(record, group, counted):
            raise EdfsemiError(f"{lack} Use larger subgroups.")
    events = {group: counted.events for group, counted in census.items()}
    notes = check_event_counts(record, events, estimator.ratio or record.link_on(estimator.scale))
    for group, counted in census.items():
        notes += [] if counted.weighting is None else check_overlap(record, group, counted.weighting)
    return notes


def check_cells(record: Record, census: dict[Group, Census], estimator: Estimator) -> list[EdfsemiWarning]:
    """The same of a modifier's categories. A lack of rows in one spoils only some terms, and is not refused."""
    lacks = {group: _lack_of_rows(record, group, counted) for group, counted in census.items()}
    advice = "Its effect rests on the outcome model, and its interval is unreliable. Merge it with another."
    notes: list[EdfsemiWarning] = [DataWarning(f"{lack} {advice}") for lack in filter(None, lacks.values())]
    events = {group: counted.events for group, counted in census.items() if not lacks[group]}
    return notes[:1] + check_event_counts(record, events, record.link_on(estimator.scale))


def check_predictions(record: Record, groups: list[Group], estimator: Estimator) -> list[EdfsemiWarning]:
    """Whether the models can answer for these groups."""
    notes = check_edges(record, groups, estimator)
    if masks := [group.subgroup.mask for group in groups if not group.subgroup.by_name]:
        notes += check_defined_by_covariates(record, "subgroups in by", np.transpose(np.array(masks)), estimator)
    return notes


def check_answer(record: Record, estimate: Estimate, score: Array, bias: Bias | None) -> list[EdfsemiWarning]:
    """Whether its intervals can be trusted. ``score`` and ``bias`` are those of its coefficients."""
    notes = check_few_rows(record, estimate) + _unsolved_score(estimate, score)
    notes += [] if bias is None else check_remainder(bias_table(estimate, bias))
    return notes + check_ratios(estimate) + check_range(record, estimate.inference.values, estimate.inference.bounds)


def check_defined_by_covariates(
    record: Record, what: str, columns: Array, estimator: Estimator
) -> list[EdfsemiWarning]:
    """What the covariates define cannot predict the residuals of a good model. Other variables often do."""
    if record.trial is not None and record.link_on(estimator.scale).name == "identity":
        return _check_baseline(record, what, columns)
    if not _predicts(record, columns, record.first.residuals):
        return []
    return [
        DataWarning(
            f"The {what} predict the outcome beyond the outcome model. Unless the covariates define "
            "them, their estimates are biased: add the variable to the formula."
        )
    ]


def require_meaning(record: Record, estimator: Estimator) -> None:
    """Refuse a scale or a method that this fit cannot have, whatever its rows."""
    if estimator.scale == "odds_ratio" and record.family.mean_range != (0, 1):
        raise EdfsemiError(
            f"An odds ratio compares probabilities, and has no meaning for {record.family.name} outcomes."
        )
    if estimator.method == "treg" and not record.fluctuated:
        why = (
            "The network's fluctuation does not weight for missing outcomes."
            if np.isnan(record.first.y).any()
            else "It needs the shared network: outcome_model='net' and treatment_model='net'."
        )
        raise EdfsemiError(f"method='treg' is not available. {why} method='tmle' targets any model.")


def _check_baseline(record: Record, what: str, columns: Array) -> list[EdfsemiWarning]:
    """In a trial, any variable from before the randomisation will do. Only a later one can differ between arms."""
    excess = (record.arms[:, None] == record.basis.nodes) - record.first.pi
    if not any(_predicts(record, columns, arm) for arm in excess.T):
        return []
    found = f"The {what} differ between the arms by more than chance explains."
    return [DataWarning(f"{found} If they were measured after the randomisation, their estimates are biased.")]


def _predicts(record: Record, columns: Array, residuals: Array) -> bool:
    scores = cluster_totals((record.first.weights * residuals)[:, None] * columns, record.cluster)
    return bool(np.any(np.abs(scores.sum(axis=0)) > 4 * np.linalg.norm(scores, axis=0)))


def _lack_of_rows(record: Record, group: Group, counted: Census) -> str:
    """A sentence, if a subgroup has next to no outcomes at a treatment that it is asked about."""
    if not group.subgroup.by:
        return ""
    subject, counts = f"The {group.subgroup}", counted.outcomes
    for cell in group.cells(record):
        if counts[cell] < _FEWEST_ROWS:
            return f"{subject} has {counts[cell]} outcomes with {record.describe_cell(cell)}, and needs {_FEWEST_ROWS}."
    if counted.observed < _FEWEST_ROWS:
        return f"{subject} has {counted.observed} outcomes, and needs {_FEWEST_ROWS}."
    return f"{subject} has a treatment in just one cluster, so it has no standard error." * (1 in counted.clusters)


def _few_units(record: Record) -> list[EdfsemiWarning]:
    """A trial's rows, and those of a fit in sample, have degrees of freedom that allow for being few."""
    if record.cluster is not None:
        unit, counts, so = "clusters", record.units.clusters_by_arm(record.arms), "even t intervals are rough."
    elif record.trial is None and not record.leverage:
        unit, counts, so = "rows", np.bincount(record.arms), "intervals are too narrow."
        so += " If they are totals, give each outcome's count, with frequencies=." * (record.trials is not None)
    else:
        return []
    fewest, total = counts.min(), record.units.count
    if min(total, 2 * fewest) >= _FEW_UNITS:
        return []
    which = f"{total} {unit}" if total < _FEW_UNITS else f"{fewest} {unit} at one level"
    return [DataWarning(f"With only {which}, {so}", fault="few units", shown_by="all")]


def _mass_points(record: Record) -> list[EdfsemiWarning]:
    """The paper's sieve divides by a density, which a heaped dose does not have."""
    if record.sieve is None or record.sieve.is_stabilised:
        return []
    distinct, counts = np.unique(record.first.a, return_counts=True)
    shares = counts / counts.sum()
    heaped = (counts >= 5) & ((shares >= 0.05) | (counts >= 8 * np.median(counts)))
    heaped &= (distinct >= record.sieve.domain[0]) & (distinct <= record.sieve.domain[1])
    if shares[heaped].sum() < 0.05:
        return []
    largest = np.flatnonzero(heaped)[np.argsort(-counts[heaped], kind="stable")][:3]
    listed = ", ".join(f"{distinct[i]:g} ({shares[i]:.0%} of rows)" for i in largest)
    return [
        DataWarning(
            f"The dose {record.labels.treatment!r} has mass points, the largest at {listed}. A sieve with the uniform "
            "measure needs a density, which describes them poorly. Use Sieve(measure='doses'), or leave sieve= out.",
            fault="mass points",
            shown_by="most",
        )
    ]


def _unsolved_score(estimate: Estimate, score: Array) -> list[EdfsemiWarning]:
    method, se = estimate.description.estimator.method, estimate.inference.se
    if method not in ("tmle", "treg"):
        return []
    worst = float(np.max(np.abs(estimate.inference.jacobian @ score) / np.where(se > 0, se, np.inf)))
    if worst <= 0.25:
        return []
    way_out = "method='tmle' solves it" if method == "treg" else "Check overlap(), and the number of events"
    return [
        TargetingWarning(
            f"The {METHODS[method]} estimate is {worst:.2g} standard errors from solving its score equation, "
            f"so its interval may not cover. {way_out}."
        )
    ]
