"""The outcome's formula and the treatment's, and the part that each column plays in them."""

from typing import Any

from edfsemi.data.formulas.expressions import Scope
from edfsemi.data.formulas.parsing import Formula, parse_formula
from edfsemi.data.frames import column
from edfsemi.errors import EdfsemiError, EdfsemiWarning


def read_formulas(
    formula: Any, treatment: Any, scope: Scope, notes: list[EdfsemiWarning]
) -> tuple[Formula, str, Formula | None]:
    """The outcome's formula, the treatment's name, and its own formula if it has one."""
    outcome = parse_formula(formula, scope, notes)
    name, own = _treatment_formula(treatment, scope, notes)
    _check_roles(outcome, own or outcome.without(name), name)
    return outcome, name, own


def _treatment_formula(treatment: Any, scope: Scope, notes: list[EdfsemiWarning]) -> tuple[str, Formula | None]:
    if not isinstance(treatment, str):
        raise EdfsemiError(f"treatment must be one column's name, or a formula; got a {type(treatment).__name__}.")
    if "~" not in treatment or treatment in list(scope.frame.columns):
        column(scope.frame, treatment, "treatment column")
        return treatment, None
    parsed = parse_formula(treatment, scope, notes)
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
