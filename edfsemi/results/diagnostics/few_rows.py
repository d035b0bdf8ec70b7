"""Notice when a few rows or clusters carry an estimate's variance."""

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiWarning
from edfsemi.results.inference import Inference
from edfsemi.results.record import Record, savable

_FEW = 3
_MOST_OF_IT = 0.6
_ONE_CLUSTER = 0.85  # the degrees of freedom allow for anything less
_FEWEST_UNITS = 10  # with fewer, any three are a large part
_POINTS = 7  # of a curve, to look at


def notes(record: Record, estimate: Inference) -> list[EdfsemiWarning]:
    """A warning that names them. A curve is judged at its typical point, since its ends are always thin."""
    shares, count = estimate._uncertainty.shares, len(estimate._values)
    if shares is None or record.units.count < _FEWEST_UNITS:
        return []
    if record.cluster is None and all(map(_is_spread, shares.influence)):
        return []
    is_curve = estimate._along is not None and count > _POINTS
    looked_at = np.linspace(0, count - 1, _POINTS).astype(int) if is_curve else np.arange(count)
    brought = shares.observed(estimate._jacobian[looked_at])
    brought /= np.maximum(brought.sum(axis=0), 1e-300)
    few, most = (_FEW, _MOST_OF_IT) if record.cluster is None else (1, _ONE_CLUSTER)
    if brought.max() <= most / few:
        return []
    carried = np.partition(brought, -few, axis=0)[-few:].sum(axis=0)
    worst = np.argsort(carried)[_POINTS // 2 if is_curve else -1]
    if carried[worst] <= most:
        return []

    column = brought[:, worst]
    units = np.argsort(-column, kind="stable")[:few]
    units = units[column[units] > column.max() / 10]
    parameter = "" if count == 1 else f" for {estimate._index[looked_at[worst]]}"
    share = f"{column[units].sum():.0%} of the variance{parameter}, so the interval is unreliable."
    if record.cluster is not None:
        rows = np.flatnonzero(record.cluster == units[0])
        found = f"One cluster, of {len(rows):,} rows (such as {_named(record, rows[:_FEW])}), carries {share}"
        return [DataWarning(f"{found} Check it for errors, and report the estimate without it too.")]
    found = f"Row {_named(record, units)} carries" if len(units) == 1 else f"Rows {_named(record, units)} carry"
    return [DataWarning(f"{found} {share} {_advice(record, units)}")]


def _is_spread(influence: Array) -> bool:
    """A quick look at the coefficients, which spares most large samples the rest."""
    largest = np.maximum(influence.max(axis=0), -influence.min(axis=0))
    return bool(np.all(largest**2 <= 0.02 * np.einsum("ij,ij->j", influence, influence)))


def _named(record: Record, rows: Array) -> str:
    return ", ".join(repr(label if isinstance(label, tuple) else savable(label)) for label in record.rows[rows])


def _advice(record: Record, rows: Array) -> str:
    tables = record.first
    weights = tables.weights * tables.inverse_weights
    peers = weights if record.sieve else weights[tables.a == tables.a[rows[0]]]
    if weights[rows[0]] > 5 * peers.mean():
        instead = "trend() or shift()" if record.sieve else "effect(population='overlap')"
        return f"The cause is a large weight: see overlap(), or ask for {instead}."
    scale = " On the link scale, an event that was predicted to be rare does this: use scale='ratio' or 'difference'."
    return "Check those outcomes for errors, and report the estimate without them too." + scale * (
        record.link.name != "identity"
    )
