"""Whether every unit could have had every treatment, and whether weighting balances the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edfsemi._typing import Array
from edfsemi.errors import EdfsemiWarning, OverlapWarning
from edfsemi.results.display import Displayed, Section
from edfsemi.results.record import Record
from edfsemi.semiparametric.tables import Tables

_MOST_CLIPPED = 0.02
_MASS_TOLERANCE = 0.2
_FEWEST_EFFECTIVE_ROWS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Overlap(Displayed):
    """Overlap and balance.

    Attributes
    ----------
    weights : DataFrame
        For each level or basis function: its ``rows``; their effective sample size ``ess`` after weighting;
        the share of all units whose propensity for it was ``clipped``; the weights' ``mass``, which is 1 with
        overlap and falls where the estimate is extrapolation; and whether that makes it ``weak``.
    balance : DataFrame
        For each covariate, ``before`` and ``after`` weighting: the largest standardised difference between
        levels, or the size of its correlation with the dose.
    """

    weights: pd.DataFrame
    balance: pd.DataFrame
    _is_dose: bool

    def _sections(self) -> Iterator[Section]:
        yield Section("Overlap", table=self.weights.round({"ess": 1, "clipped": 3, "mass": 3}))
        if len(self.balance):
            measure = "correlation with the dose" if self._is_dose else "largest standardised difference"
            yield Section(f"Balance: {measure}", table=self.balance.round(3))


def overlap(record: Record) -> Overlap:
    """Both tables, averaged over repeats."""
    covariates = record.indicators()
    covariates = covariates.loc[:, covariates.max() > covariates.min()]
    measure = _dose_correlations if record.sieve else _level_differences
    x = covariates.to_numpy()
    after = np.mean([measure(x, tables, weighted=True) for tables in record.repeats], axis=0)
    balance = pd.DataFrame({"before": measure(x, record.first, weighted=False), "after": after}, covariates.columns)
    return Overlap(weights_table(record), balance, record.sieve is not None)


def weights_table(record: Record) -> pd.DataFrame:
    """The ``weights`` table of `Overlap`."""
    basis, n = record.basis, len(record)
    rows, integrals = basis(record.first.a), basis.quadrature.sum(axis=0)
    counts = basis.counts(record.first.a)

    def measures(tables: Tables) -> Array:
        weights = tables.weights * tables.inverse_weights
        total, squares = weights @ rows, np.einsum("i,ij,ij->j", weights**2, rows, rows)
        clipped = np.einsum("i,ij->j", tables.weights / n, tables.pi <= record.labels.floor) @ basis.quadrature
        noise = np.sqrt(np.maximum(squares - total**2 / n, 0)) / n
        return np.array([total**2 / np.maximum(squares, 1e-300), *(np.array([clipped, total / n, noise]) / integrals)])

    ess, clipped, mass, noise = np.mean([measures(tables) for tables in record.repeats], axis=0)
    off = np.abs(mass - 1) > np.maximum(_MASS_TOLERANCE, 3.5 * noise)
    weak = (clipped > _MOST_CLIPPED) | off | (ess < _FEWEST_EFFECTIVE_ROWS)
    return pd.DataFrame({"rows": counts, "ess": ess, "clipped": clipped, "mass": mass, "weak": weak}, record.parts())


def overlap_notes(record: Record) -> list[EdfsemiWarning]:
    """Warnings about weak overlap, in the treatment or in being observed."""
    notes: list[EdfsemiWarning] = []
    table = weights_table(record)
    if table["weak"].any():
        weak = table.reset_index(drop=True).query("weak")
        worst = weak.sort_values(["clipped", "ess"], ascending=[False, True]).iloc[0]
        others = f" and {len(weak) - 1} more" if len(weak) > 1 else ""
        narrower = "Narrow dose_range or restrict" if record.sieve else "Restrict"
        notes.append(
            OverlapWarning(
                f"Weak overlap at {record.describe_part(worst.name)}{others}: {worst['clipped']:.1%} of "
                f"propensities are clipped, the effective sample size is {worst['ess']:.0f} of {worst['rows']:,} "
                f"rows, and the weight mass is {worst['mass']:.2f} where it should be 1. Estimates there lean on "
                f"the outcome model, and intervals may not cover. {narrower} the sample. See overlap()."
            )
        )
    rho = record.first.rho
    if rho is not None and (unseen := np.mean(rho <= record.labels.clip)) > _MOST_CLIPPED:
        notes.append(OverlapWarning(f"{unseen:.1%} of rows had next to no chance of an observed outcome."))
    return notes


def _level_differences(x: Array, tables: Tables, *, weighted: bool) -> Array:
    """The range of the levels' means, over the unweighted standard deviation pooled within levels."""
    rows = tables.basis(tables.a).T * tables.weights
    rows /= rows.sum(axis=1, keepdims=True)
    x = x - x.mean(axis=0)
    pooled = np.sqrt(np.maximum(np.mean(rows @ x**2 - (rows @ x) ** 2, axis=0), 1e-12 * x.var(axis=0)))
    rows = rows * tables.inverse_weights if weighted else rows
    return np.ptp(rows @ x / rows.sum(axis=1, keepdims=True), axis=0) / pooled


def _dose_correlations(x: Array, tables: Tables, *, weighted: bool) -> Array:
    weights = tables.weights * tables.basis(tables.a).sum(axis=1) * (tables.inverse_weights if weighted else 1)
    weights /= weights.sum()
    x, a = x - weights @ x, tables.a - weights @ tables.a
    return np.abs((weights * a) @ x) / np.sqrt(np.maximum((weights @ a**2) * (weights @ x**2), 1e-300))
