"""How strong an omitted confounder would have to be to change the conclusion."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import subsample
from edfsemi.errors import EdfsemiError, EdfsemiWarning, ModelWarning, nearest_hint
from edfsemi.results.estimate import Estimate
from edfsemi.results.groups import Group
from edfsemi.results.record import Record
from edfsemi.semiparametric.confounding import Bound, bias_scale, observed_shares
from edfsemi.semiparametric.critical_values import critical_value


@dataclass(frozen=True, eq=False)
class Confounding:
    """For each of some differences, its bound, and the shares that each benchmark explains."""

    difference: Estimate
    ratio: Estimate | None
    bounds: tuple[Bound, ...]
    benchmarks: list[dict[str, tuple[float, float]]]
    warnings: list[EdfsemiWarning]


def confounding(
    record: Record,
    asked: list[tuple[Group, Array]],
    difference: Estimate,
    ratio: Estimate | None,
    correlation: float,
    alpha: float,
    benchmark: Any,
) -> Confounding:
    """``asked`` holds each difference's group, and its contrast of that group's coefficients."""
    named, bounds, doubtful = _benchmark_names(record, benchmark), [], False
    for position, (group, contrast) in enumerate(asked):
        scales, changes, doubts = zip(*(bias_scale(t, contrast, group.population(t)) for t in record.repeats))
        doubtful |= any(doubts)
        one = difference.contrast(np.eye(len(asked))[position])
        cov = record.units.covariance([np.column_stack([one.influence, np.mean(changes, axis=0)])])
        cov[0, 0] = one.bse.iloc[0] ** 2  # with what repeats and a penalty add
        quantile = critical_value([[1.0]], 2 * alpha, df=one.df)
        bounds.append(Bound(float(one.params.iloc[0]), float(np.mean(scales)), cov, quantile, correlation))
    benchmarks = [{label: _observed(record, *each, names) for label, names in named.items()} for each in asked]
    doubt = ModelWarning(
        "The treatment model's weights are far more variable than its own fit to the data supports, so "
        "the sensitivity bounds may be much too narrow. Improve that model, and see overlap()."
    )
    notes = [*difference.warnings, *(ratio.warnings if ratio else ()), *[doubt] * doubtful]
    return Confounding(difference, ratio, tuple(bounds), benchmarks, notes)


def _benchmark_names(record: Record, benchmark: Any) -> dict[str, list[str]]:
    """Each benchmark's label, with the covariates that it stands for."""
    given = [] if benchmark is None else benchmark if isinstance(benchmark, list | tuple) else [benchmark]
    sets = [list(entry) if isinstance(entry, list | tuple) and entry else [entry] for entry in given]
    for name in (name for names in sets for name in names):
        if not isinstance(name, str) or name not in record.covariates:
            hint = nearest_hint(name, record.covariates)
            raise EdfsemiError(f"benchmark must name covariates in the formulas, and {name!r} is none.{hint}")
    return {" + ".join(names): names for names in sets}


def _observed(record: Record, group: Group, contrast: Array, names: list[str]) -> tuple[float, float]:
    """The shares of some observed covariates, averaged over repeats."""
    rows = np.arange(len(record))[group.subgroup.rows]
    rows = rows[subsample(len(rows))]
    coded = [pd.get_dummies(column.iloc[rows].to_frame(), drop_first=True) for _, column in record.covariates.items()]
    x = np.hstack([part.to_numpy(dtype=float) for part in coded])
    dropped = np.repeat(record.covariates.columns.isin(names), [part.shape[1] for part in coded])
    found = []
    for tables in (tables.take(rows) for tables in record.repeats):
        population = group.population(tables, rows)
        found.append(observed_shares(tables, contrast, population, record.family.mean_range, x, dropped))
    outcome, treatment = np.mean(found, axis=0)
    return float(outcome), float(treatment)
