"""Notice terms that would spoil an estimate without any model failing."""

import numpy as np
import pandas as pd

from edfsemi._runtime.alignment import plain_label
from edfsemi._runtime.arrays import Array
from edfsemi.data.factors import Factor
from edfsemi.data.formula import Expression
from edfsemi.data.treatment import Treatment
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

_ROWS = 5_000
_FEWEST_DOSES = 20


def check_covariates(
    covariates: dict[str, pd.Series], factors: list[Expression], treatment: Treatment
) -> list[EdfsemiWarning]:
    """Refuse a covariate that is a function of the dose, and warn about one that rounding may erase."""
    notes: list[EdfsemiWarning] = []
    rows = slice(None, None, 1 + len(treatment.values) // _ROWS)
    doses = np.unique(treatment.values[rows], return_inverse=True)[1] if treatment.levels is None else np.zeros(1)
    transformed = {name for factor in factors if factor.column is None for name in factor.columns.values()}
    for name, column in covariates.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            x = column.cat.codes.to_numpy(dtype=float)[rows]
        else:
            x = column.to_numpy(dtype=float)[rows]
        spread = np.ptp(x)
        if spread > 0 and doses.max() >= _FEWEST_DOSES and _unexplained_share(x, doses) < 0.005:
            raise EdfsemiError(
                f"The covariate {name!r} is a function of the dose {treatment.name!r}, or all but, so it cannot stay "
                f"fixed while the dose changes. Write it in the formula, as in I({treatment.name}**2), or leave it out."
            )
        if 0 < spread < abs(x[0]) * (1e-4 if name in transformed else 1e-10):
            notes.append(
                DataWarning(f"{name!r} varies so little beside its size that a GLM may lose its terms. Centre it.")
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


def _unexplained_share(x: Array, doses: Array) -> float:
    """The variance of ``x`` within doses and between neighbouring doses, over its whole variance."""
    means = np.bincount(doses, x) / np.bincount(doses)
    return float((np.mean((x - means[doses]) ** 2) + np.mean(np.diff(means) ** 2) / 2) / x.var())
