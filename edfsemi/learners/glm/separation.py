"""Say why a GLM's coefficients ran off to infinity, and what would help."""

import numpy as np
import pandas as pd

from edfsemi.errors import ModelWarning
from edfsemi.nuisance.protocols import Task

_RARE = 0.05  # of the rows


def controls_have_no_events(task: Task) -> bool:
    """Then the treatment is the cause, and the fit's own checks say what follows from it."""
    treatment = task.rows.treatment
    if not task.rows.has_treatment or treatment.levels is None:
        return False
    return not task.likelihood.y[treatment.values[task.rows.index] == 0].any()


def separation_warning(task: Task) -> ModelWarning:
    """Name the covariates with a category in which the response never varies, or lacks one of the levels."""
    shares = _one_sided_shares(task)
    common = [name for name, share in shares.items() if share > _RARE]
    names, of_treatment = ", ".join(map(repr, common or shares)), not task.rows.has_treatment
    if shares and not common:
        found = "lack a level of the treatment" if of_treatment else "have the same response in every row"
        return ModelWarning(
            f"shows separation: rare categories of {names} {found}, in the data or in a fold. Merge them with others."
        )
    if of_treatment:
        return ModelWarning(
            f"shows separation: for some rows {names or 'the covariates'} can decide the treatment, so those rows have "
            "no overlap. Remove any covariate that restates the treatment, or leave out those rows."
        )
    return ModelWarning(
        f"shows separation: {names or 'some terms'} can predict the response perfectly, so the link scale is infinite "
        "for those rows. Remove any covariate that restates the outcome, or use scale='difference'."
    )


def _one_sided_shares(task: Task) -> dict[str, float]:
    """For each covariate that has such categories, the share of the rows that are in them."""
    y = task.likelihood.y
    needed = 2 if task.rows.has_treatment else len(np.unique(y))
    on_edge = np.isin(y, task.likelihood.family.mean_range) if task.rows.has_treatment else True
    shares = {}
    for name, codes in task.rows.groupings().items():
        lacking = (pd.Series(y).groupby(codes).transform("nunique").to_numpy() < needed) & on_edge
        if lacking.any():
            shares[name] = float(lacking.mean())
    return shares
