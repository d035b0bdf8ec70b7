"""The facts that a fit's summary shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.families.base import parameters_of
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.balance import Tally
from edfsemi.results.estimate import Estimate
from edfsemi.results.record import Record
from edfsemi.results.words import Outcome
from edfsemi.semiparametric.inference import WaldTest
from edfsemi.semiparametric.randomisation import Randomised


@dataclass(frozen=True, eq=False)
class TrialOverview:
    """The crude effects, by the name of their scale; and as in `Trial`, the adjustment and the crude design effect."""

    crude: dict[str, Estimate]
    adjustment: float
    design_effect: float


@dataclass(frozen=True, eq=False)
class Overview:
    """Whatever was refused, or does not apply, is None. The last tables are those of the `Fit`'s own methods."""

    outcome: Outcome
    treatment: str
    population: str  # in words, unless it is everyone
    is_dose: bool
    estimator: Estimator
    warnings: list[str]
    fitted: tuple[str, ...]  # from what_was_fitted
    arms: pd.DataFrame  # from arms_table
    means: Estimate | None
    effects: dict[str, Estimate]  # by the name of their scale
    coefficient: Estimate | None
    flatness: WaldTest | None
    weights: pd.DataFrame
    balance: pd.DataFrame
    remainder: pd.DataFrame | None
    score_gap: pd.DataFrame | None
    stack: pd.DataFrame | None
    has_sensitivity: bool
    trial: TrialOverview | None


def arms_table(record: Record, at: Array, tally: Tally) -> pd.DataFrame:
    """The ``rows``, ``events`` and ``crude`` mean at each level, or in the band around each dose."""
    outcomes = tally.outcomes.iloc[:-1]
    crude = outcomes["total"] / outcomes["size"].where(outcomes["size"] > 0)
    table = outcomes[["events"]].assign(rows=tally.moments.rows, crude=crude)
    return table.set_axis([record.text(value) for value in at])


def stack_table(record: Record) -> pd.DataFrame:
    """Each member's weight and held-out deviance, averaged over folds."""
    report = record.reports["stack"]
    return report.groupby(["model", "member"], sort=False)[["weight", "deviance"]].mean()


def what_was_fitted(
    record: Record, reference: float, tally: Tally, curve_df: tuple[float, ...] = ()
) -> tuple[str, ...]:
    """What was estimated, from which rows, and with which models."""
    labels, sieve, columns = record.labels, record.sieve, record.labels.columns
    parameters = parameters_of(record.family).items()
    known = ", ".join(f"{name} = {_short(value)}" for name, value in parameters if isinstance(value, int | float))
    known += ", estimated" if labels.family_estimated else ""
    family = f"{record.family.name} family{f' ({known})' if known else ''}, {record.link.name} link"
    if (censored := record.censored) is not None:
        competing = f", competing with {', '.join(censored.causes[1:])}" * (len(censored.causes) > 1)
        family = f"{censored.axis} until {censored.causes[0]}{competing}, {record.link.name} link"
    base = f"the reference is {record.text(reference)}"
    if sieve is not None:
        low, high = (record.text(end) for end in sieve.domain)
        splines = f"{sieve.dimension} {'penalised ' * bool(sieve.penalty)}B-splines"
        splines += f" of degree {sieve.degree}" * bool(sieve.degree != 3)
        splines += f" with {curve_df[0]:.1f} effective degrees of freedom" if curve_df else ""
        base = f"a dose from {low} to {high}, on {splines}; {base} (set it with reference=)"

    nobs, whole = record.total_rows, record.has_every_row  # one block's counts would mislead
    rows = f"{nobs:,}" + (f" of {len(record.index):,}" if whole and len(record) < len(record.index) else "")
    if "frequencies" in columns:
        rows = f"{nobs:,}, counted by {columns['frequencies']} in a table of {len(record.index):,}"
    for role, kind in (("cluster", "clusters"), ("strata", "strata")):
        if role in columns:
            size = f"{len(np.unique(getattr(record, role))):,} " if whole else ""
            rows += f", in {size}{kind} of {columns[role]}"
    rows += _randomisation(record)
    rows += f", weighted by {columns['weights']}" if "weights" in columns else ""
    missing = int(tally.outcomes["missing"].sum())
    rows += f"; {missing:,} missing outcomes are weighted for" if missing else ""
    names = list(map(str, record.covariates.columns))
    shown = max(1, int(np.searchsorted(np.cumsum([len(name) + 2 for name in names]), 160)))
    adjusted = ", ".join(names[:shown]) + (f" and {len(names) - shown} more" if len(names) > shown else "")
    folds = f"{labels.folds} folds" if labels.folds > 1 else "no cross-fitting"
    repeats = f", {len(record.repeats)} repeats" if len(record.repeats) > 1 else ""
    return (
        f"Outcome: {family}. Treatment: {base}.",
        f"Rows: {rows}. Adjusted for: {adjusted or 'nothing'}.",
        f"Models: {', '.join(f'{role} {name}' for role, name in labels.models.items())}; {folds}{repeats}.",
    )


def _randomisation(record: Record) -> str:
    if not isinstance(units := record.units, Randomised):
        return ""
    whole = " by cluster" * (units.cluster is not None and units.cells is not None)
    if units.trial_strata is None:
        return f", randomised{whole}"
    return (
        f", randomised{whole} within {units.trial_strata.max() + 1:,} strata of {record.labels.columns['RCT strata']}"
    )


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
