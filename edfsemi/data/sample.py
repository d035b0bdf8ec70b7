"""From the user's arguments to a checked sample. Rows are dropped here, once, before any term is evaluated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.columns import read_column, read_numbers, settle
from edfsemi.data.design import Design
from edfsemi.data.factors import Columns, Evaluator, Factor
from edfsemi.data.formula import Categories, Expression, Formula, parse_formula
from edfsemi.data.frames import as_frame, column, column_or_values, frame_of
from edfsemi.data.outcome import outcome_likelihood
from edfsemi.data.rows import Rows
from edfsemi.data.term_warnings import check_coding, check_covariates
from edfsemi.data.treatment import Treatment, read_treatment
from edfsemi.data.units import read_grouping, sampling_design
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning, require_choice
from edfsemi.families import Family
from edfsemi.families.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that are analysed.

    Attributes
    ----------
    outcome_name : str
    likelihood : Likelihood
        The outcome, which is NaN where it is missing and modelled.
    treatment : Treatment
    outcome_rows, treatment_rows, joint_rows : Rows
        Every row, through each model's formula, and through the terms of both.
    covariates : dict of Series
        The variables of both formulas, as numbers or categories.
    weights : ndarray
        Sampling weights, with mean 1.
    cluster, strata, trials, fold_labels : ndarray or None
        Clusters, strata and folds are numbered from 0. Clusters are nested in strata.
    stratum_sizes : ndarray or None
        The clusters, or else the rows, in each stratum before any row was dropped.
    index : pandas.Index
        The index of the data as they were given.
    kept : ndarray
        The analysed rows' positions in those data.
    notes : tuple of EdfsemiWarning
    """

    outcome_name: str
    likelihood: Likelihood
    treatment: Treatment
    outcome_rows: Rows
    treatment_rows: Rows
    joint_rows: Rows
    covariates: dict[str, pd.Series]
    weights: Array
    cluster: Array | None
    strata: Array | None
    stratum_sizes: Array | None
    trials: Array | None
    fold_labels: Array | None
    index: pd.Index
    kept: Array
    notes: tuple[EdfsemiWarning, ...]

    def __len__(self) -> int:
        return len(self.kept)

    @cached_property
    def seen(self) -> Array:
        """Which rows have an outcome."""
        return ~np.isnan(self.likelihood.y)

    @property
    def units(self) -> int:
        """The number of independent units: clusters, or else rows."""
        return len(self) if self.cluster is None else int(self.cluster.max()) + 1


