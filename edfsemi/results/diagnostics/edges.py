"""Notice outcomes and predictions at the edge of the family's range, where links and ratios break down."""

from itertools import product

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import subsample
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning, ModelWarning
from edfsemi.families import Link
from edfsemi.families.links import unbounded_link
from edfsemi.results.description import Estimator
from edfsemi.results.estimate import Estimate
from edfsemi.results.groups import WHOLE_SAMPLE, Group, Subgroup
from edfsemi.results.record import Record
from edfsemi.results.words import label_text
from edfsemi.semiparametric.projection import Information
from edfsemi.semiparametric.tables import Tables

_FEW_EVENTS = 5
_COMMON = 10  # events; where as many are expected, none is a chance of 1 in 20,000
_LONGEST_FLUCTUATION = 10.0  # on the log or logit scale: a factor of 22,000
_LARGEST_LOG_SE = 2.0  # at which a ratio's upper limit is 2,500 times its lower
_MOST_INFLATION = 1.5  # of a standard error, from counting every unit alike
BY_INFORMATION = "Use coefficient(), which counts each unit by its information, or scale='ratio' or 'difference'."
_WAY_OUT = "Use scale='difference' or scale='response'."


def check_events(record: Record) -> list[EdfsemiWarning]:
    """A warning, if a level or a stretch of doses has no events."""
    if is_one_sided(record):
        return []
    return [
        DataWarning(
            f"{_no_events(record, cell, edge)}. Links and ratios there are infinite, and the interval for its mean "
            "is too narrow.",
            shown_by="all",
        )
        for edge in filter(np.isfinite, record.family.mean_range)
        for cell in np.flatnonzero(off_edge(record, WHOLE_SAMPLE, edge) == 0)[:1]
    ]


def is_one_sided(record: Record) -> bool:
    """Whether a binary outcome is common in each arm but the first, and absent there, as a treatment's take-up may be.

    Differences then owe next to none of their variance to that arm, so only a question about its own mean is warned.
    """
    if record.sieve or record.censored or record.outcome.measure != "risk":
        return False
    events = off_edge(record, WHOLE_SAMPLE, 0)
    if events[0]:
        return False
    rows = record.basis.coarse.counts(record.first.a[~np.isnan(record.outcomes)])
    return bool(np.all((events * np.minimum(rows[0] / rows, 1))[1:] >= _COMMON))


def check_control_mean(record: Record, levels: Array) -> list[EdfsemiWarning]:
    """What `check_events` left unsaid, for a question about the means at these levels."""
    if 0 not in levels or not is_one_sided(record):
        return []
    unless = "Differences stand. Unless no event could happen there, the interval for that mean is too narrow."
    return [DataWarning(f"{_no_events(record, 0, 0)}. {unless}")]


def check_event_counts(record: Record, events: dict[Group, dict[float, Array]], link: Link) -> list[EdfsemiWarning]:
    """Refuse a scale on which a want of events makes the answer infinite, and warn of few. ``link`` is the scale's."""
    notes: list[EdfsemiWarning] = []
    for edge, group in product(filter(np.isfinite, record.family.mean_range), events):
        if edge not in link.domain and not group.subgroup.by:
            continue  # the fit's own warnings cover this
        counts, cells, where = events[group][edge], group.cells(record), group.subgroup.where
        if not cells:  # a question about all the doses together
            if not counts.any() and edge in link.domain:
                raise EdfsemiError(f"There are no events{where}, so this scale is infinite. {_WAY_OUT}")
            continue
        cell = cells[counts[cells].argmin()]
        if counts[cell] == 0 and edge in link.domain:
            raise EdfsemiError(f"{_no_events(record, cell, edge)}{where}, so this scale is infinite. {_WAY_OUT}")
        if counts[cell] == 0 == cell == edge and len(cells) > 1 and is_one_sided(record):
            cell = min(cells[1:], key=counts.__getitem__)
        if counts[cell] < _FEW_EVENTS and not notes:
            found, why = f"outcomes differ from {edge:g}", ""
            if record.trials is not None:
                found = f"rows have any {'failures' if edge else 'successes'}"
                why = " The variance comes from the spread between rows, however many trials each holds."
            found = f"Only {counts[cell]} {found} at {record.describe_cell(cell)}{where}"
            notes.append(DataWarning(f"{found}, so intervals on this scale are unreliable.{why}"))
    return notes


