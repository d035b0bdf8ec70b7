"""From the user's arguments to a checked sample. Rows are dropped here, once, before any transform is fixed."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.columns import in_formula, read_column, read_numbers
from edfsemi.data.design import Design
from edfsemi.data.formulas.derived import Derivations
from edfsemi.data.formulas.evaluation import Columns, Variable
from edfsemi.data.formulas.expressions import Expression, Scope
from edfsemi.data.formulas.factors import Factor
from edfsemi.data.formulas.parsing import Formula
from edfsemi.data.formulas.roles import read_formulas
from edfsemi.data.formulas.spline_sizes import require_room_for_splines
from edfsemi.data.formulas.term_warnings import check_coding, check_covariates, check_factors
from edfsemi.data.frame_faults import shifted_columns
from edfsemi.data.frames import Frame, as_frame, column_or_values, frame_of
from edfsemi.data.frequencies import check_units, expanded
from edfsemi.data.incomplete import on_rows, rows_to_keep
from edfsemi.data.lost_groups import check_losses
from edfsemi.data.missing_codes import check_codes, check_levels
from edfsemi.data.outcome import evaluate_outcome, outcome_likelihood
from edfsemi.data.repeated_rows import check_repeats
from edfsemi.data.restated_outcome import check_restated
from edfsemi.data.rows import Rows
from edfsemi.data.treatment import Treatment, read_treatment
from edfsemi.data.units import Grouping, read_grouping, sampling_design
from edfsemi.errors import EdfsemiError, EdfsemiWarning, require_choice
from edfsemi.families import Family
from edfsemi.families.likelihood import Likelihood

TRIAL_STRATA = "RCT strata"
_IF_TOTALS = " A row is one unit, however many trials it holds: give each outcome's count, with frequencies=."
_LABELS = ("cluster", "strata", "folds", TRIAL_STRATA)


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
    cluster, strata, trial_strata, trials, fold_labels : ndarray or None
        Clusters, a survey's strata, a randomisation's strata and folds are numbered from 0. Clusters are nested in
        a survey's strata.
    stratum_sizes : ndarray or None
        The clusters, or else the rows, in each stratum before any row was dropped.
    index : pandas.Index
        The index of the data as they were given.
    kept : ndarray
        The analysed rows' positions in those data. Under frequencies, each recurs for every unit.
    notes : tuple of EdfsemiWarning
    why_few : str
        What a refusal of too few rows should add, since the notes are then never shown.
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
    trial_strata: Array | None
    trials: Array | None
    fold_labels: Array | None
    index: pd.Index
    kept: Array
    notes: tuple[EdfsemiWarning, ...]
    why_few: str = ""

    def __len__(self) -> int:
        return len(self.kept)

    @cached_property
    def observed(self) -> Array:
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
    design_columns: Mapping[str, Any] | None = None,
    keep_all_columns: bool = False,
    outcome: pd.Series | None = None,
    blocks: int = 1,
) -> Sample:
    """Read and check the data.

    ``design_columns`` maps arguments such as ``weights``, ``cluster`` and ``folds`` to a column's name or to values.
    ``keep_all_columns`` lets ``Rows.frame`` show the columns that no formula uses.
    An ``outcome`` that has been read already takes the place of the formula's.
    The data may be one of several ``blocks``, into which the user's were cut at random.
    """
    require_choice("treatment_type", treatment_type, ("auto", "discrete", "continuous"))
    require_choice("missing", missing, ("drop", "raise", "model"))
    frame, design_columns = as_frame(data), design_columns or {}
    notes = shifted_columns(data)
    outcome_formula, name, own_formula = read_formulas(formula, treatment, Scope(frame, caller), notes)
    if (frequencies := design_columns.get("frequencies")) is not None:
        frame = expanded(frame, frequencies, len(outcome_formula.variables), missing, notes)
    derivations = Derivations(frame, name, notes)
    if outcome is not None:
        derivations.columns[text := str(outcome.name)] = frame.aligned(outcome.array, "the outcome")
        outcome_formula = replace(outcome_formula, response=Expression(text, "_outcome", {"_outcome": text}, {}))
    rewrite = cache(derivations.rewrite)
    outcome_formula, own_formula = outcome_formula.rewritten(rewrite), own_formula and own_formula.rewritten(rewrite)
    response, treatment_formula = outcome_formula.response, own_formula or outcome_formula.without(name)

    factors = list(dict.fromkeys(outcome_formula.factors + treatment_formula.factors))
    predictors = list(dict.fromkeys(outcome_formula.variables + treatment_formula.variables))
    given = {v: derivations.column(v) for v in (*predictors, *response.columns.values())}
    columns = _read_predictors({v: given[v] for v in predictors}, factors, derivations.columns, notes)
    groups, extras = _read_design_columns(frame, design_columns, notes)
    outcome_columns = _read_outcome(response, given, notes)
    if treatment_type == "auto" and any(factor.categorical == name for factor in factors):
        treatment_type = "discrete"

    if missing == "model":  # a row without an outcome needs no exposure or trials either
        unobserved = np.logical_or.reduce([values.isna() for values in outcome_columns.values()])
        extras |= {key: extras[key].mask(unobserved, 1.0) for key in ("exposure", "trials") if key in extras}
    gaps = _gaps(columns) | {key: pd.isna(values.values) for key, values in extras.items()}
    gaps |= {key: group.codes < 0 for key, group in groups.items()}
    counted = extras["weights"].to_numpy() != 0 if "weights" in extras else np.ones(len(frame), dtype=bool)
    every_gap = gaps | _gaps(outcome_columns)
    kept, dropped = rows_to_keep(gaps if missing == "model" else every_gap, counted, missing)
    discrete = treatment_type == "discrete"
    losses = dropped + check_losses(name, columns, outcome_columns, every_gap, counted, discrete=discrete)
    notes += losses
    columns, outcomes, settled = (on_rows(group, kept) for group in (columns, outcome_columns, extras))
    sizes = {key: _positive(key, values) for key, values in settled.items()}

    read = read_treatment(name, columns[name], treatment_type, dose_range)
    if read.levels is None and any(factor.categorical == name for factor in factors):
        term = in_formula(name)
        raise EdfsemiError(f"C({term}) has no value between the observed doses. Use bs({term}, df=5) for a curve.")
    columns[name] = read.column
    notes += _codes_for_missing(columns | outcomes | settled, [*factors, response], read)
    clean = {v: values.values for v, values in columns.items()}
    y = evaluate_outcome(response, outcomes, given, kept, notes)
    likelihood = outcome_likelihood(response.text, y, family, sizes, "".join(map(str, dropped)))

    forms = {v: Variable(clean[v], None if v == name and read.levels is None else given[v], kept) for v in clean}
    require_room_for_splines(factors, forms, len(kept))
    evaluated = {expression: Factor(expression, forms, read) for expression in factors}
    declared = {factor.categorical for factor in factors} - {name}
    variables = {v: values.astype("category") if v in declared else values for v, values in columns.items()}
    covariates = {v: values for v, values in variables.items() if v != name}
    shown = _as_the_user_holds(frame, clean, kept) if keep_all_columns else frame_of(clean)

    def rows(parsed: Formula, used: list[str]) -> Rows:
        terms = [tuple(evaluated[expression] for expression in term) for term in parsed.terms]
        return Rows(Design(terms, {v: variables[v] for v in used}, read, shown), read, np.arange(len(kept)))

    notes += check_covariates(covariates, factors, read) + check_coding(list(evaluated.values()), read)
    notes += check_factors(evaluated)
    outcome_rows = rows(outcome_formula, outcome_formula.variables)
    both = replace(outcome_formula, terms=tuple(dict.fromkeys(outcome_formula.terms + treatment_formula.terms)))
    needs_both = own_formula is not None and both.terms != outcome_formula.terms
    cluster, strata, stratum_sizes = sampling_design(groups.get("cluster"), groups.get("strata"), kept, y, read, notes)
    if restated := check_restated(response.text, [y, likelihood.y], covariates):
        repeats = []  # rows that agree in a restatement agree in the outcome, and would look like copies
    elif frequencies is not None:
        repeats = check_units(y, read, covariates, sizes, cluster, frame.origin(kept))
    else:
        repeats = check_repeats(y, read, covariates, sizes, cluster, design_columns.get("weights"), blocks)
    notes += restated + repeats
    return Sample(
        outcome_name=response.column or response.text,
        likelihood=likelihood,
        treatment=read,
        outcome_rows=outcome_rows,
        joint_rows=rows(both, predictors) if needs_both else outcome_rows,
        treatment_rows=rows(treatment_formula, own_formula.variables if own_formula else list(covariates)),
        covariates=covariates,
        weights=likelihood.weights,
        cluster=cluster,
        strata=strata,
        stratum_sizes=stratum_sizes,
        trial_strata=pd.factorize(groups[TRIAL_STRATA].codes[kept])[0] if TRIAL_STRATA in groups else None,
        trials=sizes.get("trials"),
        fold_labels=pd.factorize(groups["folds"].codes[kept])[0] if "folds" in groups else None,
        index=frame.index,
        kept=frame.origin(kept),
        notes=tuple({str(note): note for note in notes}.values()),
        why_few="".join(f" {note}" for note in losses + repeats) + _IF_TOTALS * ("trials" in sizes),
    )


def _read_design_columns(
    frame: Frame, design_columns: Mapping[str, Any], notes: list[EdfsemiWarning]
) -> tuple[dict[str, Grouping], dict[str, pd.Series]]:
    """The arguments that label the rows, and those that give them sizes."""
    given = {key: value for key, value in design_columns.items() if value is not None and key != "frequencies"}
    groups = {key: read_grouping(frame, given.pop(key), key, notes) for key in list(given) if key in _LABELS}
    return groups, {key: read_numbers(column_or_values(frame, value, key), key, notes) for key, value in given.items()}


def _read_outcome(
    response: Expression, given: dict[str, pd.Series], notes: list[EdfsemiWarning]
) -> dict[str, pd.Series]:
    if (name := response.column) is not None:
        return {name: read_numbers(given[name], name, notes, term=response.text)}
    return {v: read_column(given[v], v, notes) for v in response.columns.values()}


def _gaps(columns: dict[str, pd.Series]) -> dict[str, Array]:
    return {repr(name): pd.isna(values.values) for name, values in columns.items()}


def _read_predictors(
    given: dict[str, pd.Series], factors: list[Expression], derived: Collection[str], notes: list[EdfsemiWarning]
) -> dict[str, pd.Series]:
    """Text is taken as labels where it is only ever in ``C()``, and where a term made it."""
    plain = {v for factor in factors for v in factor.columns.values() if factor.categorical != v} - set(derived)
    return {v: read_column(values, v, notes, as_labels=v not in plain) for v, values in given.items()}


def _codes_for_missing(
    columns: dict[str, pd.Series], expressions: list[Expression], treatment: Treatment
) -> list[EdfsemiWarning]:
    """A covariate in ``C()`` is passed over: a category of its own is a fair way to treat a code."""
    terms = defaultdict(list)
    for expression in expressions:
        for name in expression.columns.values():
            terms[name].append(expression)
    notes = check_levels(treatment.name, treatment.levels or ())
    for name, values in columns.items():
        if name == treatment.name or not terms[name] or any(each.categorical != name for each in terms[name]):
            notes += check_codes(name, values, [each.text for each in terms[name] if each.column is None])
    return notes


def _positive(key: str, values: pd.Series) -> Array:
    bad = np.sum(values <= 0)
    if bad:
        found = "negative" if key == "weights" else "zero or negative"
        raise EdfsemiError(f"{bad:,} values of {key} are {found}. Correct or remove those rows.")
    return values.to_numpy(copy=True)


def _as_the_user_holds(frame: Frame, clean: Columns, kept: Array) -> pd.DataFrame:
    """Every column of the analysed rows, with those that needed reading replaced by what was read."""
    shown = frame.to_pandas(kept)
    for name, values in clean.items():
        if name not in shown or not (isinstance(shown[name].dtype, np.dtype) and shown[name].dtype.kind in "fiub"):
            shown[name] = np.asarray(values)
    return shown