def make_sample(
    formula: str,
    data: Any,
    treatment: str,
    family: Family,
    *,
    caller: Mapping[str, Any],
    treatment_type: str = "auto",
    dose_range: Any = None,
    missing: str = "drop",
    beside: Mapping[str, Any] | None = None,
    keep_all_columns: bool = False,
) -> Sample:
    """Read and check the data.

    ``beside`` maps any of ``weights``, ``cluster``, ``strata``, ``exposure``, ``trials`` and ``folds`` to a column's
    name or to values. ``keep_all_columns`` lets ``Rows.frame`` show the columns that no formula uses.
    """
    require_choice("treatment_type", treatment_type, ("auto", "discrete", "continuous"))
    require_choice("missing", missing, ("drop", "raise", "model"))
    frame = as_frame(data)
    outcome_formula = parse_formula(formula, frame, caller)
    name, own_formula = _treatment_formula(treatment, frame, caller)
    treatment_formula = own_formula or outcome_formula.without(name)
    _check_roles(outcome_formula, treatment_formula, name)

    notes: list[EdfsemiWarning] = []
    factors = list(dict.fromkeys(outcome_formula.factors + treatment_formula.factors))
    predictors = list(dict.fromkeys(outcome_formula.variables + treatment_formula.variables))
    labelled = {v for v in predictors if all(f.categorical == v for f in factors if v in f.columns.values())}
    columns = {v: read_column(column(frame, v), v, notes, as_labels=v in labelled) for v in predictors}
    given = {key: value for key, value in (beside or {}).items() if value is not None}
    groups = {key: read_grouping(frame, given.pop(key), key) for key in ("cluster", "strata", "folds") if key in given}
    extras = {key: read_numbers(column_or_values(frame, value, key), key, notes) for key, value in given.items()}
    outcome_columns = _read_outcome_columns(outcome_formula.response, frame, notes)

    if missing == "model":  # a row without an outcome needs no exposure or trials either
        unseen = np.logical_or.reduce([values.isna() for values in outcome_columns.values()])
        extras |= {key: extras[key].mask(unseen, 1.0) for key in ("exposure", "trials") if key in extras}
    needed = {**{repr(v): values for v, values in columns.items()}, **extras}
    needed |= {key: pd.Series(group.codes).where(group.codes >= 0) for key, group in groups.items()}
    if missing != "model":
        needed |= {repr(v): values for v, values in outcome_columns.items()}
    kept = _rows_to_keep(needed, extras.get("weights"), missing, notes)
    columns, outcomes, settled = (_settled(group, kept) for group in (columns, outcome_columns, extras))
    sizes = {key: _positive(key, settled[key]) for key in ("weights", "exposure", "trials") if key in settled}

    if treatment_type == "auto" and any(factor.categorical == name for factor in factors):
        treatment_type = "discrete"
    read = read_treatment(name, columns[name], treatment_type, dose_range)
    if read.levels is None and any(factor.categorical == name for factor in factors):
        raise EdfsemiError(f"C({name}) has no value between the observed doses. Use bs({name}, df=5) for a curve.")
    columns[name] = pd.Series(read.column(read.values), copy=False)
    clean = {v: values.values for v, values in columns.items()}
    weights = sizes["weights"] / sizes["weights"].mean() if "weights" in sizes else np.ones(len(kept))
    response = outcome_formula.response
    y = _evaluate_outcome(response, outcomes, notes)
    likelihood = outcome_likelihood(response.text, y, family, weights, sizes.get("exposure"), sizes.get("trials"))

    evaluated = {expression: Factor(expression, clean, read) for expression in factors}
    declared = {factor.categorical for factor in factors} - {name}
    variables = {v: values.astype("category") if v in declared else values for v, values in columns.items()}
    covariates = {v: values for v, values in variables.items() if v != name}
    shown = _as_the_user_holds(frame, clean, kept) if keep_all_columns else frame_of(clean)

    def rows(parsed: Formula, used: list[str]) -> Rows:
        terms = [tuple(evaluated[expression] for expression in term) for term in parsed.terms]
        return Rows(Design(terms, {v: variables[v] for v in used}, read, shown), read, np.arange(len(kept)))

    notes += check_covariates(covariates, factors, read) + check_coding(list(evaluated.values()), read)
    outcome_rows = rows(outcome_formula, outcome_formula.variables)
    both = replace(outcome_formula, terms=tuple(dict.fromkeys(outcome_formula.terms + treatment_formula.terms)))
    needs_both = own_formula is not None and both.terms != outcome_formula.terms
    cluster, strata, stratum_sizes = sampling_design(groups.get("cluster"), groups.get("strata"), kept)
    return Sample(
        outcome_name=response.column or response.text,
        likelihood=likelihood,
        treatment=read,
        outcome_rows=outcome_rows,
        joint_rows=rows(both, predictors) if needs_both else outcome_rows,
        treatment_rows=rows(treatment_formula, own_formula.variables if own_formula else list(covariates)),
        covariates=covariates,
        weights=weights,
        cluster=cluster,
        strata=strata,
        stratum_sizes=stratum_sizes,
        trials=sizes.get("trials"),
        fold_labels=pd.factorize(groups["folds"].codes[kept])[0] if "folds" in groups else None,
        index=frame.index,
        kept=kept,
        notes=tuple(notes),
    )


def _treatment_formula(treatment: Any, frame: pd.DataFrame, caller: Mapping[str, Any]) -> tuple[str, Formula | None]:
    if not isinstance(treatment, str):
        raise EdfsemiError(f"treatment must be one column's name, or a formula; got a {type(treatment).__name__}.")
    if "~" not in treatment or treatment in list(frame.columns):
        column(frame, treatment, "treatment column")
        return treatment, None
    parsed = parse_formula(treatment, frame, caller)
    name = parsed.response.column or parsed.response.categorical
    if name is None:
        raise EdfsemiError(
            f"The left of the treatment's formula must be a column, not {parsed.response.text!r}. "
            "Add that to the data as a column."
        )
    return name, parsed


