"""The second-order bias that may be left on the link scale."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, EdfsemiWarning, RemainderWarning
from edfsemi.results.inference import Inference
from edfsemi.results.record import Record
from edfsemi.semiparametric.curvature import curvature_factor, excess_squares, residual_structure
from edfsemi.semiparametric.equation import Solution
from edfsemi.semiparametric.inference import Units, cluster_totals
from edfsemi.semiparametric.tables import Tables

_MOST_ROWS = 20_000
_LARGE = 0.4  # standard errors; a bias of this size costs two points of coverage
_EVIDENT = 2.0  # the z statistic at which the residuals are held to have structure, and a bias to be large


class Structure:
    """The systematic error still to be found in out-of-fold residuals, searched for on first use."""

    def __init__(self, record: Record) -> None:
        self.record = record
        # Every k-th row would not do: in paired data they might all have one treatment.
        drawn = np.random.default_rng(0).choice(len(record), min(len(record), _MOST_ROWS), replace=False)
        self.rows = np.sort(drawn)
        self.tables = [tables.take(self.rows) for tables in record.repeats]
        self.cluster = None if record.cluster is None else np.unique(record.cluster[self.rows], return_inverse=True)[1]

    @cached_property
    def _found(self) -> tuple[list[Array], bool]:
        """Each repeat's curvature terms, and whether there is evidence of any structure at all."""
        record, link = self.record, self.record.link
        if not any(curvature_factor(tables.mu_observed, link).any() for tables in self.tables):
            return [np.zeros(len(tables.y)) for tables in self.tables], False
        covariates, given = record.indicators(self.rows).to_numpy(), record.likelihood.take(self.rows)
        terms, evidence = [], np.zeros(len(covariates))
        for tables in self.tables:
            mu, seen = tables.mu_observed, ~np.isnan(tables.y)
            slope = link.derivative(mu)
            likelihood = given
            if given.exposure is not None and tables.relative_exposure is not None:
                # Residuals are scaled to the expected exposure, so that is what sets their variance.
                likelihood = replace(given, exposure=given.exposure / tables.relative_exposure)
            errors, precision = slope * tables.residuals, likelihood.precision(mu) / slope**2
            variables = np.column_stack([tables.a, mu, covariates])
            squares = np.zeros(len(mu))
            for part in [seen] if record.sieve else [seen & (tables.a == level) for level in tables.basis.nodes]:
                if part.any():
                    cluster = None if self.cluster is None else self.cluster[part]
                    squares[part] = residual_structure(errors[part], precision[part], variables[part], cluster)
            terms.append(curvature_factor(mu, link) * squares / slope**3)
            evidence += precision * squares
        totals = cluster_totals(evidence[:, None], self.cluster)
        return terms, bool(totals.sum() > _EVIDENT * np.sqrt(2 * np.sum((totals - totals.mean()) ** 2)))

    def table(self, estimate: Inference) -> pd.DataFrame:
        """The bias of each of an estimate's parameters, beside its standard error."""
        terms, evident = self._found
        weights = np.hstack([part[self.rows] for part in estimate._uncertainty.weights])
        bias, noise = _carried(weights, np.mean(terms, axis=0), estimate, Units(len(self.rows), self.cluster))
        noise *= np.sqrt(2)  # each pair of rows enters twice, once in either row's term
        se = estimate.bse.to_numpy()
        ratio = bias / np.where(se > 0, se, np.inf)
        matters = evident & (np.abs(bias) - _EVIDENT * noise > _LARGE * se)
        columns = {"se": se, "bias": bias, "bias_se": noise, "bias_over_se": ratio, "matters": matters}
        return pd.DataFrame(columns, estimate.params.index)


def _carried(weights: Array, terms: Array, estimate: Inference, units: Units) -> tuple[Array, Array]:
    """The bias of an estimate, with its standard error, from terms that are weighted as its residuals are."""
    values = weights * terms[:, None]
    mean = values.mean(axis=0)
    return estimate._jacobian @ mean, estimate._deviations(units.covariance([values - mean]))


def _by_variance_function(record: Record, tables: Tables) -> Array:
    """Each row's term, if all spread beyond the family's variance is the model's error."""
    mu, exposure = tables.mu_observed, 1.0 if record.exposure is None else record.exposure
    y = np.where(np.isnan(tables.y), mu, tables.y)
    trials = 1.0 if record.trials is None else record.trials
    squares = (
        None if record.labels.family_estimated else excess_squares(y * exposure, mu * exposure, record.family, trials)
    )
    if squares is None:
        raise EdfsemiError(
            f"The remainder cannot be subtracted for this {record.family.name} outcome. That needs a quadratic "
            "variance function that is fully known: Poisson, binomial with two or more trials in every row, or a "
            "family such as NegativeBinomial(alpha=...) or Gamma(dispersion=...) with its parameter given."
        )
    if record.exposure is not None and _ends_with_events(record, tables, record.exposure):
        raise EdfsemiError(
            f"The remainder cannot be subtracted, because {record.labels.columns['exposure']!r} depends on the "
            "outcome, as it does when follow-up ends at an event. Counts then lack the family's variance. Leave "
            "out subtract_remainder: the estimates are right without it."
        )
    relative = 1.0 if tables.relative_exposure is None else tables.relative_exposure
    return curvature_factor(mu, record.link) / record.link.derivative(mu) * squares * relative / exposure**2


def _ends_with_events(record: Record, tables: Tables, exposure: Array) -> bool:
    """Whether no one has a second event, or a short exposure goes with more events than it should."""
    if tables.relative_exposure is None:
        return False
    seen = ~np.isnan(tables.y)
    errors = np.where(seen, (tables.y - tables.mu_observed) * exposure, 0)
    shortness = np.log(tables.relative_exposure)
    scores = errors * (shortness - np.average(shortness, weights=seen * tables.mu_observed * exposure))
    totals = cluster_totals(scores[:, None], record.cluster)
    return bool(np.nanmax(tables.y * exposure) < 1.5 or abs(totals.sum()) > 3 * np.linalg.norm(totals))


def to_subtract(record: Record, tables: Tables, solution: Solution, member: Array) -> tuple[Array, Array]:
    """The variance function's figure for a solution's bias, and its influence values."""
    assert solution.residual_weights is not None
    values = solution.residual_weights * _by_variance_function(record, tables)[:, None]
    bias = values.mean(axis=0)
    return bias, values - np.outer(tables.weights * member / solution.mass, bias)


def bound_columns(record: Record, estimate: Inference) -> pd.DataFrame:
    """The variance function's figure, with its standard error; NaN where there is none."""
    try:
        terms = np.mean([_by_variance_function(record, tables) for tables in record.repeats], axis=0)
    except EdfsemiError:
        return pd.DataFrame(np.nan, estimate.params.index, ["bound", "bound_se"])
    bound, noise = _carried(np.hstack(estimate._uncertainty.weights), terms, estimate, record.units)
    return pd.DataFrame({"bound": bound, "bound_se": noise}, estimate.params.index)


def notes(table: pd.DataFrame) -> list[EdfsemiWarning]:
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
