"""The second-order bias that may be left on the link scale."""

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, EdfsemiWarning, RemainderWarning
from edfsemi.results.estimate import Estimate
from edfsemi.results.record import Record
from edfsemi.semiparametric.curvature import EVIDENT, Bias, by_variance_function, ends_with_events
from edfsemi.semiparametric.tables import Tables
from edfsemi.semiparametric.uncertainty import Sandwich
from edfsemi.semiparametric.variance import standard_errors

_LARGE = 0.4  # standard errors; a bias of this size costs two points of coverage


def bias_table(estimate: Estimate, bias: Bias) -> pd.DataFrame:
    """What its coefficients' bias does to each of an estimate's parameters, beside its standard error."""
    jacobian, se = estimate.inference.jacobian, estimate.inference.se
    size, noise = jacobian @ bias.values, standard_errors(jacobian, bias.cov)
    matters = bias.evident & (np.abs(size) - EVIDENT * noise > _LARGE * se)
    ratio = size / np.where(se > 0, se, np.inf)
    columns = {"se": se, "bias": size, "bias_se": noise, "bias_over_se": ratio, "matters": matters}
    return pd.DataFrame(columns, estimate.params.index)


def bound_table(record: Record, estimate: Estimate, own: Sandwich) -> pd.DataFrame:
    """The variance function's figure, with its standard error; NaN where there is none."""
    try:
        terms = np.mean([excess_variance_terms(record, tables) for tables in record.repeats], axis=0)
    except EdfsemiError:
        return pd.DataFrame(np.nan, estimate.params.index, ["bound", "bound_se"])
    table = bias_table(estimate, Bias.of(own.residual_weights, terms, own.units))
    return table[["bias", "bias_se"]].set_axis(["bound", "bound_se"], axis=1)


def excess_variance_terms(record: Record, tables: Tables) -> Array:
    """Each row's term of the remainder, as the variance function measures it, or the reason why it cannot."""
    terms = by_variance_function(tables, record.link, record.family, record.exposure, record.trials)
    if terms is None or record.labels.family_estimated:
        raise EdfsemiError(
            f"The remainder cannot be subtracted for this {record.family.name} outcome. That needs a quadratic "
            "variance function that is fully known: Poisson, binomial with two or more trials in every row, or a "
            "family such as NegativeBinomial(alpha=...) or Gamma(dispersion=...) with its parameter given."
        )
    if ends_with_events(tables, record.exposure, record.cluster):
        raise EdfsemiError(
            f"The remainder cannot be subtracted, because {record.labels.columns['exposure']!r} depends on the "
            "outcome, as it does when follow-up ends at an event. Counts then lack the family's variance. Leave "
            "out subtract_remainder: the estimates are right without it."
        )
    return terms


def check_remainder(table: pd.DataFrame) -> list[EdfsemiWarning]:
    """A warning, if the bias matters in any row of a table."""
    if not table["matters"].any():
        return []
    worst = table["bias_over_se"][table["matters"]].abs().max()
    return [
        RemainderWarning(
            f"The outcome model's residuals still hold structure, which biases link-scale estimates by up to about "
            f"{worst:.1f} standard errors, whatever the treatment model. Use a more flexible outcome model, or the "
            "response scale (scale='response', 'difference' or 'ratio'), which is doubly robust. See remainder()."
        )
    ]