def check_range(record: Record, means: Array, bounds: tuple[float, float]) -> list[EdfsemiWarning]:
    """A warning, if the one-step correction has taken means out of the family's range."""
    outside = np.sum((means < bounds[0]) | (means > bounds[1]))
    if outside < len(means) / 5 and record.sieve is not None:  # the thin end of a curve of rare events
        return []
    found = f"{outside} of the estimated means lie outside the {record.family.name} family's range"
    return [DataWarning(f"{found}, and are shown on its edge. method='tmle' keeps them inside it.")] if outside else []


def check_ratios(estimate: Estimate) -> list[EdfsemiWarning]:
    """A warning, if a mean in a ratio is so near an edge that the ratio's limits run to huge numbers."""
    lost = estimate.inference.se > _LARGEST_LOG_SE
    if not (estimate.description.is_ratio and lost.any()):
        return []
    others = f" and {lost.sum() - 1} more" * bool(lost.sum() > 1)
    return [
        DataWarning(
            f"A mean in the ratio {label_text(estimate.params.index[lost][0])}{others} cannot be told from the edge of "
            "its range, so those limits say nothing. Use scale='difference'."
        )
    ]


def check_edges(record: Record, groups: list[Group], estimator: Estimator) -> list[EdfsemiWarning]:
    """Refuse a question whose answer the data put at infinity, and warn about one that nearly is."""
    notes: list[EdfsemiWarning] = []
    link, ratio = record.link_on(estimator.scale), estimator.ratio
    edges = [edge for edge in (ratio or link).domain if np.isfinite(edge) and edge in record.family.mean_range]
    if estimator.counts_edges and edges:
        cells = sorted({cell for group in groups for cell in group.cells(record)})
        notes += _edge_predictions(record, edges, cells) or _carried_by_edges(record, groups)
    if ratio is None and link.name == "canonical" and record.labels.family_estimated:
        notes.append(
            ModelWarning(
                "The canonical link depends on the family's estimated parameter, which the intervals treat as "
                "known. Give that parameter, or use link='log'."
            )
        )
    return notes


def require_finite_fluctuation(record: Record, link: Link, before: Tables, after: Tables) -> None:
    """Refuse a link-scale TMLE whose means ran towards an edge, as they do over doses that have no events."""
    if link.name == "identity" or not np.isfinite(record.family.mean_range).any():
        return
    free = unbounded_link(*record.family.mean_range)
    if np.abs(free(after.mu[0]) - free(before.mu[0])).max() > _LONGEST_FLUCTUATION:
        raise EdfsemiError(
            "TMLE pushes the means to the edge of their range, where there are too few events for this scale. "
            f"{_WAY_OUT} For a dose, narrow dose_range or use a smaller sieve."
        )


def _no_events(record: Record, cell: int, edge: float) -> str:
    if record.basis.coarse.counts(record.first.a)[cell] == 0:
        return f"No row has {record.describe_cell(cell)} (use a smaller sieve, or a narrower dose_range)"
    return f"No events: {record.labels.outcome!r} is {edge:g} in every row with {record.describe_cell(cell)}"


def off_edge(record: Record, subgroup: Subgroup, edge: float) -> Array:
    """For each level or basis function, the number of the subgroup's outcomes that are not on an edge."""
    counted = np.abs(record.outcomes - edge) > 0
    return record.basis.coarse.counts(record.first.a[counted if subgroup.mask is None else counted & subgroup.mask])


