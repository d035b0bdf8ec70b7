"""Notice terms that would spoil an estimate without any model failing."""

import ast
from collections.abc import Callable

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import plain_label
from edfsemi._runtime.subsampling import subsample
from edfsemi.data.columns import as_floats, in_formula
from edfsemi.data.formulas.evaluation import Columns, Evaluator, is_constant
from edfsemi.data.formulas.expressions import Expression
from edfsemi.data.formulas.factors import Factor
from edfsemi.data.treatment import Treatment
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

_ROWS = 5_000
_FEWEST_DOSES = 20


def check_covariates(
    covariates: dict[str, pd.Series], factors: list[Expression], treatment: Treatment
) -> list[EdfsemiWarning]:
    """Refuse a covariate that is a function of the dose, and warn about one that rounding may erase."""
    notes: list[EdfsemiWarning] = []
    rows = subsample(len(treatment.values), _ROWS)
    doses = np.unique(treatment.values[rows], return_inverse=True)[1] if treatment.levels is None else np.zeros(1)
    transformed = {name for factor in factors if factor.column is None for name in factor.columns.values()}
    for name, column in covariates.items():
        x = as_floats(column)[rows]
        spread = np.ptp(x)
        if spread > 0 and doses.max() >= _FEWEST_DOSES and _unexplained_share(x, doses) < 0.005:
            raise EdfsemiError(
                f"The covariate {name!r} is a function of the dose {treatment.name!r}, or all but, so it cannot stay "
                f"fixed while the dose changes. Write it in the formula, as in I({in_formula(treatment.name)}**2), "
                "or leave it out."
            )
        if 0 < spread < abs(x[0]) * (1e-4 if name in transformed else 1e-10):
            notes.append(
                DataWarning(
                    f"{name!r} varies so little beside its size that a GLM may lose its terms. Centre it in the data.",
                    shown_by="all",
                )
            )
    return notes


def check_coding(factors: list[Factor], treatment: Treatment) -> list[EdfsemiWarning]:
    """Warn if ``C(treatment, ...)`` names another reference than the effects will have."""
    for factor in factors:
        if factor.variables == [treatment.name] and factor.text.startswith("C(") and treatment.levels is not None:
            named = getattr(factor.contrast, "reference", None)
            named = factor.levels[0] if named is None and factor.levels is not None else named
            if named in treatment.levels[1:]:
                return [
                    DataWarning(
                        f"The coding in {factor.text!r} does not set the reference, which is {treatment.levels[0]!r}. "
                        f"Pass reference={plain_label(named)!r} to effect(), or use a pandas.Categorical."
                    )
                ]
    return []


def check_factors(factors: dict[Expression, Factor]) -> list[EdfsemiWarning]:
    """Point out the factors that are the same in every row, and check the parts of the others."""
    constant = [factor.text for factor in factors.values() if is_constant(factor.values)]
    notes = [note for e, f in factors.items() if f.text not in constant for note in check_parts(e, f.columns)]
    if constant:
        listed = ", ".join(map(repr, constant[:5])) + (f" and {len(constant) - 5:,} more" if len(constant) > 5 else "")
        found = f"The term {listed} is" if len(constant) == 1 else f"The terms {listed} are each"
        notes.append(
            DataWarning(
                f"{found} the same in every row, which adjusts for nothing. Correct or remove it.",
                fault="constant terms",
                shown_by="all",
            )
        )
    return notes


def check_parts(expression: Expression, columns: Columns) -> list[EdfsemiWarning]:
    """Refuse ``^`` on numbers. Warn of ``+`` on truth values, and of a comparison that never changes."""

    def value(node: ast.AST) -> Array:
        try:
            return np.asarray(Evaluator(expression.part(node), columns)(columns))
        except EdfsemiError:  # a part of a lambda, say, has no value alone
            return np.array(None)

    notes: list[EdfsemiWarning] = []
    for node in ast.walk(expression.tree()) if expression.column is None else ():
        operator = type(getattr(node, "op", None))
        if isinstance(node, ast.Compare) and is_constant(holds := value(node)):
            notes.append(
                DataWarning(
                    f"In {expression.text!r}, {expression.part(node).text} is {holds[0]} in every row.", shown_by="all"
                )
            )
        elif absent := _absent_labels(node, value):
            notes.append(DataWarning(f"In {expression.text!r}, no row has the label {absent[0]!r}.", shown_by="all"))
        elif operator is ast.Add and not _is_sum(getattr(node, "left", None)) and value(node).dtype == bool:
            notes.append(
                DataWarning(
                    f"In {expression.text!r}, + on truth values gives their 'or', as in pandas. To count them, "
                    "add .astype(int) to each; for 'or', write |."
                )
            )
        elif operator is ast.BitXor and not set(value(node).flat) <= {0, 1, None}:
            raise EdfsemiError(f"In {expression.text!r}, ^ is not a power. Write ** for that.")
    return notes


def _absent_labels(node: ast.AST, value: Callable[[ast.AST], Array]) -> list[str]:
    """The labels in ``x.isin([...])`` that ``x`` never has."""
    match node:
        case ast.Call(func=ast.Attribute(value=column, attr="isin"), args=[ast.List(elts=listed)]):
            labels = [each.value for each in listed if isinstance(each, ast.Constant) and isinstance(each.value, str)]
            present = set(pd.unique(value(column).ravel()))
            return [label for label in labels if label not in present]
    return []


def _is_sum(node: ast.AST | None) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)


def _unexplained_share(x: Array, doses: Array) -> float:
    """The variance of ``x`` within doses and between neighbouring doses, over its whole variance."""
    means = np.bincount(doses, x) / np.bincount(doses)
    return float((np.mean((x - means[doses]) ** 2) + np.mean(np.diff(means) ** 2) / 2) / x.var())
