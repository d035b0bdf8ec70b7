"""Whether every unit could have had every treatment."""

from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiWarning, OverlapWarning
from edfsemi.results.questions import Group, Question, groups_of, parts_used
from edfsemi.results.record import Record
from edfsemi.semiparametric.estimands import shift_weights
from edfsemi.semiparametric.inference import Units
from edfsemi.semiparametric.tables import Tables

_MOST_CLIPPED = 0.02
_MASS_TOLERANCE = 0.2
_FEWEST_EFFECTIVE_ROWS = 10
_LEAST_EFFECTIVE_SHARE = 0.1


def weights_table(record: Record, group: Group | None = None) -> pd.DataFrame:
    """The ``weights`` table of `Overlap`, for everyone or for a group."""
    basis, n, group = record.basis, len(record), group or Group()
    rows, integrals = basis(record.first.a), basis.quadrature.sum(axis=0)
    counts = basis.counts(record.first.a[slice(None) if group.mask is None else group.mask])

    def measures(tables: Tables) -> Array:
        population = group.population(tables)
        sought = tables.weights * population.chance / population.share(tables.weights)
        weights = sought * tables.inverse_weights
        total, squares = weights @ rows, np.einsum("i,ij,ij->j", weights**2, rows, rows)
        # A population that is defined by the propensity has few members where that is small, whatever its floor.
        members = tables.weights * (population.chance if group.overlap else population.member)
        clipped = np.einsum("i,ij->j", members / members.sum(), record.clipped(tables)) @ basis.quadrature
        if group.level is not None:
            clipped[group.level] = 0
        noise = np.sqrt(np.maximum(squares - total**2 / n, 0)) / n
        if record.cluster is not None:
            noise = np.sqrt(np.diag(Units(n, record.cluster).covariance([weights[:, None] * rows - total / n])))
        return np.array([total**2 / np.maximum(squares, 1e-300), *(np.array([clipped, total / n, noise]) / integrals)])

    ess, clipped, mass, noise = np.mean([measures(tables) for tables in record.repeats], axis=0)
    off = np.abs(mass - 1) > np.maximum(_MASS_TOLERANCE, 3.5 * noise)
    # A stabilised weight's floor is at a far less extreme place than a probability's.
    most_clipped = 5 * _MOST_CLIPPED if basis.is_stabilised else _MOST_CLIPPED
    # A small subgroup has few rows at the ends of a curve for want of rows, not of overlap.
    weak = (clipped > most_clipped) | off | (ess < np.minimum(_FEWEST_EFFECTIVE_ROWS, counts / 3))
    return pd.DataFrame({"rows": counts, "ess": ess, "clipped": clipped, "mass": mass, "weak": weak}, record.parts())


def pooled_weights(tables: list[pd.DataFrame], shares: Array) -> pd.DataFrame:
    """One table from those of several blocks of rows. Overlap is weak where it is in most of them."""
    totals, means = reduce(add, tables), reduce(add, (table * share for table, share in zip(tables, shares)))
    return means.assign(rows=totals["rows"], ess=totals["ess"], weak=means["weak"] >= 0.5)


def overlap_notes(record: Record) -> list[EdfsemiWarning]:
    """Warnings about weak overlap in the whole sample, in the treatment or in being observed."""
    notes = _weak(record, Group(), list(range(record.basis.dimension)), "for an average over everyone")
    rho = record.first.rho
    if rho is not None and (unseen := np.mean(rho <= record.labels.clip)) > _MOST_CLIPPED:
        notes.append(OverlapWarning(f"{unseen:.1%} of rows had next to no chance of an observed outcome."))
    return notes


def query_notes(record: Record, questions: list[Question], by: str | None) -> list[EdfsemiWarning]:
    """Warnings about weak overlap in the populations that are asked about. The fit has spoken for everyone."""
    notes = []
    for group in groups_of(questions):
        asked = [question for question in questions if question.group is group]
        if group.is_everyone or asked[0].at is None:
            continue
        whom = ["in the overlap population"] * group.overlap
        if group.level is not None:
            whom.append(f"among those with {record.describe_part(group.level)}")
        if group.mask is not None:
            whom.append(f"in the subgroup {by} = {group.label!r}")
        notes += _weak(record, group, parts_used(record, asked), " ".join(whom))
    return notes


def shift_notes(record: Record, deltas: Array) -> list[EdfsemiWarning]:
    """A warning, if a shift takes people to doses that no one like them had."""
    tables = record.first
    for delta in deltas[np.argsort(np.abs(deltas))]:
        weights = shift_weights(tables, delta)[0]
        mass, square = (np.average(weights**power, weights=tables.weights) for power in (1, 2))
        if mass**2 / square < _LEAST_EFFECTIVE_SHARE or abs(mass - 1) > _MASS_TOLERANCE:
            return [
                OverlapWarning(
                    f"A shift of {delta:g} takes people to doses that few like them had: the effective sample size is "
                    f"{len(record) * mass**2 / square:,.0f} of {len(record):,} rows. The estimate leans on the outcome "
                    "model, and its interval may not cover. Ask about a smaller shift, or for trend()."
                )
            ]
    return []


def _weak(record: Record, group: Group, parts: list[int], whom: str) -> list[EdfsemiWarning]:
    weak = weights_table(record, group).reset_index(drop=True).iloc[parts]
    weak = weak[weak["weak"]]
    if weak.empty:
        return []
    worst = weak.sort_values(["clipped", "ess"], ascending=[False, True]).iloc[0]
    others = f" and {len(weak) - 1} more" if len(weak) > 1 else ""
    if record.sieve is not None:
        instead = "Narrow dose_range, or ask for trend() or shift(delta), which need little overlap."
    elif group.overlap:
        instead = "The covariates all but decide the treatment, so these data say little about its effect."
    else:
        shift = " or shift(odds=2)" if record.basis.dimension == 2 else ""
        instead = f"Ask instead for effect(population='overlap'){shift}, which needs little overlap."
    return [
        OverlapWarning(
            f"Weak overlap at {record.describe_part(worst.name)}{others}, {whom}: {worst['clipped']:.1%} of "
            f"propensities are clipped, the effective sample size is {worst['ess']:.0f} of {worst['rows']:,} "
            f"rows, and the mean weight is {worst['mass']:.2f} where it should be 1. Estimates there lean on "
            f"the outcome model, and intervals may not cover. {instead} See overlap()."
        )
    ]
