"""Positivity: whether every unit could have had every treatment."""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.errors import EdfsemiWarning, OverlapWarning
from edfsemi.results.groups import Group
from edfsemi.results.record import Record
from edfsemi.semiparametric.balance import weight_measures
from edfsemi.semiparametric.estimands import shift_weights
from edfsemi.semiparametric.tables import Tables

_MOST_CLIPPED = 0.02
_MASS_TOLERANCE = 0.2
_FEWEST_EFFECTIVE_ROWS = 10
_LEAST_EFFECTIVE_SHARE = 0.1


def weights_table(record: Record, group: Group) -> pd.DataFrame:
    """The ``weights`` table of `Overlap`, for one group."""
    return judged(record, weighting(record, group))


def weighting(record: Record, group: Group) -> pd.DataFrame:
    """The figures in that table, and the standard error of the ``mass``, as its ``noise``."""
    basis = record.basis.coarse
    counts = basis.counts(record.first.a[group.subgroup.rows])

    def measures(tables: Tables) -> Array:
        population = group.population(tables)
        # A population that is defined by the propensity has few members where that is small, whatever its floor.
        members = tables.weights * (population.chance if group.overlap else population.member)
        own = np.arange(len(record))[population.rows]
        floored = in_blocks(lambda some: members[own[some]] @ record.clipped(tables, own[some]), len(own))
        clipped = np.sum(floored, axis=0) / members.sum() @ basis.quadrature
        if group.level is not None:
            clipped[group.level] = 0
        return np.vstack([weight_measures(tables, population, record.cluster), clipped / basis.quadrature.sum(axis=0)])

    ess, mass, noise, clipped = np.mean([measures(tables.coarse) for tables in record.repeats], axis=0)
    return pd.DataFrame({"rows": counts, "ess": ess, "clipped": clipped, "mass": mass, "noise": noise})


def judged(record: Record, figures: pd.DataFrame) -> pd.DataFrame:
    """From a `weighting`, the table that says where overlap is ``weak``."""
    counts, ess, clipped, mass, noise = (figures[name] for name in ("rows", "ess", "clipped", "mass", "noise"))
    off = np.abs(mass - 1) > np.maximum(_MASS_TOLERANCE, 3.5 * noise)
    # A stabilised weight's floor is at a far less extreme place than a probability's.
    most_clipped = 5 * _MOST_CLIPPED if record.basis.is_stabilised else _MOST_CLIPPED
    # A small subgroup has few rows at the ends of a curve for want of rows, not of overlap.
    weak = (clipped > most_clipped) | off | (ess < np.minimum(_FEWEST_EFFECTIVE_ROWS, counts / 3))
    return figures.drop(columns="noise").assign(weak=weak).set_axis(record.cells())


def row_weights(record: Record, group: Group) -> pd.DataFrame:
    """For pictures, each row of a group's subgroup.

    The columns are its treatment ``a``, its sampling ``weight``, whether it is a ``member``, the ``inverse`` propensity
    that weights it to the population, and for levels the propensity of each, by its number.
    """
    tables, population = record.first, group.population(record.first)
    inverse = population.chance / tables.pi_observed
    columns: dict[Any, Array] = {
        "a": tables.a,
        "weight": tables.weights,
        "member": population.member,
        "inverse": inverse,
    }
    return pd.DataFrame(columns | dict(enumerate(() if record.sieve else tables.pi.T))).iloc[group.subgroup.rows]


def weak_doses(record: Record, groups: list[Group]) -> pd.Series:
    """Along the range, whether the largest basis function has weak overlap in any of the groups."""
    assert record.sieve is not None
    doses = np.linspace(*record.sieve.domain, 1000)
    cells = np.any([weights_table(record, group)["weak"] for group in groups], axis=0)
    return pd.Series(cells[record.sieve.coarse(doses).argmax(axis=1)], pd.Index(doses, name=record.labels.treatment))


def check_shifts(record: Record, deltas: Array) -> list[EdfsemiWarning]:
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
                    "model, and its interval may not cover. Ask about a smaller shift, or for trend().",
                    fault="shift",
                    shown_by="most",
                )
            ]
    return []


def check_overlap(record: Record, group: Group, figures: pd.DataFrame) -> list[EdfsemiWarning]:
    """A warning, if overlap is weak at a treatment that is asked about. The ``figures`` are a `weighting`."""
    weak = judged(record, figures).reset_index(drop=True).iloc[group.cells(record)]
    weak = weak[weak["weak"]]
    if weak.empty:
        return []
    worst = weak.sort_values(["clipped", "ess"], ascending=[False, True]).iloc[0]
    others = f" and {len(weak) - 1} more" if len(weak) > 1 else ""
    whom = " in the overlap population" * group.overlap
    whom += "" if group.level is None else f" among those with {record.describe_cell(group.level)}"
    whom = (whom + group.subgroup.where).strip() or "for an average over everyone"
    if record.sieve is not None:
        instead = "Narrow dose_range, or ask for trend() or shift(delta), which need little overlap."
    elif group.overlap:
        instead = "The covariates all but decide the treatment, so these data say little about its effect."
    else:
        shift = " or shift(odds=2)" if record.basis.dimension == 2 else ""
        instead = f"Ask instead for effect(population='overlap'){shift}, which needs little overlap."
    return [
        OverlapWarning(
            f"Weak overlap at {record.describe_cell(worst.name)}{others}, {whom}: {worst['clipped']:.1%} of "
            f"propensities are clipped, the effective sample size is {worst['ess']:.0f} of {worst['rows']:,} "
            f"rows, and the mean weight is {worst['mass']:.2f} where it should be 1. Estimates there lean on "
            f"the outcome model, and intervals may not cover. {instead} See overlap().",
            fault="overlap",
            shown_by="most",
        )
    ]
