"""The second-order bias that may be left on the link scale."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiWarning, RemainderWarning
from edfsemi.results.estimate import Estimate
from edfsemi.results.questions import Group
from edfsemi.results.record import Record
from edfsemi.semiparametric.curvature import curvature_factor, excess_squares, residual_structure, weighted_mean
from edfsemi.semiparametric.estimators import Solution
from edfsemi.semiparametric.inference import cluster_totals, covariance
from edfsemi.semiparametric.tables import Population, Tables

_MOST_ROWS = 20_000
_LARGE = 0.4  # standard errors; a bias of this size costs two points of coverage
_EVIDENT = 2.0  # the z statistic at which the residuals are held to have structure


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
            terms.append(curvature_factor(mu, link) * squares / slope**2)
            evidence += precision * squares
        totals = cluster_totals(evidence[:, None], self.cluster)
        return terms, bool(totals.sum() > _EVIDENT * np.sqrt(2 * np.sum((totals - totals.mean()) ** 2)))

    def table(self, estimate: Estimate, groups: list[Group]) -> pd.DataFrame:
        """The bias of each of an estimate's parameters, beside its standard error."""
        terms, evident = self._found
        solutions = [[self._mean(term, tables, group) for group in groups] for term, tables in zip(terms, self.tables)]
        bias, noise = _combined(solutions, estimate, self.cluster)
        noise *= np.sqrt(2)  # each pair of rows enters twice, once in either row's term
        se = estimate.bse.to_numpy()
        ratio = bias / np.where(se > 0, se, np.inf)
        matters = evident & (np.abs(bias) - noise > _LARGE * se)
        columns = {"se": se, "bias": bias, "bias_se": noise, "bias_over_se": ratio, "matters": matters}
        return pd.DataFrame(columns, estimate.params.index)

    def _mean(self, terms: Array, tables: Tables, group: Group) -> Solution:
        population = group.population(tables, self.rows)
        if not population.member.any():  # a subgroup so small that the search's rows miss it
            terms, population = 0 * terms, Group().population(tables)
        return weighted_mean(terms, tables, population)


def _combined(solutions: list[list[Solution]], estimate: Estimate, cluster: Array | None) -> tuple[Array, Array]:
    """Average biases of the coefficients over repeats, and carry them to an estimate's parameters."""
    values = np.mean([np.concatenate([s.estimate for s in repeat]) for repeat in solutions], axis=0)
    influence = np.mean([np.hstack([s.influence for s in repeat]) for repeat in solutions], axis=0)
    return estimate._jacobian @ values, estimate._deviations(covariance(influence, cluster))


def by_variance_function(record: Record, tables: Tables, population: Population) -> Solution | None:
    """The bias, if all spread beyond the family's variance is the model's error. None if the family cannot tell."""
    if record.labels.family_estimated:
        return None
    mu, exposure = tables.mu_observed, 1.0 if record.exposure is None else record.exposure
    y = np.where(np.isnan(tables.y), mu, tables.y)
    squares = excess_squares(
        y * exposure, mu * exposure, record.family, 1.0 if record.trials is None else record.trials
    )
    if squares is None:
        return None
    relative = 1.0 if tables.relative_exposure is None else tables.relative_exposure
    return weighted_mean(curvature_factor(mu, record.link) * squares * relative / exposure**2, tables, population)


def why_no_bound(record: Record) -> str:
    """Why ``by_variance_function`` gave nothing."""
    return (
        f"The remainder cannot be subtracted for this {record.family.name} outcome. That needs a quadratic variance "
        "function that is fully known: Poisson, binomial with two or more trials in every row, or a family "
        "such as NegativeBinomial(alpha=...) or Gamma(dispersion=...) with its parameter given."
    )


def bound_columns(record: Record, estimate: Estimate) -> pd.DataFrame:
    """The variance function's figure for the whole sample, with its standard error; NaN where there is none."""
    solutions = [by_variance_function(record, tables, Group().population(tables)) for tables in record.repeats]
    known = [[solution] for solution in solutions if solution is not None]
    bound, noise = _combined(known, estimate, record.cluster) if known else (np.nan, np.nan)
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
