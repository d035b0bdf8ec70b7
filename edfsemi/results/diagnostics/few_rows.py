"""Notice when a few rows or clusters carry an estimate's variance."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiWarning
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.edges import BY_INFORMATION, relative_information
from edfsemi.results.estimate import Estimate
from edfsemi.results.record import Record, savable
from edfsemi.semiparametric.uncertainty import Sandwich, Uncertainty
from edfsemi.semiparametric.variance import cluster_totals, standard_errors

FEW = 3
MOST_OF_IT = 0.6
_ONE_CLUSTER = 0.85  # the degrees of freedom allow for anything less
_SURPRISE = 2.0  # times the likely variance
_FEWEST_UNITS = 10  # with fewer, any three are a large part
_UNUSUAL = 5  # times the usual weight, or a fifth of the usual information
_POINTS = 7  # of many estimates, to look at


def check_few_rows(record: Record, estimate: Estimate) -> list[EdfsemiWarning]:
    """A warning that names them.

    A small arm's largest residuals always carry much, and its interval allows for that. So the rows must also bring
    more than the working model of the noise expects, or have been bound to carry it by their weights.
    """
    uncertainty, count = estimate.inference.uncertainty, len(estimate.inference.values)
    heaviest = uncertainty.heaviest
    if record.units.count < _FEWEST_UNITS or (heaviest is None and not _may_be_carried(record, uncertainty)):
        return []
    is_curve = estimate.description.along is not None and count > 1
    looked_at = np.linspace(0, count - 1, min(count, _POINTS)).astype(int) if is_curve else np.arange(count)
    jacobian = estimate.inference.jacobian[looked_at]
    if heaviest is None:
        brought = cluster_totals(uncertainty.influence(jacobian) / len(record), record.cluster) ** 2
        variance = np.maximum(brought.sum(axis=0), 1e-300)
    else:
        brought = (heaviest.errors @ jacobian.T) ** 2
        variance = np.maximum(standard_errors(jacobian, uncertainty.cov - uncertainty.spread) ** 2, 1e-300)
    few, most = (FEW, MOST_OF_IT) if record.cluster is None else (1, _ONE_CLUSTER)
    largest = np.argpartition(brought, -few, axis=0)[-few:]
    carried = np.nan_to_num(np.take_along_axis(brought, largest, axis=0).sum(axis=0) / variance)
    working = uncertainty if heaviest is None else heaviest.sketch
    if isinstance(working, Sandwich) and working.noise is not None and record.cluster is None and carried.max() > most:
        moments = working.moments(jacobian)
        # Of many estimates, one is bound to be a little surprising.
        surprising = variance > _SURPRISE * len(looked_at) * moments.likely_variance()
        largest = largest if heaviest is None else np.argsort(moments.rows, axis=0)[-few:]
        weighty = np.take_along_axis(moments.rows, largest, axis=0).sum(axis=0) > most
        carried *= surprising | (weighty & (weighty.mean() > 0.5))
    worst = int(carried.argmax())
    if carried[worst] <= most:
        return []

    column = brought[:, worst] / variance[worst]
    units = np.argsort(-column, kind="stable")[:few]
    units = units[column[units] > column.max() / 10]
    label = estimate.params.index[looked_at[worst]]
    words = [f"{part:.4g}" if isinstance(part, float) else str(part) for part in np.atleast_1d(np.array(label, object))]
    parameter = "" if count == 1 else f" for {', '.join(words)}"
    share = f"{column[units].sum():.0%} of the variance{parameter}, so the interval is unreliable."
    members = [members_of(record, unit) if heaviest is None else heaviest.members[unit] for unit in units]
    rows = _named(label for _, labels in members for label in labels)
    if record.cluster is not None:
        found = f"One cluster, of {members[0][0]:,} rows (such as {rows}), carries {share}"
        return [DataWarning(f"{found} Check it for errors, and report the estimate without it too.")]
    found = f"Row {rows} carries" if len(units) == 1 else f"Rows {rows} carry"
    if heaviest is not None:
        return [DataWarning(f"{found} {share} Check those rows for errors, and see overlap() for large weights.")]
    return [DataWarning(f"{found} {share} {_advice(record, units, estimate.description.estimator)}")]


def members_of(record: Record, unit: int) -> tuple[int, list[Any]]:
    """How many rows a unit has, and the labels of the first few."""
    rows = np.array([unit]) if record.cluster is None else np.flatnonzero(record.cluster == unit)
    return len(rows), list(record.rows[rows[:FEW]])


def _may_be_carried(record: Record, uncertainty: Uncertainty) -> bool:
    if not isinstance(uncertainty, Sandwich) or not uncertainty.residual_weights:
        return False
    return record.cluster is not None or not all(map(_is_spread, uncertainty.values))


def _is_spread(influence: Array) -> bool:
    """A quick look at the coefficients, which spares most large samples the rest."""
    largest = np.array([np.abs(column).max() for column in influence.T])
    return bool(np.all(largest**2 <= 0.02 * np.einsum("ij,ij->j", influence, influence)))


def _named(labels: Iterable[Any]) -> str:
    return ", ".join(repr(label if isinstance(label, tuple) else savable(label)) for label in labels)


def _advice(record: Record, rows: Array, estimator: Estimator) -> str:
    """A row's part in the variance is its squared weight over its information. The more unusual one is the cause."""
    tables, row = record.first, rows[0]
    weights = tables.weights * tables.inverse_weights
    weight = weights[row] / (weights if record.sieve else weights[tables.a == tables.a[row]]).mean()
    way_out = BY_INFORMATION if estimator.counts_edges and record.link.name != "identity" else ""
    if way_out and 1 / relative_information(record, rows[:1])[0] > max(weight**2, _UNUSUAL):
        return f"The cause is a predicted {record.outcome.measure} near an edge, where the link is steep. {way_out}"
    if weight > _UNUSUAL:
        instead = "trend() or shift()" if record.sieve else "effect(population='overlap')"
        return f"The cause is a large weight: see overlap(), or ask for {instead}."
    return f"Check those outcomes for errors, and report the estimate without them too. {way_out}".strip()