def _edge_predictions(record: Record, edges: list[float], cells: list[int]) -> list[EdfsemiWarning]:
    rows = subsample(len(record))
    bounds, average = dict(zip(record.family.mean_range, record.resolvable_range)), np.nanmean(record.outcomes)
    shares = np.zeros(2)
    for tables in record.repeats:
        mu = tables.mu if record.sieve else tables.mu[:, cells]
        extremes = tables.extremes if record.sieve else (mu.min(), mu.max())
        for edge in edges:
            nearest = min(abs(extreme - edge) for extreme in extremes)
            if nearest < min(1e-8 * abs(average - edge), abs(bounds[edge] - edge) / 2):
                raise EdfsemiError(
                    f"The outcome model predicts a mean of {edge:g} for some rows (separation), where the "
                    f"{record.link.name} link is infinite. {_WAY_OUT} If a rare category is the cause, merge it."
                )
            margins = np.abs((mu[rows] - edge) / (bounds[edge] - edge))
            # A stack's average can lie a little inside the bound that its members have reached.
            shares += np.mean([margins <= 1.001, margins <= 2], axis=1).max(axis=1) / len(record.repeats)
    found = "{:.0%} of the predicted means are too near the edge of their range for these data to measure"
    if shares[1] > 0.5:
        raise EdfsemiError(f"{found.format(shares[1])} (separation), so the link scale is not estimable. {_WAY_OUT}")
    if shares[0] > 0.05:
        return [
            ModelWarning(
                f"{found.format(shares[0])}, so link-scale intervals are unreliable. {BY_INFORMATION}",
                fault="means near the edge",
                shown_by="most",
            )
        ]
    return []


def relative_information(record: Record, rows: Array | slice) -> Array:
    """What some rows tell about the link scale, over the mean for all rows. It is small near an edge."""
    information, sample = Information(record.link, record.family), subsample(len(record))
    some, every = (np.mean([each.mu_observed[part] for each in record.repeats], axis=0) for part in (rows, sample))
    return information(some) / information(every).mean()


def _carried_by_edges(record: Record, groups: list[Group]) -> list[EdfsemiWarning]:
    """A warning, if the rows that tell least about the link scale make its estimate far less precise than the others.

    With ``omega`` for their information, a mean of ``g(mu)`` has a variance like the mean of ``1 / omega``, where a
    GLM's coefficient has one like 1 over the mean of ``omega``.
    """
    rows = subsample(len(record))
    tables, omega, arms = record.first.take(rows), relative_information(record, rows), record.arms[rows]
    for group in groups:
        weights = tables.weights * group.population(tables, rows).chance
        weights = weights if record.sieve else weights * np.isin(arms, group.cells(record))
        totals, variances, precisions = (np.bincount(arms, weights * each) for each in (1, 1 / omega, omega))
        asked = totals > 0
        alike, informed = np.sum(variances[asked] / totals[asked]), np.sum(totals[asked] / precisions[asked])
        if alike <= _MOST_INFLATION**2 * informed:
            continue
        order = np.argsort(omega)
        carriers = order[: 1 + np.searchsorted(np.cumsum((weights / omega)[order]), variances.sum() / 2)]
        typical = np.median(tables.mu_observed[carriers])
        edge = min(record.family.mean_range, key=lambda edge: abs(typical - edge))
        # Where the variance outgrows the link, as the inverse Gaussian's does the log, large means tell least.
        is_large = np.isinf(record.family.mean_range[1]) and typical > np.median(tables.mu_observed)
        where = "large" if is_large else f"near {edge:g}"
        return [
            DataWarning(
                f"Rows whose predicted {record.outcome.measure} is {where} carry the link-scale estimate"
                f"{group.subgroup.where}: {max(weights[carriers].sum() / totals.sum(), 0.01):.0%} of the rows bring "
                "half its variance. This scale counts everyone alike, however little they can tell, so it is "
                f"imprecise here, and may disagree with the other scales. {BY_INFORMATION}",
                fault="carried by the edge",
                shown_by="most",
            )
        ]
    return []