def _check_roles(outcome: Formula, treatment: Formula, name: str) -> None:
    if name in outcome.response.columns.values():
        raise EdfsemiError(f"{name!r} is both the treatment and the outcome.")
    if name not in outcome.variables:
        raise EdfsemiError(f"The treatment {name!r} is not in the outcome's formula. Add it to the right of '~'.")
    if name in treatment.variables:
        raise EdfsemiError(f"The treatment {name!r} is among its own predictors. Remove it from the right of '~'.")
    # A change score may share its baseline with the covariates, but something in it must be left to predict.
    if set(outcome.response.columns.values()) <= {*outcome.variables, *treatment.variables}:
        raise EdfsemiError(
            f"The outcome {outcome.response.text!r} is among the covariates. Remove it from the right of '~'."
        )


def _read_outcome_columns(
    response: Expression, frame: pd.DataFrame, notes: list[EdfsemiWarning]
) -> dict[str, pd.Series]:
    read = read_column if response.column is None else read_numbers
    return {name: read(column(frame, name), name, notes) for name in response.columns.values()}


def _rows_to_keep(
    needed: dict[str, pd.Series], weights: pd.Series | None, missing: str, notes: list[EdfsemiWarning]
) -> Array:
    gaps = {name: pd.isna(values.values) for name, values in needed.items()}
    counted = np.ones(len(next(iter(gaps.values()))), dtype=bool) if weights is None else weights.to_numpy() != 0
    incomplete = np.logical_or.reduce(list(gaps.values())) & counted
    kept = np.flatnonzero(counted & ~incomplete)
    if incomplete.any():
        counts = ", ".join(f"{name}: {np.sum(gap & counted):,}" for name, gap in gaps.items() if (gap & counted).any())
        found = f"{incomplete.sum():,} of {len(counted):,} rows have missing values ({counts})"
        if missing == "raise":
            raise EdfsemiError(f"{found}. Fill or remove them, or use missing='drop'.")
        if len(kept) == 0:
            raise EdfsemiError(f"{found}, which leaves none to analyse.")
        notes.append(DataWarning(f"{found}, and were dropped."))
    if len(kept) == 0:
        raise EdfsemiError("All the weights are zero.")
    return kept


def _settled(columns: dict[str, pd.Series], kept: Array) -> dict[str, pd.Series]:
    settled = {}
    for name, values in columns.items():
        settled[name] = values = settle(
            values if len(kept) == len(values) else values.iloc[kept].reset_index(drop=True)
        )
        infinite = np.isinf(values.values).sum() if values.dtype == float else 0
        if infinite:
            raise EdfsemiError(f"{name!r} is infinite in {infinite:,} rows. Correct them, or set them to NaN.")
    return settled


def _positive(key: str, values: pd.Series) -> Array:
    bad = np.sum(values <= 0)
    if bad:
        found = "negative" if key == "weights" else "zero or negative"
        raise EdfsemiError(f"{bad:,} values of {key} are {found}. Correct or remove those rows.")
    return values.to_numpy(copy=True)


def _evaluate_outcome(response: Expression, columns: dict[str, pd.Series], notes: list[EdfsemiWarning]) -> Array:
    if response.column is not None:
        return columns[response.column].to_numpy(copy=True)
    seen = np.logical_and.reduce([values.notna() for values in columns.values()])
    rows = {name: settle(values[seen]).values for name, values in columns.items()}
    result = Evaluator(response, rows)(rows)
    result = result.data if isinstance(result, Categories) else result
    if np.shape(result) != (seen.sum(),):
        raise EdfsemiError(f"The outcome {response.text!r} does not give one value for each row.")
    y = np.full(len(seen), np.nan)
    y[seen] = read_numbers(pd.Series(result), response.text, notes)
    undefined = np.sum(~np.isfinite(y[seen]))
    if undefined:
        raise EdfsemiError(
            f"The outcome {response.text!r} is infinite or undefined in {undefined:,} rows. "
            "A family with a log link needs no logarithm of the outcome."
        )
    return y


def _as_the_user_holds(frame: pd.DataFrame, clean: Columns, kept: Array) -> pd.DataFrame:
    """Every column of the analysed rows, with those that needed reading replaced by what was read."""
    shown = frame.iloc[kept].copy()
    for name, values in clean.items():
        if not (isinstance(shown[name].dtype, np.dtype) and shown[name].dtype.kind in "fiub"):
            shown[name] = np.asarray(values)
    return shown
