"""Whether weighting balances the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.results.diagnostics.overlap import weights_table
from edfsemi.results.record import Record
from edfsemi.results.report.display import Displayed, Section
from edfsemi.semiparametric.tables import Tables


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
